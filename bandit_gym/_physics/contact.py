"""Where a step's path first touches the host, and whether the dock holds."""

import math

from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.vectors import Vec3, add_scaled, dot, norm, sub, vec3
from bandit_gym._physics.host import HostShape, from_box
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


@inline
def tip_outcome(host: HostShape, position_D: Vec3, velocity_D: Vec3) -> int:
    """Docked or missed, for a drone that has touched the tip."""
    speed = norm(velocity_D)
    captured = (
        math.hypot(position_D[0], position_D[1]) <= host.capture_offset
        and host.capture_min_speed <= speed <= host.capture_max_speed
        and -velocity_D[2] >= host.capture_cosine * speed
    )
    return Outcome.DOCKED.value if captured else Outcome.MISSED.value
