"""What every task shares: the record of a mission, the starts, and the tests of being at a goal."""

import math
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import Block, Blocks, block_dtype, put3
from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.random_numbers import Key, derive, normal3, uniform
from bandit_gym._compute.vectors import (
    Z_AXIS,
    ZERO,
    Vec3,
    add_scaled,
    angle_between,
    dot,
    from_rotation_vector,
    norm,
    rotate,
    scale,
    sub,
    turned,
    turning_axis,
    unit,
)
from bandit_gym._physics.constants import CAMERA_AXIS_B, DOCK_HEIGHT, STEP
from bandit_gym._physics.dynamics import State
from bandit_gym._sim.outcomes import GoalKind
from bandit_gym.tasks._landmarks import Landmarks

if TYPE_CHECKING:
    from bandit_gym._sim.simulator import Simulator

MISSIONS = block_dtype(
    goal_H=(np.float64, (3,)),
    goal_kind=(np.int64, ()),
    # How far the mission has come, by the drone's belief and by the truth; and the steps spent at the next goal.
    stage=(np.int64, ()),
    dwell=(np.int64, ()),
    true_stage=(np.int64, ()),
    true_dwell=(np.int64, ()),
    # What the task tells the scoring.
    verdict=(np.int64, ()),  # the Outcome of this step, or NO_VERDICT to leave it to the physics
    at_timeout=(np.int64, ()),  # the Outcome, should time run out now
    bonuses=(np.float64, ()),  # waypoints reached in this step
    potential=(np.float64, ()),  # of the shaping, now
    last_potential=(np.float64, ()),
)
NO_VERDICT = -1
ANY_POINTING = -2.0  # a cosine that every attitude exceeds
DOCK_H = (0.0, 0.0, DOCK_HEIGHT)

_POINTING_ERROR = 0.1  # rad, at most
_SPEED_SD = 0.002  # m/s on each axis
_RATE_SD = 0.005  # rad/s on each axis
_RELEASE_SPEED = 0.01  # m/s, along the dock's axis


class Rules(ABC):
    """Where episodes start, and what the drone is asked to do. It is made from a config."""

    range = 5.0  # m, unless the config sets one
    farthest_goal = 0.0  # m from the host's centre
    time_weight = 1.0  # on the reward for each second
    group = 1  # how many neighbouring members fly one episode together
    landmarks = Landmarks()  # what frames and plots show of its goals

    @abstractmethod
    def begin(self, drones: Blocks, missions: Blocks, members: NDArray[np.int64]) -> None:
        """Place these members with `put_state`. Give each a goal with `set_goal`, here or in `aim`."""

    def check_starts(self, positions_H: NDArray[np.float64]) -> None:  # noqa: B027
        """Raise `InputError` if the user cannot put whole groups of members at these positions."""

    def take_start(self, drones: Blocks, missions: Blocks, members: NDArray[np.int64]) -> None:  # noqa: B027
        """The user has put these members somewhere else."""

    def aim(self, missions: Blocks, beliefs: Blocks, members: NDArray[np.int64]) -> None:  # noqa: B027
        """Set the first goals. A goal is part of the observation, so it may follow only what the drone believes."""

    def advance(self, simulator: "Simulator") -> None:  # noqa: B027
        """After a step: move the goals on, and give any verdicts."""


def steps_in(seconds: float | None, default: float) -> int:
    return math.ceil((default if seconds is None else seconds) / STEP - 1e-6)


def range_for(farthest_goal: float) -> float:
    return max(Rules.range, 1.25 * farthest_goal + 2.5)


@inline
def set_goal(mission: Block, i: int, goal_H: Vec3, kind: GoalKind) -> None:
    put3(mission.goal_H, i, goal_H)
    mission.goal_kind[i] = kind.value


@inline
def nearest_on_sphere(position_H: Vec3, centre_H: Vec3, radius: float) -> Vec3:
    return add_scaled(centre_H, radius, unit(sub(position_H, centre_H)))


@inline
def is_at(state: State, goal_H: Vec3, tolerance: float, pointing_cosine: float) -> bool:
    """Whether the drone is near the goal, with its camera that near to the host."""
    pointing = -dot(rotate(state.attitude, CAMERA_AXIS_B), unit(state.position_H))
    return norm(sub(state.position_H, goal_H)) <= tolerance and pointing >= pointing_cosine


@inline
def cautious(tolerance: float, position_sd: float) -> float:
    """A tolerance less 3σ, so that a drone that believes itself inside it truly is; but at least a third of it."""
    return max(tolerance - 3.0 * position_sd, tolerance / 3.0)


@inline
def count_visit(stage: Any, dwell: Any, i: int, there: bool, needed: int) -> bool:
    """Move on to the next stage after `needed` steps in a row at the goal, and say whether that is now."""
    dwell[i] = dwell[i] + 1 if there else 0
    if dwell[i] < needed:
        return False
    stage[i], dwell[i] = stage[i] + 1, 0
    return True


@routine
def docked_start(key: Key) -> State:
    """On the dock, in any roll, as a spring lets it go."""
    return State(DOCK_H, scale(_RELEASE_SPEED, Z_AXIS), _any_roll(key), ZERO)


@inline
def _any_roll(key: Key) -> Any:
    return from_rotation_vector(scale(2.0 * math.pi * uniform(derive(key, 0), 0), Z_AXIS))


@routine
def direction_in_cone(key: Key, half_angle: float) -> Vec3:
    """A unit vector, uniform over the directions within `half_angle` of +z."""
    z = 1.0 - uniform(key, 0) * (1.0 - math.cos(half_angle))
    azimuth, across = 2.0 * math.pi * uniform(key, 1), math.sqrt(1.0 - z * z)
    return (across * math.cos(azimuth), across * math.sin(azimuth), z)


@routine
def free_start(key: Key, position_H: Vec3) -> State:
    """Nearly at rest, in any roll, with the camera (body −z) nearly on the host."""
    attitude = _any_roll(key)
    for direction in (direction_in_cone(derive(key, 1), _POINTING_ERROR), unit(position_H)):
        turn = scale(angle_between(Z_AXIS, direction), turning_axis(Z_AXIS, direction))
        attitude = turned(attitude, turn)
    velocity_H = scale(_SPEED_SD, normal3(derive(key, 2), 0))
    return State(position_H, velocity_H, attitude, scale(_RATE_SD, normal3(derive(key, 3), 0)))
