"""The safety rule for an environment: its kind of action in and out, and a count of the overrides."""

import warnings
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike, NDArray

from bandit_gym._flight.actions import GUIDED, ValveActions, make_actions
from bandit_gym._flight.body_beliefs import Anticipation, Belief, clear_rows, effects_of
from bandit_gym._io.errors import InputError, Note
from bandit_gym._physics.valve_masks import to_valves

from .._agent import env_attribute, swarm_size
from .._environment import ObservationReader
from .rule import SafetyRule

_MAX_INTERVAL = 10  # steps


class Guard:
    """Checks actions against observations, and counts those that it replaces in each row."""

    def __init__(self, env: Any, size: int = 0) -> None:
        if swarm_size(env):
            raise InputError("the safety filter guards one drone, and would not keep those of a swarm apart")
        self._read = ObservationReader(env, "the safety filter")
        steps = env_attribute(env, "decision_interval")
        if steps > _MAX_INTERVAL:
            raise InputError(f"the safety filter needs a decision_interval of at most {_MAX_INTERVAL}, not {steps}")
        config = env_attribute(env, "config")
        if config.navigation == "kalman":
            raise InputError("the safety filter needs a realistic σ, and kalman's is far too wide; use ukf or joint")
        if config.host._has_port:
            note = "The safety filter does not check the attitude or the spin at contact, so a drone may still miss."
            warnings.warn(note, Note, stacklevel=1)
        self._rule = SafetyRule(config, env_attribute(env, "task"), steps)
        self._vehicle = config.vehicle
        self._steps = steps
        self._effects = effects_of(steps * config.vehicle.impulses)
        self._belief: Belief | None = None
        self._anticipation = Anticipation(config.vehicle, steps, size)
        self._action_type = env_attribute(env, "action_type")
        if self._action_type in GUIDED:
            raise InputError("the safety filter checks valves; put it around the trained agent, on plain actions")
        self._actions: dict[tuple[int, ...], ValveActions] = {}
        self.counts: NDArray[np.int64] = np.zeros(size, np.int64)
        self.intervened: NDArray[np.bool_] = np.zeros(0, np.bool_)

    def __call__(self, observation: ArrayLike, action: Any, starts: ArrayLike | None = None) -> Any:
        """The action to fly, which is `action` itself if all of it is safe. `starts` first clears those counts."""
        return self._filter(self._read(observation), action, starts)

    def _filter(self, observations: NDArray[np.float32], action: Any, starts: ArrayLike | None) -> Any:
        batch = observations.shape[:-1]
        if batch not in self._actions:
            self._actions = {batch: make_actions(self._action_type, self._vehicle, batch)}
        actions = self._actions[batch]
        masks = actions.to_masks(action)
        # Which steps a duty cycle fires in is the environment's secret, so it counts by its mean.
        duties = (
            0.5 * (np.clip(action, -1, 1).reshape(len(masks), -1) + 1.0)
            if self._action_type == "box"
            else to_valves(masks, self._vehicle.valve_count)
        )
        counts = self._kept_counts(len(masks), starts)
        self._anticipation.forget(starts)
        self._belief = belief = self._read.layout.believe(
            np.atleast_2d(observations), self._effects, self._belief, self._steps
        )
        self._anticipation.apply(belief)
        self.intervened = replaced = self._rule.override(belief, duties.astype(np.float32, order="C"), masks)
        self._anticipation.note(masks)
        self.counts = counts + replaced
        if not replaced.any():
            return action
        if not batch:
            return actions.from_masks(masks)[0]
        safe = np.array(action, np.result_type(np.asarray(action), actions.space.dtype))
        safe[replaced] = actions.from_masks(masks[replaced])
        return safe

    def _kept_counts(self, rows: int, starts: ArrayLike | None) -> NDArray[np.int64]:
        counts = self.counts if len(self.counts) == rows else np.zeros(rows, np.int64)
        if starts is None:
            return counts
        if np.shape(starts) not in ((), (rows,)):
            raise InputError(f"episode_start must have shape ({rows},), like the observations, not {np.shape(starts)}")
        return np.where(starts, 0, counts)


class WrapperGuard(Guard):
    """A guard that remembers the last observation. What it remembers is part of the environment's snapshots."""

    def __init__(self, env: Any, batch_shape: tuple[int, ...]) -> None:
        size = int(np.prod(batch_shape))
        super().__init__(env, size)
        self._batch_shape = batch_shape
        self._started = False
        self._seen = np.zeros((size, self._read.layout.size), np.float32)
        self.resetting = np.zeros(size, np.bool_)  # the rows whose next action the environment ignores
        # There is one list for a batch of this package, and one for each row of a batch of single environments.
        inner = getattr(env, "unwrapped", env)
        found = [inner._wrapper_states] if hasattr(inner, "_wrapper_states") else inner.get_attr("_wrapper_states")
        lists = list({id(each): each for each in found}.values())
        for row, states in enumerate(lists):
            states.append((self, slice(None) if len(lists) == 1 else slice(row, row + 1)))

    def see(self, observations: ArrayLike) -> None:
        """Remember the observations on which the next actions will be judged."""
        self._seen[:] = self._read(observations)
        self._started = True

    def checked(self, action: Any) -> Any:
        """Return the action to fly."""
        if not self._started:
            raise ResetNeeded("call reset() before step")
        return self._filter(self._seen.reshape(*self._batch_shape, -1), action, None)

    def begin(self, starts: Any = True) -> None:
        """Forget the last episode, in all rows or in those of a mask."""
        for values in self.state_arrays().values():
            clear_rows(values, starts)

    def state_arrays(self) -> dict[str, NDArray[Any]]:
        memory = self._anticipation.memory
        return {"counts": self.counts, "resetting": self.resetting} | ({} if memory is None else {"valves": memory})

    def restored(self, rows: slice, observations: NDArray[np.float32]) -> None:
        self._seen[rows] = observations
        self._started = True
