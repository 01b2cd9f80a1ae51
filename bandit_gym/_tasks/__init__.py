"""The table of tasks. To add one, write a `Task` in a file of its own and name it here."""

from typing import NamedTuple

from bandit_gym._errors import InputError, suggest


class TaskEntry(NamedTuple):
    entry_point: str  # a string, so that registering the ids loads no compiler
    max_steps: int
    camera: str = "slow"


TASKS = {
    "Bandit/Approach-v0": TaskEntry("bandit_gym._tasks.docking:APPROACH", 600, "fast"),
    "Bandit/Dock-v0": TaskEntry("bandit_gym._tasks.docking:DOCK", 2400),
}


def checked_task_id(env_id: str) -> str:
    """The key in `TASKS` of an id, which may carry Gymnasium's `bandit_gym:` prefix."""
    name = str(env_id).removeprefix("bandit_gym:")
    if name not in TASKS:
        raise InputError(f"unknown environment {env_id!r}; {suggest(name, TASKS)}")
    return name
