"""The stage for the config's `randomize`: what is drawn for each episode, beyond the errors of one vehicle."""

from typing import Any, Self

import numpy as np

from bandit_gym._compute.blocks import LANES, BlockRows, Blocks, gather, get3, put3
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.random_numbers import Stream, derive, log_uniform, normal3, stream, uniform
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._compute.vectors import add_scaled, from_rotation_vector, rotate, scale, vec3
from bandit_gym._physics.cameras import noise_factor
from bandit_gym._physics.vehicle import DroneBlock, MountBlock, ValveBlock, designed_mounts
from bandit_gym._stages.base import Batch, InfoColumns, Stage
from bandit_gym.config import Config, Randomize

_FACTORS = ("mass", "inertia", "thrust", "sensor_noise")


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


class Randomization(Stage):
    def __init__(self, batch: Batch) -> None:
        vehicle = batch.config.vehicle
        self._ranges = Ranges.of(batch.config).packed()
        self._positions = np.array([thruster.position for thruster in vehicle.thrusters], np.float64)
        self._mounts = batch.mounts = designed_mounts(vehicle, batch.size)

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return batch.config.randomize != Randomize()

    def restart(self, batch: Batch, envs: Ints) -> None:
        _draw_vehicles(batch.drones, batch.valves, self._mounts, self._positions, self._ranges, envs)

    def state_arrays(self) -> dict[str, Any]:
        return {"mounts": self._mounts}

    def truths(self, batch: Batch) -> InfoColumns:
        return drawn_values(batch)


def drawn_values(batch: Batch) -> InfoColumns:
    """Return what was drawn for each episode, or else the design's values."""
    factors = {key: gather(batch.drones, f"{key}_factor", batch.size) for key in _FACTORS}
    positions = gather(batch.mounts, "valve_position", batch.everyone % (len(batch.mounts) * LANES))
    return factors | {
        "valve_delay": gather(batch.drones, "valve_delay", batch.size),
        "valve_position": positions,
        "valve_direction": gather(batch.valves, "valve_direction", batch.size),
    }


@kernel
def _draw_vehicles(
    drones: Blocks[DroneBlock],
    valves: BlockRows[ValveBlock],
    mounts: BlockRows[MountBlock],
    positions: Floats,
    all_ranges: Packed[Ranges],
    envs: Ints,
) -> None:
    ranges = all_ranges[0]
    least_delay, most_delay = ranges.valve_delay
    for env in envs:
        b, i = env // LANES, env % LANES
        drone = drones[b]
        key = stream(drone.vehicle_key[i], Stream.RANDOMIZE)
        drone.mass_factor[i] = log_uniform(key, 0, ranges.mass)
        drone.inertia_factor[i] = log_uniform(key, 1, ranges.inertia)
        drone.valve_delay[i] = least_delay + (most_delay - least_delay) * uniform(key, 4)
        drone.thrust_factor[i] = log_uniform(key, 2, ranges.thrust)
        drone.sensor_noise_factor[i] = noise_factor(drone.vehicle_key[i], ranges.sensor_noise)
        key = derive(key, 5)
        for k in range(len(positions)):
            valve = valves[b][k]
            valve.valve_thrust[i] *= drone.thrust_factor[i]
            position_B = add_scaled(vec3(positions[k]), ranges.valve_position, normal3(key, 2 * k))
            put3(mounts[b][k].valve_position, i, position_B)
            tilt = from_rotation_vector(scale(ranges.valve_direction, normal3(key, 2 * k + 1)))
            put3(valve.valve_direction, i, rotate(tilt, get3(valve.valve_direction, i)))
