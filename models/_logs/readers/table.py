"""A log as tables of named columns that come in chunks of rows, whether from a file or from a DataFrame."""

import contextlib
import difflib
import functools
import itertools
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from bandit_gym._io.errors import InputError, listed, suggest

from .units import is_row_of_units

MAX_ROWS = 2_500_000
MAX_COLUMNS = 2000
MAX_BYTES = 2 * 2**30
HEADER_LINES = 100  # the header is among the first this many
CHUNK_CELLS = 1_000_000
SAMPLE_ROWS = 200
WIDEST_ARRAY = 64  # in a message, a wider one is a picture or a scan
_LISTED_PARTS, _LISTED_COLUMNS, _NAMED_ROWS = 60, 100, 5


class CellError(Exception):
    """A cell that cannot be used. `row` counts from the table's first row, and `problem` follows the cell's place."""

    def __init__(self, row: Any, problem: str) -> None:
        super().__init__(problem)
        self.row, self.problem = int(row), problem


@functools.lru_cache(4 * MAX_COLUMNS)
def plain(name: str) -> str:
    """A column's name without the differences that saving a file again brings."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().lstrip("\ufeff# ").split())


def likeness_to_header(cells: Iterable[object], expected: Collection[str]) -> tuple[int, int]:
    """The header is the row that has most of the `expected` names, and then the most names of any kind."""
    names = {plain(cell) for cell in cells if isinstance(cell, str)}
    return len(names.intersection(map(plain, expected))), sum(name[:1].isalpha() for name in names)


@dataclass
class Conventions:
    """What a table's format says about its columns, beyond their names and units."""

    aliases: dict[str, list[str]] = field(default_factory=dict)  # other names for a column or a group of them
    roles: dict[str, list[str]] = field(default_factory=dict)  # the names that hold "pose", "valves" and so on
    velocity_frames: dict[str, str] = field(default_factory=dict)  # by column: "body", "world" or "other"
    rotation_vectors: list[list[str]] = field(default_factory=list)  # the x, y and z columns of each
    frame_rate: float | None = None  # Hz, if the table's clock counts frames from 1
    clocks: dict[str, Any] = field(default_factory=dict)  # a topic's columns of times, with their values
    receive_time: str | None = None  # the one of those that a bag's recorder wrote
    notes: list[str] = field(default_factory=list)  # for the user, if the table is read


class LogTable(ABC):
    title: str  # for messages
    names: list[str]
    units: list[str]  # of each column, if the log states them
    conventions: Conventions
    clock: str | None = None  # the column of times, unless another is named

    @abstractmethod
    def sample(self, columns: Sequence[int]) -> list[str]:
        """These columns' cells in the first rows, as text."""

    @abstractmethod
    def chunks(self, numeric: Sequence[int], textual: Sequence[int], decimal: str) -> Iterator[dict[int, pd.Series]]:
        """The columns by position, each indexed by row. A numeric one may still come as text."""

    @abstractmethod
    def places(self, rows: Sequence[int]) -> list[str]:
        """Rows, in rising order, as the user would look them up."""

    def place(self, row: int) -> str:
        return self.places([row])[0]

    def some_places(self, rows: Any) -> str:
        """The first few of these rows, for a note."""
        named = ", ".join(self.places([int(row) for row in rows[:_NAMED_ROWS]]))
        return named + (f" and {len(rows) - _NAMED_ROWS:,} more" if len(rows) > _NAMED_ROWS else "")

    def items_of(self, name: str) -> list[str]:
        """The columns that an alias stands for, or that an array was spread over, or else just the name."""
        for alias, columns in self.conventions.aliases.items():
            if plain(alias) == plain(name) and not self.has(name):
                return columns
        items = (f"{name}[{index}]" for index in itertools.count())
        return [name] if self.has(name) else list(itertools.takewhile(self.has, items)) or [name]

    def has(self, name: str) -> bool:
        return plain(name) in map(plain, self.names)

    def find(self, name: str) -> int:
        found = [column for column, each in enumerate(self.names) if each.strip() == name]
        found = found or [column for column, each in enumerate(self.names) if plain(each) == plain(name)]
        if len(found) > 1:
            raise InputError(f"{self.title} has {len(found)} columns named {name!r}; rename all but one")
        if not found:
            close = difflib.get_close_matches(name, self.names, n=1)
            hint = f" (did you mean {close[0]!r}?)" if close else ""
            raise InputError(f"{self.title} has no column {name!r}{hint}; {self.listing()}")
        return found[0]

    def listing(self) -> str:
        names = [name.strip()[:60] if name.isprintable() else f"{name!r:.60}" for name in self.names if name.strip()]
        return f"its columns are {listed(names, _LISTED_COLUMNS)}" if names else "it has no columns"

    @contextlib.contextmanager
    def reading(self, columns: Sequence[int]) -> Iterator[None]:
        """Turn a `CellError` into an error that names its row and these columns."""
        try:
            yield
        except CellError as error:
            names = listed(repr(self.names[column].strip()) for column in columns)
            place = f"{self.place(error.row)}, column{'s' * (len(columns) > 1)} {names}"
            raise InputError(f"{self.title}, {place}: {error.problem}") from None


def check_rows(title: str, rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{title} has {rows:,} rows, and the limit is {MAX_ROWS:,}; pass a part of it")


class FrameTable(LogTable):
    """The index counts as a last column, under its own name or else as "index".

    `numbering` is what a row is called, and the number of the first, for a frame that came from a file.
    """

    def __init__(self, frame: pd.DataFrame, title: str = "the log", numbering: tuple[str, int] = ("row", 0)) -> None:
        check_rows(title, len(frame))
        self.title, (self._row, self._first) = title, numbering
        self.names, self.units = [str(name) for name in frame.columns], []
        self.conventions = Conventions()
        first = ["" if pd.isna(cell) is True else str(cell) for row in frame.head(1).to_numpy(object) for cell in row]
        if is_row_of_units(first):
            self.units, self._first, frame = first, self._first + 1, frame.iloc[1:]
        self._frame, self._labelled = frame, numbering == ("row", 0)
        timed = isinstance(frame.index, pd.DatetimeIndex | pd.TimedeltaIndex)
        if timed or frame.index.name is not None or frame.index.dtype.kind == "f":
            name = "index" if frame.index.name is None else str(frame.index.name)
            self.names += [] if self.has(name) else [name]
            self.clock = name if timed else None

    def sample(self, columns: Sequence[int]) -> list[str]:
        return [str(cell) for column in columns for cell in self._cells(column, 0, SAMPLE_ROWS)]

    def chunks(self, numeric: Sequence[int], textual: Sequence[int], decimal: str) -> Iterator[dict[int, pd.Series]]:
        columns = [*numeric, *textual]
        rows = CHUNK_CELLS // len(columns)
        for start in range(0, len(self._frame), rows):
            yield {column: self._cells(column, start, start + rows) for column in columns}

    def places(self, rows: Sequence[int]) -> list[str]:
        pairs = [(str(self._first + row), str(self._frame.index[row])) for row in rows]
        return [f"{self._row} {n}" + f" (index {label})" * (self._labelled and label != n) for n, label in pairs]

    def _cells(self, column: int, start: int, stop: int) -> pd.Series:
        part = self._frame.iloc[start:stop]
        cells = part.iloc[:, column] if column < part.shape[1] else pd.Series(part.index.to_flat_index())
        return cells.set_axis(pd.RangeIndex(start, start + len(cells)))


class Topic(NamedTuple):
    summary: str  # for a listing
    load: Callable[[], LogTable]
    role: str | None = None  # what it seems to hold: "pose", "valves" and so on
    load_frame: Callable[[str], LogTable] | None = None  # for /tf, which has a table for each frame


class Source:
    """A log as tables that each have their own time: a bag's topics, a workbook's sheets, or arrays of one length.

    A part is loaded when it is first needed. Columns of `topics` are always named with their topic.
    A bag stays open until `resources` is closed.
    """

    def __init__(self, title: str, parts: Mapping[str, Topic], topics: bool = False) -> None:
        if not parts:
            raise InputError(f"{title} holds no {'messages' if topics else 'table or array of numbers'}")
        self.title, self.topics = title, topics
        self.parts = {name: part._replace(load=functools.cache(part.load)) for name, part in parts.items()}
        self.notes: list[str] = []
        self.resources = contextlib.ExitStack()

    @classmethod
    def of(cls, title: str, tables: Mapping[str, LogTable]) -> "Source":
        return cls(title, {name: Topic(table.listing(), lambda table=table: table) for name, table in tables.items()})

    @property
    def only(self) -> LogTable | None:
        """The table, if there is just one."""
        return next(iter(self.parts.values())).load() if len(self.parts) == 1 and not self.topics else None

    def part_named(self, name: str) -> Topic | None:
        """ROS users write a topic with or without its first slash."""
        wanted = plain(name).lstrip("/")
        return next((part for own, part in self.parts.items() if plain(own).lstrip("/") == wanted), None)

    def listing(self) -> str:
        if self.only:
            return self.only.listing()
        likely_first = sorted(self.parts.items(), key=lambda item: item[1].role is None)
        return "it holds " + listed((f"{name} ({part.summary})" for name, part in likely_first), _LISTED_PARTS)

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
