"""The table of navigators, and what one must offer. To add one, write it in `models/` and name it here."""

import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import NDArray

from bandit_gym._io.errors import InputError, suggest

if TYPE_CHECKING:
    from bandit_gym._physics.sensors import Readings
    from bandit_gym.config import Config

TRUTH = "truth"
# Entry points, so that the core never imports `models`.
NAVIGATORS = {
    "kalman": "bandit_gym.models._filters.kalman:KalmanNavigator",
    "ukf": "bandit_gym.models._filters.unscented:UnscentedNavigator",
    "ukf-blr": "bandit_gym.models._filters.blr_fusion:FusedNavigator",
    "joint": "bandit_gym.models._filters.joint:JointNavigator",
}


class Navigator(Protocol):
    """A filter over a batch of N drones; a single environment is a batch of one.

    It is made as `factory(config, N)`. That config has the task's camera filled in, and no faults.
    It may also have `gains`, shape (N, 8), each valve's thrust over its nominal thrust, and `failed_valves`,
    shape (N, 8). A member whose estimate is not finite keeps its last one in the observation.
    """

    estimate: NDArray[np.float64]  # (N, 13), laid out as `state`
    covariance: NDArray[np.float64]  # (N, k, k), with k ≥ 6; position and velocity come first

    def reset(self, members: NDArray[np.int64], estimates: NDArray[np.float64]) -> None:
        """These members begin an episode, each from a first estimate that is off by `sensors.initial_error`."""

    def update(self, readings: "Readings") -> None:
        """All members have flown one step of 0.1 s."""


NavigatorFactory = Callable[["Config", int], Navigator]


def names_code(navigation: str) -> bool:
    return re.fullmatch(r"[\w.]+:[\w.<>]+", navigation) is not None


def navigator_name(factory: NavigatorFactory) -> str:
    """How a user's navigator is recorded in a config."""
    named = factory if hasattr(factory, "__qualname__") else type(factory)
    return f"{named.__module__}:{named.__qualname__}"


def checked_navigation(navigation: str) -> str:
    if navigation != TRUTH and navigation not in NAVIGATORS and not names_code(navigation):
        raise InputError(f"unknown navigator {navigation!r}; {suggest(navigation, [TRUTH, *NAVIGATORS])}")
    return navigation
