"""Rates and medians of flown episodes, each with its 95% interval."""

import math
from collections.abc import Callable
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bandit_gym._physics.constants import STEPS_PER_SECOND
from bandit_gym._sim.estimation_error import ERROR_KEYS
from bandit_gym._sim.outcomes import OUTCOME_NAMES

from .episodes import Episodes

METRICS = ("time_s", "firings", "delta_v", "closing_speed")
PRODUCT = "time_x_firings"  # median time × median firings, which a mere change of pace hardly moves
COLLISIONS = ("collided", "missed")  # every contact outside the capture envelope
_SIZE = len(METRICS) + 1
_RESAMPLES = 2000
_VALUES_AT_ONCE = 2**17  # few enough to stay in the processor's cache

# How often each resample draws each episode, as (resamples, episodes). Sums of these are exact up to 2²⁴.
Counts = NDArray[np.float32]
Statistic = Callable[[Counts], NDArray[np.float64]]


class Estimate(TypedDict):
    """The value is None with no episode to estimate from, and the interval with fewer than two."""

    value: float | None
    low: float | None
    high: float | None


def rate(count: int, total: int) -> Estimate:
    """With the exact interval of Clopper and Pearson."""
    low = 0.0 if count == 0 else float(special.betaincinv(count, total - count + 1, 0.025))
    return Estimate(value=count / total, low=low, high=upper_bound(count, total, 0.975))


def upper_bound(count: int, total: int, confidence: float = 0.95) -> float:
    """Clopper and Pearson's one-sided bound: at 95%, any higher chance gives so few less than one time in 20."""
    return 1.0 if count == total else float(special.betaincinv(count + 1, total - count, confidence))


def median(values: NDArray[Any]) -> Estimate:
    """With a bootstrap interval."""
    return _bootstrap(_median_of(values), len(values), 1)[0]


def ratio_of_medians(values: NDArray[Any], reference: NDArray[Any]) -> Estimate:
    """On the same seeds. A resample draws whole pairs."""
    above, below = _median_of(values), _median_of(reference)
    return _bootstrap(lambda counts: above(counts) / below(counts), len(values), 1)[0]


def summarize(episodes: Episodes) -> dict[str, Any]:
    """Rates over all episodes, and medians over the successful ones."""
    total, success = len(episodes["seed"]), episodes["is_success"]
    counts = {name: int((episodes["outcome"] == name).sum()) for name in OUTCOME_NAMES[1:]}
    collisions = sum(counts[name] for name in COLLISIONS)
    return {
        "successes": int(success.sum()),
        "success_rate": rate(int(success.sum()), total),
        "outcomes": {name: {"count": count, **rate(count, total)} for name, count in counts.items()},
        "collision_risk": {"count": collisions, "upper_bound": upper_bound(collisions, total)},
        "medians": _by_metric(_bootstrap(_medians(episodes, success), int(success.sum()), _SIZE)),
        "estimation": _estimation(episodes) if "nees" in episodes else None,
        "interventions": _interventions(episodes) if "interventions" in episodes else None,
    }


def _interventions(episodes: Episodes) -> dict[str, Any]:
    """Over all episodes, failures too."""
    counts = episodes["interventions"]
    return {
        "total": int(counts.sum()),
        "mean": float(counts.mean()),
        "episodes": int(np.count_nonzero(counts)),
        "share_of_steps": float(counts.sum() / np.rint(episodes["time_s"] * STEPS_PER_SECOND).sum()),
    }


def _estimation(episodes: Episodes) -> dict[str, Estimate]:
    """Over all episodes, failures too: the median of each error, and the mean of NEES, since 6 is a mean's ideal."""
    count = len(episodes["seed"])
    parts = [(_mean_of if key == "nees" else _median_of)(episodes[key]) for key in ERROR_KEYS]
    estimates = _bootstrap(lambda counts: np.array([part(counts) for part in parts]), count, len(parts))
    return dict(zip(ERROR_KEYS, estimates, strict=True))


def compare(episodes: Episodes, reference: Episodes) -> dict[str, Any]:
    """Differences and ratios of medians, over the seeds on which both succeed. A resample draws whole pairs."""
    mine, theirs = episodes["is_success"], reference["is_success"]
    both = mine & theirs
    medians, reference_medians = _medians(episodes, both), _medians(reference, both)

    def difference_and_ratio(counts: Counts) -> NDArray[np.float64]:
        a, b = medians(counts), reference_medians(counts)
        return np.concatenate([a - b, a / b])

    estimates = _bootstrap(difference_and_ratio, int(both.sum()), 2 * _SIZE)
    return {
        "both_succeed": int(both.sum()),
        "only_this_succeeds": int((mine & ~theirs).sum()),
        "only_reference_succeeds": int((theirs & ~mine).sum()),
        "difference": _by_metric(estimates[:_SIZE]),
        "ratio": _by_metric(estimates[_SIZE:]),
    }


def _medians(episodes: Episodes, chosen: NDArray[np.bool_]) -> Statistic:
    """Of each metric, and then the product."""
    parts = [_median_of(episodes[metric][chosen]) for metric in METRICS]

    def statistic(counts: Counts) -> NDArray[np.float64]:
        medians = [part(counts) for part in parts]
        return np.array([*medians, medians[0] * medians[1]])

    return statistic


def _median_of(values: NDArray[Any]) -> Statistic:
    """The values are sorted once. A resample's median is then where its running count passes one half.

    That rank has a σ of √n / 2, so only the values within 10 σ of the middle are counted one by one.
    """
    values, count = np.asarray(values, np.float64), len(values)
    if np.isnan(values).any():
        return lambda counts: np.full(len(counts), np.nan)
    order, reach = np.argsort(values), 5 * math.isqrt(count) + 5
    first = max(count // 2 - reach, 0)
    middle, is_lower = order[first : count // 2 + reach], np.zeros(count, np.float32)
    is_lower[order[:first]] = 1

    def statistic(counts: Counts) -> NDArray[np.float64]:
        running = np.einsum("ij,j->i", counts, is_lower)[:, None] + counts.take(middle, axis=1).cumsum(axis=1)
        low, high = (values[middle[(running > rank).argmax(axis=1)]] for rank in ((count - 1) // 2, count // 2))
        return (low + high) / 2

    return statistic


def _mean_of(values: NDArray[Any]) -> Statistic:
    return lambda counts: (counts * values).mean(axis=1)


def _by_metric(estimates: list[Estimate]) -> dict[str, Estimate]:
    return dict(zip((*METRICS, PRODUCT), estimates, strict=True))


def _resampled(rng: np.random.Generator, resamples: int, count: int) -> Counts:
    rows = rng.integers(count, size=(resamples, count))
    rows += count * np.arange(resamples)[:, None]
    return np.bincount(rows.ravel(), minlength=rows.size).astype(np.float32).reshape(rows.shape)


@np.errstate(divide="ignore", invalid="ignore")
def _bootstrap(statistic: Statistic, count: int, size: int) -> list[Estimate]:
    """Percentile intervals of a statistic that gives `size` quantities, each with a value for every resample."""
    table = np.full((3, size), np.nan)
    if count > 0:
        table[0] = statistic(np.ones((1, count), np.float32)).ravel()
    if count > 1:
        rng, batch = np.random.default_rng(0), max(_VALUES_AT_ONCE // count, 1)
        draws = [min(batch, _RESAMPLES - start) for start in range(0, _RESAMPLES, batch)]
        resampled = np.hstack([statistic(_resampled(rng, each, count)) for each in draws]).reshape(size, -1)
        table[1:] = np.percentile(resampled, [2.5, 97.5], axis=1, method="inverted_cdf")
    known = np.where(np.isfinite(table), table, np.array(None)).T
    return [Estimate(value=value, low=low, high=high) for value, low, high in known]
