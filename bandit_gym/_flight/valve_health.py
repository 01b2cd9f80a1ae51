"""What a navigator has learned of a valve, as the one number that an observation has for it.

That is the valve's thrust scale factor, unless it pushes while it is shut. Such a leak takes the top of the range,
which no working valve reaches, so that the observation keeps its size and its bounds.
"""

from typing import Any

import numpy as np

from bandit_gym._compute.jit import inline

MOST_SHOWN = 4.0
MOST_GAIN = 3.875
_PER_LEAK = 1 / 16  # so that a leak of twice the nominal thrust reaches the top


@inline
def shown_health(gain: Any, leak: Any) -> Any:
    """`leak` is the thrust while shut, over the nominal thrust."""
    return min(MOST_GAIN + _PER_LEAK * leak, MOST_SHOWN) if leak > 0.0 else min(gain, MOST_GAIN)


@inline
def leak_of(shown: Any) -> Any:
    return np.maximum(shown - MOST_GAIN, 0.0) / _PER_LEAK


@inline
def gain_of(shown: float) -> float:
    """What a command adds to the valve's thrust: nothing, if it is stuck open."""
    return max(1.0 - leak_of(shown), 0.0) if shown > MOST_GAIN else shown


@inline
def soundness_of(shown: float) -> float:
    """1 for a healthy valve, 0 for a dead one, and −1 for one that is stuck open."""
    return 1.0 - 2.0 * leak_of(shown) if shown > MOST_GAIN else shown


def gains_of(shown: Any) -> Any:
    """`gain_of`, for an array."""
    return np.where(shown > MOST_GAIN, np.maximum(1.0 - leak_of(shown), 0.0), shown)


@inline
def any_leak(shown: Any, count: int) -> bool:
    found = False
    for k in range(count):
        found |= shown[k] > MOST_GAIN
    return found
