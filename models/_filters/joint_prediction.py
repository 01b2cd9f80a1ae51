"""The joint filter's step forward: the estimated vehicle flies the commanded valves."""

import math

from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.matrix_rows import Row, get_row, keep_rolled, put_row
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import (
    X_AXIS,
    Y_AXIS,
    Z_AXIS,
    ZERO,
    Quat,
    Vec3,
    add,
    add_outer,
    add_scaled,
    add_scaled4,
    cross,
    dot,
    matvec,
    normalized,
    rotate,
    scale,
    sub,
    vec3,
)
from bandit_gym._physics.dynamics import Load, State, angular_acceleration

from .base import ATTITUDE, MIN_VARIANCE, POSITION, VELOCITY, any_open, limit_attitude_variance, load_on, propagated
from .joint_states import (
    GAINS,
    LOADS,
    MOVING,
    RATE,
    JointMemory,
    JointModel,
    JointWork,
    first_bias,
    first_inertia,
)

_AXES = (X_AXIS, Y_AXIS, Z_AXIS)


@routine
def predict(model: JointModel, state: State, valves: Floats, memory: JointMemory, work: JointWork) -> State:
    """Propagate the state and M = [P V]."""
    M, values = memory.M, memory.values
    moments = (_moment(model, values, 0), _moment(model, values, 1), _moment(model, values, 2))
    inertia, acceleration_B, torque_B = (ZERO, ZERO, ZERO), ZERO, ZERO
    for axis in range(3):
        inertia = add_outer(inertia, moments[axis], vec3(model.principal_axes[axis]))
    for k in range(len(model.valve_torque)):
        thrust = valves[k] * values[GAINS + k] + (1.0 - valves[k]) * memory.leaks[k]
        acceleration_B = add_scaled(acceleration_B, thrust, vec3(model.valve_acceleration[k]))
        torque_B = add_scaled(torque_B, thrust, vec3(model.valve_torque[k]))
    load = load_on(model, acceleration_B, torque_B, inertia)
    end = propagated(state, load, model.step)
    midway = normalized(add_scaled4(state.attitude, 1.0, end.attitude))

    _fill_effects(load, midway, model.step, work.effects)
    _fill_jacobian(model, load, midway, scale(0.5, add(state.rate_B, end.rate_B)), moments, valves, work)
    _fill_noise(model, memory, valves, work)
    count, leak, leaks = len(model.valve_torque), len(M) - 1, any_open(memory.leaking)
    if leaks:
        _fill_leak_jacobian(model, memory, valves, work)
    if memory.watch > 0.0:
        _carry_leaks(model, memory, valves, work)
    _transform(M, count, leaks, work)
    for k in range(count):
        M[GAINS + k, GAINS + k] += valves[k] * model.gain_drift**2
    M[leak, leak] += leaks * model.gain_drift**2
    for i in range(MOVING):
        M[i, i] += MIN_VARIANCE
    limit_attitude_variance(M)
    return end


@inline
def _moment(model: JointModel, values: Floats, axis: int) -> float:
    return model.principal_moments[axis] * math.exp(values[first_inertia(len(model.valve_torque)) + axis])


@inline
def _fill_effects(load: Load, attitude: Quat, step: float, effects: Floats) -> None:
    """What a unit push or torque on each body axis, held for a step, does to position, velocity, attitude and rate."""
    for axis in range(3):
        velocity_H, rate_B = scale(step, rotate(attitude, _AXES[axis])), scale(step, load.inverse_inertia[axis])
        _put(effects, axis, POSITION, scale(0.5 * step, velocity_H))
        _put(effects, axis, VELOCITY, velocity_H)
        _put(effects, 3 + axis, ATTITUDE, scale(0.5 * step, rotate(attitude, rate_B)))
        _put(effects, 3 + axis, RATE, rate_B)


@inline
def _put(matrix: Floats, i: int, first: int, a: Vec3) -> None:
    matrix[i, first], matrix[i, first + 1], matrix[i, first + 2] = a


@inline
def _combined(rows: Floats, first: int, a: Vec3) -> Row:
    return a[0] * get_row(rows, first) + a[1] * get_row(rows, first + 1) + a[2] * get_row(rows, first + 2)


@inline
def _effect(work: JointWork, acceleration_B: Vec3, torque_B: Vec3) -> Row:
    return _combined(work.effects, 0, acceleration_B) + _combined(work.effects, 3, torque_B)


@inline
def _fill_jacobian(
    model: JointModel, load: Load, attitude: Quat, rate_B: Vec3, moments: Vec3, valves: Floats, work: JointWork
) -> None:
    """`work.jacobian[j, i]` is the derivative of the moving error i after the step by the error j before it."""
    columns = work.jacobian
    for j in range(6):
        for i in range(6):
            columns[j, i] = model.transition[i, j]
    push_H = scale(model.step, rotate(attitude, load.acceleration_B))
    momentum_B, spin_up_B = matvec(load.inertia, rate_B), angular_acceleration(load, rate_B)
    for axis in range(3):
        keep_rolled()
        e, j = _AXES[axis], ATTITUDE + axis
        _put(columns, j, POSITION, scale(0.5 * model.step, cross(e, push_H)))
        _put(columns, j, VELOCITY, cross(e, push_H))
        _put(columns, j, ATTITUDE, add_scaled(e, -model.surroundings.orbit_rate * model.step, cross(Z_AXIS, e)))

        j, gyroscopic_B = RATE + axis, sub(cross(momentum_B, e), cross(rate_B, load.inertia[axis]))
        put_row(columns, j, _combined(work.effects, 3, gyroscopic_B))
        columns[j, j] += 1.0
        for i in range(3):
            columns[j, ATTITUDE + i] += work.effects[axis, VELOCITY + i]  # both are the step times the axis in H

        # A larger moment, J + δ m p pᵀ, acts in Euler's equation as the torque −δ m (p p·ω̇ + ω × p p·ω).
        p = vec3(model.principal_axes[axis])
        lag_B = add_scaled(scale(dot(p, spin_up_B), p), dot(p, rate_B), cross(rate_B, p))
        put_row(
            columns,
            first_inertia(len(model.valve_torque)) + axis,
            _combined(work.effects, 3, scale(-moments[axis], lag_B)),
        )
    for k in range(len(model.valve_torque)):
        keep_rolled()
        push_B, torque_B = vec3(model.valve_acceleration[k]), vec3(model.valve_torque[k])
        put_row(columns, GAINS + k, valves[k] * _effect(work, push_B, torque_B))


@inline
def _leak_effect(model: JointModel, k: int, valves: Floats, work: JointWork) -> Row:
    return (1.0 - valves[k]) * _effect(work, vec3(model.valve_acceleration[k]), vec3(model.valve_torque[k]))


@routine
def _fill_leak_jacobian(model: JointModel, memory: JointMemory, valves: Floats, work: JointWork) -> None:
    for k in range(len(memory.leaking)):
        keep_rolled()
        if memory.leaking[k]:
            put_row(work.jacobian, len(memory.M) - 1, _leak_effect(model, k, valves, work))


@routine
def _carry_leaks(model: JointModel, memory: JointMemory, valves: Floats, work: JointWork) -> None:
    """W becomes F W, and each leak pushes for another step, in place of any that has been found at another valve."""
    W, found = memory.W, any_open(memory.leaking)
    for i in range(MOVING):
        keep_rolled()
        put_row(work.moved, i, _mixed(work.jacobian, i, W, 0, len(W) if found else len(W) - 1))
    for k in range(len(memory.leaking)):
        keep_rolled()
        put_row(work.corner, 0, _leak_effect(model, k, valves, work))
        if found and not memory.leaking[k]:
            put_row(work.corner, 0, get_row(work.corner, 0) - get_row(work.jacobian, len(W) - 1))
        for i in range(MOVING):
            W[i, k] = work.moved[i, k] + work.corner[0, i]


@inline
def _fill_noise(model: JointModel, memory: JointMemory, valves: Floats, work: JointWork) -> None:
    """Each valve adds noise along its push, and in the two directions across it."""
    total = 0.0 * get_row(model.thrust_noise, 0)
    for k in range(len(model.valve_torque)):
        keep_rolled()
        share = valves[k] + (1.0 - valves[k]) * memory.leaks[k] ** 2
        thrust_variance = share * (model.jitter * memory.values[GAINS + k]) ** 2 + memory.unexplained
        total += thrust_variance * get_row(model.thrust_noise, k)
        total += share * model.tilt_variance * get_row(model.tilt_noise, k)
    put_row(work.load_noise, total)
    for axis in range(3):
        work.load_noise[(LOADS + 1) * axis] += work.model_noise[0]
        work.load_noise[(LOADS + 1) * (3 + axis)] += work.model_noise[1] * model.inertia[axis, axis] ** 2
    for i in range(LOADS):
        keep_rolled()
        Q = work.load_noise[LOADS * i :]
        put_row(work.spread, i, _effect(work, vec3(Q), vec3(Q[3:])))


@inline
def _transform(M: Floats, valve_count: int, leaks: bool, work: JointWork) -> None:
    """[P V] becomes [F P Fᵀ + G Q Gᵀ, F V], where F differs from the identity only in its moving rows."""
    F, product, corner = work.jacobian, work.product, work.corner
    inertia, bias = first_inertia(valve_count), first_bias(valve_count)
    leak = len(M) - 1
    for i in range(ATTITUDE):  # translation depends on neither the rate nor the inertia
        keep_rolled()
        put_row(product, i, _mixed(F, i, M, POSITION, RATE) + _mixed(F, i, M, GAINS, inertia))
    for i in range(ATTITUDE, MOVING):  # and rotation not on translation
        keep_rolled()
        put_row(product, i, _mixed(F, i, M, ATTITUDE, bias))
    for i in range(MOVING):
        keep_rolled()
        total = _mixed(work.spread, i, work.effects, 0, LOADS)
        if leaks:
            put_row(product, i, get_row(product, i) + F[leak, i] * get_row(M, leak))
            total += product[i, leak] * get_row(F, leak)
        put_row(M, i, get_row(product, i))
        for k in range(bias):
            total += product[i, k] * get_row(F, k)
        put_row(corner, i, total)
    for i in range(MOVING):
        keep_rolled()
        for j in range(MOVING):
            M[j, i] = 0.5 * (corner[i, j] + corner[j, i])
        for j in range(MOVING, len(M)):
            M[j, i] = product[i, j]


@inline
def _mixed(weights: Floats, i: int, rows: Floats, first: int, end: int) -> Row:
    """Row i of weightsᵀ rows, summed over `range(first, end)` only."""
    total = weights[first, i] * get_row(rows, first)
    for k in range(first + 1, end):
        total += weights[k, i] * get_row(rows, k)
    return total
