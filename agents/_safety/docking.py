"""The way out for a drone that can no longer avoid the tip: finish the docking, inside the capture envelope."""

import math

from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.vectors import TINY, Vec3, add_scaled, dot, norm, scale, sub, unit
from bandit_gym._physics.contact import first_contact
from bandit_gym._physics.host import HostShape
from bandit_gym._physics.host_motion import apparent_acceleration, relative_velocity

from .escape import Point, accelerated, spread

_AIM_DEPTH = 0.003  # m below the point where the drone's centre docks
_FLATTEST = math.tan(math.radians(25))  # a flatter path aims short of the axis, to steepen it
_SHORTFALL = 0.012  # m, at most
_STRONG = 2.4  # the most that the valves give, over what is counted on
_STEPS = 60
_LONGEST_STEP = 1.0  # s

# The room that a capture should leave to each edge of the envelope.
_OFFSET_ROOM = 0.003  # m
_SPEED_ROOM = 0.0015  # m/s
_SINK_ROOM = 0.0015  # m/s down the axis, beyond what the angle needs
_SLOPE_ROOM = 0.025  # in the sine of the slope that it steers for
_SIGMAS = 1.5


@inline
def _aim(host: HostShape) -> Vec3:
    return (0.0, 0.0, host.dock_height - _AIM_DEPTH)


@inline
def _relative(point: Point) -> Vec3:
    return relative_velocity(point.position_D, point.velocity_D, point.spin_D)


@inline
def _heading(host: HostShape, position_D: Vec3) -> Vec3:
    x, y, z = sub(_aim(host), position_D)
    off, drop = math.sqrt(x * x + y * y), max(-z, TINY)
    run = max(min(off, drop / _FLATTEST), off - _SHORTFALL if off > host.capture_offset else 0.0) / max(off, TINY)
    return unit((run * x, run * y, -drop))


@inline
def steering(point: Point, step: float, authority: float) -> Vec3:
    """The acceleration for one step that heads for the dock, fast and steep enough to be captured."""
    host = point.hull[0].shape
    heading_D = _heading(host, point.position_D)
    velocity_D = _relative(point)
    speed = min(max(dot(velocity_D, heading_D), point.least_speed), 0.5 * host.capture_max_speed)
    coasting_D = add_scaled(velocity_D, step, apparent_acceleration(point.position_D, velocity_D, point.spin_D))
    change_D = sub(scale(speed, heading_D), coasting_D)
    return scale(min(1.0 / step, authority / max(norm(change_D), TINY)), change_D)


@inline
def docking_margin(point: Point, first_D: Vec3, hold: float) -> float:
    """Fly one decision at the acceleration `first_D`, and `steering` after it: the margin of the contact.

    Stronger valves turn sooner, which is not always better, so it must hold for both weak and strong ones.
    """
    weak = _flown_margin(point, first_D, hold, point.authority)
    return min(weak, _flown_margin(point, first_D, hold, _STRONG * point.authority)) if weak > -math.inf else weak


@routine
def _flown_margin(point: Point, first_D: Vec3, hold: float, authority: float) -> float:
    host = point.hull[0].shape
    acceleration_D, step, time, steepness = first_D, hold, 0.0, math.inf
    for _ in range(_STEPS):
        end = accelerated(point, acceleration_D, step)
        fraction, on_tip = first_contact(host, point.position_D, sub(end.position_D, point.position_D))
        if fraction <= 1.0:
            contact = accelerated(point, acceleration_D, fraction * step)
            return min(_capture_margin(contact, time + fraction * step), steepness) if on_tip else -math.inf
        point, time, way_D = end, time + step, sub(_aim(host), end.position_D)
        if norm(way_D) > host.capture_offset and (way_D[2] > 0.0 or dot(_relative(point), way_D) < 0.0):
            break  # below the dock, or past it
        # It may not count on a dive at the last moment.
        steepness = min(steepness, (-_heading(host, point.position_D)[2] - host.capture_cosine) / _SLOPE_ROOM)
        step = max(min(0.2 * norm(way_D) / max(norm(_relative(point)), point.least_speed), _LONGEST_STEP), hold)
        acceleration_D = steering(point, step, authority)
    return -math.inf


@inline
def _capture_margin(contact: Point, time: float) -> float:
    position_D, velocity_D, host = contact.position_D, _relative(contact), contact.hull[0].shape
    speed, doubt = norm(velocity_D), _SIGMAS * contact.velocity_sd
    # A glancing path that errs a little lands far off.
    squareness = -dot(unit(add_scaled(position_D, -host.tip_height, (0.0, 0.0, 1.0))), unit(velocity_D))
    scatter = (contact.slop + _SIGMAS * spread(contact, time)) / max(squareness, 0.01)
    return min(
        (host.capture_offset - math.hypot(position_D[0], position_D[1])) / (_OFFSET_ROOM + scatter),
        min(speed - host.capture_min_speed, host.capture_max_speed - speed) / (_SPEED_ROOM + doubt),
        (-velocity_D[2] - host.capture_cosine * speed) / (_SINK_ROOM + doubt),
    )
