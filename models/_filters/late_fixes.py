"""Applying a late fix at the time of its image, for any filter.

The filter is saved just before the oldest image whose fix is still to come. When a fix arrives, the filter goes back to
there, and flies the readings since then again, with the fix in its place. That is exact, and each fix costs as many
steps as its delay has.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.jit import kernel
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._io.errors import InputError
from bandit_gym._physics.cameras import FIX_SIZE, FOUND
from bandit_gym._physics.sensors import Readings
from bandit_gym._physics.vision import Fix

from .fixes import write_fixes

Arrays = dict[str, NDArray[Any]]

_MOST_KEPT = 2**22  # steps, over all sub-environments; each takes up to 1 kB
_REPLAYED = ("valves", "accelerometer", "gyro", "wanted")


class LateFixes:
    def __init__(self, delays: list[int], valves: int, live: Arrays) -> None:
        """`delays` are each camera's, in steps. `live` is all that the filter carries from step to step."""
        size, length = len(live["estimate"]), max(delays) + 1
        if size * length > _MOST_KEPT:
            raise InputError(
                f"with a camera delay of {max(delays)} steps, a batch has at most {_MOST_KEPT // length:,} "
                f"environments, not {size:,}"
            )
        self._delays, self._saved = np.array(delays), {name: np.zeros_like(array) for name, array in live.items()}
        shapes = {"valves": (valves,), "accelerometer": (3,), "gyro": (3,), "fixes": (len(delays), FIX_SIZE)}
        self._past: Arrays = {name: np.zeros((length, size, *shape)) for name, shape in shapes.items()}
        self._past["wanted"] = np.zeros((length, size), np.bool_)
        self._past["shutters"] = np.zeros((length, size, len(delays)), np.bool_)
        self._newest = np.zeros(size, np.int64)  # the same in every row, so that a snapshot of any one has it

    def state_arrays(self) -> Arrays:
        saved = {f"saved {name}": array for name, array in self._saved.items()}
        return saved | {f"past {name}": a.swapaxes(0, 1) for name, a in self._past.items()} | {"newest": self._newest}

    def reset(self, indices: Ints) -> None:
        self._past["shutters"][:, indices] = False

    def update(
        self, readings: Readings, fixes: tuple[Fix, ...], live: Arrays, step: Callable[[Readings, Floats], None]
    ) -> None:
        past, length = self._past, len(self._past["wanted"])
        self._newest[:] = now = (self._newest.item(0) + 1) % length
        for name in _REPLAYED:
            past[name][now] = getattr(readings, name)
        past["fixes"][now, :, :, FOUND] = 0.0
        for camera, fix in enumerate(fixes):
            past["shutters"][now, :, camera] = fix.shutter
        write_fixes(fixes, [past["fixes"][now - delay, :, camera] for camera, delay in enumerate(self._delays)])

        back, keep = np.zeros((2, len(self._newest)), np.int64)
        _find_ages(past["shutters"], now, self._delays, readings.wanted, back, keep)
        _copy(self._saved, live, back.nonzero()[0])
        saved_at = set(keep.tolist()) if back.any() else {0}
        for age in range(back.max(), -1, -1):
            then = {name: past[name][now - age] for name in _REPLAYED}
            then["wanted"] = then["wanted"] & (back >= age)
            if age in saved_at:
                _copy(live, self._saved, (then["wanted"] & (keep == age)).nonzero()[0])
            step(readings._replace(**then), past["fixes"][now - age])


def _copy(source: Arrays, target: Arrays, rows: Ints) -> None:
    for name in source if len(rows) else ():
        target[name][rows] = source[name][rows]


@kernel
def _find_ages(
    shutters: NDArray[np.bool_], now: int, delays: Ints, wanted: NDArray[np.bool_], back: Ints, keep: Ints
) -> None:
    """How many steps each filter goes back now, and the age of the oldest image that it then still waits for, or −1."""
    keep[:] = -1
    for age in range(len(shutters)):
        for camera in range(len(delays)):
            for env in range(len(keep) if age < delays[camera] else 0):
                keep[env] = age if shutters[now - age, env, camera] else keep[env]
    for camera in range(len(delays)):
        for env in range(len(keep) if delays[camera] else 0):
            if wanted[env] and shutters[now - delays[camera], env, camera]:
                back[env] = max(back[env], keep[env], delays[camera])
