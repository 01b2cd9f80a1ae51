"""The true valves: from commands to thrust, and from thrust to the force and torque on the drone."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import get3, put3
from bandit_gym._compute.jit import inline
from bandit_gym._compute.random_numbers import Stream, normal_pair, stream
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import ZERO, Vec3, add, cross, scale, sub, vec3
from bandit_gym._physics.outcomes import Mode
from bandit_gym._physics.parameters import NO_VALVE, Parameters
from bandit_gym._physics.vehicle import DroneBlock, flies, mass_and_centre


@inline
def command_valves(block: DroneBlock, lanes: int, commands: NDArray[np.uint32]) -> None:
    for i in range(lanes):
        block.command[i] = commands[i] if flies(block, i) else 0


@inline
def break_valves(block: DroneBlock, lanes: int, p: Parameters) -> None:
    for fault in range(p.fault_count):
        for i in range(lanes):
            valve = block.fault_valve[fault, i]
            if block.steps[i] == p.fault_step[fault] and block.mode[i] != Mode.FROZEN.value and valve != NO_VALVE:
                block.valve_thrust[valve, i] *= p.fault_factor[fault]
                block.stuck_open[i] |= p.fault_opens[fault] << valve


@inline
def find_leaks(block: DroneBlock, lanes: int, p: Parameters, leaks: Floats) -> None:
    """The share of its thrust that each valve gives in this step while it is shut."""
    leaks[:] = 0.0
    for fault in range(p.fault_count):
        for i in range(lanes if p.fault_leak[fault] > 0.0 else 0):
            valve = block.fault_valve[fault, i]
            if block.steps[i] >= p.fault_step[fault] and flies(block, i) and valve != NO_VALVE:
                leaks[valve, i] = max(leaks[valve, i], p.fault_leak[fault])


@inline
def open_valves(block: DroneBlock, lanes: int, p: Parameters) -> None:
    """Which are open in this step, and the pressure that this leaves."""
    for i in range(lanes):
        block.opened[i] = block.command[i] | block.stuck_open[i] * flies(block, i)
        block.pressure[i] = tank_pressure(block, i, p) / drooped(block, block.opened[i], p)


@inline
def tank_pressure(block: DroneBlock, i: int, p: Parameters) -> float:
    return 1.0 - p.thrust_decay + p.thrust_decay / p.vehicle.propellant * block.propellant[i]


@inline
def drooped(block: DroneBlock, mask: int, p: Parameters) -> float:
    """By what the supply pressure is divided while these valves are open."""
    return 1.0 + p.droop * max(count_of(block, mask) - 1, 0)


@inline
def count_of(block: DroneBlock, mask: int) -> int:
    count = 0
    for k in range(len(block.thrust)):
        count += mask >> k & 1
    return count


@inline
def draw_thrust(block: DroneBlock, lanes: int, p: Parameters, k: int) -> None:
    """That of valves k and k + 1, since normal numbers come in pairs. The last of an odd number takes the first."""
    jitter, other = p.jitter, min(k + 1, len(block.thrust) - 1) if len(block.thrust) % 2 else k + 1
    for i in range(lanes):
        first, second = normal_pair(stream(block.key[i], Stream.JITTER), block.steps[i] * len(block.thrust) + k)
        pressure, is_open = block.pressure[i], block.opened[i] >> k
        first = pressure * max(1.0 + jitter * first, 0.0) * block.valve_thrust[k, i]
        second = pressure * max(1.0 + jitter * second, 0.0) * block.valve_thrust[other, i]
        block.thrust[other, i] = second if is_open & 2 else 0.0
        block.thrust[k, i] = first if is_open & 1 else 0.0


@inline
def add_valve(sums: tuple[Vec3, Vec3, float], thrust: float, direction_B: Vec3, position_B: Vec3) -> Any:
    """To the force, the moment about the body's origin, and the thrust of the valves before it."""
    force_B = scale(thrust, direction_B)
    return add(sums[0], force_B), add(sums[1], cross(position_B, force_B)), sums[2] + thrust


@inline
def burn(block: DroneBlock, i: int, p: Parameters, sums: Any, duration: float, heavier: float) -> None:
    """Turn the sums of `add_valve` into an acceleration and a torque, and pay for them."""
    force_B, moment_B, thrust = sums
    wanted = thrust * (duration / p.vehicle.exhaust_speed)
    share = block.propellant[i] / wanted if wanted > block.propellant[i] else 1.0
    block.propellant[i] = max(block.propellant[i] - wanted, 0.0)
    mass, centre_B = mass_and_centre(p.vehicle, block.propellant[i])
    put3(block.acceleration_B, i, scale(share / (heavier * mass), force_B))
    put3(block.torque_B, i, scale(share, sub(moment_B, cross(centre_B, force_B))))
    block.delta_v[i] += share / (heavier * mass) * thrust * duration


@inline
def burn_whole_step(block: DroneBlock, lanes: int, p: Parameters) -> None:
    for i in range(lanes):
        sums = (ZERO, ZERO, 0.0)
        for k in range(len(block.thrust)):
            position_B = vec3(p.vehicle.valve_position[k])
            sums = add_valve(sums, block.thrust[k, i], get3(block.valve_direction[k], i), position_B)
        burn(block, i, p, sums, p.vehicle.step, 1.0)
        block.step_firings[i] = count_step(block, i)


@inline
def count_step(block: DroneBlock, i: int) -> int:
    """Add it to the episode's totals, and return its firings."""
    firings = count_of(block, block.command[i])
    block.firings[i] += firings
    block.steps[i] += block.mode[i] != Mode.FROZEN.value
    return firings
