"""What all agents share: Stable-Baselines3's `predict`, in the action space of the environment."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._envs.actions import Masks, make_actions
from bandit_gym._envs.observations import as_observations
from bandit_gym._io.errors import InputError
from bandit_gym.config import Config
from bandit_gym.tasks._registry import is_swarm


def env_attribute(env: Any, name: str) -> Any:
    """An attribute of the Bandit environment inside a Gymnasium or Stable-Baselines3 one."""
    inner = getattr(env, "unwrapped", env)
    if hasattr(inner, name):
        return getattr(inner, name)
    try:
        return inner.get_attr(name)[0]
    except AttributeError:
        raise InputError(f"an agent needs a Bandit environment, not {env!r}") from None


def swarm_size(env: Any) -> int | None:
    """How many drones fly each episode, if the task is a swarm's."""
    return env_attribute(env, "config").swarm.drones if is_swarm(env_attribute(env, "task")) else None


class Agent(ABC):
    """Chooses valves from observations. Of its environment it keeps the nominal config, and nothing else."""

    def __init__(self, env: Any) -> None:
        self.config: Config = env_attribute(env, "config").model_copy(update={"faults": ()})
        self._actions = make_actions(env_attribute(env, "action_type"), self.config.vehicle, ())
        # An action that is held for k steps fires the valves of a vehicle with k times the thrust.
        self._held_steps = steps = env_attribute(env, "decision_interval")
        vehicle = self.config.vehicle
        thrusters = tuple(each.model_copy(update={"thrust": steps * each.thrust}) for each in vehicle.thrusters)
        self._vehicle = vehicle.model_copy(update={"thrusters": thrusters})

    def predict(
        self,
        observation: ArrayLike | Mapping[str, ArrayLike],
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Any, None]:
        """The action for one observation, the actions for a batch or for a swarm's dict, and no recurrent state.

        `deterministic` matters only to a learned policy, which by default samples its valves as in training.
        """
        if isinstance(observation, Mapping):
            rows: Any = list(observation.values())
            actions = self.predict(rows, deterministic=deterministic)[0] if rows else ()
            return dict(zip(observation, actions, strict=True)), None
        observations = as_observations(observation)
        actions = self._actions.from_masks(self._choose(np.atleast_2d(observations), deterministic))
        return (actions if observations.ndim == 2 else actions[0]), None

    @abstractmethod
    def _choose(self, observations: NDArray[np.float32], deterministic: bool) -> Masks:
        """A mask of valves for each row."""
