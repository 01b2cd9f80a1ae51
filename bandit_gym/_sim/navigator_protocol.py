"""What a navigator must offer."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from bandit_gym._physics.sensors import Readings
from bandit_gym.config import Config


class Navigator(Protocol):
    """A filter over a batch of N drones; a single environment is a batch of one.

    It is made as `factory(config, N)`. That config has the task's camera filled in, and no faults.
    It may also have `gains`, shape (N, valves), each valve's thrust over its nominal thrust; `leaks`, the same
    while it is shut; and `failed_valves`. A drone whose estimate is not finite keeps its last one in the observation.

    For a snapshot to restore into a batch of another size, it needs a method `state_arrays()`. That returns a dict of
    all the arrays that it carries from step to step, each with a row for each drone. They are written in place.
    """

    estimate: NDArray[np.float64]  # (N, 13), laid out as `state`
    covariance: NDArray[np.float64]  # (N, k, k), with k ≥ 6; position and velocity come first

    def reset(self, members: NDArray[np.int64], estimates: NDArray[np.float64]) -> None:
        """These drones begin an episode, each from a first estimate that is off by `sensors.initial_error`."""

    def update(self, readings: Readings) -> None:
        """All drones have flown one step."""


NavigatorFactory = Callable[[Config, int], Navigator]
