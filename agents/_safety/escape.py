"""Whether a drone can still keep off the host and inside its range, and which way to push if it barely can.

The drone is a point that can accelerate in any direction. A margin is the room that a manoeuvre leaves over the
room that it should leave: 1 is the least that the filter accepts, and below 0 the manoeuvre fails. Vectors are along
the dock's axes as they are at that instant.
"""

import math
from typing import NamedTuple

from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.records import Packed
from bandit_gym._compute.vectors import (
    ZERO,
    Vec3,
    add_scaled,
    cross,
    dot,
    from_rotation_vector,
    norm,
    rotate,
    scale,
    unit,
    vec3,
)
from bandit_gym._physics.host_motion import relative_velocity

from .hull import ConvexHull, outward

SIGMAS = 3.0  # of an estimate's error, added to the room
_HOST_ROOM = 0.005  # m
_RANGE_ROOM = 0.05  # m
_LEAVING_TIME = 1.0  # s of moving away that count as room, so that a drone may leave the dock
_BISECTIONS = 16


class Point(NamedTuple):
    """The drone as the filter sees it."""

    position_D: Vec3  # m
    velocity_D: Vec3  # m/s, relative to the Hill frame
    spin_D: Vec3  # rad/s: the host's
    authority: float  # m/s² that it can count on in any direction
    slop: float  # m by which it strays while one action is held
    position_sd: float  # m
    velocity_sd: float  # m/s
    least_speed: float  # m/s at which it docks
    hull: Packed[ConvexHull]  # numba cannot return a tuple that holds a bare record


@inline
def accelerated(point: Point, acceleration_D: Vec3, time: float) -> Point:
    position_D = add_scaled(add_scaled(point.position_D, time, point.velocity_D), 0.5 * time * time, acceleration_D)
    velocity_D = add_scaled(point.velocity_D, time, acceleration_D)
    if point.spin_D != ZERO:
        turn = from_rotation_vector(scale(-time, point.spin_D))
        position_D, velocity_D = rotate(turn, position_D), rotate(turn, velocity_D)
    return Point(
        position_D,
        velocity_D,
        point.spin_D,
        point.authority,
        point.slop,
        point.position_sd,
        point.velocity_sd,
        point.least_speed,
        point.hull,
    )


@inline
def spread(point: Point, time: float) -> float:
    """σ of the position, this much later [m]."""
    return math.sqrt(point.position_sd**2 + (time * point.velocity_sd) ** 2)


@routine
def evade_host(point: Point) -> tuple[float, Vec3]:
    """The margin of the best steady push away from the host, and its direction. It brakes, swerves, or does both.

    A push a along n keeps the drone beyond the hull's tangent plane with that normal, if it stops the motion along n
    in time. The margin holds for whichever n a search ends on. Beside a turning host there are two searches: to
    outrun its nearest part, and to keep outside the sphere that it sweeps.
    """
    position_D, hull = point.position_D, point.hull[0]
    nearest_D = scale(min((hull.shape.reach - hull.shape.drone_radius) / norm(position_D), 1.0), position_D)
    away_D = _best_push(point, relative_velocity(nearest_D, point.velocity_D, point.spin_D), False)
    margin = _margin(point, away_D)
    if point.spin_D != ZERO:
        radial_D = _best_push(point, point.velocity_D, True)
        other = _margin(point, radial_D)
        if other > margin:
            return other, radial_D
    return margin, away_D


@routine
def _best_push(point: Point, velocity_D: Vec3, from_sphere: bool) -> Vec3:
    """The normal nearest to p + v t, at the t that minimises distance(p + v t) + a t² / 2, which is convex in t."""
    away_D, time, early, late = ZERO, 0.0, 0.0, norm(velocity_D) / point.authority
    for _ in range(1 + _BISECTIONS):
        position_D = add_scaled(point.position_D, time, velocity_D)
        normal_D = unit(position_D) if from_sphere else outward(point.hull[0], position_D)
        if dot(normal_D, velocity_D) + point.authority * time < 0.0:
            early, away_D = time, normal_D
        elif time == 0.0:
            return normal_D
        else:
            late = time
        time = 0.5 * (early + late)
    return away_D


@routine
def _margin(point: Point, away_D: Vec3) -> float:
    """The least over the hull's balls. Each is bounded by its motion, and by its distance from the host's centre."""
    hull, least = point.hull[0], math.inf
    height, closing = dot(away_D, point.position_D) - hull.shape.drone_radius, -dot(away_D, point.velocity_D)
    for k in range(hull.ball_count):
        centre_D, gap = vec3(hull.balls[k]), height - hull.balls[k, 3]
        margin = _stopping_margin(point, gap - norm(centre_D), closing, point.authority)
        spare = point.authority - hull.wobble * dot(point.spin_D, point.spin_D) * norm(centre_D)
        if spare > 0.0:
            own = closing + dot(away_D, cross(point.spin_D, centre_D))
            margin = max(margin, _stopping_margin(point, gap - dot(away_D, centre_D), own, spare))
        least = min(least, margin)
    return least


@inline
def _stopping_margin(point: Point, gap: float, closing: float, acceleration: float) -> float:
    time = max(closing, 0.0) / acceleration
    gap -= closing * (0.5 * time if closing > 0.0 else _LEAVING_TIME)
    return gap / (_HOST_ROOM + point.slop + SIGMAS * spread(point, time))


@inline
def is_far_from_host(point: Point) -> bool:
    """A quick test that braking alone has a margin of 1."""
    speed = norm(point.velocity_D)
    time = speed / point.authority
    room = _HOST_ROOM + point.slop + SIGMAS * spread(point, time)
    return norm(point.position_D) > point.hull[0].shape.reach + 0.5 * speed * time + room


@inline
def stay_in_range(point: Point, limit: float) -> tuple[float, Vec3]:
    """The margin of braking in a straight line, and the push that draws its stopping point in fastest."""
    time = norm(point.velocity_D) / point.authority
    stop_D = add_scaled(point.position_D, 0.5 * time, point.velocity_D)
    outward_D, heading_D = unit(stop_D), unit(point.velocity_D)
    margin = (limit - norm(stop_D)) / (_RANGE_ROOM + point.slop + SIGMAS * spread(point, time))
    return margin, scale(-1.0, unit(add_scaled(outward_D, max(dot(outward_D, heading_D), 0.0), heading_D)))


@inline
def is_too_fast(point: Point, limit: float) -> bool:
    """Whether stopping takes over half the way from the host to the range: a swerve must leave room to brake."""
    return dot(point.velocity_D, point.velocity_D) > point.authority * max(
        limit - point.hull[0].shape.reach, _RANGE_ROOM
    )
