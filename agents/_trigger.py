"""Scarritt and Swartwout's triggering rule (their equation 5): fire the set that lowers the potential most."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._actions import Masks, to_valves
from bandit_gym._constants import VALVES
from bandit_gym._errors import InputError, suggest
from bandit_gym._jit import inline, kernel
from bandit_gym.config import Vehicle

SET_NAMES = ("single", "pure", "all")
_MAX_SETS = 2**VALVES
_NOMINAL = np.ones((1, VALVES))  # one row of gains, whose table then serves the whole batch


def bit_size(vehicle: Vehicle) -> float:
    """The mean Δv of one firing [m/s]."""
    return float(np.linalg.norm(vehicle.impulses[:, :3], axis=1).mean())


def valve_sets(sets: str | ArrayLike, vehicle: Vehicle) -> NDArray[np.int8]:
    """The sets that may fire, a row of eight for each: those named, or those given, checked."""
    if not isinstance(sets, str):
        rows = np.asarray(sets)
        if rows.shape[1:] != (VALVES,) or not 0 < len(rows) <= _MAX_SETS or not np.isin(rows, (0, 1)).all():
            raise InputError(f"sets must be a name, or 1 to {_MAX_SETS} rows of {VALVES} zeros and ones")
        return rows.astype(np.int8)
    if sets not in SET_NAMES:
        raise InputError(f"unknown sets {sets!r}; {suggest(sets, SET_NAMES)}")
    if sets == "single":
        return np.eye(VALVES, dtype=np.int8)
    every = to_valves(np.arange(_MAX_SETS))
    return every if sets == "all" else every[_purest(every, vehicle.impulses)]


def _purest(sets: NDArray[np.int8], impulses: NDArray[np.float64]) -> NDArray[np.intp]:
    """For each sign of each of the six axes, the set that acts most nearly along it alone."""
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
        self._weights = np.repeat([1.0, rate_weight], 3) / bit_size(vehicle)
        self._impulses = vehicle.impulses * self._weights
        # A set that is held for k steps costs k firings, and the vehicle's bit is then k times as large.
        self._sets, self._costs = np.ascontiguousarray(sets.T, np.float64), set_costs / held_steps
        self._masks = np.packbits(sets, axis=1, bitorder="little").ravel()

    def __call__(self, errors: NDArray[np.float64], gains: NDArray[np.float64] | None = None) -> Masks:
        """A mask for each row of velocity error [m/s] and rate error [rad/s], and of the valves' gains, if given."""
        chosen, table = np.empty(len(errors), np.uint8), np.empty((7, len(self._masks)))
        gains = _NOMINAL if gains is None else np.ascontiguousarray(gains)
        _fire_best(errors * self._weights, gains, self._impulses, self._sets, self._costs, self._masks, table, chosen)
        return chosen


@kernel
def _fire_best(
    errors: Any, gains: Any, impulses: Any, sets: Any, costs: Any, masks: Masks, table: Any, chosen: Masks
) -> None:
    for i in range(len(errors)):
        if i < len(gains):
            _tabulate(gains[i], impulses, sets, costs, table)
        e = errors[i]
        # Positive floats order as their bits do. With the mask in the lowest byte, one integer maximum,
        # which runs in vector instructions, finds both the greatest gain and the set that gives it.
        best = 0
        for j in range(len(masks)):
            change = table[6, j]
            for axis in range(6):
                change += e[axis] * table[axis, j]
            best = max(best, np.float64(-change).view(np.int64) & ~0xFF | np.int64(masks[j]))
        chosen[i] = best & 0xFF


@inline
def _tabulate(gains: Any, impulses: Any, sets: Any, costs: Any, table: Any) -> None:
    """Six rows of 2 T_j, and one of T_j² + σ_j."""
    for j in range(len(costs)):
        table[6, j] = costs[j]
    for axis in range(6):
        for j in range(len(costs)):
            impulse = 0.0
            for k in range(VALVES):
                impulse += sets[k, j] * (gains[k] * impulses[k, axis])
            table[axis, j] = 2.0 * impulse
            table[6, j] += impulse * impulse
