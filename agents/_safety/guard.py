"""The safety rule for an environment: its kind of action in and out, and a count of the overrides."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._flight.actions import ValveActions, make_actions
from bandit_gym._io.errors import InputError
from bandit_gym._physics.valve_masks import to_valves

from .._agent import env_attribute, swarm_size
from .._anticipation import Anticipation
from .._environment import ObservationReader
from .rule import model_of, override_unsafe

_MAX_INTERVAL = 10  # steps


class Guard:
    """Checks actions against observations, and counts those that it replaces in each row."""

    def __init__(self, env: Any) -> None:
        if swarm_size(env):
            raise InputError("the safety filter guards one drone, and would not keep those of a swarm apart")
        self._read = ObservationReader(env, "the safety filter")
        steps = env_attribute(env, "decision_interval")
        if steps > _MAX_INTERVAL:
            raise InputError(f"the safety filter needs a decision_interval of at most {_MAX_INTERVAL}, not {steps}")
        config = env_attribute(env, "config")
        if config.navigation == "kalman":
            raise InputError("the safety filter needs a realistic σ, and kalman's is far too wide; use ukf or joint")
        self._model = model_of(config, env_attribute(env, "task"), self._read.layout, steps)
        self._vehicle, self._anticipation = config.vehicle, Anticipation(config.vehicle, steps)
        self._action_type = env_attribute(env, "action_type")
        if self._action_type == "velocity":
            raise InputError("the safety filter checks valves; put it around the trained agent, on plain actions")
        self._actions: dict[tuple[int, ...], ValveActions] = {}
        self.counts: NDArray[np.int64] = np.zeros(0, np.int64)
        self.intervened: NDArray[np.bool_] = np.zeros(0, np.bool_)

    def __call__(self, observation: ArrayLike, action: Any, starts: ArrayLike | None = None) -> Any:
        """The action to fly, which is `action` itself if all of it is safe. `starts` first clears those counts."""
        observations = self._read(observation)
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
        self.intervened = replaced = np.empty(len(masks), np.bool_)
        self._anticipation.forget(starts)
        seen = self._read.layout.in_si_units(self._anticipation.ahead(np.atleast_2d(observations)))
        override_unsafe(self._model, seen, duties.astype(np.float32), masks, replaced)
        self._anticipation.note(masks)
        self.counts = counts + replaced
        if not replaced.any():
            return action
        if not batch:
            return actions.from_masks(masks)[0]
        safe = np.array(action, np.result_type(np.asarray(action), actions.space.dtype))
        safe[replaced] = actions.from_masks(masks[replaced])
        return safe

    def clear(self, rows: Any = True) -> None:
        """Begin counting again, in all rows or in those of a mask."""
        if len(self.counts):
            self.counts = np.where(rows, 0, self.counts)

    def _kept_counts(self, rows: int, starts: ArrayLike | None) -> NDArray[np.int64]:
        counts = self.counts if len(self.counts) == rows else np.zeros(rows, np.int64)
        if starts is None:
            return counts
        if np.shape(starts) not in ((), (rows,)):
            raise InputError(f"episode_start must have shape ({rows},), like the observations, not {np.shape(starts)}")
        return np.where(starts, 0, counts)
