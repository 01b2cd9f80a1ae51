"""The potential Φ that shapes the reward: how well placed a drone is, judged by where it could stop."""

import math

from bandit_gym._constants import CAMERA_AXIS_B, TIP_HEIGHT
from bandit_gym._dynamics import State
from bandit_gym._jit import inline
from bandit_gym._vectors import TINY, Vec3, add_scaled, cross, norm, rotate_back, scale, sub, unit

_PER_METRE = 10.0
_LOOK_AHEAD = 5.0  # s
_BRAKING = 0.002  # m/s², about a third of what four valves give
_SAFE_RADIUS = 0.75  # m from the host's centre, away from the dock's axis
_FUNNEL_ANGLE = 0.3  # rad from the axis, where the safe radius has half grown
_METRES_PER_RADIAN = 0.8
_PER_RATE_ERROR = 8.0  # for each rad/s
_TURN_RATE = 0.15  # rad/s that the camera should turn, with the host at right angles to it
_PER_POINTING_ERROR = 1.0  # for each radian, roughly


@inline
def potential(state: State) -> float:
    braking_time = norm(state.velocity_H) * (0.5 / _BRAKING)
    stop_H = add_scaled(state.position_H, _LOOK_AHEAD + braking_time, state.velocity_H)
    host_B = rotate_back(state.attitude, scale(-1.0, unit(state.position_H)))
    rate_error = norm(add_scaled(state.rate_B, -_TURN_RATE, cross(CAMERA_AXIS_B, host_B)))
    pointing_error = norm(sub(host_B, CAMERA_AXIS_B))
    return (
        -_PER_METRE * _way_to_dock(stop_H)
        - _PER_RATE_ERROR * rate_error
        - _PER_POINTING_ERROR * pointing_error
    )


@inline
def _way_to_dock(point_H: Vec3) -> float:
    """A distance [m] that falls around the host and down a funnel to the tip, never through the hull."""
    radius = max(norm(point_H), TINY)
    angle = _arccos(point_H[2] / radius)
    height = radius - TIP_HEIGHT - (_SAFE_RADIUS - TIP_HEIGHT) * angle / (angle + _FUNNEL_ANGLE)
    return math.sqrt(height * height + (_METRES_PER_RADIAN * angle) ** 2)


@inline
def _arccos(x: float) -> float:
    """Within 0.01 rad, and unlike the C library's it runs in vector instructions."""
    angle = math.sqrt(max(1.0 - abs(x), 0.0)) * (0.5 * math.pi - 0.166 * abs(x))
    return angle if x >= 0.0 else math.pi - angle
