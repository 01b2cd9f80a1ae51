"""Rows of arrays, recorded step by step without an allocation for each."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Recording:
    """Every row has the same fields, in the same shapes and types. They are copied, so they may be live views."""

    def __init__(self) -> None:
        self._columns: list[NDArray[Any]] = []
        self._length = 0

    def __len__(self) -> int:
        return self._length

    def append(self, row: Sequence[Any]) -> None:
        index = self._length
        if not self._columns:
            self._columns = [np.array(value)[None] for value in row]
        elif index == len(self._columns[0]):
            self._columns = [np.concatenate([column, np.empty_like(column)]) for column in self._columns]
        for column, value in zip(self._columns, row, strict=True):
            column[index] = value
        self._length += 1

    def thin(self) -> None:
        """Drop every other row, and keep the first."""
        kept = (self._length + 1) // 2
        for column in self._columns:
            column[:kept] = column[: self._length : 2]
        self._length = kept

    def columns(self) -> list[NDArray[Any]]:
        """Each field, with a leading axis for the rows."""
        return [column[: self._length].copy() for column in self._columns]
