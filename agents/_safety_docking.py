"""The way out for a drone that can no longer avoid the tip: finish the docking, inside the capture envelope."""

import math

from bandit_gym._constants import (
    CAPTURE_ANGLE_DEG,
    CAPTURE_MAX_SPEED,
    CAPTURE_MIN_SPEED,
    CAPTURE_OFFSET,
    DOCK_HEIGHT,
    TIP_HEIGHT,
)
from bandit_gym._contact import first_contact
from bandit_gym._jit import inline, routine
from bandit_gym._vectors import TINY, Vec3, add_scaled, dot, norm, scale, sub, unit

from ._safety_escape import Point, accelerated, spread

_AIM_H = (0.0, 0.0, DOCK_HEIGHT - 0.003)
_FLATTEST = math.tan(math.radians(21))  # the least slope that it steers for
_SPEED = 0.012  # m/s, likewise
_STEPS = 60
_LONGEST_STEP = 1.0  # s

# The room that a capture should leave to each edge of the envelope.
_OFFSET_ROOM = 0.003  # m
_SPEED_ROOM = 0.0015  # m/s
_SINK_ROOM = 0.001  # m/s down the axis, beyond what the angle needs
_SIGMAS = 1.5
_LEAST_SINK = math.cos(math.radians(CAPTURE_ANGLE_DEG))


@inline
def steering(point: Point) -> Vec3:
    """The change of velocity that heads for the dock, fast and steep enough to be captured [m/s]."""
    x, y, z = sub(_AIM_H, point.position_H)
    heading_H = unit((x, y, min(z, -_FLATTEST * math.sqrt(x * x + y * y) - TINY)))
    speed = min(max(dot(point.velocity_H, heading_H), _SPEED), 0.5 * CAPTURE_MAX_SPEED)
    return sub(scale(speed, heading_H), point.velocity_H)


@routine
def docking_margin(point: Point, first_H: Vec3, hold: float) -> float:
    """Fly one decision at the acceleration `first_H`, and `steering` after it: the margin of the contact."""
    acceleration_H, step, time = first_H, hold, 0.0
    for _ in range(_STEPS):
        end = accelerated(point, acceleration_H, step)
        fraction, on_tip = first_contact(point.position_H, sub(end.position_H, point.position_H))
        if fraction <= 1.0:
            contact = accelerated(point, acceleration_H, fraction * step)
            return _capture_margin(contact, time + fraction * step) if on_tip else -math.inf
        point, time = end, time + step
        if point.velocity_H[2] > 0.0 and dot(point.velocity_H, sub(_AIM_H, point.position_H)) < 0.0:
            break  # it has passed
        time_left = norm(sub(_AIM_H, point.position_H)) / max(norm(point.velocity_H), _SPEED)
        step = max(min(0.2 * time_left, _LONGEST_STEP), hold)
        acceleration_H = steering_acceleration(point, step)
    return -math.inf


@inline
def steering_acceleration(point: Point, step: float) -> Vec3:
    change_H = steering(point)
    return scale(min(1.0 / step, point.authority / max(norm(change_H), TINY)), change_H)


@inline
def _capture_margin(contact: Point, time: float) -> float:
    position_H, velocity_H = contact.position_H, contact.velocity_H
    speed, doubt = norm(velocity_H), _SIGMAS * contact.velocity_sd
    # A glancing path that errs a little lands far off.
    squareness = -dot(unit(add_scaled(position_H, -TIP_HEIGHT, (0.0, 0.0, 1.0))), unit(velocity_H))
    scatter = (contact.slop + _SIGMAS * spread(contact, time)) / max(squareness, 0.01)
    return min(
        (CAPTURE_OFFSET - math.hypot(position_H[0], position_H[1])) / (_OFFSET_ROOM + scatter),
        min(speed - CAPTURE_MIN_SPEED, CAPTURE_MAX_SPEED - speed) / (_SPEED_ROOM + doubt),
        (-velocity_H[2] - _LEAST_SINK * speed) / (_SINK_ROOM + doubt),
    )
