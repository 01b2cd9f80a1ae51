"""Cells as valve commands: a column for each valve, or all of them in one cell as a list, a bit mask or digits."""

import contextlib
import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .number_cells import EMPTY
from .table import CellError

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
            raise CellError(int(rows[index]), f"there are {count} valves, and this cell {found}")
        return _bits(masks, count), []

    width = int(digits.max())
    if digits.all() and width > 1:
        if (digits == width).all() and count is None and width > 2:
            count = width
        elif count is None:
            problem = "only zeros and ones, so it may be a bit mask or a digit for each valve; give the valve count"
            raise CellError(int(rows[digits.argmax()]), f"this column has {problem}")
        if width <= count and (width == count or int(masks.max()) >> count):
            note = "The valves were read as one digit each, with valve 0 on the left; as 0b…, it would be on the right."
            return _bits(as_binary, count)[:, ::-1], [note]

    for index in np.flatnonzero(masks >> (count or MAX_VALVES))[:1]:
        raise CellError(int(rows[index]), f"this bit mask has more bits than {count or MAX_VALVES} valves")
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
            raise CellError(cells.index.to_numpy()[np.argmax(codes == code)], f"{cell!r:.80} {error}") from None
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
