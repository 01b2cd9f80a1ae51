"""Cells as numbers and as times. An empty cell becomes NaN, and any other that cannot be read is named."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ..motion_log import Floats
from .table import CellError

MAX_MOTION = 1e9  # in SI units; beyond it lie only the values that loggers write for "no reading"
EMPTY = frozenset({"", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "<na>", "nat", "null", "none"})

_MAX_TIME = 1e19
_FRACTION = re.compile(r"[-+−]?\d*([.,])\d+([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' \u00a0\u202f’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d|\d{8}T\d")
_CLOCK = re.compile(r"(\d+ days? )?\d+:\d\d:\d\d([.,]\d+)?$")


def decimal_mark(sample: Iterable[str]) -> str:
    """The mark that most of these cells have. Those like 1,234 count only if no other tells."""
    fractions = [match for cell in sample if (match := _FRACTION.fullmatch(cell.strip()))]
    telling = [match for match in fractions if not _GROUPED.fullmatch(match[0])] or fractions
    return "," if 2 * sum(match[1] == "," for match in telling) > len(telling) else "."


def parse_numbers(cells: pd.Series, decimal: str, limit: float = MAX_MOTION) -> Floats:
    if cells.dtype.kind in "fiu":
        values = cells.to_numpy(np.float64, na_value=np.nan)
    else:
        values = np.array([_number(row, cell, decimal) for row, cell in zip(cells.index, cells.tolist(), strict=True)])
    absurd = np.flatnonzero(np.abs(values) > limit)
    if len(absurd):
        problem = f"{values[absurd[0]]:g} cannot be a measurement (the limit is ±{limit:g}); leave such a cell empty"
        raise CellError(_row(cells, absurd[0]), problem)
    return values


class Clock:
    """Reads one column, chunk by chunk. Timestamps become seconds since the first, which keeps their nanoseconds."""

    def __init__(self, decimal: str) -> None:
        self._decimal = decimal
        self._first_cell: str | None = None  # tells how all are written
        self._origin: Any = None

    @property
    def origin(self) -> float | None:
        """The first timestamp in seconds, or None for a column of plain numbers."""
        return None if self._origin is None else self._origin.value / 1e9

    def __call__(self, cells: pd.Series) -> Floats:
        if cells.dtype.kind in "mM":
            return self._elapsed(cells)
        if self._first_cell is None:
            texts = (str(cell).strip() for cell in cells)
            self._first_cell = next((text for text in texts if text.lower() not in EMPTY), None)
        dated = _DATE.match(self._first_cell or "")
        if not dated and not _CLOCK.match(self._first_cell or ""):
            try:
                return parse_numbers(cells, self._decimal, _MAX_TIME)
            except CellError as error:
                if _FRACTION.fullmatch(self._first_cell or ""):
                    raise
                raise CellError(
                    error.row, f"{error.problem}; times are numbers, or like 2025-01-31T12:00:00.25"
                ) from None
        text = pd.Series([str(cell).strip().replace(",", ".") for cell in cells.tolist()], cells.index, object)
        if dated:
            stamps = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
        else:
            stamps = pd.Series(pd.to_timedelta(text, errors="coerce"))
        form = _DATE if dated else _CLOCK
        for index in np.flatnonzero(stamps.isna().to_numpy() | [form.match(cell) is None for cell in text.tolist()]):
            if text.iloc[index].lower() not in EMPTY:
                problem = f"{text.iloc[index]!r:.60} is not a time like the first, {self._first_cell!r:.60}"
                raise CellError(_row(cells, index), problem)
        return self._elapsed(stamps)

    def _elapsed(self, stamps: pd.Series) -> Floats:
        known = stamps.dropna()
        if known.empty:
            return np.full(len(stamps), np.nan)
        if self._origin is None:
            self._origin = known.iloc[0]
        return (stamps - self._origin).to_numpy() / np.timedelta64(1, "s")


def _row(cells: pd.Series, index: Any) -> int:
    return int(cells.index.to_numpy()[index])


def _number(row: int, cell: object, decimal: str) -> float:
    if isinstance(cell, float):
        return cell
    text = str(cell).strip().replace("−", "-")
    if text.lower() in EMPTY:
        return np.nan
    if grouped := _GROUPED.fullmatch(text):
        mark = grouped[1]
        if grouped[2] or mark not in ".," or text.count(mark) > 1:
            text = text.replace(mark, "")
        elif mark != decimal:
            problem = f"{text!r} is ambiguous where the decimal mark is {decimal!r}; save without thousands separators"
            raise CellError(row, problem)
    try:
        return float(text.replace(",", ".").replace("_", "?"))  # Python alone reads 1_0 as ten
    except ValueError:
        raise CellError(row, f"{str(cell).strip()!r:.60} is not a number") from None
