"""The fixed places of a task, as pictures and plots show them."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bandit_gym._constants import STEP
from bandit_gym._simulator import Simulator
from bandit_gym._tasks.staying import Stay
from bandit_gym._tasks.swarming import SwarmMission
from bandit_gym._tasks.touring import Tour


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

    def errors(self, positions_H: NDArray[np.float64], stages: NDArray[np.int64]) -> NDArray[np.float64]:
        """The distance from the waypoint or sphere of each stage [m]; NaN after the last, on the way to the dock."""
        centres_H = np.vstack([self.centres_H, np.full(3, np.nan)])[stages]
        return np.abs(np.linalg.norm(positions_H - centres_H, axis=-1) - self.radius)


def landmarks_of(simulator: Simulator) -> Landmarks:
    task, settings = simulator.task, simulator.config.task
    if isinstance(task, SwarmMission):
        target_H = np.array(simulator.config.swarm.target) if task.centres.any() else None
        return Landmarks(task.centres, task.radius, settings.tolerance, target_H=target_H)
    if not isinstance(task, Tour | Stay):
        return Landmarks()
    rules = task._rules[0]
    pointing = settings.pointing_tolerance if rules["pointing"] >= -1.0 else None
    if isinstance(task, Tour):
        return Landmarks(task.waypoints, 0.0, settings.tolerance, pointing)
    centres_H, settling = np.array([rules["centre"]]), STEP * float(rules["settling"])
    return Landmarks(centres_H, float(rules["radius"]), settings.tolerance, pointing, settling)
