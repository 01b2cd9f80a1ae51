"""Bayes linear regression and a Gaussian process, from the open valves to Δv and Δω, for a batch of drones.

With x the open valves and u their `crowding`, the effect of a step is Σ_k x_k (a_k + u b_k + u² c_k). BLR has only the
a_k. With Gaussian b_k and c_k too, that is the process with the kernel (x · x′) (σ_a² + σ² (u u′ + u² u′²)), in which
each valve's effect varies smoothly with the number open. Either posterior is exact, and takes a sample in fixed time.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bandit_gym._compute.jit import inline, kernel, routine
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._compute.vectors import add_scaled, dot, scale, store3, vec3
from bandit_gym._flight.thruster_effects import SUPPLY_COUNTS, FiringSamples, crowding
from bandit_gym._io.errors import InputError
from bandit_gym.config import Config

from .explanations import (
    SHARED_CAUSES,
    WIDE,
    Explanations,
    Gaussian,
    as_point_force,
    claims_change,
    mixed_prior,
    weigh,
    write_assumed,
)

INTERFERENCE_SD = 0.3  # of each b_k and c_k, on each axis
_SURPRISING = 30.0  # a normalised innovation squared, which a right model exceeds once in a million firings
_UNUSUAL = 7.0  # one that it exceeds in about one firing in ten
_SETTLED = 0.01  # the σ among the explanations of a valve
_LEAST_JITTER = 0.05
_REWIRED = 0.01  # a change of a claim
_FIRST_MISFIT = 0.03
_ADAPTATION = 0.05  # of the misfit's variance, in each sample
_MOST_EXCESS = 9.0  # the normalised innovation squared, on each axis, that the misfit heeds at most
_LEAST_PRECISION = 1e-6  # of what the samples say of a valve
_MOST_BYTES = 2**32


class _Posteriors(NamedTuple):
    """Each has a row for each drone, and then one for Δv and one for Δω, whose three axes share a covariance."""

    weights: Floats  # (N, 2, features, 3); the a_k come first
    covariance: Floats  # (N, 2, features, features)
    prior: Floats  # (N, 2, valves, 4): the mean and the precision that each a_k has been given
    claims: Floats  # (N, valves, sources): the chance that each command has each source but its own valve
    misfit: Floats  # (N,): the variance that a second open valve adds, where valves interfere unlike the model


class _Outputs(NamedTuple):
    mean: Floats
    sd: Floats
    supply: Floats
    assumed: Floats
    assumed_sd: Floats


class _Scratch(NamedTuple):
    features: Floats
    column: Floats
    chances: Floats  # of each explanation
    scales: Floats


class LinearThrusters:
    _terms = 1  # for each valve

    def __init__(self, config: Config, size: int) -> None:
        valves = config.vehicle.valve_count
        count = self._terms * valves
        if size * 16 * count**2 > _MOST_BYTES:
            most = _MOST_BYTES // (16 * count**2)
            raise InputError(f"this thruster model holds at most {most:,} drones of {valves} valves, not {size:,}")
        self._explanations = Explanations.of(config)
        self._jitter = max(config.errors.jitter, _LEAST_JITTER)
        hypotheses = self._explanations.table.shape[1]
        self._scratch = _Scratch(np.zeros(count), np.zeros(count), np.zeros(hypotheses), np.zeros((hypotheses, 2)))
        shapes = ((2, count, 3), (2, count, count), (2, valves, 4), (valves, valves + SHARED_CAUSES), ())
        self._posteriors = _Posteriors(*(np.zeros((size, *shape)) for shape in shapes))
        shapes = ((valves, 6), (valves, 2), (2,), (valves, 6), (valves, 2))
        self._outputs = _Outputs(*(np.zeros((size, *shape)) for shape in shapes))
        self.mean, self.sd, self.supply, self.assumed, self.assumed_sd = self._outputs
        if config.thruster_model.prior == "none":
            self.mean, self.sd = self.assumed, self.assumed_sd

    def reset(self, envs: Ints) -> None:
        _reset(envs, self._explanations, self._posteriors, self._outputs, self._scratch)

    def update(self, samples: FiringSamples) -> None:
        _update(samples, self._jitter, self._explanations, self._posteriors, self._outputs, self._scratch)

    def state_arrays(self) -> dict[str, Any]:
        return self._posteriors._asdict() | self._outputs._asdict()


class GaussianProcessThrusters(LinearThrusters):
    _terms = 3


@kernel
def _reset(envs: Ints, explanations: Explanations, posteriors: _Posteriors, outputs: _Outputs, work: _Scratch) -> None:
    valves = len(explanations.table)
    for env in envs:
        posteriors.weights[env] = 0.0
        posteriors.covariance[env] = 0.0
        posteriors.prior[env] = 0.0
        posteriors.claims[env] = 0.0
        posteriors.misfit[env] = _FIRST_MISFIT
        for part in range(2):
            for j in range(len(work.features)):
                posteriors.covariance[env, part, j, j] = 1.0 if j < valves else INTERFERENCE_SD**2
            posteriors.prior[env, part, :, 3] = 1.0
        for k in range(valves):
            _explain(env, k, explanations, posteriors, outputs, work)
        _publish(env, posteriors, outputs)


@kernel
def _update(
    samples: FiringSamples,
    jitter: float,
    explanations: Explanations,
    posteriors: _Posteriors,
    outputs: _Outputs,
    work: _Scratch,
) -> None:
    valves, x = len(explanations.table), work.features
    for row, env in enumerate(samples.envs):
        shares, changes = samples.shares[row], samples.changes[row]
        count = square = 0.0
        for k in range(valves):
            count += shares[k]
            square += shares[k] ** 2
        for j in range(len(x)):
            x[j] = shares[j] if j < valves else crowding(count) * x[j - valves]
        others = max(count - 1.0, 0.0) ** 2
        own_noise = square * jitter**2 + others * posteriors.misfit[env]
        noise = (samples.variances[row, 0] + own_noise, samples.variances[row, 1] + own_noise)

        miss_v, variance_v = _innovation(env, 0, changes, posteriors, work)
        miss_w, variance_w = _innovation(env, 1, changes, posteriors, work)
        variance_w += noise[1]
        surprise_v, surprise_w = dot(miss_v, miss_v) / (variance_v + noise[0]), dot(miss_w, miss_w) / variance_w
        excess = min(surprise_w / explanations.freedoms[1], _MOST_EXCESS) - 1.0
        if others >= 1.0:
            posteriors.misfit[env] = max(posteriors.misfit[env] + _ADAPTATION * excess * own_noise / others, 0.0)
        if max(surprise_v, surprise_w) > _SURPRISING:
            for k in range(valves):
                if shares[k] > 0.0:
                    _doubt_the_past(env, k, posteriors)
                    _explain(env, k, explanations, posteriors, outputs, work)
        for part in range(2):
            miss, variance = _innovation(env, part, changes, posteriors, work)
            _absorb(
                env, part, 1.0 / (variance + noise[part]), scale(1.0 / (variance + noise[part]), miss), posteriors, work
            )

        doubt = 0.0
        for k in range(valves):
            doubt += shares[k] * outputs.assumed_sd[env, k, 0]
        if doubt > _SETTLED or max(surprise_v, surprise_w) > _UNUSUAL:  # weighing takes most of an update's time
            _explain_open_valves(env, shares, explanations, posteriors, outputs, work)
        _publish(env, posteriors, outputs)


@routine
def _explain_open_valves(
    env: int, shares: Floats, explanations: Explanations, posteriors: _Posteriors, outputs: _Outputs, work: _Scratch
) -> None:
    """The valve that seems the most miswired goes first, since that may clear the others."""
    valves, claims = len(shares), posteriors.claims[env]
    suspect, most = 0, -1.0
    for k in range(valves):
        if shares[k] > 0.0:
            rows = explanations.table[k]
            weigh(rows, explanations.freedoms, k, claims, _data(env, k, posteriors), work.chances, work.scales)
            suspicion = claims_change(rows, k, work.chances, claims, False)
            if suspicion > most:
                suspect, most = k, suspicion
    change = 0.0
    for turn in range(valves):
        k = (suspect + turn) % valves
        if shares[k] > 0.0:
            change = max(change, _explain(env, k, explanations, posteriors, outputs, work))
    for k in range(2 * valves if change > _REWIRED else 0):  # a wire that has moved says where others are
        _explain(env, k % valves, explanations, posteriors, outputs, work)


@routine
def _innovation(env: int, part: int, changes: Floats, posteriors: _Posteriors, work: _Scratch) -> tuple[Any, float]:
    """Return the error of the prediction and its variance without the noise, and leave P x in `work.column`."""
    P, x, miss = posteriors.covariance[env, part], work.features, vec3(changes[3 * part :])
    work.column[:] = 0.0
    for j in range(len(x)):
        if x[j] != 0.0:
            miss = add_scaled(miss, -x[j], vec3(posteriors.weights[env, part, j]))
            for i in range(len(x)):
                work.column[i] += x[j] * P[j, i]
    variance = 0.0
    for j in range(len(x)):
        variance += x[j] * work.column[j]
    return miss, variance


@routine
def _absorb(env: int, part: int, shrink: float, shift: Any, posteriors: _Posteriors, work: _Scratch) -> None:
    """With p in `work.column`, take `shrink` p pᵀ from the covariance, and add p `shift`ᵀ to the weights."""
    P, weights, p = posteriors.covariance[env, part], posteriors.weights[env, part], work.column
    for i in range(len(p)):
        if p[i] != 0.0:
            store3(weights[i], add_scaled(vec3(weights[i]), p[i], shift))
            line, own = P[i], p[i]
            for j in range(len(p)):
                line[j] -= shrink * (own * p[j])


@inline
def _data(env: int, k: int, posteriors: _Posteriors) -> Gaussian:
    """Return what the samples alone say of valve k, given the priors of the others."""
    delta_v, variance_v = _without_prior(env, 0, k, posteriors)
    delta_w, variance_w = _without_prior(env, 1, k, posteriors)
    return Gaussian(delta_v, delta_w, variance_v, variance_w)


@routine
def _without_prior(env: int, part: int, k: int, posteriors: _Posteriors) -> tuple[Any, float]:
    prior, precision = posteriors.prior[env, part, k], 1.0 / posteriors.covariance[env, part, k, k]
    variance = 1.0 / max(precision - prior[3], _LEAST_PRECISION)
    information = add_scaled(scale(precision, vec3(posteriors.weights[env, part, k])), -prior[3], vec3(prior))
    return scale(variance, information), variance


@routine
def _explain(
    env: int, k: int, explanations: Explanations, posteriors: _Posteriors, outputs: _Outputs, work: _Scratch
) -> float:
    """Weigh the explanations of valve k again, and make their mixture its prior. Returns the change of its claims."""
    rows, freedoms = explanations.table[k], explanations.freedoms
    weigh(rows, freedoms, k, posteriors.claims[env], _data(env, k, posteriors), work.chances, work.scales)
    new = mixed_prior(rows, freedoms, work.chances, work.scales)
    weights, P = posteriors.weights[env], posteriors.covariance[env]
    for part in range(2):
        mean, precision = (
            (new.delta_w, 1.0 / new.delta_w_variance) if part else (new.delta_v, 1.0 / new.delta_v_variance)
        )
        prior = posteriors.prior[env, part, k]
        # Exchanging one Gaussian prior for another is a measurement of this weight, whose precision may be negative.
        added = precision - prior[3]
        pull = add_scaled(add_scaled(scale(precision, mean), -prior[3], vec3(prior)), -added, vec3(weights[part, k]))
        factor = 1.0 / (1.0 + added * P[part, k, k])
        for j in range(len(work.column)):
            work.column[j] = P[part, k, j]
        _absorb(env, part, added * factor, scale(factor, pull), posteriors, work)
        store3(prior, mean)
        prior[3] = precision
    learned = Gaussian(vec3(weights[0, k]), vec3(weights[1, k]), P[0, k, k], P[1, k, k])
    if len(rows) == 1:
        learned = as_point_force(explanations, _data(env, k, posteriors), learned)
    write_assumed(rows, freedoms, work.chances, learned, outputs.assumed[env, k], outputs.assumed_sd[env, k])
    return claims_change(rows, k, work.chances, posteriors.claims[env], True)


@inline
def _doubt_the_past(env: int, k: int, posteriors: _Posteriors) -> None:
    """Valve k may just have changed, so all that was known of it becomes one vague sample."""
    for part in range(2):
        posteriors.covariance[env, part, k, k] += WIDE**2
        posteriors.prior[env, part, k, 3] = 0.0


@routine
def _publish(env: int, posteriors: _Posteriors, outputs: _Outputs) -> None:
    """The supply is the share of the a_k that the other terms add, as far as those have been learned."""
    weights, P, valves = posteriors.weights[env], posteriors.covariance[env], outputs.mean.shape[1]
    for k in range(valves):
        for part in range(2):
            store3(outputs.mean[env, k, 3 * part :], vec3(weights[part, k]))
            outputs.sd[env, k, part] = math.sqrt(P[part, k, k])
    for column in range(len(SUPPLY_COUNTS)):
        u = crowding(SUPPLY_COUNTS[column])
        added, learned = 0.0, 0.3
        for k in range(valves if weights.shape[1] > valves else 0):
            b, c = valves + k, 2 * valves + k
            for part in range(2):
                alone = vec3(weights[part, k])
                added += u * dot(alone, add_scaled(vec3(weights[part, b]), u, vec3(weights[part, c])))
                left = P[part, b, b] + 2.0 * u * P[part, b, c] + u * u * P[part, c, c]
                learned += dot(alone, alone) * (1.0 - left / (INTERFERENCE_SD**2 * (1.0 + u * u)))
        outputs.supply[env, column] = min(max(1.0 + added / learned, 0.05), 2.0)
