"""The true drones' motion over a step, under the force and torque of their valves."""

import numpy as np

from bandit_gym._compute.blocks import VECTOR, get3, put3
from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import ZERO, add_scaled, invert_symmetric, norm, quat, rotate, rotate_back, sub
from bandit_gym._physics.coasting import ambient_of
from bandit_gym._physics.contact import first_contact, may_touch, tip_outcome
from bandit_gym._physics.dynamics import Load, State, get_state, put_state, runge_kutta, substeps_at
from bandit_gym._physics.host import to_dock_frame
from bandit_gym._physics.host_motion import LAST_ATTITUDE, seen_from
from bandit_gym._physics.outcomes import Mode, Outcome
from bandit_gym._physics.parameters import Parameters
from bandit_gym._physics.vehicle import DroneBlock, flies, inertia_with


@inline
def stop_at_contacts(block: DroneBlock, lanes: int, p: Parameters, hosts: Floats) -> None:
    """`hosts` begins with this block's, which have already turned through the step."""
    near = 0
    for i in range(lanes):
        near += _may_have_touched(block, i, p)
    for i in range(lanes if near else 0):
        if _may_have_touched(block, i, p):
            _stop_at_contact(block, i, p, hosts)


@inline
def _may_have_touched(block: DroneBlock, i: int, p: Parameters) -> bool:
    start_H = get3(block.last_position_H, i)
    return may_touch(p.host, start_H, sub(get3(block.state, i), start_H)) & flies(block, i)


@inline
def begin_moving(block: DroneBlock, lanes: int, p: Parameters) -> None:
    for i in range(lanes):
        state = get_state(block.state, i)
        put3(block.last_position_H, i, state.position_H)
        put3(block.last_velocity_H, i, state.velocity_H)
        block.contact[i] *= block.mode[i] != Mode.FLYING.value
        block.substeps[i] = substeps_at(state.rate_B, p.vehicle.step) * flies(block, i)


@inline
def move(block: DroneBlock, lanes: int, first: int, p: Parameters, spans: Floats, general: bool) -> None:
    """One vector of lanes, from `first` on, since few drones turn fast enough to need a second substep.

    Only if `general`, which is a constant, may there be a table, or a span [s] for each lane in place of the step.
    """
    most = 0
    # Unsigned, since numba would test each index for being negative, and then not use vectors.
    for i in range(VECTOR):
        most = max(most, block.substeps[np.uint64(first) + np.uint64(i)])
    for substep in range(most):
        for i in range(np.uint64(first), np.uint64(min(first + VECTOR, lanes))):
            _take_substep(block, i, p, substep, spans[i] if general else p.vehicle.step, general)


@inline
def _take_substep(block: DroneBlock, i: int, p: Parameters, substep: int, span: float, general: bool) -> None:
    dry, on_table = block.dry_inertia, p.surroundings.on_table if general else False
    inertia = inertia_with(p.vehicle, (get3(dry[0], i), get3(dry[1], i), get3(dry[2], i)), block.propellant[i])
    inverse = (ZERO, ZERO, (0.0, 0.0, 1.0 / inertia[2][2])) if on_table else invert_symmetric(inertia)
    acceleration_B, torque_B = get3(block.acceleration_B, i), get3(block.torque_B, i)
    load = Load(acceleration_B, torque_B, inertia, inverse, ambient_of(p.surroundings, on_table))
    state = get_state(block.state, i)
    end = runge_kutta(state, load, span / block.substeps[i])
    put_state(block.state, i, end if substep < block.substeps[i] else state)


@routine
def _stop_at_contact(block: DroneBlock, i: int, p: Parameters, hosts: Floats) -> None:
    """If the step's path touches the host, leave the drone where it does so, at its speed there."""
    end, planar = get_state(block.state, i), p.host.planar
    start_H, start_velocity_H = get3(block.last_position_H, i), get3(block.last_velocity_H, i)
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
        put_state(block.state, i, touching)
        velocity_T = seen_from(hosts[i], touching).velocity_H if len(hosts) else velocity_H
        outcome = tip_outcome(p.host, to_dock_frame(planar, position_T), to_dock_frame(planar, velocity_T))
        block.contact[i], block.closing_speed[i] = outcome if on_tip else Outcome.COLLIDED.value, norm(velocity_T)
