"""The two times that a log does not state: how late its valves act, and how widely to difference it."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ..motion_log import Floats
from .channels import Channel
from .regression import Sums, fit_effects

_SPANS = (1, 2, 3, 5, 8, 12, 18, 27, 40, 60, 90, 135, 200, 300, 450, 700)  # rows
WINDOWS_IN_LOG = 16  # at least
_LONGEST_DELAY = 0.6  # s, or 5 rows if that is more
_EVIDENCE = 2.0  # the log-likelihood ratio that a delay needs over none: 95% confidence
_DELAY_TRIALS = 40  # at most


class Delay(NamedTuple):
    """From a command to its effect [s]."""

    value: float
    sd: float = 0.0
    at_limit: bool = False  # whether the best fit lay at the end of the search


def estimate_timing(channels: Sequence[Channel], given: float | None) -> tuple[Delay, list[int]]:
    """The delay, unless it is given, and a span for each channel. Each is chosen in turn, twice."""
    spans = [best_span(channel, given or 0.0) for channel in channels]
    if given is not None:
        return Delay(given), spans
    delay = best_delay(channels, spans)
    better = [best_span(channel, delay.value) for channel in channels] if delay.value else spans
    return delay if better == spans else best_delay(channels, better), better


def shift_by_delay(channel: Channel, delay: Delay, span: int) -> Floats:
    """What one σ of the delay does to the valves' effects."""
    among = (delay.value - delay.sd, delay.value + delay.sd)
    early, late = (Sums(channel, each, span, among) for each in among)
    return late.of_valves(0.5 * (late.weights - early.weights))


def best_span(channel: Channel, delay: float) -> int:
    """Return the span with the least mean log-variance of the effects. R² is no guide: it rises with the span."""
    best, least, worse = 1, math.inf, 0
    for span in _SPANS:
        if worse == 3 or (span > 1 and channel.order * span * WINDOWS_IN_LOG > len(channel.log.time)):
            break
        effects = fit_effects(channel, delay, span)
        found = math.inf if effects is None else np.log(np.einsum("kaka->k", effects.covariance) + 1e-300).mean()
        # A wider window must earn its place, since its error bars rest on fewer independent samples.
        best, least, worse = (span, found, 0) if found < least - 0.05 else (best, least, worse + 1)
    return best


def best_delay(channels: Sequence[Channel], spans: Sequence[int]) -> Delay:
    """The delay of greatest likelihood, if the log shows one. A log that stamps commands late gives one below zero."""
    step = channels[0].log.step
    longest = max(_LONGEST_DELAY, 5 * step)
    spacing = step * math.ceil(longest / (_DELAY_TRIALS * step))
    trials = spacing * np.arange(-2, round(longest / spacing) + 1)
    among = (trials[0] - 2 * spacing, trials[-1] + 2 * spacing)

    @functools.cache
    def fits(delay: float) -> list[Sums]:
        return [Sums(channel, delay, span, among) for channel, span in zip(channels, spans, strict=True)]

    # Minus the log-likelihood is a weighted sum of log misfits, since a window's samples count as one.
    weights = np.array([0.5 * sums.count * sums.channel.axes / sums.span for sums in fits(0.0)])

    def cost(delay: float) -> float:
        return float(weights @ np.log([sums.misfit for sums in fits(delay)]))

    coarse = float(min(trials, key=cost))
    bounds, options = (coarse - spacing, coarse + spacing), {"xatol": step / 200}
    best = min(float(minimize_scalar(cost, bounds=bounds, method="bounded", options=options).x), coarse, key=cost)

    # The cost's slope scatters from block to block, which allows for correlated residuals as its curvature does not.
    h = spacing / 2
    curvature = (cost(best - h) - 2 * cost(best) + cost(best + h)) / h**2
    slopes = [
        weight * (late.misfits - early.misfits) / (2 * h * middle.misfit)
        for weight, early, middle, late in zip(weights, fits(best - h), fits(best), fits(best + h), strict=True)
    ]
    scatter = sum(len(each) * each.var(ddof=1) for each in slopes)
    sd = min(math.sqrt(scatter) / curvature, longest / 2) if curvature > 0 else longest / 2
    # In a short or noisy log the best delay is mostly chance.
    if cost(0.0) - cost(best) < _EVIDENCE:
        return Delay(0.0, min(math.hypot(sd, best), longest / 2))
    return Delay(best, sd, coarse in (trials[0], trials[-1]))
