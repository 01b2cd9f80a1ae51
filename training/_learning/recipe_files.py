"""Recipes as TOML files: those in the package, each task's default, and a user's."""

import math
import os
from pathlib import Path

import tomli_w
from pydantic import ValidationError

from bandit_gym._config.files import read_toml
from bandit_gym._io.errors import InputError, suggest
from bandit_gym._io.validation import describe_invalid
from bandit_gym.tasks._registry import default_steps, is_built_in, profile, short_name

from ...agents._policy import pretrained as _pretrained
from .recipes import ALGORITHM_NAMES, Recipe

RECIPE_FILE = "recipe.toml"
SHORT_TASK = 2400  # steps; the recipe of an algorithm is sized for episodes up to this long
_FOLDER = Path(__file__).parent.parent / "recipes"
_VALIDATION_STEPS = 600_000  # about the most that a validation on a longer task may take


def built_in_recipes() -> dict[str, Path]:
    """The files to copy, and then those that made the pretrained policies."""
    pretrained = {name: _pretrained.FOLDER / name / RECIPE_FILE for name in _pretrained.RUNS}
    return dict(sorted((path.stem, path) for path in _FOLDER.glob("*.toml"))) | pretrained


def recipe_path(name_or_path: str) -> Path:
    """Return the path of a built-in recipe, a file, or the recipe in a run's folder."""
    built_in = built_in_recipes()
    if name_or_path in built_in:
        return built_in[name_or_path]
    # Unlike `Path`'s methods, these two raise nothing, whatever the name.
    name = os.path.expanduser(name_or_path)  # noqa: PTH111
    if not os.path.exists(name):  # noqa: PTH110
        raise InputError(f"recipe {name!r:.200} is neither a file nor built in; {suggest(name, built_in)}")
    return Path(name, RECIPE_FILE) if Path(name).is_dir() else Path(name)


def load_recipe(name_or_path: str) -> Recipe:
    """Read a recipe, without importing any teacher or navigator that it names."""
    path = recipe_path(name_or_path)
    try:
        return Recipe.model_validate(read_toml(path))
    except ValidationError as error:
        raise InputError(f"recipe {name_or_path}: {describe_invalid(error, Recipe)}") from None


def default_recipe(env_id: str, algo: str = "ppo", on_valves: bool = False, on_sensors: bool = False) -> Recipe:
    """Return the task's own recipe, or else the algorithm's, stretched to the length of the task's episodes."""
    if algo not in ALGORITHM_NAMES:
        raise InputError(f"unknown algo {algo!r}; {suggest(algo, ALGORITHM_NAMES)}")
    if algo == "ppo" and not on_valves:
        own = profile(env_id).recipe or (short_name(env_id) if is_built_in(env_id) else None)
        for name in (*[f"{own}-sensors"] * on_sensors, own):
            if name in built_in_recipes():
                return load_recipe(str(name))
    recipe, length = load_recipe("valves" if algo == "ppo" and on_valves else algo), default_steps(env_id)
    if length <= SHORT_TASK:
        return recipe
    stretch = round(math.sqrt(length / SHORT_TASK))
    changes = {
        "steps": stretch * recipe.steps,
        "checkpoint_steps": stretch * recipe.checkpoint_steps,
        "validation_episodes": 2 ** max(int(math.log2(_VALIDATION_STEPS / length)), 0),
    }
    return recipe.model_copy(update=changes)


def recipe_to_toml(recipe: Recipe) -> str:
    return tomli_w.dumps(recipe.model_dump(exclude_none=True))
