"""Typed parameters for compiled code.

A `Record` is declared like a dataclass, so that pyright checks the fields that a kernel reads. A kernel takes it
`packed` into a structured array of one item, which numba passes as a single pointer.
"""

import dataclasses
import functools
from typing import Any, Protocol, Self, TypeVar, dataclass_transform

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_Item = TypeVar("_Item", covariant=True)


class Packed(Protocol[_Item]):
    """A structured array whose items have the fields of a `Record`."""

    def __getitem__(self, index: int, /) -> _Item: ...

    def __len__(self) -> int: ...


@dataclass_transform(kw_only_default=True, frozen_default=True)
class Record:
    """A field is a number, an array or another record. The arrays' shapes become constants of the compiled code."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(cls, frozen=True, kw_only=True, eq=False)

    def packed(self) -> Packed[Self]:
        fields = dataclasses.fields(self)  # pyright: ignore[reportArgumentType]
        arrays = {field.name: _as_array(getattr(self, field.name), field.type) for field in fields}
        record: Any = np.zeros(
            1, interned(np.dtype([(name, a.dtype, a.shape) for name, a in arrays.items()], align=True))
        )
        for name, array in arrays.items():
            record[name] = array
        return record


def pack(*records: _Item) -> Packed[_Item]:  # pyright: ignore[reportGeneralTypeIssues]
    """Several records of one type, in one array."""
    joined = np.concatenate([record.packed() for record in records])  # pyright: ignore
    return joined.view(interned(joined.dtype))


@functools.cache
def interned(dtype: np.dtype) -> np.dtype:
    """One object for equal types. Or else numba compares them field by field at each call, which doubles a step."""
    return dtype


def _as_array(value: Any, declared: Any) -> Any:
    """A declared type holds whatever the value's own, so that 1 for 1.0 compiles nothing anew."""
    if isinstance(value, Record):
        return value.packed()[0]
    return np.asarray(value, {float: np.float64, Floats: np.float64, int: np.int64, Ints: np.int64}.get(declared))
