"""An observation as named fields. Its space, its encoder's memory, its decoder and its table all come from them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, NDArray

from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Ints, interned
from bandit_gym._compute.vectors import Vec3, norm, scale, store3, vec3
from bandit_gym._io.errors import InputError


class Slot(NamedTuple):
    """With a `scale` s, a quantity x is shown as x / (s + |x|): fine near zero, inside (−1, 1), and invertible."""

    name: str
    size: int
    meaning: str
    scale: float | None = None
    unit: str = ""
    low: float = -1.0
    high: float = 1.0
    # A network sees (value − centre) × gain, so that what matters near the goal is of order one.
    centre: float = 0.0
    gain: float = 1.0


class FieldLayout:
    """The `common` fields are those of every task. The `appended` ones are those of options, swarms and tasks."""

    def __init__(self, common: Sequence[Slot], appended: Sequence[Slot] = ()) -> None:
        self.common, self.fields = tuple(common), (*common, *appended)
        ends = np.cumsum([field.size for field in self.fields]).tolist()
        self._slices = {field.name: slice(end - field.size, end) for field, end in zip(self.fields, ends, strict=True)}
        self.size, self.common_size = ends[-1], ends[len(common) - 1]
        self.common_dtype = interned(
            np.dtype([(field.name, np.float32, (field.size,)) for field in common], align=True)
        )
        scaled = [field for field in self.fields if field.scale is not None]
        self._scaled = np.array([(self[field.name].start, field.size) for field in scaled], np.int64).reshape(-1, 2)
        self._scales = np.array([field.scale for field in scaled], np.float64)

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    def space(self) -> "Box[Any]":
        return Box(self._by_column("low"), self._by_column("high"))

    def centre_and_gain(self) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        return self._by_column("centre"), self._by_column("gain")

    def checked(self, observation: ArrayLike) -> NDArray[np.float32]:
        """One observation or a batch, in the type that compiled code expects."""
        array = as_float32(observation)
        if array.ndim not in (1, 2) or not self._takes(array.shape[-1]):
            raise InputError(
                f"an observation has shape ({self.size},), or (N, {self.size}) for a batch, not {array.shape}"
            )
        if not np.isfinite(array).all():
            raise InputError("the observation holds NaN or infinity")
        return array if array.flags.writeable else array.copy()

    def in_si_units(self, observations: NDArray[np.float32]) -> Floats:
        """Checked observations without their scaling, in the same layout."""
        plain = observations.astype(np.float64)
        _unscale(plain.reshape(-1, plain.shape[-1]), self._scaled, self._scales)
        return plain

    def named(self, plain: Floats) -> dict[str, Floats]:
        """Split observations into their fields. One of a single number has no last axis."""
        return {f.name: plain[..., self[f.name] if f.size > 1 else self[f.name].start] for f in self.fields}

    def table(self) -> str:
        """In Markdown, for the manual."""
        rows = ["| index | field | meaning | s |", "| --- | --- | --- | --- |"]
        for field in self.fields:
            first, last = self[field.name].start, self[field.name].stop - 1
            index = f"{first}" if first == last else f"{first}-{last}"
            half_point = "" if field.scale is None else f"{field.scale:g} {field.unit}".strip()
            rows.append(f"| {index} | `{field.name}` | {field.meaning} | {half_point} |")
        return "\n".join(rows)

    def _takes(self, width: int) -> bool:
        return width == self.size

    def _by_column(self, key: str) -> NDArray[np.float32]:
        values = [getattr(field, key) for field in self.fields]
        return np.repeat(values, [field.size for field in self.fields]).astype(np.float32)


def as_float32(observation: ArrayLike) -> NDArray[np.float32]:
    try:
        return np.asarray(observation, np.float32, order="C")
    except (TypeError, ValueError):
        raise InputError("an observation is an array of numbers; reset() returns (observation, info)") from None


@inline
def squeezed(a: Vec3, half_point: float) -> Vec3:
    return scale(1.0 / (half_point + norm(a)), a)


@inline
def unsqueezed(a: Vec3, half_point: float) -> Vec3:
    return scale(_stretch(norm(a), half_point), a)


@inline
def unsqueezed_number(x: float, half_point: float) -> float:
    return x * _stretch(abs(np.float64(x)), half_point)


@inline
def _stretch(length: float, half_point: float) -> float:
    """The factor that undoes a squeeze to this length."""
    return half_point / max(1.0 - length, 1e-8)


@kernel
def _unscale(rows: Floats, scaled: Ints, scales: Floats) -> None:
    for field in range(len(scales)):
        start, size = scaled[field, 0], scaled[field, 1]
        for row in range(len(rows)):
            x = rows[row, start : start + size]
            if size == 3:
                store3(x, unsqueezed(vec3(x), scales[field]))
            else:
                square = 0.0
                for value in x:
                    square += value * value
                for k in range(size):
                    x[k] *= _stretch(math.sqrt(square), scales[field])
