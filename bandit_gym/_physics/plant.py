"""The plant: from the commands of a step, through forces and motion, to any contact with the host."""

from typing import Any, cast

import numpy as np

from bandit_gym._compute.blocks import LANES, VECTOR, Block, Blocks, fetch_part, get3, put3
from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._compute.vectors import ZERO, add_scaled, invert_symmetric, quat, rotate, rotate_back, sub
from bandit_gym._physics.coasting import ambient_of
from bandit_gym._physics.contact import contact_of, first_contact, may_touch, tip_outcome
from bandit_gym._physics.dynamics import Load, State, get_state, put_state, runge_kutta, substeps_at
from bandit_gym._physics.host import to_dock_frame
from bandit_gym._physics.host_motion import LAST_ATTITUDE, seen_from
from bandit_gym._physics.outcomes import Mode, Outcome
from bandit_gym._physics.parameters import Parameters
from bandit_gym._physics.valve_masks import Masks, count_open
from bandit_gym._physics.valves import PlantWork, burn, draw_thrust, sum_forces
from bandit_gym._physics.vehicle import DroneBlock, LeakBlock, MountBlock, ValveBlock, flies, inertia_with


class SpanBlock(Block):
    """A part of the step in which no valve switches."""

    end: Floats  # in steps; the last is 1
    opened: Ints


NO_SPANS = cast(Any, SpanBlock.allocate_each(1, 1))[:, :0]


@inline
def fly(
    drone: DroneBlock,
    thrusters: tuple[Blocks[ValveBlock], Blocks[MountBlock], Blocks[LeakBlock]],
    lanes: int,
    p: Parameters,
    commands: Masks,
    spans: Blocks[SpanBlock],
    hosts: Floats,
    work: PlantWork,
    upcoming: Any,
) -> None:
    """Fly a block through one step, which is a single span unless `spans` are given. It prefetches `upcoming`."""
    valves, mounts, leaks = thrusters
    _begin_step(drone, lanes, p, commands, work)
    pairs = (len(valves) + 1) // 2
    for pair in range(pairs):
        fetch_part(upcoming, pair, 2 * pairs)
        draw_thrust(drone, valves, lanes, p, 2 * pair, work)
    span, unfinished = 0, True
    while unfinished:
        unfinished = _take_span(spans[span], lanes, p, work) if len(spans) else _take_whole_step(drone, lanes, p, work)
        sum_forces(drone, valves, mounts, leaks, lanes, p, span == 0, work)
        burn(drone, lanes, p, work)
        for i in range(lanes):
            moves = flies(drone, i) & (work.span[i] > 0.0)
            work.substeps[i] = substeps_at(get_state(drone.state, i).rate_B, work.span[i]) * moves
        for first in range(0, lanes, VECTOR):
            if span == 0:
                fetch_part(upcoming, (LANES + first) // VECTOR, 2 * LANES // VECTOR)
            _move(drone, first, min(first + VECTOR, lanes), p, work)
        span += 1
    for i in range(lanes):
        drone.steps[i] += drone.mode[i] != Mode.FROZEN.value
    _stop_at_contacts(drone, lanes, p, hosts)


@inline
def _begin_step(drone: DroneBlock, lanes: int, p: Parameters, commands: Masks, work: PlantWork) -> None:
    for i in range(lanes):
        drone.command[i] = commands[i] * flies(drone, i)
        drone.firings[i] += count_open(drone.command[i])
        drone.contact[i] *= not flies(drone, i)
        drone.closing_speed[i] *= not flies(drone, i)
        state = get_state(drone.state, i)
        put3(drone.last_position_H, i, state.position_H)
        put3(drone.last_velocity_H, i, state.velocity_H)
        put3(drone.acceleration_B, i, ZERO)
        work.end[i] = 0.0
        tank = 1.0 - p.thrust_decay + p.thrust_decay / p.vehicle.propellant * drone.propellant[i]
        work.pressure[i] = tank * drone.vapour_pressure[i]


@inline
def _take_whole_step(drone: DroneBlock, lanes: int, p: Parameters, work: PlantWork) -> bool:
    for i in range(lanes):
        work.span[i] = p.vehicle.step
        work.opened[i] = drone.command[i] | drone.stuck_open[i]
        drone.step_firings[i] = count_open(drone.command[i])
    return False


@inline
def _take_span(span: SpanBlock, lanes: int, p: Parameters, work: PlantWork) -> bool:
    """Returns whether any lane has another span after this one."""
    unfinished = 0
    for i in range(lanes):
        work.span[i] = (span.end[i] - work.end[i]) * p.vehicle.step
        work.end[i] = span.end[i]
        work.opened[i] = span.opened[i]
        unfinished += span.end[i] < 1.0
    return unfinished > 0


@inline
def _move(drone: DroneBlock, first: int, end: int, p: Parameters, work: PlantWork) -> None:
    """Integrate one vector of lanes over the span, since few drones turn fast enough to need a second substep."""
    most = 0
    # Unsigned, since numba would test each index for being negative, and then not use vectors.
    for i in range(np.uint64(first), np.uint64(end)):
        most = max(most, work.substeps[i])
    for substep in range(most):
        for i in range(np.uint64(first), np.uint64(end)):
            _take_substep(drone, i, p, substep, work)


@inline
def _take_substep(drone: DroneBlock, i: int, p: Parameters, substep: int, work: PlantWork) -> None:
    dry, on_table = drone.dry_inertia, p.surroundings.on_table
    inertia = inertia_with(p.vehicle, (get3(dry[0], i), get3(dry[1], i), get3(dry[2], i)), drone.propellant[i])
    inverse = (ZERO, ZERO, (0.0, 0.0, 1.0 / inertia[2][2])) if on_table else invert_symmetric(inertia)
    acceleration_B, torque_B = get3(work.acceleration_B, i), get3(work.torque_B, i)
    load = Load(acceleration_B, torque_B, inertia, inverse, ambient_of(p.surroundings, on_table))
    state = get_state(drone.state, i)
    end = runge_kutta(state, load, work.span[i] / work.substeps[i])
    put_state(drone.state, i, end if substep < work.substeps[i] else state)


@inline
def _stop_at_contacts(drone: DroneBlock, lanes: int, p: Parameters, hosts: Floats) -> None:
    """`hosts` begins with this block's, which have already turned through the step."""
    near = 0
    for i in range(lanes):
        near += _may_have_touched(drone, i, p)
    for i in range(lanes if near else 0):
        if _may_have_touched(drone, i, p):
            _stop_at_contact(drone, i, p, hosts)


@inline
def _may_have_touched(drone: DroneBlock, i: int, p: Parameters) -> bool:
    start_H = get3(drone.last_position_H, i)
    return may_touch(p.host, start_H, sub(get3(drone.state, i), start_H)) & flies(drone, i)


@routine
def _stop_at_contact(drone: DroneBlock, i: int, p: Parameters, hosts: Floats) -> None:
    """If the step's path touches the host, leave the drone where it does so, at its speed there."""
    end, planar = get_state(drone.state, i), p.host.planar
    start_H, start_velocity_H = get3(drone.last_position_H, i), get3(drone.last_velocity_H, i)
    start_T, end_T = start_H, end.position_H
    if len(hosts):
        start_T, end_T = rotate_back(quat(hosts[i, LAST_ATTITUDE:]), start_H), rotate_back(quat(hosts[i]), end_T)
    path_T = sub(end_T, start_T)
    fraction, on_tip = first_contact(p.host, to_dock_frame(planar, start_T), to_dock_frame(planar, path_T))
    if fraction <= 1.0:
        position_T = add_scaled(start_T, fraction, path_T)
        velocity_H = add_scaled(start_velocity_H, fraction, sub(end.velocity_H, start_velocity_H))
        position_H = rotate(quat(hosts[i]), position_T) if len(hosts) else position_T
        touching = State(position_H, velocity_H, end.attitude, end.rate_B)
        put_state(drone.state, i, touching)
        contact = contact_of(p.host, seen_from(hosts[i], touching) if len(hosts) else touching)
        drone.contact[i] = tip_outcome(p.host, contact) if on_tip else Outcome.COLLIDED.value
        drone.closing_speed[i] = contact.speed
