"""The navigator of Scarritt and Swartwout: a Kalman filter for translation, and a weighted blend for attitude.

It flies the nominal thrusters, and does not use the accelerometer.
"""

import math
from typing import Annotated, Any

import numpy as np

from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.matrix_rows import RowRecord, local_copy, padded
from bandit_gym._compute.records import Floats, Packed
from bandit_gym._compute.vectors import (
    Quat,
    add,
    add_scaled,
    add_scaled4,
    dot,
    mat3,
    normalized,
    sub,
    vec3,
)
from bandit_gym._physics.dynamics import State, read_state, write_state
from bandit_gym._physics.sensors import Readings
from bandit_gym.config import Config

from .base import (
    VELOCITY,
    Correction,
    Filter,
    FilterModel,
    Learned,
    adopt_valves,
    load_on,
    measure_fix,
    propagated,
    summed,
)
from .fixes import has_fix, is_credible, prepare_fix, seen_pose

_STATES = 6
_WIDTH = padded(_STATES)


class _KalmanModel(FilterModel):
    process_variance: float
    attitude_model_weight: float
    attitude_camera_weight: float
    rate_model_weight: float
    rate_gyro_weight: float


class _KalmanMemory(RowRecord):
    M: Annotated[Floats, _STATES, _WIDTH]


class _KalmanWork(Correction):
    product: Annotated[Floats, _STATES, _STATES]


class KalmanNavigator(Filter):
    def __init__(self, config: Config, size: int) -> None:
        super().__init__(config, size, _KalmanMemory.dtype())
        self._model = _KalmanModel.of(config).packed()
        self._initial_variances = np.full(_STATES, config.filters.initial_variance)
        self._work: Any = np.zeros(1, _KalmanWork.dtype(width=_WIDTH))

    def _update(self, readings: Readings, fixes: Floats) -> None:
        _update(self._model, self._learned, readings, fixes, self._rejections, self.estimate, self._memory, self._work)


@kernel
def _update(
    models: Packed[_KalmanModel],
    learned: Learned,
    readings: Readings,
    fixes: Floats,
    rejections: Floats,
    estimates: Floats,
    memories: Packed[_KalmanMemory],
    blank_work: Packed[_KalmanWork],
) -> None:
    model, work = local_copy(models[0]), local_copy(blank_work[0])
    inertia, error = mat3(model.inertia), work.error
    for env in range(len(estimates)):
        if not readings.wanted[env]:
            continue
        adopt_valves(model, learned, env)
        valves, P = readings.valves[env], memories[env].M
        acceleration_B, torque_B = summed(model.valve_acceleration, valves), summed(model.valve_torque, valves)
        load = load_on(model, acceleration_B, torque_B, inertia)
        state = propagated(read_state(estimates[env]), load, model.step)  # equations 25, 32 and 33
        _propagate_covariance(model, P, work.product)
        position_H, velocity_H, attitude, rate_B = state
        for camera in range(fixes.shape[1]):
            if not has_fix(readings, fixes, env, camera):
                continue
            prepare_fix(
                model.cameras, State(position_H, velocity_H, attitude, rate_B), readings, fixes, env, camera, work
            )
            error[:] = 0.0
            if is_credible(model.cameras, P, error, 3, work, rejections[env], camera):
                measure_fix(P, work, 3)  # equations 27 to 30
                position_H, velocity_H = add(position_H, vec3(error)), add(velocity_H, vec3(error[VELOCITY:]))
                seen = seen_pose(readings, fixes, env, camera)[1]
                attitude = _blend(model, attitude, seen, dot(position_H, position_H))
        gyro_share = model.rate_gyro_weight / (model.rate_gyro_weight + model.rate_model_weight)
        rate_B = add_scaled(rate_B, gyro_share, sub(vec3(readings.gyro[env]), rate_B))  # equation 35
        write_state(estimates[env], State(position_H, velocity_H, attitude, rate_B))


@inline
def _propagate_covariance(model: _KalmanModel, P: Floats, product: Floats) -> None:
    """Equation 26: A P Aᵀ + Q."""
    A = model.transition
    for i in range(_STATES):
        for j in range(_STATES):
            total = 0.0
            for k in range(_STATES):
                total += A[i, k] * P[k, j]
            product[i, j] = total
    for i in range(_STATES):
        for j in range(i + 1):
            total = model.process_variance if i == j else 0.0
            for k in range(_STATES):
                total += product[i, k] * A[j, k]
            P[i, j] = P[j, i] = total


@inline
def _blend(model: _KalmanModel, predicted: Quat, seen: Quat, range_squared: float) -> Quat:
    """Equation 34, with both quaternions brought to one hemisphere."""
    ratio = model.attitude_camera_weight / (model.attitude_model_weight * max(range_squared, 1e-6) ** 2)  # k_v / k_p
    alignment = dot(vec3(predicted), vec3(seen)) + predicted[3] * seen[3]
    return normalized(add_scaled4(predicted, math.copysign(ratio, alignment), seen))
