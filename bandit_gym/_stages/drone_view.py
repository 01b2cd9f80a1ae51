"""The `Drones` that a task's methods are given: rows of the simulator's blocks, each gathered when first read."""

import math
import zlib
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._compute.blocks import Bytes, Keys, gather
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.random_numbers import Stream, derive, normal_pair, stream, uniform
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._compute.vectors import rotate, store3, vec3
from bandit_gym._io.errors import InputError
from bandit_gym._physics.valve_masks import to_valves
from bandit_gym._stages.goals import goal_states
from bandit_gym.config import Vehicle
from bandit_gym.tasks._rules import World

_Array = TypeVar("_Array", bound=np.ndarray)
_LARGEST = 1e30  # so that sums and float32 stay finite


def read_only(array: _Array) -> _Array:
    array.flags.writeable = False
    return array


class DroneView:
    def __init__(self, world: World, vehicle: Vehicle, envs: Ints, believed: bool) -> None:
        self._world, self._vehicle, self._envs, self._believed = world, vehicle, envs, believed
        self._rows = world.size if len(envs) == world.size else envs  # a count is quicker to gather
        self.memory: Any = {}
        self._outcome: Bytes | None = None
        self._method, self._draws = "", 0

    def __len__(self) -> int:
        return len(self._envs)

    @cached_property
    def state(self) -> Floats:
        return self._read(self._world.beliefs if self._believed else self._world.drones, "state")

    position = property(lambda self: self.state[:, :3])
    velocity = property(lambda self: self.state[:, 3:6])
    attitude = property(lambda self: self.state[:, 6:10])
    rate = property(lambda self: self.state[:, 10:])

    @cached_property
    def camera_axis(self) -> Floats:
        return read_only(self._turned(self._vehicle.camera_axis, 1.0))

    @cached_property
    def position_sd(self) -> Floats:
        return self._read(self._world.beliefs, "position_sd") if self._believed else read_only(np.zeros(len(self)))

    @property
    def goal(self) -> Floats:
        return self._read(self._world.missions, "goal_H")

    @property
    def goal_state(self) -> Floats:
        return read_only(goal_states(self._world)[self._envs])

    @cached_property
    def valves(self) -> Bytes:
        return read_only(to_valves(self._read(self._world.drones, "command"), self._vehicle.valve_count))

    @cached_property
    def steps(self) -> Ints:
        return self._read(self._world.drones, "steps")

    @cached_property
    def time(self) -> Floats:
        return read_only(self._vehicle._seconds(self.steps))

    @property
    def outcome(self) -> Bytes:
        if self._outcome is None:
            raise InputError(f"{self._method} cannot read drones.outcome; outcome, rewards, costs and metrics can")
        return self._outcome

    def to_body(self, vectors: ArrayLike) -> Floats:
        return self._turned(vectors, -1.0)

    def uniform(self, low: ArrayLike = 0.0, high: ArrayLike = 1.0, size: int | None = None) -> Floats:
        return np.add(low, np.subtract(high, low) * self._draw(size, False))

    def normal(self, mean: ArrayLike = 0.0, sd: ArrayLike = 1.0, size: int | None = None) -> Floats:
        return np.add(mean, np.multiply(sd, self._draw(size, True)))

    def _read(self, blocks: Any, field: str) -> NDArray[Any]:
        return read_only(gather(blocks, field, self._rows))

    def _turned(self, vectors: ArrayLike, sense: float) -> Floats:
        turned = np.empty((len(self), 3))
        turned[:] = vectors
        _turn(self.state, sense, turned)
        return turned

    def _draw(self, size: int | None, normal: bool) -> Floats:
        """Each method has a stream of its own, so that a new one changes no other's draws."""
        numbers = np.empty((len(self),) if size is None else (len(self), size))
        use = zlib.crc32(self._method.rpartition(".")[2].encode()) << 24 | self._draws
        keys = gather(self._world.drones, "noise_key", self._rows)
        _draw(keys, self.steps, use, normal, numbers.reshape(len(self), math.prod(numbers.shape[1:])))
        self._draws += 1
        return numbers


def checked_rows(answer: Any, view: DroneView, shape: tuple[int, ...], label: str) -> NDArray[Any]:
    """A row of this shape for each drone, from such rows or from one for all."""
    wanted = (len(view), *shape)
    try:
        array = np.asarray(answer)
    except ValueError:
        raise InputError(f"{label} rows of different lengths, and needs shape {wanted}") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{label} {answer!r:.40}, and needs numbers of shape {wanted}")
    if shape == (1,) and array.shape == wanted[:1]:
        array = array[:, None]
    if array.shape != wanted:
        if array.shape != shape and not (array.ndim == 0 and (shape == (1,) or "memory" in label)):
            raise InputError(f"{label} shape {array.shape}, and needs {wanted}: a row for each of {len(view)} drones")
        array = np.broadcast_to(array, wanted)
    if array.dtype.kind == "f" and not float(np.abs(array).max(initial=0.0)) < _LARGEST:
        row = np.argwhere(~(np.abs(array.astype(np.float64)) < _LARGEST))[0]
        value = str(array[tuple(row)]).replace("nan", "NaN")
        raise InputError(f"{label} {value} for environment {view._envs[row[0]]}, at {view.time[row[0]]:g} s")
    return array


@kernel
def _turn(states: Floats, sense: float, vectors: Floats) -> None:
    for row in range(len(states)):
        x = states[row]
        store3(vectors[row], rotate((x[6], x[7], x[8], sense * x[9]), vec3(vectors[row])))


@kernel
def _draw(keys: Keys, steps: Ints, use: int, normal: bool, numbers: Floats) -> None:
    for row in range(len(keys)):
        key = derive(derive(stream(keys[row], Stream.TASK), steps[row]), use)
        for k in range(numbers.shape[1]):
            numbers[row, k] = normal_pair(key, k)[0] if normal else uniform(key, k)
