"""The two times that a log does not state: how late its valves act, and how widely to difference it."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize_scalar

from ..motion_log import Channel
from .regression import Sums, fit_effects, uncertainty

_SPANS = (1, 2, 3, 5, 8, 12, 18, 27, 40, 60, 90, 135, 200, 300, 450, 700)  # rows
_WINDOWS_IN_LOG = 16  # at least
_LONGEST_DELAY = 0.6  # s, or 5 rows if that is more
_EVIDENCE = 2.0  # the log-likelihood ratio that a delay needs over none: 95% confidence
_DELAY_TRIALS = 40  # at most


def estimate_timing(channels: Sequence[Channel], delay: float | None) -> tuple[float, list[int]]:
    """The delay [s], unless it is given, and a span for each channel. Each is chosen in turn, twice."""
    spans = [best_span(channel, delay or 0.0) for channel in channels]
    if delay is None:
        first_guess = best_delay(channels, spans)
        spans = [best_span(channel, first_guess) for channel in channels]
        delay = best_delay(channels, spans)
    return delay, spans


def best_span(channel: Channel, delay: float) -> int:
    """The span that gives the smallest error bars. R² is no guide: it rises with the span regardless."""
    best, least, worse = 1, math.inf, 0
    for span in _SPANS:
        if worse == 3 or (span > 1 and channel.order * span * _WINDOWS_IN_LOG > len(channel.log.time)):
            break
        found = uncertainty(fit_effects(channel, delay, span))
        # A wider window must earn its place, since its error bars rest on fewer independent samples.
        best, least, worse = (span, found, 0) if found < least - 0.05 else (best, least, worse + 1)
    return best


def best_delay(channels: Sequence[Channel], spans: Sequence[int]) -> float:
    """The delay of greatest likelihood, if the log shows one. A log that stamps commands late gives one below zero."""

    def misfit(delay: float) -> float:
        return sum(
            channel.signal.shape[1] / span * math.log(Sums(channel, delay, span).misfit)
            for channel, span in zip(channels, spans, strict=True)
        )

    step = channels[0].log.step
    longest = max(_LONGEST_DELAY, 5 * step)
    spacing = step * math.ceil(longest / (_DELAY_TRIALS * step))
    trials = spacing * np.arange(-2, round(longest / spacing) + 1)
    misfits = [misfit(trial) for trial in trials]
    coarse = float(trials[np.argmin(misfits)])
    bounds, options = (coarse - spacing, coarse + spacing), {"xatol": step / 200}
    fine = minimize_scalar(misfit, bounds=bounds, method="bounded", options=options)
    delay, least = (float(fine.x), fine.fun) if fine.fun < min(misfits) else (coarse, min(misfits))
    # In a short or noisy log the best delay is mostly chance.
    log_likelihood_ratio = 0.5 * len(channels[0].log.time) * (misfit(0.0) - least)
    return delay if log_likelihood_ratio > _EVIDENCE else 0.0
