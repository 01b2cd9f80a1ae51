"""The harness of every comparison of thruster models: each model predicts a firing before it learns from it."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from bandit_gym._compute.random_numbers import MAX_SEED
from bandit_gym._io.errors import whole_number

from ....models import BayesLinearRegression
from ..._reports.output import ProgressBar
from .firings import FiringRecord, Floats

MAX_SEEDS = 200
_Z_95 = float(stats.norm.ppf(0.975))


class Predictions(NamedTuple):
    """What a model said of the scored firings of one flight."""

    mean: Floats
    std: Floats
    update_time_s: float = np.nan  # of the processor, for one update and its batch of predictions
    online_time_s: float = np.nan  # the same by the clock, and without the first fit


class ModelScores(NamedTuple):
    """One model on several flights. A score has a value for each flight, with the three axes pooled."""

    predictions: Sequence[Predictions]
    rmse: Floats  # against the true change
    correlation: Floats  # likewise; NaN where either is constant
    log_density: Floats  # of the reading, for each axis: a model's spread includes the noise
    coverage: Floats  # the share of readings in the 95% interval

    @property
    def update_time_s(self) -> Floats:
        return np.array([each.update_time_s for each in self.predictions])

    @property
    def online_time_s(self) -> float:
        return float(np.mean([each.online_time_s for each in self.predictions]))


def checked_seeds(first: int, count: int, fewest: int) -> range:
    count = whole_number("seeds", count, fewest, MAX_SEEDS)
    first = whole_number("seed", first, 0, MAX_SEED + 1 - count)
    return range(first, first + count)


@contextmanager
def timing(title: str, total: int, progress: bool) -> Iterator[ProgressBar]:
    """Show progress, on one core and with BLR's compiled code loaded, so that neither distorts the times."""
    with threadpool_limits(1), ProgressBar(title, total, progress) as bar:
        ones = np.ones((2, 2))
        BayesLinearRegression().fit(ones, ones).predict(ones, return_std=True)
        yield bar


def run_trial(models: Iterable[Any], flights: Sequence[FiringRecord], learned: int, batch: int) -> ModelScores:
    """Score a new model on each flight. A model needs `partial_fit` and `predict(X, return_std=True)`."""
    pairs = zip(models, flights, strict=True)
    return score([predict_then_train(model, flight, learned, batch) for model, flight in pairs], flights)


def predict_then_train(model: Any, flight: FiringRecord, learned: int, batch: int) -> Predictions:
    """Predict the firings after the first `learned`, a batch at a time, and train on each batch afterwards."""
    valves, measured, _ = flight
    mean, std = np.empty_like(measured), np.empty_like(measured)
    batches = [slice(first, first + batch) for first in range(learned, len(valves), batch)]
    started = time.process_time()
    model.partial_fit(valves[:learned], measured[:learned])
    fitted = time.perf_counter()
    for rows in batches:
        mean[rows], std[rows] = model.predict(valves[rows], return_std=True)
        if rows.stop < len(valves):
            model.partial_fit(valves[rows], measured[rows])
    online_time = (time.perf_counter() - fitted) / len(batches)
    update_time = (time.process_time() - started) / len(batches)
    return Predictions(mean[learned:], std[learned:], update_time, online_time)


def score(predictions: Sequence[Predictions], flights: Sequence[FiringRecord]) -> ModelScores:
    """Score the predictions of the last firings of each flight."""
    rows = []
    for (mean, std, *_), flight in zip(predictions, flights, strict=True):
        _, measured, true = flight.after(-len(mean))
        with np.errstate(invalid="ignore", divide="ignore"):  # a dead drone has no change, and no spread
            rmse = np.sqrt(np.mean((mean - true) ** 2))
            correlation = np.corrcoef(mean.ravel(), true.ravel())[0, 1]
            log_density = np.mean(stats.norm.logpdf(measured, mean, std))
        coverage = np.mean(np.abs(measured - mean) <= _Z_95 * std)
        rows.append((rmse, correlation, log_density, coverage))
    return ModelScores(predictions, *np.array(rows).T)
