"""The layout of each type of observation, and the stages that show the belief and the neighbours."""

from typing import Any

import numpy as np

from bandit_gym._compute.blocks import Singles
from bandit_gym._compute.records import Ints
from bandit_gym._config.thruster_model import DESIGN
from bandit_gym._flight.encoders import observe_readings
from bandit_gym._flight.guidance import GuidanceLayout
from bandit_gym._flight.layout import Slot
from bandit_gym._flight.neighbours import NearestSearch, observe_neighbours
from bandit_gym._flight.observations import Layout
from bandit_gym._flight.readings_layout import HILL_GOAL_FIELDS, readings_layout
from bandit_gym._flight.thruster_effects import model_fields
from bandit_gym._io.errors import InputError, suggest
from bandit_gym._stages.base import NOT_ENCODED, Batch, Stage
from bandit_gym._stages.battery import CHARGE
from bandit_gym._stages.compiled import ENCODE, Pass
from bandit_gym.config import Config
from bandit_gym.tasks._registry import TASKS, has_attitude_goal, is_swarm, task_config
from bandit_gym.tasks._task import pieces

OBSERVATION_TYPES = ("estimate", "readings", "guidance", "oriented")


def shows_model(config: Config, observation_type: str) -> bool:
    """Return whether the observation ends with the thruster model's estimates. Agents need them in the estimate."""
    model = config.thruster_model
    return model.kind != DESIGN and (model.observed or observation_type == "estimate")


def layout_of(task_id: str, config: Config, observation_type: str = "estimate") -> Any:
    """A `Layout` for the estimate, and otherwise another `FieldLayout`."""
    if observation_type not in OBSERVATION_TYPES:
        hint = suggest(str(observation_type), OBSERVATION_TYPES)
        raise InputError(f"unknown observation_type {observation_type!r}; {hint}")
    valves, own = config.vehicle.valve_count, pieces(TASKS[task_id], "observation")
    extras = [Slot(name, piece.size, "the task's own", piece.scale) for name, piece in own.items()]
    model = model_fields(config.vehicle) if shows_model(config, observation_type) else []
    config, whole_goal = task_config(task_id, config), has_attitude_goal(task_id)
    extras = [CHARGE] * (config.battery is not None) + extras
    if observation_type == "readings":
        return readings_layout(config, [*HILL_GOAL_FIELDS * whole_goal, *extras, *model])
    neighbours = config.swarm.neighbours * is_swarm(task_id)
    estimate = Layout(valves, neighbours, extras, config.host._has_attitude, model, whole_goal)
    if observation_type == "estimate":
        return estimate
    return GuidanceLayout(estimate, config, observation_type == "oriented")


class CommonObservation(Pass):
    """The fields with which every task's observation begins: those of the estimate, or of the readings."""

    parts = ENCODE

    def __init__(self, batch: Batch) -> None:
        self._shows_readings = batch.observation_type == "readings"
        self._layout = layout_of(batch.task_id, batch.config, "readings" if self._shows_readings else "estimate")
        self.shape = (0 if self._shows_readings else batch.size, self._layout.common_size)  # of `batch.encoded`

    def restart(self, batch: Batch, envs: Ints) -> None:
        if len(batch.encoded):
            self.run_on(batch, envs)

    def resume(self, batch: Batch) -> None:
        batch.encoded = NOT_ENCODED

    def fields(self, batch: Batch, envs: Ints) -> Singles:
        if self._shows_readings:
            readings = batch.instruments.read(batch.drones, batch.size, batch.duties)
            return observe_readings(self._layout, readings, batch.missions, batch.config)[envs]
        if not len(batch.encoded):
            batch.encoded = np.empty(self.shape, np.float32)
            self.run_on(batch, batch.everyone)
        if envs is not batch.everyone:
            return batch.encoded[envs]
        encoded, batch.encoded = batch.encoded, NOT_ENCODED
        return encoded


class Neighbours(Stage):
    """Drones share their estimates by radio, so what each sees of the others is no better than they know it."""

    def __init__(self, batch: Batch) -> None:
        self._search = NearestSearch(batch.size, batch.config.swarm.drones, batch.config.swarm.neighbours)

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return is_swarm(batch.task_id)

    def step(self, batch: Batch) -> None:
        self._search.note_stowed(batch.drones)

    def state_arrays(self) -> dict[str, Any]:
        return {"stowed": self._search.stowed}

    def observe(self, batch: Batch, envs: Ints) -> Singles | None:
        if batch.observation_type == "readings":
            return None
        self._search.update(batch.drones, batch.beliefs)
        return observe_neighbours(batch.beliefs, self._search.nearest)[envs]
