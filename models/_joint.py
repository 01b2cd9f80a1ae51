"""Our navigator: one extended Kalman filter for the motion, each valve's gain and the principal inertias.

It flies its own model of the vehicle, and the gyro, the accelerometer and the camera all correct that model.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._constants import VALVES
from bandit_gym._dynamics import State, read_state, write_state
from bandit_gym._jit import inline, kernel, routine
from bandit_gym._sensors import Readings, imu_variance
from bandit_gym._vectors import add, perpendicular, vec3
from bandit_gym.config import Config

from ._filter import Filter, Floats, Model, absorb, any_open, camera_residuals, copy_row, corrected, safe_variance
from ._joint_prediction import predict
from ._joint_states import BIAS, GAINS, INERTIA, MOVING, RATE, column_count, state_count
from ._jump_detection import follow_jumps, weigh_innovation

_MIN_SD = 0.01  # of a gain, an inertia or the jitter: even an ideal drone is not taken on trust
_FAILED_BELOW = 0.35  # a valve is flagged when its gain is below this by two σ


class JointNavigator(Filter):
    """Its covariance is of position, velocity, attitude, rate, 8 gains, 3 log-inertias and any gyro bias."""

    def __init__(self, config: Config, size: int) -> None:
        errors, gyro = config.errors, config.sensors.gyro
        states, width = state_count(gyro.bias > 0), column_count(gyro.bias > 0)
        moments, axes = np.linalg.eigh(config.vehicle.inertia)
        super().__init__(
            config,
            size,
            states,
            principal_moments=moments,
            principal_axes=axes.T,
            jitter=max(errors.jitter, _MIN_SD),
            tilt_variance=(config.filters.misalignment_factor * errors.misalignment) ** 2,
            **_noise_directions(config),
        )
        parameter_sd = [max(errors.calibration, _MIN_SD)] * VALVES + [max(errors.inertia, _MIN_SD)] * 3
        sd = np.array([0.0] * 3 + parameter_sd + [gyro.bias] * (states - BIAS))
        self._initial_variances = np.concatenate([self._initial_variances, sd**2])
        self._gyro = gyro
        self._matrices = np.zeros((size, states, width))
        self._values = np.zeros((size, states))
        self._evidence = np.zeros((size, 2, VALVES))
        self._leaks = np.zeros(size)
        self._work = np.zeros((4, states, width))

    @property
    def gains(self) -> Floats:
        return self._values[:, GAINS:INERTIA]

    @property
    def gains_sd(self) -> Floats:
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2)[:, GAINS:INERTIA])

    @property
    def failed_valves(self) -> NDArray[np.bool_]:
        return self.gains + 2 * self.gains_sd < _FAILED_BELOW

    def reset(self, members: NDArray[np.int64], estimates: Floats) -> None:
        super().reset(members, estimates)
        P, states, gyro = self.covariance, self.covariance.shape[1], self._gyro
        for axis in range(3):  # the first rate is a reading of the gyro, bias and all
            rates: Any = estimates[:, 10 + axis]
            noise = imu_variance((gyro.relative, gyro.floor), rates**2)
            P[members, RATE + axis, RATE + axis] += noise + gyro.bias**2
            if states > BIAS:
                P[members, RATE + axis, BIAS + axis] = P[members, BIAS + axis, RATE + axis] = -(gyro.bias**2)
        self._matrices[members, :, :states] = P[members]
        self._matrices[members, :, states:] = np.eye(states, VALVES, -GAINS)
        self._values[members] = self._evidence[members] = self._leaks[members] = 0.0
        self._values[members, GAINS:INERTIA] = 1.0

    def update(self, readings: Readings) -> None:
        memory = (self._matrices, self._values, self._evidence, self._leaks)
        broken = np.zeros(len(self.estimate), np.bool_)
        if _update(self._model, readings, self.estimate, self.covariance, *memory, self._work, broken):
            self._start_again(broken.nonzero()[0], readings)

    def _start_again(self, members: NDArray[np.int64], readings: Readings) -> None:
        """A last resort: go on from the last sound estimate, with the nominal vehicle and little confidence."""
        self.failures[members] += 1
        self.reset(members, np.hstack([self.estimate[members, :10], readings.gyro[members]]))
        for index in range(RATE):
            self._matrices[members, index, index] = self.covariance[members, index, index] = 0.25


def _noise_directions(config: Config) -> dict[str, Floats]:
    """For each valve, the acceleration and torque of its thrust along its axis, and along two axes across it."""
    forces = []
    for thruster in config.vehicle.thrusters:
        across = perpendicular(vec3(thruster.force / thruster.thrust))
        forces.append([thruster.force, thruster.thrust * np.array(across), np.cross(thruster.force, across)])
    positions = np.array([thruster.position for thruster in config.vehicle.thrusters])
    return {
        "noise_acceleration": np.array(forces) / config.vehicle.mass,
        "noise_torque": np.cross(positions[:, None], forces),
    }


@kernel
def _update(
    models: Any,
    readings: Any,
    estimates: Floats,
    covariances: Floats,
    matrices: Floats,
    all_values: Floats,
    all_evidence: Floats,
    leaks: Floats,
    work: Floats,
    broken: Any,
) -> bool:
    model, states = models[0], covariances.shape[1]
    error, row, any_broken = work[3, 0, :states], work[3, 1], False
    for member in range(len(estimates)):
        if not readings.wanted[member]:
            continue
        M, values, evidence, valves = (
            matrices[member],
            all_values[member],
            all_evidence[member],
            readings.valves[member],
        )
        state = predict(model, read_state(estimates[member]), values, valves, leaks[member], M, work)
        error[:] = 0.0
        surprise = _measure_gyro(model, state, values, readings.gyro[member], M, error, row, evidence)
        if any_open(valves):
            _measure_push(model, values, valves, readings.accelerometer[member], M, error, row, evidence)
        if readings.camera_fix[member]:
            for first, residual, noise in camera_residuals(model, state, readings, member):
                for axis in range(3):
                    index = first + axis
                    copy_row(M, index, row)
                    _measure(M, error, row, evidence, residual[axis] - error[index], row[index] + noise)
        follow_jumps(M, error, values, evidence, model.fault_threshold, row)
        leaks[member] = _leak(leaks[member], surprise)

        moved = corrected(state, error)
        state = State(moved.position_H, moved.velocity_H, moved.attitude, add(state.rate_B, vec3(error[RATE:])))
        _correct_parameters(values, error)
        if _is_sound(M, error):
            write_state(estimates[member], state)
            for i in range(states):
                for j in range(states):
                    covariances[member, i, j] = M[i, j]
        else:
            broken[member] = any_broken = True
    return any_broken


@inline
def _add_row(M: Any, index: int, factor: float, row: Any) -> None:
    for j in range(len(row)):
        row[j] += factor * M[index, j]


@routine
def _measure(M: Any, error: Any, row: Any, evidence: Any, innovation: float, variance: float) -> float:
    """Absorb one measurement, given `row` = hᵀM. Returns its normalised innovation squared."""
    variance = safe_variance(variance)
    weigh_innovation(evidence, row[len(M) :], innovation, variance)
    absorb(M, error, row, innovation, variance)
    return innovation * innovation / variance


@inline
def _measure_gyro(
    model: Model, state: State, values: Any, gyro: Any, M: Any, error: Any, row: Any, evidence: Any
) -> float:
    surprise = 0.0
    for axis in range(3):
        i, b = RATE + axis, BIAS + axis
        rate = state.rate_B[axis] + error[i]
        innovation, noise = gyro[axis] - rate, imu_variance(model.gyro, rate * rate + M[i, i])
        copy_row(M, i, row)
        if len(M) > BIAS:
            _add_row(M, b, 1.0, row)
            innovation -= values[b] + error[b]
            noise += row[b]
        surprise += _measure(M, error, row, evidence, innovation, row[i] + noise)
    return surprise


@inline
def _measure_push(
    model: Model, values: Any, valves: Any, accelerometer: Any, M: Any, error: Any, row: Any, evidence: Any
) -> None:
    for axis in range(3):
        row[:] = 0.0
        expected = variance = 0.0
        for k in range(VALVES):
            if valves[k] > 0.0:
                push = model.valve_acceleration[k, axis]
                _add_row(M, GAINS + k, push, row)
                expected += push * (values[GAINS + k] + error[GAINS + k])
                variance += (model.jitter**2 + model.tilt_variance) * push * push
        for k in range(VALVES):
            variance += valves[k] * model.valve_acceleration[k, axis] * row[GAINS + k]
        variance += imu_variance(model.accelerometer, expected * expected)
        _measure(M, error, row, evidence, accelerometer[axis] - expected, variance)


@inline
def _leak(leak: float, surprise: float) -> float:
    """A valve stuck open pushes unasked, which no gain explains: the model is then trusted less for a while."""
    if surprise > 30.0:
        return min(4.0 * leak + 1e-3, 4.0)
    return 0.98 * leak if leak > 1e-4 else 0.0


@inline
def _correct_parameters(values: Any, error: Any) -> None:
    for i in range(MOVING, len(values)):
        values[i] += error[i]
    for i in range(GAINS, INERTIA):
        values[i] = min(max(values[i], -0.5), 5.0)
    for i in range(INERTIA, BIAS):
        values[i] = min(max(values[i], -2.0), 2.0)


@inline
def _is_sound(M: Any, error: Any) -> bool:
    for i in range(len(M)):  # noqa: SIM110
        if not (0.0 < M[i, i] < math.inf and abs(error[i]) < math.inf):
            return False
    return True
