"""A log as named columns that come in chunks of rows, whether from a file or from a DataFrame."""

import difflib
import itertools
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import pandas as pd

from bandit_gym._io.errors import InputError

from .units import is_row_of_units

MAX_ROWS = 2_500_000
MAX_BYTES = 2 * 2**30
HEADER_LINES = 100  # the header is among the first this many
CHUNK_CELLS = 1_000_000
SAMPLE_ROWS = 200
_LISTED_COLUMNS, _NAMED_ROWS = 100, 5


class CellError(Exception):
    """A cell that cannot be used. `row` counts from the table's first row, and `problem` follows the cell's place."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row, self.problem = int(row), problem


def plain(name: str) -> str:
    """A column's name without the differences that saving a file again brings."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().lstrip("\ufeff# ").split())


def likeness_to_header(cells: Iterable[object], expected: Collection[str]) -> tuple[int, int]:
    """The header is the row that has most of the `expected` names, and then the most names of any kind."""
    names = {plain(cell) for cell in cells if isinstance(cell, str)}
    return len(names.intersection(map(plain, expected))), sum(name[:1].isalpha() for name in names)


class LogTable(ABC):
    title: str  # for messages
    names: list[str]
    units: list[str]  # of each column, if the log states them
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
        """The columns that an array of this name was spread over, or else just the name."""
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
        more = f" and {len(names) - _LISTED_COLUMNS:,} more" if len(names) > _LISTED_COLUMNS else ""
        return f"its columns are {', '.join(names[:_LISTED_COLUMNS])}{more}" if names else "it has no columns"

    def error(self, columns: Sequence[int], row: int, problem: str) -> InputError:
        names = ", ".join(repr(self.names[column].strip()) for column in columns)
        return InputError(f"{self.title}, {self.place(row)}, column{'s' * (len(columns) > 1)} {names}: {problem}")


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
