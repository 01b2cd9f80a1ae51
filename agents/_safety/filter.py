"""The safety filter around an agent."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._io.errors import InputError

from .guard import Guard


class SafetyFilter:
    """An agent that flies another's actions, unless they would leave no way to avoid the host or the range limit.

    It sees only the observation and the nominal config. See docs/safety.md for what it does and does not prevent.

    Args:
        agent: anything with Stable-Baselines3's `predict`.
        env: a single, vector or SB3 environment, for its vehicle, its range and its kind of action.
    """

    def __init__(self, agent: Any, env: Any) -> None:
        if not callable(getattr(agent, "predict", None)):
            raise InputError(f"SafetyFilter takes an agent with predict() and then the environment, not {agent!r:.60}")
        self.agent = agent
        self._guard = Guard(env)

    @property
    def interventions(self) -> NDArray[np.int64]:
        """For each row, how many decisions were overridden since its `episode_start`. One observation is one row."""
        return self._guard.counts

    @property
    def intervened(self) -> NDArray[np.bool_]:
        """For each row, whether the last call overrode it."""
        return self._guard.intervened

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool | None = None,
    ) -> tuple[Any, Any]:
        """The agent's action made safe, and its recurrent state. Without `deterministic`, its own default holds."""
        given = {} if deterministic is None else {"deterministic": deterministic}
        answer = self.agent.predict(observation, state=state, episode_start=episode_start, **given)
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise InputError(f"predict() must return the pair (action, state), not {type(answer).__name__}")
        return self._guard(observation, answer[0], episode_start), answer[1]
