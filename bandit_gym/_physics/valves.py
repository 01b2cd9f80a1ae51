"""The true valves: from commands to thrust, and from thrust to the force and torque on the drone."""

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import get3, put3
from bandit_gym._compute.jit import inline
from bandit_gym._compute.random_numbers import Stream, normal_pair, stream
from bandit_gym._compute.vectors import ZERO, add, cross, scale, sub, vec3
from bandit_gym._physics.parameters import NO_VALVE, Parameters
from bandit_gym._physics.vehicle import DroneBlock, flies, mass_and_centre
from bandit_gym._sim.outcomes import Mode


@inline
def command_valves(block: DroneBlock, lanes: int, commands: NDArray[np.uint8]) -> None:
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
def open_valves(block: DroneBlock, lanes: int, p: Parameters) -> None:
    """Which are open in this step, and the pressure that this leaves."""
    droop, full_decay, decay_per_kg = p.droop, p.thrust_decay, p.thrust_decay / p.vehicle.propellant
    for i in range(lanes):
        block.opened[i] = block.command[i] | block.stuck_open[i] * flies(block, i)
        count = 0
        for k in range(len(block.thrust)):
            count += block.opened[i] >> k & 1
        block.pressure[i] = (1.0 - full_decay + decay_per_kg * block.propellant[i]) / (1.0 + droop * max(count - 1, 0))


@inline
def draw_thrust(block: DroneBlock, lanes: int, p: Parameters, k: int) -> None:
    """That of valves k and k + 1, since normal numbers come in pairs."""
    jitter = p.jitter
    for i in range(lanes):
        first, second = normal_pair(stream(block.key[i], Stream.JITTER), block.steps[i] * len(block.thrust) + k)
        pressure, is_open = block.pressure[i], block.opened[i] >> k
        first = pressure * max(1.0 + jitter * first, 0.0) * block.valve_thrust[k, i]
        second = pressure * max(1.0 + jitter * second, 0.0) * block.valve_thrust[k + 1, i]
        block.thrust[k, i] = first if is_open & 1 else 0.0
        block.thrust[k + 1, i] = second if is_open & 2 else 0.0


@inline
def burn(block: DroneBlock, lanes: int, p: Parameters) -> None:
    """Sum the valves into an acceleration and a torque, and pay for them."""
    for i in range(lanes):
        force_B, moment_B, thrust, firings = ZERO, ZERO, 0.0, 0
        for k in range(len(block.thrust)):
            valve_force_B = scale(block.thrust[k, i], get3(block.valve_direction[k], i))
            force_B = add(force_B, valve_force_B)
            moment_B = add(moment_B, cross(vec3(p.vehicle.valve_position[k]), valve_force_B))
            thrust += block.thrust[k, i]
            firings += (block.command[i] >> k) & 1
        wanted = thrust * (p.vehicle.step / p.vehicle.exhaust_speed)
        share = block.propellant[i] / wanted if wanted > block.propellant[i] else 1.0
        block.propellant[i] = max(block.propellant[i] - wanted, 0.0)
        mass, centre_B = mass_and_centre(p.vehicle, block.propellant[i])
        put3(block.acceleration_B, i, scale(share / mass, force_B))
        put3(block.torque_B, i, scale(share, sub(moment_B, cross(centre_B, force_B))))
        block.delta_v[i] += share / mass * thrust * p.vehicle.step
        block.step_firings[i] = firings
        block.firings[i] += firings
        block.steps[i] += block.mode[i] != Mode.FROZEN.value
