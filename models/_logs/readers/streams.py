"""One table's columns as a series of samples for each role, in SI units, with the rows that they came from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bandit_gym._io.errors import InputError

from ..motion_log import Floats, usual_step
from .cells import UNKNOWN, Clock, decimal_mark, parse_numbers, parse_packed, parse_switches, unpack
from .columns import Found
from .table import CellError, LogTable
from .units import FACTORS, likely_time_unit, plain_unit, unit_in_name, unix_unit

Rows = NDArray[np.intp]

PAUSE = 10.0  # s that are put between runs
_SPARSE = 0.2  # the share of rows without any cell of some role, above which rows are taken to be messages
FEWEST_ROWS = 30  # that make a run, or that can show which of them are faulty
_KINDS = {"position": "length", "velocity": "speed", "accelerometer": "acceleration", "gyro": "rate"}


@dataclass(frozen=True)
class RoleStream:
    reader: "TableReader"  # which keeps the notes
    role: str
    found: Found
    rows: Rows
    time: Floats  # s since `origin`
    values: NDArray[Any]
    origin: float  # s

    @property
    def parts(self) -> dict[str, slice]:
        """The columns of each quantity. A pose has a position and an attitude."""
        if self.role != "pose":
            return {self.role: slice(None)}
        split = 2 if self.values.shape[1] == 3 else 3
        return {"position": slice(split), "attitude": slice(split, None)}

    def without(self, bad: NDArray[np.bool_], reason: str) -> Self:
        """Drop these samples with a note, unless too few would remain."""
        if not bad.any() or len(bad) - bad.sum() < FEWEST_ROWS:
            return self
        self.reader.drop(bad.sum(), f"{reason}: {self.found.table.some_places(self.rows[bad])}")
        return replace(self, rows=self.rows[~bad], time=self.time[~bad], values=self.values[~bad])


@dataclass
class TableReader:
    """Reads the tables of one run, its motion first. `units` are those that flags give, by the kind of quantity."""

    units: Mapping[str, str]
    valve_count: int | None
    open_ended: bool  # whether the last row starts no step, and so needs no valves and no accelerometer reading
    notes: list[str]
    dropped_rows: int = 0
    _time_unit: str = ""  # of the first table, which a later one shares unless it shows another

    def drop(self, count: Any, reason: str) -> None:
        self.dropped_rows += int(count)
        self.notes.append(f"Dropped {'1 row' if count == 1 else f'{count:,} rows'} {reason}.")

    def read(self, roles: Mapping[str, Found], time_place: int, alone: bool) -> dict[str, RoleStream]:
        """If the table is `alone`, nothing need match its clock, which may then restart."""
        table = next(iter(roles.values())).table
        places = {"time": [time_place], **{role: found.places for role, found in roles.items()}}
        self.notes += table.conventions.notes
        arrays, clock = self._parse(table, places)
        rows = self._usable_rows(table, places, arrays)
        time = arrays.pop("time")[:, 0]
        moving = next((own for role, own in rows.items() if role != "valves"), rows.get("valves"))
        if table.conventions.frame_rate and table.names[time_place] == table.clock:
            factor = 1 / table.conventions.frame_rate
            time = time - 1
        elif clock.origin is None:
            factor = self._time_factor(table, time_place, time[moving])
        else:
            factor = 1.0
        start = float(np.nanmin(time))
        time, origin = (time - start) * factor, start * factor + (clock.origin or 0.0)
        if alone:
            self._part_runs(table, time)
        streams, in_order = {}, {}
        for role, found in roles.items():
            if id(rows[role]) not in in_order:
                own = self._in_order(table, time_place, time, rows[role])
                in_order[id(rows[role])] = own, time[own]
            own, own_time = in_order[id(rows[role])]
            values = self._values(role, found, arrays.pop(role), own)
            streams[role] = RoleStream(self, role, found, own, own_time, values, origin)
        return streams

    def _values(self, role: str, found: Found, array: NDArray[Any], rows: Rows) -> NDArray[Any]:
        count = len(found.places)
        if role == "valves" and count > 1:
            if self.valve_count not in (None, count):
                raise InputError(f"the valve count is {self.valve_count}, and {count} columns are named")
            return array[rows] if array.dtype.kind == "f" else array[rows] == 1
        if role == "valves":
            with found.table.reading(found.places):
                valves, notes = unpack(array, rows, self.valve_count)
            self.notes += notes
            return valves
        lengths = {"pose": 2 if count == 3 else 3, "attitude": 0}.get(role)
        kinds = [_KINDS.get(role, "length")] * (count if lengths is None else lengths)
        kinds += ["angle"] * (count - len(kinds)) * (count - len(kinds) != 4)
        values = array[rows]
        for index, kind in enumerate(kinds):
            if unit := self._unit(found.table, found.places[index], kind):
                values[:, index] *= FACTORS[kind][unit]
        return values

    def _unit(self, table: LogTable, place: int, kind: str) -> str:
        """What the log states, or else a flag. They must agree."""
        name, given = table.names[place].strip(), self.units.get(kind, "")
        stated = plain_unit(table.units[place]) if place < len(table.units) else ""
        stated = stated or unit_in_name(name, kind)
        if stated and stated not in FACTORS[kind]:
            raise InputError(f"{table.title}: {name!r} is in {stated!r}, and may be in {', '.join(FACTORS[kind])}")
        if stated and given and stated != given:
            raise InputError(f"{table.title} says that {name!r} is in {stated}, and it is given as in {given}")
        return stated or given

    def _time_factor(self, table: LogTable, place: int, time: Floats) -> float:
        unit = self._unit(table, place, "time") or unix_unit(time) or self._time_unit
        if not unit:
            unit, step = likely_time_unit(time), usual_step(time)
            if step >= 1:
                self.notes.append(
                    f"{table.names[place].strip()!r} rises by {step:g} a row, and was taken to be in {unit}; "
                    "if it is not, give the time unit."
                )
        self._time_unit = self._time_unit or unit
        return FACTORS["time"][unit]

    def _parse(self, table: LogTable, places: dict[str, list[int]]) -> tuple[dict[str, NDArray[Any]], Clock]:
        """For each role, an array with a row for each of the table's."""
        numeric = [column for role, each in places.items() if role != "valves" for column in each]
        valves, decimal = places.get("valves", []), decimal_mark(table.sample(numeric))
        clock = Clock(decimal)
        parsers: dict[int, Callable[[pd.Series], NDArray[Any]]] = {
            **dict.fromkeys(numeric, partial(parse_numbers, decimal=decimal)),
            places["time"][0]: clock,
        }
        for column in valves:
            units = [*map(plain_unit, table.units[column : column + 1]), unit_in_name(table.names[column], "share")]
            full = 100 if "%" in units else 1
            parsers[column] = partial(parse_switches, full=full) if len(valves) > 1 else parse_packed

        def parse(column: int, cells: pd.Series) -> NDArray[Any]:
            with table.reading([column]):
                return parsers[column](cells)

        parts: dict[str, list[NDArray[Any]]] = {role: [] for role in places}
        for chunk in table.chunks(numeric, valves, decimal):
            for role, each in places.items():
                parts[role].append(np.column_stack([parse(column, chunk[column]) for column in each]))
        if not sum(map(len, parts["time"])):
            raise InputError(f"{table.title} has a header and no rows")
        return {role: np.concatenate(parts.pop(role)) for role in places}, clock

    def _usable_rows(
        self, table: LogTable, places: dict[str, list[int]], arrays: dict[str, NDArray[Any]]
    ) -> dict[str, Rows]:
        """For each role. A row with nothing in it is no row at all."""
        empty = {
            role: array[:, : len(places[role])] == UNKNOWN if role == "valves" else np.isnan(array)
            for role, array in arrays.items()
        }
        absent: dict[str, Any] = {role: each.all(axis=1) for role, each in empty.items()}
        written = np.flatnonzero(~np.all(list(absent.values()), axis=0))
        roles = [role for role in places if role != "time"]
        if self.open_ended and len(written) and len(places.get("valves", ())) > 1 and absent["valves"][written[-1]]:
            for role in {"valves", "accelerometer"} & arrays.keys():
                arrays[role][written[-1]], empty[role][written[-1]] = 0, False
        lacking = sum(int(absent[role][written].sum()) for role in roles)
        if len(written) > FEWEST_ROWS and lacking > _SPARSE * len(written):
            rows = {role: np.flatnonzero(~(absent[role] | absent["time"])) for role in roles}
            if len(places.get("valves", ())) > 1:
                _hold_commands(arrays["valves"], empty["valves"])
            holed = np.unique(np.concatenate([own[empty[role][own].any(axis=1)] for role, own in rows.items()]))
            rows = {role: own[~empty[role][own].any(axis=1)] for role, own in rows.items()}
        else:
            partial_rows = np.any([each.any(axis=1) for each in empty.values()], axis=0)[written]
            rows, holed = dict.fromkeys(roles, written[~partial_rows]), written[partial_rows]

        def worst(among: Rows) -> str:
            counts = {
                table.names[column].strip(): int(each[among, index].sum())
                for role, each in empty.items()
                for index, column in enumerate(places[role])
            }
            return repr(max(counts, key=counts.__getitem__))

        if not all(map(len, rows.values())):
            raise InputError(
                f"{table.title} has no row with all the cells that are needed; {worst(written)} lacks the most"
            )
        if len(holed):
            self.drop(len(holed), f"with empty cells, most in {worst(holed)}; the first is {table.place(holed[0])}")
        return rows

    def _part_runs(self, table: LogTable, time: Floats) -> None:
        """Where the clock goes back to its start, let the next run follow after a pause."""
        rows = np.flatnonzero(~np.isnan(time))
        starts = np.flatnonzero(np.diff(time[rows]) < 0) + 1
        lengths = np.diff(starts, prepend=0, append=len(rows))
        ends = time[rows[starts - 1]]
        if len(starts) and lengths.min() >= FEWEST_ROWS and (time[rows[starts]] < 0.02 * ends).all():
            time[rows] += np.repeat(np.cumsum([0, *(ends + PAUSE)]), lengths)
            self.notes.append(f"The clock restarts, and so a new run begins, at {table.some_places(rows[starts])}.")

    def _in_order(self, table: LogTable, place: int, time: Floats, rows: Rows) -> Rows:
        steps = np.diff(time[rows])
        with table.reading([place]):
            for index in np.flatnonzero(steps < 0)[:1]:
                advice = "sort the log, or split it where the clock restarts"
                raise CellError(rows[index + 1], f"time runs backwards, by {-steps[index]:.6g} s; {advice}")
        repeated = np.flatnonzero(steps == 0)  # the last of them stays, since its valves hold until the next time
        if len(repeated):
            first = table.place(int(rows[repeated[0]]))
            self.drop(len(repeated), f"with the same time as the next; the first is {first}")
        return np.delete(rows, repeated)


def _hold_commands(valves: NDArray[Any], empty: NDArray[np.bool_]) -> None:
    """Fill each valve's empty cells with its last command. Before its first, it is shut."""
    for column, missing in zip(valves.T, empty.T, strict=True):
        if not missing.all():
            last = np.maximum.accumulate(np.where(missing, 0, np.arange(len(column))))
            column[:], missing[:] = np.maximum(column[last], 0), False
