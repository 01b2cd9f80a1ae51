"""`bandit-gym list` and `bandit-gym recipes`."""

from pathlib import Path
from typing import Annotated

import typer

from bandit_gym._io.errors import InputError
from bandit_gym._io.files import read_text, write_atomically

from .._reports.output import say
from .._reports.report import answer
from .options import Json, document


def list_names(
    module: Annotated[
        str | None, typer.Argument(help="Import this module of your own, and list its tasks too.")
    ] = None,
    json: Json = False,
) -> None:
    """List the tasks, agents, navigators, presets and recipes.

    Example: bandit-gym list
    """
    from bandit_gym._config.files import PRESETS
    from bandit_gym._config.navigators import NAVIGATORS, TRUTH
    from bandit_gym.tasks._registry import TASKS, command_name

    from ...agents._registry import AGENTS
    from .._evaluation.users_code import module_of
    from .._learning.recipe_files import built_in_recipes

    if module is not None:
        module_of("module", module)
    tasks = {command_name(name): (task.__doc__ or "").partition("\n")[0] for name, task in TASKS.items()}
    others = {
        "agents": [*AGENTS],
        "navigators": [TRUTH, *NAVIGATORS],
        "presets": [*PRESETS],
        "recipes": [*built_in_recipes()],
    }
    lines = ["tasks, which also go by short names such as dock:"]
    lines += [f"  {name:{max(map(len, tasks))}}  {purpose}" for name, purpose in tasks.items()]
    lines += [f"{kind}: {', '.join(names)}" for kind, names in others.items()]
    answer(json, document("list", {"tasks": tasks, **others}), *lines)


def recipes(
    name: Annotated[
        str | None, typer.Argument(help="Name the recipe to print or copy. Without a name, all recipes are listed.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="TOML", help="Copy the recipe to this file.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file at --out if it exists.")] = False,
    json: Json = False,
) -> None:
    """List the built-in training recipes, or print or copy one.

    Example: bandit-gym recipes imitation --out mine.toml
    """
    from bandit_gym._config.files import MAX_FILE_BYTES

    from .._learning.recipe_files import built_in_recipes, load_recipe, recipe_path

    loaded = {each: load_recipe(each) for each in (built_in_recipes() if name is None else [name])}
    if name is None:
        if out is not None:
            raise InputError(f"--out needs the name of the recipe to copy; choose from {', '.join(loaded)}")
        width = max(map(len, loaded))
        text = "".join(f"{each:{width}}  {recipe.description}\n" for each, recipe in loaded.items())
    else:
        text = read_text(recipe_path(name), MAX_FILE_BYTES)
    if out is not None:
        if out.is_dir():
            raise InputError(f"--out names the recipe's file, and {out} is a folder")
        if out.exists() and not overwrite:
            raise InputError(f"{out} exists; choose another --out, or pass --overwrite")
        write_atomically(out, text)
        say(f"Saved {out}. Edit it, and pass it to train as --recipe.")
    body = {"recipes": {each: recipe.model_dump() for each, recipe in loaded.items()}}
    answer(json, document("recipes", body), *(text.splitlines() if out is None else ()))
