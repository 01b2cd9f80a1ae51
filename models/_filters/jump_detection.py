"""Finding a sudden change in one valve's gain or leak, by Willsky and Jones's generalised likelihood ratio.

A filter that has learned a gain is too sure of it to follow a failure. So for each valve it also carries the error
V that a unit jump would have left in its estimate, and matches the innovations ν (variance s) against the share μ of
them that V predicts. The `match` Σ μν/s and the `information` Σ μ²/s then give the jump's size and its likelihood.
A hypothesis starts afresh whenever the data speak against it, as in Page's CUSUM, so the time of the jump need not be
known.

Opposite valves turn the drone alike, and only the noisy accelerometer and the camera tell them apart. A change of gain
is shared between them until later firings settle it. A leak has one state, so it waits until one valve is far ahead.
After that, the hypothesis for each other valve is that the leak is there instead.
"""

import math

from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.matrix_rows import get_row, keep_rolled, put_row
from bandit_gym._compute.records import Floats

from .base import MIN_VARIANCE, any_open
from .joint_states import (
    GAINS,
    JointMemory,
    JointWork,
)

LEAST_LEAK = 0.05  # of the nominal thrust; errors of the model could pass for a smaller one
_JUMP_VARIANCE = 0.7**2
_SURPRISING = 14.0  # the gyro's normalised innovation squared, which healthy valves exceed in one step of 350
_SUSPICIOUS = 1.0  # a log-likelihood ratio
WATCH = 20.0  # steps
_LEAD = 5.0  # in log-likelihood, that a leak needs over any other explanation, and a gain over any leak
_LEAK_SLACK = 0.2  # of a new leak's size: it may have begun before or after its hypothesis did


@inline
def weigh_innovation(memory: JointMemory, row: Floats, innovation: float) -> None:
    """`row` is hᵀ[P V]. Both it and the innovation are divided by the innovation's σ."""
    for k in range(len(memory.leaks)):
        signature = row[len(memory.M) + k]
        memory.match[k] += signature * innovation
        memory.information[k] += signature * signature


@routine
def weigh_leaks(memory: JointMemory, work: JointWork, innovation: float, variance: float) -> None:
    """The same from `work.signature`, and the update of W."""
    count, W = len(memory.leaks), memory.W
    put_row(work.signature, get_row(work.signature) * (1.0 / math.sqrt(variance)))
    for k in range(count):
        memory.match[count + k] += work.signature[k] * innovation
        memory.information[count + k] += work.signature[k] ** 2
    for i in range(len(W)):
        keep_rolled()
        put_row(W, i, get_row(W, i) - work.row[i] * get_row(work.signature))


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


@inline
def _start_leak_afresh(memory: JointMemory, k: int) -> None:
    for i in range(len(memory.W)):
        memory.W[i, k] = 0.0
    memory.match[len(memory.leaks) + k] = memory.information[len(memory.leaks) + k] = 0.0


@routine
def follow_jumps(memory: JointMemory, work: JointWork, threshold: float, surprise: float) -> None:
    """If a jump is likely enough, correct `work.error` and the covariance for it."""
    count, best = len(memory.leaks), 0.0
    for k in range(count):
        if memory.information[k] > 0.0:
            ratio = _posterior(memory, k)[2]
            best = max(best, ratio)
            # Under a noisy gyro the evidence comes slowly, and only the test for a dead valve rises from the start.
            gain = memory.values[GAINS + k]
            if max(ratio, -gain * (memory.match[k] + 0.5 * gain * memory.information[k])) <= 0.0:
                _start_afresh(memory, k)
    valve, lead, next_best = _likeliest_leak(memory) if memory.watch > 0.0 else (0, 0.0, 0.0)
    suspects = surprise > _SURPRISING or max(best, lead) > _SUSPICIOUS or any_open(memory.leaking)
    if memory.watch == 1.0 and not suspects:
        for k in range(count):
            _start_leak_afresh(memory, k)
    memory.watch = WATCH if suspects else max(memory.watch - 1.0, 0.0)
    if lead > max(threshold, max(best, next_best) + _LEAD):
        _adopt_leak(memory, work, valve)
    elif best > max(threshold, lead + _LEAD * (lead > 0.0)):
        _apply_mixture(memory, work, best)
    else:
        return
    forget_evidence(memory)


@routine
def forget_evidence(memory: JointMemory) -> None:
    for k in range(len(memory.leaks)):
        _start_afresh(memory, k)
        _start_leak_afresh(memory, k)


@routine
def _likeliest_leak(memory: JointMemory) -> tuple[int, float, float]:
    """Its valve, its log-likelihood ratio, and the runner-up's."""
    count, found = len(memory.leaks), memory.values[len(memory.M) - 1]
    valve, lead, next_best = 0, 0.0, 0.0
    for k in range(count):
        j, least = count + k, max(LEAST_LEAK, 0.5 * found * (1.0 - memory.leaking[k]))
        if memory.match[j] <= least * memory.information[j]:
            _start_leak_afresh(memory, k)
        elif memory.match[j] ** 2 > 4.0 * memory.information[j]:  # or else the ratio is too small to matter
            ratio = _posterior(memory, j)[2]
            next_best = max(next_best, min(lead, ratio))
            valve, lead = k if ratio > lead else valve, max(lead, ratio)
    return valve, lead, next_best


@routine
def _adopt_leak(memory: JointMemory, work: JointWork, valve: int) -> None:
    M, j = memory.M, len(memory.leaks) + valve
    (mean, variance, _), V, leak = _posterior(memory, j), memory.W[:, valve], len(M) - 1
    if memory.leaking[valve] or not any_open(memory.leaking):
        V[leak] += 1.0
    for i in range(len(M)):
        work.error[i] += mean * V[i]
        for other in range(len(M)):
            M[i, other] += V[i] * V[other] * (variance + (_LEAK_SLACK * mean) ** 2)
    M[leak, leak] += (_LEAK_SLACK * mean) ** 2
    memory.leaking[:] = 0.0
    memory.leaking[valve], memory.unexplained = 1.0, 0.0


@routine
def forget_leak(memory: JointMemory) -> None:
    M, leak = memory.M, len(memory.M) - 1
    M[leak, :], M[:, leak], memory.leaking[:] = 0.0, 0.0, 0.0
    M[leak, leak], memory.values[leak] = MIN_VARIANCE, 0.0


@routine
def _apply_mixture(memory: JointMemory, work: JointWork, best: float) -> None:
    """Each valve's gain takes its share of the blame, by its likelihood."""
    M, error, shift = memory.M, work.error, work.row
    states, total = len(M), 0.0
    for k in range(len(memory.leaks)):
        total += math.exp(_posterior(memory, k)[2] - best)
    shift[:] = 0.0
    for k in range(len(memory.leaks)):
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
