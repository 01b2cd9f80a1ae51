"""The layout of the joint filter's error state.

Its working matrix is [P V]: the covariance, and beside it a column for each valve, which is the error that the
filter would now have if that valve's gain had jumped by one. The same row operations carry both along.
"""

from bandit_gym._constants import VALVES

# After position, velocity and attitude.
RATE = 9
GAINS = 12  # each valve's thrust over its nominal thrust
INERTIA = 20  # the logarithm of each principal moment over its nominal one
BIAS = 23  # of the gyro; only if the config gives it one

MOVING = GAINS  # the states before this one change with the motion


def state_count(biased: bool) -> int:
    return BIAS + 3 * biased


def column_count(biased: bool) -> int:
    return state_count(biased) + VALVES
