"""The environment that Stable-Baselines3 trains in: the user's wrappers, and the recipe's scaling of rewards."""

import math
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from bandit_gym._flight.actions import VELOCITY
from bandit_gym._flight.scales import scales_of
from bandit_gym._io.errors import InputError
from bandit_gym.config import Reward
from bandit_gym.tasks._registry import TASKS, default_steps, profile
from bandit_gym.tasks._task import pieces

from ...agents._environment import wrapper_names
from .._evaluation.setup import EnvSetup
from .._reports.output import say
from .learner import Progress
from .sb3_env import BanditVecEnv

_WEIGHT_OF = {"success": "outcome", "failure": "outcome", "waypoint": "waypoint", "firing": "fuel", "second": "time"}


def vec_env(setup: EnvSetup, n_envs: int) -> BanditVecEnv:
    """A quick vehicle's episodes are cut as short as the default's, or else those that idle would fill the rollouts."""
    arguments, pace = setup.arguments(), scales_of(setup.config).pace
    if pace < 1 and arguments["action_type"] == VELOCITY and profile(setup.task).has_curve:
        arguments["max_episode_steps"] = math.ceil(pace * default_steps(setup.task) / arguments["decision_interval"])
    return BanditVecEnv(setup.task, n_envs, setup.wrapped if setup.interface.wrappers else None, **arguments)


class FleetEnv(DummyVecEnv):
    """Batches of different vehicles, side by side."""

    def __init__(self, parts: list[BanditVecEnv]) -> None:
        self._parts = parts
        VecEnv.__init__(self, sum(part.num_envs for part in parts), parts[0].observation_space, parts[0].action_space)

    def seed(self, seed: int | None = None) -> list[Any]:
        own = (None if seed is None else seed + index * part.num_envs for index, part in enumerate(self._parts))
        return [each for part, first in zip(self._parts, own, strict=True) for each in part.seed(first)]

    def reset(self) -> Any:
        return np.concatenate([part.reset() for part in self._parts])

    def step_wait(self) -> VecEnvStepReturn:
        shares = zip(self._parts, np.split(self.actions, len(self._parts)), strict=True)
        *columns, infos = zip(*(part.step(actions) for part, actions in shares), strict=True)
        observations, rewards, dones = map(np.concatenate, columns)
        return observations, rewards, dones, [info for own in infos for info in own]

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return self._parts[0].get_attr(attr_name, [0]) * len(list(self._get_indices(indices)))

    def close(self) -> None:
        for part in self._parts:
            part.close()


def observation_changers(setup: EnvSetup) -> tuple[str, ...]:
    """The names of the wrappers, if behind them the observation is no longer the environment's own."""
    if not setup.interface.wrappers:
        return ()
    outer = setup.wrapped(env := setup.batch(2))
    if outer.single_action_space != env.single_action_space or len(outer.single_observation_space.shape or ()) != 1:
        raise InputError("train's own networks need wrappers that keep the action space and a flat observation")
    outer.action_space.seed(0)
    same = np.array_equal(outer.reset(seed=0)[0], env._observe())
    same = np.array_equal(outer.step(outer.action_space.sample())[0], env._observe()) and same
    return () if same else tuple(wrapper_names(outer))


class ScaledRewards(VecEnvWrapper):
    """Says so, once, if it clips a reward that the user chose."""

    def __init__(self, env: VecEnv, setup: EnvSetup, limit: float, scale: float) -> None:
        super().__init__(env)
        self._limit, self._scale = limit, scale
        task, step = TASKS[setup.task], setup.config.vehicle.step
        chosen = []
        for key, term in _WEIGHT_OF.items():
            value = getattr(setup.config.reward, key) * task.reward_weights.get(term, 1.0)
            if abs(value) != abs(getattr(Reward(), key)) and abs(value) * (step if key == "second" else 1) > limit:
                chosen.append(f"reward.{key} = {value:g}")
        if chosen:
            self._note(" and ".join(chosen))
        self._watches = bool(pieces(task, "reward") or setup.interface.wrappers)

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        if self._watches and (largest := np.abs(rewards[~dones]).max(initial=0.0)) > self._limit:
            self._watches = False
            self._note(f"a step's reward of size {largest:.3g}")
        return observations, self._scale * rewards.clip(-self._limit, self._limit), dones, infos

    def _note(self, what: str) -> None:
        say(f"Note: the recipe clips rewards to ±{self._limit:g}, and with them {what}. Raise reward_clip to keep it.")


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
