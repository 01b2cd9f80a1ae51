"""What the drone believes about itself, which is all that an observation may show."""

import numpy as np
from numpy.typing import NDArray

from bandit_gym._blocks import Blocks, block_dtype, lanes_in_use
from bandit_gym._constants import VALVES
from bandit_gym._dynamics import STATE_SIZE
from bandit_gym._jit import kernel

BELIEFS = block_dtype(
    state=(np.float64, (STATE_SIZE,)),
    gains=(np.float64, (VALVES,)),  # thrust over nominal thrust
    position_sd=(np.float64, ()),  # m
    velocity_sd=(np.float64, ()),  # m/s
    fix_age=(np.float64, ()),  # s since the camera last saw the host
    propellant=(np.float64, ()),  # the share of a full tank
)


@kernel
def believe_truth(beliefs: Blocks, drones: Blocks, parameters: NDArray[np.void], size: int) -> None:
    full_tank = parameters[0].propellant
    for b in range(len(drones)):
        belief, drone, lanes = beliefs[b], drones[b], lanes_in_use(size, b)
        for row in range(STATE_SIZE):
            for i in range(lanes):
                belief.state[row, i] = drone.state[row, i]
        for i in range(lanes):
            belief.propellant[i] = drone.propellant[i] / full_tank
