"""A proportional-derivative controller with a limit on each axis, as Stanford's and Carleton's platforms fly."""

import math
from typing import Any, ClassVar

import numpy as np

from bandit_gym._compute.records import Floats
from bandit_gym._flight.body_beliefs import Belief
from bandit_gym.config import Config

from .._gains import Gain
from .pose_agent import PoseAgent, PoseGains, design_accelerations

# The errors at which the default gains ask for all that the valves can give.
_DISTANCE, _ANGLE = 0.05, 0.15  # m, rad
_DAMPING = 1.2  # of the critical, since the valves saturate
_FASTEST = 0.25  # rad of the closed loop's oscillation in one step


class PdGains(PoseGains):
    """These gains are per unit of mass and of inertia, so divide a lab's N/m by the mass.

    Attributes:
        position_gain, attitude_gain: In 1/s².
        velocity_gain, rate_gain: In 1/s.
    """

    _agent_name: ClassVar[str] = "pd"

    position_gain: Gain
    velocity_gain: Gain
    attitude_gain: Gain
    rate_gain: Gain

    @classmethod
    def for_config(cls, config: Config) -> "PdGains":
        along, about = design_accelerations(config)
        fastest = _FASTEST / (config.step + config.vehicle.valve_delay)
        moving, turning = (min(math.sqrt(each), fastest) for each in (along / _DISTANCE, about / _ANGLE))
        farthest = config.task.travel[1] if config.task.travel else config.length_scale
        return cls(
            position_gain=moving**2,
            # At its top speed, it must begin to brake before its stopping distance.
            velocity_gain=max(2 * _DAMPING * moving, 0.75 * moving**2 * math.sqrt(farthest / along)),
            attitude_gain=turning**2,
            rate_gain=2 * _DAMPING * turning,
            force_share=1.0,
            torque_share=1.0,
            rate_weight=1.0,
            valve_cost=0.01,
        )

    def _agent(self, env: Any) -> "PdAgent":
        return PdAgent(env, self)


class PdAgent(PoseAgent):
    def __init__(self, env: Any, gains: PdGains) -> None:
        super().__init__(env, gains)
        self._proportional = np.repeat([gains.position_gain, gains.attitude_gain], 3)
        self._derivative = np.repeat([gains.velocity_gain, gains.rate_gain], 3)

    def _accelerations(self, errors: Floats, rate_errors: Floats, limits: Floats, belief: Belief) -> Floats:
        return np.clip(self._proportional * errors + self._derivative * rate_errors, -limits, limits)
