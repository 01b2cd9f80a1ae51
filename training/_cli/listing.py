"""`bandit-gym list`."""

from typing import Annotated

import typer

from bandit_gym._io.formats import to_json

from .options import Json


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
    if json:
        return print(to_json({"format": "bandit-gym-list", "version": 1, "tasks": tasks, **others}), end="")
    print("tasks, which also go by short names such as dock:")
    for name, purpose in tasks.items():
        print(f"  {name:{max(map(len, tasks))}}  {purpose}")
    for kind, names in others.items():
        print(f"{kind}: {', '.join(names)}")
