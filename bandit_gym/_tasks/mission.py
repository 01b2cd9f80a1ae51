"""What every task shares: the record of a mission, and the free-flying start."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from bandit_gym._blocks import Blocks, block_dtype
from bandit_gym._dynamics import State
from bandit_gym._jit import routine
from bandit_gym._random import Key, derive, normal3, uniform
from bandit_gym._vectors import (
    Z_AXIS,
    Vec3,
    angle_between,
    from_rotation_vector,
    scale,
    turned,
    turning_axis,
    unit,
)

MISSIONS = block_dtype(
    goal_H=(np.float64, (3,)),
    goal_kind=(np.int64, ()),
    potential=(np.float64, ()),  # of the shaping, now
    last_potential=(np.float64, ()),
)

_POINTING_ERROR = 0.1  # rad, at most
_SPEED_SD = 0.002  # m/s on each axis
_RATE_SD = 0.005  # rad/s on each axis


class Task(ABC):
    """Where episodes start, and what the drone is asked to do."""

    @abstractmethod
    def begin(self, drones: Blocks, missions: Blocks, members: NDArray[np.int64]) -> None:
        """Place these members, and give them their first goal."""


@routine
def direction_in_cone(key: Key, half_angle: float) -> Vec3:
    """A unit vector, uniform over the directions within `half_angle` of +z."""
    z = 1.0 - uniform(key, 0) * (1.0 - math.cos(half_angle))
    azimuth, across = 2.0 * math.pi * uniform(key, 1), math.sqrt(1.0 - z * z)
    return (across * math.cos(azimuth), across * math.sin(azimuth), z)


@routine
def free_start(key: Key, position_H: Vec3) -> State:
    """Nearly at rest, in any roll, with the camera (body −z) nearly on the host."""
    roll = from_rotation_vector(scale(2.0 * math.pi * uniform(derive(key, 0), 0), Z_AXIS))
    attitude = roll
    for direction in (direction_in_cone(derive(key, 1), _POINTING_ERROR), unit(position_H)):
        turn = scale(angle_between(Z_AXIS, direction), turning_axis(Z_AXIS, direction))
        attitude = turned(attitude, turn)
    velocity_H = scale(_SPEED_SD, normal3(derive(key, 2), 0))
    return State(position_H, velocity_H, attitude, scale(_RATE_SD, normal3(derive(key, 3), 0)))
