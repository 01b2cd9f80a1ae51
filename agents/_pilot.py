"""Remote control: a person commands a velocity, or hands over to an agent."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bandit_gym._compute.blocks import fill
from bandit_gym._flight.body_beliefs import Belief
from bandit_gym._flight.commands import Commands
from bandit_gym._flight.scales import scales_of
from bandit_gym._flight.valve_rule import PlanBlock
from bandit_gym._flight.velocity_actions import Demands, VelocityGuidance
from bandit_gym.config import Guidance

from ._agent import ChainAgent

_NUDGE, _FASTEST = 0.005, 0.06  # m/s, for the default vehicle


class Pilot(ChainAgent):
    """Flies the commanded velocity by the valve rule, with the camera on the host, unless `handed_over`."""

    observation_type, decision_interval = "estimate", 1

    def __init__(self, env: Any, autopilot: Any) -> None:
        super().__init__(env)
        self.autopilot = autopilot
        self.handed_over = False
        self.velocity_H = np.zeros(3)
        self._fresh = True
        self._guidance = VelocityGuidance(Guidance(point=True), self.config, Demands(camera=True))
        self._pace = scales_of(self.config).speed

    def nudge(self, direction_H: ArrayLike) -> None:
        """Change the command by one step in this direction, and take control."""
        wanted_H = self.velocity_H + self._pace * _NUDGE * np.multiply(direction_H, self.config.vehicle._freedoms[:3])
        self.velocity_H = wanted_H / max(np.linalg.norm(wanted_H) / (self._pace * _FASTEST), 1.0)
        self.handed_over = False

    def stop(self) -> None:
        self.velocity_H = np.zeros(3)
        self.handed_over = False

    def hand_over(self) -> None:
        self.velocity_H = np.zeros(3)
        self._fresh = self._fresh or not self.handed_over
        self.handed_over = True

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, Any]:
        if not self.handed_over:
            return super().predict(observation, None, episode_start)
        fresh, self._fresh = self._fresh, False  # the agent takes over as if an episode began
        return self.autopilot.predict(
            observation, state=state, episode_start=np.array([fresh]), deterministic=deterministic
        )

    def _guide(self, belief: Belief) -> Commands:
        plans = PlanBlock.allocate(belief.size)
        self._guidance.plan(np.zeros((belief.size, 3)), belief, np.arange(belief.size), plans)
        fill(plans, "velocity_H", self.velocity_H[None])
        return self._guidance.follow(plans, belief)
