"""Making a valve dearer to the allocators the more of its plume the drone believes to hit the host."""

from typing import Any

import numpy as np

from bandit_gym._compute.blocks import LANES, Blocks, get3
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import add, scale, unit, vec3
from bandit_gym._flight.body_beliefs import Belief, BodyBlock, Effects
from bandit_gym._physics.plumes import share_on_sphere
from bandit_gym.config import Config


class PlumeCost:
    def __init__(self, config: Config) -> None:
        plume = config.plume
        self.weighs = bool(plume and plume.weight)
        self._constants = (float(plume.weight), float(plume.exponent), float(config.host.radius)) if plume else None
        self._nozzles_B = np.array([thruster.position for thruster in config.vehicle.thrusters], np.float64)

    def added_to(self, belief: Belief) -> Belief:
        """Return the belief with each valve's surcharge. A plume leaves against the believed force."""
        if not (self.weighs and self._constants):
            return belief
        effects: Any = np.asarray(belief.effects)[np.arange(len(belief.body)) % len(belief.effects)]
        _surcharge(belief.body, belief.size, self._nozzles_B, self._constants, effects)
        return belief._replace(effects=effects)


@kernel
def _surcharge(
    bodies: Blocks[BodyBlock], size: int, nozzles_B: Floats, constants: tuple[float, float, float], effects: Effects
) -> None:
    weight, exponent, radius = constants
    for env in range(size):
        b, i = env // LANES, env % LANES
        for k in range(len(nozzles_B)):
            axis_B = scale(-1.0, unit(get3(effects[b][k].delta_v, i)))
            to_host_B = scale(-1.0, add(get3(bodies[b].position, i), vec3(nozzles_B[k])))
            effects[b][k].surcharge[i] = weight * share_on_sphere(exponent, axis_B, to_host_B, radius)
