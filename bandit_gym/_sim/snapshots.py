"""Copies of all that changes in flight: a `Snapshot` for the user, and a backup that undoes a failed step."""

import contextlib
import copy
import dataclasses
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import fill, gather
from bandit_gym._io.errors import InputError
from bandit_gym._stages.navigation import Navigation
from bandit_gym.config import Config

# By name: a list of arrays whose rows, one after another, are those of the batch; or a list of one array of blocks.
Stores = dict[str, list[Any]]


class Stateful(Protocol):
    task_id: str
    config: Config
    size: int
    navigation: Navigation

    def stores(self) -> Stores: ...


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Snapshot:
    """A snapshot is the whole state of some environments at one instant, from `env.unwrapped.snapshot()`.

    `len` counts the environments, `snapshot[i]` is one of them, and `snapshot[[3, 3, 7]]` is a batch. A snapshot holds
    the truth and the seeds of all future noise. It lives in memory, and has no file format.
    """

    task: str
    config: Config
    _group: int
    _rows: dict[tuple[str, str], NDArray[Any]]
    _navigator: Any  # a copy of one that has no `state_arrays`

    def __len__(self) -> int:
        return len(self._rows["outcomes", ""]) // self._group

    def __getitem__(self, index: Any) -> "Snapshot":
        if self._navigator is not None:
            raise InputError(_NO_STATE_ARRAYS.format(self.config.navigation))
        rows = np.arange(len(self) * self._group).reshape(len(self), -1)[index].ravel()
        return dataclasses.replace(self, _rows={key: values[rows] for key, values in self._rows.items()})

    def __repr__(self) -> str:
        return f"<Snapshot of {len(self)} × {self.task}>"


_NO_STATE_ARRAYS = "the navigator {} has no state_arrays(), so its snapshots restore only whole, into their own size"


def take_snapshot(source: Stateful, group: int) -> Snapshot:
    rows = {}
    for name, parts in source.stores().items():
        if fields := parts[0].dtype.names:
            rows |= {(name, field): gather(parts[0], field, source.size) for field in fields}
        else:
            rows[name, ""] = np.concatenate(parts)
    return Snapshot(source.task_id, source.config, group, rows, copy.deepcopy(source.navigation.opaque_navigator))


def restore_snapshot(target: Stateful, snapshot: Snapshot) -> None:
    _check_fit(target, snapshot)
    rows, count = snapshot._rows, len(snapshot) * snapshot._group
    if 1 < count < target.size:  # one swarm, for all
        rows = {key: np.concatenate([values] * (target.size // count)) for key, values in rows.items()}
    for name, parts in target.stores().items():
        if fields := parts[0].dtype.names:
            # Whole blocks copy several times as fast as their fields fill.
            blocks = parts[0][:1] if count == 1 else parts[0]
            for field in fields:
                fill(blocks, field, rows[name, field])
            if count == 1:
                _bytes(parts[0]).reshape(len(parts[0]), -1)[1:] = _bytes(blocks)
        else:
            values, first = rows.get((name, ""), np.zeros(1)), 0  # only box actions owe firings
            for part in parts:
                part[...] = values if len(values) == 1 else values[first : first + len(part)]
                first += len(part)
    target.navigation.opaque_navigator = copy.deepcopy(snapshot._navigator)


def _check_fit(target: Stateful, snapshot: Snapshot) -> None:
    if not isinstance(snapshot, Snapshot):
        raise InputError(f"restore takes what snapshot() returns, not {type(snapshot).__name__}")
    if snapshot.task != target.task_id:
        raise InputError(f"this snapshot is of {snapshot.task}, and the environment flies {target.task_id}")
    for table in Config.model_fields:
        if table not in ("reward", "guidance") and getattr(snapshot.config, table) != getattr(target.config, table):
            raise InputError(f"this snapshot was taken with another `{table}` in its config")
    size = target.size // snapshot._group
    if len(snapshot) not in (1, size):
        raise InputError(f"a snapshot of {len(snapshot)} environments does not fit {size}; choose one, as snapshot[0]")
    if snapshot._navigator is not None and len(snapshot) != size:
        raise InputError(_NO_STATE_ARRAYS.format(target.config.navigation))
    shapes = {name: parts[0].shape[1:] for name, parts in target.stores().items() if name.startswith("task ")}
    if shapes != {name: rows.shape[1:] for (name, _), rows in snapshot._rows.items() if name.startswith("task ")}:
        raise InputError(f"{target.task_id} has been defined anew since this snapshot was taken")


class Backup:
    """Its arrays are kept from step to step, since new ones would cost more than the copying."""

    def __init__(self) -> None:
        self._copies: list[NDArray[Any]] = []
        self._in_use = False

    @contextlib.contextmanager
    def of(self, source: Stateful) -> Iterator[None]:
        """Undo what is done inside, if it raises. Within another such context, that one undoes it."""
        if self._in_use:
            yield
            return
        arrays, navigator = _flat(source), copy.deepcopy(source.navigation.opaque_navigator)
        self._copies = self._copies or [np.empty_like(array) for array in arrays]
        for kept, array in zip(self._copies, arrays, strict=True):
            kept[...] = array
        self._in_use = True
        try:
            yield
        except BaseException:
            for kept, array in zip(self._copies, _flat(source), strict=True):
                array[...] = kept
            source.navigation.opaque_navigator = navigator
            raise
        finally:
            self._in_use = False


def _flat(source: Stateful) -> list[NDArray[Any]]:
    return [_bytes(part) if part.dtype.names else part for parts in source.stores().values() for part in parts]


def _bytes(blocks: NDArray[Any]) -> NDArray[np.uint8]:
    return np.frombuffer(blocks.data, np.uint8)
