"""A CSV or TSV file as people save it: its encoding, separator and header are found, and its rows are streamed."""

import contextlib
import csv
import gzip
import io
import itertools
import zlib
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from bandit_gym._io.errors import InputError
from bandit_gym._io.files import detect_encoding

from .table import (
    CHUNK_CELLS,
    HEADER_LINES,
    MAX_BYTES,
    MAX_COLUMNS,
    MAX_ROWS,
    SAMPLE_ROWS,
    Conventions,
    LogTable,
    likeness_to_header,
)
from .trackers import tracker_header
from .units import is_row_of_units

MAX_LINE = 100_000  # characters

_SEPARATORS = ",\t;|"
_BLOCK = 2**20  # bytes
_GZIP = b"\x1f\x8b"


class FileTable(LogTable):
    """It may be gzipped. The `expected` names help to find the header."""

    def __init__(self, path: Path, expected: Collection[str]) -> None:
        self._path, self.title = path, str(path)
        try:
            self._encoding = self._inspect()
            with self._open() as file:
                lines = [file.readline(MAX_LINE + 2) for _ in range(HEADER_LINES + SAMPLE_ROWS)]
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(f"{path} is a damaged gzip file: {error}") from None
        except OSError as error:
            raise InputError(f"cannot read {self.title:.300}: {error.strerror}") from None
        if not any(line.strip() for line in lines):
            raise InputError(f"{path} is empty")
        if "\0" in lines[0]:
            raise InputError(f"{path} is not text, nor any other kind of log that can be read; save it as CSV")
        _Body(self.title, io.StringIO("".join(lines)), "", 0).read()
        if self._encoding == "latin-1":
            lines = [_decoded_again(line) for line in lines]
        self._read_header(lines[:HEADER_LINES], expected)
        self._width = len(self.names)
        while self.names and not self.names[-1].strip():
            self.names.pop()
        if self._width > MAX_COLUMNS:
            raise InputError(f"{path} has {self._width:,} columns, and the limit is {MAX_COLUMNS:,}")
        self._first_rows = [_split(line, self._separator) for line in lines[self._skipped :]]
        first = next((index for index, row in enumerate(self._first_rows) if "".join(row).strip()), None)
        if first is not None and is_row_of_units(self._first_rows[first]):
            self.units, self._first_rows = self._first_rows[first], self._first_rows[first + 1 :]
            self._skipped += first + 1

    def sample(self, columns: Sequence[int]) -> list[str]:
        return [row[column] for row in self._first_rows for column in columns if column < len(row)]

    def chunks(self, numeric: Sequence[int], textual: Sequence[int], decimal: str) -> Iterator[dict[int, pd.Series]]:
        # Asked for some columns only, pandas lets a row have too many cells. One column more catches them.
        beyond = self._width
        used = sorted({*numeric, *textual, beyond})
        header = self._separator.join(map(str, range(beyond + 1))) + "\n"
        options: dict[str, Any] = {
            "sep": self._separator,
            "decimal": "." if decimal == self._separator else decimal,
            "usecols": used,
            "dtype": {str(column): object for column in (*textual, beyond)},
            "chunksize": CHUNK_CELLS // (beyond + 1),
        }
        with self._open_rows() as file:
            body: Any = _Body(self.title, file, header, self._skipped)
            try:
                for chunk in pd.read_csv(
                    body, index_col=False, skip_blank_lines=False, skipinitialspace=True, low_memory=False, **options
                ):
                    self._check_no_cells(chunk[str(beyond)])
                    yield {column: chunk[str(column)] for column in used}
            except pd.errors.ParserError as error:
                if "EOF inside string" not in str(error):
                    raise InputError(f"{self.title} cannot be read as a table: {error}") from None
                raise InputError(f"{self.title}, {self.place(MAX_ROWS)}: a quotation mark is never closed") from None

    def places(self, rows: Sequence[int]) -> list[str]:
        """Counted again if a quoted cell may span lines. A row past the end stands for the last one."""
        if not self._has_quotes:
            return [f"row {self._skipped + row + 1}" for row in rows]
        start, end, done, found = 0, 0, 0, []
        with self._open_rows() as file:
            reader = csv.reader(file, delimiter=self._separator, skipinitialspace=True)
            for row in rows:
                try:
                    for _ in itertools.islice(reader, row + 1 - done):
                        start, end = end, reader.line_num
                except csv.Error:  # a cell without an end
                    start = end
                done = row + 1
                found.append(f"row {self._skipped + start + 1}")
        return found

    def _read_header(self, lines: list[str], expected: Collection[str]) -> None:
        for separator in _SEPARATORS:
            if header := tracker_header([_split(line, separator) for line in lines], self.title):
                self._separator = separator
                self._skipped, self.names, self.units, self.clock, self.conventions = header
                return
        self._skipped, self._separator = _find_header(lines, expected)
        self.names = _split(lines[self._skipped - 1], self._separator)
        self.units = []
        self.conventions = Conventions()

    def _inspect(self) -> str:
        """The encoding, if the file is text within the limits."""
        with self._path.open("rb") as file:
            self._opener: Any = gzip.open if file.read(2) == _GZIP else open
        with self._opener(self._path, "rb") as file:
            block = file.read(_BLOCK)
            encoding = detect_encoding(block, whole=len(block) < _BLOCK)
            line_end, lines, size, self._has_quotes = b"\n" if b"\n" in block else b"\r", 0, 0, False
            while block:
                lines, size = lines + block.count(line_end), size + len(block)
                self._has_quotes |= b'"' in block
                if lines > MAX_ROWS + HEADER_LINES:
                    raise InputError(f"{self.title} has more rows than the limit of {MAX_ROWS:,}; pass a part of it")
                if size > MAX_BYTES:
                    raise InputError(f"{self.title} unpacks to more than the limit of {MAX_BYTES:,} bytes")
                block = file.read(_BLOCK)
        return encoding

    def _open(self) -> TextIO:
        # A byte that is not of the encoding matters only in a cell that is used, and there it is not a number.
        return self._opener(self._path, "rt", encoding=self._encoding, errors="replace")

    def _open_rows(self) -> TextIO:
        file = self._open()
        for _ in range(self._skipped):
            file.readline()
        return file

    def _check_no_cells(self, cells: pd.Series) -> None:
        for row, cell in cells.dropna().items():
            if cell.strip():
                raise InputError(
                    f"{self.title}, {self.place(int(str(row)))}: there are more cells than the header's {self._width}; "
                    f"a list or a number that holds {self._separator!r} must be in quotation marks"
                )


class _Body(io.TextIOBase):
    """The rest of a file under another header, refused at the first line that is too long."""

    def __init__(self, title: str, file: TextIO, header: str, lines_before: int) -> None:
        self._title, self._file, self._header = title, file, header
        self._lines, self._unfinished = lines_before, 0

    def read(self, size: int | None = -1, /) -> str:
        text = self._file.read(-1 if size is None else size)
        lengths = [len(line) for line in text.split("\n")]
        lengths[0] += self._unfinished
        if max(lengths) > MAX_LINE:
            line = self._lines + 1 + next(index for index, length in enumerate(lengths) if length > MAX_LINE)
            raise InputError(f"{self._title}, row {line}: the line is longer than the limit of {MAX_LINE:,} characters")
        self._lines, self._unfinished = self._lines + len(lengths) - 1, lengths[-1]
        header, self._header = self._header, ""
        # pandas would end a number at a NUL in silence. Ctrl-Z is how DOS ends a file.
        return header + text.replace("\0", "\ufffd").replace("\x1a", "")


def _decoded_again(line: str) -> str:
    """A line that was read as Latin-1, as it was more likely meant: one stray byte must not spoil a UTF-8 header."""
    for encoding in ("utf-8-sig", "cp1252"):
        with contextlib.suppress(UnicodeDecodeError):
            return line.encode("latin-1").decode(encoding)
    return line


def _split(line: str, separator: str) -> list[str]:
    return next(csv.reader([line.rstrip("\n")], delimiter=separator, skipinitialspace=True), [])


def _find_header(lines: list[str], expected: Collection[str]) -> tuple[int, str]:
    """The header's line, counted from 1, and the separator."""

    def likeness(candidate: tuple[int, str]) -> tuple[int, int]:
        return likeness_to_header(_split(lines[candidate[0] - 1], candidate[1])[: MAX_COLUMNS + 1], expected)

    return max(itertools.product(range(1, len(lines) + 1), _SEPARATORS), key=likeness)
