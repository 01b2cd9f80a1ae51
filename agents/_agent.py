"""What all agents share: Stable-Baselines3's `predict`, in the action space of the environment."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._actions import ACTION_TYPES, Masks
from bandit_gym._errors import InputError
from bandit_gym._observation import SIZE, as_observations
from bandit_gym.config import Config


def env_attribute(env: Any, name: str) -> Any:
    """An attribute of the Bandit environment inside a Gymnasium or Stable-Baselines3 one."""
    inner = getattr(env, "unwrapped", env)
    if hasattr(inner, name):
        return getattr(inner, name)
    try:
        return inner.get_attr(name)[0]
    except AttributeError:
        raise InputError(f"an agent needs a Bandit environment, not {env!r}") from None


class Agent(ABC):
    """Chooses valves from observations. Of its environment it keeps the nominal config, and nothing else."""

    def __init__(self, env: Any) -> None:
        self.config: Config = env_attribute(env, "config").model_copy(update={"faults": ()})
        self._actions = ACTION_TYPES[env_attribute(env, "action_type")]

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Any, None]:
        """The action for one observation, or the actions for a batch, and no recurrent state.

        `deterministic` matters only to a learned policy, which by default samples its valves as in training.
        """
        observations = as_observations(observation)
        actions = self._actions.from_masks(self._choose(observations.reshape(-1, SIZE), deterministic))
        return (actions if observations.ndim == 2 else actions[0]), None

    @abstractmethod
    def _choose(self, observations: NDArray[np.float32], deterministic: bool) -> Masks:
        """A mask of valves for each row."""
