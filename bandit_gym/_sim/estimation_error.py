"""Scoring a navigator against the truth. Nothing here reaches an observation."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, Blocks
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.linear_algebra import whiten, whitener
from bandit_gym._compute.vectors import Vec3, dot, mat3, matvec, sub, turn_between
from bandit_gym._physics.dynamics import get_state

# Root mean squares over the episode [m, m/s, rad], and the mean normalised estimation error squared of position
# and velocity, which is 6 for a filter that knows how wrong it is.
ERROR_KEYS = ("position_error", "velocity_error", "attitude_error", "nees")


def mean_errors(sums: list[float]) -> dict[str, float]:
    """From a sum for each key, and the count of steps."""
    *squares, nees = (total / max(sums[-1], 1) for total in sums[:-1])
    return dict(zip(ERROR_KEYS, (*map(math.sqrt, squares), nees), strict=True))


@kernel
def add_errors(drones: Blocks, beliefs: Blocks, members: NDArray[np.int64], covariances: Any, sums: Any) -> None:
    for member in members:
        b, i = member // LANES, member % LANES
        truth, belief = get_state(drones[b].state, i), get_state(beliefs[b].state, i)
        position, velocity = sub(belief.position_H, truth.position_H), sub(belief.velocity_H, truth.velocity_H)
        attitude = turn_between(truth.attitude, belief.attitude)
        sums[member, 0] += dot(position, position)
        sums[member, 1] += dot(velocity, velocity)
        sums[member, 2] += dot(attitude, attitude)
        sums[member, 3] += _nees(covariances[member], position, velocity)
        sums[member, 4] += 1


@inline
def _nees(P: Any, position: Vec3, velocity: Vec3) -> float:
    """The position's share, and then that of the velocity given the position. Infinite unless P is a covariance."""
    first, B, C = whitener(mat3(P)), mat3(P[3:]), mat3(P[3:, 3:])
    W = (whiten(first, B[0]), whiten(first, B[1]), whiten(first, B[2]))
    second = whitener((sub(C[0], matvec(W, W[0])), sub(C[1], matvec(W, W[1])), sub(C[2], matvec(W, W[2]))))
    x = whiten(first, position)
    y = whiten(second, sub(velocity, matvec(W, x)))
    nees, trace = dot(x, x) + dot(y, y), P[0, 0] + P[1, 1] + P[2, 2] + C[0][0] + C[1][1] + C[2][2]
    return nees if nees + trace < math.inf else math.inf
