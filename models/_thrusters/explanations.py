"""The prior of one valve: a mixture of the ways in which it may differ from the design.

A Gaussian prior around the design is either too narrow to follow a swapped wire, or so wide that a noisy accelerometer
spoils a healthy valve. So each valve has several explanations, and the regression uses the Gaussian that has the mean
and the variance of their mixture, with each weighed by what the data say of that valve.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import ZERO, Vec3, add_scaled, dot, mat3, matvec, scale, store3, vec3
from bandit_gym._flight.thruster_effects import units_of
from bandit_gym.config import Config

from .._filters.joint import misalignment_sd, spread

WIDE = 0.6  # the σ on each axis of a valve of which only the size is known
_LEAST_SD = 0.03
_DECAY = 0.05  # of the thrust over a flight, as a σ
_SLACK = 0.2  # the σ of an unknown valve's Δv about the ring of `as_point_force`
_LOADED = np.repeat([1.0, 0.65], 3)  # the share of its effect that a valve is expected to keep with a payload
_RARE = 3e-4  # the prior odds of each explanation but the first
_PAYLOAD_ODDS, _PAYLOAD_FROM = 3.0, 0.8  # its odds grow with the square of the other valves' claims beyond so many
_NEGLIGIBLE = 20.0  # the logarithm of the odds against an explanation that is dropped
# The columns of a row of `Explanations.table`. The effect is g × the row's own + an error on each axis.
_SCALE, _SCALE_VARIANCE, _DV_VARIANCE, _DW_VARIANCE, _ODDS, _RIGID, _SOURCE = range(6, 13)
_UNKNOWN = -1  # as a `_SOURCE`, which is otherwise the valve of the design that the command drives
_PAYLOAD, _WEAK, SHARED_CAUSES = range(3)  # also sources, which are counted on from the last valve


class Explanations(NamedTuple):
    table: Floats  # (valves, explanations, columns)
    freedoms: tuple[float, float]  # how many axes Δv and Δω have
    inertia: Floats  # over its trace

    @classmethod
    def of(cls, config: Config) -> Self:
        vehicle, errors, drawn = config.vehicle, config.errors, config.randomize
        design = vehicle.impulses / units_of(vehicle)
        scale_sd = math.hypot(errors.calibration, spread(drawn.thrust), spread(drawn.mass), _DECAY)
        force_sd = max(misalignment_sd(config), _LEAST_SD)
        torque_sd = math.hypot(force_sd, errors.inertia, spread(drawn.inertia))

        def row(
            effect: Floats, scale: tuple[float, float], sd: tuple[float, float], odds: float, source: int
        ) -> list[float]:
            is_rigid = sd == (force_sd, torque_sd)
            return [*effect, scale[0], scale[1] ** 2, sd[0] ** 2, sd[1] ** 2, odds, is_rigid, source]

        usual, tight, unknown = (1.0, scale_sd), (force_sd, torque_sd), (np.zeros(6), (0.0, 0.0), (WIDE, WIDE))
        table = [[row(*unknown, 1.0, _UNKNOWN)] for _ in design]
        if config.thruster_model.prior == "design":
            table = [
                [
                    row(own, usual, tight, 1.0, k),  # healthy
                    row(own, (0.5, 0.25), tight, _RARE, len(design) + _WEAK),
                    row(own, (0.0, 0.02), tight, _RARE, k),  # dead
                    row(own * _LOADED, usual, (force_sd, 0.2), _RARE, len(design) + _PAYLOAD),
                    row(own, usual, (0.3, WIDE), _RARE, k),  # bent
                    row(*unknown, _RARE / 100, _UNKNOWN),
                    *(row(other, usual, tight, _RARE, j) for j, other in enumerate(design) if j != k),  # miswired
                ]
                for k, own in enumerate(design)
            ]
        free, inertia = vehicle._freedoms, vehicle._felt_inertia
        return cls(np.array(table), (float(free[:3].sum()), float(free[3:].sum())), inertia / np.trace(inertia))


class Gaussian(NamedTuple):
    """A belief in one valve's effect, with one variance for all axes of Δv and one for those of Δω."""

    delta_v: Vec3
    delta_w: Vec3
    delta_v_variance: float
    delta_w_variance: float


@inline
def _claimed(claims: Floats, j: int, but: int) -> float:
    """Add up the chances of the other commands that they have source j. `claims[k, j]` is that command k has."""
    total = 0.0
    for k in range(len(claims)):
        total += claims[k, j] if k != but else 0.0
    return total


@inline
def _rewired(claims: Floats, k: int) -> float:
    total = 0.0
    for j in range(len(claims)):
        total += claims[k, j]
    return total


@routine
def claims_change(rows: Floats, k: int, weights: Floats, claims: Floats, keep: bool) -> float:
    """Return the largest change in the chance that command k drives another valve, and keep the new ones if told."""
    change = 0.0
    for h in range(len(rows)):
        source = int(rows[h, _SOURCE])
        if source != k and source != _UNKNOWN:
            change = max(change, abs(weights[h] - claims[k, source]))
            claims[k, source] = weights[h] if keep else claims[k, source]
    return change


@routine
def weigh(
    rows: Floats, freedoms: tuple[float, float], k: int, claims: Floats, data: Gaussian, weights: Floats, scales: Floats
) -> None:
    """Write each explanation's probability, and its scale factor's mean and variance, given what the data say."""
    best = -math.inf
    valves, displaced = len(claims), min(_claimed(claims, k, k), 1.0)
    for h in range(len(rows)):
        row = rows[h]
        delta_v, delta_w = vec3(row), vec3(row[3:])
        miss_v, miss_w = (
            add_scaled(data.delta_v, -row[_SCALE], delta_v),
            add_scaled(data.delta_w, -row[_SCALE], delta_w),
        )
        per_v = 1.0 / (data.delta_v_variance + row[_DV_VARIANCE])
        per_w = 1.0 / (data.delta_w_variance + row[_DW_VARIANCE])
        along = per_v * dot(delta_v, miss_v) + per_w * dot(delta_w, miss_w)
        shrink = 1.0 / (1.0 + row[_SCALE_VARIANCE] * (per_v * dot(delta_v, delta_v) + per_w * dot(delta_w, delta_w)))
        variance = shrink * row[_SCALE_VARIANCE]
        scales[h, 0] = row[_SCALE] + variance * along
        scales[h, 1] = variance
        misfit = per_v * dot(miss_v, miss_v) + per_w * dot(miss_w, miss_w) - variance * along * along
        odds, source = row[_ODDS], int(row[_SOURCE])
        if source == k or source >= valves:
            odds *= max(1.0 - displaced, _RARE)
        elif source != _UNKNOWN and displaced > _RARE:  # another command has its valve, so it has one that is left over
            odds += displaced * max(_rewired(claims, source) - min(_claimed(claims, source, k), 1.0), 0.0)
        if source == valves + _PAYLOAD:  # it changes the turn of every valve, and so makes many seem weak
            others = _claimed(claims, source, k) + _claimed(claims, valves + _WEAK, k)
            odds += _PAYLOAD_ODDS * max(others - _PAYLOAD_FROM, 0.0) ** 2
        narrowness = shrink * per_v ** int(freedoms[0]) * per_w ** int(freedoms[1])
        weights[h] = 0.5 * (math.log(odds * odds * narrowness) - misfit)
        best = max(best, weights[h])
    total = 0.0
    for h in range(len(rows)):
        weights[h] = math.exp(weights[h] - best) if weights[h] > best - _NEGLIGIBLE else 0.0
        total += weights[h]
    for h in range(len(rows)):
        weights[h] /= total


@routine
def mixed_prior(rows: Floats, freedoms: tuple[float, float], weights: Floats, scales: Floats) -> Gaussian:
    """Return the Gaussian with the moments of the weighed explanations."""
    mean_v = mean_w = ZERO
    square_v = square_w = 0.0
    for h in range(len(rows)):
        if weights[h] > 0.0:
            delta_v, delta_w = vec3(rows[h]), vec3(rows[h, 3:])
            mean_v = add_scaled(mean_v, weights[h] * scales[h, 0], delta_v)
            mean_w = add_scaled(mean_w, weights[h] * scales[h, 0], delta_w)
            square = scales[h, 0] ** 2 + scales[h, 1]
            square_v += weights[h] * (square * dot(delta_v, delta_v) / freedoms[0] + rows[h, _DV_VARIANCE])
            square_w += weights[h] * (square * dot(delta_w, delta_w) / freedoms[1] + rows[h, _DW_VARIANCE])
    variance_v, variance_w = square_v - dot(mean_v, mean_v) / freedoms[0], square_w - dot(mean_w, mean_w) / freedoms[1]
    return Gaussian(mean_v, mean_w, variance_v, variance_w)


@routine
def write_assumed(
    rows: Floats, freedoms: tuple[float, float], weights: Floats, learned: Gaussian, mean: Floats, sd: Floats
) -> None:
    """Write the navigator's effect: a valve of the design as far as one explains the data, or else the learned one."""
    mean_v = mean_w = ZERO
    square_v = square_w = 0.0
    for h in range(len(rows)):
        if weights[h] > 0.0:
            own = Gaussian(vec3(rows[h]), vec3(rows[h, 3:]), 0.0, 0.0) if rows[h, _RIGID] else learned
            mean_v, mean_w = add_scaled(mean_v, weights[h], own.delta_v), add_scaled(mean_w, weights[h], own.delta_w)
            square_v += weights[h] * (dot(own.delta_v, own.delta_v) / freedoms[0] + own.delta_v_variance)
            square_w += weights[h] * (dot(own.delta_w, own.delta_w) / freedoms[1] + own.delta_w_variance)
    store3(mean, mean_v)
    store3(mean[3:], mean_w)
    sd[0] = math.sqrt(max(square_v - dot(mean_v, mean_v) / freedoms[0], 0.0))
    sd[1] = math.sqrt(max(square_w - dot(mean_w, mean_w) / freedoms[1], 0.0))


@routine
def as_point_force(explanations: Explanations, data: Gaussian, learned: Gaussian) -> Gaussian:
    """Sharpen an unknown valve's Δv, since a force is at right angles to its torque, and its size is roughly known.

    That leaves a ring, on which the data give a von Mises distribution.
    """
    torque = matvec(mat3(explanations.inertia), learned.delta_w)
    doubt = learned.delta_w_variance + 1e-3
    across = add_scaled(data.delta_v, -dot(data.delta_v, torque) / (dot(torque, torque) + doubt), torque)
    variance = data.delta_v_variance + _SLACK**2
    concentration = math.sqrt(dot(across, across)) / variance
    per_concentration = 1.0 / (0.5 + math.sqrt(concentration**2 + 2.25))  # close to I₁(κ) / (κ I₀(κ))
    on_ring, trust = scale(per_concentration / variance, across), _SLACK**2 / variance
    mean = add_scaled(scale(1.0 - trust, on_ring), trust, data.delta_v)
    around = (1.0 - trust) ** 2 * (1.0 - dot(on_ring, on_ring)) / explanations.freedoms[0]
    return Gaussian(mean, learned.delta_w, trust * data.delta_v_variance + around, learned.delta_w_variance)
