"""The equations of the fields in `primitives`, for one drone.

r is the drone's position from the host, `offset` leads from the drone to its goal, and φ is the angle at the host
between the two.
"""

import math

from bandit_gym._compute.jit import inline
from bandit_gym._compute.vectors import (
    TINY,
    ZERO,
    Vec3,
    add,
    add_scaled,
    cross,
    dot,
    norm,
    scale,
    sub,
    turning_axis,
    unit,
)

from .arctangent_and_exponential import angle_between, decayed


@inline
def goal_angle(r: Vec3, offset: Vec3) -> float:
    """φ [rad]."""
    return angle_between(r, add(r, offset))


@inline
def camera_pointing(r: Vec3, rate: float, axis_B: Vec3) -> Vec3:
    to_host = scale(-1.0, unit(r))
    size = rate * math.sqrt(max(0.5 * (1.0 - dot(axis_B, to_host)), 0.0))
    return scale(size, turning_axis(axis_B, to_host))


@inline
def separation(r: Vec3, radius: float, speed: float) -> Vec3:
    error = 5.0 * (radius - norm(r))
    return scale(speed * error / (radius + abs(error)), unit(r))


@inline
def keep_out(r: Vec3, phi: float, radius: float, speed: float, decay: float) -> Vec3:
    return scale(1.0 - decayed(decay * phi), separation(r, radius, speed))


@inline
def approach(r: Vec3, offset: Vec3, phi: float, speed: float, decay: float, drone_radius: float) -> Vec3:
    to_tip = add_scaled(offset, -drone_radius, unit(add(r, offset)))  # the goal is where the drone's centre docks
    return scale(speed * decayed(decay * phi), unit(to_tip))


@inline
def circulation(r: Vec3, offset: Vec3, phi: float, speed: float) -> Vec3:
    # The paper prints φ for φ/π above the line, which would peak at π times its stated maximum.
    share = phi / math.pi
    return scale(2.0 * speed * share / (1.0 + share), _around(r, offset))


@inline
def waypoint(offset: Vec3, speed: float, slowing: float) -> Vec3:
    return scale(speed / max(norm(offset), slowing), offset)


@inline
def distance_keeping(offset: Vec3, speed: float) -> Vec3:
    return scale(speed / (1.0 + norm(offset)), offset)


@inline
def avoidance(r: Vec3, offset: Vec3, radius: float, speed: float) -> Vec3:
    straight = unit(offset)
    sphere, to_nearest = min(radius, 0.9 * norm(add(r, offset))), -dot(r, straight)
    if not (0.0 < to_nearest < norm(offset) and norm(add_scaled(r, to_nearest, straight)) < sphere):
        return ZERO
    sine = sphere / max(norm(r), TINY)
    # Inside the sphere there is no tangent, and the way around climbs.
    climb = -math.sqrt(1.0 - sine * sine) if sine < 1.0 else 3.0 * (sine - 1.0)
    return scale(speed, sub(unit(add_scaled(scale(min(sine, 1.0), _around(r, offset)), climb, unit(r))), straight))


@inline
def _around(r: Vec3, offset: Vec3) -> Vec3:
    """The direction around the host, toward the goal's line."""
    return cross(turning_axis(unit(r), unit(add(r, offset))), unit(r))
