"""Flying a model of Stable-Baselines3, from memory or from its zip. A zip holds pickles, so loading can run code."""

import copy
import hashlib
import importlib.util
import json
import pickle
import pkgutil
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy.special import ndtri
from stable_baselines3.common import distributions
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import VecNormalize

from bandit_gym._flight.actions import ACTION_TYPES, GUIDED, make_actions
from bandit_gym._io.errors import InputError
from bandit_gym._io.files import read_bytes
from bandit_gym._stages.observation import layout_of
from bandit_gym.config import Config

from ...agents._environment import env_attribute
from ...agents._policy.sampling import Dice
from .._torch import checked_device
from .setup import Interface

# A zip does not name its algorithm, but each one saves a setting that those after it here lack.
_TELLTALES = {
    "_last_lstm_states": "sb3_contrib:RecurrentPPO",
    "clip_range": "stable_baselines3:PPO",
    "cg_max_steps": "sb3_contrib:TRPO",
    "exploration_rate": "stable_baselines3:DQN",
    "target_entropy": "stable_baselines3:SAC",
    "policy_delay": "stable_baselines3:TD3",
    "vf_coef": "stable_baselines3:A2C",
}
_MAX_STATISTICS_BYTES = 2**26


@dataclass(frozen=True)
class Sb3Factory:
    name: str
    policy: Any
    normalizer: VecNormalize | None
    samples: bool  # on-policy algorithms do on the valves, as in training; the others draw only to explore
    interface: Interface

    @classmethod
    def of(cls, model: Any, name: str, statistics: VecNormalize | None = None) -> "Sb3Factory":
        normalizer = statistics or model.get_vec_normalize_env()
        interface = Interface.of(model).over(_trained_interface(model, name))
        if normalizer is None and _was_normalized(model, interface):
            raise InputError(
                f"{name} was trained behind VecNormalize, and cannot fly without its statistics; "
                "save them beside the zip with env.save('vecnormalize.pkl'), or load the model with that environment"
            )
        samples = not isinstance(model, OffPolicyAlgorithm) and interface.action_type not in GUIDED
        return cls(name, _shallow_copy(model.policy), normalizer, samples, interface)

    @classmethod
    def load(cls, path: Path, device: str) -> "Sb3Factory":
        with zipfile.ZipFile(path) as archive:
            settings = json.loads(archive.read("data"))
        algorithm = next((algorithm for key, algorithm in _TELLTALES.items() if key in settings), None)
        if algorithm is None:
            raise InputError(f"{path} is from an algorithm that is not known here; load it in a module:factory")
        if importlib.util.find_spec(algorithm.partition(":")[0]) is None:
            raise InputError(f"{path} is from {algorithm}, which is not installed. Run: pip install sb3-contrib")
        model = pkgutil.resolve_name(algorithm).load(path, device=checked_device(device))
        return cls.of(model, str(path), None if model._last_original_obs is None else _statistics_beside(path))

    @property
    def digest(self) -> str:
        arrays = [tensor.cpu().numpy() for tensor in self.policy.state_dict().values()]
        if (moments := vars(self.normalizer).get("obs_rms") if self.normalizer else None) is not None:
            arrays += [moments.mean, moments.var]
        return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()

    def __call__(self, env: Any, seed: int) -> "_Sb3Agent":
        return _Sb3Agent(self, env, seed)


def _trained_interface(model: Any, name: str) -> Interface:
    """Our spaces carry it. One that a wrapper or an earlier release made shows only the kind of action."""
    action_type = getattr(model.action_space, "action_type", None)
    for kind in () if action_type else ACTION_TYPES:
        action_type = kind if make_actions(kind, Config().vehicle, ()).space == model.action_space else action_type
    shape = model.observation_space.shape or ()
    if action_type is None or len(shape) != 1:
        raise InputError(f"{name} was not trained on Bandit: it maps {model.observation_space} to {model.action_space}")
    guess = "readings" if shape[0] == layout_of("Bandit/Dock-v0", Config(), "readings").size else "estimate"
    observation_type = getattr(model.observation_space, "observation_type", guess)
    return Interface(action_type, observation_type, getattr(model.action_space, "decision_interval", None))


def _was_normalized(model: Any, interface: Interface) -> bool:
    """VecNormalize may have scaled only the rewards. The kind of goal in the model's last observation is then whole."""
    if model._last_original_obs is None or model._last_obs is None:
        return False
    layout = layout_of("Bandit/Dock-v0", Config(), interface.observation_type or "estimate")
    return not (model._last_obs[:, layout["goal_kind"]].sum(axis=1) == 1).all()


def _statistics_beside(path: Path) -> VecNormalize | None:
    """By the names that CheckpointCallback and RL Zoo give them, or else the folder's only ones."""
    files = [*path.parent.glob("*.pkl"), *path.with_suffix("").glob("*.pkl")]
    small = [each for each in files if each.is_file() and each.stat().st_size <= _MAX_STATISTICS_BYTES]
    found = {each: data for each in small if b"VecNormalize" in (data := read_bytes(each, _MAX_STATISTICS_BYTES))}

    def bare(file: Path) -> str:
        return "".join(filter(str.isalnum, file.stem.lower())).replace("vecnormalize", "")

    named = [each for each in found if bare(each) == bare(path) or each.parent != path.parent]
    chosen = named or [each for each in found if not bare(each)] or list(found)
    if len(chosen) > 1:
        names = ", ".join(sorted(each.name for each in chosen))
        raise InputError(f"the VecNormalize statistics of {path} may be any of {names}; name its own {path.stem}.pkl")
    return pickle.loads(found[chosen[0]]) if chosen else None


def _shallow_copy(policy: Any) -> Any:
    """With the same weights, and a distribution of its own."""
    policy = copy.copy(policy)
    if "action_dist" in vars(policy):
        policy.action_dist = copy.copy(policy.action_dist)
    return policy


class _Sb3Agent:
    """Each row samples from its own episode's seed, so that an episode is the same in any batch."""

    def __init__(self, source: Sb3Factory, env: Any, seed: int) -> None:
        self._source, self._policy, self._dice = source, _shallow_copy(source.policy), Dice(env, seed)
        *batch_shape, given = env.observation_space.shape
        (self._width,), layout = self._policy.observation_space.shape, env_attribute(env, "_layout")
        # A model that was trained alone, or on the base task, ignores what this one appends.
        if self._width != given and not (self._width == layout.common_size and given == layout.size):
            raise InputError(
                f"{source.name} has {self._width} inputs, and this observation has {given} numbers; "
                "it needs the task, the wrappers, or the swarm's number of neighbours, that it was trained with"
            )
        own, flown = source.interface.action_type or "binary", env_attribute(env, "action_type")
        vehicle = env_attribute(env, "config").vehicle
        self._conversion = [make_actions(kind, vehicle, tuple(batch_shape)) for kind in (own, flown) if own != flown]
        self._distribution = vars(self._policy).get("action_dist")
        kinds = (
            distributions.BernoulliDistribution,
            distributions.CategoricalDistribution,
            distributions.DiagGaussianDistribution,
        )
        if type(self._distribution) in kinds:
            self._policy.action_dist.sample = self._sample
        else:
            torch.manual_seed(seed)

    def predict(self, observation: Any, state: Any = None, episode_start: Any = None) -> tuple[Any, Any]:
        seen, normalizer = observation[..., : self._width], self._source.normalizer
        seen = seen if normalizer is None else normalizer.normalize_obs(seen)
        action, state = self._policy.predict(seen, state, episode_start, deterministic=not self._source.samples)
        if self._conversion:  # a teacher's actions, as the valves that its student is to open
            own, flown = self._conversion
            own.restart(np.flatnonzero(False if episode_start is None else episode_start))
            action = flown.from_masks(own.to_masks(action))
            action = action if np.ndim(observation) == 2 else action[0]
        return action, state

    def _sample(self) -> torch.Tensor:
        law = self._policy.action_dist.distribution
        if isinstance(law, torch.distributions.Normal):
            return law.loc + law.scale * law.loc.new_tensor(ndtri(self._dice.throw(*law.loc.shape).clip(1e-300)))
        if isinstance(law, torch.distributions.Bernoulli):
            return (law.probs.new_tensor(self._dice.throw(*law.probs.shape)) < law.probs).float()
        return (law.probs.cumsum(1)[:, :-1] <= law.probs.new_tensor(self._dice.throw(len(law.probs), 1))).sum(1)
