"""The table of tasks. To add one, write a `Task` in a file of its own and name it here."""

from typing import TYPE_CHECKING, Any, NamedTuple

from gymnasium.envs.registration import load_env_creator

from bandit_gym._io.errors import InputError, suggest

if TYPE_CHECKING:
    from bandit_gym.config import Config
    from bandit_gym.tasks._rules import Task


class TaskEntry(NamedTuple):
    entry_point: str  # of a function from a config to a `Task`; a string, so that registering loads no compiler
    max_steps: int
    camera: str = "slow"
    swarm: bool = False  # if so, it is a PettingZoo mission and no Gymnasium environment


_HOUR = 36_000
TASKS = {
    "Bandit/Approach-v0": TaskEntry("bandit_gym.tasks._docking:approach", 600, "fast"),
    "Bandit/Dock-v0": TaskEntry("bandit_gym.tasks._docking:dock", 2400),
    "Bandit/Sortie-v0": TaskEntry("bandit_gym.tasks._waypoints:sortie", 6000),
    "Bandit/Hold-v0": TaskEntry("bandit_gym.tasks._station_keeping:hold", 6000),
    "Bandit/Standoff-v0": TaskEntry("bandit_gym.tasks._station_keeping:standoff", _HOUR),
    "Bandit/Inspect-v0": TaskEntry("bandit_gym.tasks._waypoints:inspect", _HOUR),
    "Bandit/Deploy-v0": TaskEntry("bandit_gym.tasks._swarm_missions:deploy", 4 * _HOUR, swarm=True),
    "Bandit/Rendezvous-v0": TaskEntry("bandit_gym.tasks._swarm_missions:rendezvous", 4 * _HOUR, swarm=True),
    "Bandit/Recon-v0": TaskEntry("bandit_gym.tasks._swarm_missions:recon", 4 * _HOUR, swarm=True),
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
