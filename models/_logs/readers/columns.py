"""The tables and columns that a user's names mean, and what a log's columns seem to hold by their own names."""

import re
import shlex
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from bandit_gym._io.errors import InputError

from .cells import MAX_VALVES
from .table import LogTable, Source, plain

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

_TIME = re.compile(r"(^|[\W_])(t|time|timestamp|stamp|clock|seconds?|zeit)($|[\W_])")
_EVENT = re.compile(r"start|end|sent|loop|solve|elapsed|delta")  # the time of something, and seldom the clock
_UNIT = re.compile(r"\s*[\[(][^\d\[\]()][^\[\]()]*[\])]$|_(m|mm|cm|deg|rad)$")
_AXIS = re.compile(r"(.*?)(roll|pitch|yaw|theta|psi|heading|[wxyz]|\[[0-2]\])$")
_AXES = {"theta": "yaw", "psi": "yaw", "heading": "yaw", "[0]": "x", "[1]": "y", "[2]": "z"}
_SERIES = re.compile(r"(.*?)\d+\]?$")
_VALVES = re.compile(r"thrust|valve|switch|command|cmd|duty|pwm|mask|control\[|jet|^[suvft]_?$")
_WISH = re.compile(r"target|goal|error|desired|setpoint|ref(erence)?(_|$)")
_STEMS = {  # the first that fits
    "quaternion": r"(^|[\W_])q[\W_]*$|quat|orient|rot|att",
    "gyro": r"gyr|omega|angular_?vel|rate|^w_?$",
    "accelerometer": r"acc|^a_?$",
    "velocity": r"vel|linear|^v_?$|_v$",
    "position": r"^$|pos|trans|current|state|^[pr]_?$",
}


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
            guess = _roles_in(part.load())
            offers = guess | offers | {"time": offers.get("time", []) + guess.get("time", [])}
        elif part.role:
            offers = dict.fromkeys([part.role, *["gyro"] * (part.role == "accelerometer")], [name]) | offers  # noqa: RUF024
    if "position" in offers and "attitude" in offers and source.topics:
        offers.setdefault("pose", offers["position"] + offers["attitude"])
    if "transforms" in offers:
        offers.setdefault("pose", offers["transforms"])
    return offers


def _roles_in(table: LogTable) -> dict[str, list[str]]:
    return guess_columns(table.names) | table.conventions.roles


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
            table = known.load_frame(field) if known.load_frame else known.load()
            name = "" if known.load_frame else field
        elif not source.only and not source.topics:
            tables = [each.load() for each in source.parts.values()]
            table = next((each for each in [table, *tables] if each and each.has(each.items_of(name)[0])), None)
        if table is None or (source.topics and name.startswith("/")):
            raise source.lacks(part)
        kind = ("attitude" if found else "position") if role == "pose" and len(names) == 2 else role
        fields = table.items_of(name) if name else _roles_in(table).get(kind)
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


def axis_of(name: str) -> tuple[str, str]:
    """A name as its stem and its axis, which is w, x, y, z, roll, pitch, yaw, or empty."""
    found = _AXIS.fullmatch(_UNIT.sub("", plain(name)))
    return (found[1], _AXES.get(found[2], found[2])) if found else (name, "")


def guess_columns(names: Sequence[str]) -> dict[str, list[str]]:
    """For each role that seems to be there, its columns in order. "position" is one, too."""
    times = [name for name in names if _TIME.search(plain(name))]
    guess = {"time": sorted(times, key=lambda name: bool(_EVENT.search(plain(name))))[:1], "valves": _valves(names)}
    stems: dict[str, dict[str, str]] = defaultdict(dict)
    for name in names:
        stem, axis = axis_of(name)
        if axis and not _WISH.search(stem):
            stems[stem].setdefault(axis, name)
    for stem, axes in stems.items():
        kind = next((kind for kind, pattern in _STEMS.items() if re.search(pattern, stem)), None)
        if kind == "quaternion" and axes.keys() >= set("wxyz"):
            guess.setdefault("attitude", [axes[axis] for axis in "xyzw"])
        elif kind not in (None, "quaternion") and (kind == "gyro" or axes.keys() >= {"x", "y"}):
            guess.setdefault(kind or "", [axes[axis] for axis in "xyz" if axis in axes])
    for axes in sorted(stems.values(), key=lambda axes: axes.get("x") not in guess.get("position", ())):
        if "yaw" in axes:
            whole = axes.keys() >= {"roll", "pitch"}
            guess.setdefault("attitude", [axes[axis] for axis in ("roll", "pitch", "yaw")[0 if whole else 2 :]])
    if "position" in guess and "attitude" in guess:
        guess["pose"] = guess["position"][: 2 if len(guess["attitude"]) == 1 else 3] + guess["attitude"]
    return {role: columns for role, columns in guess.items() if columns}


def _valves(names: Sequence[str]) -> list[str]:
    """The longest numbered series with a likely name, or else a likely single column."""
    series = defaultdict(list)
    for name in names:
        if found := _SERIES.fullmatch(plain(name)):
            series[found[1]].append(name)
    likely = [each for stem, each in series.items() if len(each) > 1 and _VALVES.search(stem)]
    single = [[n] for n in names if len(n) > 1 and _VALVES.search(plain(n)) and not _TIME.search(plain(n))]
    return max(likely or single or [each for each in series.values() if len(each) > 4] or [[]], key=len)
