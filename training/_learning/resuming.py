"""Whether the flags of `train --resume` agree with the run that it is to go on with."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bandit_gym._config.files import ConfigLike, load_config
from bandit_gym._config.navigators import TRUTH, names_code
from bandit_gym._io.errors import InputError
from bandit_gym.config import Config

from .._evaluation.navigator_specs import with_drones
from .._evaluation.setup import wrapper_name
from .phases import Trusted, as_run, check_run, recipe_world
from .recipe_files import load_recipe, with_keys
from .run import Run, current, run_config


class Flags(NamedTuple):
    """Those of `train` that describe a run; None where one was not given."""

    env_id: str
    recipe: str | None
    algo: str | None
    steps: int | None
    seed: int | None
    config: ConfigLike
    drones: int | None
    trusted: Trusted
    keys: Mapping[str, Any]  # of the recipe


def resumed_run(folder: Path, flags: Flags) -> Run:
    """The folder's run, with the length that `--steps` gives it. Nothing is written."""
    run, navigation = Run.load(current(folder)), flags.trusted.navigation
    if run.own_model or flags.trusted.model is not None:
        raise InputError("a run with a model of your own does not resume; load its zip, and pass that as the model")
    if run.wrappers != [*map(wrapper_name, flags.trusted.wrappers)]:
        raise InputError(f"{folder} was trained with the wrappers {run.wrappers}; pass the same to resume it")
    if with_keys(run.recipe, flags.keys).model_dump() != run.recipe.model_dump():
        raise InputError(f"{folder} was trained with another {' or '.join(flags.keys)}; leave that out to resume it")
    if run.env_id != flags.env_id:
        raise InputError(f"{folder} is a run on {run.env_id}, not on {flags.env_id}")
    if flags.seed not in (None, run.seed):
        raise InputError(f"{folder} has the seed {run.seed}; leave --seed out to resume it")
    if flags.algo not in (None, run.recipe.algo):
        raise InputError(f"{folder} was trained by {run.recipe.algo}; leave --algo out to resume it")
    if navigation not in (None, run.navigation):
        remedy = "pass that name as --navigation" if names_code(run.navigation) else "leave --navigation out"
        raise InputError(f"{folder} was trained on the navigator {run.navigation}; {remedy} to resume it")
    recorded = run_config(current(folder), navigation)
    if flags.drones not in (None, recorded.swarm.drones):
        raise InputError(f"{folder} was trained with {recorded.swarm.drones} drones; leave --drones out to resume it")
    if flags.config is not None and not _same_world(run, recorded, flags):
        raise InputError(f"{folder} was trained on another config; leave --config out to resume it")
    if flags.recipe is not None and not _same_recipe(run, recorded, flags.recipe, flags):
        raise InputError(f"{folder} was trained by another recipe; leave --recipe out to resume it")
    if flags.trusted.teacher is not None and run.recipe.imitation is None:
        raise InputError(f"{folder} has no teacher; leave --teacher out to resume it")
    recipe = run.recipe.with_steps(flags.steps)
    if recipe.total_steps < min(run.steps, run.recipe.total_steps):
        raise InputError(
            f"{folder} is already at step {run.steps:,}; --steps is the whole length of a run's last phase, "
            "not more of it"
        )
    run.recipe = recipe
    check_run(recipe, run.env_id, recorded, flags.trusted, run.steps)
    return run


def _same_world(run: Run, recorded: Config, flags: Flags) -> bool:
    recipe = load_recipe(flags.recipe) if flags.recipe else run.recipe.model_copy(update={"config": {}})
    given = recipe_world(run.env_id, recipe, flags.config, flags.trusted.navigation, None)
    # The run's navigator and number of drones may have come from the flags, and so be missing from the file.
    if given.swarm.drones == Config().swarm.drones or flags.drones is not None:
        given = with_drones(given, recorded.swarm.drones)
    return given in (recorded, load_config(recorded, TRUTH))


def _same_recipe(run: Run, recorded: Config, name: str, flags: Flags) -> bool:
    """Apart from the teacher, which has a check of its own, and from what `--steps` replaces."""
    given = with_keys(load_recipe(name), flags.keys)
    teacher = run.recipe.imitation.teacher if given.imitation and run.recipe.imitation else None
    ignored = {"description"} if flags.steps is None else {"description", "steps"}
    given = as_run(given, run.env_id, recorded, teacher)
    same_settings = given.model_dump(exclude=ignored) == run.recipe.model_dump(exclude=ignored)
    return same_settings and _same_world(run, recorded, flags)
