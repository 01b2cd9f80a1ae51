"""The one table of tasks."""

import pkgutil
from typing import TYPE_CHECKING, Any

from bandit_gym._io.errors import InputError, suggest
from bandit_gym._physics.constants import STEP
from bandit_gym.tasks._built_in import Approach, Deploy, Dock, Hold, Inspect, Recon, Rendezvous, Sortie, Standoff
from bandit_gym.tasks._task import Profile, Task

if TYPE_CHECKING:
    from bandit_gym.config import Config

TASKS: dict[str, type[Task]] = {
    f"Bandit/{task.__name__}-v0": task
    for task in (Approach, Dock, Sortie, Hold, Standoff, Inspect, Deploy, Rendezvous, Recon)
}
MISSION_IDS = {task.__name__.lower(): name for name, task in TASKS.items() if task._swarm}


def make_task(task_id: str, config: "Config") -> Any:
    return pkgutil.resolve_name(TASKS[task_id]._rules)(config)


def profile(task_id: str) -> Profile:
    return TASKS[task_id]._profile


def is_swarm(task_id: str) -> bool:
    return TASKS[task_id]._swarm


def drones_in(task_id: str, config: "Config") -> int:
    """How many sub-environments fly each episode."""
    return config.swarm.drones if is_swarm(task_id) else 1


def default_steps(task_id: str) -> int:
    """The task's own time limit, in steps of the default vehicle."""
    return round(TASKS[task_id].time_limit / STEP)


def checked_task_id(env_id: str) -> str:
    """The key in `TASKS` of an id, which may carry Gymnasium's `bandit_gym:` prefix, or of a mission's name."""
    name = str(env_id).removeprefix("bandit_gym:")
    name = MISSION_IDS.get(name, name)
    if name not in TASKS:
        raise InputError(f"unknown environment {env_id!r}; {suggest(name, [*TASKS, *MISSION_IDS])}")
    return name
