"""The potential Φ that shapes the reward: how far the drone has to go, and how well it is moving."""

import math
from typing import NamedTuple, Self

import numpy as np

from bandit_gym._compute.jit import inline
from bandit_gym._compute.records import Floats, Record
from bandit_gym._compute.vectors import Z_AXIS, Vec3, add_scaled, cross, norm, rotate_back, scale, sub, unit, vec3
from bandit_gym._physics.dynamics import State
from bandit_gym._physics.host import to_dock_frame
from bandit_gym.config import Config, Vehicle

_PER_METRE = 5.0
_PER_VELOCITY_ERROR = 200.0  # for each m/s
_PER_POINTING_ERROR = 2.0  # for each radian, roughly
_PER_RATE_ERROR = 14.0  # for each rad/s; with less, a learner lets the camera wander and its navigator goes blind

_TURN_RATE = 0.15  # rad/s that the camera should turn, with the host at right angles to it
_SAFE_RADIUS = 0.65  # m from the host's centre, far from the dock's axis
_FUNNEL_ANGLE = 0.3  # rad from the axis, where the safe radius has half grown
_SLOWING = 0.5  # m from a waypoint
_FARTHEST = 3.0  # m; a new goal must cost less potential than the last one earned
_SWERVE = 0.55  # m²; how much an angle from the axis counts against a height, at 1 m


class Shaping(Record):
    """The lengths above are for the default vehicle and host, and stretch with others."""

    planar: bool
    tip_height: float  # m, of a host of the default size
    per_length: float
    camera_axis_B: Floats
    cruise_speed: float  # m/s
    pointing: float

    @classmethod
    def of(cls, config: Config) -> Self:
        length = config.length_scale
        return cls(
            planar=config.vehicle.planar,
            tip_height=config._dock_height / length - Vehicle().radius if length != 1 else config.host.tip_height,
            per_length=1 / length,
            camera_axis_B=np.array(config.vehicle.camera_axis),
            cruise_speed=config.reward.cruise_speed,
            pointing=config.reward.pointing,
        )


class ShapeValues(NamedTuple):
    """A `Shaping`, read before a loop, which would otherwise not use vector instructions."""

    planar: bool
    tip_height: float
    per_length: float
    camera_axis_B: Vec3
    cruise_speed: float
    pointing: float


@inline
def shape_values(s: Shaping) -> ShapeValues:
    return ShapeValues(s.planar, s.tip_height, s.per_length, vec3(s.camera_axis_B), s.cruise_speed, s.pointing)


@inline
def potential(state: State, goal_H: Vec3, docking: bool, s: ShapeValues) -> float:
    position_D = to_dock_frame(s.planar, scale(s.per_length, state.position_H))
    goal_D, camera_axis_B = to_dock_frame(s.planar, scale(s.per_length, goal_H)), s.camera_axis_B
    distance, heading_D = _way_to_dock(position_D, s.tip_height) if docking else _way_to(goal_D, position_D)
    velocity_error = norm(add_scaled(to_dock_frame(s.planar, state.velocity_H), -s.cruise_speed, heading_D))
    host_B = rotate_back(state.attitude, scale(-1.0, unit(state.position_H)))
    pointing_error = norm(sub(host_B, camera_axis_B))
    rate_error = norm(add_scaled(state.rate_B, -_TURN_RATE, cross(camera_axis_B, host_B)))
    return -(
        _PER_METRE * distance
        + _PER_VELOCITY_ERROR * velocity_error
        + s.pointing * _PER_POINTING_ERROR * pointing_error
        + s.pointing * _PER_RATE_ERROR * rate_error
    )


@inline
def _way_to_dock(position_D: Vec3, tip_height: float) -> tuple[float, Vec3]:
    """The rough length [m] and the direction of a way around the host, and down a funnel to the tip."""
    radius, outward = norm(position_D), unit(position_D)
    angle = _arccos(outward[2])
    height = radius - tip_height - (_SAFE_RADIUS - tip_height) * angle / (angle + _FUNNEL_ANGLE)
    toward_axis = unit(add_scaled(Z_AXIS, -outward[2], outward))
    heading = unit(add_scaled(scale(-height, outward), _SWERVE * angle / radius, toward_axis))
    return math.sqrt((radius - tip_height) ** 2 + (_SAFE_RADIUS * angle) ** 2), heading


@inline
def _way_to(goal_D: Vec3, position_D: Vec3) -> tuple[float, Vec3]:
    """Straight at the goal, bent outward near the host. The heading shrinks on arrival, and the length is capped."""
    offset_D = sub(goal_D, position_D)
    distance, intrusion = norm(offset_D), max(_SAFE_RADIUS - norm(position_D), 0.0)
    heading = add_scaled(scale(1.0 / max(distance, _SLOWING), offset_D), intrusion / 0.1, unit(position_D))
    return min(distance, _FARTHEST), heading


@inline
def _arccos(x: float) -> float:
    """Within 0.01 rad, and unlike the C library's it runs in vector instructions."""
    angle = math.sqrt(max(1.0 - abs(x), 0.0)) * (0.5 * math.pi - 0.166 * abs(x))
    return angle if x >= 0.0 else math.pi - angle
