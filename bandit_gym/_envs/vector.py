"""The native Gymnasium vector environment."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from bandit_gym._envs.base import METADATA, BaseEnv, checked_options
from bandit_gym._io.config_files import ConfigLike
from bandit_gym._io.errors import InputError, whole_number
from bandit_gym._physics.constants import MAX_ENVS, STEPS_PER_SECOND
from bandit_gym._sim.navigators import NavigatorFactory
from bandit_gym._sim.outcomes import TRUNCATIONS
from bandit_gym._sim.simulator import NO_LIMIT, NOBODY, Members, Simulator


class BanditVectorEnv(BaseEnv, VectorEnv):
    """`num_envs` of `BanditEnv` in one compiled batch; `gymnasium.make_vec` makes it.

    After `reset(seed=s)`, member i flies exactly the episodes of a single environment with the seed s + i.
    `reset` takes the options `state`, for all or a row for each, and `reset_mask`.
    `info` is empty until an episode ends; then it holds arrays, each with its `_key` mask.

    `autoreset_mode` is any of Gymnasium's three. `max_episode_steps` counts decisions; it defaults to the
    config's or the task's time limit, and -1 means none. `threads` shares each step of a large batch among so many
    threads, and changes no result; `close` ends them. The other arguments are those of `BanditEnv`.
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
    ) -> None:
        self.num_envs = whole_number("num_envs", num_envs, 1, MAX_ENVS)
        self.autoreset_mode = _checked_mode(autoreset_mode)
        limit = _checked_limit(max_episode_steps)
        shape = (self.num_envs,)
        simulator = Simulator(task, config, shape, limit, action_type, navigation, decision_interval, threads)
        self.single_observation_space = self._attach(simulator, slice(None), observation_type, render_mode)
        self.metadata = {**METADATA, "autoreset_mode": self.autoreset_mode}
        self.render_mode = render_mode
        self.single_action_space = self._simulator.actions.space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._ended: Members = NOBODY  # and not yet reset

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        options = checked_options(options, "state", "reset_mask")
        members = self._simulator.everyone
        if options.get("reset_mask") is not None:
            mask = np.asarray(options["reset_mask"])
            if mask.shape != (self.num_envs,) or mask.dtype != np.bool_:
                raise InputError(f"reset_mask must be {self.num_envs} booleans, not {mask.shape} of {mask.dtype}")
            members = members[mask]
        self._simulator.reset(members, seed, options.get("state"))
        super().reset(seed=int(seed) if isinstance(seed, int | np.integer) else None)
        self._ended = self._simulator.outcomes.nonzero()[0]
        return self._observe(), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, summaries, final = self._step(actions)
        info = self._by_key(summaries)
        if final is not None:
            final_obs = np.full(self.num_envs, None, object)
            for member in summaries:
                final_obs[member] = final[member]
            ended = terminated | truncated
            info = {"final_obs": final_obs, "_final_obs": ended, "final_info": info, "_final_info": ended.copy()}
        return observations, rewards, terminated, truncated, info

    def render(self) -> Any:
        recorder = self._recorder
        return None if recorder is None else tuple(recorder.frame(member) for member in range(self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        self._simulator.threads.close()

    def _step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[int, dict[str, Any]], dict[int, Any] | None]:
        """`step`, with each ended member's summary, and its observation before any same-step reset."""
        simulator, waiting = self._simulator, self._ended
        if len(waiting) and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(f"environment {waiting[0]} has ended; reset it through options['reset_mask']")
        rewards, any_ended = simulator.step(actions, restarting=waiting)
        terminated, truncated = np.zeros(self.num_envs, np.bool_), np.zeros(self.num_envs, np.bool_)
        self._ended = ended = (simulator.outcomes != 0).nonzero()[0] if any_ended else NOBODY
        summaries = {member: simulator.summary(member) for member in ended.tolist()}
        for member, summary in summaries.items():
            terminated[member] = simulator.outcomes.item(member) not in TRUNCATIONS
            # As under TimeLimit, a termination in the last decision is a truncation too.
            decisions = -(-round(summary["time_s"] * STEPS_PER_SECOND) // simulator.decision_interval)
            truncated[member] = not terminated[member] or decisions >= simulator.max_decisions
        final = None
        if summaries and self.autoreset_mode is AutoresetMode.SAME_STEP:
            plain = self._shows_estimate and self._recorder is None
            final = dict(
                zip(summaries, simulator.observe_some(ended) if plain else self._observe()[ended], strict=True)
            )
            simulator.restart(ended)
            self._ended = NOBODY
        return self._observe(), rewards, terminated, truncated, summaries, final

    def _by_key(self, summaries: dict[int, dict[str, Any]]) -> dict[str, Any]:
        if not summaries:
            return {}
        members = np.array(list(summaries))
        mask = np.zeros(self.num_envs, np.bool_)
        mask[members] = True
        info = {}
        for key, example in next(iter(summaries.values())).items():
            is_text = isinstance(example, str)
            info[key] = column = np.empty(self.num_envs, object) if is_text else np.zeros(self.num_envs, type(example))
            for member, summary in summaries.items():
                column[member] = summary[key]
            info["_" + key] = mask.copy()
        return info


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
