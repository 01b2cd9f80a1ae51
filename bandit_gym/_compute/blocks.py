"""How a batch lies in memory: blocks of `LANES` members, each field holding its members side by side.

A loop over the lanes of one block reads every field at a fixed offset, so the compiler turns it into
vector instructions. A single environment is one block with one lane in use.
"""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from bandit_gym._compute.intrinsics import prefetch
from bandit_gym._compute.jit import inline
from bandit_gym._compute.vectors import Vec3

LANES = 32
VECTOR = 8  # lanes in the widest vector of float64
CACHE_LINE = 64

Block = Any  # one record of a `block_dtype`, inside compiled code
Blocks = Any  # an array of them


def block_dtype(**fields: tuple[DTypeLike, tuple[int, ...]]) -> np.dtype:
    """The type of a block, from each field's type and shape for one member."""
    return np.dtype([(name, kind, (*shape, LANES)) for name, (kind, shape) in fields.items()], align=True)


def allocate(dtype: np.dtype, size: int) -> Blocks:
    """Zeroed blocks for `size` members, starting on a cache line."""
    length = -(-size // LANES) * dtype.itemsize
    memory = np.zeros(length + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE
    return memory[start : start + length].view(dtype)


def gather(blocks: Blocks, field: str, size: int) -> NDArray[Any]:
    """A copy of one field, with a row for each member."""
    by_member = np.moveaxis(blocks[field], -1, 1).copy()
    return by_member.reshape(-1, *by_member.shape[2:])[:size]


def scatter(blocks: Blocks, field: str, members: NDArray[np.int64], values: Any) -> None:
    """Set one field of some members, from a row for each."""
    blocks[field][members // LANES, ..., members % LANES] = values


@inline
def lanes_in_use(size: int, block_index: int) -> int:
    return min(LANES, size - block_index * LANES)


@inline
def fetch(array: Any, part: int = 0, parts: int = 1) -> None:
    """Start to bring a contiguous array, or one of its equal parts, into the cache.

    A processor stalls on many such requests at once, so a large array is best fetched in parts, between other work.
    """
    length = -(-array.size * array.itemsize // (parts * CACHE_LINE)) * CACHE_LINE
    for offset in range(0, length, CACHE_LINE):
        prefetch(array, part * length + offset)


@inline
def get3(field: Any, lane: int) -> Vec3:
    return (field[0, lane], field[1, lane], field[2, lane])


@inline
def put3(field: Any, lane: int, a: Vec3) -> None:
    field[0, lane], field[1, lane], field[2, lane] = a
