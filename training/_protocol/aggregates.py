"""An entry's score, interquartile mean and performance profile, with intervals from a stratified bootstrap."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from .._evaluation.statistics import Estimate, rate, stratified_bootstrap
from .records import ScoreRecord
from .rules import breaches
from .tracks import TRACKS, reference_costs

THRESHOLDS = np.linspace(0, 1, 51)  # of the performance profile
_ESTIMATES = ("score", "interquartile_mean", "open", "held_out", "success_rate")

Scores = NDArray[np.float64]


def episode_scores(record: ScoreRecord) -> Scores:
    """Return what each episode earns, by training seed, cell and episode: 1 / (1 + cost / reference), or 0."""
    names = [cell.name for cell in TRACKS[record.track].cells]
    costs = np.array([[run.cells[name].costs for name in names] for run in record.runs], np.float64)
    references = np.array([reference_costs()[name] for name in names])
    return np.nan_to_num(1 / (1 + costs / references[:, None]), nan=0.0)


def summarize_record(record: ScoreRecord) -> dict[str, Any]:
    scores = episode_scores(record)
    held_out = np.array([cell.held_out for cell in TRACKS[record.track].cells])
    estimates = dict(zip(_ESTIMATES, _estimates(scores, held_out), strict=True))
    estimates["success_rate"] = _no_narrower(estimates["success_rate"], rate(int((scores > 0).sum()), scores.size))
    return {
        **estimates,
        "score_by_seed": scores.mean(axis=(1, 2)).tolist(),
        "profile": [round(float((scores > threshold).mean()), 4) for threshold in THRESHOLDS],
        "unranked_because": breaches(record),
    }


def _estimates(scores: Scores, held_out: NDArray[np.bool_]) -> list[Estimate]:
    """Resample the episodes within each cell, and the training seeds. All cells share a draw of the latter."""
    runs, cells, episodes = scores.shape

    def statistic(*strata: NDArray[np.int64]) -> list[Any]:
        chosen_episodes = np.stack(strata[:cells], axis=-2)[..., None, :, :]
        chosen_runs = strata[cells][..., None, None] if runs > 1 else 0
        drawn = scores[chosen_runs, np.arange(cells)[:, None], chosen_episodes]
        pooled = drawn.reshape(*drawn.shape[:-3], -1)
        by_cell = drawn.mean(axis=(-3, -1))
        return [
            pooled.mean(axis=-1),
            stats.trim_mean(pooled, 0.25, axis=-1),
            by_cell[..., ~held_out].mean(axis=-1),
            by_cell[..., held_out].mean(axis=-1),
            (pooled > 0).mean(axis=-1),
        ]

    counts = [episodes] * cells + ([runs] if runs > 1 else [])
    return stratified_bootstrap(statistic, counts, len(_ESTIMATES))


def _no_narrower(resampled: Estimate, exact: Estimate) -> Estimate:
    """A bootstrap of episodes that all succeed has no width, and the exact interval knows no training seeds."""
    ends = [end for each in (resampled, exact) for end in (each["low"], each["high"]) if end is not None]
    return Estimate(value=exact["value"], low=min(ends), high=max(ends))
