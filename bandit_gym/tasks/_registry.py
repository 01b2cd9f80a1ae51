"""The one table of tasks."""

import importlib
import math
import numbers
import pickle
import pkgutil
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import gymnasium
from gymnasium.envs.registration import parse_env_id

from bandit_gym._io.errors import InputError, positive_number, suggest
from bandit_gym.tasks._built_in import (
    Approach,
    Deploy,
    Dock,
    Hold,
    Inspect,
    Pose,
    PreciseDock,
    Recon,
    Rendezvous,
    Service,
    Sortie,
    Standoff,
    Track,
)
from bandit_gym.tasks._task import REWARD_TERMS, Profile, Task, pieces, profile_of

if TYPE_CHECKING:
    from bandit_gym.config import Config

_REGISTERED_STEP = 0.1  # s; Gymnasium's registry wants a number of steps before there is any config
_LONGEST = 1e8  # s
# The keys of an info, the fields of an observation and the columns of a benchmark, which a task's own may not hide.
_TAKEN = {
    "reward": set(REWARD_TERMS),
    "metric": {"is_success", "outcome", "time_s", "firings", "delta_v", "closing_speed", "cost", "episode", "nees"}
    | {"position_error", "velocity_error", "attitude_error", "task_reward", "agent", "seed", "score", "success"}
    | {"navigation", "condition", "visits", "interventions", "saw_truth", "true_state", "true_gains"},
    "observation": {"position", "goal_offset", "velocity", "rate", "hill_x", "hill_z", "goal_kind", "gains", "valves"}
    | {"position_sd", "velocity_sd", "fix_age", "propellant", "accelerometer", "gyro", "camera_fix", "spin", "weakness"}
    | {
        "goal_direction",
        "host_direction",
        "host_nearness",
        "host_velocity",
        "goal_velocity",
        "dock_axis",
        "pointing_error",
        "vehicle",
    }
    | {"host_x", "host_z", "host_rate", "panel_axis", "relative_velocity", "led_pixels", "led_seen"},
    "cost": set(),
}

TASKS: dict[str, type[Task]] = {}


class RegisteredLimit(int):
    """A task's own limit in Gymnasium's registry. Unlike a user's `max_episode_steps`, it yields to the config's."""


class _OwnTaskId(str):
    """The id of a user's task in Gymnasium's registry, which takes the task along when it is sent to a new process."""

    def __deepcopy__(self, memo: Any) -> str:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # as Gymnasium does, for what a script or a notebook defines

        try:
            return _arrived_task, (str(self), cloudpickle.dumps(TASKS[self]))
        except (KeyError, TypeError, pickle.PicklingError):  # the new process may still register it by itself
            return str, (str(self),)


def _arrived_task(task_id: str, pickled: bytes) -> str:
    if task_id not in TASKS:
        register_task(task_id, pickle.loads(pickled))
    return _OwnTaskId(task_id)


def register_task(task_id: str, task: type[Task]) -> None:
    """Make a task known under an id such as `"Mine/Perch-v0"`, to Gymnasium and to the whole toolkit.

    A command finds it as `module:Mine/Perch-v0`, where importing `module` calls this function. Registering an id
    again replaces its task, as when a notebook's cell is run twice; the built-in ids stay.
    """
    _check_task(task)
    try:
        namespace = parse_env_id(task_id)[0] if isinstance(task_id, str) and ":" not in task_id else 0
    except gymnasium.error.Error:
        namespace = 0
    if namespace == 0:
        raise InputError(f'a task\'s id looks like "Mine/{task.__name__}-v0", not {task_id!r}')
    if task_id in gymnasium.registry and task_id not in TASKS:
        raise InputError(f"{task_id} is already the id of another Gymnasium environment")
    if task_id in TASKS and is_built_in(task_id):
        raise InputError(f'{task_id} is built in; choose an id of your own, such as "Mine/{task.__name__}-v0"')
    TASKS[task_id] = task
    gymnasium.registry.pop(task_id, None)
    if not task._swarm:
        gymnasium.register(
            task_id,
            entry_point="bandit_gym:BanditEnv",
            vector_entry_point="bandit_gym:BanditVectorEnv",
            max_episode_steps=RegisteredLimit(default_steps(task_id)),
            kwargs={"task": task_id if is_built_in(task_id) else _OwnTaskId(task_id)},
        )


def _check_task(task: Any) -> None:
    if not (isinstance(task, type) and issubclass(task, Task)):
        raise InputError(f"register_task takes an id and a subclass of bandit_gym.tasks.Task, not {task!r}")
    name = task.__name__
    if positive_number(f"{name}.time_limit", task.time_limit) > _LONGEST:
        raise InputError(f"{name}.time_limit must be at most {_LONGEST:g} s")
    if task.range is not None:
        positive_number(f"{name}.range", task.range)
    if task.camera not in ("slow", "fast"):
        raise InputError(f'{name}.camera must be "slow" or "fast", not {task.camera!r}')
    if task.tuned_as not in _TUNED:
        raise InputError(f"{name}.tuned_as is {task.tuned_as!r}; {suggest(str(task.tuned_as), _TUNED)}")
    for attribute in ("start", "reward_weights", "memory"):
        if not isinstance(getattr(task, attribute), Mapping):
            raise InputError(f"{name}.{attribute} must be a dict; `help(Task)` lists the attributes and methods")
    for term, weight in task.reward_weights.items():
        if term not in REWARD_TERMS:
            raise InputError(f"{name}.reward_weights has the unknown term {term!r}; {suggest(str(term), REWARD_TERMS)}")
        if not (isinstance(weight, numbers.Real) and math.isfinite(weight)):
            raise InputError(f"{name}.reward_weights[{term!r}] must be a finite number, not {weight!r}")
    for kind, taken in _TAKEN.items():
        for method in pieces(task, kind):
            if method in taken or (method in vars(Task) and method != "goal_state"):
                raise InputError(f"{name}.{method}: that name is taken, so give this {kind} another")
        if callable(method := getattr(task, kind, None)) and not hasattr(method, "_piece"):
            raise InputError(f"{name}.{kind} would never be called; a method becomes a {kind} by the decorator @{kind}")


def make_rules(task_id: str, config: "Config") -> Any:
    if config.host._has_attitude and is_swarm(task_id):
        raise InputError(f"host: {task_id} flies a swarm, whose missions need a spherical host that does not turn")
    return pkgutil.resolve_name(TASKS[task_id]._rules)(TASKS[task_id], task_config(task_id, config))


def believed_config(config: "Config", task_id: str) -> "Config":
    """What a navigator is told: the design, and its cameras, but not what will fail."""
    filled = (camera._filled(TASKS[task_id].camera) for camera in config.sensors._cameras)
    sensors = config.sensors.model_copy(update=dict(zip(("camera", "host_camera"), filled, strict=False)))
    return config.model_copy(update={"faults": (), "sensors": sensors})


def profile(task_id: str) -> Profile:
    return profile_of(TASKS[task_id])


def holds_pose(task_id: str) -> bool:
    return profile(task_id).holds_pose


def has_attitude_goal(task_id: str) -> bool:
    """Whether the goal is a whole state, which the observation then shows."""
    return holds_pose(task_id) or bool(TASKS[task_id]._envelope)


def needs_precision(task_id: str, config: "Config") -> bool:
    """Whether the valves must be used as finely as they can be, however large the vehicle."""
    return has_attitude_goal(task_id) or config.host._has_port


def tuned_task(task_id: str, config: "Config") -> str:
    """Return the built-in task whose settings suit the model-based agents here."""
    like = TASKS[task_id].tuned_as
    if holds_pose(task_id) and not holds_pose(like):
        return "Bandit/Track-v0"
    return "Bandit/PreciseDock-v0" if config.host._has_port and profile(task_id).has_curve else like


def task_config(task_id: str, config: "Config") -> "Config":
    """Return the config with the tighter of the host's and the task's limits of capture, and any battery it needs."""
    if TASKS[task_id]._recharges and config.battery is None:
        from bandit_gym._config.resources import Battery  # importing the package must not import pydantic

        config = config.model_copy(update={"battery": Battery()})
    host, leniency = config.host, config.task.leniency or 1.0
    own = {key: leniency * limit for key, limit in TASKS[task_id]._envelope.items()}
    tighter = {key: limit for key, limit in own.items() if limit < (getattr(host, key) or math.inf)}
    if host.capture_min_speed >= tighter.get("capture_max_speed", math.inf):
        raise InputError(f"config: host.capture_min_speed must be below the {own['capture_max_speed']:g} of {task_id}")
    return config.model_copy(update={"host": host.model_copy(update=tighter)}) if tighter else config


def is_built_in(task_id: str) -> bool:
    return task_id.startswith("Bandit/") and TASKS[task_id].__module__.startswith("bandit_gym.")


def is_swarm(task_id: str) -> bool:
    return TASKS[task_id]._swarm


def drones_in(task_id: str, config: "Config") -> int:
    """How many sub-environments fly each episode."""
    return config.swarm.drones if is_swarm(task_id) else 1


def default_steps(task_id: str) -> int:
    """The task's own time limit, in steps of the default vehicle."""
    return max(round(TASKS[task_id].time_limit / _REGISTERED_STEP), 1)


def limit_in_steps(task_id: str, config: "Config") -> int | None:
    """The config's time limit, or the task's for another step or a larger world. None where `default_steps` holds."""
    if config.task.time_limit is not None:
        return config.vehicle._steps_in(config.task.time_limit)
    if config.step == _REGISTERED_STEP and config.length_scale <= 1:
        return None
    stretch = max(config.length_scale, 1.0) if is_built_in(task_id) and profile(task_id).time_label else 1.0
    return config.vehicle._steps_in(TASKS[task_id].time_limit * stretch)


def episode_steps(task_id: str, config: "Config") -> int:
    """How many steps an episode may last."""
    return limit_in_steps(task_id, config) or default_steps(task_id)


def command_name(task_id: str) -> str:
    """What a new process must be given to find the task."""
    module = TASKS[task_id].__module__
    return task_id if is_built_in(task_id) or module == "__main__" else f"{module}:{task_id}"


def short_name(task_id: str) -> str:
    return parse_env_id(task_id)[1].lower()


def _spellings(task_id: str) -> tuple[str, ...]:
    return task_id.lower(), task_id.lower().rpartition("/")[2], short_name(task_id)


def checked_task_id(env_id: str, may_import: bool = False) -> str:
    """The key in `TASKS` of an id, of a short name such as `dock`, or of `module:Id`.

    Only what the user types may import that module. What a file says must already be registered.
    """
    module, _, name = str(env_id).rpartition(":")
    if module and may_import:
        try:
            importlib.import_module(module)
        except (ImportError, TypeError, ValueError) as error:
            raise InputError(f"cannot import {module}, the module of the task {name}: {error}") from error
    if name in TASKS:
        return name
    own = [each for each in TASKS if TASKS[each].__module__ == module]
    for candidates in (own, filter(is_built_in, TASKS), TASKS):
        if (
            len(
                matches := [
                    each for each in candidates if name.lower().replace("precise-", "precise") in _spellings(each)
                ]
            )
            == 1
        ):
            return matches[0]
    hint = "" if module or name.startswith("Bandit/") else " (a task of your own is named as module:Id)"
    raise InputError(f"unknown environment {env_id!r}{hint}; {suggest(name, [*TASKS, *map(short_name, TASKS)])}")


_SINGLE = (Approach, Dock, Sortie, Hold, Standoff, Inspect, PreciseDock, Pose, Track)
_TUNED = [f"Bandit/{task.__name__}-v0" for task in _SINGLE]
for _task in (*_SINGLE, Service, Deploy, Rendezvous, Recon):
    register_task(f"Bandit/{_task.__name__}-v0", _task)
MISSION_IDS = {short_name(name): name for name in TASKS if is_swarm(name)}
