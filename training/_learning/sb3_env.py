"""The simulator as a native Stable-Baselines3 VecEnv."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from bandit_gym._envs.base import checked_options
from bandit_gym._envs.vector import BanditVectorEnv
from bandit_gym._io.errors import InputError
from bandit_gym._physics.constants import STEPS_PER_SECOND
from bandit_gym._physics.sensors import Readings

Endings = dict[int, dict[str, Any]]  # the last info of each episode that has just ended, by its environment

_PER_MEMBER = ("state", "estimate", "covariance", "failed_valves")


class BanditVecEnv(VecEnv):
    """Resets in the same step. An episode's last `info` also has `episode`, as SB3's Monitor gives it.

    On a swarm mission each drone is one environment, and those of a swarm end together.
    """

    def __init__(self, env_id: str, n_envs: int, **arguments: Any) -> None:
        self._env = env = BanditVectorEnv(n_envs, env_id, autoreset_mode=AutoresetMode.SAME_STEP, **arguments)
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self.metadata = {**self.metadata, "render_fps": STEPS_PER_SECOND}
        self._returns = np.zeros(env.num_envs)
        self._actions: Any = None
        self._start_time = time.time()

    def reset(self) -> NDArray[np.float32]:
        states = [checked_options(options, "state").get("state") for options in self._options]
        given = sum(state is not None for state in states)
        if 0 < given < self.num_envs:
            raise InputError("give a start state for every environment, or for none")
        observations, _ = self._env.reset(seed=self._seeds, options={"state": states if given else None})
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0.0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, summaries, final = self._env._step(self._actions)
        self._returns += rewards
        endings: Endings = {}
        for member, summary in summaries.items():
            assert final is not None
            endings[member] = summary | {
                "terminal_observation": final[member].copy(),
                "TimeLimit.truncated": not terminated[member],
                "episode": {
                    "r": self._returns.item(member),
                    "l": -(-round(summary["time_s"] * STEPS_PER_SECOND) // self._env.decision_interval),
                    "t": time.time() - self._start_time,
                },
            }
            self._returns[member] = 0.0
        return observations, rewards.astype(np.float32), terminated | truncated, self._as_infos(endings)

    def _as_infos(self, endings: Endings) -> list[dict[str, Any]]:
        # Each is a dict of its own, since wrappers write into them.
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for member, info in endings.items():
            infos[member] = info
        return infos

    def close(self) -> None:
        self._env.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self._env.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in ("observation_space", "action_space"):
            attr_name = f"single_{attr_name}"
        value = getattr(self._env, attr_name)
        if attr_name == "readings":
            return [Readings(*(field[i] for field in value)) for i in self._get_indices(indices)]
        return [value[i] if attr_name in _PER_MEMBER else value for i in self._get_indices(indices)]

    def has_attr(self, attr_name: str) -> bool:
        return attr_name in dir(self._env)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: the members of a batch share one fixed config")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name != "render":
            raise AttributeError(f"the members of a batch have no method {method_name!r} of their own")
        images = self.get_images()
        return [images[i] for i in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        # It does what Monitor does, and `evaluate_policy` asks for that by name.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]
