"""Our navigator: one extended Kalman filter for the motion, each valve's gain and the principal inertias.

It flies its own model of the vehicle, and the gyro, the accelerometer and the camera all correct that model.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.matrix_rows import local_copy, padded
from bandit_gym._compute.records import Floats, Ints, Packed
from bandit_gym._compute.vectors import add, perpendicular, vec3
from bandit_gym._config.thruster_model import DESIGN
from bandit_gym._flight.thruster_effects import units_of
from bandit_gym._physics.dynamics import State, read_state, write_state
from bandit_gym._physics.sensors import Readings, imu_variance
from bandit_gym.config import Config

from .base import MIN_VARIANCE, Filter, Learned, adopt_valves, any_open, corrected
from .fixes import has_fix, is_credible, prepare_fix
from .joint_learned import HISTORY_SIZE, follow_model
from .joint_measurement import measure_acceleration, measure_camera, measure_gyro, weigh_coasting
from .joint_prediction import predict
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
    record_sizes,
)
from .jump_detection import LEAST_LEAK, WATCH, follow_jumps, forget_leak

_MIN_SD = 0.01  # of a gain, an inertia or the jitter: even an ideal drone is not taken on trust
_FAILED_BELOW = 0.35  # a valve is flagged when its gain is below this by two σ
_RATES = RATE + np.arange(3)


class JointNavigator(Filter):
    """Its covariance is of position, velocity, attitude, rate, each valve's gain, 3 log-inertias and any gyro bias."""

    def __init__(self, config: Config, size: int) -> None:
        errors, gyro = config.errors, config.sensors.gyro
        valves, (moments, axes) = config.vehicle.valve_count, np.linalg.eigh(config.vehicle._felt_inertia)
        sizes = record_sizes(valves, gyro.bias > 0)
        super().__init__(config, size, JointMemory.dtype(**sizes))
        drawn = config.randomize
        gain_sd = math.hypot(errors.calibration, spread(drawn.thrust), spread(drawn.mass))
        self._model = JointModel.of(
            config,
            principal_moments=moments,
            principal_axes=axes.T,
            jitter=max(errors.jitter, _MIN_SD),
            tilt_variance=(config.filters.misalignment_factor * misalignment_sd(config)) ** 2,
            gain_variance=max(gain_sd, _MIN_SD) ** 2,
            design=config.vehicle.impulses / units_of(config.vehicle),
            **_valve_noise(config),
        ).packed()
        inertia_sd = math.hypot(errors.inertia, spread(drawn.inertia), spread(drawn.mass))
        parameter_sd = [max(gain_sd, _MIN_SD)] * valves + [max(inertia_sd, _MIN_SD)] * 3
        sd = np.array([0.0] * 3 + parameter_sd + [gyro.bias] * 3 * (gyro.bias > 0) + [0.0])
        variances = np.concatenate([self._initial_variances, sd**2]) + MIN_VARIANCE
        self._gyro, self._gains = gyro, slice(GAINS, first_inertia(valves))
        self._work: Any = np.zeros(1, JointWork.dtype(**sizes))
        learns = config.thruster_model.kind != DESIGN
        self._history = np.zeros((size, valves * learns, HISTORY_SIZE))
        self._first_memory = _first_memory(variances, valves, gyro.bias)

    @property
    def covariance(self) -> Floats:
        return super().covariance[:, :-1, :-1]

    @property
    def leaks(self) -> Floats:
        return self._memory["leaks"]

    @property
    def gains(self) -> Floats:
        return self._memory["values"][:, self._gains]

    @property
    def gains_sd(self) -> Floats:
        return np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2)[:, self._gains])

    @property
    def failed_valves(self) -> NDArray[np.bool_]:
        return (self.gains + 2 * self.gains_sd < _FAILED_BELOW) | (self.leaks > 0)

    def _carried(self) -> dict[str, NDArray[Any]]:
        return super()._carried() | ({"history": self._history} if self._history.size else {})

    def _begin(self, indices: Ints, estimates: Floats) -> None:
        self.estimate[indices], self._memory[indices] = estimates, self._first_memory
        self._history[indices] = 0.0
        rates: Any = estimates[:, 10:]
        noise = imu_variance((self._gyro.relative, self._gyro.floor), rates**2)
        self.covariance[indices[:, None], _RATES, _RATES] += noise

    def _update(self, readings: Readings, fixes: Floats) -> None:
        broken = np.zeros(len(self.estimate), np.bool_)
        carried = (self._rejections, self.estimate, self._memory, self._history)
        if _update(self._model, self._learned, readings, fixes, *carried, self._work, broken):
            self._start_again(broken.nonzero()[0], readings)

    def _start_again(self, indices: Ints, readings: Readings) -> None:
        """A last resort: go on from the last healthy estimate, with the nominal vehicle and little confidence."""
        self.failures[indices] += 1
        self._begin(indices, np.hstack([self.estimate[indices, :10], readings.gyro[indices]]))
        for index in range(RATE):
            self.covariance[indices, index, index] = 0.25


def spread(limits: tuple[float, float]) -> float:
    """The root mean square of a randomised factor's logarithm."""
    low, high = map(math.log, limits)
    return math.sqrt((low * low + low * high + high * high) / 3)


def misalignment_sd(config: Config) -> float:
    """σ of all that turns a valve's push and torque away from the design's [rad]."""
    drawn = config.randomize
    return math.hypot(config.errors.misalignment, drawn.valve_direction, drawn.valve_position / config.vehicle.radius)


def _first_memory(variances: Floats, valves: int, bias: float) -> NDArray[np.void]:
    """At the start of an episode, less the gyro's white noise: the first rate is a reading, bias and all."""
    states = len(variances)
    memory = np.zeros(1, JointMemory.dtype(**record_sizes(valves, bias > 0)))
    M = memory["M"][0]
    M[:, : states + valves] = np.hstack([np.diag(variances), np.eye(states, valves, -GAINS)])
    if bias > 0:
        biases = first_bias(valves) + np.arange(3)
        M[_RATES, _RATES] += bias**2
        M[_RATES, biases] = M[biases, _RATES] = -(bias**2)
    memory["values"][0, GAINS : first_inertia(valves)] = 1.0
    memory["watch"] = WATCH
    return memory


def _valve_noise(config: Config) -> dict[str, Floats]:
    """For each valve, the flattened covariance of the loads from unit noise along its axis, and across it."""
    forces = []
    for thruster in config.vehicle.thrusters:
        across = perpendicular(vec3(thruster.force / thruster.thrust))
        forces.append([thruster.force, thruster.thrust * np.array(across), np.cross(thruster.force, across)])
    positions = np.array([thruster.position for thruster in config.vehicle.thrusters])
    loads = np.concatenate([np.array(forces) / config.vehicle.mass, np.cross(positions[:, None], forces)], axis=2)
    loads *= config.vehicle._freedoms
    squares = (loads[..., :, None] * loads[..., None, :]).reshape(len(loads), 3, -1)
    squares = np.pad(squares, [(0, 0), (0, 0), (0, padded(LOADS**2) - LOADS**2)])
    return {"thrust_noise": squares[:, 0], "tilt_noise": squares[:, 1] + squares[:, 2]}


@kernel
def _update(
    models: Packed[JointModel],
    learned: Learned,
    readings: Readings,
    fixes: Floats,
    rejections: Floats,
    estimates: Floats,
    memories: Packed[JointMemory],
    histories: Floats,
    blank_work: Packed[JointWork],
    broken: NDArray[np.bool_],
) -> bool:
    model, work, any_broken = local_copy(models[0]), local_copy(blank_work[0]), False
    for env in range(len(estimates)):
        if not readings.wanted[env]:
            continue
        memory, valves = memories[env], readings.valves[env]
        M, error = memory.M, work.error
        if len(learned.effects):
            adopt_valves(model, learned, env)
            follow_model(model, learned, env, valves, histories[env], memory, work)
        state = predict(model, read_state(estimates[env]), valves, memory, work)
        error[:] = 0.0
        surprise = measure_gyro(model, state, readings.gyro[env], memory, work)
        if any_open(valves) or any_open(memory.leaking):
            measure_acceleration(model, valves, readings.accelerometer[env], memory, work)
        elif memory.watch > 0.0:
            weigh_coasting(model, readings.accelerometer[env], memory)
        for camera in range(fixes.shape[1]):
            if has_fix(readings, fixes, env, camera):
                prepare_fix(model.cameras, state, readings, fixes, env, camera, work)
                if is_credible(model.cameras, M, error, 6, work, rejections[env], camera):
                    measure_camera(memory, work)
        memory.unexplained = _unexplained(memory.unexplained, surprise)
        follow_jumps(memory, work, model.fault_threshold, surprise)

        moved = corrected(state, error)
        state = State(moved.position_H, moved.velocity_H, moved.attitude, add(state.rate_B, vec3(error[RATE:])))
        _correct_parameters(memory, error)
        if _is_healthy(M, error):
            write_state(estimates[env], state)
        else:
            broken[env] = any_broken = True
    return any_broken


@inline
def _unexplained(variance: float, surprise: float) -> float:
    """While the gyro shows a torque that has not yet been traced to a valve, the model is trusted less."""
    if surprise > 30.0:
        return min(4.0 * variance + 1e-3, 4.0)
    return 0.98 * variance if variance > 1e-4 else 0.0


@inline
def _correct_parameters(memory: JointMemory, error: Floats) -> None:
    values, valves = memory.values, len(memory.leaks)
    for i in range(MOVING, len(memory.M)):
        values[i] += error[i]
    for i in range(GAINS, first_inertia(valves)):
        values[i] = min(max(values[i], -0.5), 5.0)
    for i in range(first_inertia(valves), first_bias(valves)):
        values[i] = min(max(values[i], -2.0), 2.0)
    leak = len(memory.M) - 1
    if any_open(memory.leaking) and values[leak] + 2.0 * math.sqrt(memory.M[leak, leak]) < LEAST_LEAK:
        forget_leak(memory)
    for k in range(valves):
        memory.leaks[k] = memory.leaking[k] * min(max(values[leak], 0.0), 5.0)


@inline
def _is_healthy(M: Floats, error: Floats) -> bool:
    for i in range(len(M)):  # noqa: SIM110
        if not (0.0 < M[i, i] < math.inf and abs(error[i]) < math.inf):
            return False
    return True
