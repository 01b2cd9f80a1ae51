"""The host's shape, as compiled code reads it: a sphere, with a docking rod along the Hill frame's +z."""

import math

from bandit_gym._compute.jit import inline
from bandit_gym._compute.records import Record
from bandit_gym._compute.vectors import Vec3, norm, sub
from bandit_gym.config import Config


class HostShape(Record):
    """The config's `Host`, as a drone of the config's size meets it."""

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
        radius=host.radius,
        tip_height=host.tip_height,
        drone_radius=config.vehicle.radius,
        dock_height=config.dock_position[2],
        capture_offset=host.capture_offset,
        capture_cosine=math.cos(host.capture_angle),
        capture_min_speed=host.capture_min_speed,
        capture_max_speed=host.capture_max_speed,
    )


@inline
def dock_position(host: HostShape) -> Vec3:
    return (0.0, 0.0, host.dock_height)


@inline
def clearance(host: HostShape, position_H: Vec3) -> float:
    """The gap between the drone's skin and the host with its rod [m]; negative if they overlap."""
    nearest_on_rod = (0.0, 0.0, min(max(position_H[2], 0.0), host.tip_height))
    return min(norm(position_H) - host.radius, norm(sub(position_H, nearest_on_rod))) - host.drone_radius
