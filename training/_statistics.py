"""Rates and medians of flown episodes, each with its 95% interval."""

from collections.abc import Callable
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bandit_gym._constants import OUTCOME_NAMES, STEPS_PER_SECOND
from bandit_gym._estimation_error import ERROR_KEYS

from ._episodes import Episodes

METRICS = ("time_s", "firings", "delta_v", "closing_speed")
PRODUCT = "time_x_firings"  # median time × median firings, which a mere change of pace hardly moves
COLLISIONS = ("collided", "missed")  # every contact outside the capture envelope
_SIZE = len(METRICS) + 1
_RESAMPLES = 2000
_VALUES_AT_ONCE = 2**17  # few enough to stay in the processor's cache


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
    return _bootstrap(lambda rows: _median_of(values, rows)[None], len(values), 1)[0]


def ratio_of_medians(values: NDArray[Any], reference: NDArray[Any]) -> Estimate:
    """On the same seeds. A resample draws whole pairs."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return _bootstrap(lambda rows: (_median_of(values, rows) / _median_of(reference, rows))[None], len(values), 1)[
            0
        ]


def summarize(episodes: Episodes) -> dict[str, Any]:
    """Rates over all episodes, and medians over the successful ones."""
    total, success = len(episodes["seed"]), episodes["is_success"]
    counts = {name: int((episodes["outcome"] == name).sum()) for name in OUTCOME_NAMES[1:]}
    values, collisions = _metrics(episodes, success), sum(counts[name] for name in COLLISIONS)
    return {
        "successes": int(success.sum()),
        "success_rate": rate(int(success.sum()), total),
        "outcomes": {name: {"count": count, **rate(count, total)} for name, count in counts.items()},
        "collision_risk": {"count": collisions, "upper_bound": upper_bound(collisions, total)},
        "medians": _by_metric(_bootstrap(lambda rows: _medians(values, rows), int(success.sum()), _SIZE)),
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
    values = np.array([episodes[key] for key in ERROR_KEYS], np.float64)

    def statistic(rows: NDArray[np.intp]) -> NDArray[np.float64]:
        pairs = zip(ERROR_KEYS, values, strict=True)
        return np.array([each[rows].mean(axis=-1) if key == "nees" else _median_of(each, rows) for key, each in pairs])

    return dict(zip(ERROR_KEYS, _bootstrap(statistic, values.shape[1], len(ERROR_KEYS)), strict=True))


def compare(episodes: Episodes, reference: Episodes) -> dict[str, Any]:
    """Differences and ratios of medians, over the seeds on which both succeed. A resample draws whole pairs."""
    mine, theirs = episodes["is_success"], reference["is_success"]
    both = mine & theirs
    values, reference_values = _metrics(episodes, both), _metrics(reference, both)

    def difference_and_ratio(rows: NDArray[np.intp]) -> NDArray[np.float64]:
        a, b = _medians(values, rows), _medians(reference_values, rows)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.concatenate([a - b, a / b])

    estimates = _bootstrap(difference_and_ratio, int(both.sum()), 2 * _SIZE)
    return {
        "both_succeed": int(both.sum()),
        "only_this_succeeds": int((mine & ~theirs).sum()),
        "only_reference_succeeds": int((theirs & ~mine).sum()),
        "difference": _by_metric(estimates[:_SIZE]),
        "ratio": _by_metric(estimates[_SIZE:]),
    }


def _metrics(episodes: Episodes, chosen: NDArray[np.bool_]) -> NDArray[np.float64]:
    return np.array([episodes[metric][chosen] for metric in METRICS], np.float64)


def _medians(values: NDArray[np.float64], rows: NDArray[np.intp]) -> NDArray[np.float64]:
    medians = np.array([_median_of(each, rows) for each in values])
    return np.concatenate([medians, medians[:1] * medians[1:2]])


def _median_of(values: NDArray[Any], rows: NDArray[np.intp]) -> NDArray[np.float64]:
    """`np.median(values[rows], axis=-1)`, by a partition at one rank, which NumPy does with vector instructions."""
    drawn, count = np.asarray(values, np.float64).take(rows), rows.shape[-1]
    drawn.partition(count // 2)
    middle = drawn[..., count // 2]
    if count % 2 == 0:
        middle = (drawn[..., : count // 2].max(axis=-1) + middle) / 2
    return np.where(np.isnan(drawn[..., count // 2 :].max(axis=-1)), np.nan, middle)  # a NaN sorts last


def _by_metric(estimates: list[Estimate]) -> dict[str, Estimate]:
    return dict(zip((*METRICS, PRODUCT), estimates, strict=True))


def _bootstrap(statistic: Callable[[NDArray[np.intp]], Any], count: int, size: int) -> list[Estimate]:
    """Percentile intervals of a statistic of row numbers, whose first axis holds `size` quantities."""
    table = np.full((3, size), np.nan)
    if count > 0:
        table[0] = statistic(np.arange(count))
    if count > 1:
        rng, batch = np.random.default_rng(0), max(_VALUES_AT_ONCE // count, 1)
        draws = [min(batch, _RESAMPLES - start) for start in range(0, _RESAMPLES, batch)]
        resampled = np.hstack([statistic(rng.integers(count, size=(each, count))) for each in draws])
        table[1:] = np.percentile(resampled, [2.5, 97.5], axis=1, method="inverted_cdf")
    known = np.where(np.isfinite(table), table, np.array(None)).T
    return [Estimate(value=value, low=low, high=high) for value, low, high in known]
