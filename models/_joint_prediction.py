"""The joint filter's step forward: the estimated vehicle flies the commanded valves."""

import math
from typing import Any

from bandit_gym._constants import STEP, VALVES
from bandit_gym._dynamics import Load, State, angular_acceleration
from bandit_gym._jit import inline, routine
from bandit_gym._vectors import (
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
    invert_symmetric,
    matvec,
    normalized,
    rotate,
    scale,
    store3,
    sub,
    vec3,
)

from ._filter import ATTITUDE, MIN_VARIANCE, VELOCITY, Model, limit_attitude_variance, propagated
from ._joint_states import GAINS, INERTIA, MOVING, RATE

_AXES = (X_AXIS, Y_AXIS, Z_AXIS)


@routine
def predict(model: Model, state: State, values: Any, valves: Any, leak: float, M: Any, work: Any) -> State:
    """Propagate the state and M = [P V]. `values` holds the estimated parameters, at their error's index.

    `leak` is the variance of how far any valve may be open without being commanded.
    """
    inertia, acceleration_B, torque_B = (ZERO, ZERO, ZERO), ZERO, ZERO
    for axis in range(3):
        inertia = add_outer(inertia, _moment(model, values, axis), vec3(model.principal_axes[axis]))
    for k in range(VALVES):
        acceleration_B = add_scaled(acceleration_B, valves[k] * values[GAINS + k], vec3(model.valve_acceleration[k]))
        torque_B = add_scaled(torque_B, valves[k] * values[GAINS + k], vec3(model.valve_torque[k]))
    load = Load(acceleration_B, torque_B, inertia, invert_symmetric(inertia), model.orbit_rate)
    end = propagated(state, load)
    midway = normalized(add_scaled4(state.attitude, 1.0, end.attitude))

    jacobian, product, effect = work[0], work[1], work[2, 0]
    _fill_jacobian(model, load, midway, scale(0.5, add(state.rate_B, end.rate_B)), values, valves, jacobian)
    _transform(jacobian, M, product)
    for k in range(VALVES):
        if valves[k] > 0.0 or leak > 0.0:
            thrust_variance = valves[k] * (model.jitter * values[GAINS + k]) ** 2 + leak
            _add_valve_noise(model, load, midway, k, thrust_variance, valves[k] * model.tilt_variance, M, effect)
            M[GAINS + k, GAINS + k] += valves[k] * model.gain_drift**2
    for i in range(MOVING):
        M[i, i] += MIN_VARIANCE
    limit_attitude_variance(M)
    return end


@inline
def _moment(model: Model, values: Any, axis: int) -> float:
    return model.principal_moments[axis] * math.exp(values[INERTIA + axis])


@routine
def _store_effect(column: Any, load: Load, attitude: Quat, acceleration_B: Vec3, torque_B: Vec3) -> None:
    """What a further push and torque, held for a step, do to position, velocity, attitude and rate."""
    velocity_H = scale(STEP, rotate(attitude, acceleration_B))
    rate_B = scale(STEP, matvec(load.inverse_inertia, torque_B))
    store3(column, scale(0.5 * STEP, velocity_H))
    store3(column[VELOCITY:], velocity_H)
    store3(column[ATTITUDE:], scale(0.5 * STEP, rotate(attitude, rate_B)))
    store3(column[RATE:], rate_B)


@inline
def _fill_jacobian(
    model: Model, load: Load, attitude: Quat, rate_B: Vec3, values: Any, valves: Any, columns: Any
) -> None:
    """`columns[j, i]` is the derivative of the moving error i after the step by the error j before it."""
    columns[:] = 0.0
    for j in range(6):
        for i in range(6):
            columns[j, i] = model.transition[i, j]
    push_H = scale(STEP, rotate(attitude, load.acceleration_B))
    momentum_B, spin_up_B = matvec(load.inertia, rate_B), angular_acceleration(load, rate_B)
    for axis in range(3):
        e, column = _AXES[axis], columns[ATTITUDE + axis]
        store3(column, scale(0.5 * STEP, cross(e, push_H)))
        store3(column[VELOCITY:], cross(e, push_H))
        store3(column[ATTITUDE:], add_scaled(e, -model.orbit_rate * STEP, cross(Z_AXIS, e)))

        column = columns[RATE + axis]
        gyroscopic_B = sub(cross(momentum_B, e), cross(rate_B, matvec(load.inertia, e)))
        _store_effect(column, load, attitude, ZERO, gyroscopic_B)
        column[RATE + axis] += 1.0
        store3(column[ATTITUDE:], add_scaled(vec3(column[ATTITUDE:]), STEP, rotate(attitude, e)))

        # A larger moment, J + δ m p pᵀ, acts in Euler's equation as the torque −δ m (p p·ω̇ + ω × p p·ω).
        p = vec3(model.principal_axes[axis])
        lag_B = add_scaled(scale(dot(p, spin_up_B), p), dot(p, rate_B), cross(rate_B, p))
        _store_effect(columns[INERTIA + axis], load, attitude, ZERO, scale(-_moment(model, values, axis), lag_B))
    for k in range(VALVES):
        if valves[k] > 0.0:
            push_B, torque_B = vec3(model.valve_acceleration[k]), vec3(model.valve_torque[k])
            _store_effect(columns[GAINS + k], load, attitude, push_B, torque_B)


@inline
def _transform(columns: Any, M: Any, product: Any) -> None:
    """[P V] becomes [F P Fᵀ, F V], where F differs from the identity only in its moving rows."""
    states, width = M.shape
    for i in range(MOVING):
        total = product[i]
        total[:] = 0.0
        for k in range(states):
            factor = columns[k, i]
            if factor != 0.0:
                for j in range(width):
                    total[j] += factor * M[k, j]
    for i in range(MOVING):
        for j in range(MOVING, width):
            M[i, j] = product[i, j]
        for j in range(MOVING, states):
            M[j, i] = product[i, j]
        total = product[MOVING]
        for j in range(MOVING):
            total[j] = 0.0
        for k in range(states):
            for j in range(MOVING):
                total[j] += product[i, k] * columns[k, j]
        for j in range(i + 1):
            M[i, j] = M[j, i] = total[j]


@routine
def _add_valve_noise(
    model: Model, load: Load, attitude: Quat, k: int, thrust_variance: float, tilt_variance: float, M: Any, effect: Any
) -> None:
    """Noise along the valve's push, and in the two directions across it."""
    for direction in range(3):
        push_B, torque_B = vec3(model.noise_acceleration[k, direction]), vec3(model.noise_torque[k, direction])
        _store_effect(effect, load, attitude, push_B, torque_B)
        variance = tilt_variance if direction else thrust_variance
        for i in range(MOVING):
            for j in range(MOVING):
                M[i, j] += effect[i] * effect[j] * variance
