"""What all agents share: Stable-Baselines3's `predict`, in the action space of the environment."""

from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._envs.actions import VELOCITY, Masks, make_actions, masks_of
from bandit_gym._envs.observations import Layout, Observation
from bandit_gym._io.errors import InputError
from bandit_gym.config import Config

from ._anticipation import Anticipation
from ._environment import ObservationReader, env_attribute, swarm_size

__all__ = ["Agent", "env_attribute", "swarm_size"]


class Agent:
    """Chooses valves from observations. To write one, subclass it and implement `choose_valves`.

    Of its environment it keeps the nominal `config`, and never the state. A subclass may set the attributes below to
    say what it needs, and `benchmark` and `fly` then build its environment to suit. None means no need; an instance
    takes what is not set from the environment that it was made for.

    Attributes:
        action_type: `"binary"`, `"discrete"` or `"box"`.
        observation_type: `"estimate"`, `"readings"` or `"guidance"`.
        decision_interval: for how many steps each action holds.
        wrappers: functions from an environment to a wrapped one, innermost first.
    """

    action_type: str | None = None
    observation_type: str | None = None
    decision_interval: int | None = None
    wrappers: Sequence[Callable[[Any], Any]] | None = None

    def __init__(self, env: Any) -> None:
        name = type(self).__name__
        self.config: Config = env_attribute(env, "config").model_copy(update={"faults": ()})
        self._read, self._layout = self._reader(env), env_attribute(env, "_layout")
        for need in ("action_type", "observation_type", "decision_interval"):
            wanted, given = getattr(self, need), env_attribute(env, need)
            if wanted not in (None, given):
                raise InputError(f"{name} needs an environment with {need}={wanted!r}, and this one has {given!r}")
            setattr(self, need, given)
        vehicle = self.config.vehicle
        chooses_valves = type(self).action_type != VELOCITY
        self._actions = make_actions(env_attribute(env, "action_type") if chooses_valves else "binary", vehicle, ())
        # An action that is held for k steps fires the valves of a vehicle with k times the thrust.
        self._held_steps = steps = env_attribute(env, "decision_interval")
        thrusters = tuple(each.model_copy(update={"thrust": steps * each.thrust}) for each in vehicle.thrusters)
        self._vehicle = vehicle.model_copy(update={"thrusters": thrusters})
        self._anticipation = Anticipation(vehicle, steps)

    def _reader(self, env: Any) -> Callable[[ArrayLike], NDArray[np.float32]]:
        return ObservationReader(env, type(self).__name__, self.observation_type or "estimate")

    def choose_valves(self, seen: Observation, /) -> ArrayLike:
        """Which valves to open: zeros and ones, or booleans, of shape (N, valves).

        `seen` is a batch of N decoded observations in SI units; for a single environment N is 1.
        With another `observation_type`, its fields are those of that observation.
        """
        raise InputError(f"{type(self).__name__} must implement choose_valves(self, seen)")

    def predict(
        self,
        observation: ArrayLike | Mapping[str, ArrayLike],
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """The action for one observation, the actions for a batch or for a swarm's dict, and no recurrent state.

        `deterministic` matters only to a learned policy, which by default samples its valves as in training.
        """
        if not hasattr(self, "_read"):
            raise InputError(f"{type(self).__name__}.__init__ must call super().__init__(env)")
        if isinstance(observation, Mapping):
            rows: Any = list(observation.values())
            actions = self.predict(rows, deterministic=deterministic)[0] if rows else ()
            return dict(zip(observation, actions, strict=True)), None
        observations = self._read(observation)
        self._anticipation.forget(episode_start)
        actions = self._act(np.atleast_2d(observations), deterministic)
        return (actions if observations.ndim == 2 else actions[0]), None

    def _act(self, observations: NDArray[np.float32], deterministic: bool) -> NDArray[Any]:
        self._anticipation.note(masks := self._choose(observations, deterministic))
        return self._actions.from_masks(masks)

    def _choose(self, observations: NDArray[np.float32], deterministic: bool) -> Masks:
        """A mask of valves for each row. Agents that read the scaled observation replace this."""
        method = f"{type(self).__name__}.choose_valves"
        answer, shape = (
            self.choose_valves(self._decode(observations)),
            (len(observations), len(self._vehicle.thrusters)),
        )
        try:
            valves = np.asarray(answer)
        except ValueError:
            raise InputError(f"{method} must return shape {shape}, but its rows differ in length") from None
        if valves.shape != shape:
            found = "None" if answer is None else valves.shape
            raise InputError(f"{method} must return shape {shape}, a row of valves for each observation, not {found}")
        wrong = np.argwhere((valves != 0) & (valves != 1))
        if len(wrong):
            row, valve = wrong[0]
            found = str(valves[row, valve]).replace("nan", "NaN")
            raise InputError(f"{method} must return zeros and ones, but valve {valve} of row {row} is {found}")
        return masks_of(valves != 0)

    def _decode(self, observations: NDArray[np.float32]) -> Any:
        layout = self._layout
        if isinstance(layout, Layout):
            return layout.decode(observations)
        x = layout.in_si_units(observations)
        columns = {f.name: x[:, layout[f.name] if f.size > 1 else layout[f.name].start] for f in layout.fields}
        common = {field.name: columns.pop(field.name) for field in layout.common}
        return SimpleNamespace(**common, extra=columns)
