"""A log of valve commands and motion, which is planar if the vehicle only slides and turns on a table."""

import itertools
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

Floats = NDArray[np.float64]

MOTION_FIELDS = ("position", "attitude", "velocity", "accelerometer", "gyro")
_GAP = 3.0  # times the usual step; in a longer one, nobody knows what the valves did
_BRIDGED = 0.25  # s; if the commands are known, this much motion may be missing

_MOST_TILT = 0.06  # rad; motion capture errs by a degree or two as markers hide each other
_MOST_RISE = 0.05  # of the distance covered in the plane
_HEIGHT_NOISE = 0.005  # m
_LEAST_TURN = 0.01  # rad, for a turn about one axis to mean anything
_SAMPLES = 20_000


def usual_step(time: Floats) -> float:
    """The median, which rows in bunches do not pull down."""
    steps = np.diff(time)
    return float(np.median(steps[steps >= 0.1 * np.quantile(steps, 0.9, method="lower")])) if len(steps) else 0.0


def continuous(attitude: Floats) -> Floats:
    """Return a yaw that does not wrap, or quaternions that do not change sign."""
    if attitude.shape[1] != 4:
        return np.unwrap(attitude, axis=0)
    flips = np.cumsum(np.einsum("ij,ij->i", attitude[1:], attitude[:-1]) < 0) % 2
    return attitude * np.append(1, 1 - 2 * flips)[:, None]


def interpolated(time: Floats, values: Floats, moments: Floats, is_attitude: bool = False) -> Floats:
    """The values at other moments, which may have any shape. An attitude takes the short way round."""
    columns = continuous(values).T if is_attitude else values.T
    between = np.stack([np.interp(moments, time, column) for column in columns], axis=-1)
    is_quaternion = is_attitude and len(columns) == 4
    return between / np.linalg.norm(between, axis=-1, keepdims=True) if is_quaternion else between


def summed(changes: Floats) -> Floats:
    """Return the running sum, from zero."""
    return np.concatenate([np.zeros_like(changes[:1]), np.cumsum(changes, axis=0)])


def held_means(time: Floats, values: Floats, moments: Floats) -> Floats:
    """Return the mean from each moment to the next, of values that hold from row to row. The last is repeated."""
    totals = interpolated(time, summed(values[:-1] * np.diff(time)[:, None]), moments)
    means = np.diff(totals, axis=0) / np.diff(moments)[:, None]
    return np.concatenate([means, means[-1:]])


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
    blur: float = 0.0  # s: the σ of the times of the samples that a row is the mean of
    body_axes: Floats = field(default_factory=lambda: np.eye(3))  # this log's x, y and z, as rows in those logged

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

    @cached_property
    def command_period(self) -> float:
        """This is the time between two commands, if rows that only repeat one do not count."""
        changes = np.diff(self.times_of_commands[1:][(self.valves[1:] != self.valves[:-1]).any(axis=1)])
        return float(np.quantile(changes, 0.25)) if len(changes) else self.step

    def pulse_lengths(self) -> Floats:
        """Return the length of every commanded pulse that both starts and ends, in s."""
        if self.valves.dtype.kind == "f":
            return self.command_period * self.valves[(self.valves > 0) & (self.valves < 1)]
        edges = [self.times_of_commands[1:][np.diff(valve)][int(valve[0]) :] for valve in self.valves.T]
        return np.concatenate([np.diff(each)[::2] for each in edges])

    def with_pulses(self, period: float) -> Self:
        """Return the log with each duty as a pulse from the time of its row, for that share of the period."""
        if self.valves.dtype.kind != "f":
            return self
        starts = self.times_of_commands
        ends = starts[:, None] + np.where(self.valves < 1, period * self.valves.astype(np.float64), np.inf)
        times = np.union1d(starts, ends[np.isfinite(ends)])
        rows = np.searchsorted(starts, times, "right") - 1
        return replace(self, command_time=times, valves=times[:, None] < ends[rows])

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

    def averaged(self, count: int) -> Self:
        """Return the log with the mean of every so many rows. No mean reaches across a gap."""
        if count < 2:
            return self
        edges = np.concatenate([[0], np.flatnonzero(self.gaps) + 1, [len(self.time)]])
        firsts = np.concatenate([np.arange(start, end - count + 1, count) for start, end in itertools.pairwise(edges)])
        if len(firsts) < 2:
            return self

        def means(values: Floats) -> Floats:
            return np.mean([values[firsts + k] for k in range(count)], axis=0)

        time = means(self.time)
        motion = {name: means(each) for name in MOTION_FIELDS if (each := getattr(self, name)) is not None}
        if self.attitude is not None:
            motion["attitude"] = interpolated(time, means(continuous(self.attitude)), time, is_attitude=True)
        if self.accelerometer is not None:
            motion["accelerometer"] = held_means(self.time, self.accelerometer, time)
        breaks = time[1:][~self.covers(time[:-1], time[1:])]
        blur = float(np.sqrt(np.mean([(self.time[firsts + k] - time) ** 2 for k in range(count)])))
        return replace(self, time=time, command_time=self.times_of_commands, breaks=breaks, blur=blur, **motion)

    def command_durations(self) -> Floats:
        """For how long each command held while motion was logged."""
        logged = np.concatenate([[0], np.cumsum(np.where(self.gaps, 0.0, np.diff(self.time)))])
        return np.diff(np.interp(self.times_of_commands, self.time, logged), append=logged[-1])


def as_planar(log: MotionLog, surely: bool = False) -> tuple[MotionLog, str] | None:
    """The planar log and a note, if one axis of the world stays fixed in the body and nothing moves along it.

    A vehicle that never turns might be in 3-D all the same, unless it is `surely` on a table.
    """
    if log.position is None or log.attitude is None or log.attitude.shape[1] != 4:
        return None
    few = slice(None, None, len(log.time) // _SAMPLES + 1)
    matrices, extents = Rotation.from_quat(log.attitude[few]).as_matrix(), _extent(log.position[few])
    tilts = [np.quantile(np.linalg.norm(axis - axis.mean(axis=0), axis=1), 0.99) for axis in matrices.swapaxes(0, 1)]
    for up in (2, 1, 0):
        plane = [(up + 1) % 3, (up + 2) % 3]
        level = extents[up] < _MOST_RISE * np.linalg.norm(extents[plane]) + _HEIGHT_NOISE
        if level and tilts[up] < _MOST_TILT and (surely or max(tilts) > max(_LEAST_TURN, 2 * tilts[up])):
            return _flattened(log, plane, matrices[:, up].mean(axis=0))
    return None


def in_plane(log: MotionLog) -> MotionLog:
    """The log of a vehicle that is known to move in x, y and yaw alone."""
    return log if log.planar else _flattened(log, [0, 1], np.array([0.0, 0.0, 1.0]))[0]


def _extent(values: Floats) -> Floats:
    return np.ptp(np.quantile(values, [0.01, 0.99], axis=0), axis=0)


def _flattened(log: MotionLog, plane: list[int], up_B: Floats) -> tuple[MotionLog, str]:
    up_B, nearest = up_B / np.linalg.norm(up_B), int(np.abs(up_B).argmax())
    first = (nearest + 1) % 3
    forward_B = np.eye(3)[first] - up_B[first] * up_B
    forward_B /= np.linalg.norm(forward_B)
    axes_B = np.column_stack([forward_B, np.cross(up_B, forward_B)])
    forward = None if log.attitude is None else Rotation.from_quat(log.attitude).apply(forward_B)[:, plane]
    planar = replace(
        log,
        position=None if log.position is None else log.position[:, plane],
        attitude=None if forward is None else np.arctan2(forward[:, 1:], forward[:, :1]),
        velocity=None if log.velocity is None else log.velocity[:, plane],
        accelerometer=None if log.accelerometer is None else log.accelerometer @ axes_B,
        gyro=None if log.gyro is None else log.gyro @ up_B[:, None],
        body_axes=np.vstack([axes_B.T, up_B]),
    )
    note = "The pose stays on a flat table, so the log is taken as planar."
    if plane != [0, 1] or nearest != 2 or up_B[2] < 0:
        note += (
            f" Its x and y are the world's {'xyz'[plane[0]]} and {'xyz'[plane[1]]}, and the body's {'xyz'[first]} "
            f"and {'−' * bool(up_B[nearest] < 0)}{'xyz'[(first + 1) % 3]}."
        )
    return planar, note
