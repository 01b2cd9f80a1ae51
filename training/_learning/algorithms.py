"""Stable-Baselines3's PPO, A2C, DQN and SAC as we set them up, and a user's own model, as learners."""

import io
import math
import pickle
from abc import abstractmethod
from functools import partial
from typing import Any, ClassVar

import numpy as np
import torch
from gymnasium.spaces import Box, flatdim
from numpy.typing import NDArray
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecEnv

from bandit_gym._flight.layout import FieldLayout, Slot
from bandit_gym._io.errors import InputError
from bandit_gym._physics.valve_masks import to_valves
from bandit_gym.config import Config

from ...agents._policy.network import CLIPPED_DUTIES, DUTIES, GUIDED_OUTPUTS, LOG_ODDS, SET_VALUES, Policy
from .._evaluation.agent_specs import MODEL_FILE, NamedAgent, agent_factory, is_sb3_model
from .._evaluation.seeds import training_seed
from .._evaluation.setup import EnvSetup
from .fleet import discounts_of, fitted_interval, worlds_of
from .gaussian_ppo import GaussianPPO
from .learner import Board, Learner, Progress, trained_policy
from .networks import Linears, Optimizers, Standardize, Tanh, TorchLearner, actor_of, critic_of, linears_in
from .phases import NOTHING_TRUSTED, Phase, Trusted, interface_of
from .recipes import Recipe
from .run import STATISTICS_FILE
from .sb3_env import FleetEnv, ScaledRewards, observation_changers, vec_env
from .soap import Soap

_SCHEDULE = "_update_current_progress_remaining"
_OPTIMIZERS = {"adam": partial(torch.optim.Adam, eps=1e-5, fused=True), "soap": Soap}


class Reinforcement(TorchLearner):
    """One model through all the phases after imitation. It counts the steps of the whole run."""

    outputs: ClassVar[dict[str, str]]  # the kind of policy for each type of action
    model: Any

    def __init__(self, recipe: Recipe, phase: Phase, seed: int, trusted: Trusted = NOTHING_TRUSTED) -> None:
        self._recipe, self._seed, self._device = recipe, seed, trusted.device
        self._interface = interface_of(recipe, trusted)
        self._world, self._valves = (phase.env_id, phase.config), phase.config.vehicle.valve_count
        env, self._changers = self._env(), observation_changers(EnvSetup(*self._world, self._interface))
        self.layout = env.get_attr("_layout")[0]
        if self._changers:
            self.layout = FieldLayout([Slot("wrapped", flatdim(env.observation_space), "as the wrappers show it")])
        self._build(env)
        self.network = self.model.policy
        # SB3 would schedule by the steps of one call of `learn`, and with one rate for all parameters.
        self.model._update_learning_rate = lambda optimizers: self._set_learning_rates()

    @abstractmethod
    def _build(self, env: VecEnv) -> None:
        """Make `model`."""

    @property
    def optimizers(self) -> Optimizers:
        return {"optimizer": self.model.policy.optimizer}

    def policy(self) -> Policy:
        recipe, config = self._recipe, self._world[1]
        output = self.outputs[recipe.actions]
        return trained_policy(self.plain_layers(), output, recipe, config, self.layout, self._changers)

    def enter(self, phase: Phase, done: int, seed: int, board: Board) -> None:
        """The episodes under way go on, unless the world changes."""
        self.model.num_timesteps = done
        self.model.set_logger(board)
        if changes := self._world != (phase.env_id, phase.config):
            self._world = (phase.env_id, phase.config)
            self.model.set_env(self._env())
        if changes or self.model._last_obs is None:
            self.model.env.seed(seed)
            torch.manual_seed(seed)

    def learn(self, steps: int, progress: Progress) -> int:
        interval = 1 if isinstance(self, _OnPolicy) else self._recipe.n_envs  # rollouts, or else episodes
        if self._recipe.random_vehicles:  # a new fleet for each checkpoint
            seed = training_seed(self._seed, 0) + self.model.num_timesteps % 2**29
            self.model.set_env(self._env(seed))
            self.model.env.seed(seed)
        self.model.learn(steps, Monitor(progress), log_interval=interval, reset_num_timesteps=False)
        return self.model.num_timesteps

    def _env(self, seed: int | None = None) -> VecEnv:
        recipe, setup = self._recipe, EnvSetup(*self._world, self._interface)
        worlds = worlds_of(recipe, *self._world, training_seed(self._seed, 0) if seed is None else seed)
        parts = [vec_env(self._setup(*world), recipe.n_envs // len(worlds)) for world in worlds]
        env = FleetEnv(parts) if len(parts) > 1 else parts[0]
        return ScaledRewards(env, setup, recipe.reward_clip, recipe.reward_scale)

    def _setup(self, task: str, config: Config) -> EnvSetup:
        interface = self._interface
        if self._recipe.random_vehicles:
            interface = interface._replace(decision_interval=fitted_interval(self._recipe, config))
        return EnvSetup(task, config, interface)

    def _arguments(self, net_arch: Any, *keys: str) -> dict[str, Any]:
        """Return the arguments that every algorithm takes, and these keys of the recipe."""
        return {
            **{key: getattr(self._recipe, key) for key in ("gamma", *keys)},
            "policy_kwargs": {
                "net_arch": net_arch,
                "features_extractor_class": Standardize,
                "features_extractor_kwargs": {"layout": self.layout},
                "activation_fn": Tanh,
            },
            "stats_window_size": self._recipe.n_envs,
            "seed": self._seed,
            "device": self._device,
        }

    def _set_sizes(self) -> NDArray[np.int64]:
        """How many valves each discrete action opens."""
        return to_valves(np.arange(2**self._valves), self._valves).sum(axis=1)

    def _elapsed(self, lag: int = 0) -> float:
        """The share of the reinforcement that was done `lag` steps ago. It is negative in the warm-up."""
        steps = self._recipe.reinforcement_steps
        return min(1 - (self._recipe.total_steps - self.model.num_timesteps + lag) / steps, 1)

    def _set_learning_rates(self) -> None:
        for optimizer in self.optimizers.values():
            optimizer.param_groups[0]["lr"] = self._recipe.learning_rate * (1 - self._elapsed())


class _OnPolicy(Reinforcement):
    outputs: ClassVar = {"binary": LOG_ODDS, "discrete": SET_VALUES, "box": CLIPPED_DUTIES, **GUIDED_OUTPUTS}

    def _build(self, env: VecEnv) -> None:
        recipe = self._recipe
        net_arch = {"pi": list(recipe.layers), "vf": list(recipe.value_layers or recipe.layers)}
        arguments = self._arguments(net_arch, "n_steps", "gae_lambda", "ent_coef")
        if recipe.algo == "ppo":
            arguments |= recipe.model_dump(include={"n_epochs", "clip_range", "target_kl"})
            batch_size = min(recipe.batch_size, recipe.n_envs * recipe.n_steps)
            kind = GaussianPPO if isinstance(env.action_space, Box) and self._device == "cpu" else PPO
            self.model = kind("MlpPolicy", env, batch_size=batch_size, **arguments)
        else:
            self.model = A2C("MlpPolicy", env, normalize_advantage=True, use_rms_prop=False, **arguments)
        if any(each.gamma is not None for each in recipe.companions):
            self.model.rollout_buffer.gamma = discounts_of(recipe)
        policy, log_odds = self.model.policy, recipe.initial_log_odds
        first_outputs = {"binary": log_odds, "discrete": log_odds * self._set_sizes(), "box": math.tanh(log_odds / 2)}
        self.initialize(first_outputs.get(recipe.actions, 0.0))
        critic = critic_of(policy)
        groups = [{"params": [p for layer in part for p in layer.parameters()]} for part in (self.actor, critic)]
        if hasattr(policy, "log_std"):
            policy.log_std.data.fill_(recipe.initial_log_std or 0.0)
            groups[0]["params"].append(policy.log_std)
        policy.optimizer = _OPTIMIZERS[recipe.optimizer](groups)

    @property
    def actor(self) -> Linears:
        return actor_of(self.model.policy)

    def _set_learning_rates(self) -> None:
        recipe = self._recipe
        elapsed = self._elapsed(lag=recipe.n_envs * recipe.n_steps)
        actor, critic = self.model.policy.optimizer.param_groups
        actor["lr"] = recipe.learning_rate * (1 - elapsed) if elapsed >= 0 else 0.0
        critic["lr"] = (recipe.value_learning_rate or recipe.learning_rate) * (1 - max(elapsed, 0))
        self.model.logger.record("train/learning_rate", actor["lr"])


class _OffPolicy(Reinforcement):
    KEYS = ("buffer_size", "learning_starts", "batch_size", "train_freq", "gradient_steps", "tau")

    def __init__(self, recipe: Recipe, phase: Phase, seed: int, trusted: Trusted = NOTHING_TRUSTED) -> None:
        super().__init__(recipe, phase, seed, trusted)
        train, buffer = self.model.train, self.model.replay_buffer

        def train_once_filled(**arguments: Any) -> None:
            # A checkpoint holds no replay buffer, so a resumed run first fills one with its own policy.
            if buffer.full or buffer.size() * recipe.n_envs >= recipe.learning_starts:
                train(**arguments)

        self.model.train = train_once_filled


class _Dqn(_OffPolicy):
    outputs: ClassVar = {"discrete": SET_VALUES}

    def _build(self, env: VecEnv) -> None:
        recipe = self._recipe
        arguments = self._arguments(list(recipe.layers), *self.KEYS)
        self.model = model = DQN("MlpPolicy", env, target_update_interval=recipe.n_envs, **arguments)
        # The values of the sets differ by hundredths, which random weights would bury. Fewer valves start ahead.
        self.initialize(-0.01 * recipe.reward_scale * self._set_sizes())
        self.actor[-1].weight.data.zero_()
        model.q_net_target.load_state_dict(model.q_net.state_dict())
        model.exploration_schedule = lambda _: max(
            1 - self._elapsed() / recipe.exploration_fraction, recipe.exploration_final_eps
        )

    @property
    def actor(self) -> Linears:
        return linears_in(self.model.q_net.q_net)


class _Sac(_OffPolicy):
    outputs: ClassVar = {"box": DUTIES}

    def _build(self, env: VecEnv) -> None:
        recipe = self._recipe
        net_arch = {"pi": list(recipe.layers), "qf": list(recipe.value_layers or recipe.layers)}
        self.model = SAC("MlpPolicy", env, **self._arguments(net_arch, "ent_coef", *self.KEYS))
        self.initialize(recipe.initial_log_odds / 2)  # (1 + tanh x) / 2 has the log-odds 2x

    @property
    def actor(self) -> Linears:
        return linears_in([*self.model.actor.latent_pi, self.model.actor.mu])

    @property
    def optimizers(self) -> Optimizers:
        return {"optimizer": self.model.actor.optimizer, "critic_optimizer": self.model.critic.optimizer}


ALGORITHMS: dict[str, type[Reinforcement]] = {"ppo": _OnPolicy, "a2c": _OnPolicy, "dqn": _Dqn, "sac": _Sac}


class OwnModel(Learner):
    """A user's model, with its own settings and unscaled rewards. It is kept as SB3's zip, and does not resume."""

    def __init__(self, recipe: Recipe, phase: Phase, seed: int, trusted: Trusted) -> None:
        self._recipe, self._interface = recipe, interface_of(recipe, trusted)
        given = trusted.model
        self.model: Any = given if is_sb3_model(given) else given(self._env(phase))
        if not is_sb3_model(self.model):
            raise InputError(f"model(env) must return a model of Stable-Baselines3, not {self.model!r:.60}")
        if is_sb3_model(given):
            if given.get_vec_normalize_env() is not None:
                raise InputError("train would drop this model's VecNormalize; pass a function from env to the model")
            given.set_env(self._env(phase))
        self.model.set_random_seed(seed)

    def enter(self, phase: Phase, done: int, seed: int, board: Board) -> None:
        self.model.num_timesteps = done
        self.model.set_logger(board)
        self.model.env.seed(seed)

    def learn(self, steps: int, progress: Progress) -> int:
        model, total = self.model, self._recipe.total_steps
        # SB3 would run each schedule from start to end within this one call.
        over_the_run = partial(getattr(type(model), _SCHEDULE), model, total_timesteps=total)
        setattr(model, _SCHEDULE, lambda done, _: over_the_run(min(done, total)))
        try:
            model.learn(steps, Monitor(progress), reset_num_timesteps=False)
        finally:
            delattr(model, _SCHEDULE)
        return model.num_timesteps

    def agent(self) -> NamedAgent:
        return agent_factory(self.model)

    def kept_file(self, notes: dict[str, Any]) -> dict[str, bytes]:
        self.model.save(content := io.BytesIO())
        files = {MODEL_FILE: content.getvalue()}
        if (normalizer := self.model.get_vec_normalize_env()) is not None:
            files[STATISTICS_FILE] = pickle.dumps(normalizer)
        return files

    def _env(self, phase: Phase) -> Any:
        return vec_env(EnvSetup(phase.env_id, phase.config, self._interface), self._recipe.n_envs)


class Monitor(BaseCallback):
    """Adds fuel and flight time to what SB3 logs (success, return, speed), and reports progress."""

    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self._progress = progress

    def _on_step(self) -> bool:
        for row in self.locals["dones"].nonzero()[0]:
            for key in ("time_s", "firings", "delta_v"):
                self.logger.record_mean(f"rollout/{key}", self.locals["infos"][row][key])
        return True

    def _on_rollout_end(self) -> None:
        self._progress(self.num_timesteps, self.model.ep_success_buffer)
