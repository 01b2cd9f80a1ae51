"""What a call of `train` asks for: the settings of a new run, or a saved run that agrees with the call."""

import shlex
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from bandit_gym._config.files import ConfigLike, load_config, read_toml, with_thruster_model
from bandit_gym._config.navigators import TRUTH, names_code
from bandit_gym._flight.actions import GUIDED
from bandit_gym._io.errors import InputError
from bandit_gym._physics.controllability import require_controllable
from bandit_gym.config import Config, ThrusterModel
from bandit_gym.tasks._registry import task_config

from ...agents._policy.network import POLICY_FILE, Policy
from .._evaluation.agent_specs import agent_factory, is_sb3_model
from .._evaluation.setup import callable_name, load_world, with_drones
from . import recipe_files
from .fleet import fitted
from .phases import Trusted, as_run, check_run, overridden, recipe_world
from .recipes import Recipe, with_keys
from .run import CHECKPOINT_FILE, CONFIG_FILE, Run, current, run_config

# With a model of the user's own, a recipe says only how long to train, on what, and how to validate.
_FOR_OWN_MODEL = Recipe(steps=2**20, n_envs=64, checkpoint_steps=2**17, validation_episodes=256)
_KEYS_FOR_OWN_MODEL = {*_FOR_OWN_MODEL.model_fields_set, "action_type", "observation_type", "decision_interval"}


class Request(NamedTuple):
    """The arguments of `train` that describe a run, with None where one was not given."""

    env_id: str
    recipe: str | None
    algo: str | None
    steps: int | None
    seed: int | None
    config: ConfigLike
    thruster_model: Any
    drones: int | None
    trusted: Trusted
    keys: Mapping[str, Any]  # of the recipe


def new_settings(request: Request) -> tuple[Config, Recipe]:
    """Return the world and the recipe of a new run, after checking that it can be trained."""
    env_id, trusted = request.env_id, request.trusted
    recipe = _chosen_recipe(request)
    world = recipe_world(env_id, recipe, request.config, trusted.navigation, request.drones)
    world = with_thruster_model(world, request.thruster_model)
    recipe = as_run(recipe.with_steps(request.steps), env_id, world, trusted.teacher)
    require_controllable(world.vehicle)
    check_run(recipe, env_id, world, trusted)
    return world, recipe


def _chosen_recipe(request: Request) -> Recipe:
    """Return the named or default recipe, fitted to the vehicle if it is built in, with the request's keys."""
    flagged = partial(load_world, request.env_id, request.config, request.trusted.navigation, request.drones)
    if request.trusted.model is not None:
        recipe = _for_own_model(request)
    elif request.recipe is None:
        on_sensors = flagged().navigation != TRUTH
        recipe = recipe_files.default_recipe(
            request.env_id, request.algo or "ppo", _is_on_valves(request.keys), on_sensors
        )
    else:
        recipe = recipe_files.load_recipe(request.recipe)
    if request.algo not in (None, recipe.algo):
        raise InputError(f"the recipe {request.recipe} is for {recipe.algo}; leave --algo out, or change its algo")
    if request.recipe is None or request.recipe in recipe_files.built_in_recipes():
        recipe = fitted(recipe, task_config(request.env_id, flagged()))
    return with_keys(recipe, request.keys)


def _is_on_valves(keys: Mapping[str, Any]) -> bool:
    if "action_type" in keys:
        return keys["action_type"] not in GUIDED
    return "imitation" in keys or keys.get("observation_type") == "readings"


def _for_own_model(request: Request) -> Recipe:
    model: Any = request.trusted.model
    if isinstance(model, type) or not (is_sb3_model(model) or callable(model)):
        raise InputError('model is an SB3 model, or a function such as lambda env: PPO("MlpPolicy", env)')
    others = [key for key in ("algo", "recipe") if getattr(request, key)]
    others += sorted(request.keys.keys() - _KEYS_FOR_OWN_MODEL)
    if others:
        raise InputError(f"a model of your own has its own settings, so it takes no {' or '.join(others)}")
    if not is_sb3_model(model):
        return _FOR_OWN_MODEL
    keys = agent_factory(model).interface._asdict()
    del keys["wrappers"], keys["regressor"]
    return with_keys(_FOR_OWN_MODEL, keys | {"n_envs": request.trusted.model.n_envs})


def resumed_run(folder: Path, request: Request) -> Run:
    """Return the folder's run, with the length that `--steps` gives it, if it is whole and the request agrees."""
    run = Run.load(current(folder))
    navigation = request.trusted.navigation
    if run.own_model or request.trusted.model is not None:
        raise InputError("a run with a model of your own does not resume; load its zip, and pass that as the model")
    if run.wrappers != [*map(callable_name, request.trusted.wrappers)]:
        raise InputError(f"{folder} was trained with the wrappers {run.wrappers}; pass the same to resume it")
    if run.env_id != request.env_id:
        raise InputError(f"{folder} is a run on {run.env_id}, not on {request.env_id}")
    if request.seed not in (None, run.seed):
        raise InputError(f"{folder} has the seed {run.seed}; leave --seed out to resume it")
    if request.algo not in (None, run.recipe.algo):
        raise InputError(f"{folder} was trained by {run.recipe.algo}; leave --algo out to resume it")
    if navigation not in (None, run.navigation):
        remedy = "pass that name as --navigation" if names_code(run.navigation) else "leave --navigation out"
        raise InputError(f"{folder} was trained on the navigator {run.navigation}; {remedy} to resume it")
    recorded = run_config(current(folder), navigation)
    _require_whole(current(folder), run, recorded)
    if run.regressor and run.regressor != repr(request.trusted.regressor):
        raise InputError(f"{folder} was trained with the thruster model {run.regressor}; pass the same to resume it")
    if with_thruster_model(recorded, request.thruster_model) != recorded:
        raise InputError(f"{folder} was trained with another thruster model; leave --thruster-model out to resume it")
    if request.drones not in (None, recorded.swarm.drones):
        raise InputError(f"{folder} was trained with {recorded.swarm.drones} drones; leave --drones out to resume it")
    if request.trusted.teacher is not None and run.recipe.imitation is None:
        raise InputError(f"{folder} has no teacher; leave --teacher out to resume it")
    _require_same_settings(folder, run, recorded, request)
    recipe = run.recipe.with_steps(request.steps)
    if recipe.total_steps < min(run.steps, run.recipe.total_steps):
        raise InputError(
            f"{folder} is already at step {run.steps:,}; --steps is the whole length of a run's last phase, "
            "not more of it"
        )
    run.recipe = recipe
    check_run(recipe, run.env_id, recorded, request.trusted, run.steps)
    return run


def _require_whole(folder: Path, run: Run, recorded: Config) -> None:
    """Refuse a run whose files are missing or damaged, since training on would hide the loss or add to it."""
    if (folder / CHECKPOINT_FILE).exists():
        Policy.load(folder / POLICY_FILE)
    elif run.curve or (folder / POLICY_FILE).exists():
        raise InputError(
            f"{folder} has no {CHECKPOINT_FILE}, so it cannot be resumed; to train onward from its policy, start a "
            f"run in another --out, with initial_policy={shlex.quote(str(folder))} as a key of its recipe"
        )
    path = folder / CONFIG_FILE
    if not read_toml(path) or overridden(recorded, run.recipe.config, "config") != overridden(recorded, {}, "config"):
        raise InputError(f"{path} is damaged or was changed: it lacks settings that the run was trained with")


def _require_same_settings(folder: Path, run: Run, recorded: Config, request: Request) -> None:
    """Accept keys, a config and a recipe that are the run's own, or that a new run would turn into the run's."""
    if not request.keys and request.config is None and request.recipe is None:
        return
    if request.recipe is None:
        recipes = [with_keys(run.recipe, request.keys).model_copy(update={"config": {}})]
        with suppress(InputError):  # the keys may be for another recipe than the default
            recipes.append(_chosen_recipe(request._replace(algo=run.recipe.algo)))
    else:
        recipes = [with_keys(recipe_files.load_recipe(request.recipe), request.keys), _chosen_recipe(request)]
    same_world = any(_gives_world(recipe, recorded, request) for recipe in recipes)
    same_recipe = any(_gives_recipe(recipe, run, recorded, request) for recipe in recipes)
    same_keys = with_keys(run.recipe, request.keys).model_dump() == run.recipe.model_dump()
    if not (same_keys or (same_recipe and (same_world or "config" not in request.keys))):
        raise InputError(f"{folder} was trained with another {' or '.join(request.keys)}; leave that out to resume it")
    if request.config is not None and not same_world:
        raise InputError(f"{folder} was trained on another config; leave --config out to resume it")
    if request.recipe is not None and not (same_recipe and same_world):
        raise InputError(f"{folder} was trained by another recipe; leave --recipe out to resume it")


def _gives_world(recipe: Recipe, recorded: Config, request: Request) -> bool:
    given = recipe_world(request.env_id, recipe, request.config, request.trusted.navigation, None)
    # The run's navigator, thruster model and number of drones may have come from the flags, and not the file.
    if given.thruster_model == ThrusterModel() or request.thruster_model is not None:
        given = given.model_copy(update={"thruster_model": recorded.thruster_model})
    if given.swarm.drones == Config().swarm.drones or request.drones is not None:
        given = with_drones(given, recorded.swarm.drones)
    return given in (recorded, load_config(recorded, TRUTH))


def _gives_recipe(recipe: Recipe, run: Run, recorded: Config, request: Request) -> bool:
    """Compare all but the teacher, which has a check of its own, and what `--steps` replaces."""
    teacher = run.recipe.imitation.teacher if recipe.imitation and run.recipe.imitation else None
    ignored = {"description"} if request.steps is None else {"description", "steps"}
    given = as_run(recipe, run.env_id, recorded, teacher)
    return given.model_dump(exclude=ignored) == run.recipe.model_dump(exclude=ignored)
