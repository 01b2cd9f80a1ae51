"""The sets of valves that may fire together in Scarritt and Swartwout's controller."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._io.errors import InputError, suggest
from bandit_gym._physics.valve_masks import MOST_ENUMERATED, to_valves
from bandit_gym.config import Vehicle

SET_NAMES = ("single", "pure", "all")


def valve_sets(sets: str | ArrayLike, vehicle: Vehicle) -> NDArray[np.int8]:
    """Return the named sets, or check the given ones, as a row of zeros and ones for each."""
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
    """Find, for each sign of each axis, the set that acts most nearly along it alone."""
    effects = sets @ (impulses / np.maximum(np.linalg.norm(impulses, axis=0), 1e-300))
    cosines = effects / np.maximum(np.linalg.norm(effects, axis=1, keepdims=True), 1e-9)
    merit = np.hstack([cosines, -cosines]) - 1e-9 * sets.sum(axis=1, keepdims=True)
    return merit.argmax(axis=0)
