"""How a batch lies in memory: sub-environments are stored in blocks of `LANES`, as a structure of arrays.

A loop over the lanes of one block reads every field at a fixed offset, so the compiler turns it into
vector instructions. A single environment is one block with one lane in use.
"""

from typing import Annotated, Any, Protocol, Self, TypeVar, get_args, get_origin, overload

import numpy as np
from numpy.typing import DTypeLike, NDArray

from bandit_gym._compute.intrinsics import prefetch
from bandit_gym._compute.jit import inline
from bandit_gym._compute.records import Floats, Ints, interned
from bandit_gym._compute.vectors import Vec3

LANES = 32
VECTOR = 8  # lanes in the widest vector of float64
CACHE_LINE = 64

Keys = NDArray[np.uint64]
Bytes = NDArray[np.int8]
Singles = NDArray[np.float32]
_KINDS = {Floats: np.float64, Ints: np.int64, Keys: np.uint64, Bytes: np.int8, Singles: np.float32}

_Item = TypeVar("_Item", covariant=True)


class Blocks(Protocol[_Item]):
    """A structured array whose items have the fields of a `Block`."""

    @overload
    def __getitem__(self, index: int | np.integer, /) -> _Item: ...
    @overload
    def __getitem__(self, index: slice, /) -> Self: ...
    @overload
    def __getitem__(self, index: str, /) -> NDArray[Any]: ...

    def __len__(self) -> int: ...


class BlockRows(Protocol[_Item]):
    """A row of blocks for each block of the batch, such as one for each valve. Its length is no part of its type."""

    @overload
    def __getitem__(self, index: int | np.integer, /) -> Blocks[_Item]: ...
    @overload
    def __getitem__(self, index: slice, /) -> Self: ...
    @overload
    def __getitem__(self, index: str, /) -> NDArray[Any]: ...

    def __len__(self) -> int: ...


class Block:
    """A subclass declares its fields, each with its shape for one sub-environment: `torque: Annotated[Floats, 3]`.

    The lane is a further, last axis. A size may be a name, whose value `allocate` is given.
    """

    @classmethod
    def allocate(cls, size: int, **sizes: int) -> Blocks[Self]:
        fields = {}
        for name, declared in cls.__annotations__.items():
            kind, *shape = get_args(declared) if get_origin(declared) is Annotated else (declared,)
            fields[name] = (_KINDS[kind], tuple(sizes.get(length, length) for length in shape))
        return allocate(block_dtype(**fields), size)

    @classmethod
    def allocate_each(cls, size: int, count: int, **sizes: int) -> BlockRows[Self]:
        blocks: Any = cls.allocate(-(-size // LANES) * LANES * count, **sizes)
        return blocks.reshape(-1, count)


def block_dtype(**fields: tuple[DTypeLike, tuple[int, ...]]) -> np.dtype:
    """The type of a block, from each field's type and shape for one sub-environment."""
    return np.dtype([(name, kind, (*shape, LANES)) for name, (kind, shape) in fields.items()], align=True)


def allocate(dtype: np.dtype, size: int) -> Any:
    """Zeroed blocks for `size` sub-environments, starting on a cache line."""
    length = -(-size // LANES) * dtype.itemsize
    memory = np.zeros(length + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE
    return memory[start : start + length].view(interned(dtype))


def gather(blocks: Any, field: str, rows: int | Ints) -> NDArray[Any]:
    """A copy of one field, with a row for each of these sub-environments, or of the first so many."""
    values = blocks[field]
    if isinstance(rows, np.ndarray):
        return values[rows // LANES, ..., rows % LANES]
    if rows == 1:
        return values[:1, ..., 0].copy()
    by_row = values.transpose(0, -1, *range(1, values.ndim - 1)).copy()
    return by_row.reshape(-1, *by_row.shape[2:])[:rows]


def fill(blocks: Any, field: str, values: NDArray[Any]) -> None:
    """Set one field of every sub-environment, from a row for each or one for all."""
    if len(values) > 1:
        padded = np.zeros((len(blocks) * LANES, *values.shape[1:]), values.dtype)
        padded[: len(values)] = values
        blocks[field][...] = np.moveaxis(padded.reshape(-1, LANES, *values.shape[1:]), 1, -1)
    else:
        blocks[field][...] = values[..., None]


def scatter(blocks: Any, field: str, rows: Ints, values: Any) -> None:
    """Set one field of some sub-environments, from a row for each."""
    blocks[field][rows // LANES, ..., rows % LANES] = values


@inline
def lanes_in_use(size: int, block_index: int) -> int:
    return min(LANES, size - block_index * LANES)


@inline
def get3(field: NDArray[Any], lane: int) -> Vec3:
    return (field[0, lane], field[1, lane], field[2, lane])


@inline
def put3(field: NDArray[Any], lane: int, a: Vec3) -> None:
    field[0, lane], field[1, lane], field[2, lane] = a


@inline
def fetch_part(arrays: tuple[Any, Any, Any, Any], part: int, parts: int) -> None:
    """Start to load one of the equal parts of each of four arrays into the cache.

    Code that jumps between a block's fields hides from the processor what is needed next. It stalls on many requests
    at once, so the parts are best spread between long computations.
    """
    _fetch_part(arrays[0], part, parts)
    _fetch_part(arrays[1], part, parts)
    _fetch_part(arrays[2], part, parts)
    _fetch_part(arrays[3], part, parts)


@inline
def _fetch_part(array: Any, part: int, parts: int) -> None:
    length = -(-array.size * array.itemsize // (parts * CACHE_LINE)) * CACHE_LINE
    for offset in range(0, length, CACHE_LINE):
        prefetch(array, part * length + offset)
