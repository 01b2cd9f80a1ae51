"""The safety filter around a Stable-Baselines3 VecEnv."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from ...agents._safety.guard import Guard


class SafeVecEnv(VecEnvWrapper):
    """Overrides unsafe actions. An episode's last `info` counts them as `interventions`."""

    def __init__(self, venv: VecEnv) -> None:
        super().__init__(venv)
        self._guard = Guard(venv)
        self._seen: Any = None

    def reset(self) -> Any:
        observations: Any = self.venv.reset()
        self._seen = observations.copy()
        self._guard.clear()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        if self._seen is None:
            raise ResetNeeded("call reset() before step")
        self.venv.step_async(self._guard(self._seen, actions))

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        self._seen = np.array(observations)
        for row in dones.nonzero()[0]:
            infos[row]["interventions"] = self._guard.counts.item(row)
        self._guard.clear(dones)
        return observations, rewards, dones, infos
