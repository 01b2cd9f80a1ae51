"""From a table and the names of its columns to a `MotionLog`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bandit_gym._io.errors import InputError, whole_number

from ..motion_log import Floats, MotionLog
from .number_cells import Clock, decimal_mark, parse_numbers
from .table import CellError, LogTable
from .valve_cells import MAX_VALVES, UNKNOWN, parse_packed, parse_switches, unpack

Names = str | Iterable[str] | None
Columns = Mapping[str, tuple[str, ...]]  # by role: "time", "valves", or a kind of motion
Rows = NDArray[np.intp]

# The columns of each kind of motion: planar, and in 3-D.
MOTION = {
    "pose": ("x,y,yaw", "x,y,z,qx,qy,qz,qw"),
    "velocity": ("x,y", "x,y,z"),
    "attitude": ("yaw", "qx,qy,qz,qw"),
    "accelerometer": ("x,y", "x,y,z"),
    "gyro": ("z", "x,y,z"),
}
MAX_STEP = 5.0  # s; a longer median step betrays another unit
_UNIT_TOLERANCE = 0.02  # of a quaternion's length; two decimals stay within it
_TURN = 2 * np.pi


@dataclass(frozen=True)
class Reading:
    log: MotionLog
    dropped_rows: int
    notes: tuple[str, ...]


def named_columns(**given: Names) -> dict[str, tuple[str, ...]]:
    """The roles that have columns, once their numbers fit together."""
    columns = {role: _names(role, names) for role, names in given.items() if names is not None}
    if len(columns.get("time", ())) > 1:
        raise InputError(f"time is one column, not {len(columns['time'])}")
    if len(columns.get("valves", ())) > MAX_VALVES:
        raise InputError(f"{len(columns['valves'])} valves are named, and the limit is {MAX_VALVES}")
    if "pose" in columns and "attitude" in columns:
        raise InputError("the pose holds the attitude; name one or the other")
    spaces = {}
    for role, (planar, spatial) in MOTION.items():
        if role in columns:
            space = {planar.count(",") + 1: "planar", spatial.count(",") + 1: "3-D"}.get(len(columns[role]))
            if space is None:
                raise InputError(f"{role} takes the columns {planar} or {spatial}, not {','.join(columns[role])}")
            spaces[space] = role
    if len(spaces) > 1:
        raise InputError(f"the {spaces['planar']} is planar and the {spaces['3-D']} is 3-D; they must be of one kind")
    return columns


def read_motion(
    table: LogTable, columns: Columns, valve_count: int | None = None, degrees: bool = False, open_ended: bool = False
) -> Reading:
    """In an `open_ended` log, the last row starts no step, so it needs no valves and no accelerometer reading."""
    places = _places(table, columns)
    packed = len(places["valves"]) == 1
    if valve_count is not None:
        valve_count = whole_number("the valve count", valve_count, 1, MAX_VALVES)
        if not packed and valve_count != len(places["valves"]):
            raise InputError(f"the valve count is {valve_count}, and {len(places['valves'])} columns are named")
    arrays = _parse(table, places)
    rows, dropped, notes = _usable_rows(table, places, arrays, open_ended)

    time = arrays.pop("time")[rows, 0]
    time -= time[0]
    notes += _check_step(table, columns["time"][0], time)
    if packed:
        try:
            valves, remarks = unpack(arrays.pop("valves"), rows, valve_count)
        except CellError as error:
            raise table.error(places["valves"], error.row, error.problem) from None
        notes += remarks
    else:
        valves = arrays.pop("valves")[rows] == 1

    motion = {role: arrays.pop(role)[rows] for role in list(arrays)}
    if "pose" in motion:
        split = 2 if len(places["pose"]) == 3 else 3
        motion["position"], motion["attitude"] = np.hsplit(motion.pop("pose"), [split])
        places["attitude"] = places["pose"][split:]
    if "attitude" in motion:
        try:
            motion["attitude"] = _attitude(motion["attitude"], degrees)
        except CellError as error:
            raise table.error(places["attitude"], rows[error.row], error.problem) from None
    if degrees and "gyro" in motion:
        motion["gyro"] = np.radians(motion["gyro"])
    return Reading(MotionLog(time, valves, **motion), dropped, tuple(notes))


def _names(role: str, given: Any) -> tuple[str, ...]:
    parts = given.split(",") if isinstance(given, str) else given if isinstance(given, Iterable) else [given]
    names = tuple(str(name).strip() for name in parts)
    if not names or not all(names):
        raise InputError(f"{role} takes names of columns with commas between them, not {given!r}")
    return names


def _places(table: LogTable, columns: Columns) -> dict[str, list[int]]:
    places = {role: [table.find(name) for name in names] for role, names in columns.items()}
    used = [column for each in places.values() for column in each]
    for column in used:
        if used.count(column) > 1:
            raise InputError(f"the column {table.names[column]!r} is named twice")
    return places


def _parse(table: LogTable, places: dict[str, list[int]]) -> dict[str, NDArray[Any]]:
    """For each role, an array with a row for each of the table's."""
    numeric = [column for role, each in places.items() if role != "valves" for column in each]
    decimal = decimal_mark(table.sample(numeric))
    parsers: dict[str, Callable[[pd.Series], NDArray[Any]]] = {
        "time": Clock(decimal),
        "valves": parse_packed if len(places["valves"]) == 1 else parse_switches,
        **dict.fromkeys(MOTION, partial(parse_numbers, decimal=decimal)),
    }

    def parse(role: str, column: int, cells: pd.Series) -> NDArray[Any]:
        try:
            return parsers[role](cells)
        except CellError as error:
            raise table.error([column], error.row, error.problem) from None

    parts: dict[str, list[NDArray[Any]]] = {role: [] for role in places}
    for chunk in table.chunks(numeric, places["valves"], decimal):
        for role, each in places.items():
            parts[role].append(np.column_stack([parse(role, column, chunk[column]) for column in each]))
    if not sum(map(len, parts["time"])):
        raise InputError(f"{table.title} has a header and no rows")
    return {role: np.concatenate(parts.pop(role)) for role in places}


def _usable_rows(
    table: LogTable, places: dict[str, list[int]], arrays: dict[str, NDArray[Any]], open_ended: bool
) -> tuple[Rows, int, list[str]]:
    """The rows to keep, how many were dropped, and why. A row with nothing in it is no row at all."""
    empty = {role: np.isnan(array) for role, array in arrays.items() if role != "valves"}
    empty["valves"] = arrays["valves"][:, : len(places["valves"])] == UNKNOWN
    written = np.flatnonzero(~np.all([each.all(axis=1) for each in empty.values()], axis=0))
    if open_ended and len(written) and len(places["valves"]) > 1 and empty["valves"][written[-1]].all():
        for role in {"valves", "accelerometer"} & arrays.keys():
            arrays[role][written[-1]], empty[role][written[-1]] = 0, False
    holed = np.any([each.any(axis=1) for each in empty.values()], axis=0)[written]
    rows, notes = written[~holed], []
    if holed.any() or not len(rows):
        counts = {
            table.names[column].strip(): int(each[written, index].sum())
            for role, each in empty.items()
            for index, column in enumerate(places[role])
        }
        worst = max(counts, key=counts.__getitem__)
        if not len(rows):
            raise InputError(f"{table.title} has no row with all the cells that are needed; {worst!r} lacks the most")
        first = table.place(written[holed][0])
        notes.append(f"Dropped {_count(holed.sum())} with empty cells, most in {worst!r}; the first is {first}.")

    steps = np.diff(arrays["time"][rows, 0])
    for index in np.flatnonzero(steps < 0)[:1]:
        problem = f"time runs backwards, by {-steps[index]:.6g} s; sort the log, or split it where the clock restarts"
        raise table.error(places["time"], int(rows[index + 1]), problem)
    repeated = np.flatnonzero(steps == 0)  # the last of them stays, since its valves hold until the next time
    if len(repeated):
        first = table.place(int(rows[repeated[0]]))
        notes.append(f"Dropped {_count(len(repeated))} with the same time as the next; the first is {first}.")
    rows = np.delete(rows, repeated)
    return rows, len(written) - len(rows), notes


def _count(rows: Any) -> str:
    return "1 row" if rows == 1 else f"{rows:,} rows"


def _check_step(table: LogTable, name: str, time: Floats) -> list[str]:
    step = float(np.median(np.diff(time))) if len(time) > 1 else 0.0
    if step >= MAX_STEP:
        raise InputError(f"{table.title}: {name!r} rises by {step:g} a row, so it is not in seconds; convert it")
    return [f"{name!r} rises by {step:g} a row, and was taken to be in seconds."] if step >= 1 else []


def _attitude(values: Floats, degrees: bool) -> Floats:
    """Yaw in radians, or quaternions of unit length."""
    if values.shape[1] == 4:
        lengths = np.linalg.norm(values, axis=1, keepdims=True)
        for index in np.flatnonzero(np.abs(lengths - 1) > _UNIT_TOLERANCE)[:1]:
            raise CellError(index, f"the quaternion has length {lengths[index, 0]:.4g}, and a rotation's has 1")
        return values / lengths
    if degrees:
        return np.radians(values)
    # Beyond a turn, a yaw in radians is unwrapped, so it has no jumps; nor can it be followed at a radian a row.
    yaw = values[:, 0]
    if len(yaw) > 1 and np.abs(yaw).max() > 1.01 * _TURN:
        changes = np.abs(np.diff(yaw))
        wraps = np.abs(yaw).max() <= 360.5 and changes.max() > 300
        if wraps or np.quantile(changes, 0.9) > 1:
            index = int(np.abs(yaw).argmax())
            raise CellError(index, f"a yaw of {yaw[index]:.4g} looks like degrees; pass --degrees or degrees=True")
    return values
