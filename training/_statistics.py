"""Rates and medians of flown episodes, each with its 95% interval."""

from collections.abc import Callable
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from bandit_gym._constants import OUTCOME_NAMES

from ._episodes import Episodes

METRICS = ("time_s", "firings", "delta_v", "closing_speed")
PRODUCT = "time_x_firings"  # median time × median firings, which a mere change of pace hardly moves
_RESAMPLES = 2000
_VALUES_AT_ONCE = 2**20


class Estimate(TypedDict):
    """The value is None with no episode to estimate from, and the interval with fewer than two."""

    value: float | None
    low: float | None
    high: float | None


def rate(count: int, total: int) -> Estimate:
    """With the exact interval of Clopper and Pearson."""
    low, high = stats.binomtest(count, total).proportion_ci(method="exact")
    return Estimate(value=count / total, low=float(low), high=float(high))


def summarize(episodes: Episodes) -> dict[str, Any]:
    """Rates over all episodes, and medians over the successful ones."""
    total, success = len(episodes["seed"]), episodes["is_success"]
    counts = {name: int((episodes["outcome"] == name).sum()) for name in OUTCOME_NAMES[1:]}
    values = _metrics(episodes, success)
    return {
        "successes": int(success.sum()),
        "success_rate": rate(int(success.sum()), total),
        "outcomes": {name: {"count": count, **rate(count, total)} for name, count in counts.items()},
        "medians": _by_metric(_bootstrap(lambda rows: _medians(values, rows), int(success.sum()), 1)[0]),
    }


def compare(episodes: Episodes, reference: Episodes) -> dict[str, Any]:
    """Differences and ratios of medians, over the seeds on which both succeed. A resample draws whole pairs."""
    mine, theirs = episodes["is_success"], reference["is_success"]
    both = mine & theirs
    values, reference_values = _metrics(episodes, both), _metrics(reference, both)

    def difference_and_ratio(rows: NDArray[np.intp]) -> NDArray[np.float64]:
        a, b = _medians(values, rows), _medians(reference_values, rows)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.concatenate([a - b, a / b])

    difference, ratio = _bootstrap(difference_and_ratio, int(both.sum()), 2)
    return {
        "both_succeed": int(both.sum()),
        "only_this_succeeds": int((mine & ~theirs).sum()),
        "only_reference_succeeds": int((theirs & ~mine).sum()),
        "difference": _by_metric(difference),
        "ratio": _by_metric(ratio),
    }


def _metrics(episodes: Episodes, chosen: NDArray[np.bool_]) -> NDArray[np.float64]:
    return np.array([episodes[metric][chosen] for metric in METRICS], np.float64)


def _medians(values: NDArray[np.float64], rows: NDArray[np.intp]) -> NDArray[np.float64]:
    medians = np.median(np.take(values, rows, axis=1), axis=-1)
    return np.concatenate([medians, medians[:1] * medians[1:2]])


def _by_metric(estimates: list[Estimate]) -> dict[str, Estimate]:
    return dict(zip((*METRICS, PRODUCT), estimates, strict=True))


def _bootstrap(statistic: Callable[[NDArray[np.intp]], Any], count: int, groups: int) -> list[list[Estimate]]:
    """Percentile intervals of a statistic of row numbers, whose first axis holds `groups` sets of metrics."""
    table = np.full((3, groups * (len(METRICS) + 1)), np.nan)
    if count > 0:
        table[0] = statistic(np.arange(count))
    if count > 1:
        rng, batch = np.random.default_rng(0), max(_VALUES_AT_ONCE // count, 1)
        sizes = [min(batch, _RESAMPLES - start) for start in range(0, _RESAMPLES, batch)]
        resampled = np.hstack([statistic(rng.integers(count, size=(size, count))) for size in sizes])
        table[1:] = np.percentile(resampled, [2.5, 97.5], axis=1, method="inverted_cdf")
    known = np.where(np.isfinite(table), table, np.array(None)).T.reshape(groups, -1, 3)
    return [[Estimate(value=value, low=low, high=high) for value, low, high in group] for group in known]
