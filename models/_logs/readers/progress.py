"""A hook by which the command line shows the progress of a long read. Without it, reading is quiet."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

_Item = TypeVar("_Item")
Tracker = Callable[[Iterable[Any], str, int], Iterable[Any]]  # takes the items, a title and their count

LONG_READ = 50_000  # messages, which take about a second

_tracker: ContextVar[Tracker | None] = ContextVar("tracker", default=None)


@contextlib.contextmanager
def tracking(tracker: Tracker) -> Iterator[None]:
    """Pass the items of every long read through `tracker`."""
    token = _tracker.set(tracker)
    try:
        yield
    finally:
        _tracker.reset(token)


def tracked(items: Iterable[_Item], title: str, count: int) -> Iterable[_Item]:
    tracker = _tracker.get()
    return items if tracker is None or count < LONG_READ else tracker(items, title, count)
