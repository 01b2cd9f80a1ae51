"""Flying a model that Stable-Baselines3 saved. Its zip holds pickles, so loading it can run code."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm

from bandit_gym._envs.actions import ACTION_TYPES, Actions, to_valves
from bandit_gym._envs.observations import Layout
from bandit_gym._io.errors import InputError
from bandit_gym.config import Vehicle

# A zip does not name its algorithm, but each one saves a setting that those after it here lack.
_TELLTALES = {
    "clip_range": PPO,
    "exploration_rate": DQN,
    "target_entropy": SAC,
    "policy_delay": TD3,
    "vf_coef": A2C,
}
SIZE = Layout(8).size
NEIGHBOUR_SIZE = Layout(8, 1).size - SIZE


def zip_factory(path: Path) -> Any:
    with zipfile.ZipFile(path) as archive:
        settings = json.loads(archive.read("data"))
    algorithm = next((algorithm for key, algorithm in _TELLTALES.items() if key in settings), None)
    if algorithm is None:
        raise InputError(f"{path} is not from PPO, A2C, DQN, SAC or TD3; load it in a module:factory of your own")
    model = algorithm.load(path, device="cpu")
    kind = next((kind for kind in ACTION_TYPES.values() if kind(Vehicle(), ()).space == model.action_space), None)
    width, *others = model.observation_space.shape or (0,)
    if kind is None or others or width < SIZE or (width - SIZE) % NEIGHBOUR_SIZE:
        raise InputError(f"{path} was not trained on Bandit: it maps {model.observation_space} to {model.action_space}")

    def factory(env: Any, seed: int) -> _ZipAgent:
        *batch_shape, given = env.observation_space.shape
        if given < width:
            needed, seen = ((size - SIZE) // NEIGHBOUR_SIZE for size in (width, given))
            raise InputError(f"{path} is a swarm's, and needs {needed} neighbours; this observation has {seen}")
        return _ZipAgent(model, kind(Vehicle(), tuple(batch_shape)), width, seed)

    return factory


class _ZipAgent:
    """PPO and A2C sample, as in training. The off-policy algorithms draw only to explore, so they do not."""

    def __init__(self, model: BaseAlgorithm, actions: Actions, width: int, seed: int) -> None:
        self._model, self._actions, self._width = model, actions, width
        torch.manual_seed(seed)

    def predict(self, observation: Any, state: Any = None, episode_start: Any = None) -> tuple[Any, None]:
        if episode_start is not None:
            self._actions.restart(np.flatnonzero(episode_start))
        seen = observation[..., : self._width]  # a model that was trained alone ignores its neighbours
        action, _ = self._model.predict(seen, deterministic=isinstance(self._model, OffPolicyAlgorithm))
        valves = to_valves(self._actions.to_masks(action))
        return (valves if np.ndim(observation) == 2 else valves[0]), None
