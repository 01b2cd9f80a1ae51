"""Action spaces, and how each becomes valve masks (valve k is bit k)."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from bandit_gym._compute.jit import kernel
from bandit_gym._io.errors import ActionError, InputError, suggest
from bandit_gym._physics.valve_masks import MOST_ENUMERATED, Masks, masks_of, to_valves
from bandit_gym.config import Guidance, Vehicle

VELOCITY, TWIST = "velocity", "twist"
GUIDED = (VELOCITY, TWIST)  # the valve rule flies these

# What agents and learners really send; anything else is converted, and so costs no compilation.
_COMPILED_TYPES = (np.dtype(np.int8), np.dtype(np.float32), np.dtype(np.float64))


class Actions(ABC):
    """One kind of action, for a batch of the given shape: () for a single environment, or (N,)."""

    duties: NDArray[np.float64] | None = None  # the share of the step of each pulse in `to_masks`, if they can be short

    def __init__(self, vehicle: Vehicle, batch_shape: tuple[int, ...]) -> None:
        self._valves = vehicle.valve_count
        self.space = self.make_space()
        self._shape = batch_shape + (self.space.shape or ())

    @abstractmethod
    def make_space(self) -> spaces.Space[Any]:
        """The space of one environment."""

    def decide(self, action: Any) -> None:  # noqa: B027
        """Once at the start of a decision, before `to_masks` for each of its steps."""

    @abstractmethod
    def to_masks(self, action: Any) -> Masks:
        """The valves to open. A bad action raises `InputError`, and changes nothing."""

    def restart(self, envs: NDArray[np.int64]) -> None:  # noqa: B027
        """Forget the past of sub-environments that begin an episode."""

    def state_arrays(self) -> dict[str, NDArray[Any]]:
        """That past, with a row for each sub-environment."""
        return {}

    def _as_array(self, action: Any) -> NDArray[Any]:
        try:
            array = np.asarray(action)
        except ValueError:
            hint = "; predict() returns the pair (action, state)" if isinstance(action, tuple) else ""
            raise ActionError(
                f"the action must have shape {self._shape}, but its rows differ in length{hint}"
            ) from None
        if array.shape != self._shape:
            raise ActionError(f"the action must have shape {self._shape}, not {array.shape}")
        if array.dtype.kind not in "biuf":
            raise ActionError(f"the action must hold real numbers, not {array.dtype}")
        return array


class ValveActions(Actions):
    """Those that name the valves themselves."""

    @abstractmethod
    def from_masks(self, masks: Masks) -> NDArray[Any]:
        """The actions that open exactly these valves."""


def action_width(action_type: str, guidance: Guidance) -> int:
    """Count the numbers in an action that the valve rule flies."""
    return (6 if action_type == TWIST else 3) + len(guidance.varied)


def refuse(array: NDArray[Any], allowed: NDArray[np.bool_], rule: str) -> None:
    if not allowed.all():
        index = tuple(int(i) for i in np.unravel_index(np.argmin(allowed), array.shape))
        raise ActionError(f"{rule}, but action{list(index) or ''} is {array[index]}")


class BinaryActions(ValveActions):
    """MultiBinary: each valve open or shut."""

    def make_space(self) -> spaces.MultiBinary:
        return spaces.MultiBinary(self._valves)

    def from_masks(self, masks: Masks) -> NDArray[np.int8]:
        return to_valves(masks, self._valves)

    def to_masks(self, action: Any) -> Masks:
        array = self._as_array(action)
        flat = array.ravel()
        if flat.dtype not in _COMPILED_TYPES or not flat.flags.writeable:
            flat = flat.astype(np.float64)
        masks = np.empty(len(flat) // self._valves, np.uint32)
        if not _pack(flat, masks, (0,) * self._valves):
            refuse(array, (array == 0) | (array == 1), "each valve must be 0 or 1")
        return masks


@kernel
def _pack(valves: NDArray[Any], masks: Masks, row: tuple[int, ...]) -> bool:
    """The length of the tuple `row` is the number of valves, which the compiler then knows, and vectorises for."""
    invalid = 0
    for j in range(len(valves)):
        invalid |= (valves[j] != 0) & (valves[j] != 1)
    for env in range(len(masks)):
        mask = 0
        for k in range(len(row)):
            mask |= (valves[env * len(row) + k] != 0) << k
        masks[env] = mask
    return invalid == 0


class DiscreteActions(ValveActions):
    """Discrete: bit k of the number opens valve k."""

    def make_space(self) -> spaces.Space[Any]:
        if self._valves > MOST_ENUMERATED:
            raise InputError(
                f"discrete actions take at most {MOST_ENUMERATED} valves, not {self._valves}; use binary ones"
            )
        return spaces.Discrete(2**self._valves)

    def from_masks(self, masks: Masks) -> NDArray[np.int64]:
        return masks.astype(np.int64)

    def to_masks(self, action: Any) -> Masks:
        array = self._as_array(action)
        allowed = (array >= 0) & (array < 2**self._valves) & (array == np.floor(array))
        refuse(array, allowed, f"a discrete action is a whole number from 0 to {2**self._valves - 1}")
        return array.astype(np.uint32).reshape(-1)


def pay_owed_firings(owed: NDArray[np.float64]) -> Masks:
    """Open each valve that is owed half a firing or more, and take that firing off `owed`."""
    fired = owed >= 0.5
    owed -= fired
    return masks_of(fired)


class PulseActions(ValveActions):
    """Box: the duty cycle of each valve, from never (−1) to always (1). A duty beyond those is clipped.

    A valve opens whenever half a firing or more is owed to it, so the firings follow the duty to within one. If its
    minimum on time is less than a step, it instead opens for exactly what is owed, once that is long enough.
    """

    def __init__(self, vehicle: Vehicle, batch_shape: tuple[int, ...]) -> None:
        super().__init__(vehicle, batch_shape)
        self._owed = np.zeros(self._shape).reshape(-1, self._valves)
        self._shortest = vehicle._shortest_pulse / vehicle.step

    def make_space(self) -> spaces.Box:
        return spaces.Box(-1.0, 1.0, (self._valves,), np.float32)

    def from_masks(self, masks: Masks) -> NDArray[np.float32]:
        return (2 * to_valves(masks, self._valves) - 1).astype(np.float32)

    def to_masks(self, action: Any) -> Masks:
        array = self._as_array(action)
        refuse(array, np.isfinite(array), "each duty must be a finite number")
        self._owed += 0.5 * (np.clip(array, -1.0, 1.0) + 1.0)
        if self._shortest >= 1.0:
            return pay_owed_firings(self._owed)
        self.duties = np.where(self._owed >= max(self._shortest - 1e-6, 1e-6), np.minimum(self._owed, 1.0), 0.0)
        self._owed -= self.duties
        return masks_of(self.duties > 0.0)

    def restart(self, envs: NDArray[np.int64]) -> None:
        self._owed[envs] = 0.0

    def state_arrays(self) -> dict[str, NDArray[Any]]:
        return {"owed firings": self._owed}


ACTION_TYPES: dict[str, type[ValveActions]] = {
    "binary": BinaryActions,
    "discrete": DiscreteActions,
    "box": PulseActions,
}


def make_actions(action_type: str, vehicle: Vehicle, batch_shape: tuple[int, ...]) -> ValveActions:
    if action_type in GUIDED:
        raise InputError(f'this agent chooses valves, so it cannot fly with action_type="{action_type}"')
    if str(action_type) not in ACTION_TYPES:
        raise InputError(f"unknown action_type {action_type!r}; {suggest(str(action_type), [*ACTION_TYPES, *GUIDED])}")
    return ACTION_TYPES[action_type](vehicle, batch_shape)
