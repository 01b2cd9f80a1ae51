"""Where episodes begin: one distribution for every task, which the task and then the config set."""

import math
from typing import Any

import numpy as np
from pydantic import ValidationError

from bandit_gym._compute.blocks import LANES, Blocks, gather, scatter
from bandit_gym._compute.jit import inline, kernel, routine
from bandit_gym._compute.random_numbers import Key, Stream, derive, normal3, stream, uniform
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._compute.vectors import (
    X_AXIS,
    Z_AXIS,
    ZERO,
    Quat,
    Vec3,
    add_scaled,
    angle_between,
    from_rotation_vector,
    multiply,
    quat,
    scale,
    turned,
    turning,
    turning_axis,
    unit,
    vec3,
)
from bandit_gym._io.errors import InputError
from bandit_gym._io.validation import describe_invalid
from bandit_gym._physics.dynamics import State, put_state
from bandit_gym._physics.host import clearance, host_shape
from bandit_gym._physics.vehicle import DroneBlock
from bandit_gym.config import Config, Start
from bandit_gym.tasks._task import Task

_FREE = {"centre": ZERO, "cone": math.pi, "speed": 0.002, "rate": 0.005, "pointing": 0.1}
_TRIED = 2048
_RELEASE_SPEED = 0.01  # m/s, along the dock's axis


class StartDistribution(Record):
    """The config's `Start`, with every key set."""

    docked: bool
    planar: bool
    mount: Floats  # the quaternion that turns the camera's axis to −z, or in a plane to −x
    dock_H: Floats
    centre: Floats
    distance: Floats
    cone: float
    speed: float
    rate: float
    pointing: float

    @property
    def reach(self) -> float:
        """The farthest start from the host's centre [m]."""
        return math.hypot(*self.dock_H) if self.docked else math.hypot(*self.centre) + self.distance[1]


class TouchingStart(InputError):
    """Some starts would touch the corners or the panels of a box."""


def start_distribution(task: type[Task], config: Config, built_in: dict[str, Any]) -> StartDistribution:
    try:
        own = Start.model_validate(dict(task.start))
    except ValidationError as error:
        raise InputError(f"{task.__name__}.start: {describe_invalid(error, Start)}") from None
    keys: dict[str, Any] = {"docked": False, **_FREE, "distance": (config.length_scale, 2 * config.length_scale)}
    keys |= built_in
    for layer in (own, config.task.start or Start()):
        if given := layer.model_dump(exclude_none=True):
            if task._swarm:
                raise InputError("a swarm leaves the dock in turn, and takes no start; give reset() a state instead")
            keys |= {"docked": False, **given}
    offset, (nearest, farthest), clear = math.hypot(*keys["centre"]), keys["distance"], config._dock_height
    if not keys["docked"] and max(nearest - offset, offset - farthest) < clear:
        raise InputError(
            f"a start {nearest:g} to {farthest:g} m from {list(keys['centre'])} could touch the host; "
            f"choose a centre and a distance that keep {clear:g} m from the host's centre"
        )
    planar, axis_B, ahead = config.vehicle.planar, config.vehicle.camera_axis, scale(-1.0, config.dock_axis)
    if planar and keys["centre"][2]:
        raise InputError(f"{task.__name__} starts at z = {keys['centre'][2]:g}, and a planar vehicle stays at z = 0")
    mount = turning(axis_B, ahead)
    start = StartDistribution(planar=planar, mount=np.array(mount), dock_H=np.array(config.dock_position), **keys)
    if not start.docked and max(nearest - offset, offset - farthest) < host_shape(config).reach:
        _check_clearance(start, config)
    return start


def _check_clearance(start: StartDistribution, config: Config) -> None:
    """Whether starts near a box keep off its corners and panels has no closed form, so many are drawn."""
    drones, host = DroneBlock.allocate(_TRIED), host_shape(config)
    scatter(drones, "key", envs := np.arange(_TRIED), envs)
    place(drones, envs, start.packed())
    if min(clearance(host, position_H) for position_H in gather(drones, "state", _TRIED)[:, :3].tolist()) < 0.0:
        raise TouchingStart(
            f"a start {start.distance[0]:g} to {start.distance[1]:g} m from {list(start.centre)} could touch the host, "
            f"whose corners or panels need {host.reach:.3g} m; raise task.start.distance"
        )


@kernel
def place(drones: Blocks[DroneBlock], envs: Ints, starts: Packed[StartDistribution]) -> None:
    start = starts[0]
    for env in envs:
        drone, i = drones[env // LANES], env % LANES
        key = stream(drone.key[i], Stream.START)
        position_H, velocity_H, attitude, rate_B = _in_plane(key, start) if start.planar else _in_space(key, start)
        mount = quat(start.mount)
        put_state(drone.state, i, State(position_H, velocity_H, multiply(attitude, mount), rate_B))


@inline
def _distance(key: Key, start: StartDistribution) -> float:
    return start.distance[0] + (start.distance[1] - start.distance[0]) * uniform(derive(key, 0), 0)


@routine
def _in_space(key: Key, start: StartDistribution) -> State:
    if start.docked:  # in any roll, as a spring lets it go
        return State(vec3(start.dock_H), scale(_RELEASE_SPEED, Z_AXIS), _any_roll(key), ZERO)
    direction = random_direction(derive(key, 1), False, start.cone)
    position_H = add_scaled(vec3(start.centre), _distance(key, start), direction)
    key = derive(key, 2)
    velocity_H, rate_B = scale(start.speed, normal3(derive(key, 2), 0)), scale(start.rate, normal3(derive(key, 3), 0))
    return State(position_H, velocity_H, facing_host(key, False, position_H, start.pointing), rate_B)


@routine
def _in_plane(key: Key, start: StartDistribution) -> State:
    if start.docked:
        return State(vec3(start.dock_H), scale(_RELEASE_SPEED, X_AXIS), (0.0, 0.0, 0.0, 1.0), ZERO)
    direction = random_direction(derive(key, 1), True, start.cone)
    position_H = add_scaled(vec3(start.centre), _distance(key, start), direction)
    x, y, turn = normal3(derive(key, 2), 0)
    attitude = facing_host(derive(key, 1), True, position_H, start.pointing)
    return State(position_H, scale(start.speed, (x, y, 0.0)), attitude, (0.0, 0.0, start.rate * turn))


@inline
def _any_roll(key: Key) -> Quat:
    return from_rotation_vector(scale(2.0 * math.pi * uniform(derive(key, 0), 0), Z_AXIS))


@routine
def random_direction(key: Key, planar: bool, half_angle: float) -> Vec3:
    """Draw a unit vector, uniform over the directions within `half_angle` of +z, or in a plane of +x."""
    if planar:
        bearing = half_angle * (2.0 * uniform(key, 0) - 1.0)
        return (math.cos(bearing), math.sin(bearing), 0.0)
    z = 1.0 - uniform(key, 0) * (1.0 - math.cos(half_angle))
    azimuth, across = 2.0 * math.pi * uniform(key, 1), math.sqrt(1.0 - z * z)
    return (across * math.cos(azimuth), across * math.sin(azimuth), z)


@routine
def facing_host(key: Key, planar: bool, position_H: Vec3, pointing: float) -> Quat:
    """Draw an attitude in any roll, with the camera within `pointing` of the host. It is body −z, or in a plane −x."""
    if planar:
        yaw = math.atan2(position_H[1], position_H[0]) + pointing * (2.0 * uniform(key, 1) - 1.0)
        return from_rotation_vector((0.0, 0.0, yaw))
    attitude = _any_roll(key)
    for direction in (random_direction(derive(key, 1), False, pointing), unit(position_H)):
        turn = scale(angle_between(Z_AXIS, direction), turning_axis(Z_AXIS, direction))
        attitude = turned(attitude, turn)
    return attitude
