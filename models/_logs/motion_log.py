"""A log of valve commands and motion, and the two signals in it that the valves drive."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from bandit_gym._compute.vectors import conjugate, multiply

Floats = NDArray[np.float64]

MOTION_FIELDS = ("position", "attitude", "velocity", "accelerometer", "gyro")
_GAP = 3.0  # times the usual step; in a longer one, nobody knows what the valves did
_BRIDGED = 0.25  # s; if the commands are known, this much motion may be missing
_RATE_SMOOTHING = 5  # rows


def usual_step(time: Floats) -> float:
    """The median, which rows in bunches do not pull down."""
    steps = np.diff(time)
    return float(np.median(steps[steps >= 0.1 * np.quantile(steps, 0.9, method="lower")])) if len(steps) else 0.0


def interpolated(time: Floats, values: Floats, moments: Floats, is_attitude: bool = False) -> Floats:
    """The values at other moments, which may have any shape. An attitude takes the short way round."""
    if is_attitude and values.shape[1] == 4:
        flips = np.cumsum(np.einsum("ij,ij->i", values[1:], values[:-1]) < 0) % 2
        between = interpolated(time, values * np.append(1, 1 - 2 * flips)[:, None], moments)
        return between / np.linalg.norm(between, axis=-1, keepdims=True)
    columns = np.unwrap(values.T) if is_attitude else values.T
    return np.stack([np.interp(moments, time, column) for column in columns], axis=-1)


@dataclass(frozen=True)
class MotionLog:
    """Finite numbers in SI units, with time rising. Planar motion has 2 linear columns and 1 angular.

    A command holds until the next, and a row's accelerometer reading is the mean until the next row.
    """

    time: Floats  # (n,)
    valves: NDArray[Any]  # (m, K): booleans, or duty cycles
    position: Floats | None = None  # in the world frame; needs `attitude`
    attitude: Floats | None = None  # (n, 1) yaw, wrapped or not; or (n, 4), the quaternion (x, y, z, w) body → world
    velocity: Floats | None = None  # in the world frame if there is an `attitude`, or else in the body frame
    accelerometer: Floats | None = None  # in the body frame
    gyro: Floats | None = None  # in the body frame
    command_time: Floats | None = None  # (m,), if the commands are not those of the rows
    breaks: Floats = field(default_factory=lambda: np.empty(0))  # times at which the motion has just jumped

    @cached_property
    def step(self) -> float:
        return usual_step(self.time)

    @cached_property
    def gaps(self) -> NDArray[np.bool_]:
        """For each interval between rows, whether nothing may reach across it."""
        gaps = np.diff(self.time) > max(_GAP * self.step, 0.0 if self.command_time is None else _BRIDGED)
        rows = np.searchsorted(self.time, self.breaks - 1e-7)
        gaps[rows[(rows > 0) & (rows < len(self.time))] - 1] = True
        return gaps

    @property
    def planar(self) -> bool:
        return any(each is not None and each.shape[1] < 3 for each in (getattr(self, name) for name in MOTION_FIELDS))

    @property
    def times_of_commands(self) -> Floats:
        return self.time if self.command_time is None else self.command_time

    def rows(self, chosen: Any) -> Self:
        names = ["time", *MOTION_FIELDS, *["valves"] * (self.command_time is None)]
        return replace(self, **{name: getattr(self, name)[chosen] for name in names if getattr(self, name) is not None})

    def shifted(self, seconds: float) -> Self:
        times = {name: getattr(self, name) for name in ("time", "command_time", "breaks")}
        return replace(self, **{name: each + seconds for name, each in times.items() if each is not None})

    def covers(self, first: Floats, last: Floats | None = None) -> NDArray[np.bool_]:
        """Whether each moment, or all from it to the `last`, lies within the log and in no gap."""
        before = np.searchsorted(self.time, first, "right") - 1
        after = np.searchsorted(self.time, first if last is None else last)
        gaps_before = np.concatenate([[0], np.cumsum(self.gaps)])
        inside = (before >= 0) & (after < len(self.time))
        return inside & (gaps_before[np.minimum(after, len(self.time) - 1)] == gaps_before[before])

    def duties(self, moments: Floats) -> Floats:
        """The share of the time for which each valve is commanded open between these moments, along the first axis."""
        time, valves = self.times_of_commands, self.valves
        rows = np.clip(np.searchsorted(time, moments, "right") - 1, 0, len(time) - 1)
        low, high = rows.min(), rows.max()
        opened = np.zeros((high - low + 1, valves.shape[1]))
        np.cumsum(valves[low:high] * np.diff(time[low : high + 1])[:, None], axis=0, out=opened[1:])
        opened = opened[rows - low] + valves[rows] * (moments - time[rows])[..., None]
        return np.diff(opened, axis=0) / np.diff(moments, axis=0)[..., None]

    def command_durations(self) -> Floats:
        """For how long each command held while motion was logged."""
        logged = np.concatenate([[0], np.cumsum(np.where(self.gaps, 0.0, np.diff(self.time)))])
        return np.diff(np.interp(self.times_of_commands, self.time, logged), append=logged[-1])


@dataclass(frozen=True)
class Channel:
    """A signal whose `order`-th derivative is the valves' linear or angular acceleration, plus some others."""

    log: MotionLog
    source: str  # what it was measured by
    order: int  # 1 or 2
    signal: Floats  # (n, d)
    turns: bool  # whether the signal is in the world frame, where the push turns with the body
    others: Floats  # (n − 1, q): what else may accelerate it in each interval, each with an unknown weight
    bounded: int = 0  # how many of those, from the last, have a weight that physics keeps within about ±1

    def rotations(self, start: int, stop: int) -> Floats:
        """Body to world, shape (stop − start, d, d), as the mean over each of these intervals."""
        assert self.log.attitude is not None
        return means(rotation_matrices(self.log.attitude[start : stop + 1]))


def rotation_matrices(attitude: Floats) -> Floats:
    if attitude.shape[1] == 4:
        return Rotation.from_quat(attitude).as_matrix()
    cosine, sine = np.cos(attitude[:, 0]), np.sin(attitude[:, 0])
    return np.stack([cosine, -sine, sine, cosine], axis=1).reshape(-1, 2, 2)


def crossed(rates: Floats, vectors: Floats) -> Floats:
    """ω × v, also in the plane."""
    return rates * vectors[..., ::-1] * [-1, 1] if rates.shape[-1] == 1 else np.cross(rates, vectors)


def interval_rates(log: MotionLog) -> Floats | None:
    """The mean body rate between each row and the next."""
    if log.gyro is not None:
        return means(log.gyro)
    if log.attitude is None:
        return None
    if log.attitude.shape[1] == 4:
        before, after = log.attitude[:-1].T, log.attitude[1:].T
        turns = Rotation.from_quat(np.transpose(multiply(conjugate(before), after))).as_rotvec()  # pyright: ignore[reportArgumentType]
    else:
        turns = np.diff(np.unwrap(log.attitude, axis=0), axis=0)
    return turns / np.diff(log.time)[:, None] * ~log.gaps[:, None]


def translation(log: MotionLog) -> Channel | None:
    """From the accelerometer, or else the velocity, or else the position."""
    steps = np.diff(log.time)[:, None]
    constant = np.ones_like(steps)  # a sensor's bias, or a table's tilt
    if log.accelerometer is not None:
        return Channel(log, "accelerometer", 1, summed(log.accelerometer[:-1] * steps), False, constant)
    if log.velocity is not None and log.attitude is None:
        # In a turning frame, the velocity changes without any push.
        turning = np.zeros_like(log.velocity) if log.gyro is None else crossed(log.gyro, log.velocity)
        return Channel(log, "velocity", 1, log.velocity + summed(means(turning) * steps), False, constant)
    # A term in the velocity takes up drag on a table, and the Coriolis force in orbit.
    if log.velocity is not None:
        return Channel(log, "velocity", 1, log.velocity, True, np.hstack([constant, means(log.velocity)]))
    if log.position is not None:
        velocity = np.diff(log.position, axis=0) / steps
        return Channel(log, "pose", 2, log.position, True, np.hstack([constant, velocity]))
    return None


def rotation(log: MotionLog) -> Channel | None:
    """From the gyro, or else the attitude."""
    steps = np.diff(log.time)[:, None]
    if (rates := interval_rates(log)) is None:
        return None
    source, order, signal = ("pose", 2, summed(rates * steps)) if log.gyro is None else ("gyro", 1, log.gyro)
    constant = np.ones_like(steps)
    if rates.shape[1] == 1:  # a table's drag
        return Channel(log, source, order, signal, False, np.hstack([constant, rates]))
    # Euler's equation is quadratic in the rates, whatever the inertia.
    rates = uniform_filter1d(rates, _RATE_SMOOTHING, axis=0, mode="nearest")
    first, second = np.triu_indices(3)
    others = np.hstack([constant, rates[:, first] * rates[:, second]])
    return Channel(log, source, order, signal, False, others, bounded=len(first))


def means(values: Floats) -> Floats:
    return 0.5 * (values[:-1] + values[1:])


def summed(changes: Floats) -> Floats:
    return np.concatenate([np.zeros_like(changes[:1]), np.cumsum(changes, axis=0)])
