"""The layout of the joint filter's error state.

Its working matrix is [P V]: the covariance, and beside it a column for each valve, which is the error that the
filter would now have if that valve's gain had jumped by one. The same row operations carry both along.
"""

from typing import Any

import numpy as np

from bandit_gym._compute.matrix_rows import padded, record_type
from bandit_gym._physics.constants import VALVES

# After position, velocity and attitude.
RATE = 9
GAINS = 12  # each valve's thrust over its nominal thrust
INERTIA = 20  # the logarithm of each principal moment over its nominal one
BIAS = 23  # of the gyro; only if the config gives it one

MOVING = GAINS  # the states before this one change with the motion
LOADS = 6  # a push and a torque, in the body frame

Memory = Any  # a record of `memory_type`, inside compiled code
Work = Any  # one of `work_type`


def state_count(biased: bool) -> int:
    return BIAS + 3 * biased


def memory_type(states: int) -> np.dtype:
    """What the filter keeps of one drone, beside the estimate of its motion."""
    return record_type(
        M=(states, padded(states + VALVES)),  # [P V], and then zeros
        values=(padded(states),),  # the estimated parameters, each at its error's index
        match=(VALVES,),  # the evidence for a jump in each gain
        information=(VALVES,),
        leak=(),  # the variance of how far any valve may be open without being commanded
    )


def work_type(states: int) -> np.dtype:
    """Scratch for a step. It starts as zeros, and carries nothing from one drone to the next."""
    width, moving = padded(states + VALVES), padded(MOVING)
    return record_type(
        error=(width,),  # the correction so far; only the entries beside P mean anything
        row=(width,),
        effects=(LOADS, moving),  # Gᵀ: what each load does to the moving errors
        load_noise=(padded(LOADS * LOADS),),  # Q, flattened
        spread=(LOADS, moving),  # Q Gᵀ
        jacobian=(states, moving),  # the moving columns of Fᵀ
        product=(MOVING, width),  # the moving rows of F M
        corner=(MOVING, moving),  # those of F P Fᵀ + G Q Gᵀ, in the moving columns
    )
