"""The table of tasks. To add one, write a `Task` in a file of its own and name it here."""

from typing import TYPE_CHECKING, Any, NamedTuple

from gymnasium.envs.registration import load_env_creator

from bandit_gym._errors import InputError, suggest

if TYPE_CHECKING:
    from bandit_gym._tasks.mission import Task
    from bandit_gym.config import Config


class TaskEntry(NamedTuple):
    entry_point: str  # of a function from a config to a `Task`; a string, so that registering loads no compiler
    max_steps: int
    camera: str = "slow"
    swarm: bool = False  # if so, it is a PettingZoo mission and no Gymnasium environment


_HOUR = 36_000
TASKS = {
    "Bandit/Approach-v0": TaskEntry("bandit_gym._tasks.docking:approach", 600, "fast"),
    "Bandit/Dock-v0": TaskEntry("bandit_gym._tasks.docking:dock", 2400),
    "Bandit/Sortie-v0": TaskEntry("bandit_gym._tasks.touring:sortie", 6000),
    "Bandit/Hold-v0": TaskEntry("bandit_gym._tasks.staying:hold", 6000),
    "Bandit/Standoff-v0": TaskEntry("bandit_gym._tasks.staying:standoff", _HOUR),
    "Bandit/Inspect-v0": TaskEntry("bandit_gym._tasks.touring:inspect", _HOUR),
    "Bandit/Deploy-v0": TaskEntry("bandit_gym._tasks.swarming:deploy", 4 * _HOUR, swarm=True),
    "Bandit/Rendezvous-v0": TaskEntry("bandit_gym._tasks.swarming:rendezvous", 4 * _HOUR, swarm=True),
    "Bandit/Recon-v0": TaskEntry("bandit_gym._tasks.swarming:recon", 4 * _HOUR, swarm=True),
}
MISSION_IDS = {name.removeprefix("Bandit/").removesuffix("-v0").lower(): name for name in TASKS if TASKS[name].swarm}


def make_task(task_id: str, config: "Config") -> "Task":
    creator: Any = load_env_creator(TASKS[task_id].entry_point)
    return creator(config)


def checked_task_id(env_id: str) -> str:
    """The key in `TASKS` of an id, which may carry Gymnasium's `bandit_gym:` prefix, or of a mission's name."""
    name = str(env_id).removeprefix("bandit_gym:")
    name = MISSION_IDS.get(name, name)
    if name not in TASKS:
        raise InputError(f"unknown environment {env_id!r}; {suggest(name, [*TASKS, *MISSION_IDS])}")
    return name
