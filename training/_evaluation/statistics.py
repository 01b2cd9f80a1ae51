"""Rates and medians of flown episodes, each with its 95% interval."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from bandit_gym._config.vehicle import STEP
from bandit_gym._physics.outcomes import OUTCOME_NAMES
from bandit_gym._stages.accuracy import POSE_KEYS
from bandit_gym._stages.estimation_error import ERROR_KEYS
from bandit_gym.config import Config

from .episodes import CONTACT_KEYS, Episodes

METRICS = ("time_s", "firings", "delta_v", "closing_speed")
PRODUCT = "time_x_firings"  # median time × median firings, which a mere change of pace hardly moves
COLLISIONS = ("collided", "missed")  # every contact outside the capture envelope
_SIZE = len(METRICS) + 1
_RESAMPLES = 2000
_VALUES_AT_ONCE = 2**20

# From resamples of episodes, as their indices along the last axis, to a row for each quantity.
Statistic = Callable[[NDArray[np.int64]], list[Any]]


class Estimate(TypedDict):
    """The value is None with no episode to estimate from, and the interval with fewer than two."""

    value: float | None
    low: float | None
    high: float | None


def rate(count: int, total: int) -> Estimate:
    """With the exact interval of Clopper and Pearson."""
    low, high = stats.binomtest(count, total).proportion_ci()
    return Estimate(value=count / total, low=float(low), high=float(high))


def upper_bound(count: int, total: int) -> float:
    """Clopper and Pearson's one-sided bound: any higher chance gives so few less than one time in 20."""
    return float(stats.binomtest(count, total, alternative="less").proportion_ci().high)


def median(values: NDArray[Any]) -> Estimate:
    """With a bootstrap interval."""
    return _bootstrap(lambda rows: [_median(values, rows)], len(values), 1)[0]


def ratio_of_medians(values: NDArray[Any], reference: NDArray[Any]) -> Estimate:
    """On the same seeds. A resample draws whole pairs."""
    return _bootstrap(lambda rows: [_median(values, rows) / _median(reference, rows)], len(values), 1)[0]


def summarize(episodes: Episodes, step: float = STEP, metrics: Sequence[str] = ()) -> dict[str, Any]:
    """Rates over all episodes, and medians over the successful ones. A task's own `metrics` are means over all."""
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
        "contact": _contact(episodes) if CONTACT_KEYS[0] in episodes else None,
        "pose": _pose(episodes) if POSE_KEYS[0] in episodes else None,
        "interventions": _interventions(episodes, step) if "interventions" in episodes else None,
        "metrics": {name: _mean(episodes[name]) for name in metrics},
    }


def _mean(values: NDArray[Any]) -> Estimate:
    return _bootstrap(lambda rows: [values[rows].mean(axis=-1)], len(values), 1)[0]


def _contact(episodes: Episodes) -> dict[str, Estimate]:
    """Return medians over the episodes that touched the tip, whether it captured them or not."""
    touched = ~np.isnan(episodes[CONTACT_KEYS[0]])
    columns = [episodes[key][touched] for key in CONTACT_KEYS]
    medians = _bootstrap(lambda rows: [_median(column, rows) for column in columns], int(touched.sum()), len(columns))
    return dict(zip(CONTACT_KEYS, medians, strict=True))


def _pose(episodes: Episodes) -> dict[str, Estimate]:
    """Return means over all episodes, as RANS reports them."""
    return {key: _mean(episodes[key]) for key in POSE_KEYS}


def _interventions(episodes: Episodes, step: float) -> dict[str, Any]:
    """Over all episodes, failures too."""
    counts = episodes["interventions"]
    return {
        "total": int(counts.sum()),
        "mean": float(counts.mean()),
        "episodes": int(np.count_nonzero(counts)),
        "share_of_steps": float(counts.sum() / np.rint(episodes["time_s"] / step).sum()),
    }


def _estimation(episodes: Episodes) -> dict[str, Estimate]:
    """Over all episodes, failures too: the median of each error, and the mean of NEES, whose ideal is a mean's."""
    return {key: (_mean if key == "nees" else median)(episodes[key]) for key in ERROR_KEYS}


def compare(episodes: Episodes, reference: Episodes) -> dict[str, Any]:
    """Differences and ratios of medians, over the seeds on which both succeed. A resample draws whole pairs."""
    mine, theirs = episodes["is_success"], reference["is_success"]
    both = mine & theirs
    medians, reference_medians = _medians(episodes, both), _medians(reference, both)

    def difference_and_ratio(rows: NDArray[np.int64]) -> list[Any]:
        a, b = np.array(medians(rows)), np.array(reference_medians(rows))
        return [*(a - b), *(a / b)]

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
    columns = [episodes[metric][chosen] for metric in METRICS]

    def statistic(rows: NDArray[np.int64]) -> list[Any]:
        medians = [_median(column, rows) for column in columns]
        return [*medians, medians[0] * medians[1]]

    return statistic


def _median(values: NDArray[Any], rows: NDArray[np.int64]) -> Any:
    """NumPy sorts in vector instructions, and so faster than its own `median` selects."""
    ordered, count = np.sort(values[rows]), rows.shape[-1]
    return np.where(np.isnan(ordered[..., -1]), np.nan, (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2)


def _by_metric(estimates: list[Estimate]) -> dict[str, Estimate]:
    return dict(zip((*METRICS, PRODUCT), estimates, strict=True))


def _bootstrap(statistic: Statistic, count: int, size: int) -> list[Estimate]:
    """Percentile intervals of a statistic of `count` episodes that gives `size` quantities."""
    return stratified_bootstrap(statistic, [count], size)


@np.errstate(divide="ignore", invalid="ignore")
def stratified_bootstrap(statistic: Callable[..., list[Any]], counts: Sequence[int], size: int) -> list[Estimate]:
    """Resample strata of these sizes, each by itself. The statistic takes the indices of each as an argument."""
    table, strata = np.full((3, size), np.nan), [np.arange(count) for count in counts]
    if min(counts) > 0:
        table[0] = statistic(*strata)
    if min(counts) > 1:
        with warnings.catch_warnings(action="ignore", category=stats.DegenerateDataWarning):
            table[1:] = stats.bootstrap(
                strata,
                lambda *resampled, axis: np.array(statistic(*resampled)),
                n_resamples=_RESAMPLES,
                batch=max(_VALUES_AT_ONCE // sum(counts), 1),
                method="percentile",
                rng=0,
            ).confidence_interval
    known = np.where(np.isfinite(table), table, np.array(None)).T
    return [Estimate(value=value, low=low, high=high) for value, low, high in known]


def ideal_nees(config: Config) -> int:
    """The number of coordinates of position and velocity."""
    return 4 if config.vehicle.planar else 6
