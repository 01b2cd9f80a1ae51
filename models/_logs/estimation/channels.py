"""The two signals that the valves drive, translation and rotation, each as a linear regression over a window.

The commands are integrated as often as the signal is differenced, and then differenced in the same way. So both sides
of the regression are the same weighted mean of the acceleration, however uneven the time steps are.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from bandit_gym._compute.vectors import conjugate, multiply

from ..motion_log import Floats, MotionLog, summed
from ..valve_model import ValveModel

KINDS = ("translation", "rotation")
_RATE_SMOOTHING = 5  # rows
_VALUES_AT_ONCE = 2**21

# The prior σ of the weights of what else accelerates a vehicle.
_FREE = math.inf
_TILT = 0.01  # m/s², from a slope of a milliradian
_CURVATURE = 0.001  # 1/s², from a slope that changes by 0.1 mrad in a metre
_DRAG = 0.01  # 1/s
_COUPLING = 0.5  # of the terms of Euler's equation, which lie within ±1


@dataclass(frozen=True)
class Channel:
    """A signal whose `order`-th derivative is the valves' linear or angular acceleration, plus some others.

    The first of the others is steady in the body frame: a leak, or an accelerometer's bias.
    """

    log: MotionLog
    source: str  # what it was measured by
    order: int  # 1 or 2
    signal: Floats  # (n, d)
    turns: bool  # whether the signal is in the world frame, where the push turns with the body
    others: Floats  # (n − 1, q): what else may accelerate it in each interval, each with an unknown weight
    priors: Sequence[float]  # the σ of those weights

    @property
    def axes(self) -> int:
        return self.signal.shape[1]

    @property
    def valve_inputs(self) -> int:
        """The number of the regression's inputs that belong to the valves. They come first."""
        return self.log.valves.shape[1] * (self.axes if self.turns else 1)

    @property
    def inputs(self) -> int:
        return self.valve_inputs + self.others.shape[1] * (self.axes if self.turns else 1)

    @property
    def values_per_sample(self) -> int:
        return self.inputs * (self.axes if self.turns else 1)

    def span(self, half_width: float) -> int:
        """Return how many rows apart a difference is taken, for a window of so many seconds to either side."""
        return max(round(2 * half_width / (self.order * self.log.step)), 1)

    def half_width(self, span: int) -> float:
        return self.order * span * self.log.step / 2

    def turned(self, vectors: Floats, rows: NDArray[np.intp] | slice = slice(None)) -> Floats:
        """Turn a body vector for each of these rows into the signal's frame."""
        if not self.turns or self.log.attitude is None:
            return vectors
        return np.einsum("nij,nj->ni", rotation_matrices(self.log.attitude[rows]), vectors)

    def in_body(self, vectors: Floats, rows: NDArray[np.intp]) -> Floats:
        """Turn a vector of the signal's frame for each of these rows into the body frame."""
        if not self.turns or self.log.attitude is None:
            return vectors
        return np.einsum("nji,nj->ni", rotation_matrices(self.log.attitude[rows]), vectors)

    def lever(self, offset: Floats) -> Floats:
        """Return what a sensor's offset from the centre of mass adds to the translation."""
        if self.source == "pose":
            return self.turned(np.broadcast_to(offset, self.signal.shape))
        between = interval_rates(self.log)
        assert between is not None
        rates = _means(np.vstack([between[:1], between, between[-1:]])) if self.log.gyro is None else self.log.gyro
        if self.turns:
            return self.turned(crossed(rates, offset))
        centripetal = crossed(between, crossed(between, offset))
        return crossed(rates, offset) + summed(centripetal * np.diff(self.log.time)[:, None])


def channels_of(log: MotionLog, offset: Floats | None = None) -> dict[str, Channel]:
    """Return the channels that a log has, by kind. The translation is corrected for the sensor's `offset`."""
    linear = _translation(log)
    if linear is not None and offset is not None and offset.any():
        linear = replace(linear, signal=linear.signal - linear.lever(offset))
    return {kind: channel for kind, channel in zip(KINDS, (linear, _rotation(log)), strict=True) if channel}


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
        return _means(log.gyro)
    if log.attitude is None:
        return None
    if log.attitude.shape[1] == 4:
        before, after = log.attitude[:-1].T, log.attitude[1:].T
        turns = Rotation.from_quat(np.transpose(multiply(conjugate(before), after))).as_rotvec()  # pyright: ignore[reportArgumentType]
    else:
        turns = np.diff(np.unwrap(log.attitude, axis=0), axis=0)
    return turns / np.diff(log.time)[:, None] * ~log.gaps[:, None]


def _translation(log: MotionLog) -> Channel | None:
    """From the accelerometer, or else the velocity, or else the position."""
    steps = np.diff(log.time)[:, None]
    constant = np.ones_like(steps)
    if log.accelerometer is not None:
        return Channel(log, "accelerometer", 1, summed(log.accelerometer[:-1] * steps), False, constant, [_FREE])
    if log.velocity is not None and log.attitude is None:
        # In a turning frame, the velocity changes without any push.
        turning = np.zeros_like(log.velocity) if log.gyro is None else crossed(log.gyro, log.velocity)
        return Channel(log, "velocity", 1, log.velocity + summed(_means(turning) * steps), False, constant, [_FREE])
    if log.velocity is not None:
        source, order, signal, velocity = "velocity", 1, log.velocity, _means(log.velocity)
    elif log.position is not None:
        source, order, signal, velocity = "pose", 2, log.position, np.diff(log.position, axis=0) / steps
    else:
        return None
    # A constant in the world takes up a table's tilt, and a term in the velocity its drag or an orbit's Coriolis force.
    others, priors = [constant, constant, velocity], [_FREE, _TILT, *[_DRAG] * signal.shape[1]]
    if log.planar and log.position is not None:  # no table is quite flat, and a controller fires against its slopes
        others.append(_means(log.position))
        priors += [_CURVATURE] * 2
    return Channel(log, source, order, signal, True, np.hstack(others), priors)


def _rotation(log: MotionLog) -> Channel | None:
    """From the gyro, or else the attitude."""
    steps = np.diff(log.time)[:, None]
    if (rates := interval_rates(log)) is None:
        return None
    source, order, signal = ("pose", 2, summed(rates * steps)) if log.gyro is None else ("gyro", 1, log.gyro)
    constant = np.ones_like(steps)
    if rates.shape[1] == 1:  # a table's drag
        return Channel(log, source, order, signal, False, np.hstack([constant, rates]), [_FREE, _DRAG])
    # Euler's equation is quadratic in the rates, whatever the inertia.
    rates = uniform_filter1d(rates, _RATE_SMOOTHING, axis=0, mode="nearest")
    first, second = np.triu_indices(3)
    others = np.hstack([constant, rates[:, first] * rates[:, second]])
    return Channel(log, source, order, signal, False, others, [_FREE, *[_COUPLING] * len(first)])


def _means(values: Floats) -> Floats:
    return 0.5 * (values[:-1] + values[1:])


class Samples(NamedTuple):
    """y ≈ X @ weights. The inputs are the valves and then the channel's others.

    In the body frame the axes are separate outputs of the same inputs: X is (m, 1, P), and y is (m, 1, d). In the
    world frame each input has a column for each axis, and the axes are rows: X is (m, d, P d), and y is (m, d, 1).
    """

    rows: NDArray[np.intp]  # of the log, at the middle of each window
    X: Floats
    y: Floats


class Change(NamedTuple):
    """From one model of the valves to another. In the world frame, it acts along each valve's effect."""

    before: ValveModel
    after: ValveModel
    effects: Floats  # (K, d)


def samples(
    channel: Channel, model: ValveModel, span: int, among: Sequence[float] = (), changes: Sequence[Change] = ()
) -> Iterator[Samples]:
    """In pieces of bounded size. A difference takes rows `span` apart, and no window reaches across a gap.

    The windows are those that serve for every delay `among` some others too, so that all can be compared. For each of
    the `changes`, X has one more input for each valve, after the channel's own.
    """
    log, reach = channel.log, channel.order * span
    time, delays = log.time, (model.delay, 0.0, *among)
    starts = np.flatnonzero(log.covers(time[:-reach] - max(delays), time[reach:] - min(delays)))
    size = max(_VALUES_AT_ONCE // (channel.values_per_sample * (1 + len(changes))), 4 * reach)
    for part in np.split(starts, np.searchsorted(starts, np.arange(size, len(time), size))):
        if len(part):
            first, last = int(part[0]), int(part[-1]) + reach
            local_time, steps = time[first : last + 1], np.diff(time[first : last + 1])[:, None, None]
            integral = _integrated(_inputs(channel, model, changes, first, last), steps, channel.order)
            X = differenced(integral, local_time, span, channel.order)
            y = differenced(channel.signal[first : last + 1, :, None], local_time, span, channel.order)
            if len(part) < len(X):
                X, y = X[part - first], y[part - first]
            yield Samples(part + reach // 2, X, y if channel.turns else y.transpose(0, 2, 1))


def _inputs(channel: Channel, model: ValveModel, changes: Sequence[Change], first: int, last: int) -> Floats:
    """The mean of each input over each interval from row `first` to row `last`."""
    log, time = channel.log, channel.log.time[first : last + 1]
    shares, others = model.shares(log, time), channel.others[first:last]
    changed = [after.shares(log, time) - before.shares(log, time) for before, after, _ in changes]
    if not channel.turns:
        return np.hstack([shares, others, *changed])[:, None]
    assert log.attitude is not None
    in_body = np.hstack([shares, others[:, :1]])
    axes, turning = channel.axes, in_body.shape[1]
    rotations = _means(rotation_matrices(log.attitude[first : last + 1]))
    inputs = np.zeros((len(shares), axes, shares.shape[1] + others.shape[1], axes))
    np.multiply(in_body[:, None, :, None], rotations[:, :, None], out=inputs[:, :, :turning])
    for axis in range(axes):
        inputs[:, axis, turning:, axis] = others[:, 1:]
    inputs = inputs.reshape(len(shares), axes, -1)
    along = [each[:, None] * (rotations @ change.effects.T) for each, change in zip(changed, changes, strict=True)]
    return np.concatenate([inputs, *along], axis=2) if changes else inputs


def _integrated(inputs: Floats, steps: Floats, order: int) -> Floats:
    """It spoils the inputs, since new arrays of their size take much of a long log's time."""
    integral = np.zeros((len(inputs) + 1, *inputs.shape[1:]))
    np.cumsum(np.multiply(inputs, steps, out=inputs), axis=0, out=integral[1:])
    if order == 2:
        np.add(integral[:-1], integral[1:], out=inputs)
        np.cumsum(np.multiply(inputs, 0.5 * steps, out=inputs), axis=0, out=integral[1:])
    return integral


def differenced(values: Floats, time: Floats, span: int, order: int) -> Floats:
    """Newton's divided differences, scaled to estimate the derivative."""
    for level in range(1, order + 1):
        values = values[span:] - values[:-span]
        values *= (level / (time[level * span :] - time[: -level * span]))[:, None, None]
    return values
