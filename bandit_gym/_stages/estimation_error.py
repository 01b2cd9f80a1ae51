"""Scoring a navigator against the truth. Nothing here reaches an observation."""

import math
from typing import Any

from bandit_gym._compute.blocks import LANES, Blocks
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.linear_algebra import whiten, whitener
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._compute.vectors import Vec3, dot, mat3, matvec, sub, turn_between
from bandit_gym._flight.beliefs import BeliefBlock
from bandit_gym._physics.dynamics import get_state
from bandit_gym._physics.vehicle import DroneBlock

# Root mean squares over the episode [m, m/s, rad], and the mean normalised estimation error squared of position
# and velocity, which is 6 for a filter that knows how wrong it is.
ERROR_KEYS = ("position_error", "velocity_error", "attitude_error", "nees")


def mean_errors(sums: Any) -> dict[str, Any]:
    """From a sum for each key and the count of steps, as numbers or as arrays."""
    steps = sums[-1] + (sums[-1] == 0)
    *squares, nees = (total / steps for total in sums[:-1])
    return dict(zip(ERROR_KEYS, (*(square**0.5 for square in squares), nees), strict=True))


@kernel
def add_errors(
    drones: Blocks[DroneBlock], beliefs: Blocks[BeliefBlock], envs: Ints, covariances: Floats, sums: Floats
) -> None:
    for env in envs:
        b, i = env // LANES, env % LANES
        truth, belief = get_state(drones[b].state, i), get_state(beliefs[b].state, i)
        position, velocity = sub(belief.position_H, truth.position_H), sub(belief.velocity_H, truth.velocity_H)
        attitude = turn_between(truth.attitude, belief.attitude)
        sums[env, 0] += dot(position, position)
        sums[env, 1] += dot(velocity, velocity)
        sums[env, 2] += dot(attitude, attitude)
        sums[env, 3] += _nees(covariances[env], position, velocity)
        sums[env, 4] += 1


@inline
def _nees(P: Floats, position: Vec3, velocity: Vec3) -> float:
    """The position's share, and then that of the velocity given the position. Infinite unless P is a covariance."""
    first, B, C = whitener(mat3(P)), mat3(P[3:]), mat3(P[3:, 3:])
    W = (whiten(first, B[0]), whiten(first, B[1]), whiten(first, B[2]))
    second = whitener((sub(C[0], matvec(W, W[0])), sub(C[1], matvec(W, W[1])), sub(C[2], matvec(W, W[2]))))
    x = whiten(first, position)
    y = whiten(second, sub(velocity, matvec(W, x)))
    nees, trace = dot(x, x) + dot(y, y), P[0, 0] + P[1, 1] + P[2, 2] + C[0][0] + C[1][1] + C[2][2]
    return nees if nees + trace < math.inf else math.inf
