"""The navigator of Alarfaj and Rogers-Marcovitz: an augmented quaternion UKF, driven by the IMU.

The sigma points span the errors of position, velocity and attitude, and the noise of both inputs. The paper
also adds the camera's noise to them. But the camera measures six of those errors directly, and for such a
measurement the unscented update is exactly the Kalman one, which is cheaper.
"""

import math
from typing import Annotated, Any

import numpy as np

from bandit_gym._compute.jit import inline, kernel, routine
from bandit_gym._compute.linear_algebra import cholesky
from bandit_gym._compute.matrix_rows import RowRecord, get_row, keep_rolled, local_copy, padded, put_row
from bandit_gym._compute.records import Floats, Ints, Packed
from bandit_gym._compute.vectors import (
    ZERO,
    Quat,
    Vec3,
    add,
    add_scaled,
    from_rotation_vector,
    mat3,
    matvec,
    multiply,
    rotate,
    scale,
    store3,
    sub,
    turn_between,
    turned,
    vec3,
)
from bandit_gym._physics.dynamics import State, read_state, write_state
from bandit_gym._physics.sensors import Readings, imu_variance
from bandit_gym.config import Config

from .base import (
    ATTITUDE,
    MIN_VARIANCE,
    VELOCITY,
    Correction,
    Filter,
    FilterModel,
    any_open,
    corrected,
    limit_attitude_variance,
    measure_fix,
    summed,
)
from .fixes import has_fix, is_credible, prepare_fix

_STATES = 9
_ACCELERATION, _RATE, _AUGMENTED = 9, 12, 15
_SPREAD = math.sqrt(3.0)  # in σ; this matches a Gaussian's fourth moment
_WEIGHT = 1.0 / (2.0 * _SPREAD**2)  # of each point but the centre
_BIAS_MEMORY = 100  # steps; a gyro's bias is not estimated, and counts as white noise that drifts as far in this time
_POINTS, _WIDTH = 2 * _AUGMENTED, padded(_STATES)


class UnscentedModel(FilterModel):
    accelerometer_variance_factor: float
    blr_warm_up: int
    blr_prior: float


class _UnscentedMemory(RowRecord):
    M: Annotated[Floats, _STATES, _WIDTH]


class _UnscentedWork(Correction):
    root: Annotated[Floats, _AUGMENTED, _AUGMENTED]  # the lower Cholesky factor of the augmented covariance
    deviations: Annotated[Floats, _POINTS, _WIDTH]  # of each sigma point from the centre, after the step


class UnscentedNavigator(Filter):
    def __init__(self, config: Config, size: int) -> None:
        super().__init__(config, size, _UnscentedMemory.dtype())
        self._model = UnscentedModel.of(config).packed()
        self._inputs = np.zeros((size, 2, 3))  # the acceleration that drives this step, and its variances
        self._work: Any = np.zeros(1, _UnscentedWork.dtype(width=_WIDTH))

    def _update(self, readings: Readings, fixes: Floats) -> None:
        self._fill_inputs(readings)
        carried = (self._rejections, self.estimate, self._memory, self.failures)
        _update(self._model, readings, fixes, self._inputs, *carried, self._work)

    def _fill_inputs(self, readings: Readings) -> None:
        _read_accelerometer(self._model, readings, self._inputs)


@kernel
def _read_accelerometer(models: Packed[UnscentedModel], readings: Readings, inputs: Floats) -> None:
    """As in the paper, the acceleration is zero while no valve is open."""
    model = models[0]
    for env in range(len(inputs)):
        inputs[env] = 0.0
        if readings.wanted[env] and any_open(readings.valves[env]):
            # The noise is judged at the nominal push: a variance from the reading would favour small readings.
            nominal = summed(model.valve_acceleration, readings.valves[env])
            for axis in range(3):
                inputs[env, 0, axis] = readings.accelerometer[env, axis]
                inputs[env, 1, axis] = imu_variance(model.accelerometer, nominal[axis] ** 2) + MIN_VARIANCE


@kernel
def _update(
    models: Packed[UnscentedModel],
    readings: Readings,
    fixes: Floats,
    inputs: Floats,
    rejections: Floats,
    estimates: Floats,
    memories: Packed[_UnscentedMemory],
    failures: Ints,
    blank_work: Packed[_UnscentedWork],
) -> None:
    model, work = models[0], local_copy(blank_work[0])
    root, error = work.root, work.error
    for env in range(len(estimates)):
        if not readings.wanted[env]:
            continue
        state, P, gyro = read_state(estimates[env]), memories[env].M, vec3(readings.gyro[env])
        rate_B = scale(0.5, add(state.rate_B, gyro))  # over the step
        if not cholesky(P, _STATES, root):
            failures[env] += 1
            _forget_correlations(P, root)
        for axis in range(3):
            acceleration_variance = model.accelerometer_variance_factor * inputs[env, 1, axis]
            rate_variance = imu_variance(model.gyro, rate_B[axis] ** 2) + _BIAS_MEMORY * model.gyro_bias**2
            root[_ACCELERATION + axis, _ACCELERATION + axis] = math.sqrt(acceleration_variance)
            root[_RATE + axis, _RATE + axis] = math.sqrt(rate_variance)
        state = _predict(model, state, vec3(inputs[env, 0]), rate_B, P, work)
        for camera in range(fixes.shape[1]):
            if has_fix(readings, fixes, env, camera):
                prepare_fix(model.cameras, state, readings, fixes, env, camera, work)
                error[:] = 0.0
                if is_credible(model.cameras, P, error, 6, work, rejections[env], camera):
                    measure_fix(P, work, 6)
                    state = corrected(state, error)
        write_state(estimates[env], State(state.position_H, state.velocity_H, state.attitude, gyro))


@inline
def _moved(model: UnscentedModel, state: State, acceleration_B: Vec3, rate_B: Vec3, frame_turn: Quat) -> State:
    """Equations 1 to 5, with the attitude relative to the turning Hill frame, and the push taken mid-step."""
    half_turn = from_rotation_vector(scale(0.5 * model.step, rate_B))
    midway = multiply(state.attitude, half_turn)
    push_H = scale(model.step, add(rotate(midway, acceleration_B), vec3(model.surroundings.downhill_H)))
    A, r, v = model.transition, state.position_H, state.velocity_H
    position_H = add(matvec(mat3(A), r), matvec(mat3(A[:, 3:]), v))
    velocity_H = add(matvec(mat3(A[3:]), r), matvec(mat3(A[3:, 3:]), v))
    attitude = multiply(frame_turn, multiply(midway, half_turn))
    return State(add_scaled(position_H, 0.5 * model.step, push_H), add(velocity_H, push_H), attitude, ZERO)


@routine
def _predict(
    model: UnscentedModel, state: State, acceleration_B: Vec3, rate_B: Vec3, P: Floats, work: _UnscentedWork
) -> State:
    """Steps 3 to 6 of the paper's Table 1."""
    root, deviations, mean = work.root, work.deviations, work.error
    frame_turn = from_rotation_vector((0.0, 0.0, -model.surroundings.orbit_rate * model.step))
    centre = _moved(model, state, acceleration_B, rate_B, frame_turn)
    for point in range(_POINTS):
        keep_rolled()
        offset, spread = root[:, point // 2], _SPREAD if point % 2 else -_SPREAD
        start = State(
            add_scaled(state.position_H, spread, vec3(offset)),
            add_scaled(state.velocity_H, spread, vec3(offset[VELOCITY:])),
            turned(state.attitude, scale(spread, vec3(offset[ATTITUDE:]))),  # equations 8 and 9
            ZERO,
        )
        noisy_acceleration_B = add_scaled(acceleration_B, spread, vec3(offset[_ACCELERATION:]))
        end = _moved(model, start, noisy_acceleration_B, add_scaled(rate_B, spread, vec3(offset[_RATE:])), frame_turn)
        store3(deviations[point], sub(end.position_H, centre.position_H))
        store3(deviations[point, VELOCITY:], sub(end.velocity_H, centre.velocity_H))
        store3(deviations[point, ATTITUDE:], turn_between(centre.attitude, end.attitude))
    # The centre's weight is negative. Taking the covariance about it, not about the mean, keeps that out of
    # the sum, so P stays positive definite (Julier, Uhlmann and Durrant-Whyte, 2000).
    total = get_row(deviations, 0)
    for point in range(1, _POINTS):
        total += get_row(deviations, point)
    put_row(mean, _WEIGHT * total)
    for i in range(_STATES):
        keep_rolled()
        total = deviations[0, i] * get_row(deviations, 0)
        for point in range(1, _POINTS):
            total += deviations[point, i] * get_row(deviations, point)
        put_row(P, i, _WEIGHT * total)
        P[i, i] += 1e-4 * MIN_VARIANCE
    limit_attitude_variance(P)
    return corrected(centre, mean)


@routine
def _forget_correlations(P: Floats, root: Floats) -> None:
    """A last resort: go on from the variances alone, and from wide ones where they too are broken."""
    for i in range(_STATES):
        for j in range(i):
            root[i, j] = 0.0
        root[i, i] = math.sqrt(P[i, i]) if 0.0 < P[i, i] < math.inf else 0.5
