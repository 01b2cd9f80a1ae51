"""Where a step's path first touches the host, and whether the dock holds."""

import math
from typing import NamedTuple

from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.vectors import (
    Z_AXIS,
    Quat,
    Vec3,
    add_scaled,
    angle_between,
    conjugate,
    dot,
    multiply,
    norm,
    quat,
    rotate,
    scale,
    sub,
    turning,
    vec3,
)
from bandit_gym._physics.dynamics import State
from bandit_gym._physics.host import HostShape, from_box, from_dock_frame, to_dock_frame
from bandit_gym._physics.outcomes import Outcome

NEVER = 2.0  # any fraction of a step above 1
_TOUCHING = 1e-10  # m


@inline
def may_touch(host: HostShape, start_H: Vec3, path_H: Vec3) -> bool:
    """A quick test that never misses a contact, since (a + b)² ≤ 2a² + 2b²."""
    return dot(start_H, start_H) <= 2.0 * (host.reach * host.reach + dot(path_H, path_H))


@inline
def entry_fraction(offset: Vec3, path: Vec3, radius: float) -> float:
    """How far along a straight path it enters a sphere, which it starts at `offset` from; or NEVER."""
    closing = -dot(offset, path)
    gap = dot(offset, offset) - radius * radius
    discriminant = closing * closing - dot(path, path) * gap
    if closing <= 0.0 or discriminant < 0.0:
        return NEVER
    return max(gap / (closing + math.sqrt(discriminant)), 0.0)


@routine
def _box_entry(half_edges: Vec3, start_D: Vec3, path_D: Vec3, radius: float) -> float:
    """The same, for coming within `radius` of a box.

    The distance is convex along the path, so Newton's method never steps past the contact.
    """
    fraction = 0.0
    for _ in range(100):
        offset_D = from_box(half_edges, add_scaled(start_D, fraction, path_D))
        distance, closing = norm(offset_D), -dot(offset_D, path_D)
        if distance > _TOUCHING and closing <= 0.0:
            return NEVER
        if distance <= radius + _TOUCHING:
            break
        fraction += (distance - radius) * distance / closing
        if fraction > 1.0:
            return NEVER
    return fraction


@inline
def body_entry(host: HostShape, start_D: Vec3, path_D: Vec3, radius: float) -> float:
    """The same, for the hull and the panels."""
    if host.rounding > 0.0:
        return entry_fraction(start_D, path_D, host.rounding + radius)
    hull, panels = vec3(host.hull), vec3(host.panels)
    return min(_box_entry(hull, start_D, path_D, radius), _box_entry(panels, start_D, path_D, radius))


@routine
def first_contact(host: HostShape, start_D: Vec3, path_D: Vec3) -> tuple[float, bool]:
    """The fraction of the path at which the drone first touches, and whether it touches the tip."""
    tip = entry_fraction(sub(start_D, (0.0, 0.0, host.tip_height)), path_D, host.drone_radius)
    hull = body_entry(host, start_D, path_D, host.drone_radius)
    rod = entry_fraction((start_D[0], start_D[1], 0.0), (path_D[0], path_D[1], 0.0), host.drone_radius)
    if not 0.0 < add_scaled(start_D, rod, path_D)[2] < host.tip_height:
        rod = NEVER
    return min(tip, hull, rod), tip <= min(hull, rod)


class Contact(NamedTuple):
    """How a drone meets the tip, relative to the host."""

    speed: float  # m/s
    offset: float  # m from the rod's axis
    angle: float  # rad between the velocity and the way down the rod
    attitude: float  # rad between the drone's port and that way
    spin: float  # rad/s
    roll: float  # rad about the rod


@routine
def contact_of(host: HostShape, state_T: State) -> Contact:
    down_T = scale(-1.0, from_dock_frame(host.planar, Z_AXIS))
    x, y, _ = to_dock_frame(host.planar, state_T.position_H)
    turn = multiply(state_T.attitude, conjugate(quat(host.docked)))
    return Contact(
        speed=norm(state_T.velocity_H),
        offset=math.hypot(x, y),
        angle=angle_between(state_T.velocity_H, down_T),
        attitude=angle_between(rotate(state_T.attitude, vec3(host.port_B)), down_T),
        spin=norm(state_T.rate_B),
        roll=2.0 * math.atan2(abs(dot(vec3(turn), down_T)), abs(turn[3])),
    )


@inline
def tip_outcome(host: HostShape, contact: Contact) -> int:
    """Docked or missed, for a drone that has touched the tip."""
    captured = (
        contact.offset <= host.capture_offset
        and host.capture_min_speed <= contact.speed <= host.capture_max_speed
        and math.cos(contact.angle) >= host.capture_cosine
        and contact.attitude <= host.capture_attitude
        and contact.spin <= host.capture_rate
        and contact.roll <= host.capture_roll
    )
    return Outcome.DOCKED.value if captured else Outcome.MISSED.value


@inline
def docking_attitude(host: HostShape, attitude_T: Quat) -> Quat:
    """Return the attitude to dock in: the nearest one with the port down the rod, unless its roll is limited."""
    if host.capture_roll < math.inf:
        return quat(host.docked)
    down_T = scale(-1.0, from_dock_frame(host.planar, Z_AXIS))
    return multiply(turning(rotate(attitude_T, vec3(host.port_B)), down_T), attitude_T)
