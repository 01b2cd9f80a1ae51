"""From the names that a user gives to the tables and columns that they mean."""

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from bandit_gym._io.errors import InputError

from .guessing import axis_of, guess_columns
from .source import Source
from .table import LogTable
from .valve_cells import MAX_VALVES

Names = str | Iterable[str] | None
Columns = Mapping[str, tuple[str, ...]]  # by role: "time", "valves", or a kind of motion

# The columns of each kind of motion: planar, and then in 3-D.
MOTION = {
    "pose": ("x,y,yaw", "x,y,z,qx,qy,qz,qw", "x,y,z,roll,pitch,yaw"),
    "velocity": ("x,y", "x,y,z"),
    "attitude": ("yaw", "qx,qy,qz,qw", "roll,pitch,yaw"),
    "accelerometer": ("x,y", "x,y,z"),
    "gyro": ("z", "x,y,z"),
}
_FORMS = MOTION | {"position": ("x,y", "x,y,z")}  # for a pose from two topics
_NUMBERED = re.compile(r"(.*?)(\d{1,4})(\D*)")


class Found(NamedTuple):
    table: LogTable
    places: list[int]

    @property
    def names(self) -> list[str]:
        return [self.table.names[place].strip() for place in self.places]


def named_columns(**given: Names) -> dict[str, tuple[str, ...]]:
    """The roles that have columns. s0,...,s3 stands for four."""
    columns = {role: _names(role, names) for role, names in given.items() if names is not None}
    if "pose" in columns and "attitude" in columns:
        raise InputError("the pose holds the attitude; name one or the other")
    return columns


def find_columns(columns: Columns, motion: Source, commands: Source) -> dict[str, Found]:
    """Those of every role but the time, once their numbers fit together."""
    found: dict[str, Found] = {}
    for role, names in columns.items():
        if role != "time":
            found |= _locate(commands if role == "valves" else motion, role, names)
    if len(found["valves"].places) > MAX_VALVES:
        raise InputError(f"{len(found['valves'].places)} valves are named, and the limit is {MAX_VALVES}")
    spaces = {}
    for role in filter(found.__contains__, _FORMS):
        sizes = [form.count(",") + 1 for form in _FORMS[role]]
        if len(found[role].places) not in sizes:
            raise InputError(f"{role} takes the columns {' or '.join(_FORMS[role])}, not {','.join(found[role].names)}")
        spaces["3-D" if sizes.index(len(found[role].places)) else "planar"] = role
    if len(spaces) > 1:
        raise InputError(f"the {spaces['planar']} is planar and the {spaces['3-D']} is 3-D; they must be of one kind")
    used = [(each.table, place) for each in found.values() for place in each.places]
    for table, place in used:
        if used.count((table, place)) > 1:
            raise InputError(f"the column {table.names[place]!r} is named twice")
    return found


def find_time(table: LogTable, names: Sequence[str]) -> int:
    """Tables may call their time by different names, and each takes the one that it has."""
    own = {table.find(name) for name in names if table.has(name)}
    if len(own) > 1:
        raise InputError(f"time is one column, not {len(own)}")
    if not own and not names and table.clock is None:
        raise InputError(f"name the column of {table.title} that holds its time; {table.listing()}")
    return own.pop() if own else table.find(names[0] if names else table.clock or "")


def attitude_order(names: Sequence[str]) -> list[int] | None:
    """Where x, y, z and w are among a quaternion's columns, or roll, pitch and yaw among three; if the names say."""
    axes, wanted = [axis_of(name)[1] for name in names], "xyzw" if len(names) == 4 else ("roll", "pitch", "yaw")
    if sorted(axes) == sorted(wanted):
        return [axes.index(axis) for axis in wanted]
    scalars = [i for i, name in enumerate(names) if axes[i] == "w" or re.search("scalar|real", name, re.IGNORECASE)]
    return [*(i for i in range(4) if i not in scalars), *scalars] if len(names) == 4 and len(scalars) == 1 else None


def proposed_flags(columns: Columns, motion: Source, commands: Source) -> str | None:
    """The flags that the log seems to need, or None if its names do not tell."""
    flags = {"valves": _offers(commands).get("valves")}
    offers = _offers(motion)
    for roles in (["pose"], ["accelerometer", "gyro"], ["velocity", "attitude"]):
        if not any(role in flags for role in MOTION):
            flags |= {role: offers[role] for role in roles if role in offers}
    if not motion.topics:
        flags = {"time": list(dict.fromkeys([*offers.get("time", ()), *_offers(commands).get("time", ())]))} | flags
    if any(role in columns for role in MOTION):
        flags = {role: names for role, names in flags.items() if role not in MOTION}
    flags |= {role: list(names) for role, names in columns.items()}
    if not (all(flags.values()) and any(role in flags for role in MOTION)):
        return None
    return " ".join(f"--{role} {shlex.quote(','.join(names or ()))}" for role, names in flags.items())


def _offers(source: Source) -> dict[str, list[str]]:
    offers: dict[str, list[str]] = {}
    for name, part in source.parts.items():
        if not source.topics:
            guess = guess_columns(source.table(name).names)
            offers = guess | offers | {"time": offers.get("time", []) + guess.get("time", [])}
        elif part.role:
            offers = dict.fromkeys([part.role, *["gyro"] * (part.role == "accelerometer")], [name]) | offers  # noqa: RUF024
    if source.part_named("vehicle_local_position") and source.part_named("vehicle_attitude"):
        offers.setdefault("pose", ["vehicle_local_position", "vehicle_attitude"])
    return offers


def _names(role: str, given: Any) -> tuple[str, ...]:
    parts = given.split(",") if isinstance(given, str) else given if isinstance(given, Iterable) else [given]
    names = [str(name).strip() for name in parts]
    if not names or not all(names):
        raise InputError(f"{role} takes names of columns with commas between them, not {given!r}")
    for index in reversed([i for i in range(1, len(names) - 1) if names[i] in ("...", "…")]):
        first, last = _NUMBERED.fullmatch(names[index - 1]), _NUMBERED.fullmatch(names[index + 1])
        if not (first and last):
            raise InputError(f"{role}: the dots need a numbered name on either side, as in s0,...,s7")
        numbers = range(int(first[2]) + 1, int(last[2]))
        names[index : index + 1] = [f"{last[1]}{number:0{len(first[2])}}{last[3]}" for number in numbers]
    return tuple(names)


def _locate(source: Source, role: str, names: Sequence[str]) -> dict[str, Found]:
    """A name is a column, an array, a whole topic, or `topic:column`, whose topic holds for the names after it."""
    table, found = source.only, []
    for name in names:
        part, _, field = name.partition(":")
        if not source.only and (known := source.part_named(part)) and (field or source.topics):
            table = source.table(known)
            name = field
        elif not source.only and not source.topics:
            tables = [source.table(each) for each in source.parts]
            table = next((each for each in [table, *tables] if each and each.has(each.items_of(name)[0])), None)
        if table is None or (source.topics and name.startswith("/")):
            raise source.lacks(part)
        kind = ("attitude" if found else "position") if role == "pose" and len(names) == 2 else role
        fields = table.items_of(name) if name else guess_columns(table.names).get(kind)
        if fields is None:
            raise InputError(f"name the {kind} in {table.title} as {part}:COLUMN,COLUMN; {table.listing()}")
        if not found or found[-1].table is not table:
            found.append(Found(table, []))
        found[-1].places.extend(map(table.find, fields))
    if len(found) > (2 if role == "pose" else 1):
        raise InputError(
            f"the columns of the {role} lie in {len(found)} tables of {source.title}, and need to share one"
        )
    return dict(zip([role] if len(found) == 1 else ["position", "attitude"], found, strict=True))
