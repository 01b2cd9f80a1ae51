"""One online step of BLR, against refitting scikit-learn's BayesianRidge on the window."""

import itertools
import time
import timeit
from typing import Any, NamedTuple

import numpy as np
from sklearn.linear_model import BayesianRidge

from bandit_gym.config import Vehicle

from ....models import BayesLinearRegression
from ..._reports.tables import TextTable
from .part import Part

WINDOW, INPUTS = 50, Vehicle().valve_count
_NOISE = 0.25
_ROUNDS, _ONLINE_STEPS, _REFITS = 15, 1000, 10


class Race(NamedTuple):
    """Seconds of processor time for one update and one prediction with its standard deviation."""

    outputs: int
    noise: str  # BLR's: "given" or "estimated"
    blr_s: float
    bayesian_ridge_s: float
    ratio: float

    def to_dict(self) -> dict[str, Any]:
        return self._asdict()


class _SpeedPart(Part):
    def run(self, condition: tuple[int, bool], seeds: range) -> Race:
        return _race(seeds.start, *condition)

    def table(self, results: list[Race]) -> TextTable:
        rows = [
            [str(outputs), noise, f"{1e6 * ours:.1f}", f"{1e6 * theirs:,.0f}", f"{ratio:.0f}×"]
            for outputs, noise, ours, theirs, ratio in results
        ]
        caption = (
            f"One partial_fit and one predict(return_std=True) on {INPUTS} inputs, against fitting BayesianRidge to "
            f"the window of {WINDOW} and predicting, once for each output. BayesianRidge always estimates both its "
            "noise and its prior. Medians of processor time, with the two taking turns."
        )
        return TextTable(["outputs", "BLR's noise", "BLR, µs", "BayesianRidge, µs", "ratio"], rows, caption)

    def findings(self, results: list[Race]) -> list[str]:
        ratios = [race.ratio for race in results]
        return [
            f"A BLR update and prediction is {min(ratios):.0f} to {max(ratios):.0f} times as fast as refitting "
            "scikit-learn's BayesianRidge."
        ]


SPEED_PART = _SpeedPart("Speed against scikit-learn", "", "outputs", list(itertools.product((1, 3), (False, True))))


def _race(seed: int, outputs: int, estimated: bool) -> Race:
    """The two take turns, so that other work on the machine slows both alike. Each figure is a median."""
    rng = np.random.default_rng(seed)
    X = rng.integers(0, 2, (WINDOW + _ONLINE_STEPS + 1, INPUTS)).astype(np.float64)
    Y = X @ rng.normal(size=(INPUTS, outputs)) + rng.normal(0, _NOISE, (len(X), outputs))
    y = Y[:, 0].copy() if outputs == 1 else Y
    rows = [(X[k : k + 1], y[k : k + 1], X[k + 1 : k + 2]) for k in range(WINDOW, len(X) - 1)]
    model = BayesLinearRegression(WINDOW, noise_variance=None if estimated else _NOISE**2).fit(X[:WINDOW], y[:WINDOW])

    def online() -> None:
        for inputs, targets, following in rows:
            model.partial_fit(inputs, targets).predict(following, return_std=True)

    def refit() -> None:
        for end in range(WINDOW, WINDOW + _REFITS):
            for column in Y[end - WINDOW : end].T:  # it takes one output at a time
                ridge = BayesianRidge(fit_intercept=False).fit(X[end - WINDOW : end], column)
                ridge.predict(X[end : end + 1], return_std=True)

    timers = [timeit.Timer(work, timer=time.process_time) for work in (online, refit)]
    times = [[timer.timeit(1) for timer in timers] for _ in range(1 + _ROUNDS)]
    ours, theirs = (np.median(times[1:], axis=0) / (_ONLINE_STEPS, _REFITS)).tolist()  # the first round warms up
    return Race(outputs, "estimated" if estimated else "given", ours, theirs, theirs / ours)
