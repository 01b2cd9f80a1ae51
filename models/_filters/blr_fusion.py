"""The UKF with online BLR fused into its accelerometer input (Alarfaj and Rogers-Marcovitz, 25 and 26)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.linear_algebra import solve_factored
from bandit_gym._compute.records import Floats, Ints, Packed
from bandit_gym._compute.vectors import TINY, dot, vec3
from bandit_gym._physics.sensors import Readings, imu_variance
from bandit_gym.config import Config

from .._regression.information_form import (
    Regression,
    add_sample,
    new_regression,
    predictive_mean,
    predictive_variance,
    regression_at,
    solve,
)
from .base import MIN_VARIANCE, any_open
from .unscented import UnscentedModel, UnscentedNavigator


class FusedNavigator(UnscentedNavigator):
    """Its `gains` are BLR's weights along each valve's nominal acceleration, once it has warmed up."""

    def __init__(self, config: Config, size: int) -> None:
        super().__init__(config, size)
        valves = config.vehicle.valve_count
        self.gains = np.ones((size, valves))
        self._regressions = new_regression(valves, 3, config.filters.blr_window, (size,))
        self._row = np.zeros(valves)

    def _carried(self) -> dict[str, NDArray[Any]]:
        regressions = {f"blr_{name}": array for name, array in self._regressions._asdict().items()}
        return {**super()._carried(), "gains": self.gains, **regressions}

    def _begin(self, indices: Ints, estimates: Floats) -> None:
        super()._begin(indices, estimates)
        self.gains[indices] = 1.0
        for array in self._regressions:
            array[indices] = 0

    def _fill_inputs(self, readings: Readings) -> None:
        super()._fill_inputs(readings)
        _fuse(self._model, readings, self._regressions, self._inputs, self.gains, self._row)


@kernel
def _fuse(
    models: Packed[UnscentedModel],
    readings: Readings,
    regressions: Regression,
    inputs: Floats,
    gains: Floats,
    row: Floats,
) -> None:
    model = models[0]
    nominal, mean_square = model.valve_acceleration, 0.0
    for k in range(len(nominal)):
        mean_square += dot(vec3(nominal[k]), vec3(nominal[k])) / len(nominal)
    prior, noise = model.blr_prior**2 * mean_square, imu_variance(model.accelerometer, mean_square) + MIN_VARIANCE
    for env in range(len(inputs)):
        valves, regression = readings.valves[env], regression_at(regressions, env)
        if not (readings.wanted[env] and any_open(valves)):
            continue
        # Predict before training, or the reading would be counted twice.
        warm = regression.seen[0] >= max(model.blr_warm_up, 1)
        if warm:
            for axis in range(3):
                reading, reading_variance = inputs[env, 0, axis], inputs[env, 1, axis]
                predicted = predictive_mean(regression, axis, valves)
                variance = predictive_variance(regression, axis, valves, row)
                share = variance / (variance + reading_variance)
                inputs[env, 0, axis] = share * reading + (1.0 - share) * predicted
                inputs[env, 1, axis] = share * reading_variance
        add_sample(regression, valves, readings.accelerometer[env])
        solve(regression, (prior, prior, prior), (noise, noise, noise))
        if warm:
            _fill_gains(nominal, regression, noise / prior, gains[env], row)


@inline
def _fill_gains(nominal: Floats, regression: Regression, ridge: float, gains: Floats, row: Floats) -> None:
    """Along each valve's nominal acceleration, the weights that BLR would have with that as its prior mean.

    With its own prior of zero, a valve that has not fired lately would seem dead, and never be chosen again.
    """
    gains[:] = 0.0
    for axis in range(3):
        solve_factored(regression.factors[axis], nominal[:, axis], row)
        for k in range(len(nominal)):
            weight = regression.weights[axis, k] + ridge * row[k]
            gains[k] += weight * nominal[k, axis] / max(dot(vec3(nominal[k]), vec3(nominal[k])), TINY**2)
