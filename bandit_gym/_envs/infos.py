"""The `info` of a batch: summaries of the episodes that end, or the same numbers at every step."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.records import Floats
from bandit_gym._io.errors import InputError, suggest
from bandit_gym._physics.outcomes import SUCCESSES, UNSAFE, Outcome
from bandit_gym._sim.simulator import Simulator
from bandit_gym._sim.totals import all_totals
from bandit_gym.config import Randomize

INFO_TYPES = ("summary", "numeric", "privileged")

Columns = dict[str, NDArray[Any]]

_SUCCEEDS, _IS_UNSAFE = (np.isin(np.arange(len(Outcome)), list(codes)) for codes in (SUCCESSES, UNSAFE))


class NumericInfo:
    def __init__(self, simulator: Simulator, privileged: bool) -> None:
        self._simulator, self._privileged = simulator, privileged
        self._term_keys = [*(f"reward_{term}" for term in simulator.reward_terms), "cost"]

    def blank_terms(self) -> Floats:
        return np.zeros((len(self._term_keys), self._simulator.size))

    def columns(self, terms: Floats | None = None) -> Columns:
        """A row for each sub-environment, after a step with these terms, or else after a reset."""
        simulator = self._simulator
        outcomes = simulator.outcomes.astype(np.int64)
        if terms is None:
            terms = self.blank_terms()
        else:
            terms[-1] += _IS_UNSAFE[outcomes]
        counts, speeds = np.empty((2, simulator.size), np.int64), np.empty((2, simulator.size))
        all_totals(simulator.drones, counts, speeds)
        vehicle = simulator.config.vehicle
        info = dict(zip(self._term_keys, terms, strict=True))
        info |= {"is_success": _SUCCEEDS[outcomes], "outcome": outcomes, "time_s": vehicle._seconds(counts[0])}
        info |= {
            "firings": counts[1],
            "delta_v": speeds[0],
            "closing_speed": speeds[1],
            **simulator.navigation.errors(),
        }
        if simulator.methods:
            info |= {name: values.copy() for name, values in simulator.methods.metrics.items()}
        if self._privileged:
            nominal = [thruster.thrust for thruster in vehicle.thrusters]
            info |= {"true_state": simulator.truth("state"), "true_gains": simulator.truth("valve_thrust") / nominal}
            if simulator.hosts:
                info["true_host_state"] = simulator.host_states()
            if simulator.plant and simulator.config.thermal:
                info["true_temperature"] = simulator.plant.temperatures()
            if simulator.config.randomize != Randomize():
                info |= {f"true_{name}": values for name, values in simulator.drawn_values().items()}
        return info


def numeric_info(simulator: Simulator, info_type: str) -> NumericInfo | None:
    if not isinstance(info_type, str) or info_type not in INFO_TYPES:
        raise InputError(f"unknown info_type {info_type!r}; {suggest(str(info_type), INFO_TYPES)}")
    return None if info_type == "summary" else NumericInfo(simulator, info_type == "privileged")


def by_row(columns: Columns) -> list[dict[str, Any]]:
    """A dict for each sub-environment, with Python's numbers."""
    values = [column.tolist() if column.ndim == 1 else list(column) for column in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]


def with_masks(columns: Columns, mask: NDArray[np.bool_]) -> Columns:
    """Gymnasium's form, in which `_key` says which rows of `key` are set."""
    masks = np.repeat(mask[None], len(columns), axis=0)
    return columns | {f"_{key}": row for key, row in zip(columns, masks, strict=True)}


def summary_columns(summaries: dict[int, dict[str, Any]], size: int) -> Columns:
    columns = {}
    for key, example in next(iter(summaries.values()), {}).items():
        columns[key] = column = np.empty(size, object) if isinstance(example, str) else np.zeros(size, type(example))
        for env, summary in summaries.items():
            column[env] = summary[key]
    return columns
