"""The potential Φ that shapes the reward: how far the drone has to go, and how well it is moving."""

import math

from bandit_gym._compute.jit import inline
from bandit_gym._compute.vectors import Z_AXIS, Vec3, add_scaled, cross, norm, rotate_back, scale, sub, unit
from bandit_gym._physics.dynamics import State

_PER_METRE = 5.0
_PER_VELOCITY_ERROR = 200.0  # for each m/s
_PER_POINTING_ERROR = 2.0  # for each radian, roughly
_PER_RATE_ERROR = 14.0  # for each rad/s; with less, a learner lets the camera wander and its navigator goes blind

_CRUISE_SPEED = 0.025  # m/s
_TURN_RATE = 0.15  # rad/s that the camera should turn, with the host at right angles to it
_SAFE_RADIUS = 0.65  # m from the host's centre, far from the dock's axis
_FUNNEL_ANGLE = 0.3  # rad from the axis, where the safe radius has half grown
_SLOWING = 0.5  # m from a waypoint
_FARTHEST = 3.0  # m; a new goal must cost less potential than the last one earned
_SWERVE = 0.55  # m²; how much an angle from the axis counts against a height, at 1 m


@inline
def potential(state: State, goal_H: Vec3, docking: bool, tip_height: float, camera_axis_B: Vec3) -> float:
    distance, heading_H = _way_to_dock(state.position_H, tip_height) if docking else _way_to(goal_H, state.position_H)
    velocity_error = norm(add_scaled(state.velocity_H, -_CRUISE_SPEED, heading_H))
    host_B = rotate_back(state.attitude, scale(-1.0, unit(state.position_H)))
    pointing_error = norm(sub(host_B, camera_axis_B))
    rate_error = norm(add_scaled(state.rate_B, -_TURN_RATE, cross(camera_axis_B, host_B)))
    return -(
        _PER_METRE * distance
        + _PER_VELOCITY_ERROR * velocity_error
        + _PER_POINTING_ERROR * pointing_error
        + _PER_RATE_ERROR * rate_error
    )


@inline
def _way_to_dock(position_H: Vec3, tip_height: float) -> tuple[float, Vec3]:
    """The rough length [m] and the direction of a way around the host, and down a funnel to the tip."""
    radius, outward = norm(position_H), unit(position_H)
    angle = _arccos(outward[2])
    height = radius - tip_height - (_SAFE_RADIUS - tip_height) * angle / (angle + _FUNNEL_ANGLE)
    toward_axis = unit(add_scaled(Z_AXIS, -outward[2], outward))
    heading = unit(add_scaled(scale(-height, outward), _SWERVE * angle / radius, toward_axis))
    return math.sqrt((radius - tip_height) ** 2 + (_SAFE_RADIUS * angle) ** 2), heading


@inline
def _way_to(goal_H: Vec3, position_H: Vec3) -> tuple[float, Vec3]:
    """Straight at the goal, bent outward near the host. The heading shrinks on arrival, and the length is capped."""
    offset_H = sub(goal_H, position_H)
    distance, intrusion = norm(offset_H), max(_SAFE_RADIUS - norm(position_H), 0.0)
    heading = add_scaled(scale(1.0 / max(distance, _SLOWING), offset_H), intrusion / 0.1, unit(position_H))
    return min(distance, _FARTHEST), heading


@inline
def _arccos(x: float) -> float:
    """Within 0.01 rad, and unlike the C library's it runs in vector instructions."""
    angle = math.sqrt(max(1.0 - abs(x), 0.0)) * (0.5 * math.pi - 0.166 * abs(x))
    return angle if x >= 0.0 else math.pi - angle
