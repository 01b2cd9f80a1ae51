"""What a navigator believed through one flight."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandit_gym._config.navigators import NAVIGATORS
from bandit_gym._sim.simulator import Simulator


class Beliefs(NamedTuple):
    """At one instant, or with a leading axis for all of them. What the navigator does not say is NaN."""

    estimate: NDArray[np.float64]  # (13,), laid out as the state
    sd: NDArray[np.float64]  # (9,) of position, velocity, and attitude as a rotation vector in the Hill frame
    gains: NDArray[np.float64]  # (valves,)
    gains_sd: NDArray[np.float64]  # (valves,)
    leaks: NDArray[np.float64]  # (valves,)

    @property
    def learns_gains(self) -> bool:
        return bool(np.isfinite(self.gains).any())


def read_beliefs(simulator: Simulator) -> Beliefs:
    """Of a single drone that flies on a filter. Some fields are views, which the next step changes."""
    navigation: Any = simulator.navigation
    # A user's covariance may hold anything after position and velocity.
    variances = navigation.covariance()[0].diagonal()[: 9 if simulator.config.navigation in NAVIGATORS else 6]
    valves = simulator.config.vehicle.valve_count
    sd, unknown = np.full(9, np.nan), np.full(valves, np.nan)
    np.sqrt(variances, out=sd[: len(variances)], where=variances >= 0)
    valve_beliefs = simulator.valve_beliefs
    gains = valve_beliefs["gain"][0, :, 0] if hasattr(navigation.navigator, "gains") else unknown
    gains_sd = np.array(getattr(navigation.navigator, "gains_sd", ()))
    estimate = navigation.beliefs["state"][0, :, 0]
    leaks = valve_beliefs["leak"][0, :, 0]
    return Beliefs(estimate, sd, gains, gains_sd[0] if gains_sd.shape == (1, valves) else unknown, leaks)
