"""The true drone: valve commands in, motion out."""

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, VECTOR, Block, Blocks, block_dtype, fetch, get3, put3
from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.random_numbers import Stream, normal_pair, stream
from bandit_gym._compute.vectors import (
    ZERO,
    Mat3,
    Vec3,
    add,
    add_identity,
    add_outer,
    add_scaled,
    cross,
    dot,
    invert_symmetric,
    scale,
    sub,
    vec3,
)
from bandit_gym._physics.constants import STEP, VALVES
from bandit_gym._physics.contact import first_contact, may_touch, tip_outcome
from bandit_gym._physics.dynamics import STATE_SIZE, Load, State, get_state, put_state, runge_kutta, substeps_at
from bandit_gym._physics.parameters import Parameters
from bandit_gym._sim.outcomes import Mode, Outcome

DRONES = block_dtype(
    state=(np.float64, (STATE_SIZE,)),
    propellant=(np.float64, ()),  # kg left
    # Drawn for the episode.
    key=(np.uint64, ()),
    valve_thrust=(np.float64, (VALVES,)),  # N, with a full tank; faults lower it
    valve_direction=(np.float64, (VALVES, 3)),
    dry_inertia=(np.float64, (3, 3)),
    fault_valve=(np.int8, (VALVES,)),
    stuck_open=(np.int64, ()),  # valve k is bit k, here and in all valve masks
    mode=(np.int64, ()),
    # Totals of the episode.
    steps=(np.int64, ()),
    firings=(np.int64, ()),  # as commanded
    delta_v=(np.float64, ()),  # m/s, as delivered
    # The last step.
    command=(np.int64, ()),
    opened=(np.int64, ()),  # the command, and any valve that is stuck open
    pressure=(np.float64, ()),  # over that of a full tank
    step_firings=(np.int64, ()),
    thrust=(np.float64, (VALVES,)),  # N
    acceleration_B=(np.float64, (3,)),
    torque_B=(np.float64, (3,)),
    substeps=(np.int64, ()),
    last_position_H=(np.float64, (3,)),
    last_velocity_H=(np.float64, (3,)),
    contact=(np.int64, ()),  # an Outcome: running, docked, missed or collided
)
_PARTS = VALVES // 2 + LANES // VECTOR  # of the next block: one before each pair of valves, and each vector's motion


@inline
def advance(block: Block, lanes: int, p: Parameters, commands: NDArray[np.uint8], upcoming: Blocks) -> None:
    """Fly a block's drones for one step, each on its mask of commanded valves.

    Meanwhile `upcoming`, an array of the next block or of none, is fetched from memory.
    """
    for i in range(lanes):
        block.command[i] = commands[i] if _flies(block, i) else 0
    if p.fault_count:
        _break_valves(block, lanes, p)
    _open_valves(block, lanes, p, upcoming)
    _burn(block, lanes, p)
    _move(block, lanes, p, upcoming)
    near = 0
    for i in range(lanes):
        near += _may_have_touched(block, i, p)
    for i in range(lanes if near else 0):
        if _may_have_touched(block, i, p):
            _stop_at_contact(block, i, p)


@inline
def _may_have_touched(block: Block, i: int, p: Parameters) -> bool:
    start_H = get3(block.last_position_H, i)
    return may_touch(p.host, start_H, sub(get3(block.state, i), start_H)) & _flies(block, i)


@inline
def _flies(block: Block, i: int) -> bool:
    return block.mode[i] == Mode.FLYING.value


@inline
def _mass_and_centre(p: Parameters, propellant: float) -> tuple[float, Vec3]:
    loose = p.mass_loss * propellant
    mass = p.dry_mass + loose
    return mass, add_scaled(vec3(p.dry_centre), loose / mass, sub(vec3(p.tank_position), vec3(p.dry_centre)))


@inline
def _inertia(p: Parameters, dry_inertia: Mat3, propellant: float) -> Mat3:
    """The structure and a sphere of propellant, about their common centre of mass."""
    loose = p.mass_loss * propellant
    reduced_mass = loose * p.dry_mass / (loose + p.dry_mass)
    arm = sub(vec3(p.tank_position), vec3(p.dry_centre))
    diagonal = 0.4 * loose * p.tank_radius * p.tank_radius + reduced_mass * dot(arm, arm)
    return add_outer(add_identity(dry_inertia, diagonal), -reduced_mass, arm)


@inline
def _break_valves(block: Block, lanes: int, p: Parameters) -> None:
    for fault in range(p.fault_count):
        for i in range(lanes):
            if block.steps[i] == p.fault_step[fault] and block.mode[i] != Mode.FROZEN.value:
                valve = block.fault_valve[fault, i]
                block.valve_thrust[valve, i] *= p.fault_factor[fault]
                block.stuck_open[i] |= p.fault_opens[fault] << valve


@inline
def _open_valves(block: Block, lanes: int, p: Parameters, upcoming: Blocks) -> None:
    """Each valve's thrust in this step."""
    jitter, droop, full_decay, decay_per_kg = p.jitter, p.droop, p.thrust_decay, p.thrust_decay / p.propellant
    for i in range(lanes):
        block.opened[i] = block.command[i] | block.stuck_open[i] * _flies(block, i)
        count = 0
        for k in range(VALVES):
            count += block.opened[i] >> k & 1
        block.pressure[i] = (1.0 - full_decay + decay_per_kg * block.propellant[i]) / (1.0 + droop * max(count - 1, 0))
    for k in range(0, VALVES, 2):
        fetch(upcoming, k // 2, _PARTS)
        for i in range(lanes):
            first, second = normal_pair(stream(block.key[i], Stream.JITTER), block.steps[i] * VALVES + k)
            pressure, is_open = block.pressure[i], block.opened[i] >> k
            first = pressure * max(1.0 + jitter * first, 0.0) * block.valve_thrust[k, i]
            second = pressure * max(1.0 + jitter * second, 0.0) * block.valve_thrust[k + 1, i]
            block.thrust[k, i] = first if is_open & 1 else 0.0
            block.thrust[k + 1, i] = second if is_open & 2 else 0.0


@inline
def _burn(block: Block, lanes: int, p: Parameters) -> None:
    """Sum the valves into an acceleration and a torque, and pay for them."""
    for i in range(lanes):
        force_B, moment_B, thrust, firings = ZERO, ZERO, 0.0, 0
        for k in range(VALVES):
            push_B = scale(block.thrust[k, i], get3(block.valve_direction[k], i))
            force_B = add(force_B, push_B)
            moment_B = add(moment_B, cross(vec3(p.valve_position[k]), push_B))
            thrust += block.thrust[k, i]
            firings += (block.command[i] >> k) & 1
        wanted = thrust * (STEP / p.exhaust_speed)
        share = block.propellant[i] / wanted if wanted > block.propellant[i] else 1.0
        block.propellant[i] = max(block.propellant[i] - wanted, 0.0)
        mass, centre_B = _mass_and_centre(p, block.propellant[i])
        put3(block.acceleration_B, i, scale(share / mass, force_B))
        put3(block.torque_B, i, scale(share, sub(moment_B, cross(centre_B, force_B))))
        block.delta_v[i] += share / mass * thrust * STEP
        block.step_firings[i] = firings
        block.firings[i] += firings
        block.steps[i] += block.mode[i] != Mode.FROZEN.value


@inline
def _move(block: Block, lanes: int, p: Parameters, upcoming: Blocks) -> None:
    most = 1
    for i in range(lanes):
        state = get_state(block.state, i)
        put3(block.last_position_H, i, state.position_H)
        put3(block.last_velocity_H, i, state.velocity_H)
        block.contact[i] *= block.mode[i] != Mode.FLYING.value
        block.substeps[i] = substeps_at(state.rate_B, STEP) * _flies(block, i)
        most = max(most, block.substeps[i])
    for substep in range(most):
        for first in range(0, lanes, VECTOR):
            fetch(upcoming[substep:], VALVES // 2 + first // VECTOR, _PARTS)
            needed = 0  # few drones turn fast enough to need a second substep
            for i in range(VECTOR):
                needed |= substep < block.substeps[first + i]
            # Unsigned, since numba would test each index for being negative, and then not use vectors.
            for i in range(np.uint64(first), np.uint64(min(first + VECTOR, lanes) if needed else 0)):
                _take_substep(block, i, p, substep)


@inline
def _take_substep(block: Block, i: int, p: Parameters, substep: int) -> None:
    dry = block.dry_inertia
    inertia = _inertia(p, (get3(dry[0], i), get3(dry[1], i), get3(dry[2], i)), block.propellant[i])
    acceleration_B, torque_B = get3(block.acceleration_B, i), get3(block.torque_B, i)
    load = Load(acceleration_B, torque_B, inertia, invert_symmetric(inertia), p.orbit_rate)
    state = get_state(block.state, i)
    end = runge_kutta(state, load, STEP / block.substeps[i])
    put_state(block.state, i, end if substep < block.substeps[i] else state)


@routine
def _stop_at_contact(block: Block, i: int, p: Parameters) -> None:
    """If the step's path touches the host, leave the drone where it does so, at its speed there."""
    end = get_state(block.state, i)
    start_H, start_velocity_H = get3(block.last_position_H, i), get3(block.last_velocity_H, i)
    path_H = sub(end.position_H, start_H)
    fraction, on_tip = first_contact(p.host, start_H, path_H)
    if fraction <= 1.0:
        position_H = add_scaled(start_H, fraction, path_H)
        velocity_H = add_scaled(start_velocity_H, fraction, sub(end.velocity_H, start_velocity_H))
        put_state(block.state, i, State(position_H, velocity_H, end.attitude, end.rate_B))
        block.contact[i] = tip_outcome(p.host, position_H, velocity_H) if on_tip else Outcome.COLLIDED.value
