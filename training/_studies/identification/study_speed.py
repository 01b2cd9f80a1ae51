"""One online step of BLR, against refitting scikit-learn's BayesianRidge on the window."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sklearn.linear_model import BayesianRidge

from bandit_gym.config import Vehicle

from ....models import BayesLinearRegression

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


def race_bayesian_ridge(seed: int) -> list[Race]:
    return [_race(seed, outputs, estimated) for outputs in (1, 3) for estimated in (False, True)]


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

    times = np.array([(_seconds(online) / _ONLINE_STEPS, _seconds(refit) / _REFITS) for _ in range(1 + _ROUNDS)])
    ours, theirs = np.median(times[1:], axis=0).tolist()  # the first round loads compiled code
    return Race(outputs, "estimated" if estimated else "given", ours, theirs, theirs / ours)


def _seconds(work: Callable[[], None]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started
