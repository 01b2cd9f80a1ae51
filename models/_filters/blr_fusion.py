"""The UKF with online BLR fused into its accelerometer input (Alarfaj and Rogers-Marcovitz, 25 and 26)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.linear_algebra import solve_factored
from bandit_gym._compute.vectors import TINY, dot, vec3
from bandit_gym._physics.constants import VALVES
from bandit_gym._physics.sensors import Readings, imu_variance
from bandit_gym.config import Config

from .._regression.information_form import (
    Regression,
    add_sample,
    member_of,
    new_regression,
    predictive_mean,
    predictive_variance,
    solve,
)
from .base import MIN_VARIANCE, Floats, any_open
from .unscented import UnscentedNavigator


class FusedNavigator(UnscentedNavigator):
    """Its `gains` are BLR's weights along each valve's nominal push, once it has warmed up."""

    def __init__(self, config: Config, size: int) -> None:
        super().__init__(config, size)
        self.gains = np.ones((size, VALVES))
        self._regressions = new_regression(VALVES, 3, config.filters.blr_window, (size,))
        self._row = np.zeros(VALVES)

    def reset(self, members: NDArray[np.int64], estimates: Floats) -> None:
        super().reset(members, estimates)
        self.gains[members] = 1.0
        for array in self._regressions:
            array[members] = 0

    def _fill_inputs(self, readings: Readings) -> None:
        super()._fill_inputs(readings)
        _fuse(self._model, readings, self._regressions, self._inputs, self.gains, self._row)


@kernel
def _fuse(models: Any, readings: Any, regressions: Regression, inputs: Floats, gains: Floats, row: Floats) -> None:
    model = models[0]
    mean_square = 0.0  # of one valve's nominal push
    for k in range(VALVES):
        mean_square += dot(vec3(model.valve_acceleration[k]), vec3(model.valve_acceleration[k])) / VALVES
    prior, noise = model.blr_prior**2 * mean_square, imu_variance(model.accelerometer, mean_square) + MIN_VARIANCE
    for member in range(len(inputs)):
        valves, regression = readings.valves[member], member_of(regressions, member)
        if not any_open(valves):
            continue
        # Predict before training, or the reading would be counted twice.
        warm = regression.seen[0] >= max(model.blr_warm_up, 1)
        if warm:
            for axis in range(3):
                reading, reading_variance = inputs[member, 0, axis], inputs[member, 1, axis]
                predicted = predictive_mean(regression, axis, valves)
                variance = predictive_variance(regression, axis, valves, row)
                share = variance / (variance + reading_variance)
                inputs[member, 0, axis] = share * reading + (1.0 - share) * predicted
                inputs[member, 1, axis] = share * reading_variance
        add_sample(regression, valves, readings.accelerometer[member])
        solve(regression, (prior, prior, prior), (noise, noise, noise))
        if warm:
            _fill_gains(model.valve_acceleration, regression, noise / prior, gains[member], row)


@inline
def _fill_gains(nominal: Floats, regression: Regression, ridge: float, gains: Floats, row: Floats) -> None:
    """Along each valve's nominal push, the weights that BLR would have with that push as its prior mean.

    With its own prior of zero, a valve that has not fired lately would seem dead, and never be chosen again.
    """
    gains[:] = 0.0
    for axis in range(3):
        solve_factored(regression.factors[axis], nominal[:, axis], row)
        for k in range(VALVES):
            weight = regression.weights[axis, k] + ridge * row[k]
            gains[k] += weight * nominal[k, axis] / max(dot(vec3(nominal[k]), vec3(nominal[k])), TINY**2)
