"""Remote control: a person commands a velocity, or hands over to an agent."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._flight.scales import scales_of
from bandit_gym._flight.velocity_actions import PLAN_SIZE, rule_of
from bandit_gym._physics.valve_masks import Masks
from bandit_gym.config import Guidance

from ._agent import Agent, env_attribute
from ._policy.guided import STATE_WIDTH, follow_plans

_NUDGE, _FASTEST = 0.005, 0.06  # m/s, for the default vehicle


class Pilot(Agent):
    """Flies the commanded velocity by the valve rule, with the camera on the host, unless `handed_over`."""

    observation_type, decision_interval = "estimate", 1

    def __init__(self, env: Any, autopilot: Any) -> None:
        super().__init__(env)
        self.autopilot, self.handed_over, self._fresh = autopilot, False, True
        self._rule = rule_of(Guidance(point=True), env_attribute(env, "task"), self.config)
        self._plan, self._pace = np.zeros((1, STATE_WIDTH)), scales_of(self.config).speed
        self._plan[0, 3:PLAN_SIZE] = self._rule[0]["settings"]  # pyright: ignore[reportIndexIssue]

    @property
    def velocity_H(self) -> NDArray[np.float64]:
        return self._plan[0, :3]

    def nudge(self, direction_H: ArrayLike) -> None:
        """Change the command by one step in this direction, and take control."""
        wanted_H = self.velocity_H + self._pace * _NUDGE * np.multiply(direction_H, self.config.vehicle._freedoms[:3])
        self._plan[0, :3] = wanted_H / max(np.linalg.norm(wanted_H) / (self._pace * _FASTEST), 1.0)
        self.handed_over = False

    def stop(self) -> None:
        self._plan[0, :3], self.handed_over = 0.0, False

    def hand_over(self) -> None:
        self._plan[0, :3], self.handed_over, self._fresh = 0.0, True, self._fresh or not self.handed_over

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, Any]:
        if not self.handed_over:
            return super().predict(observation, None, episode_start)
        fresh, self._fresh = self._fresh, False  # the agent takes over as if an episode began
        return self.autopilot.predict(
            observation, state=state, episode_start=np.array([fresh]), deterministic=deterministic
        )

    def _choose(self, observations: NDArray[np.float32], deterministic: bool) -> Masks:
        masks, ahead = np.empty(1, np.uint32), self._anticipation.ahead(observations)
        follow_plans(self._rule, ahead, self._layout.columns.velocity_sd, self._plan, masks)
        return masks
