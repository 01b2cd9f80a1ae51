"""The host's shape, as compiled code reads it: a sphere or a box with panels, and a docking rod.

Names that end in T are in the host's own frame, which is the Hill frame until the host turns. Those that end in D are
in the dock's frame, whose z axis is the rod, and whose x axis runs along the panels. That is T, except for a planar
vehicle: its rod lies along T's x, and its plane is then x–z.
"""

import itertools
import math
from typing import Any

import numpy as np

from bandit_gym._compute.jit import inline
from bandit_gym._compute.records import Floats, Record
from bandit_gym._compute.vectors import Mat3, Vec3, norm, scale, sub, turning, vec3
from bandit_gym.config import Config

_PANEL_THICKNESS = 0.04  # of the host's radius


class HostShape(Record):
    """The config's `Host`, as a drone of the config's size meets it."""

    planar: bool
    radius: float  # m
    tip_height: float  # m, to the end of the rod
    drone_radius: float  # m
    dock_height: float  # m, where the centre of a docked drone sits
    capture_offset: float  # m from the rod's axis
    capture_cosine: float  # of the widest angle between the velocity and that axis
    capture_min_speed: float  # m/s
    capture_max_speed: float  # m/s
    # These three are infinite for a dock that takes any attitude.
    capture_attitude: float  # rad
    capture_rate: float  # rad/s
    capture_roll: float  # rad
    port_B: Floats  # the drone's axis that must point down the rod
    docked: Floats  # the quaternion of a docked drone without roll, in the host's frame
    # The hull is all within `rounding` of a box. Each box is given by half its edges [m], and may be a point.
    hull: Floats
    rounding: float
    panels: Floats  # both, as one plate through the hull
    reach: float  # m from the centre, beyond which a drone's centre is clear of it all


def host_shape(config: Config) -> HostShape:
    host, is_box = config.host, config.host.shape == "box"
    hull = is_box * np.array([*np.divide(host.widths or (2 * host.radius,) * 2, 2), host.radius])
    length, width = host.panels or (0.0, 0.0)
    panels = bool(host.panels) * np.array([hull[0] + length, width / 2, _PANEL_THICKNESS * host.radius / 2])
    return HostShape(
        planar=config.vehicle.planar,
        radius=host.radius,
        tip_height=host.tip_height,
        drone_radius=config.vehicle.radius,
        dock_height=config._dock_height,
        capture_offset=host.capture_offset,
        capture_cosine=math.cos(host.capture_angle),
        capture_min_speed=host.capture_min_speed,
        capture_max_speed=host.capture_max_speed,
        capture_attitude=host.capture_attitude or math.inf,
        capture_rate=host.capture_rate or math.inf,
        capture_roll=host.capture_roll or math.inf,
        port_B=np.array(config.vehicle.camera_axis),
        docked=np.array(turning(config.vehicle.camera_axis, scale(-1.0, config.dock_axis))),
        hull=hull,
        rounding=0.0 if is_box else host.radius,
        panels=panels,
        reach=max(host.tip_height, math.hypot(*hull), math.hypot(*panels)) + config.vehicle.radius,
    )


def corners_of(half_edges: Floats) -> Floats:
    return half_edges * np.array(list(itertools.product((-1.0, 1.0), repeat=3)))


@inline
def to_dock_frame(planar: bool, a_H: Any) -> Any:
    return (a_H[1], a_H[2], a_H[0]) if planar else a_H


@inline
def from_dock_frame(planar: bool, a_D: Vec3) -> Vec3:
    return (a_D[2], a_D[0], a_D[1]) if planar else a_D


@inline
def dock_axes(planar: bool, to_hill: Mat3) -> Mat3:
    """The matrix that turns body vectors into the dock's frame."""
    return (to_hill[1], to_hill[2], to_hill[0]) if planar else to_hill


@inline
def dock_position(host: HostShape) -> Vec3:
    return from_dock_frame(host.planar, (0.0, 0.0, host.dock_height))


@inline
def from_box(half_edges: Vec3, position_D: Vec3) -> Vec3:
    """From the nearest point of a box to this one. Every distance to the host is built on this."""
    (a, b, c), (x, y, z) = half_edges, position_D
    return (x - min(max(x, -a), a), y - min(max(y, -b), b), z - min(max(z, -c), c))


@inline
def clearance(host: HostShape, position_T: Vec3) -> float:
    """The gap between the drone's skin and the host with its rod and panels [m]; negative if they overlap."""
    position_D, half_rod = to_dock_frame(host.planar, vec3(position_T)), (0.0, 0.0, 0.5 * host.tip_height)
    hull, panels = norm(from_box(vec3(host.hull), position_D)), norm(from_box(vec3(host.panels), position_D))
    return min(hull - host.rounding, panels, norm(from_box(half_rod, sub(position_D, half_rod)))) - host.drone_radius
