"""Finding a sudden change in one valve's gain, by Willsky and Jones's generalised likelihood ratio.

A filter that has learned a gain is too sure of it to follow a failure. So for each valve it also carries the error
V that a unit jump would have left in its estimate, and matches the innovations ν (variance s) against the share μ of
them that V predicts. The sums d = Σ μν/s and c = Σ μ²/s then give the jump's size and its likelihood. A hypothesis
starts afresh whenever the data speak against it, as in Page's CUSUM, so the time of the jump need not be known.
"""

import math
from typing import Any

from bandit_gym._constants import VALVES
from bandit_gym._jit import inline, routine

from ._joint_states import GAINS

MATCH, INFORMATION = 0, 1  # the rows of `evidence`: d and c
_JUMP_VARIANCE = 0.7**2


@inline
def weigh_innovation(evidence: Any, signatures: Any, innovation: float, variance: float) -> None:
    for k in range(VALVES):
        evidence[MATCH, k] += signatures[k] * innovation / variance
        evidence[INFORMATION, k] += signatures[k] * signatures[k] / variance


@inline
def _posterior(evidence: Any, k: int) -> tuple[float, float, float]:
    """The mean and variance of a jump in valve k, and its log-likelihood ratio against no jump."""
    variance = 1.0 / (evidence[INFORMATION, k] + 1.0 / _JUMP_VARIANCE)
    mean = evidence[MATCH, k] * variance
    return mean, variance, 0.5 * (mean * evidence[MATCH, k] + math.log(variance / _JUMP_VARIANCE))


@inline
def _start_afresh(M: Any, evidence: Any, k: int) -> None:
    M[:, len(M) + k] = 0.0
    M[GAINS + k, len(M) + k] = 1.0
    evidence[MATCH, k] = evidence[INFORMATION, k] = 0.0


@routine
def follow_jumps(M: Any, error: Any, values: Any, evidence: Any, threshold: float, shift: Any) -> None:
    """If a jump is likely enough, correct `error` and the covariance for it."""
    best = 0.0
    for k in range(VALVES):
        if evidence[INFORMATION, k] > 0.0:
            ratio = _posterior(evidence, k)[2]
            best = max(best, ratio)
            # Under a noisy gyro the evidence comes slowly, and only the test for a dead valve rises from the start.
            gain = values[GAINS + k]
            if max(ratio, -gain * (evidence[MATCH, k] + 0.5 * gain * evidence[INFORMATION, k])) <= 0.0:
                _start_afresh(M, evidence, k)
    if best > threshold:
        _apply_mixture(M, error, evidence, best, shift)
        for k in range(VALVES):
            _start_afresh(M, evidence, k)


@routine
def _apply_mixture(M: Any, error: Any, evidence: Any, best: float, shift: Any) -> None:
    """Opposite valves turn the drone alike, so each shares the blame by its likelihood; later firings settle it."""
    states, total = len(M), 0.0
    for k in range(VALVES):
        total += math.exp(_posterior(evidence, k)[2] - best)
    shift[:] = 0.0
    for k in range(VALVES):
        mean, variance, ratio = _posterior(evidence, k)
        weight, V = math.exp(ratio - best) / total, M[:, states + k]
        for i in range(states):
            shift[i] += weight * mean * V[i]
            for j in range(states):
                M[i, j] += V[i] * V[j] * (weight * (variance + mean * mean))
    for i in range(states):
        error[i] += shift[i]
        for j in range(states):
            M[i, j] -= shift[i] * shift[j]
