"""What the navigation filters share: the nominal drone, its motion over a step, and the Kalman update.

An attitude error is a rotation vector in the Hill frame: the truth is `turned(estimate, error)`.
"""

import dataclasses
import functools
import math
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.matrix_rows import get_row, keep_rolled, new_records, put_row
from bandit_gym._compute.records import Floats, Ints, Record
from bandit_gym._compute.vectors import (
    X_AXIS,
    Y_AXIS,
    Z_AXIS,
    ZERO,
    Mat3,
    Vec3,
    add,
    add_scaled,
    invert_symmetric,
    mat3,
    matvec,
    normalized,
    scale,
    store3,
    turned,
    vec3,
)
from bandit_gym._flight.thruster_effects import supply_share, units_of
from bandit_gym._physics.cameras import FIX_SIZE
from bandit_gym._physics.coasting import Surroundings, ambient_of
from bandit_gym._physics.dynamics import STATE_SIZE, Load, State, runge_kutta, substeps_at
from bandit_gym._physics.sensors import Readings
from bandit_gym._physics.valve_timing import NominalValves
from bandit_gym.config import Config

from .fixes import NO_FIXES, CameraModel, FixWork, fix_innovation, fix_row, write_fixes
from .late_fixes import LateFixes

# Where each error starts in a filter's covariance.
POSITION, VELOCITY, ATTITUDE = 0, 3, 6
MIN_VARIANCE = 1e-14  # of any noise, so that a perfect sensor leaves a covariance positive definite
_MAX_ATTITUDE_VARIANCE = 0.5  # rad²; a wider Gaussian wraps around, and means nothing more


class FilterModel(Record):
    """The drone as designed, and its sensors. A subclass adds the settings of its filter."""

    step: float  # s
    surroundings: Surroundings
    transition: Floats  # of position and velocity, over a step of coasting
    inertia: Floats  # kg m²
    valve_acceleration: Floats  # m/s², a row for each valve
    valve_torque: Floats  # N m
    units: Floats  # the mean acceleration of a valve [m/s²], and its mean angular acceleration [rad/s²]
    accelerometer: Floats  # the relative noise, and its floor [m/s²]
    gyro: Floats  # the same [rad/s]
    gyro_bias: float  # rad/s
    cameras: CameraModel

    @classmethod
    def of(cls, config: Config, **own: Any) -> Self:
        """A field with the name of a key of `config.filters` takes that key's value."""
        vehicle, sensors, inertia = config.vehicle, config.sensors, config.vehicle._felt_inertia
        names = {field.name for field in dataclasses.fields(cls)}  # pyright: ignore[reportArgumentType]
        return cls(
            step=vehicle.step,
            surroundings=Surroundings.of(config),
            transition=transition_matrix(config),
            inertia=inertia,
            valve_acceleration=vehicle.impulses[:, :3] / vehicle.step,
            valve_torque=vehicle.impulses[:, 3:] @ inertia / vehicle.step,
            units=units_of(vehicle)[::3] / vehicle.step,
            accelerometer=np.array([sensors.accelerometer.relative, sensors.accelerometer.floor]),
            gyro=np.array([sensors.gyro.relative, sensors.gyro.floor]),
            gyro_bias=sensors.gyro.bias,
            cameras=CameraModel.of(config),
            **config.filters.model_dump(include=names),
            **own,
        )


class Learned(NamedTuple):
    """Each drone's valves by a thruster model, in mean firings. Without a model there are no rows."""

    effects: Floats  # (N, valves, 6)
    sd: Floats  # (N, valves, 2)
    means: Floats  # the model's own estimates, which include the thrust scale factors


class Correction(FixWork):
    """The part of a filter's scratch that the Kalman update uses."""

    error: Annotated[Floats, "width"]  # the correction of the estimate so far; only the entries beside P mean anything
    row: Annotated[Floats, "width"]  # hᵀM, for the measurement at hand


class Filter:
    """A `Navigator` that keeps a record of type `memory` for each sub-environment. A subclass adds `_update`.

    The record's matrix `M` has a row for each error state, and the covariance in its first columns.
    """

    def __init__(self, config: Config, size: int, memory: np.dtype) -> None:
        initial = config.sensors.initial_error
        self.estimate = np.zeros((size, STATE_SIZE))
        self._memory = new_records(memory, size)
        self.failures = np.zeros(size, np.int64)  # how often each filter broke down and started again
        self._initial_variances = np.repeat([initial.position, initial.velocity, initial.attitude], 3) ** 2
        self._valves = NominalValves(config.vehicle, size) if config.vehicle._lags else None
        self._delays = [config.vehicle._steps_in(camera.delay) for camera in config.sensors._cameras]
        self._valve_count = config.vehicle.valve_count
        self._learned = Learned(np.empty((0, 0, 6)), np.empty((0, 0, 2)), np.empty((0, 0, 6)))
        self._supply: Floats | None = None
        self._rejections = np.zeros((size, len(self._delays)))  # of each camera's fixes, in a row

    @property
    def covariance(self) -> Floats:
        M = self._memory["M"]
        return M[:, :, : M.shape[1]]

    def state_arrays(self) -> dict[str, NDArray[Any]]:
        """Live views of all that changes in flight, each with a row for each sub-environment."""
        timing = {"valves": self._valves.memory} if self._valves else {}
        return self._carried() | timing | (self._late.state_arrays() if self._late else {})

    def reset(self, indices: Ints, estimates: Floats) -> None:
        if self._valves:
            self._valves.memory[indices] = 0.0
        if self._late:
            self._late.reset(indices)
        self._rejections[indices] = 0.0
        self._begin(indices, estimates)

    def _use_thrusters(self, effects: Floats, sd: Floats, means: Floats, supply: Floats) -> None:
        """Take the next step on a thruster model's estimates, in place of the design."""
        self._learned, self._supply = Learned(effects, sd, means), supply

    def update(self, readings: Readings) -> None:
        fixes, rows = readings.fixes, NO_FIXES
        if self._valves:
            readings = readings._replace(valves=self._valves.advance(readings.valves))
        if self._supply is not None:
            shares = supply_share(self._supply[:, 0], self._supply[:, 1], readings.valves.sum(axis=1))
            readings = readings._replace(valves=readings.valves * shares[:, None])
        if fixes:
            readings = Readings(*readings)
            if self._late:
                self._late.update(readings, fixes, self._carried(), self._update)
                return
            rows = np.zeros((len(self.estimate), len(fixes), FIX_SIZE))
            write_fixes(fixes, list(rows.swapaxes(0, 1)))
        self._update(readings, rows)

    @functools.cached_property
    def _late(self) -> LateFixes | None:
        return LateFixes(self._delays, self._valve_count, self._carried()) if any(self._delays) else None

    def _carried(self) -> dict[str, NDArray[Any]]:
        """What `_update` carries from step to step."""
        memory = self._memory.view(np.float64).reshape(len(self._memory), -1)
        return {"estimate": self.estimate, "memory": memory, "failures": self.failures, "rejections": self._rejections}

    def _begin(self, indices: Ints, estimates: Floats) -> None:
        self.estimate[indices] = estimates
        self.covariance[indices] = np.diag(self._initial_variances + MIN_VARIANCE)

    def _update(self, readings: Readings, fixes: Floats) -> None:
        """Its `valves` are the share of the step for which each thrusts, by the design's timing."""
        raise NotImplementedError


def transition_matrix(config: Config) -> Floats:
    """Position and velocity after a step of coasting, from those before it: the discrete form of Scarritt's A.

    A table's slope adds the same to every state, and is left out.
    """
    ambient = ambient_of(Surroundings.of(config), config.vehicle.planar)._replace(downhill_H=ZERO)
    coasting = Load(ZERO, ZERO, (X_AXIS, Y_AXIS, Z_AXIS), (X_AXIS, Y_AXIS, Z_AXIS), ambient)
    ends = [runge_kutta(State(vec3(x), vec3(x[3:]), (0, 0, 0, 1), ZERO), coasting, config.step) for x in np.eye(6)]
    return np.array([end.position_H + end.velocity_H for end in ends]).T


@inline
def adopt_valves(model: FilterModel, learned: Learned, env: int) -> None:
    """Put one drone's learned valves into a copy of the model."""
    for k in range(learned.effects.shape[1]):
        effect = learned.effects[env, k]
        store3(model.valve_acceleration[k], scale(model.units[0], vec3(effect)))
        store3(model.valve_torque[k], matvec(mat3(model.inertia), scale(model.units[1], vec3(effect[3:]))))


@inline
def load_on(model: FilterModel, acceleration_B: Vec3, torque_B: Vec3, inertia: Mat3) -> Load:
    ambient = ambient_of(model.surroundings, model.surroundings.on_table)
    return Load(acceleration_B, torque_B, inertia, invert_symmetric(inertia), ambient)


@routine
def propagated(state: State, load: Load, step: float) -> State:
    """One step of the plant's own equations."""
    substeps = substeps_at(state.rate_B, step)
    for _ in range(substeps):
        state = runge_kutta(state, load, step / substeps)
    return state


@inline
def summed(per_valve: Floats, amounts: Floats) -> Vec3:
    total = ZERO
    for k in range(len(per_valve)):
        total = add_scaled(total, amounts[k], vec3(per_valve[k]))
    return total


@inline
def any_open(valves: Floats) -> bool:
    total = 0.0
    for k in range(len(valves)):
        total += valves[k]
    return total > 0.0


@inline
def safe_variance(variance: float) -> float:
    """An innovation's variance, with enough added that a perfect sensor cannot cancel a wide prior into rounding."""
    return (1.0 + 1e-10) * variance + MIN_VARIANCE


@inline
def absorb(M: Floats, work: Correction, innovation: float, variance: float) -> float:
    """The Kalman update of M and `work.error` for one measurement h·x, given `work.row` = hᵀM.

    Independent measurements can be taken one by one, which needs no inverse. Any columns beside the covariance are
    updated by the same gain. Returns the innovation over its σ, and leaves `work.row` divided by that σ too.
    """
    weight = 1.0 / math.sqrt(safe_variance(variance))
    row = weight * get_row(work.row)
    put_row(work.row, row)
    put_row(work.error, get_row(work.error) + weight * innovation * row)
    for i in range(len(M)):
        keep_rolled()
        put_row(M, i, get_row(M, i) - work.row[i] * row)  # the same factor twice keeps P symmetric to the last bit
    return weight * innovation


@routine
def measure_fix(M: Floats, work: Correction, parts: int) -> None:
    """Absorb the first so many measurements of a prepared fix."""
    for part in range(parts):
        keep_rolled()
        put_row(work.row, fix_row(M, work, part))
        innovation, variance = fix_innovation(work.row, work.error, work, part)
        absorb(M, work, innovation, variance)


@inline
def corrected(state: State, error: Floats) -> State:
    return State(
        add(state.position_H, vec3(error[POSITION:])),
        add(state.velocity_H, vec3(error[VELOCITY:])),
        normalized(turned(state.attitude, vec3(error[ATTITUDE:]))),
        state.rate_B,
    )


@routine
def limit_attitude_variance(P: Floats) -> None:
    for i in range(ATTITUDE, ATTITUDE + 3):
        if P[i, i] > _MAX_ATTITUDE_VARIANCE:
            shrink = (_MAX_ATTITUDE_VARIANCE / P[i, i]) ** 0.5
            for j in range(len(P)):
                P[i, j] *= shrink
                P[j, i] *= shrink
