"""A channel as a linear regression, by differencing it over a window.

The commands are integrated as often as the signal is differenced, and then differenced in the same way. So both sides
of the regression are the same weighted mean of the acceleration, however uneven the time steps are.
"""

from collections.abc import Iterator, Sequence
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


def samples(channel: Channel, delay: float, span: int, among: Sequence[float] = ()) -> Iterator[Samples]:
    """In pieces of bounded size. A difference takes rows `span` apart, and no window reaches across a gap.

    The windows are those that serve for every delay `among` some others too, so that all can be compared.
    """
    log, reach = channel.log, channel.order * span
    time, axes, delays = log.time, channel.signal.shape[1], (delay, 0.0, *among)
    starts = np.flatnonzero(log.covers(time[:-reach] - max(delays), time[reach:] - min(delays)))

    width = (log.valves.shape[1] + channel.others.shape[1]) * (axes**2 if channel.turns else 1)
    size = max(_VALUES_AT_ONCE // width, 4 * reach)
    for part in np.split(starts, np.searchsorted(starts, np.arange(size, len(time), size))):
        if len(part):
            first, last = int(part[0]), int(part[-1]) + reach
            local_time, steps = time[first : last + 1], np.diff(time[first : last + 1])[:, None, None]
            integral = _integrated(_inputs(channel, delay, first, last), steps, channel.order)
            X = differenced(integral, local_time, span, channel.order)
            y = differenced(channel.signal[first : last + 1, :, None], local_time, span, channel.order)
            if len(part) < len(X):
                X, y = X[part - first], y[part - first]
            yield Samples(part + reach // 2, X, y if channel.turns else y.transpose(0, 2, 1))


def _inputs(channel: Channel, delay: float, first: int, last: int) -> Floats:
    """The mean of each input over each interval from row `first` to row `last`."""
    duties, others = channel.log.duties(channel.log.time[first : last + 1] - delay), channel.others[first:last]
    if not channel.turns:
        return np.hstack([duties, others])[:, None]
    axes = channel.signal.shape[1]
    inputs = np.zeros((len(duties), axes, duties.shape[1] + others.shape[1], axes))
    np.multiply(
        duties[:, None, :, None], channel.rotations(first, last)[:, :, None], out=inputs[:, :, : duties.shape[1]]
    )
    for axis in range(axes):
        inputs[:, axis, duties.shape[1] :, axis] = others
    return inputs.reshape(len(duties), axes, -1)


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
