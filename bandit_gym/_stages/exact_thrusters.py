"""The true valves as a thruster model, which shows what perfect learning would give."""

from typing import Any

import numpy as np

from bandit_gym._compute.blocks import LANES, gather
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._config.thruster_model import EXACT
from bandit_gym._flight.thruster_effects import SUPPLY_COUNTS, units_of
from bandit_gym._physics.valves import supply_left
from bandit_gym._physics.vehicle import inertia_with, mass_and_centre, vehicle_design
from bandit_gym._stages.base import Batch, Stage


def true_effects(batch: Batch, envs: Ints) -> Floats:
    """Return the mean Δv and Δω that commanding each valve by itself now gives, of shape (drones, valves, 6)."""
    config, design = batch.config, vehicle_design(batch.config)
    keys = ("propellant", "dry_inertia", "mass_factor", "inertia_factor", "vapour_pressure")
    columns: Any = [gather(batch.drones, key, envs) for key in keys]  # the plant's formulas also take arrays
    propellant, dry, heavier, slower, vapour = columns
    mass, centre = mass_and_centre(design, propellant)
    inertia = np.moveaxis(np.array(inertia_with(design, dry.transpose(1, 2, 0), propellant)), -1, 0)
    decay = config.errors.thrust_decay
    pressure = vapour * (1.0 - decay + decay * propellant / design.propellant)
    thrusts = pressure[:, None] * gather(batch.valves, "valve_thrust", envs)
    forces = thrusts[..., None] * gather(batch.valves, "valve_direction", envs)
    arms = gather(batch.mounts, "valve_position", envs % (len(batch.mounts) * LANES)) - np.transpose(centre)[:, None]
    if config.vehicle.planar:
        inertia = inertia[:, 2:, 2:] * np.eye(3)
    turns = np.cross(arms, forces) @ np.linalg.inv(inertia * slower[:, None, None])
    effects: Any = config.step * np.concatenate([forces / (heavier * mass)[:, None, None], turns], axis=2)
    if batch.wiring is not None:
        effects = np.take_along_axis(effects, batch.wiring[envs, :, None], axis=1)
    return effects * config.vehicle._freedoms


class ExactThrusters(Stage):
    """It has the attributes of a thruster model, and reads them off the plant after every step."""

    def __init__(self, batch: Batch) -> None:
        config = batch.config
        self.mean = np.zeros((batch.size, config.vehicle.valve_count, 6))
        self.sd = np.zeros((batch.size, config.vehicle.valve_count, 2))
        self.supply = np.tile(supply_left(config.errors.droop, np.subtract(SUPPLY_COUNTS, 1)), (batch.size, 1))
        self._units = units_of(config.vehicle)
        batch.thrusters = self

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return batch.config.thruster_model.kind == EXACT

    def restart(self, batch: Batch, envs: Ints) -> None:
        self.mean[envs] = true_effects(batch, envs) / self._units

    def step(self, batch: Batch) -> None:
        self.restart(batch, batch.everyone)

    def state_arrays(self) -> dict[str, Any]:
        return {"exact effects": self.mean}
