"""The stage for the propellant's temperature: one lump, which the boiling gas cools and the structure warms.

    C dT/dt = −L dm/dt − (C / τ) (T − T₀)

Thrust follows the vapour pressure, by Clausius and Clapeyron: p / p₀ = exp(B / T₀ − B / T).
"""

import math
from typing import Any, Self

import numpy as np

from bandit_gym._compute.blocks import LANES, Blocks
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._physics.vehicle import DroneBlock, flies
from bandit_gym._stages.base import Batch, InfoColumns, Stage
from bandit_gym.config import Config, Thermal


class Heat(Record):
    ambient: float  # K
    cooling: float  # K for each kg that boils off
    kept: float  # the share of a difference from the ambient that outlasts a step
    pressure_slope: float  # K

    @classmethod
    def of(cls, config: Config) -> Self:
        thermal = config.thermal or Thermal()
        return cls(
            ambient=thermal.temperature,
            cooling=thermal.latent_heat / thermal.heat_capacity,
            kept=math.exp(-config.step / thermal.warming_time),
            pressure_slope=thermal.pressure_slope,
        )


class Cooling(Stage):
    def __init__(self, batch: Batch) -> None:
        self._heat = Heat.of(batch.config).packed()
        self.temperatures = np.zeros(batch.size)  # K
        self._propellant = np.zeros(batch.size)  # kg before the step

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return batch.config.thermal is not None

    def restart(self, batch: Batch, envs: Ints) -> None:
        self.temperatures[envs] = Heat.of(batch.config).ambient
        self._propellant[envs] = batch.config.vehicle.propellant

    def relaunch(self, batch: Batch, envs: Ints) -> None:
        self.restart(batch, envs)

    def step(self, batch: Batch) -> None:
        _cool(batch.drones, self._heat, self.temperatures, self._propellant)

    def state_arrays(self) -> dict[str, Any]:
        return {"temperatures": self.temperatures, "propellant before": self._propellant}

    def truths(self, batch: Batch) -> InfoColumns:
        return {"temperature": self.temperatures.copy()}


@inline
def vapour_pressure(heat: Heat, temperature: Any) -> Any:
    """Return the pressure as a share of that at the ambient temperature."""
    return np.exp(heat.pressure_slope * (1.0 / heat.ambient - 1.0 / temperature))


@kernel
def _cool(drones: Blocks[DroneBlock], heats: Packed[Heat], temperatures: Floats, propellant: Floats) -> None:
    heat = heats[0]
    for env in range(len(temperatures)):
        drone, i = drones[env // LANES], env % LANES
        if flies(drone, i):
            burned = propellant[env] - drone.propellant[i]
            warmed = heat.ambient + heat.kept * (temperatures[env] - heat.ambient)
            temperatures[env] = max(warmed - heat.cooling * burned, 1.0)
            propellant[env] = drone.propellant[i]
            drone.vapour_pressure[i] = vapour_pressure(heat, temperatures[env])
