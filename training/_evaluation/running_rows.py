"""Sparing built-in agents the rows of a batch whose episodes have ended. No running row's action changes."""

import copy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...agents._planner.agent import PlannerAgent
from ...agents._policy.agent import PolicyAgent
from ...agents._policy.network import Policy
from ...agents._potential.agent import PotentialAgent
from ...agents._potential.neubauer import NeubauerAgent
from ...agents._safety.filter import SafetyFilter

_MEMORYLESS = (PotentialAgent, NeubauerAgent, PlannerAgent)  # exactly these: a subclass may keep state for each row


def on_live_rows(agent: Any, running: NDArray[np.bool_]) -> Any:
    """The same agent for a batch with binary actions. The caller keeps `running` up to date, in place."""
    if type(agent) in _MEMORYLESS and agent._anticipation.memory is None:
        return _LiveAgent(agent, running)
    if type(agent) is PolicyAgent and type(agent._policy) is Policy:
        # Its dice and the firings that it owes go by row, so only its network skips rows.
        agent = copy.copy(agent)
        agent._policy = _LivePolicy(**vars(agent._policy), running=running)
    elif type(agent) is SafetyFilter:
        agent = copy.copy(agent)
        agent.agent = on_live_rows(agent.agent, running)
    return agent


class _LiveAgent:
    def __init__(self, agent: Any, running: NDArray[np.bool_]) -> None:
        self._agent, self._running = agent, running

    def predict(self, observation: Any, state: Any = None, episode_start: Any = None) -> tuple[Any, None]:
        if self._running.all():
            return self._agent.predict(observation)
        live = self._agent.predict(observation[self._running])[0]
        actions = np.zeros((len(observation), *live.shape[1:]), live.dtype)
        actions[self._running] = live
        return actions, None


@dataclass(frozen=True)
class _LivePolicy(Policy):
    running: NDArray[np.bool_] = field(kw_only=True)

    def outputs(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        live = super().outputs(observations[self.running])
        outputs = np.zeros((len(observations), live.shape[1]))
        outputs[self.running] = live
        return outputs
