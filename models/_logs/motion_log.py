"""A log of valve commands and motion, and the two signals in it that the valves drive."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

Floats = NDArray[np.float64]

_GAP = 3.0  # times the median step; in a longer one, nobody knows what the valves did
_RATE_SMOOTHING = 5  # rows


@dataclass(frozen=True)
class MotionLog:
    """Finite numbers in SI units, with time rising. Planar motion has 2 linear columns and 1 angular.

    A row's valves hold until the next row, and its accelerometer reading is the mean over that time.
    """

    time: Floats  # (n,)
    valves: NDArray[np.bool_]  # (n, K)
    position: Floats | None = None  # in the world frame; needs `attitude`
    attitude: Floats | None = None  # (n, 1) yaw, wrapped or not; or (n, 4), the quaternion (x, y, z, w) body → world
    velocity: Floats | None = None  # in the world frame if there is an `attitude`, or else in the body frame
    accelerometer: Floats | None = None  # in the body frame
    gyro: Floats | None = None  # in the body frame

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.time)))

    @property
    def gaps(self) -> NDArray[np.bool_]:
        """For each interval between rows, whether it is too long to bridge."""
        return np.diff(self.time) > _GAP * self.step

    def rows(self, chosen: slice) -> Self:
        return replace(self, **{name: array[chosen] for name, array in vars(self).items() if array is not None})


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
        attitude = self.log.attitude[start : stop + 1]
        if attitude.shape[1] == 4:
            matrices = Rotation.from_quat(attitude).as_matrix()
        else:
            cosine, sine = np.cos(attitude[:, 0]), np.sin(attitude[:, 0])
            matrices = np.stack([cosine, -sine, sine, cosine], axis=1).reshape(-1, 2, 2)
        return _means(matrices)


def translation(log: MotionLog) -> Channel | None:
    """From the accelerometer, or else the velocity, or else the position."""
    steps = np.diff(log.time)[:, None]
    constant = np.ones_like(steps)  # a sensor's bias, or a table's tilt
    if log.accelerometer is not None:
        return Channel(log, "accelerometer", 1, _summed(log.accelerometer[:-1] * steps), False, constant)
    if log.velocity is not None and log.attitude is None:
        turning = np.zeros_like(log.velocity)  # in a turning frame, the velocity changes without any push
        if log.gyro is not None:
            planar = log.velocity.shape[1] == 2
            turning = log.gyro * log.velocity[:, ::-1] * [-1, 1] if planar else np.cross(log.gyro, log.velocity)
        return Channel(log, "velocity", 1, log.velocity + _summed(_means(turning) * steps), False, constant)
    # A term in the velocity takes up drag on a table, and the Coriolis force in orbit.
    if log.velocity is not None:
        return Channel(log, "velocity", 1, log.velocity, True, np.hstack([constant, _means(log.velocity)]))
    if log.position is not None:
        velocity = np.diff(log.position, axis=0) / steps
        return Channel(log, "pose", 2, log.position, True, np.hstack([constant, velocity]))
    return None


def rotation(log: MotionLog) -> Channel | None:
    """From the gyro, or else the attitude."""
    steps = np.diff(log.time)[:, None]
    if log.gyro is not None:
        source, order, signal, rates = "gyro", 1, log.gyro, _means(log.gyro)
    elif log.attitude is not None:
        if log.attitude.shape[1] == 4:
            attitudes = Rotation.from_quat(log.attitude)
            turns = (attitudes[:-1].inv() * attitudes[1:]).as_rotvec()
        else:
            turns = np.diff(np.unwrap(log.attitude, axis=0), axis=0)
        source, order, signal, rates = "pose", 2, _summed(turns), turns / steps
    else:
        return None
    others = np.ones_like(steps)
    if rates.shape[1] == 3:  # Euler's equation is quadratic in the rates, whatever the inertia
        rates = uniform_filter1d(rates, _RATE_SMOOTHING, axis=0, mode="nearest")
        first, second = np.triu_indices(3)
        others = np.hstack([others, rates[:, first] * rates[:, second]])
    return Channel(log, source, order, signal, False, others, bounded=others.shape[1] - 1)


def _means(values: Floats) -> Floats:
    return 0.5 * (values[:-1] + values[1:])


def _summed(changes: Floats) -> Floats:
    return np.concatenate([np.zeros_like(changes[:1]), np.cumsum(changes, axis=0)])
