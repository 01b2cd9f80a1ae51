"""These are the built-in tasks, and the means to write your own in NumPy."""

from bandit_gym._io.errors import InputError
from bandit_gym._physics.outcomes import Outcome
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
from bandit_gym.tasks._registry import register_task
from bandit_gym.tasks._task import Drones, Task, cost, metric, observation, reward

__all__ = [
    "Approach",
    "Deploy",
    "Dock",
    "Drones",
    "Hold",
    "InputError",
    "Inspect",
    "Outcome",
    "Pose",
    "PreciseDock",
    "Recon",
    "Rendezvous",
    "Service",
    "Sortie",
    "Standoff",
    "Task",
    "Track",
    "cost",
    "metric",
    "observation",
    "register_task",
    "reward",
]
