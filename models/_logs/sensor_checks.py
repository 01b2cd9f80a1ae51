"""Checking a log's gyro, accelerometer and velocity against its pose, in unit, sign, axes and clock.

Each sensor is compared with the matching derivative of the pose, over the same windows. The pose is the reference,
since it defines the body frame. What is certain is corrected, and a sensor that disagrees otherwise is left out.
"""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bandit_gym._config.vehicle import STANDARD_GRAVITY

from .estimation.channels import differenced, interval_rates, rotation_matrices
from .motion_log import Floats, MotionLog, held_means, interpolated, summed

# What a wrong unit is in SI.
_UNITS = {
    "gyro": {"deg/s": math.pi / 180, "rpm": math.pi / 30, "mrad/s": 1e-3},
    "accelerometer": {"g": STANDARD_GRAVITY, "cm/s² or milli-g": 0.01, "mm/s²": 1e-3},
    "velocity": {"cm/s": 0.01, "mm/s": 1e-3},
}
_ROWS = 20_000  # that are compared
_HALF_WIDTHS = (0.25, 0.5, 1.0, 2.0)  # s; the narrowest that noise allows shows a clock best
_CLEAR, _RELATED = 0.97, 0.7  # correlations
_TOLERANCE = 1.25  # the factor within which two scales agree, beyond what noise leaves open
_MOST_LAG = 2.0  # s
_LEAST_LAG = 0.05  # s, or two rows; a sensor's own filter takes about as long
_EXACT = 1e-5  # a smaller misfit is rounding, as at a steady acceleration, which fits any lag
_BETTER = 0.5  # a correction must leave at most this share of the misfit


class _Match(NamedTuple):
    correlation: float  # after the best rotation or reflection
    axes: Floats  # the best order and signs of the sensor's axes, as a matrix
    aligned: float  # the correlation with those
    scales: tuple[float, float]  # the least and the most, of the pose's value over the sensor's


def checked_against_pose(log: MotionLog) -> tuple[MotionLog, list[str]]:
    """Return the log with its sensors corrected or left out, and notes that say so."""
    notes: list[str] = []
    for sensor in _UNITS:
        needed = (getattr(log, sensor), log.attitude, log.attitude if sensor == "gyro" else log.position)
        if all(each is not None for each in needed):
            log = _checked(log, sensor, notes)
    return log, notes


def _checked(log: MotionLog, sensor: str, notes: list[str]) -> MotionLog:
    values, part = getattr(log, sensor), log.rows(slice(_ROWS))
    assert log.attitude is not None
    if sensor == "velocity":
        in_world = np.einsum("nij,nj->ni", rotation_matrices(log.attitude), values)
        misfits = [1 - _Comparison(part, sensor, each[:_ROWS]).match().aligned for each in (values, in_world)]
        turned = misfits[1] < _BETTER * misfits[0] or (misfits[0] < 1 - _CLEAR and _is_swapped(part, values, in_world))
        if turned and misfits[1] < 1 - _RELATED:
            values = in_world
            notes.append("The pose shows that the velocity is in the body frame, so it was turned into the world's.")
    comparison = _Comparison(part, sensor, values[:_ROWS])
    lag = comparison.lag()
    match = comparison.match(lag)
    if not match.correlation > _RELATED:
        if comparison.shows_motion():
            notes.append(f"The {sensor} does not follow the pose, or is mostly noise, so it was left out.")
            return replace(log, **{sensor: None})
        notes.append(f"The pose shows too little motion to check the {sensor}'s unit, sign and axes against.")
        return replace(log, **{sensor: values})

    least, most = match.scales
    units = [unit for unit in [("", 1.0), *_UNITS[sensor].items()] if least / _TOLERANCE < unit[1] < most * _TOLERANCE]
    if not units or 1 - match.aligned > 2 * (1 - match.correlation) + 0.02:
        problem = (
            "is turned against the pose's axes"
            if units
            else f"reads {(least * most) ** -0.5:.3g} times the pose's motion"
        )
        notes.append(f"The {sensor} {problem}, so it was left out. Check the units and the axes of both.")
        return replace(log, **{sensor: None})
    (unit, factor), found = units[0], []
    if unit:
        found.append(f"is in {unit}")
    if not np.array_equal(match.axes, np.eye(len(match.axes))):
        found.append(
            "has the opposite sign" if len(match.axes) == 1 else f"has the pose's axes as {_named(match.axes)}"
        )
    if lag:
        found.append(f"is stamped {abs(lag):.2f} s {'late' if lag > 0 else 'early'}")
        shift = held_means if sensor == "accelerometer" else interpolated
        values = shift(log.time, values, log.time + lag)
    if found:
        notes.append(f"The pose shows that the {sensor} {' and '.join(found)}, which was corrected.")
    log = replace(log, **{sensor: factor * values @ match.axes.T})
    return log.rows(log.covers(log.time + lag)) if lag else log


def _is_swapped(log: MotionLog, values: Floats, in_world: Floats) -> bool:
    """At a steady heading of a right angle, a velocity in the body frame looks like one with other axes."""
    plain, turned = (_Comparison(log, "velocity", each[:_ROWS]).match().axes for each in (values, in_world))
    return np.array_equal(turned, np.eye(len(turned))) and not np.array_equal(plain, turned)


def _named(axes: Floats) -> str:
    return ", ".join("−" * bool(row.sum() < 0) + "xyz"[np.abs(row).argmax()] for row in axes)


class _Comparison:
    """A sensor and the pose, each as a signal whose differences are the same mean rate or acceleration."""

    def __init__(self, log: MotionLog, sensor: str, values: Floats) -> None:
        self._log, self._order = log, 2 if sensor == "accelerometer" else 1
        steps = np.diff(log.time)[:, None]
        if sensor == "gyro":
            rates = interval_rates(replace(log, gyro=None))
            assert rates is not None
            self._pose = summed(rates * steps)
        else:
            self._pose = log.position
        self._sensor = summed(values[:-1] * steps) if sensor == "accelerometer" else values
        self._sensor = summed(0.5 * (self._sensor[:-1] + self._sensor[1:]) * steps)
        self._span = 1
        for half_width in _HALF_WIDTHS:
            wider = max(round(2 * half_width / (self._order * log.step)), 1)
            if 8 * self._order * wider < len(log.time):
                self._span = wider
            if self.match().correlation > _CLEAR:
                break

    def _means(self, signal: Floats, span: int) -> Floats:
        return differenced(signal[:, :, None], self._log.time, span, self._order)[..., 0]

    def _pair(self, lag: float) -> tuple[Floats, Floats]:
        """Return the pose's and the sensor's values, less their means, in the windows that have no gap."""
        log, reach = self._log, self._order * self._span
        assert self._pose is not None and log.attitude is not None
        pose, sensor = self._means(self._pose, self._span), self._means(self._sensor, self._span)
        if self._order == 2:
            pose = np.einsum("nji,nj->ni", rotation_matrices(log.attitude[self._span : -self._span]), pose)
        first, last = log.time[:-reach], log.time[reach:]
        sensor = interpolated(first, sensor, first + lag)
        whole = log.covers(first + min(lag, 0), last + max(lag, 0))
        if whole.sum() < 2 * reach + 2:
            return pose[:0], sensor[:0]
        return pose[whole] - pose[whole].mean(axis=0), sensor[whole] - sensor[whole].mean(axis=0)

    def match(self, lag: float = 0.0) -> _Match:
        pose, sensor = self._pair(lag)
        cross, own, other = pose.T @ sensor, float((pose**2).sum()), float((sensor**2).sum())
        size, best = max(math.sqrt(own * other), 1e-300), float(np.linalg.norm(cross, "nuc"))
        identity = np.eye(len(cross))
        orders = [identity[list(order)] for order in itertools.permutations(range(len(cross)))]
        choices = [order * signs for order in orders for signs in itertools.product([1, -1], repeat=len(cross))]
        # An axis that the motion does not show stays as it is.
        axes = max(choices, key=lambda each: np.vdot(each, cross) / size + 0.01 * np.trace(each))
        aligned = max(float(np.vdot(axes, cross)), 1e-300)
        # Noise in either one pulls the regression on it toward zero, so the two regressions bracket the scale.
        return _Match(best / size, axes, aligned / size, (aligned / max(other, 1e-300), own / aligned))

    def lag(self) -> float:
        """Return by how much the sensor is stamped late, if that is certain, or else zero."""
        least = max(_LEAST_LAG, 2 * self._log.step)
        most = min(_MOST_LAG, np.ptp(self._log.time) / 4)  # a few remaining windows would match by chance
        coarse = max(np.arange(-most, most + 0.01, 0.1), key=lambda lag: self.match(lag).correlation)
        best = float(max(coarse + np.arange(-0.06, 0.061, 0.01), key=lambda lag: self.match(lag).correlation))
        is_better = max(1 - self.match(best).correlation, _EXACT) < _BETTER * (1 - self.match().correlation)
        return best if abs(best) >= least and is_better else 0.0

    def shows_motion(self) -> bool:
        """Return whether the pose's motion stands out from its noise, which the narrowest window measures."""
        assert self._pose is not None
        narrow, pose = self._means(self._pose, 1), self._pair(0.0)[0]
        noise = (np.median(np.abs(narrow - np.median(narrow, axis=0)), axis=0) ** 2).sum() / 0.455
        if self._order == 1:  # a rate is smooth, so its changes from row to row are the noise
            noise = (np.median(np.abs(np.diff(narrow, axis=0)), axis=0) ** 2).sum() / (3 * 0.455)
        return len(pose) > 0 and (pose**2).sum(axis=1).mean() > 10 * noise / self._span ** (2 * self._order)
