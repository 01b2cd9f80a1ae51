"""Scoring a navigator against the truth. Nothing here reaches an observation."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._blocks import LANES, Blocks
from bandit_gym._dynamics import get_state
from bandit_gym._jit import kernel
from bandit_gym._linear_algebra import cholesky, solve_lower
from bandit_gym._vectors import dot, store3, sub, turn_between, vec3

# Root mean squares over the episode [m, m/s, rad], and the mean normalised estimation error squared of position
# and velocity, which is 6 for a filter that knows how wrong it is.
ERROR_KEYS = ("position_error", "velocity_error", "attitude_error", "nees")


def mean_errors(sums: list[float]) -> dict[str, float]:
    """From a sum for each key, and the count of steps."""
    *squares, nees = (total / max(sums[-1], 1) for total in sums[:-1])
    return dict(zip(ERROR_KEYS, (*map(math.sqrt, squares), nees), strict=True))


@kernel
def add_errors(
    drones: Blocks, beliefs: Blocks, members: NDArray[np.int64], covariances: Any, scratch: Any, sums: Any
) -> None:
    factor, error = scratch[:6], scratch[6]
    for member in members:
        b, i = member // LANES, member % LANES
        truth, belief = get_state(drones[b].state, i), get_state(beliefs[b].state, i)
        position, velocity = sub(belief.position_H, truth.position_H), sub(belief.velocity_H, truth.velocity_H)
        attitude = turn_between(truth.attitude, belief.attitude)
        sums[member, 0] += dot(position, position)
        sums[member, 1] += dot(velocity, velocity)
        sums[member, 2] += dot(attitude, attitude)
        sums[member, 4] += 1
        if cholesky(covariances[member], 6, factor):
            store3(error, position)
            store3(error[3:], velocity)
            solve_lower(factor, error, error)
            sums[member, 3] += dot(vec3(error), vec3(error)) + dot(vec3(error[3:]), vec3(error[3:]))
        else:
            sums[member, 3] = math.inf
