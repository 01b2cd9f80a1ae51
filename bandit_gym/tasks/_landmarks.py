"""The fixed places of a task, as pictures and plots show them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


def _nowhere() -> NDArray[np.float64]:
    return np.empty((0, 3))


@dataclass(frozen=True)
class Landmarks:
    """A task that only docks has none."""

    centres_H: NDArray[np.float64] = field(default_factory=_nowhere)  # (n, 3), one for each stage before any docking
    radius: float = 0.0  # m from each centre at which the drone is to be; none for a waypoint
    tolerance: float = 0.0  # m
    pointing: float | None = None  # rad that the camera may be off the host, where that counts
    settling: float | None = None  # s, for a drone that is to stay
    target_H: NDArray[np.float64] | None = None

    @property
    def reach(self) -> float:
        """The size of what is drawn around each centre [m]."""
        return self.radius or self.tolerance

    @property
    def farthest(self) -> float:
        """The greatest distance of a goal from the host's centre [m]."""
        return float(np.linalg.norm(self.centres_H, axis=1).max(initial=0.0)) + self.radius

    def errors(self, positions_H: NDArray[np.float64], stages: NDArray[np.int64]) -> NDArray[np.float64]:
        """The distance from the waypoint or sphere of each stage [m]; NaN after the last, on the way to the dock."""
        centres_H = np.vstack([self.centres_H, np.full(3, np.nan)])[stages]
        return np.abs(np.linalg.norm(positions_H - centres_H, axis=-1) - self.radius)
