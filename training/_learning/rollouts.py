"""PPO and A2C with a rollout loop that does Python's work only for the episodes that end.

Stable-Baselines3's own reads every environment's `info` and `done` at every step. These learn the same, bit for bit.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from .sb3_env import BanditVecEnv, Endings


class EndingsVecEnv(BanditVecEnv):
    """In place of a list of infos, a step returns those of the episodes that ended, by their index."""

    def _as_infos(self, endings: Endings) -> Any:
        return endings


class _Rollouts(OnPolicyAlgorithm):
    """For an `EndingsVecEnv`, which clips a Box action itself."""

    def collect_rollouts(self, env: Any, callback: Any, rollout_buffer: Any, n_rollout_steps: int) -> bool:
        self.policy.set_training_mode(False)
        rollout_buffer.reset()
        callback.on_rollout_start()
        with torch.no_grad():
            for _ in range(n_rollout_steps):
                if not self._collect_step(env, callback, rollout_buffer):
                    return False
            last_values = self.policy.predict_values(torch.as_tensor(self._last_obs, device=self.device))
        rollout_buffer.compute_returns_and_advantage(last_values, self._last_episode_starts)
        callback.on_rollout_end()
        return True

    def _collect_step(self, env: Any, callback: Any, buffer: Any) -> bool:
        chosen, values, log_probabilities = self.policy(torch.as_tensor(self._last_obs, device=self.device))
        actions = chosen.cpu().numpy()
        observations, rewards, dones, endings = env.step(actions)
        self.num_timesteps += env.num_envs
        callback.update_locals({"dones": dones, "infos": endings})
        if not callback.on_step():
            return False
        self._update_info_buffer(list(endings.values()), np.ones(len(endings), np.bool_))
        for row, info in endings.items():
            if info["TimeLimit.truncated"]:  # the flight would have gone on, so its last state has a value
                last = torch.as_tensor(info["terminal_observation"][None], device=self.device)
                rewards[row] += (self.gamma * self.policy.predict_values(last)).item()
        buffer.add(self._last_obs, actions, rewards, self._last_episode_starts, values, log_probabilities)
        self._last_obs, self._last_episode_starts = observations, dones
        return True


class BatchPPO(_Rollouts, PPO):
    pass


class BatchA2C(_Rollouts, A2C):
    pass
