"""Whether a drone can still keep off the host and inside its range, and which way to push if it barely can.

The drone is a point that can accelerate in any direction. A margin is the room that a manoeuvre leaves over the
room that it should leave: 1 is the least that the filter accepts, and below 0 the manoeuvre fails. Vectors are in the
dock's frame.
"""

import math
from typing import NamedTuple

from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.records import Packed
from bandit_gym._compute.vectors import TINY, X_AXIS, Vec3, add_scaled, dot, norm, scale, unit
from bandit_gym._physics.host import HostShape

SIGMAS = 3.0  # of an estimate's error, added to the room
_HOST_ROOM = 0.005  # m
_RANGE_ROOM = 0.05  # m
_LEAVING_TIME = 1.0  # s of moving away that count as room, so that a drone may leave the dock
_BISECTIONS = 16


class Point(NamedTuple):
    """The drone as the filter sees it."""

    position_D: Vec3  # m
    velocity_D: Vec3  # m/s
    authority: float  # m/s² that it can count on in any direction
    slop: float  # m by which it strays while one action is held
    position_sd: float  # m
    velocity_sd: float  # m/s
    least_speed: float  # m/s at which it docks
    host: Packed[HostShape]  # numba cannot return a tuple that holds a bare record


@inline
def accelerated(point: Point, acceleration_D: Vec3, time: float) -> Point:
    position_D = add_scaled(add_scaled(point.position_D, time, point.velocity_D), 0.5 * time * time, acceleration_D)
    velocity_D = add_scaled(point.velocity_D, time, acceleration_D)
    return Point(
        position_D,
        velocity_D,
        point.authority,
        point.slop,
        point.position_sd,
        point.velocity_sd,
        point.least_speed,
        point.host,
    )


@inline
def spread(point: Point, time: float) -> float:
    """σ of the position, this much later [m]."""
    return math.sqrt(point.position_sd**2 + (time * point.velocity_sd) ** 2)


@inline
def _outward(host: HostShape, position_D: Vec3) -> Vec3:
    """The normal, where it is nearest, of the convex hull of two spheres: one around the host and one around the tip.

    The drone's centre stays outside it. A cone joins the spheres, with a normal off the dock's axis and along it.
    """
    cone_along = host.radius / host.tip_height
    cone_off = math.sqrt(1.0 - cone_along**2)
    x, y, z = position_D
    off = math.sqrt(x * x + y * y)
    up_the_cone = cone_off * z - cone_along * off
    if up_the_cone > cone_off * host.tip_height:
        return unit((x, y, z - host.tip_height))
    if up_the_cone < 0.0:
        return unit(position_D)
    across = (x / off, y / off, 0.0) if off > TINY else X_AXIS
    return (cone_off * across[0], cone_off * across[1], cone_along)


@routine
def evade_host(point: Point) -> tuple[float, Vec3]:
    """The margin of the best steady push away from the host, and its direction. It brakes, swerves, or does both.

    A push a along n keeps the drone beyond the hull's tangent plane with that normal, if it stops the motion along n
    in time. The best n is the normal nearest to p + v t, at the t that minimises distance(p + v t) + a t² / 2.
    That is convex in t, and the margin holds for whichever n the search ends on.
    """
    position_D, velocity_D, authority, host = point.position_D, point.velocity_D, point.authority, point.host[0]
    early, late = 0.0, norm(velocity_D) / authority
    away_D = _outward(host, position_D)
    if dot(away_D, velocity_D) < 0.0:
        for _ in range(_BISECTIONS):
            time = 0.5 * (early + late)
            normal_D = _outward(host, add_scaled(position_D, time, velocity_D))
            if dot(normal_D, velocity_D) + authority * time < 0.0:
                early, away_D = time, normal_D
            else:
                late = time
    gap = dot(away_D, position_D) - max(
        host.radius + host.drone_radius, host.tip_height * away_D[2] + host.drone_radius
    )
    closing = -dot(away_D, velocity_D)
    stopping_time = max(closing, 0.0) / authority
    gap -= closing * (0.5 * stopping_time if closing > 0.0 else _LEAVING_TIME)
    return gap / (_HOST_ROOM + point.slop + SIGMAS * spread(point, stopping_time)), away_D


@inline
def is_far_from_host(point: Point) -> bool:
    """A quick test that braking alone has a margin of 1."""
    speed = norm(point.velocity_D)
    time = speed / point.authority
    room = _HOST_ROOM + point.slop + SIGMAS * spread(point, time)
    return norm(point.position_D) > point.host[0].dock_height + 0.5 * speed * time + room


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
        limit - point.host[0].dock_height, _RANGE_ROOM
    )
