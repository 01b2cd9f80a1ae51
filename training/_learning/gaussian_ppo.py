"""Stable-Baselines3's PPO with a quicker rollout and update, for a Gaussian policy on the processor.

The model, its buffer, its logs and its loss are the library's. Only the two inner loops are written again, in NumPy.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import explained_variance
from stable_baselines3.common.vec_env import VecEnv

from bandit_gym._compute.blocks import Singles

from .backpropagation import Perceptron, gradient_of
from .networks import actor_of, critic_of

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class GaussianPPO(PPO):
    """It needs a Box of actions, tanh between its layers, and `Standardize` as its features."""

    @cached_property
    def _actor(self) -> Perceptron:
        return Perceptron(actor_of(self.policy))

    @cached_property
    def _critic(self) -> Perceptron:
        return Perceptron(critic_of(self.policy))

    @property
    def _log_std(self) -> Singles:
        return self.policy.log_std.detach().numpy()

    def _features(self, observations: Any) -> Singles:
        extractor: Any = self.policy.features_extractor
        return extractor.in_numpy(observations)

    def _values(self, observations: Any) -> Singles:
        return self._critic.forward(self._features(observations))[:, 0]

    def _log_probabilities(self, noise: Singles) -> Singles:
        """Return the density of actions that lie so many σ from their means."""
        return -0.5 * np.einsum("ij,ij->i", noise, noise) - (self._log_std + _LOG_ROOT_TWO_PI).sum()

    def collect_rollouts(
        self, env: VecEnv, callback: BaseCallback, rollout_buffer: RolloutBuffer, n_rollout_steps: int
    ) -> bool:
        buffer, space = rollout_buffer, self.action_space
        buffer.reset()
        callback.on_rollout_start()
        for step in range(n_rollout_steps):
            features = self._features(self._last_obs)
            noise = torch.randn(buffer.actions.shape[1:]).numpy()
            actions = self._actor.forward(features) + np.exp(self._log_std) * noise
            observations, rewards, dones, infos = env.step(actions.clip(space.low, space.high))  # pyright: ignore[reportAttributeAccessIssue]
            self.num_timesteps += env.num_envs
            callback.update_locals({"dones": dones, "infos": infos})
            if not callback.on_step():
                return False
            ended = np.flatnonzero(dones).tolist()
            self._update_info_buffer([infos[row] for row in ended], dones[ended])
            if cut := [row for row in ended if infos[row]["TimeLimit.truncated"]]:
                after = self._values(np.array([infos[row]["terminal_observation"] for row in cut]))
                rewards[cut] += np.broadcast_to(np.float32(buffer.gamma), len(rewards))[cut] * after
            buffer.observations[step] = self._last_obs
            buffer.episode_starts[step] = self._last_episode_starts
            buffer.actions[step] = actions
            buffer.log_probs[step] = self._log_probabilities(noise)
            buffer.values[step] = self._critic.forward(features)[:, 0]
            buffer.rewards[step] = rewards
            self._last_obs, self._last_episode_starts = np.asarray(observations), dones
        buffer.pos, buffer.full = n_rollout_steps, True
        last_values = torch.from_numpy(self._values(self._last_obs))
        buffer.compute_returns_and_advantage(last_values, np.asarray(self._last_episode_starts))
        callback.on_rollout_end()
        return True

    def train(self) -> None:
        self._update_learning_rate(self.policy.optimizer)
        buffer, size = self.rollout_buffer, self.n_steps * self.n_envs
        features, actions, *numbers = (
            buffer.swap_and_flatten(getattr(buffer, name))
            for name in ("observations", "actions", "log_probs", "advantages", "returns")
        )
        samples = (self._features(features), actions, *(each.ravel() for each in numbers))
        gradients = [gradient_of(parameter) for parameter in self.policy.parameters()]
        orders = (np.random.permutation(size) for _ in range(self.n_epochs))
        batches = (order[first:][: self.batch_size] for order in orders for first in range(0, size, self.batch_size))
        for rows in batches:
            logs = self._find_gradients(*(each.take(rows, axis=0) for each in samples))
            for key, value in logs.items():
                self.logger.record_mean(f"train/{key}", value)
            if self.target_kl is not None and logs["approx_kl"] > 1.5 * self.target_kl:
                break
            length = math.sqrt(sum(np.vdot(each, each) for each in gradients))
            for each in gradients if length > self.max_grad_norm else ():
                each *= self.max_grad_norm / length
            self.policy.optimizer.step()
        self.logger.record("train/std", np.exp(self._log_std).mean())
        self.logger.record(
            "train/explained_variance", explained_variance(buffer.values.ravel(), buffer.returns.ravel())
        )

    def _find_gradients(
        self, features: Singles, actions: Singles, old_log_probs: Singles, advantages: Singles, returns: Singles
    ) -> dict[str, float]:
        """Differentiate PPO's loss over one minibatch, and return what the library logs of it."""
        count, per_std = len(features), np.exp(-self._log_std)
        clip = self.clip_range(self._current_progress_remaining)  # pyright: ignore[reportCallIssue]
        if count > 1:
            advantages = advantages - advantages.mean()
            advantages /= math.sqrt(advantages @ advantages / (count - 1)) + 1e-8
        noise = (actions - self._actor.forward(features)) * per_std
        log_ratios = self._log_probabilities(noise) - old_log_probs
        ratios = np.exp(log_ratios)
        gains, clipped_gains = advantages * ratios, advantages * ratios.clip(1 - clip, 1 + clip)
        slopes = (gains <= clipped_gains) * gains / -count  # of the loss, in each log-probability
        mean_slopes: Any = slopes[:, None] * noise * per_std
        self._actor.backward(mean_slopes)
        gradient_of(self.policy.log_std)[:] = slopes @ (noise * noise - 1.0) - self.ent_coef

        errors = self._critic.forward(features)[:, 0] - returns
        self._critic.backward(np.float32(2.0 * self.vf_coef / count) * errors[:, None])
        return {
            "policy_gradient_loss": -np.minimum(gains, clipped_gains).sum().item() / count,
            "value_loss": (errors @ errors).item() / count,
            "approx_kl": (ratios - 1.0 - log_ratios).sum().item() / count,
            "clip_fraction": np.count_nonzero(np.abs(ratios - 1.0) > clip) / count,
        }
