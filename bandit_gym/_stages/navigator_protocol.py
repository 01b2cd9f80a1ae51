"""What a navigator must offer."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bandit_gym._physics.sensors import Readings
from bandit_gym.config import Config


class Navigator(Protocol):
    """A navigator is a filter over a batch of N drones. A single environment is a batch of one.

    It is built as `factory(config, N)`, from a config without the faults. A drone whose estimate is not finite keeps
    its last one in the observation. For a snapshot to restore into a batch of another size, the navigator needs a
    method `state_arrays()`. That returns a dict of all the arrays that it carries from step to step, each with a row
    for each drone, and they are written in place.

    Attributes:
        estimate: The states, of shape (N, 13), laid out as the environment's `state`.
        covariance: An array of shape (N, k, k) with k ≥ 6, which starts with position and velocity.
        gains, leaks, failed_valves: These are optional, of shape (N, valves). They are each valve's thrust over its
            nominal thrust while open and while shut, and a flag for a fault.
    """

    estimate: NDArray[np.float64]
    covariance: NDArray[np.float64]

    def reset(self, members: NDArray[np.int64], estimates: NDArray[np.float64]) -> None:
        """Begin an episode in these sub-environments, from first estimates that are off by `sensors.initial_error`."""

    def update(self, readings: Readings) -> None:
        """Take the readings of one step of all drones."""


NavigatorFactory = Callable[[Config, int], Navigator]
