"""The safety filter around an agent."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._io.errors import InputError

from .guard import ActionGuard


class SafetyFilter:
    """The safety filter wraps an agent, and overrides the actions that are unsafe.

    An action is unsafe if it would leave no way to avoid hitting the host or crossing the range limit. The filter sees
    only the observation and the nominal config. See docs/how-to/safety.md for what it does and does not prevent.

    Args:
        agent: Any object with Stable-Baselines3's `predict` method.
        env: A single, vector or Stable-Baselines3 environment, which supplies the vehicle, the range limit and the
            action space. With velocity or twist actions, use `SafetyWrapper` or `SafetyVectorWrapper` instead.
    """

    def __init__(self, agent: Any, env: Any) -> None:
        if not callable(getattr(agent, "predict", None)):
            raise InputError(f"SafetyFilter takes an agent with predict() and then the environment, not {agent!r:.60}")
        self.agent = agent
        self._guard = ActionGuard(env)

    @property
    def interventions(self) -> NDArray[np.int64]:
        """This array counts, for each sub-environment, the actions overridden since its last `episode_start`."""
        return self._guard.counts

    @property
    def intervened(self) -> NDArray[np.bool_]:
        """This array says, for each sub-environment, whether the last call to `predict` overrode its action."""
        return self._guard.intervened

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool | None = None,
    ) -> tuple[Any, Any]:
        """Compute the wrapped agent's action, and replace it if it is unsafe.

        Args:
            observation: One observation, or a batch of them.
            state: The wrapped agent's recurrent state.
            episode_start: A flag for each observation that is true at the first step of an episode. It resets that
                sub-environment's count of `interventions`.
            deterministic: A flag that is passed to the wrapped agent. By default the agent's own default applies.

        Returns:
            The filtered action and the wrapped agent's recurrent state.
        """
        given = {} if deterministic is None else {"deterministic": deterministic}
        answer = self.agent.predict(observation, state=state, episode_start=episode_start, **given)
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise InputError(f"predict() must return the pair (action, state), not {type(answer).__name__}")
        return self._guard(observation, answer[0], episode_start), answer[1]
