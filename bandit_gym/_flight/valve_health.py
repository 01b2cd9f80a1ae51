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
