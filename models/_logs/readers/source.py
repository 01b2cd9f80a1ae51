"""A log as tables that each have their own time: a bag's topics, a workbook's sheets, or arrays of one length."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from bandit_gym._io.errors import InputError, suggest

from .table import LogTable, plain

_LISTED_PARTS = 60


class Topic(NamedTuple):
    summary: str  # for a listing
    load: Callable[[], LogTable]
    role: str | None = None  # what it seems to hold: "pose", "valves" and so on


class Source:
    """A part is loaded when it is first needed. Columns of `topics` are always named with their topic."""

    def __init__(self, title: str, parts: Mapping[str, Topic], topics: bool = False) -> None:
        if not parts:
            raise InputError(f"{title} holds no {'messages' if topics else 'table or array of numbers'}")
        self.title, self.parts, self.topics = title, dict(parts), topics
        self.notes: list[str] = []
        self._loaded: dict[str, LogTable] = {}

    @classmethod
    def of(cls, title: str, tables: Mapping[str, LogTable]) -> "Source":
        return cls(title, {name: Topic(table.listing(), lambda table=table: table) for name, table in tables.items()})

    @property
    def only(self) -> LogTable | None:
        """The table, if there is just one."""
        return self.table(next(iter(self.parts))) if len(self.parts) == 1 and not self.topics else None

    def part_named(self, name: str) -> str | None:
        """ROS users write a topic with or without its first slash."""
        return next((part for part in self.parts if plain(part).lstrip("/") == plain(name).lstrip("/")), None)

    def table(self, part: str) -> LogTable:
        if part not in self._loaded:
            self._loaded[part] = self.parts[part].load()
        return self._loaded[part]

    def listing(self) -> str:
        if self.only:
            return self.only.listing()
        named = [f"{name} ({part.summary})" for name, part in self.parts.items()]
        more = f" and {len(named) - _LISTED_PARTS} more" if len(named) > _LISTED_PARTS else ""
        return f"it holds {', '.join(named[:_LISTED_PARTS])}{more}"

    def lacks(self, name: str) -> InputError:
        if self.topics:
            return InputError(f"{self.title} has no topic {name!r}; {suggest(name, self.parts)}")
        return InputError(f"{self.title} has no column {name!r}; {self.listing()}")


@contextlib.contextmanager
def reading_as(title: object, kind: str) -> Iterator[None]:
    """A library meets a damaged file with errors of any class."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{title} cannot be read as {kind}: {str(error) or type(error).__name__:.300}") from None
