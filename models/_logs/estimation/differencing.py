"""A channel as a linear regression, by differencing it over a window.

The commands are integrated as often as the signal is differenced, and then differenced in the same way. So both sides
of the regression are the same weighted mean of the acceleration, however uneven the time steps are.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..motion_log import Channel, Floats

_VALUES_AT_ONCE = 2**21


class Samples(NamedTuple):
    """y ≈ X @ weights. The inputs are the valves and then the channel's others.

    In the body frame the axes are separate outputs of the same inputs: X is (m, 1, P), and y is (m, 1, d). In the
    world frame each input has a column for each axis, and the axes are rows: X is (m, d, P d), and y is (m, d, 1).
    """

    rows: NDArray[np.intp]  # of the log, at the middle of each window
    X: Floats
    y: Floats


def samples(channel: Channel, delay: float, span: int) -> Iterator[Samples]:
    """In pieces of bounded size. A difference takes rows `span` apart, and no window reaches across a gap."""
    log, reach = channel.log, channel.order * span
    time, axes = log.time, channel.signal.shape[1]
    gaps_before = np.concatenate([[0], np.cumsum(log.gaps)])
    starts = np.arange(max(len(time) - reach, 0))
    earliest = np.searchsorted(time, time[starts] - max(delay, 0.0), "right") - 1
    latest = np.searchsorted(time, time[starts + reach] - min(delay, 0.0))
    known = (earliest >= 0) & (latest < len(time))
    starts = starts[known & (gaps_before[np.minimum(latest, len(time) - 1)] == gaps_before[earliest])]

    width = (log.valves.shape[1] + channel.others.shape[1]) * (axes**2 if channel.turns else 1)
    size = max(_VALUES_AT_ONCE // width, 4 * reach)
    for part in np.split(starts, np.searchsorted(starts, np.arange(size, len(time), size))):
        if len(part):
            first, last = int(part[0]), int(part[-1]) + reach
            local_time, steps = time[first : last + 1], np.diff(time[first : last + 1])[:, None, None]
            integral = _integrated(_inputs(channel, delay, first, last), steps, channel.order)
            X = _differenced(integral, local_time, span, channel.order)
            y = _differenced(channel.signal[first : last + 1, :, None], local_time, span, channel.order)
            if len(part) < len(X):
                X, y = X[part - first], y[part - first]
            yield Samples(part + reach // 2, X, y if channel.turns else y.transpose(0, 2, 1))


def _inputs(channel: Channel, delay: float, first: int, last: int) -> Floats:
    """The mean of each input over each interval from row `first` to row `last`."""
    time, valves = channel.log.time, channel.log.valves
    # How long each valve has been commanded open, at the moments that act at each row.
    moments = time[first : last + 1] - delay
    rows = np.clip(np.searchsorted(time, moments, "right") - 1, 0, len(time) - 1)
    low, high = rows[0], rows[-1]
    opened = np.zeros((high - low + 1, valves.shape[1]))
    np.cumsum(valves[low:high] * np.diff(time[low : high + 1])[:, None], axis=0, out=opened[1:])
    opened = opened[rows - low] + valves[rows] * (moments - time[rows])[:, None]
    duties, others = np.diff(opened, axis=0) / np.diff(time[first : last + 1])[:, None], channel.others[first:last]
    if not channel.turns:
        return np.hstack([duties, others])[:, None]
    axes = channel.signal.shape[1]
    pushes = duties[:, None, :, None] * channel.rotations(first, last)[:, :, None]
    fixed = others[:, None, :, None] * np.eye(axes)[:, None]
    return np.concatenate([pushes, fixed], axis=2).reshape(len(duties), axes, -1)


def _integrated(inputs: Floats, steps: Floats, order: int) -> Floats:
    once = np.zeros((len(inputs) + 1, *inputs.shape[1:]))
    np.cumsum(inputs * steps, axis=0, out=once[1:])
    if order == 1:
        return once
    twice = np.zeros_like(once)
    np.cumsum((once[:-1] + once[1:]) * (0.5 * steps), axis=0, out=twice[1:])
    return twice


def _differenced(values: Floats, time: Floats, span: int, order: int) -> Floats:
    """Newton's divided differences, scaled to estimate the derivative."""
    for level in range(1, order + 1):
        lengths = time[level * span :] - time[: -level * span]
        values = (values[span:] - values[:-span]) * (level / lengths)[:, None, None]
    return values
