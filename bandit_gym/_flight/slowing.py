"""The speed limit near the dock, for guidance that cruises faster than the dock captures."""

import math

from bandit_gym._compute.jit import inline
from bandit_gym._flight.scales import scales_of, without_speed_limit
from bandit_gym.config import Config

Slowing = tuple[float, float]  # the speed at contact [m/s], and how much more each metre before that allows [1/s]
NO_SLOWING = (math.inf, 0.0)

_SAFE_SHARE = 0.7  # of the highest speed of capture
_SLOWED = 0.05  # m from the dock
_SLOPE = 0.05  # 1/s, for the default vehicle


def slowing_for(config: Config) -> Slowing:
    least, most = config.host.capture_min_speed, config.host.capture_max_speed
    return max(0.5 * (least + most), _SAFE_SHARE * most), _SLOPE / scales_of(without_speed_limit(config)).time


@inline
def speed_limit(slowing: Slowing, distance: float) -> float:
    """Return the top speed at this distance from the dock [m/s]."""
    return slowing[0] + slowing[1] * max(distance - _SLOWED, 0.0)
