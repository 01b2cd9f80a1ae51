"""Where a step's path first touches the host, and whether the dock holds."""

import math

from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.vectors import Vec3, add_scaled, dot, norm, sub
from bandit_gym._physics.constants import (
    CAPTURE_ANGLE_DEG,
    CAPTURE_MAX_SPEED,
    CAPTURE_MIN_SPEED,
    CAPTURE_OFFSET,
    DOCK_HEIGHT,
    DRONE_RADIUS,
    HOST_RADIUS,
    TIP_HEIGHT,
    Outcome,
)

NEVER = 2.0  # any fraction of a step above 1
_TIP_H = (0.0, 0.0, TIP_HEIGHT)
_MIN_APPROACH_COSINE = math.cos(math.radians(CAPTURE_ANGLE_DEG))


@inline
def clearance(position_H: Vec3) -> float:
    """The gap between the drone's skin and the host with its rod [m]; negative if they overlap."""
    nearest_on_rod = (0.0, 0.0, min(max(position_H[2], 0.0), TIP_HEIGHT))
    return min(norm(position_H) - HOST_RADIUS, norm(sub(position_H, nearest_on_rod))) - DRONE_RADIUS


@inline
def may_touch(start_H: Vec3, path_H: Vec3) -> bool:
    """A quick test that never misses a contact, since (a + b)² ≤ 2a² + 2b²."""
    return dot(start_H, start_H) <= 2.0 * (DOCK_HEIGHT**2 + dot(path_H, path_H))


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
def first_contact(start_H: Vec3, path_H: Vec3) -> tuple[float, bool]:
    """The fraction of the path at which the drone first touches, and whether it touches the tip."""
    tip = entry_fraction(sub(start_H, _TIP_H), path_H, DRONE_RADIUS)
    hull = entry_fraction(start_H, path_H, HOST_RADIUS + DRONE_RADIUS)
    rod = entry_fraction((start_H[0], start_H[1], 0.0), (path_H[0], path_H[1], 0.0), DRONE_RADIUS)
    if not 0.0 < add_scaled(start_H, rod, path_H)[2] < TIP_HEIGHT:
        rod = NEVER
    return min(tip, hull, rod), tip <= min(hull, rod)


@inline
def tip_outcome(position_H: Vec3, velocity_H: Vec3) -> int:
    """Docked or missed, for a drone that has touched the tip."""
    speed = norm(velocity_H)
    captured = (
        math.hypot(position_H[0], position_H[1]) <= CAPTURE_OFFSET
        and CAPTURE_MIN_SPEED <= speed <= CAPTURE_MAX_SPEED
        and -velocity_H[2] >= _MIN_APPROACH_COSINE * speed
    )
    return Outcome.DOCKED.value if captured else Outcome.MISSED.value
