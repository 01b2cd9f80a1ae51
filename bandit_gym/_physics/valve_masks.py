"""A set of open valves as one number, in which valve k is bit k."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.jit import inline

Masks = NDArray[np.uint32]
MOST_ENUMERATED = 12  # valves; more have too many sets to list


def to_valves(masks: Any, valve_count: int) -> NDArray[np.int8]:
    """Masks as rows of zeros and ones."""
    array = np.asarray(masks, "<u4")
    octets = np.ascontiguousarray(array.reshape(-1, 1).view(np.uint8)[:, : -(-valve_count // 8)])
    bits = np.unpackbits(octets.ravel(), bitorder="little").view(np.int8)
    return bits.reshape(*array.shape, 8 * octets.shape[1])[..., :valve_count]


def masks_of(valves: NDArray[Any]) -> Masks:
    """Rows of zeros and ones, or of booleans, as masks."""
    octets = np.zeros((len(valves), 4), np.uint8)
    octets[:, : -(-valves.shape[1] // 8)] = np.packbits(valves, axis=1, bitorder="little")
    return octets.view("<u4").ravel()


@inline
def count_open(mask: int) -> int:
    """Count the bits by adding neighbours: in pairs, then in fours, and then in bytes."""
    pairs = mask - (mask >> 1 & 0x555555)
    fours = (pairs & 0x333333) + (pairs >> 2 & 0x333333)
    octets = (fours + (fours >> 4)) & 0x0F0F0F
    return (octets + (octets >> 8) + (octets >> 16)) & 0xFF
