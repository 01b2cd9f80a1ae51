"""Signs that the model does not hold for a log, so that its error bars would promise too much."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..motion_log import Channel, Floats
from .differencing import samples
from .regression import MIN_SAMPLES, Sums

_HALF_WIDTH = 1.0  # s, over which a sensor's noise mostly averages out
_WINDOWS_IN_LOG = 16  # at least
_ABOVE_NOISE = 3.0  # the ratio of variances at which residuals are not the sensor's
_OUTLYING = 8.0  # times the median residual
_MOST_DISTURBED = 0.2  # of a log


def wide_span(channel: Channel) -> int:
    span = round(2 * _HALF_WIDTH / (channel.order * channel.log.step))
    return max(min(span, len(channel.log.time) // (_WINDOWS_IN_LOG * channel.order)), 1)


def unexplained_share(channel: Channel, delay: float) -> float:
    """Of the variance of the acceleration, beyond the sensor's noise, the share that the valves do not account for."""
    span = wide_span(channel)
    wide = Sums(channel, delay, span)
    if wide.count < MIN_SAMPLES:
        return 0.0
    noise = white_noise(channel, delay) / span ** (1 if channel.source == "accelerometer" else 2 * channel.order)
    if wide.misfit < _ABOVE_NOISE * noise:
        return 0.0
    own = channel.log.valves.shape[1] * (channel.signal.shape[1] if channel.turns else 1)
    return (wide.misfit - noise) / max(wide.misfit_without(own) - noise, wide.misfit - noise)


def white_noise(channel: Channel, delay: float) -> float:
    """The mean square residual of the narrowest window, where the sensor's noise is nearly all of it."""
    return Sums(channel, delay, 1).misfit


def disturbed_times(channel: Channel, delay: float, span: int, weights: Floats, push: float) -> Floats:
    """The middles of the windows in which something has given the vehicle more than two valves' `push`."""
    rows, sizes = [], []
    for part in samples(channel, delay, span):
        rows.append(part.rows)
        # A push lasts for the whole window, and a sensor's noise does not.
        lasting = uniform_filter1d((part.y - part.X @ weights).reshape(len(part.rows), -1), span, axis=0)
        sizes.append(np.linalg.norm(lasting, axis=1))
    if not rows:
        return np.empty(0)
    residuals = np.concatenate(sizes)
    outlying = residuals > max(_OUTLYING * float(np.median(residuals)), 2 * push)
    return channel.log.time[np.concatenate(rows)[outlying]] if outlying.mean() < _MOST_DISTURBED else np.empty(0)
