"""Stable-Baselines3's PPO as we set it up, and its weights as plain arrays."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from stable_baselines3 import PPO
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from bandit_gym._observation import (
    GAINS,
    GOAL,
    GOAL_KIND,
    HILL_X,
    NEIGHBOUR_POSITION,
    NEIGHBOUR_PRESENT,
    NEIGHBOUR_SIZE,
    NEIGHBOUR_VELOCITY,
    POSITION_SD,
    PROPELLANT,
    SIZE,
)

from ..agents._policy import Layer
from ._recipes import Recipe


def _centre_and_gain(size: int) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """The network sees (observation − centre) × gain, so that what matters near the goal is of order one."""
    centre, gain = np.zeros(size, np.float32), np.ones(size, np.float32)
    centre[GAINS:POSITION_SD] = centre[PROPELLANT] = 1.0
    gain[:GOAL], gain[GOAL:HILL_X] = 2.0, 4.0
    neighbours = gain[SIZE:].reshape(-1, NEIGHBOUR_SIZE)
    neighbours[:, NEIGHBOUR_POSITION:NEIGHBOUR_VELOCITY] = 2.0
    neighbours[:, NEIGHBOUR_VELOCITY:NEIGHBOUR_PRESENT] = 4.0
    return centre, gain


class _Standardize(BaseFeaturesExtractor):
    def __init__(self, observation_space: Any) -> None:
        super().__init__(observation_space, observation_space.shape[0])
        self._centre, self._gain = map(torch.tensor, _centre_and_gain(self.features_dim))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return (observations - self._centre) * self._gain


class _Tanh(torch.nn.Module):
    """tanh by way of the sigmoid, which torch computes several times as fast on some processors."""

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return torch.sigmoid(2.0 * x).mul(2.0).sub_(1.0)


class _ClippedRewards(VecEnvWrapper):
    def __init__(self, env: VecEnv, limit: float) -> None:
        super().__init__(env)
        self._limit = limit

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, rewards.clip(-self._limit, self._limit), dones, infos


def build_ppo(env: VecEnv, recipe: Recipe, seed: int) -> PPO:
    rollout = recipe.n_envs * recipe.n_steps
    model = PPO(
        "MlpPolicy",
        _ClippedRewards(env, recipe.reward_clip),
        n_steps=recipe.n_steps,
        batch_size=min(recipe.batch_size, rollout),
        n_epochs=recipe.n_epochs,
        gamma=recipe.gamma,
        gae_lambda=recipe.gae_lambda,
        ent_coef=recipe.ent_coef,
        stats_window_size=recipe.n_envs,
        policy_kwargs={
            "net_arch": list(recipe.layers),
            "features_extractor_class": _Standardize,
            "activation_fn": _Tanh,
        },
        seed=seed,
        device="cpu",
    )
    # By the steps of the whole run, which may span several calls of `learn`, and several processes.
    model.lr_schedule = lambda _: recipe.learning_rate * max(1 - (model.num_timesteps - rollout) / recipe.steps, 0)
    layers = _actor(model)
    with torch.no_grad():
        layers[-1].bias.fill_(recipe.initial_log_odds)
        # Inputs that stay constant on the true state would keep random weights, and upset a flight on an estimate.
        # The goal's kind and any neighbours start at zero with them, and grow as they prove useful.
        layers[0].weight[:, GOAL_KIND:] = 0.0
    return model


def _actor(model: PPO) -> list[torch.nn.Linear]:
    modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    return [module for module in modules if isinstance(module, torch.nn.Linear)]


def actor_layers(model: PPO) -> list[Layer]:
    """The policy network, with the standardisation folded into its first layer."""
    layers = [(layer.weight.detach().numpy().copy(), layer.bias.detach().numpy().copy()) for layer in _actor(model)]
    weights, biases = layers[0]
    centre, gain = _centre_and_gain(weights.shape[1])
    return [(weights * gain, biases - (weights * gain) @ centre), *layers[1:]]


def learner_state(model: PPO) -> dict[str, NDArray[Any]]:
    """Both networks and the optimiser's moments."""
    tensors = {f"network.{name}": tensor for name, tensor in model.policy.state_dict().items()}
    for index, moments in model.policy.optimizer.state_dict()["state"].items():
        tensors |= {f"optimizer.{index}.{name}": tensor for name, tensor in moments.items()}
    return {name: tensor.numpy() for name, tensor in tensors.items()}


def restore_learner(model: PPO, arrays: dict[str, NDArray[Any]]) -> None:
    network: dict[str, torch.Tensor] = {}
    moments: dict[int, dict[str, torch.Tensor]] = {}
    for key, array in arrays.items():
        part, _, name = key.partition(".")
        if part == "network":
            network[name] = torch.tensor(array)
        else:
            index, _, name = name.partition(".")
            moments.setdefault(int(index), {})[name] = torch.tensor(array)
    model.policy.load_state_dict(network)
    model.policy.optimizer.load_state_dict(model.policy.optimizer.state_dict() | {"state": moments})
