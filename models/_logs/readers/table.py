"""A log as named columns that come in chunks of rows, whether from a file or from a DataFrame."""

import difflib
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import pandas as pd

from bandit_gym._io.errors import InputError

MAX_ROWS = 2_500_000
CHUNK_CELLS = 1_000_000
SAMPLE_ROWS = 200
_LISTED_COLUMNS = 100


class CellError(Exception):
    """A cell that cannot be used. `row` counts from the table's first row, and `problem` follows the cell's place."""

    def __init__(self, row: int, problem: str) -> None:
        super().__init__(problem)
        self.row, self.problem = int(row), problem


def plain(name: str) -> str:
    """A column's name without the differences that saving a file again brings."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().lstrip("\ufeff# ").split())


class LogTable(ABC):
    title: str  # for messages
    names: list[str]

    @abstractmethod
    def sample(self, columns: Sequence[int]) -> list[str]:
        """These columns' cells in the first rows, as text."""

    @abstractmethod
    def chunks(self, numeric: Sequence[int], textual: Sequence[int], decimal: str) -> Iterator[dict[int, pd.Series]]:
        """The columns by position, each indexed by row. A numeric one may still come as text."""

    @abstractmethod
    def place(self, row: int) -> str:
        """A row as the user would look it up."""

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


class FrameTable(LogTable):
    """The index counts as a last column, under its own name or else as "index"."""

    def __init__(self, frame: pd.DataFrame) -> None:
        if len(frame) > MAX_ROWS:
            raise InputError(f"the log has {len(frame):,} rows, and the limit is {MAX_ROWS:,}; pass a part of it")
        self._frame = frame
        self.title = "the log"
        self.names = [str(name) for name in frame.columns]
        self.clock: str | None = None  # the index's name, if it holds times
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

    def place(self, row: int) -> str:
        label = str(self._frame.index[row])
        return f"row {row}" if label == str(row) else f"row {row} (index {label})"

    def _cells(self, column: int, start: int, stop: int) -> pd.Series:
        part = self._frame.iloc[start:stop]
        cells = part.iloc[:, column] if column < part.shape[1] else pd.Series(part.index.to_flat_index())
        return cells.set_axis(pd.RangeIndex(start, start + len(cells)))
