"""Approach and Dock: start in free flight, and dock."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, Blocks
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.random_numbers import Stream, derive, stream, uniform
from bandit_gym._compute.vectors import scale
from bandit_gym._physics.dynamics import put_state
from bandit_gym._sim.outcomes import GoalKind
from bandit_gym.config import Config
from bandit_gym.tasks._rules import DOCK_H, Rules, direction_in_cone, free_start, set_goal


@dataclass(frozen=True)
class Docking(Rules):
    nearest: float  # m from the host's centre
    farthest: float
    cone: float  # rad from the dock's axis

    def begin(self, drones: Blocks, missions: Blocks, members: NDArray[np.int64]) -> None:
        _begin(drones, missions, members, self.nearest, self.farthest, self.cone)


def approach(config: Config) -> Rules:
    return Docking(nearest=0.75, farthest=0.75, cone=math.radians(15))


def dock(config: Config) -> Rules:
    return Docking(nearest=1.0, farthest=2.0, cone=math.pi)


@kernel
def _begin(
    drones: Blocks, missions: Blocks, members: NDArray[np.int64], nearest: float, farthest: float, cone: float
) -> None:
    for member in members:
        drone, mission, i = drones[member // LANES], missions[member // LANES], member % LANES
        key = stream(drone.key[i], Stream.START)
        distance = nearest + (farthest - nearest) * uniform(derive(key, 0), 0)
        position_H = scale(distance, direction_in_cone(derive(key, 1), cone))
        put_state(drone.state, i, free_start(derive(key, 2), position_H))
        set_goal(mission, i, DOCK_H, GoalKind.DOCK)
