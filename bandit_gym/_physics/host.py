"""The host's shape, as compiled code reads it: a sphere, with a docking rod.

Names that end in D are in the dock's frame, whose z axis is the rod. That is the Hill frame, except for a planar
vehicle: its rod lies along the Hill frame's x, and its plane is then x–z.
"""

import math
from typing import Any

from bandit_gym._compute.jit import inline
from bandit_gym._compute.records import Record
from bandit_gym._compute.vectors import Mat3, Vec3, norm, sub, vec3
from bandit_gym.config import Config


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


def host_shape(config: Config) -> HostShape:
    host = config.host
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
    )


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
def clearance(host: HostShape, position_H: Vec3) -> float:
    """The gap between the drone's skin and the host with its rod [m]; negative if they overlap."""
    position_D = to_dock_frame(host.planar, vec3(position_H))
    nearest_on_rod = (0.0, 0.0, min(max(position_D[2], 0.0), host.tip_height))
    return min(norm(position_D) - host.radius, norm(sub(position_D, nearest_on_rod))) - host.drone_radius
