"""How widely to difference a log."""

import math

import numpy as np

from ..valve_model import ValveModel
from .channels import Channel
from .regression import Sums, fit_effects

_SPANS = (1, 2, 3, 5, 8, 12, 18, 27, 40, 60, 90, 135, 200, 300, 450, 700)  # rows
_WINDOWS_IN_LOG = 16  # at least
_WIDE = 1.0  # s to either side, over which a sensor's noise mostly averages out


def wide_span(channel: Channel) -> int:
    return min(channel.span(_WIDE), max(len(channel.log.time) // (_WINDOWS_IN_LOG * channel.order), 1))


def best_span(channel: Channel, model: ValveModel, near: int) -> int:
    """Return the span with the least mean log-variance of the effects. R² is no guide: it rises with the span."""
    spans = [span for span in _SPANS if span == 1 or channel.order * span * _WINDOWS_IN_LOG <= len(channel.log.time)]
    start = int(np.argmin(np.abs(np.log(spans) - math.log(near))))
    best, least = start, _log_variance(channel, model, spans, start)
    for direction in (-1, 1):
        place = start + direction
        while 0 <= place < len(spans) and abs(place - best) <= 2:
            if (found := _log_variance(channel, model, spans, place)) < least:
                best, least = place, found
            place += direction
    return spans[best]


def _log_variance(channel: Channel, model: ValveModel, spans: list[int], place: int) -> float:
    effects = fit_effects(Sums(channel, model, spans[place]))
    if effects is None:
        return math.inf
    variances = effects.covariance.diagonal()[: effects.mean.size].reshape(effects.mean.shape).sum(axis=1)
    # A wider window must earn its place, since its error bars rest on fewer independent samples.
    return float(np.log(variances + 1e-300).mean()) + 0.05 * place
