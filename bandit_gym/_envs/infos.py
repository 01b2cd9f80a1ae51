"""The `info` of a batch: summaries of the episodes that end, or the same numbers at every step."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.records import Floats
from bandit_gym._io.errors import InputError, suggest
from bandit_gym._physics.outcomes import UNSAFE, Outcome
from bandit_gym._sim.simulator import Simulator
from bandit_gym._stages.base import InfoColumns

INFO_TYPES = ("summary", "numeric", "privileged")

_IS_UNSAFE = np.isin(np.arange(len(Outcome)), list(UNSAFE))


class NumericInfo:
    def __init__(self, simulator: Simulator, privileged: bool) -> None:
        self._simulator, self._privileged = simulator, privileged
        self._term_keys = [*(f"reward_{term}" for term in simulator.reward_terms), "cost"]

    def blank_terms(self) -> Floats:
        return np.zeros((len(self._term_keys), self._simulator.size))

    def columns(self, terms: Floats | None = None) -> InfoColumns:
        """A row for each sub-environment, after a step with these terms, or else after a reset."""
        simulator = self._simulator
        if terms is None:
            terms = self.blank_terms()
        else:
            terms[-1] += _IS_UNSAFE[simulator.outcomes]
        info = dict(zip(self._term_keys, terms, strict=True)) | simulator.info()
        if self._privileged:
            info |= {f"true_{key}": column for key, column in simulator.truths().items()}
        return info


def numeric_info(simulator: Simulator, info_type: str) -> NumericInfo | None:
    if not isinstance(info_type, str) or info_type not in INFO_TYPES:
        raise InputError(f"unknown info_type {info_type!r}; {suggest(str(info_type), INFO_TYPES)}")
    return None if info_type == "summary" else NumericInfo(simulator, info_type == "privileged")


def by_row(columns: InfoColumns) -> list[dict[str, Any]]:
    """A dict for each sub-environment, with Python's numbers."""
    values = [column.tolist() if column.ndim == 1 else list(column) for column in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]


def with_masks(columns: InfoColumns, mask: NDArray[np.bool_]) -> InfoColumns:
    """Gymnasium's form, in which `_key` says which rows of `key` are set."""
    masks = np.repeat(mask[None], len(columns), axis=0)
    return columns | {f"_{key}": row for key, row in zip(columns, masks, strict=True)}


def summary_columns(summaries: dict[int, dict[str, Any]], size: int) -> InfoColumns:
    columns = {}
    for key, example in next(iter(summaries.values()), {}).items():
        columns[key] = column = np.empty(size, object) if isinstance(example, str) else np.zeros(size, type(example))
        for env, summary in summaries.items():
            column[env] = summary[key]
    return columns
