"""What a goal has beyond its position: its velocity and acceleration, and an attitude with its angular velocity.

Each drone's goal is a row of numbers in the Hill frame. A task that asks only for positions has no rows.
"""

import numpy as np

from bandit_gym._compute.blocks import LANES, Blocks
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import ZERO, Vec3, add_scaled, quat, rotate_back, store3, turn_between, vec3
from bandit_gym._flight.beliefs import BeliefBlock
from bandit_gym._physics.dynamics import get_state

VELOCITY_H, ACCELERATION_H, SPIN_H, ATTITUDE, GOAL_SIZE = 0, 3, 6, 9, 13
NO_GOALS = np.empty((0, GOAL_SIZE))

# The vectors of a goal as a drone believes it, in the body frame. The turn is the rotation vector to its attitude.
GOAL_VELOCITY, GOAL_ACCELERATION, GOAL_SPIN, GOAL_TURN, GOAL_VECTORS = range(5)
NO_GOAL = np.empty((0, GOAL_VECTORS, 3))


@inline
def rate_toward(goals: Floats, env: int, gain: float) -> Vec3:
    """Return the body rate that closes on a believed goal's attitude, or zero if goals have none."""
    return add_scaled(vec3(goals[env, GOAL_SPIN]), gain, vec3(goals[env, GOAL_TURN])) if len(goals) else ZERO


def in_body_frame(beliefs: Blocks[BeliefBlock], goals: Floats) -> Floats:
    vectors = np.empty((len(goals), GOAL_VECTORS, 3))
    _turn_to_body_frame(beliefs, goals, vectors)
    return vectors


@kernel
def _turn_to_body_frame(beliefs: Blocks[BeliefBlock], goals: Floats, vectors: Floats) -> None:
    for env in range(len(goals)):
        attitude, goal = get_state(beliefs[env // LANES].state, env % LANES).attitude, goals[env]
        for k in range(GOAL_TURN):
            store3(vectors[env, k], rotate_back(attitude, vec3(goal[3 * k :])))
        store3(vectors[env, GOAL_TURN], rotate_back(attitude, turn_between(attitude, quat(goal[ATTITUDE:]))))
