"""The propellant's temperature: one lump, which the boiling gas cools and the structure warms.

    C dT/dt = −L dm/dt − (C / τ) (T − T₀)

Thrust follows the vapour pressure, by Clausius and Clapeyron: p / p₀ = exp(B / T₀ − B / T).
"""

import math
from typing import Any, Self

import numpy as np

from bandit_gym._compute.jit import inline
from bandit_gym._compute.records import Record
from bandit_gym.config import Config, Thermal


class Heat(Record):
    matters: bool
    ambient: float  # K
    cooling: float  # K for each kg that boils off
    kept: float  # the share of a difference from the ambient that outlasts a step
    pressure_slope: float  # K

    @classmethod
    def of(cls, config: Config) -> Self:
        thermal = config.thermal or Thermal()
        return cls(
            matters=config.thermal is not None,
            ambient=thermal.temperature,
            cooling=thermal.latent_heat / thermal.heat_capacity,
            kept=math.exp(-config.step / thermal.warming_time),
            pressure_slope=thermal.pressure_slope,
        )


@inline
def vapour_pressure(heat: Heat, temperature: Any) -> Any:
    """Over that at the ambient temperature."""
    return np.exp(heat.pressure_slope * (1.0 / heat.ambient - 1.0 / temperature))


@inline
def temperature_after(heat: Heat, temperature: float, burned: float) -> float:
    """A step in which this much gas has flowed [kg]."""
    return max(heat.ambient + heat.kept * (temperature - heat.ambient) - heat.cooling * burned, 1.0)
