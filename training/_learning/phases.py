"""What a recipe comes to on a task: its world, its teacher, and the phases of its run."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bandit_gym._config.files import PRESETS, ConfigLike, config_to_dict, load_config, merged, settings_of
from bandit_gym._config.navigators import TRUTH, names_code
from bandit_gym._flight.actions import GUIDED, VELOCITY, action_width
from bandit_gym._io.errors import InputError
from bandit_gym._stages.observation import layout_of, shows_model
from bandit_gym.config import Config
from bandit_gym.tasks._registry import TASKS, drones_in, is_built_in, make_rules
from bandit_gym.tasks._task import pieces

from ...agents._policy.agent import beside_a_battery
from ...agents._policy.network import GUIDED_OUTPUTS, LOG_ODDS, OPENINGS, Policy
from ...agents._policy.pretrained import FOLDER, RUNS
from ...agents._registry import AGENTS
from .._campaigns.campaign import SERIAL, Campaign
from .._evaluation.agent_specs import NamedAgent, agent_factory, without_filter
from .._evaluation.episodes import tried
from .._evaluation.setup import PLAIN, EnvSetup, Interface, Wrapper, load_world, with_drones
from .._reports.output import say
from .recipes import OtherWorld, Recipe

IMITATION, WARM_UP, EMULATED = "imitation", "warm-up", "emulated"


class Trusted(NamedTuple):
    """What the user gave to this call. Only this may run code, so it is never read from a file."""

    navigation: str | None = None
    teacher: str | None = None
    allow_pickle: bool = False
    wrappers: tuple[Wrapper, ...] = ()
    model: Any = None  # of Stable-Baselines3, or a function from an environment to one
    callback: Callable[[Any], Any] | None = None
    device: str = "cpu"
    campaign: Campaign = SERIAL  # for the population of an evolution strategy
    regressor: Any = None  # the thruster model


NOTHING_TRUSTED = Trusted()


def interface_of(recipe: Recipe, trusted: Trusted) -> Interface:
    own = (recipe.actions, recipe.observation_type, recipe.decision_interval)
    return Interface(*own, trusted.wrappers, trusted.regressor).over(PLAIN)


class Phase(NamedTuple):
    name: str
    env_id: str
    config: Config
    end: int  # in steps of the whole run
    checkpoint_steps: int


def recipe_world(env_id: str, recipe: Recipe, config: ConfigLike, navigation: str | None, drones: int | None) -> Config:
    """The recipe's `[config]`, with `--config` laid over it key by key, and the other flags over that."""
    flagged = load_world(env_id, config, navigation, drones)
    if not recipe.config:
        return flagged
    given = {**settings_of(config)[0], **({"navigation": navigation} if navigation else {})}
    world = overridden(overridden(Config(), recipe.config, "config"), given, "config with --config")
    if navigation is None:
        _refuse_code(world, "config", "if you trust it, pass that name as --navigation")
    world = world if drones is None else with_drones(world, drones)
    make_rules(env_id, world)
    return world


def as_run(recipe: Recipe, env_id: str, world: Config, teacher: str | None) -> Recipe:
    """Add what the flags changed to a recipe, and make its paths absolute, so that it alone repeats the run."""
    changes: dict[str, Any] = {"config": _differences(config_to_dict(world), config_to_dict(Config()))}
    if recipe.imitation:
        spec = whole_path(teacher or recipe.imitation.teacher)
        changes["imitation"] = recipe.imitation.model_copy(update={"teacher": spec})
    elif teacher is not None:
        raise InputError("--teacher needs a recipe with an [imitation] table, such as --recipe imitation")
    if recipe.initial_policy and recipe.initial_policy not in RUNS:
        changes["initial_policy"] = whole_path(recipe.initial_policy)
    return recipe.model_copy(update=changes).for_drones(drones_in(env_id, world))


def phases_of(recipe: Recipe, env_id: str, world: Config) -> list[Phase]:
    """Return the phases of a run in order, without those that have no steps."""
    every = recipe.checkpoint_steps
    emulated, stand_in = 0, world
    if recipe.emulated_share and _is_emulable(world) and not recipe.random_vehicles:
        emulated = round(recipe.emulated_share * recipe.steps)
        stand_in = overridden(world, {"navigation": TRUTH, "filters": {"emulated": True}}, "emulated_share")
    parts = [
        (f"stage {index + 1}", *_other_world(recipe, stage, f"stages[{index}]", env_id, stand_in), stage.steps, every)
        for index, stage in enumerate(recipe.stages)
    ]
    parts.append((EMULATED, env_id, stand_in, emulated, every))
    parts.append((recipe.algo, env_id, world, recipe.steps - emulated, every))
    if recipe.reinforcement_steps:
        parts.insert(0, (WARM_UP, parts[0][1], parts[0][2], recipe.value_warm_up, every))
    if imitation := recipe.imitation:
        task, config = _other_world(recipe, imitation, IMITATION, env_id, world)
        parts.insert(0, (IMITATION, task, config, imitation.steps, imitation.checkpoint_steps or every))
    phases, end = [], 0
    for name, task, config, steps, checkpoint_steps in parts:
        end += steps
        if steps:
            phases.append(Phase(name, task, config, end, checkpoint_steps))
    return phases


def _is_emulable(world: Config) -> bool:
    return world.navigation == "joint" and world._can_emulate


def check_run(recipe: Recipe, env_id: str, world: Config, trusted: Trusted, done: int = 0) -> None:
    """Refuse now whatever would stop a run that stands at step `done`."""
    first = phases_of(recipe, env_id, world)[0]
    with_companions(recipe, env_id, world)
    if done == 0:
        initial_policy(recipe, env_id, world)
    if recipe.imitation and done < first.end:
        if trusted.wrappers:
            raise InputError("imitation takes no wrappers")
        teacher = replace(teacher_factory(recipe.imitation.teacher, trusted), interface=interface_of(recipe, trusted))
        if tried(first.env_id, teacher, first.config).interface != teacher.interface:
            raise InputError(f"the teacher {teacher.name} needs other actions, observations or decision interval")
    if recipe.algo == "es" and trusted.wrappers:
        raise InputError("the evolution strategy takes no wrappers")
    if recipe.random_vehicles and world.thruster_model.observed:
        raise InputError("random vehicles differ in their number of valves, so thruster_model.observed must be false")
    if recipe.actions == VELOCITY and not is_built_in(env_id) and pieces(TASKS[env_id], "reward") and done == 0:
        say(
            "Note: velocity actions leave the attitude to the valve rule. If your task rewards attitude or spin, "
            'train with action_type="twist" and observation_type="oriented".'
        )
    setup = EnvSetup(env_id, world, interface_of(recipe, trusted))
    setup.wrapped(setup.batch(1)).reset(seed=0)


def teacher_factory(spec: str, trusted: Trusted) -> NamedAgent:
    if trusted.teacher is not None:
        if whole_path(trusted.teacher) != spec:
            raise InputError(f"the run's teacher is {spec}, not {trusted.teacher}")
        return agent_factory(trusted.teacher, trusted.allow_pickle)
    inner = Path(without_filter(spec))
    if inner.suffix.lower() == ".zip" or (":" in str(inner) and not inner.exists()):
        raise InputError(
            f"the recipe names the teacher {spec!r}, and a file may not run code by itself; "
            "if you trust it, pass that name as --teacher"
        )
    try:
        return agent_factory(spec)
    except InputError as error:
        raise InputError(f"the recipe's imitation.teacher: {error}") from None


def policy_path(name: str) -> Path:
    return FOLDER / name if name in RUNS else Path(name)


def initial_policy(recipe: Recipe, env_id: str, world: Config) -> Policy | None:
    if recipe.initial_policy is None:
        return None
    path = policy_path(recipe.initial_policy)
    if not path.exists():
        raise InputError(f"the recipe's initial_policy {path} does not exist")
    layout = layout_of(env_id, world, recipe.observation_type or "estimate")
    policy = beside_a_battery(Policy.load(path), layout)
    sizes = [policy.inputs, *(len(biases) for _, biases in policy.layers)]
    output = {"binary": OPENINGS if recipe.algo == "es" else LOG_ODDS, **GUIDED_OUTPUTS}.get(recipe.actions)
    width = action_width(recipe.actions, world.guidance) if recipe.actions in GUIDED else world.vehicle.valve_count
    needed = [layout.size, *recipe.layers, width]
    if policy.inputs == layout.common_size < layout.size:  # it has yet to learn what the appended fields mean
        (weights, biases), *rest = policy.layers
        weights = np.pad(weights, [(0, 0), (0, layout.size - policy.inputs)])
        policy, sizes[0] = replace(policy, layers=[(weights, biases), *rest]), layout.size
    if (policy.output, sizes) != (output, needed):
        raise InputError(
            f"the recipe's initial_policy gives {policy.output} through layers of {sizes}, "
            f"and the run needs {output or recipe.actions} through {needed}"
        )
    return policy


def with_companions(recipe: Recipe, env_id: str, world: Config) -> list[tuple[str, Config]]:
    keyed = ((each, f"companions[{index}]") for index, each in enumerate(recipe.companions))
    return [(env_id, world), *(_other_world(recipe, each, key, env_id, world) for each, key in keyed)]


def _other_world(recipe: Recipe, stage: OtherWorld, key: str, env_id: str, world: Config) -> tuple[str, Config]:
    task, config = stage.task or env_id, overridden(world, stage.config, f"{key}.config")
    if config.navigation != world.navigation:
        _refuse_code(config, f"{key}.config", "only the whole run can take it, as --navigation")
    if shows_model(config, "estimate") != shows_model(world, "estimate"):
        raise InputError(f"the recipe's {key} must have a thruster model that learns if the run has, and else none")
    both, shown = ((task, config), (env_id, world)), recipe.observation_type or "estimate"
    if len({(layout_of(*each, shown).size, drones_in(*each)) for each in both}) > 1:
        raise InputError(
            f"the recipe's {key} must fly as many drones as the run, and observe as many neighbours. "
            "Its task must show the same fields too, as it may with guidance.any_task"
        )
    if config.guidance.varied != world.guidance.varied:
        raise InputError(f"the recipe's {key} must vary the same settings of the valve rule as the run")
    try:
        make_rules(task, config)
    except InputError as error:
        raise InputError(f"the recipe's {key}: {error}") from None
    return task, config


def overridden(config: Config, overrides: Mapping[str, Any], key: str) -> Config:
    preset = PRESETS.get(str(overrides.get("base")), {})
    try:
        return load_config(merged(merged(config.model_dump(), preset), overrides))
    except InputError as error:
        raise InputError(f"the recipe's {key}: {str(error).removeprefix('config: ')}") from None


def _refuse_code(config: Config, key: str, remedy: str) -> None:
    if names_code(config.navigation):
        raise InputError(
            f"the recipe's {key} names the navigator {config.navigation!r}, "
            f"and a file may not run code by itself; {remedy}"
        )


def _differences(settings: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    return {
        key: _differences(value, defaults.get(key, {})) if isinstance(value, dict) else value
        for key, value in settings.items()
        if value != defaults.get(key)
    }


def whole_path(spec: str) -> str:
    inner = without_filter(spec)
    is_path = inner and inner not in AGENTS and Path(inner).exists()
    return spec.removesuffix(inner) + str(Path(inner).resolve()) if is_path else spec
