"""The safety rule for an environment: its kind of action in and out, and a count of the overrides."""

import warnings
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike, NDArray

from bandit_gym._flight.actions import GUIDED, ValveActions, make_actions
from bandit_gym._flight.body_beliefs import Anticipation, Belief, clear_rows, effects_of
from bandit_gym._io.errors import InputError, Note
from bandit_gym._physics.valve_masks import Masks, masks_of, to_valves
from bandit_gym._sim.simulator import Simulator
from bandit_gym._stages.observation import layout_of

from .._agent import env_attribute, swarm_size
from .._environment import ObservationReader
from .rule import SafetyRule

_MAX_INTERVAL = 10  # steps


class Guard:
    """Checks valves against observations, and counts the actions that it overrides in each row."""

    def __init__(self, env: Any, steps: int, size: int) -> None:
        if swarm_size(env):
            raise InputError("the safety filter guards one drone, and would not keep those of a swarm apart")
        if steps > _MAX_INTERVAL:
            raise InputError(f"the safety filter needs a decision_interval of at most {_MAX_INTERVAL}, not {steps}")
        config = env_attribute(env, "config")
        if config.navigation == "kalman":
            raise InputError("the safety filter needs a realistic σ, and kalman's is far too wide; use ukf or joint")
        if config.host._has_port:
            note = "The safety filter does not check the attitude or the spin at contact, so a drone may still miss."
            warnings.warn(note, Note, stacklevel=1)
        self._layout: Any = layout_of(env_attribute(env, "task"), config, "estimate")
        self._rule = SafetyRule(config, env_attribute(env, "task"), steps)
        self._vehicle = config.vehicle
        self._steps = steps
        self._effects = effects_of(steps * config.vehicle.impulses)
        self._belief: Belief | None = None
        self._anticipation = Anticipation(config.vehicle, steps, size)
        self.counts: NDArray[np.int64] = np.zeros(size, np.int64)
        self.intervened: NDArray[np.bool_] = np.zeros(0, np.bool_)

    def _override(self, observations: NDArray[np.float32], duties: NDArray[Any], masks: Masks) -> NDArray[np.bool_]:
        """Replace the masks of the rows whose duties are unsafe, and return which those are."""
        self._belief = belief = self._layout.believe(observations, self._effects, self._belief, self._steps)
        self._anticipation.apply(belief)
        return self._rule.override(belief, duties.astype(np.float32, order="C"), masks)

    def state_arrays(self) -> dict[str, NDArray[Any]]:
        memory = self._anticipation.memory
        return {"counts": self.counts} | ({} if memory is None else {"valves": memory})


class ActionGuard(Guard):
    """Checks actions that name the valves, once for each decision."""

    def __init__(self, env: Any, size: int = 0) -> None:
        self._action_type = env_attribute(env, "action_type")
        if self._action_type in GUIDED:
            raise InputError(
                f"the safety filter checks valves, and with {self._action_type} actions the environment chooses them; "
                "guard the environment instead, by SafetyWrapper, SafetyVectorWrapper or make_vec_env(..., safety=True)"
            )
        super().__init__(env, env_attribute(env, "decision_interval"), size)
        self.read = ObservationReader(env, "the safety filter")
        self._actions: dict[tuple[int, ...], ValveActions] = {}

    def __call__(self, observation: ArrayLike, action: Any, starts: ArrayLike | None = None) -> Any:
        """The action to fly, which is `action` itself if all of it is safe. `starts` first clears those counts."""
        return self.filter(self.read(observation), action, starts)

    def filter(self, observations: NDArray[np.float32], action: Any, starts: ArrayLike | None) -> Any:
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
        self.intervened = replaced = self._override(np.atleast_2d(observations), duties, masks)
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


class RuleGuard(Guard):
    """Checks the valves that the environment's rule chooses for velocity and twist actions, at every step."""

    def __init__(self, env: Any, size: int) -> None:
        super().__init__(env, 1, size)
        self._simulator: Simulator = env_attribute(env, "_simulator")
        if self._simulator.observation_type == "readings":
            raise InputError('the safety filter needs an estimate, which observation_type="readings" does not give')
        # An environment in another process answers with a new copy each time.
        if self._simulator.size != size or self._simulator is not env_attribute(env, "_simulator"):
            raise InputError(
                "with velocity and twist actions the safety filter cannot guard a batch of single environments; "
                "put a SafetyWrapper around each"
            )
        self._actions: Any = self._simulator.actions

    def attach(self) -> None:
        """Check the steps of the coming decision."""
        self.intervened = np.zeros(len(self.counts), np.bool_)
        self._actions.safety = self._safe_valves

    def detach(self) -> None:
        self._actions.safety = None

    def _safe_valves(self, valves: NDArray[Any]) -> NDArray[Any]:
        """Take masks or rows of duties, and return the same kind."""
        count, pulses = self._vehicle.valve_count, valves.ndim == 2
        masks = masks_of(valves > 0.0) if pulses else valves
        replaced = self._override(self._simulator.estimates(), valves if pulses else to_valves(masks, count), masks)
        safe = np.where(replaced[:, None], to_valves(masks, count), valves) if pulses else masks
        self._anticipation.note(safe)
        replaced &= self._simulator.outcomes == 0
        self.counts += replaced & ~self.intervened
        self.intervened |= replaced
        return safe


class WrapperGuard:
    """A guard that remembers the last observation. What it remembers is part of the environment's snapshots."""

    def __init__(self, env: Any, batch_shape: tuple[int, ...]) -> None:
        size = int(np.prod(batch_shape))
        guided = env_attribute(env, "action_type") in GUIDED
        self._guard = RuleGuard(env, size) if guided else ActionGuard(env, size)
        self._batch_shape = batch_shape
        self._started = False
        self._seen = np.zeros((size, env_attribute(env, "_layout").size), np.float32)
        self.resetting = np.zeros(size, np.bool_)  # the rows whose next action the environment ignores
        # There is one list for a batch of this package, and one for each row of a batch of single environments.
        inner = getattr(env, "unwrapped", env)
        found = [inner._wrapper_states] if hasattr(inner, "_wrapper_states") else inner.get_attr("_wrapper_states")
        lists = list({id(each): each for each in found}.values())
        for row, states in enumerate(lists):
            states.append((self, slice(None) if len(lists) == 1 else slice(row, row + 1)))

    @property
    def counts(self) -> NDArray[np.int64]:
        return self._guard.counts

    def see(self, observations: ArrayLike) -> None:
        """Remember the observations on which the next actions will be judged."""
        if isinstance(self._guard, RuleGuard):
            self._guard.detach()
        else:
            self._seen[:] = self._guard.read(observations)
        self._started = True

    def checked(self, action: Any) -> Any:
        """Return the action to fly."""
        if not self._started:
            raise ResetNeeded("call reset() before step")
        if isinstance(self._guard, RuleGuard):
            self._guard.attach()
            return action
        return self._guard.filter(self._seen.reshape(*self._batch_shape, -1), action, None)

    def begin(self, starts: Any = True) -> None:
        """Forget the last episode, in all rows or in those of a mask."""
        for values in self.state_arrays().values():
            clear_rows(values, starts)

    def state_arrays(self) -> dict[str, NDArray[Any]]:
        return self._guard.state_arrays() | {"resetting": self.resetting}

    def restored(self, rows: slice, observations: NDArray[np.float32]) -> None:
        self._seen[rows] = observations
        self._started = True
