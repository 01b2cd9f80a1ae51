"""Cells as numbers, times and valve commands. A cell that cannot be read is named, and an empty one is marked.

Valves have a column each, or share one cell as a list, a bit mask or digits.
"""

import contextlib
import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..motion_log import Floats
from .table import CellError

MAX_MOTION = 1e9  # in SI units; beyond it lie only the values that loggers write for "no reading"
EMPTY = frozenset({"", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "<na>", "nat", "null", "none"})

_MAX_TIME = 1e19
_FRACTION = re.compile(r"[-+−]?\d*([.,])\d+([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' \u00a0\u202f’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d|\d{8}T\d")
_CLOCK = re.compile(r"(\d+ days? )?\d+:\d\d:\d\d([.,]\d+)?$")

MAX_VALVES = 32
UNKNOWN = -1  # stands for an empty cell

_MANY = 1000  # cells; if a tenth of them differ, they are numbers
_STATES = {
    **dict.fromkeys(("1", "1.", "1.0", "true", "t", "on", "open", "yes", "y", "wahr", "vrai", "verdadero"), "1"),
    **dict.fromkeys(("0", "0.", "0.0", "false", "f", "off", "closed", "no", "n", "falsch", "faux", "falso"), "0"),
}
_ZERO_OR_ONE = re.compile(r"\+?([01])(?:[.,]0*)?(?:e[-+]?0+)?")
_PUNCTUATION = str.maketrans(dict.fromkeys("[](){},;|'\"", " "))
_NUMPY_WORDS = re.compile(r"np\.(?:u?int\d+|float\d+)?|array|(?<=true)_|(?<=false)_")
_PLAIN_LIST = re.compile(rf"[\[({{]?[01](\.0?)?([,;| ]+[01](\.0?)?){{1,{MAX_VALVES - 1}}}[\])}}]?")
_MASK = re.compile(r"(0x)([0-9a-f]{1,32})|(0b)([01]{1,64})|()([0-9]{1,32})(?:\.0*|,00+)?")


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
        raise CellError(cells.index[absurd[0]], problem)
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
                hint = "times are numbers, or like 2025-01-31T12:00:00.25"
                raise CellError(error.row, f"{error.problem}; {hint}") from None
        text = pd.Series([str(cell).strip().replace(",", ".") for cell in cells.tolist()], cells.index, object)
        if dated:
            stamps = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
        else:
            stamps = pd.Series(pd.to_timedelta(text, errors="coerce"))
        form = _DATE if dated else _CLOCK
        for index in np.flatnonzero(stamps.isna().to_numpy() | [form.match(cell) is None for cell in text.tolist()]):
            if text.iloc[index].lower() not in EMPTY:
                problem = f"{text.iloc[index]!r:.60} is not a time like the first, {self._first_cell!r:.60}"
                raise CellError(cells.index[int(index)], problem)
        return self._elapsed(stamps)

    def _elapsed(self, stamps: pd.Series) -> Floats:
        known = stamps.dropna()
        if known.empty:
            return np.full(len(stamps), np.nan)
        if self._origin is None:
            self._origin = known.iloc[0]
        return (stamps - self._origin).to_numpy() / np.timedelta64(1, "s")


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


class _Packed(NamedTuple):
    """Each way to read one cell. Which is meant shows only in the whole column."""

    mask: int = UNKNOWN  # bit k is valve k
    listed: int = 0  # how many valves, if it is a list
    digits: int = 0  # how many, if it has only zeros and ones
    as_binary: int = 0  # those digits as a binary number


def parse_switches(cells: pd.Series, full: float = 1.0) -> NDArray[np.int8 | np.float32]:
    """One valve's column: 1, 0, a duty cycle between them, or `UNKNOWN`. A cell of `full` is an open valve."""
    numbers = cells
    if cells.dtype.kind != "f" and cells.head(_MANY).map(str).nunique() > _MANY // 10:
        with contextlib.suppress(ValueError, TypeError):
            numbers = cells.astype(np.float64)
    values = numbers.to_numpy(np.float64, na_value=np.nan) / full if numbers.dtype.kind == "f" else None
    if values is None or ((values < 0) | (values > 1)).any():
        values = _each_distinct(cells, partial(_switch, full=full), np.float64)
    values = np.nan_to_num(values, nan=UNKNOWN)
    return values.astype(np.float32 if (values % 1).any() else np.int8)


def parse_packed(cells: pd.Series) -> NDArray[np.int64]:
    """A column of all the valves, as rows for `unpack`. The first entry of an empty cell is `UNKNOWN`."""
    if cells.dtype.kind != "O":
        return _each_distinct(cells, _packed)
    texts = [str(cell.tolist() if isinstance(cell, np.ndarray) else cell) for cell in cells.tolist()]
    packed, done = _lists_like_the_first(texts)
    packed[~done] = _each_distinct(pd.Series(texts, cells.index, object).loc[~done], _packed)
    return packed


def unpack(packed: NDArray[np.int64], rows: NDArray[np.intp], count: int | None) -> tuple[NDArray[np.bool_], list[str]]:
    """The valves in these `rows`, and what the user should know about how they were read."""
    masks, listed, digits, as_binary = packed[rows].T
    if listed.any():
        lengths = np.where((listed == 0) & (masks <= 1), 1, listed)
        count = count or int(np.bincount(listed[listed > 0]).argmax())
        for index in np.flatnonzero(lengths != count)[:1]:
            found = f"lists {lengths[index]}" if lengths[index] else "is not a list"
            raise CellError(rows[index], f"there are {count} valves, and this cell {found}")
        return _bits(masks, count), []

    width = int(digits.max())
    if digits.all() and width > 1:
        if (digits == width).all() and count is None and width > 2:
            count = width
        elif count is None:
            problem = "only zeros and ones, so it may be a bit mask or a digit for each valve; give the valve count"
            raise CellError(rows[digits.argmax()], f"this column has {problem}")
        if width <= count and (width == count or int(masks.max()) >> count):
            note = "The valves were read as one digit each, with valve 0 on the left; as 0b…, it would be on the right."
            return _bits(as_binary, count)[:, ::-1], [note]

    for index in np.flatnonzero(masks >> (count or MAX_VALVES))[:1]:
        raise CellError(rows[index], f"this bit mask has more bits than {count or MAX_VALVES} valves")
    if count is not None:
        return _bits(masks, count), []
    count = max(int(masks.max()).bit_length(), 1)
    note = f"The highest bit in the masks makes {count} valves; give the valve count if there are more."
    return _bits(masks, count), [note] if count > 1 else []


def _bits(masks: NDArray[np.int64], count: int) -> NDArray[np.bool_]:
    octets = masks.astype("<u4").view(np.uint8).reshape(-1, 4)
    return np.unpackbits(octets, axis=1, count=count, bitorder="little").view(np.bool_)


def _lists_like_the_first(texts: list[str]) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """All at once, the lists that differ from the first only in their states; and which cells those are.

    With many valves, hardly two cells are the same, and parsing each would take most of the time.
    """
    packed, done = np.zeros((len(texts), len(_Packed._fields)), np.int64), np.zeros(len(texts), np.bool_)
    first = next((text for text in texts if _PLAIN_LIST.fullmatch(text)), None)
    if first is None:
        return packed, done
    alike = np.flatnonzero([len(text) == len(first) for text in texts])
    joined = "".join([texts[row] for row in alike.tolist()]).encode("ascii", "replace")
    letters = np.frombuffer(joined, np.uint8).reshape(len(alike), -1)
    places = [state.start() for state in re.finditer(r"(?<!\.)[01]", first)]
    free = np.isin(np.arange(len(first)), places).astype(np.uint8)  # "0" and "1" differ in the lowest bit
    matching = ((letters | free) == (np.frombuffer(first.encode(), np.uint8) | free)).all(axis=1)
    done[alike[matching]] = True
    packed[done, 0] = (letters[matching][:, places] & 1) @ (1 << np.arange(len(places), dtype=np.int64))
    packed[done, 1] = len(places)
    return packed, done


def _each_distinct(cells: pd.Series, parse: Callable[[str], Any], kind: Any = np.int64) -> NDArray[Any]:
    """A log repeats few commands many times, so each is parsed once."""
    try:
        codes, distinct = pd.factorize(cells)
    except TypeError:  # real lists or arrays
        codes, distinct = pd.factorize(cells.map(str))
    parsed = []
    for code, cell in enumerate([*distinct.tolist(), ""]):  # the code of an empty cell is −1
        try:
            parsed.append(parse(str(cell).strip().lower()))
        except ValueError as error:
            raise CellError(cells.index[codes == code][0], f"{cell!r:.80} {error}") from None
    return np.array(parsed, kind)[codes]


def _state(word: str) -> str:
    if word in _STATES:
        return _STATES[word]
    if number := _ZERO_OR_ONE.fullmatch(word):
        return number[1]
    raise ValueError("is not a valve's state: 0 or 1, TRUE or FALSE, on or off, or a duty cycle from 0 to 1")


def _switch(text: str, full: float) -> float:
    if text in EMPTY:
        return UNKNOWN
    with contextlib.suppress(ValueError):
        if 0 <= (duty := float(text.replace(",", ".").rstrip("% ")) / (100 if text.endswith("%") else full)) <= 1:
            return duty
    return int(_state(text))


def _packed(text: str) -> _Packed:
    if text in EMPTY:
        return _Packed()
    if number := _MASK.fullmatch(text):
        prefix, figures = (group for group in number.groups() if group is not None)
        mask = min(int(figures, {"0x": 16, "0b": 2, "": 10}[prefix]), 1 << MAX_VALVES)
        # Some loggers put 0x before a digit for each valve, which two figures are too few to suggest.
        if figures.strip("01") or prefix == "0b" or (prefix and len(figures) <= 2):
            return _Packed(mask)
        return _Packed(mask, 0, len(figures), int(figures, 2))
    if "np." in text or "array" in text:
        text = _NUMPY_WORDS.sub("", text)
    words = text.translate(_PUNCTUATION).split()
    try:
        states = "".join([_STATES.get(word) or _state(word) for word in reversed(words)])
        mask = int(states, 2)
    except ValueError:
        raise ValueError("is neither a list of valve states, like [1, 0, 1], nor a bit mask, like 5 or 0x05") from None
    if len(states) > MAX_VALVES:
        raise ValueError(f"lists {len(states)} valves, and the limit is {MAX_VALVES}")
    return _Packed(mask, len(states))
