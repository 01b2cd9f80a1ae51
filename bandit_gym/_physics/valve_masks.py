"""A set of open valves as one number, in which valve k is bit k."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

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
