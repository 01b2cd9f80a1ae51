"""Scarritt and Swartwout's triggering rule (their equation 5): fire the set that lowers the potential most."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Packed, Record
from bandit_gym._config.vehicle import MOST_VALVES
from bandit_gym._flight.valve_rule import impulse_bit
from bandit_gym._io.errors import InputError, suggest
from bandit_gym._physics.valve_masks import MOST_ENUMERATED, Masks, masks_of, to_valves
from bandit_gym.config import Vehicle

SET_NAMES = ("single", "pure", "all")
MOST_SEARCHED = 8  # valves; the sets of more are built greedily, since their number doubles with each
_MOST_CANDIDATES = 5  # with more valves than this to choose from, trying every set in vectors is quicker
_MASK = 2**MOST_VALVES - 1
_MARGIN = 1e-9  # relative: far more than rounding, so that a set is passed over only if it is surely worse


def valve_sets(sets: str | ArrayLike, vehicle: Vehicle) -> NDArray[np.int8]:
    """The sets that may fire, a row of zeros and ones for each: those named, or those given, checked."""
    valves, most = vehicle.valve_count, 2 ** min(vehicle.valve_count, MOST_ENUMERATED)
    if not isinstance(sets, str):
        rows = np.asarray(sets)
        if rows.shape[1:] != (valves,) or not 0 < len(rows) <= most or not np.isin(rows, (0, 1)).all():
            raise InputError(f"sets must be a name, or 1 to {most} rows of {valves} zeros and ones")
        return rows.astype(np.int8)
    if sets not in SET_NAMES:
        raise InputError(f"unknown sets {sets!r}; {suggest(sets, SET_NAMES)}")
    if sets == "single":
        return np.eye(valves, dtype=np.int8)
    if valves > MOST_ENUMERATED:
        raise InputError(f'{valves} valves have too many sets to list the {sets} ones; name "single", or give rows')
    every = to_valves(np.arange(most), valves)
    return every if sets == "all" else every[_purest(every, vehicle.impulses[:, vehicle._freedoms])]


def _purest(sets: NDArray[np.int8], impulses: NDArray[np.float64]) -> NDArray[np.intp]:
    """For each sign of each axis, the set that acts most nearly along it alone."""
    effects = sets @ (impulses / np.maximum(np.linalg.norm(impulses, axis=0), 1e-300))
    cosines = effects / np.maximum(np.linalg.norm(effects, axis=1, keepdims=True), 1e-9)
    merit = np.hstack([cosines, -cosines]) - 1e-9 * sets.sum(axis=1, keepdims=True)
    return merit.argmax(axis=0)


class Trigger:
    """With the weighted error e = N (w − w_d) and impulses T_j, fire the j that minimises 2 e·T_j + T_j² + σ_j,
    if that is negative. Velocities are counted in bits: the mean Δv of one firing."""

    def __init__(
        self, vehicle: Vehicle, sets: NDArray[np.int8], costs: ArrayLike, rate_weight: float, held_steps: int = 1
    ) -> None:
        set_costs = np.asarray(costs, np.float64)
        if set_costs.shape != (len(sets),) or not (set_costs >= 0).all():
            raise InputError(f"costs must be {len(sets)} numbers, one for each set, and none negative")
        self._weights = np.repeat([1.0, rate_weight], 3) / impulse_bit(vehicle)
        self._impulses = vehicle.impulses * self._weights
        # A set that is held for k steps costs k firings, and the vehicle's bit is then k times as large.
        self._sets, self._costs = np.ascontiguousarray(sets.T, np.float64), set_costs / held_steps
        self._masks = masks_of(sets)
        self._table = np.empty((7, len(sets)))
        _tabulate(np.ones(vehicle.valve_count), self._impulses, self._sets, self._costs, self._table)
        few = vehicle.valve_count <= MOST_SEARCHED
        self._shortcuts = _shortcuts(self._table, self._masks, self._impulses) if few else None

    def __call__(self, errors: NDArray[np.float64], gains: ArrayLike | None = None) -> Masks:
        """A mask for each row of velocity error [m/s] and rate error [rad/s], and of the valves' gains, if given."""
        chosen = np.empty(len(errors), np.uint32)
        if gains is None and self._shortcuts is None:
            _fire_listed(errors * self._weights, self._table, self._masks, chosen)
        elif gains is None and self._shortcuts is not None:
            errors = np.ascontiguousarray(errors, np.float64)
            _fire_nominal(errors, self._weights, self._shortcuts, self._table, self._masks, chosen)
        else:
            rows, table = np.ascontiguousarray(gains, np.float64), np.empty_like(self._table)
            _fire(errors * self._weights, rows, self._impulses, self._sets, self._costs, self._masks, table, chosen)
        return chosen


class GreedyTrigger:
    """The same rule, with the set built valve by valve: add the one that lowers the potential most, while one does."""

    def __init__(self, vehicle: Vehicle, valve_cost: float, rate_weight: float, held_steps: int = 1) -> None:
        self._weights = np.repeat([1.0, rate_weight], 3) / impulse_bit(vehicle)
        self._impulses, self._cost = vehicle.impulses * self._weights, valve_cost / held_steps

    def __call__(self, errors: NDArray[np.float64], gains: ArrayLike | None = None) -> Masks:
        chosen = np.empty(len(errors), np.uint32)
        rows = np.ones((1, len(self._impulses))) if gains is None else np.ascontiguousarray(gains, np.float64)
        _fire_greedily(errors * self._weights, rows, self._impulses, self._cost, chosen)
        return chosen


@kernel
def _fire_greedily(errors: Floats, gains: Floats, impulses: Floats, cost: float, chosen: Masks) -> None:
    for i in range(len(errors)):
        chosen[i] = greedy_set(errors[i], impulses, gains[i % len(gains)], cost)


@inline
def greedy_set(error: Floats, effects: Floats, gains: Any, cost: float) -> int:
    """The mask of valves that brings `error` near zero, at this cost for each. It leaves the rest in `error`."""
    mask = 0
    while True:
        best, least = -1, 0.0
        for k in range(len(effects)):
            change = cost
            for axis in range(effects.shape[1]):
                change += gains[k] * effects[k, axis] * (2.0 * error[axis] + gains[k] * effects[k, axis])
            if change < least and not mask >> k & 1:
                best, least = k, change
        if best < 0:
            return mask
        mask |= 1 << best
        for axis in range(effects.shape[1]):
            error[axis] += gains[best] * effects[best, axis]


class _Shortcuts(Record):
    """What lets a search pass over most sets. A set's change is its constant, plus g_k = 2 e·T_k for each valve."""

    by_mask: Floats
    slopes: Floats
    least_share: float  # no set lowers the potential unless some g_k is below minus this
    least_added: Floats  # unless g_k is below minus this, every set with valve k is better without it
    largest: float


def _shortcuts(table: Floats, masks: Masks, impulses: Floats) -> Packed[_Shortcuts]:
    valves = len(impulses)
    by_mask = np.zeros((2**valves, 7))
    by_mask[:, 6] = np.inf  # a set that may not fire
    for j in np.argsort(-table[6]):  # the cheapest of equal sets comes last
        by_mask[masks[j]] = table[:, j]
    constants, every = np.append(0.0, by_mask[1:, 6]), np.arange(2**valves)
    allowed = every[1:][np.isfinite(constants[1:])]
    holding = [allowed[allowed >> k & 1 == 1] for k in range(valves)]
    return _Shortcuts(
        by_mask=by_mask,
        slopes=2.0 * impulses.T,
        least_share=np.min(constants[allowed] / to_valves(allowed, valves).sum(axis=1), initial=np.inf),
        least_added=np.array(
            [np.min(constants[j] - constants[j ^ 1 << k], initial=np.inf) for k, j in enumerate(holding)]
        ),
        largest=max(constants[allowed].max(initial=0.0), 2.0 * np.abs(impulses).sum()),
    ).packed()


@kernel
def _fire_nominal(
    errors: Any, weights: Any, all_shortcuts: Packed[_Shortcuts], table: Any, masks: Masks, chosen: Masks
) -> None:
    """The same choice as a search of all sets, from the few that could be the best."""
    known = all_shortcuts[0]
    for i in range(len(errors)):
        x, w = errors[i], weights
        e = (x[0] * w[0], x[1] * w[1], x[2] * w[2], x[3] * w[3], x[4] * w[4], x[5] * w[5])
        size = 1.0
        for axis in range(6):
            size += abs(e[axis])
        margin = _MARGIN * known.largest * size
        candidates, count, any_gain = 0, 0, False
        for k in range(len(known.least_added)):
            g = -margin
            for axis in range(6):
                g += e[axis] * known.slopes[axis, k]
            any_gain |= g < -known.least_share
            candidate = g < -known.least_added[k]
            candidates |= candidate << k
            count += candidate
        best = 0
        if any_gain and count > _MOST_CANDIDATES:
            best = _search(e, table, masks)
        elif any_gain:
            mask = candidates
            while mask:
                best = max(best, _merit(e, known.by_mask[mask], mask))
                mask = (mask - 1) & candidates  # the next subset
        chosen[i] = best & _MASK


@kernel
def _fire(
    errors: Any, gains: Any, impulses: Any, sets: Any, costs: Any, masks: Masks, table: Any, chosen: Masks
) -> None:
    for i in range(len(errors)):
        _tabulate(gains[i], impulses, sets, costs, table)
        chosen[i] = _search(errors[i], table, masks) & _MASK


@kernel
def _fire_listed(errors: Any, table: Any, masks: Masks, chosen: Masks) -> None:
    for i in range(len(errors)):
        chosen[i] = _search(errors[i], table, masks) & _MASK


@inline
def _search(e: Any, table: Any, masks: Masks) -> int:
    best = 0
    for j in range(len(masks)):
        best = max(best, _merit(e, table[:, j], masks[j]))
    return best


@inline
def _merit(e: Any, terms: Any, mask: Any) -> Any:
    """How far a set lowers the potential, as an integer with the set's mask in its lowest bits.

    Positive floats order as their bits do. So one integer maximum, which runs in vector instructions, finds both
    the greatest gain and the set that gives it.
    """
    change = terms[6]
    for axis in range(6):
        change += e[axis] * terms[axis]
    return np.float64(-change).view(np.int64) & ~_MASK | np.int64(mask)


@kernel
def _tabulate(gains: Any, impulses: Any, sets: Any, costs: Any, table: Any) -> None:
    """Six rows of 2 T_j, and one of T_j² + σ_j."""
    for j in range(len(costs)):
        table[6, j] = costs[j]
    for axis in range(6):
        for j in range(len(costs)):
            impulse = 0.0
            for k in range(len(impulses)):
                impulse += sets[k, j] * (gains[k] * impulses[k, axis])
            table[axis, j] = 2.0 * impulse
            table[6, j] += impulse * impulse
