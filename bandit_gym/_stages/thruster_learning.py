"""The stage that updates a thruster model from each step."""

import pkgutil
import warnings
from typing import Any

import numpy as np

from bandit_gym._compute.blocks import LANES, BlockRows, gather
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._compute.vectors import (
    add,
    add_scaled,
    cross,
    dot,
    invert_symmetric,
    mat3,
    matvec,
    scale,
    store3,
    sub,
    vec3,
)
from bandit_gym._config.navigators import TRUTH
from bandit_gym._config.thruster_model import REGRESSOR, THRUSTER_MODELS
from bandit_gym._flight.beliefs import ValveBeliefBlock
from bandit_gym._flight.thruster_effects import FiringSamples, OnlineThrusters, units_of
from bandit_gym._io.errors import InputError, Note
from bandit_gym._physics.sensors import imu_variance
from bandit_gym._physics.valve_timing import NominalValves
from bandit_gym._stages.base import Batch, Stage
from bandit_gym.config import Config
from bandit_gym.tasks._registry import believed_config

_SEEN, _MOST_SEEN = 6, 100.0  # a drift is a Δv and a Δω, and then the number of steps in that mean
_SURPRISING = 40.0  # a normalised innovation squared
_LEAST_DRIFT = 0.015  # mean firings
_MUCH_DROOP = 0.2
_LEAK_SD = 3.0  # a leak's error lasts, so each of its many samples says little
_GYROSCOPIC_SD = 0.2  # of the gyroscopic term, which comes from the design's inertia


class _Sensing(Record):
    step: float
    units: Floats  # of Δv and of Δω
    inertia: Floats
    spin_drag: float
    accelerometer: Floats  # the relative noise and its floor
    gyro: Floats


class ThrusterLearning(Stage):
    """It learns from the commands and the IMU. On the true state, that IMU has no noise. A tracker has only poses."""

    def __init__(self, batch: Batch) -> None:
        config = believed_config(batch.config, batch.task_id)
        vehicle, sensors = config.vehicle, config.sensors
        self.model = _build_model(config, batch)
        if config.thruster_model.kind == "blr" and config.errors.droop >= _MUCH_DROOP:
            message = f'"blr" adds the valves up, which is wrong with errors.droop = {config.errors.droop:g}; try "gp"'
            warnings.warn(message, Note, stacklevel=2)
        self.may_raise = config.thruster_model.kind == REGRESSOR
        self._units = units_of(vehicle)
        self._on_truth = config.navigation == TRUTH
        noisy = float(not self._on_truth)
        self._sensing = _Sensing(
            step=config.step,
            units=self._units[::3],
            inertia=vehicle._felt_inertia,
            spin_drag=config.table.spin_drag,
            accelerometer=noisy * np.array([sensors.accelerometer.relative, sensors.accelerometer.floor]),
            gyro=noisy * np.array([sensors.gyro.relative, sensors.gyro.floor]),
        ).packed()
        self._timing = NominalValves(vehicle, batch.size) if vehicle._lags else None
        self._last_rates = np.zeros((batch.size, 3))
        self._drifts = np.zeros((batch.size, _SEEN + 1))
        batch.thrusters = self.model

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return batch.config.thruster_model.kind in THRUSTER_MODELS

    def restart(self, batch: Batch, envs: Ints) -> None:
        self.model.reset(envs)
        self.relaunch(batch, envs)

    def relaunch(self, batch: Batch, envs: Ints) -> None:
        self._drifts[envs] = 0.0
        if self._timing:
            self._timing.memory[envs] = 0.0
        if self._on_truth:
            self._last_rates[envs] = gather(batch.drones, "state", envs)[:, 10:]
        else:
            self._last_rates[envs] = batch.instruments.first_estimates(batch.drones, envs)[:, 10:]

    def step(self, batch: Batch) -> None:
        self.model.update(batch.firing_samples() if batch.firing_samples else self._from_the_imu(batch))

    def _from_the_imu(self, batch: Batch) -> FiringSamples:
        readings = batch.instruments.read_without_options(batch.drones, batch.size, batch.duties, flying_only=True)
        shares, accelerations, rates = readings[:3]
        if self._on_truth:
            accelerations = gather(batch.drones, "acceleration_B", batch.size)
            rates = gather(batch.drones, "state", batch.size)[:, 10:].copy()
        if self._timing:
            shares = self._timing.advance(shares)
        samples = FiringSamples(
            np.empty(batch.size, np.int64), shares, np.empty((batch.size, 6)), np.empty((batch.size, 2))
        )
        sensed = (readings.wanted, accelerations, rates, self._last_rates, self._drifts)
        count = _collect(self._sensing, batch.valve_beliefs, *sensed, samples)
        return FiringSamples._make(field[:count] for field in samples)

    def state_arrays(self) -> dict[str, Any]:
        own = {"last rates": self._last_rates, "drifts": self._drifts}
        own |= {"valves": self._timing.memory} if self._timing else {}
        return {f"thrusters {name}": array for name, array in (own | self.model.state_arrays()).items()}


def _build_model(config: Config, batch: Batch) -> OnlineThrusters:
    kind = config.thruster_model.kind
    if kind == REGRESSOR and batch.regressor is None:
        raise InputError('thruster_model.kind is "regressor", so pass the regressor itself as thruster_model=')
    factory = pkgutil.resolve_name(THRUSTER_MODELS[kind])
    return factory(config, batch.size, *[batch.regressor] * (kind == REGRESSOR))


@kernel
def _collect(
    sensings: Packed[_Sensing],
    valve_beliefs: BlockRows[ValveBeliefBlock],
    flying: Any,
    accelerations: Floats,
    rates: Floats,
    last_rates: Floats,
    drifts: Floats,
    samples: FiringSamples,
) -> int:
    """Move the rows of the drones that fired to the front, fill them in, and count them."""
    s, count = sensings[0], 0
    inertia = mat3(s.inertia)
    for env in range(len(rates)):
        if not flying[env]:
            continue
        before, after = vec3(last_rates[env]), vec3(rates[env])
        store3(last_rates[env], after)
        fired = leaked = 0.0
        for k in range(samples.shares.shape[1]):
            share, leak = samples.shares[env, k], valve_beliefs[env // LANES][k].leak[env % LANES]
            samples.shares[count, k] = share + (1.0 - share) * min(leak, 1.0)
            fired += samples.shares[count, k]
            leaked += (1.0 - share) * leak
        rate = scale(0.5, add(before, after))
        coasting = add_scaled(matvec(invert_symmetric(inertia), cross(matvec(inertia, rate), rate)), -s.spin_drag, rate)
        store3(samples.changes[count], scale(s.step / s.units[0], vec3(accelerations[env])))
        store3(samples.changes[count, 3:], scale(1.0 / s.units[1], add_scaled(sub(after, before), -s.step, coasting)))
        # The noise is judged at the usual size of a firing, since one from the reading would favour small readings.
        samples.variances[count, 0] = imu_variance(s.accelerometer, fired * (s.units[0] / s.step) ** 2 / 2)
        samples.variances[count, 0] *= (s.step / s.units[0]) ** 2
        gyro = 2.0 * imu_variance(s.gyro, dot(rate, rate) / 2) + (_GYROSCOPIC_SD * s.step) ** 2 * dot(rate, rate) ** 2
        samples.variances[count, 1] = gyro / s.units[1] ** 2 + (_LEAK_SD * leaked) ** 2
        if leaked > 0.0:
            drifts[env] = 0.0  # the navigator accounts for it
        _remove_drift(drifts[env], samples.changes[count], samples.variances[count], fired < 1e-6)
        samples.envs[count] = env
        count += fired >= 1e-6
    return count


@inline
def _remove_drift(drift: Floats, change: Floats, variances: Floats, is_coasting: bool) -> None:
    """Leaks push with every valve shut. Once that has been seen, its mean is taken from each sample."""
    for axis in range(6):
        change[axis] -= drift[axis]
    weight = 1.0 / drift[_SEEN] if drift[_SEEN] > 0.0 else 0.0
    variances[0] *= 1.0 + weight
    variances[1] *= 1.0 + weight
    if is_coasting:
        push, turn, least = vec3(change), vec3(change[3:]), _LEAST_DRIFT**2 * (10.0 if weight > 0.0 else 1.0)
        is_new = max(dot(push, push) / (variances[0] + least), dot(turn, turn) / (variances[1] + least)) > _SURPRISING
        drift[_SEEN] = 1.0 if is_new else min(drift[_SEEN] + (weight > 0.0), _MOST_SEEN)
        for axis in range(6):
            drift[axis] += change[axis] / drift[_SEEN] if drift[_SEEN] > 0.0 else 0.0
