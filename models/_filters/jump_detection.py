"""Finding a sudden change in one valve's gain, by Willsky and Jones's generalised likelihood ratio.

A filter that has learned a gain is too sure of it to follow a failure. So for each valve it also carries the error
V that a unit jump would have left in its estimate, and matches the innovations ν (variance s) against the share μ of
them that V predicts. The `match` Σ μν/s and the `information` Σ μ²/s then give the jump's size and its likelihood.
A hypothesis starts afresh whenever the data speak against it, as in Page's CUSUM, so the time of the jump need not be
known.
"""

import math

from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.records import Floats

from .joint_states import (
    GAINS,
    JointMemory,
    JointWork,
)

_JUMP_VARIANCE = 0.7**2


@inline
def weigh_innovation(memory: JointMemory, row: Floats, innovation: float) -> None:
    """`row` is hᵀ[P V]. Both it and the innovation are divided by the innovation's σ."""
    for k in range(len(memory.match)):
        signature = row[len(memory.M) + k]
        memory.match[k] += signature * innovation
        memory.information[k] += signature * signature


@inline
def _posterior(memory: JointMemory, k: int) -> tuple[float, float, float]:
    """The mean and variance of a jump in valve k, and its log-likelihood ratio against no jump."""
    variance = 1.0 / (memory.information[k] + 1.0 / _JUMP_VARIANCE)
    mean = memory.match[k] * variance
    return mean, variance, 0.5 * (mean * memory.match[k] + math.log(variance / _JUMP_VARIANCE))


@inline
def _start_afresh(memory: JointMemory, k: int) -> None:
    M = memory.M
    for i in range(len(M)):
        M[i, len(M) + k] = 0.0
    M[GAINS + k, len(M) + k] = 1.0
    memory.match[k] = memory.information[k] = 0.0


@routine
def follow_jumps(memory: JointMemory, work: JointWork, threshold: float) -> None:
    """If a jump is likely enough, correct `work.error` and the covariance for it."""
    best = 0.0
    for k in range(len(memory.match)):
        if memory.information[k] > 0.0:
            ratio = _posterior(memory, k)[2]
            best = max(best, ratio)
            # Under a noisy gyro the evidence comes slowly, and only the test for a dead valve rises from the start.
            gain = memory.values[GAINS + k]
            if max(ratio, -gain * (memory.match[k] + 0.5 * gain * memory.information[k])) <= 0.0:
                _start_afresh(memory, k)
    if best > threshold:
        _apply_mixture(memory, work, best)
        for k in range(len(memory.match)):
            _start_afresh(memory, k)


@routine
def _apply_mixture(memory: JointMemory, work: JointWork, best: float) -> None:
    """Opposite valves turn the drone alike, so each shares the blame by its likelihood; later firings settle it."""
    M, error, shift = memory.M, work.error, work.row
    states, total = len(M), 0.0
    for k in range(len(memory.match)):
        total += math.exp(_posterior(memory, k)[2] - best)
    shift[:] = 0.0
    for k in range(len(memory.match)):
        mean, variance, ratio = _posterior(memory, k)
        weight, V = math.exp(ratio - best) / total, M[:, states + k]
        for i in range(states):
            shift[i] += weight * mean * V[i]
            for j in range(states):
                M[i, j] += V[i] * V[j] * (weight * (variance + mean * mean))
    for i in range(states):
        error[i] += shift[i]
        for j in range(states):
            M[i, j] -= shift[i] * shift[j]
