"""The config's `randomize`: what is drawn for each episode, beyond the errors of one vehicle."""

from typing import Annotated, Any, Self

import numpy as np

from bandit_gym._compute.blocks import LANES, Block, Blocks, get3, put3
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.random_numbers import Key, Stream, derive, normal3, stream, uniform
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._compute.vectors import add_scaled, from_rotation_vector, rotate, scale, vec3
from bandit_gym._physics.parameters import Parameters
from bandit_gym._physics.vehicle import DroneBlock
from bandit_gym.config import Config


class Ranges(Record):
    mass: Floats
    inertia: Floats
    thrust: Floats
    sensor_noise: Floats
    valve_delay: Floats  # s, with the design's
    valve_position: float  # m
    valve_direction: float  # rad

    @classmethod
    def of(cls, config: Config) -> Self:
        keys: dict[str, Any] = config.randomize.model_dump()
        return cls(**keys | {"valve_delay": np.add(keys["valve_delay"], config.vehicle.valve_delay)})


class DrawnBlock(Block):
    # Factors on the design.
    mass: Floats
    inertia: Floats
    thrust: Floats
    sensor_noise: Floats
    valve_delay: Floats  # s
    valve_position: Annotated[Floats, "valves", 3]  # m


@inline
def _factor(key: Key, counter: int, limits: Floats) -> float:
    return limits[0] * (limits[1] / limits[0]) ** uniform(stream(key, Stream.RANDOMIZE), counter)


@inline
def noise_factor(key: Key, limits: Floats) -> float:
    """On every sensor's σ, in the episode of this key."""
    return limits[0] if limits[0] == limits[1] else _factor(key, 3, limits)


@kernel
def draw_vehicles(
    drones: Blocks[DroneBlock],
    drawn: Blocks[DrawnBlock],
    parameters: Packed[Parameters],
    all_ranges: Packed[Ranges],
    envs: Ints,
) -> None:
    """After `build_drones`."""
    ranges = all_ranges[0]
    for env in envs:
        drone, own, i = drones[env // LANES], drawn[env // LANES], env % LANES
        key, (least, most) = drone.key[i], ranges.valve_delay
        own.mass[i], own.inertia[i] = _factor(key, 0, ranges.mass), _factor(key, 1, ranges.inertia)
        own.thrust[i], own.sensor_noise[i] = _factor(key, 2, ranges.thrust), noise_factor(key, ranges.sensor_noise)
        own.valve_delay[i] = least + (most - least) * uniform(stream(key, Stream.RANDOMIZE), 4)
        key = derive(stream(key, Stream.RANDOMIZE), 5)
        for k in range(len(drone.thrust)):
            drone.valve_thrust[k, i] *= own.thrust[i]
            designed_B = vec3(parameters[0].vehicle.valve_position[k])
            put3(own.valve_position[k], i, add_scaled(designed_B, ranges.valve_position, normal3(key, 2 * k)))
            tilt = from_rotation_vector(scale(ranges.valve_direction, normal3(key, 2 * k + 1)))
            put3(drone.valve_direction[k], i, rotate(tilt, get3(drone.valve_direction[k], i)))
