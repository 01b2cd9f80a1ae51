"""Stable-Baselines3's PPO, A2C, DQN and SAC as we set them up, behind one face."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from bandit_gym._envs.actions import to_valves
from bandit_gym._envs.observations import layout_of

from ...agents._policy.network import DUTIES, LOG_ODDS, SET_VALUES, Policy
from .._evaluation.navigator_specs import users_navigator
from .networks import Linears, Optimizers, Standardize, Tanh, initialize, linears_in, plain_layers
from .phases import Phase
from .recipes import Recipe
from .rollouts import BatchA2C, BatchPPO, EndingsVecEnv
from .sb3_env import BanditVecEnv

Progress = Callable[[int, Any], None]  # takes the steps of the run so far, and whether recent episodes succeeded


class Reinforcement(ABC):
    """One model through all the phases after imitation. It counts the steps of the whole run."""

    action_type: str
    output: str
    env_class = BanditVecEnv
    model: Any

    def __init__(self, recipe: Recipe, phase: Phase, seed: int) -> None:
        self._recipe, self._seed = recipe, seed
        self._world: Any = None
        self.layout = layout_of(phase.env_id, phase.config)
        self._build(self._env_of(phase))
        self.network: torch.nn.Module = self.model.policy
        # SB3 would schedule by the steps of one call of `learn`, and with one rate for all parameters.
        self.model._update_learning_rate = lambda optimizers: self._set_learning_rates()

    @abstractmethod
    def _build(self, env: VecEnv) -> None:
        """Make `model`."""

    @property
    @abstractmethod
    def actor(self) -> Linears:
        """The layers that fly."""

    @property
    def optimizers(self) -> Optimizers:
        return {"optimizer": self.model.policy.optimizer}

    def policy(self) -> Policy:
        return Policy(plain_layers(self.actor, self.layout), output=self.output)

    def enter(self, phase: Phase, done: int, seed: int, logger: Logger) -> None:
        """Go on from step `done`. The episodes under way go on too, unless the world changes."""
        self.model.num_timesteps = done
        self.model.set_logger(logger)
        if self._world != (phase.env_id, phase.config):
            self._world = (phase.env_id, phase.config)
            self.model.set_env(self._env_of(phase))
            self.model.env.seed(seed)
            torch.manual_seed(seed)

    def learn(self, steps: int, progress: Progress) -> int:
        """At least so many more steps. Returns those of the run so far."""
        interval = 1 if isinstance(self, _OnPolicy) else self._recipe.n_envs  # rollouts, or else episodes
        self.model.learn(steps, _Monitor(progress), log_interval=interval, reset_num_timesteps=False)
        return self.model.num_timesteps

    def _env_of(self, phase: Phase) -> VecEnv:
        arguments = {"navigation": users_navigator(phase.config), "action_type": self.action_type}
        env = self.env_class(phase.env_id, self._recipe.n_envs, config=phase.config, **arguments)
        return _ScaledRewards(env, self._recipe.reward_clip, self._recipe.reward_scale)

    def _arguments(self, net_arch: Any, *keys: str) -> dict[str, Any]:
        """Those that every algorithm takes, and these keys of the recipe."""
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
            "device": "cpu",
        }

    def _elapsed(self, lag: int = 0) -> float:
        """The share of the reinforcement that was done `lag` steps ago. It is negative in the warm-up."""
        steps = self._recipe.reinforcement_steps
        return min(1 - (self._recipe.total_steps - self.model.num_timesteps + lag) / steps, 1)

    def _set_learning_rates(self) -> None:
        for optimizer in self.optimizers.values():
            optimizer.param_groups[0]["lr"] = self._recipe.learning_rate * (1 - self._elapsed())


class _OnPolicy(Reinforcement):
    action_type, output = "binary", LOG_ODDS
    env_class = EndingsVecEnv

    @abstractmethod
    def _model(self, env: VecEnv, arguments: dict[str, Any]) -> Any: ...

    def _build(self, env: VecEnv) -> None:
        recipe = self._recipe
        net_arch = {"pi": list(recipe.layers), "vf": list(recipe.value_layers or recipe.layers)}
        self.model = self._model(env, self._arguments(net_arch, "n_steps", "gae_lambda", "ent_coef"))
        initialize(self.actor, self.layout, recipe.initial_log_odds)
        policy = self.model.policy
        critic = linears_in([*policy.mlp_extractor.value_net, policy.value_net])
        groups = [{"params": [p for layer in part for p in layer.parameters()]} for part in (self.actor, critic)]
        policy.optimizer = torch.optim.Adam(groups, eps=1e-5, fused=True)

    @property
    def actor(self) -> Linears:
        return linears_in([*self.model.policy.mlp_extractor.policy_net, self.model.policy.action_net])

    def _set_learning_rates(self) -> None:
        recipe = self._recipe
        elapsed = self._elapsed(lag=recipe.n_envs * recipe.n_steps)
        actor, critic = self.model.policy.optimizer.param_groups
        actor["lr"] = recipe.learning_rate * (1 - elapsed) if elapsed >= 0 else 0.0
        critic["lr"] = (recipe.value_learning_rate or recipe.learning_rate) * (1 - max(elapsed, 0))
        self.model.logger.record("train/learning_rate", actor["lr"])


class _Ppo(_OnPolicy):
    def _model(self, env: VecEnv, arguments: dict[str, Any]) -> PPO:
        recipe = self._recipe
        return BatchPPO(
            "MlpPolicy",
            env,
            batch_size=min(recipe.batch_size, recipe.n_envs * recipe.n_steps),
            n_epochs=recipe.n_epochs,
            clip_range=recipe.clip_range,
            target_kl=recipe.target_kl,
            **arguments,
        )


class _A2c(_OnPolicy):
    def _model(self, env: VecEnv, arguments: dict[str, Any]) -> A2C:
        return BatchA2C("MlpPolicy", env, normalize_advantage=True, use_rms_prop=False, **arguments)


class _OffPolicy(Reinforcement):
    KEYS = ("buffer_size", "learning_starts", "batch_size", "train_freq", "gradient_steps", "tau")

    def __init__(self, recipe: Recipe, phase: Phase, seed: int) -> None:
        super().__init__(recipe, phase, seed)
        train, buffer = self.model.train, self.model.replay_buffer

        def train_once_filled(**arguments: Any) -> None:
            # A checkpoint holds no replay buffer, so a resumed run first fills one with its own policy.
            if buffer.full or buffer.size() * recipe.n_envs >= recipe.learning_starts:
                train(**arguments)

        self.model.train = train_once_filled


class _Dqn(_OffPolicy):
    action_type, output = "discrete", SET_VALUES

    def _build(self, env: VecEnv) -> None:
        recipe = self._recipe
        arguments = self._arguments(list(recipe.layers), *self.KEYS)
        self.model = model = DQN("MlpPolicy", env, target_update_interval=recipe.n_envs, **arguments)
        # The values of the sets differ by hundredths, which random weights would bury. Fewer valves start ahead.
        initialize(
            self.actor,
            self.layout,
            -0.01 * recipe.reward_scale * to_valves(np.arange(model.q_net.action_space.n)).sum(axis=1),
        )
        self.actor[-1].weight.data.zero_()
        model.q_net_target.load_state_dict(model.q_net.state_dict())
        model.exploration_schedule = lambda _: max(
            1 - self._elapsed() / recipe.exploration_fraction, recipe.exploration_final_eps
        )

    @property
    def actor(self) -> Linears:
        return linears_in(self.model.q_net.q_net)


class _Sac(_OffPolicy):
    action_type, output = "box", DUTIES

    def _build(self, env: VecEnv) -> None:
        recipe = self._recipe
        net_arch = {"pi": list(recipe.layers), "qf": list(recipe.value_layers or recipe.layers)}
        self.model = SAC("MlpPolicy", env, **self._arguments(net_arch, "ent_coef", *self.KEYS))
        initialize(self.actor, self.layout, recipe.initial_log_odds / 2)  # (1 + tanh x) / 2 has the log-odds 2x

    @property
    def actor(self) -> Linears:
        return linears_in([*self.model.actor.latent_pi, self.model.actor.mu])

    @property
    def optimizers(self) -> Optimizers:
        return {"optimizer": self.model.actor.optimizer, "critic_optimizer": self.model.critic.optimizer}


ALGORITHMS: dict[str, Callable[[Recipe, Phase, int], Reinforcement]] = {
    "ppo": _Ppo,
    "a2c": _A2c,
    "dqn": _Dqn,
    "sac": _Sac,
}


class _ScaledRewards(VecEnvWrapper):
    def __init__(self, env: VecEnv, limit: float, scale: float) -> None:
        super().__init__(env)
        self._limit, self._scale = limit, scale

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, self._scale * rewards.clip(-self._limit, self._limit), dones, infos


class _Monitor(BaseCallback):
    """Adds fuel and flight time to what SB3 logs (success, return, speed), and reports progress."""

    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self._progress = progress

    def _on_step(self) -> bool:
        for member in self.locals["dones"].nonzero()[0]:
            for key in ("time_s", "firings", "delta_v"):
                self.logger.record_mean(f"rollout/{key}", self.locals["infos"][member][key])
        return True

    def _on_rollout_end(self) -> None:
        self._progress(self.num_timesteps, self.model.ep_success_buffer)
