"""The safety filter around a Stable-Baselines3 VecEnv."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from ...agents._safety.guard import WrapperGuard


class SafeVecEnv(VecEnvWrapper):
    """Overrides unsafe actions. An episode's last `info` counts them as `interventions`."""

    def __init__(self, venv: VecEnv) -> None:
        super().__init__(venv)
        self._guard = WrapperGuard(venv, (venv.num_envs,))

    def reset(self) -> Any:
        observations: Any = self.venv.reset()
        self._guard.see(observations)
        self._guard.begin()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self.venv.step_async(self._guard.checked(actions))

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        self._guard.see(np.asarray(observations))
        for row in dones.nonzero()[0]:
            infos[row]["interventions"] = self._guard.counts.item(row)
        self._guard.begin(dones)
        return observations, rewards, dones, infos
