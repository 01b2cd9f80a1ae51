"""The stages in which valves fail, wires are crossed and a payload shifts."""

import math
from typing import Any

import numpy as np

from bandit_gym._compute.blocks import LANES, BlockRows, Blocks, fill, gather, get3, put3, scatter
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.random_numbers import Key, Stream, derive, stream, uniform
from bandit_gym._compute.records import Floats, Ints, Packed, Record, pack
from bandit_gym._compute.vectors import (
    Z_AXIS,
    ZERO,
    Vec3,
    from_rotation_vector,
    perpendicular,
    rotate,
    scale,
    sub,
    vec3,
)
from bandit_gym._physics.outcomes import Mode
from bandit_gym._physics.valve_masks import masks_of, to_valves
from bandit_gym._physics.vehicle import DroneBlock, LeakBlock, MountBlock, ValveBlock, designed_mounts
from bandit_gym._stages.base import Batch, InfoColumns, Stage
from bandit_gym.config import Fault, Randomize, Vehicle

_RANDOM_VALVE, _NO_VALVE, _ALL_VALVES = -1, -2, -3
_MISWIRED = ("swapped", "shuffled")


class _Failure(Record):
    valve: int
    other: int  # the valve that it is swapped with
    step: int
    chance: float
    opens: int  # 1 if the valve sticks open
    factor: float  # on its thrust
    leak: float  # the share of that which it gives while shut
    angle: float  # rad
    planar: bool
    shuffles: bool
    mass: float  # a factor
    inertia: float  # a factor
    offset: Floats  # m, of the centre of mass

    @classmethod
    def of(cls, fault: Fault, vehicle: Vehicle) -> "_Failure":
        factor = fault.factor or 0.0
        numbers: dict[Any, int] = {"random": _RANDOM_VALVE, None: _ALL_VALVES}
        other = "random" if fault.other is None else fault.other
        return cls(
            valve=numbers.get(fault.valve, fault.valve),  # pyright: ignore[reportArgumentType]
            other=numbers.get(other, other) if fault.kind == "swapped" else _NO_VALVE,  # pyright: ignore[reportArgumentType]
            step=vehicle._steps_in(fault.time),
            chance=1.0 if fault.chance is None else fault.chance,
            opens=fault.kind == "open",
            factor={"closed": 0.0, "weak": factor}.get(fault.kind, 1.0),
            leak=factor if fault.kind == "leak" else 0.0,
            angle=fault.angle or 0.0,
            planar=vehicle.planar,
            shuffles=fault.kind == "shuffled",
            mass=fault.mass or 1.0,
            inertia=fault.inertia or 1.0,
            offset=np.array(fault.offset or ZERO),
        )


class ValveFaults(Stage):
    def __init__(self, batch: Batch) -> None:
        config, valves = batch.config, batch.config.vehicle.valve_count
        faults = sorted(config.faults, key=lambda fault: fault.time)
        self._failures = pack(*(_Failure.of(fault, config.vehicle) for fault in faults))
        # The valve of each fault in the order of time, and the valve that it is swapped with.
        self.struck, self._others = np.zeros((2, batch.size, len(faults)), np.int64)
        self._leaks = batch.leaks = LeakBlock.allocate_each(batch.size, valves)
        self._wiring = np.zeros((batch.size, valves), np.int64)
        if any(fault.kind in _MISWIRED for fault in faults):
            batch.wiring = self._wiring
        self._mounts = None  # its own, if a payload moves them and nothing else draws them for each episode
        if any(fault.offset for fault in faults) and config.randomize == Randomize():
            self._mounts = batch.mounts = designed_mounts(config.vehicle, batch.size)

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return bool(batch.config.faults)

    def restart(self, batch: Batch, envs: Ints) -> None:
        vehicle = batch.config.vehicle
        _draw_valves(batch.drones, self._failures, vehicle.valve_count, envs, self.struck, self._others)
        scatter(self._leaks, "leak", envs, 0.0)
        self._wiring[envs] = np.arange(vehicle.valve_count)
        if self._mounts is not None:
            scatter(self._mounts, "valve_position", envs, [thruster.position for thruster in vehicle.thrusters])

    def step(self, batch: Batch) -> None:
        vehicles = (batch.drones, batch.valves, batch.mounts, self._leaks, self._wiring)
        _strike(*vehicles, self._failures, self.struck, self._others)

    def state_arrays(self) -> dict[str, Any]:
        arrays = {"struck": self.struck, "swapped with": self._others, "leaks": self._leaks, "wiring": self._wiring}
        return arrays | ({} if self._mounts is None else {"mounts": self._mounts})


class CrossedWires(Stage):
    """Command k goes to the valve `batch.wiring[k]`."""

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return batch.wiring is not None

    def step(self, batch: Batch) -> None:
        _reroute(batch, np.argsort(batch.wiring, axis=1))

    def truths(self, batch: Batch) -> InfoColumns:
        return {"wiring": batch.wiring.copy()}


class CommandsAsSent(Stage):
    """After the plant has flown them, the commands are again those that the drone believes it has given."""

    is_needed = CrossedWires.is_needed

    def step(self, batch: Batch) -> None:
        batch.commands = gather(batch.drones, "command", batch.size)
        _reroute(batch, batch.wiring)
        fill(batch.drones, "command", batch.commands.astype(np.int64))


def _reroute(batch: Batch, sources: Ints) -> None:
    batch.commands = masks_of(np.take_along_axis(to_valves(batch.commands, sources.shape[1]), sources, axis=1))
    if batch.duties is not None:
        batch.duties[:] = np.take_along_axis(batch.duties, sources, axis=1)


@kernel
def _draw_valves(
    drones: Blocks[DroneBlock], failures: Packed[_Failure], valves: int, envs: Ints, struck: Ints, others: Ints
) -> None:
    """A random fault strikes a valve that no other fault does, while there is one."""
    for env in envs:
        key = drones[env // LANES].vehicle_key[env % LANES]
        taken = draws = 0
        for fault in range(len(failures)):
            taken |= _bit(failures[fault].valve) | _bit(failures[fault].other)
        for fault in range(len(failures)):
            valve, other = failures[fault].valve, failures[fault].other
            if valve == _RANDOM_VALVE:
                valve, draws = _free_valve(key, valves, taken if taken + 1 < 1 << valves else _bit(other), draws)
            taken |= _bit(valve)
            if other == _RANDOM_VALVE:
                other, draws = _free_valve(key, valves, taken if taken + 1 < 1 << valves else _bit(valve), draws)
            taken |= _bit(other)
            strikes = uniform(stream(key, Stream.FAULT_CHANCE), fault) < failures[fault].chance
            struck[env, fault] = valve if strikes else _NO_VALVE
            others[env, fault] = other


@inline
def _bit(valve: int) -> int:
    return 1 << valve if valve >= 0 else 0


@inline
def _free_valve(key: Key, valves: int, taken: int, draws: int) -> tuple[int, int]:
    while True:
        candidate = int(valves * uniform(stream(key, Stream.FAULTS), draws))
        draws += 1
        if not taken >> candidate & 1:
            return candidate, draws


@kernel
def _strike(
    drones: Blocks[DroneBlock],
    valves: BlockRows[ValveBlock],
    mounts: BlockRows[MountBlock],
    leaks: BlockRows[LeakBlock],
    wirings: Ints,
    failures: Packed[_Failure],
    struck: Ints,
    others: Ints,
) -> None:
    for env in range(len(struck)):
        b, i = env // LANES, env % LANES
        drone, wiring = drones[b], wirings[env]
        for fault in range(len(failures)):
            failure, k, other = failures[fault], struck[env, fault], others[env, fault]
            if drone.steps[i] != failure.step or drone.mode[i] == Mode.FROZEN.value or k == _NO_VALVE:
                continue
            key = derive(stream(drone.vehicle_key[i], Stream.FAULT_SHAPE), fault)
            if k >= 0:
                valve = valves[b][k]
                valve.valve_thrust[i] *= failure.factor
                drone.stuck_open[i] |= failure.opens << k
                leaks[b][k].leak[i] = max(leaks[b][k].leak[i], failure.leak)
                if failure.angle > 0.0:
                    put3(valve.valve_direction, i, _bent(get3(valve.valve_direction, i), failure, key))
            if other >= 0:
                for j in range(len(wiring)):
                    wiring[j] = other if wiring[j] == k else k if wiring[j] == other else wiring[j]
            for last in range(len(wiring) - 1 if failure.shuffles else 0, 0, -1):  # by Fisher and Yates
                j = int((last + 1) * uniform(key, last))
                wiring[j], wiring[last] = wiring[last], wiring[j]
            drone.mass_factor[i] *= failure.mass
            drone.inertia_factor[i] *= failure.inertia
            for j in range(len(wiring) if vec3(failure.offset) != ZERO else 0):
                position = mounts[b][j].valve_position
                put3(position, i, sub(get3(position, i), vec3(failure.offset)))


@inline
def _bent(direction_B: Vec3, failure: _Failure, key: Key) -> Vec3:
    """Turn a direction by the fault's angle, toward a random side. On a table it stays level."""
    around = 2.0 * math.pi * uniform(key, 0)
    axis_B = rotate(from_rotation_vector(scale(around, direction_B)), perpendicular(direction_B))
    if failure.planar:
        axis_B = scale(math.copysign(1.0, around - math.pi), Z_AXIS)
    return rotate(from_rotation_vector(scale(failure.angle, axis_B)), direction_B)
