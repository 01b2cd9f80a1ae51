"""The simulator as a native Stable-Baselines3 VecEnv, and what goes around it for safety and for training."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from bandit_gym._envs.base import checked_options
from bandit_gym._envs.infos import by_row
from bandit_gym._envs.vector import BanditVectorEnv, Step
from bandit_gym._flight.actions import GUIDED
from bandit_gym._flight.scales import scales_of
from bandit_gym._io.errors import InputError
from bandit_gym._physics.sensors import rows_of
from bandit_gym._sim.snapshots import Snapshot
from bandit_gym.config import Reward
from bandit_gym.tasks._registry import TASKS, default_steps, profile, task_config
from bandit_gym.tasks._task import pieces

from ...agents._environment import wrapper_names
from ...agents._safety.guard import WrapperGuard
from .._evaluation.setup import EnvSetup
from .._reports.output import say

_PER_ENV = ("state", "goal_state", "estimate", "covariance", "failed_valves")

_WEIGHT_OF = {"success": "outcome", "failure": "outcome", "waypoint": "waypoint", "firing": "fuel", "second": "time"}


class BanditVecEnv(VecEnv):
    """Resets in the same step. An episode's last `info` also has `episode`, as SB3's Monitor gives it.

    On a swarm mission each drone is one environment, and those of a swarm end together.
    """

    def __init__(self, env_id: str, n_envs: int, wrap: Callable[[Any], Any] | None = None, **arguments: Any) -> None:
        # Gymnasium's observation wrappers refuse a reset in the same step, so behind wrappers it is made here.
        mode = AutoresetMode.SAME_STEP if wrap is None else AutoresetMode.DISABLED
        self._env = env = BanditVectorEnv(n_envs, env_id, autoreset_mode=mode, **arguments)
        self._outer: Any = env if wrap is None else wrap(env)
        super().__init__(env.num_envs, self._outer.single_observation_space, self._outer.single_action_space)
        self.metadata = {**self.metadata, "render_fps": env.metadata["render_fps"]}
        self._returns = np.zeros(env.num_envs)
        self._actions: Any = None
        self._start_time = time.time()

    def reset(self) -> NDArray[np.float32]:
        states = [checked_options(options, "state", "vehicle").get("state") for options in self._options]
        vehicles = [(options or {}).get("vehicle") for options in self._options]
        given = sum(state is not None for state in states)
        if 0 < given < self.num_envs:
            raise InputError("give a start state for every environment, or for none")
        options = {"state": states if given else None, "vehicle": vehicles}
        observations, _ = self._outer.reset(seed=self._seeds, options=options)
        if self._env._numeric is not None:
            self.reset_infos = by_row(self._env._numeric.columns())
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0.0
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        step = self._env._step(self._actions) if self._outer is self._env else self._wrapped_step()
        self._returns += step.rewards
        # Each is a dict of its own, since wrappers write into them.
        infos: list[dict[str, Any]] = (
            [{} for _ in range(self.num_envs)] if step.numbers is None else by_row(step.numbers)
        )
        for (env, length), final in zip(step.lengths.items(), () if step.final is None else step.final, strict=True):
            infos[env] |= step.summaries.get(env, {}) | {
                "terminal_observation": final.copy(),
                "TimeLimit.truncated": not step.terminated[env],
                "episode": {"r": self._returns.item(env), "l": length, "t": time.time() - self._start_time},
            }
            self._returns[env] = 0.0
        return step.observations, step.rewards.astype(np.float32), step.terminated | step.truncated, infos

    def _wrapped_step(self) -> Step:
        observations, rewards, terminated, truncated, _ = self._outer.step(self._actions)
        simulator, ended = self._env._simulator, terminated | truncated
        lengths = {env: simulator.decisions(env) for env in np.flatnonzero(ended).tolist()}
        summaries, final = {env: simulator.summary(env) for env in lengths}, observations[ended]
        if lengths:
            observations = np.where(ended[:, None], self._outer.reset(options={"reset_mask": ended})[0], observations)
        return Step(observations, rewards, terminated, truncated, lengths, summaries, None, final)

    def snapshot(self) -> Snapshot:
        return self._env.snapshot()

    def restore(self, snapshot: Snapshot, seed: Any = None) -> NDArray[np.float32]:
        """As `BanditVectorEnv.restore`. The returns in `info["episode"]` count from here."""
        observations = self._env.restore(snapshot, seed)
        self._returns[:] = 0.0
        return observations

    def close(self) -> None:
        self._env.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self._env.render() or [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in ("observation_space", "action_space"):
            attr_name = f"single_{attr_name}"
        value = getattr(self._env, attr_name)
        if attr_name == "readings":
            return [rows_of(value, i) for i in self._get_indices(indices)]
        if attr_name == "thruster_effects":
            return [value._make(field[i] for field in value) for i in self._get_indices(indices)]
        return [value[i] if attr_name in _PER_ENV else value for i in self._get_indices(indices)]

    def has_attr(self, attr_name: str) -> bool:
        return attr_name in dir(self._env)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name!r}: the sub-environments of a batch share one fixed config")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name != "render":
            raise AttributeError(f"the sub-environments of a batch have no method {method_name!r} of their own")
        images = self.get_images()
        return [images[i] for i in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        # It does what Monitor does, and `evaluate_policy` asks for that by name.
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]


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


def vec_env(setup: EnvSetup, n_envs: int) -> BanditVecEnv:
    """A quick vehicle's episodes are cut as short as the default's, or else those that idle would fill the rollouts."""
    arguments, pace = setup.arguments(), scales_of(task_config(setup.task, setup.config)).pace
    if pace < 1 and arguments["action_type"] in GUIDED and profile(setup.task).has_curve:
        arguments["max_episode_steps"] = math.ceil(pace * default_steps(setup.task) / arguments["decision_interval"])
    return BanditVecEnv(setup.task, n_envs, setup.wrapped if setup.interface.wrappers else None, **arguments)


class FleetEnv(DummyVecEnv):
    """Batches of different worlds, side by side."""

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
