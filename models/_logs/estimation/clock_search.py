"""The lag at which a log's commands best explain its motion: the valves' delay, or an offset between two clocks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import fftconvolve

from ..motion_log import Floats, interpolated
from ..valve_model import ValveModel
from .channels import Channel, differenced

EARLIEST_DELAY, LONGEST_DELAY = -0.15, 0.6  # s; a log that stamps its commands late has a delay below zero
_HALF_WIDTH = 0.4  # s
_MOST_OFFSET = 120.0  # s
_CERTAIN = 0.6  # the share of a channel's variance that a lag must explain to prove an offset
_CLEARER = 1.5  # times the log-likelihood of the best delay


class Lag(NamedTuple):
    seconds: float
    is_offset: bool  # whether it is no delay that a valve could have


def find_lag(channels: Sequence[Channel]) -> Lag:
    """Try every lag at once, by cross-correlation on an even grid."""
    log = channels[0].log
    step = max(log.step, float(np.ptp(log.time)) / (4 * len(log.time)))
    grid = np.arange(log.time[0], log.time[-1], step)
    shares = ValveModel().shares(log, np.append(grid, grid[-1] + step) - step / 2)
    lags = step * np.arange(1 - len(grid), len(grid))
    explained = np.array([_explained(channel, grid, shares) for channel in channels])
    likelihood = -np.log1p(-explained.clip(0, 0.999)).sum(axis=0)
    usual = (lags >= min(EARLIEST_DELAY, -2 * step)) & (lags <= max(LONGEST_DELAY, 5 * step))
    near, far = (int(np.argmax(np.where(among, likelihood, -1))) for among in (usual, np.abs(lags) <= _MOST_OFFSET))
    if explained[:, far].max() > _CERTAIN and likelihood[far] > _CLEARER * likelihood[near]:
        return Lag(float(lags[far]), True)
    return Lag(float(lags[near]), False)


def _explained(channel: Channel, grid: Floats, shares: Floats) -> Floats:
    """Return the share of the acceleration's variance that the commands explain, for each lag."""
    time, span = channel.log.time, channel.span(_HALF_WIDTH)
    reach, step = channel.order * span, grid[1] - grid[0]
    if len(time) <= reach + 1:
        return np.zeros(2 * len(grid) - 1)
    accelerations = differenced(channel.signal[:, :, None], time, span, channel.order)[..., 0]
    accelerations = channel.in_body(accelerations, np.arange(len(accelerations)) + reach // 2)
    half = channel.half_width(span)
    known = channel.log.covers(grid - half - step, grid + half + step)[:, None]
    motion = interpolated((time[:-reach] + time[reach:]) / 2, accelerations, grid) * known
    motion = (motion - motion.sum(axis=0) / max(known.sum(), 1)) * known
    largest = np.quantile(np.abs(motion), 0.99)  # a collision must not outweigh the valves
    motion = motion.clip(-largest, largest)
    for _ in range(channel.order):
        shares = uniform_filter1d(shares, round(span * channel.log.step / step) | 1, axis=0)
    directions, sizes, _ = np.linalg.svd(shares - shares.mean(axis=0), full_matrices=False)
    directions = directions[::-1, sizes > 1e-6 * sizes[0]]
    if not directions.size:
        return np.zeros(2 * len(grid) - 1)
    products = fftconvolve(motion[:, :, None], directions[:, None], axes=0)
    return (products**2).sum(axis=(1, 2)) / max(float((motion**2).sum()), 1e-300)
