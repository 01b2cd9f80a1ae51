"""The native Gymnasium vector environment."""

from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from bandit_gym._compute.blocks import Singles
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._config.files import ConfigLike
from bandit_gym._envs.base import METADATA, BaseEnv, checked_options
from bandit_gym._envs.infos import summary_columns, with_masks
from bandit_gym._envs.time_limits import lifted
from bandit_gym._io.errors import InputError, whole_number
from bandit_gym._physics.outcomes import TRUNCATIONS
from bandit_gym._sim.simulator import MAX_ENVS, NOBODY, Simulator
from bandit_gym._sim.snapshots import Snapshot
from bandit_gym._stages.base import NO_LIMIT, NO_TERMS, InfoColumns
from bandit_gym._stages.disturbance import DisturbanceFunction
from bandit_gym._stages.navigator_protocol import NavigatorFactory


class Step(NamedTuple):
    observations: Singles
    rewards: Floats
    terminated: NDArray[np.bool_]
    truncated: NDArray[np.bool_]
    lengths: dict[int, int]  # in decisions, of each episode that has just ended
    summaries: dict[int, dict[str, Any]]  # of those, unless the info is numeric
    numbers: InfoColumns | None  # a numeric info
    final: Singles | None  # their last observations, if they were reset in the same step


class BanditVectorEnv(BaseEnv, VectorEnv):  # pyright: ignore[reportIncompatibleVariableOverride]
    """This is a batch of environments in one compiled simulator, which `gymnasium.make_vec` builds.

    After `reset(seed=s)`, sub-environment i flies exactly the episodes of a single environment with the seed s + i.
    `reset` takes the options `reset_mask`, `state` and `vehicle`. The last two are one for all, or one for each. Unless
    it is numeric, `info` is empty until an episode ends, and then holds arrays, each with its `_key` mask.

    Args:
        num_envs: The number of sub-environments, up to 1,048,576, or 131,072 with a navigator.
        max_episode_steps: The most decisions in an episode, or −1 for no limit. The default follows the config or the
            task.
        autoreset_mode: Any of Gymnasium's three modes.
        threads: The number of threads that share each step of a large batch. It changes no result.
        task, config, action_type, render_mode, navigation, observation_type, decision_interval, info_type: As for
            `BanditEnv`. A window shows the first sub-environment.
        thruster_model: As for `BanditEnv`. Each sub-environment learns by itself, and afresh in each episode.
        disturbance: As for `BanditEnv`. It is called once for all the drones in flight.
    """

    def __init__(
        self,
        num_envs: int = 1,
        task: str = "Bandit/Dock-v0",
        config: ConfigLike = None,
        action_type: str = "binary",
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        navigation: str | NavigatorFactory | None = None,
        observation_type: str = "estimate",
        decision_interval: int = 1,
        threads: int = 1,
        info_type: str = "summary",
        thruster_model: Any = None,
        disturbance: DisturbanceFunction | None = None,
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1, MAX_ENVS)
        self.autoreset_mode = _checked_mode(autoreset_mode)
        simulator = Simulator(
            task,
            config,
            (self.num_envs,),
            None,
            action_type,
            navigation,
            decision_interval,
            threads,
            observation_type,
            thruster_model,
            disturbance,
        )
        limit = lifted(max_episode_steps, simulator.task_id, simulator.config, decision_interval)
        simulator.limit_decisions(_checked_limit(limit))
        self.metadata = {**METADATA, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space = self._attach(simulator, slice(None), render_mode, info_type)
        self.render_mode = render_mode
        self.single_action_space = self._simulator.actions.space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._ended: Ints = NOBODY  # and not yet reset
        self._all = np.ones(self.num_envs, np.bool_)

    @property
    def np_random_seed(self) -> Any:
        """The seed, or else the tuple of seeds, with which `reset` begins the present episodes again."""
        seeds, group = self._simulator.episode_seeds(), self._simulator.rules.group
        if seeds is None:
            return -1
        seeds = seeds[::group]
        return seeds.item(0) if (np.diff(seeds) == 1).all() else tuple(seeds.repeat(group).tolist())

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        options = checked_options(options, "state", "vehicle", "reset_mask")
        envs = self._simulator.everyone
        if options.get("reset_mask") is not None:
            mask = np.asarray(options["reset_mask"])
            if mask.shape != (self.num_envs,) or mask.dtype != np.bool_:
                raise InputError(f"reset_mask must be {self.num_envs} booleans, not {mask.shape} of {mask.dtype}")
            envs = envs[mask]
        self._simulator.reset(envs, seed, options.get("state"), options.get("vehicle"))
        super().reset(seed=int(seed) if isinstance(seed, int | np.integer) else None)
        self._ended = self._simulator.outcomes.nonzero()[0]
        return self._observe(), {} if self._numeric is None else with_masks(self._numeric.columns(), self._all)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, lengths, summaries, numbers, final = self._step(actions)
        info: dict[str, Any] = {} if numbers is None else with_masks(numbers, self._all)
        if lengths:
            ended = terminated | truncated
            if numbers is None:
                info = with_masks(summary_columns(summaries, self.num_envs), ended)
            if final is not None:
                info = self._with_final(info, numbers, final, ended)
        return observations, rewards, terminated, truncated, info

    def restore(self, snapshot: Snapshot, seed: Any = None) -> Singles:
        """Go back to a `snapshot()`, and return the observations. That of one environment restores into every one.

        With a `seed`, sub-environment i flies on with the new noise of `seed + i`.
        """
        observations = self._restore(snapshot, seed)
        self._ended = self._simulator.outcomes.nonzero()[0]
        return observations

    def render(self) -> Any:
        """Return an RGB frame for each sub-environment, if `render_mode` is `"rgb_array"`."""
        return self._frames(self.num_envs)

    def close_extras(self, **kwargs: Any) -> None:
        """End the threads and close the window. Gymnasium's `close` calls this."""
        self._close()

    def _step(self, actions: Any) -> Step:
        if len(self._ended) and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(f"environment {self._ended[0]} has ended; reset it through options['reset_mask']")
        if not self._simulator.may_raise:
            return self._step_and_reset(actions)
        with self._simulator.all_or_nothing():
            return self._step_and_reset(actions)

    def _step_and_reset(self, actions: Any) -> Step:
        simulator, numeric = self._simulator, self._numeric
        terms = NO_TERMS if numeric is None else numeric.blank_terms()
        rewards, any_ended = simulator.step(actions, self._ended, terms)
        terminated, truncated = np.zeros(self.num_envs, np.bool_), np.zeros(self.num_envs, np.bool_)
        ended = (simulator.outcomes != 0).nonzero()[0] if any_ended else NOBODY
        lengths = {env: simulator.decisions(env) for env in ended.tolist()}
        for env, length in lengths.items():
            terminated[env] = simulator.outcomes.item(env) not in TRUNCATIONS
            # As under TimeLimit, a termination in the last decision is a truncation too.
            truncated[env] = not terminated[env] or length >= simulator.max_decisions
        summaries = {env: simulator.summary(env) for env in lengths} if numeric is None else {}
        numbers, final = None if numeric is None else numeric.columns(terms), None
        if lengths and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = simulator.observe(ended)
            simulator.restart(ended)
            ended = NOBODY
        self._ended = ended
        return Step(self._observe(), rewards, terminated, truncated, lengths, summaries, numbers, final)

    def _with_final(
        self, info: dict[str, Any], numbers: InfoColumns | None, final: Singles, ended: Any
    ) -> dict[str, Any]:
        if numbers is None:
            last, info, final_obs = info, {}, np.full(self.num_envs, None, object)
            for env, observation in zip(np.flatnonzero(ended), final, strict=True):
                final_obs[env] = observation
        else:
            last = with_masks({key: column.copy() for key, column in numbers.items()}, ended)
            final_obs = np.zeros((self.num_envs, final.shape[1]), np.float32)
            final_obs[ended] = final
        return info | {"final_obs": final_obs, "_final_obs": ended, "final_info": last, "_final_info": ended.copy()}


def _checked_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        names = ", ".join(repr(known.value) for known in AutoresetMode)
        raise InputError(f"autoreset_mode must be an AutoresetMode or one of {names}, not {mode!r}") from None


def _checked_limit(max_episode_steps: int | None) -> int | None:
    if max_episode_steps is None:
        return None
    return NO_LIMIT if max_episode_steps == -1 else whole_number("max_episode_steps", max_episode_steps, 1, NO_LIMIT)
