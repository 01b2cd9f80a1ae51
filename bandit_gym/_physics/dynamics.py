"""The equations of motion, and their integrator.

Names end in their frame: H is the Hill frame at the host (x away from Earth, y along track, z along the
orbit normal), and B is the drone's body.
"""

import math
from typing import Any, NamedTuple

from bandit_gym._compute.jit import inline
from bandit_gym._compute.vectors import (
    Mat3,
    Quat,
    Vec3,
    add,
    add_scaled,
    add_scaled4,
    cross,
    dot,
    matvec,
    norm,
    normalized,
    rotate,
    scale,
    sub,
)
from bandit_gym._physics.coasting import Ambient, coasting_acceleration

STATE_SIZE = 13
MAX_RATE = 1000.0  # rad/s; the integrator is accurate up to here, and a faster drone is lost
_MAX_TURN = 0.1  # rad in one Runge-Kutta step


class State(NamedTuple):
    """A drone's motion, or its rate of change."""

    position_H: Vec3  # m
    velocity_H: Vec3  # m/s, as seen in the rotating frame
    attitude: Quat  # turns body vectors into H
    rate_B: Vec3  # rad/s, relative to inertial space


class Load(NamedTuple):
    """What acts on the drone, and what it acts on; constant over a step."""

    acceleration_B: Vec3  # m/s², from the valves
    torque_B: Vec3  # N m, about the centre of mass
    inertia: Mat3  # kg m²
    inverse_inertia: Mat3
    ambient: Ambient


@inline
def read_state(x: Any) -> State:
    return State((x[0], x[1], x[2]), (x[3], x[4], x[5]), (x[6], x[7], x[8], x[9]), (x[10], x[11], x[12]))


@inline
def write_state(x: Any, state: State) -> None:
    x[0], x[1], x[2] = state.position_H
    x[3], x[4], x[5] = state.velocity_H
    x[6], x[7], x[8], x[9] = state.attitude
    x[10], x[11], x[12] = state.rate_B


@inline
def get_state(field: Any, lane: int) -> State:
    return read_state(field[:, lane])


@inline
def put_state(field: Any, lane: int, state: State) -> None:
    write_state(field[:, lane], state)


@inline
def angular_acceleration(load: Load, rate_B: Vec3) -> Vec3:
    """Euler's equation [rad/s²]."""
    momentum_B = matvec(load.inertia, rate_B)
    free_B = matvec(load.inverse_inertia, sub(load.torque_B, cross(rate_B, momentum_B)))
    return add_scaled(free_B, -load.ambient.spin_drag, rate_B) if load.ambient.on_table else free_B


@inline
def attitude_rate(n: float, q: Quat, rate_B: Vec3) -> Quat:
    """q̇ = ½ q ⊗ ω − ½ n ẑ ⊗ q: the body's turn, less that of the Hill frame."""
    axis, half_rate = (q[0], q[1], q[2]), scale(0.5, rate_B)
    x, y, z = add_scaled(cross(axis, half_rate), q[3], half_rate)
    return add_scaled4((x, y, z, -dot(axis, half_rate)), -0.5 * n, (-q[1], q[0], q[3], -q[2]))


@inline
def derivative(state: State, load: Load) -> State:
    gravity_H = coasting_acceleration(load.ambient, state.position_H, state.velocity_H)
    return State(
        state.velocity_H,
        add(gravity_H, rotate(state.attitude, load.acceleration_B)),
        attitude_rate(load.ambient.orbit_rate, state.attitude, state.rate_B),
        angular_acceleration(load, state.rate_B),
    )


@inline
def moved(state: State, h: float, slope: State) -> State:
    """state + h slope."""
    return State(
        add_scaled(state.position_H, h, slope.position_H),
        add_scaled(state.velocity_H, h, slope.velocity_H),
        add_scaled4(state.attitude, h, slope.attitude),
        add_scaled(state.rate_B, h, slope.rate_B),
    )


@inline
def substeps_at(rate_B: Vec3, step: float) -> int:
    """How many Runge-Kutta steps make up a step of this length [s] at this body rate."""
    return 1 + math.floor(min(MAX_RATE, norm(rate_B)) * (step / _MAX_TURN))


@inline
def runge_kutta(state: State, load: Load, h: float) -> State:
    """The state h seconds later, by the classical fourth-order rule."""
    k1 = derivative(state, load)
    k2 = derivative(moved(state, 0.5 * h, k1), load)
    k3 = derivative(moved(state, 0.5 * h, k2), load)
    k4 = derivative(moved(state, h, k3), load)
    end = moved(state, h * (1 / 6), moved(moved(moved(k1, 2.0, k2), 2.0, k3), 1.0, k4))
    return State(end.position_H, end.velocity_H, normalized(end.attitude), end.rate_B)
