"""The layout of each type of observation, for a task and a config."""

from typing import Any

from bandit_gym._flight.guidance import GuidanceLayout
from bandit_gym._flight.layout import Slot
from bandit_gym._flight.observations import Layout, readings_layout
from bandit_gym._io.errors import InputError, suggest
from bandit_gym.config import Config
from bandit_gym.tasks._registry import TASKS, is_swarm
from bandit_gym.tasks._task import pieces

OBSERVATION_TYPES = ("estimate", "readings", "guidance")


def layout_of(task_id: str, config: Config, observation_type: str = "estimate") -> Any:
    """A `Layout` for the estimate, and otherwise another `FieldLayout`."""
    if observation_type not in OBSERVATION_TYPES:
        hint = suggest(str(observation_type), OBSERVATION_TYPES)
        raise InputError(f"unknown observation_type {observation_type!r}; {hint}")
    valves, own = config.vehicle.valve_count, pieces(TASKS[task_id], "observation")
    extras = [Slot(name, piece.size, "the task's own", piece.scale) for name, piece in own.items()]
    if observation_type == "readings":
        return readings_layout(config, extras)
    estimate = Layout(valves, config.swarm.neighbours * is_swarm(task_id), extras, config.host._has_attitude)
    return estimate if observation_type == "estimate" else GuidanceLayout(estimate, config)
