"""The safety filter around a Gymnasium environment, for training."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from bandit_gym._io.errors import InputError

from .guard import WrapperGuard


class SafetyWrapper(gymnasium.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """This wrapper applies the safety filter to every action of a single environment.

    `info["interventions"]` counts the actions overridden so far in the episode. Apply this wrapper before any that
    changes observations or actions. With velocity or twist actions, it checks the valves that the environment's rule
    chooses at every step of a decision.

    Args:
        env: A single Gymnasium environment of this package.
    """

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        if not isinstance(env, gymnasium.Env):
            raise InputError(
                "SafetyWrapper takes a single Gymnasium environment; "
                "for a batch, use SafetyVectorWrapper or make_vec_env(..., safety=True)"
            )
        RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._guard = WrapperGuard(env, ())

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset the environment and the count of interventions.

        Args:
            seed, options: These are passed to the environment's `reset`.
        """
        observation, info = self.env.reset(seed=seed, options=options)
        self._guard.see(observation)
        self._guard.begin()
        return observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Step the environment, and add `interventions` to its `info`.

        Args:
            action: The proposed action, which is replaced if it is unsafe.
        """
        observation, reward, terminated, truncated, info = self.env.step(self._guard.checked(action))
        self._guard.see(observation)
        return observation, reward, terminated, truncated, info | {"interventions": self._guard.counts.item()}


class SafetyVectorWrapper(VectorWrapper):
    """This wrapper applies the safety filter to every action of a vector environment, in any autoreset mode.

    When an episode ends, `info` holds its count of `interventions` and the `_interventions` mask beside its outcome. In
    same-step autoreset mode they are in `info["final_info"]`.

    Args:
        env: A Gymnasium vector environment of this package.
    """

    def __init__(self, env: VectorEnv) -> None:
        if not isinstance(env, VectorEnv):
            raise InputError(
                "SafetyVectorWrapper takes a Gymnasium vector environment; "
                "otherwise use SafetyWrapper or make_vec_env(..., safety=True)"
            )
        super().__init__(env)
        self._guard = WrapperGuard(env, (env.num_envs,))
        self._mode = AutoresetMode(env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Reset the sub-environments and their counts of interventions.

        Args:
            seed, options: These are passed to the environment's `reset`. `options["reset_mask"]` limits the reset to
                some sub-environments.
        """
        mask = options.get("reset_mask") if isinstance(options, dict) else None
        observations, info = self.env.reset(seed=seed, options=options)
        rows = np.ones(self.num_envs, np.bool_) if mask is None else np.asarray(mask)
        self._guard.see(observations)
        self._guard.begin(rows)
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        """Step all sub-environments, and report `interventions` for each episode that ends.

        Args:
            actions: The proposed action for each sub-environment. Unsafe ones are replaced.
        """
        observations, rewards, terminated, truncated, info = self.env.step(self._guard.checked(actions))
        self._guard.see(observations)
        ended = terminated | truncated
        if ended.any():
            summary = info["final_info"] if self._mode is AutoresetMode.SAME_STEP else info
            summary.update(interventions=np.where(ended, self._guard.counts, 0), _interventions=ended.copy())
        self._guard.begin(ended | self._guard.resetting)
        self._guard.resetting = ended & (self._mode is AutoresetMode.NEXT_STEP)
        return observations, rewards, terminated, truncated, info
