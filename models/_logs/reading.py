"""From one or more runs, in whatever form they were kept, to one `MotionLog`.

Flight logs that we wrote need no names of columns, and have their design beside them.
"""

import contextlib
import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from bandit_gym._config.files import MAX_FILE_BYTES, ConfigLike, load_config
from bandit_gym._config.vehicle import FEWEST_VALVES, MOST_VALVES
from bandit_gym._io.errors import InputError, positive_number, whole_number
from bandit_gym._io.files import read_text
from bandit_gym.config import Config

from .motion_log import MOTION_FIELDS, Floats, MotionLog, as_planar, interpolated
from .readers import flight_columns as ours
from .readers.cells import MAX_VALVES
from .readers.clocks import choose_clocks
from .readers.columns import MOTION, Columns, Found, Names, find_columns, named_columns, proposed_flags
from .readers.command_coverage import commanded
from .readers.formats import Log, PathLike, open_source, path_of
from .readers.poses import clean_pose, without_bunches
from .readers.streams import PAUSE, RoleStream, TableReader
from .readers.table import LogTable, Source, check_rows
from .readers.units import checked_unit
from .sensor_checks import checked_against_pose

Logs = Log | Sequence[Log]

_MAX_RUNS = 1000
_LEADING = ("accelerometer", "velocity", "position", "gyro", "attitude")  # the first that a log has gives its rows

OWN_NAMES = {"time": (ours.TIME_COLUMN,), "valves": ours.valve_columns(FEWEST_VALVES)}
OWN_MOTION = {"accelerometer": ours.ACCELEROMETER_COLUMNS, "gyro": ours.GYRO_COLUMNS}  # what a real drone would know
OWN_POSE = {"pose": ours.POSE_COLUMNS}


class UnnamedColumnsError(InputError):
    """`flags` are those that the log seems to need, if its names tell."""

    def __init__(self, message: str, flags: str | None = None) -> None:
        super().__init__(message)
        self.flags = flags


@dataclass(frozen=True)
class Reading:
    log: MotionLog
    dropped_rows: int
    notes: tuple[str, ...]
    description: Path | None = None  # the JSON file beside a flight log of our own
    is_real: bool = False  # whether that log is a `Controller`'s, whose design is only nominal


class LogFormat:
    """How to read a log: what `identify` and `validate` are told about it."""

    def __init__(
        self,
        valve_count: int | None = None,
        degrees: bool = False,
        time_unit: str | None = None,
        length_unit: str | None = None,
        msg: PathLike | Sequence[PathLike] | None = None,
        **names: Names,
    ) -> None:
        for unknown in names.keys() - {"time", "valves", *MOTION}:
            raise TypeError(f"unexpected keyword argument {unknown!r}")
        length = checked_unit("length unit", length_unit, "length")
        self.units = {"time": checked_unit("time unit", time_unit, "time")}  # by the kind of quantity
        self.units |= {"length": length, "speed": f"{length}/s"} if length else {}
        self.units |= {"angle": "deg", "rate": "deg/s"} if degrees else {}
        self.valve_count = None if valve_count is None else whole_number("the valve count", valve_count, 1, MAX_VALVES)
        self.columns = named_columns(**names)
        self.definitions = _many(msg)


def read_logs(
    logs: Logs, commands: Logs | None, form: LogFormat, planar: bool | None = None, own_motion: Columns = OWN_MOTION
) -> Reading:
    """Runs follow each other with a pause. A flat 3-D pose becomes planar, unless `planar` is False.

    `own_motion` is what to read of our own logs, unless the `form` names some.
    """
    runs, command_files = _many(logs), _many(commands)
    if not 0 < len(runs) <= _MAX_RUNS:
        raise InputError(f"give 1 to {_MAX_RUNS:,} logs, not {len(runs):,}")
    if command_files and len(command_files) != len(runs):
        raise InputError(
            f"there are {len(runs)} logs and {len(command_files)} of commands; give one for each, in order"
        )
    readings, notes = [], []
    for index, run in enumerate(runs):
        readings.append(reading := _read_run(run, command_files[index] if command_files else None, form, own_motion))
        name = f"Run {index + 1}" if isinstance(run, pd.DataFrame) else str(run)
        notes += [f"{name}: {note}" if len(runs) > 1 else note for note in reading.notes]
        check_rows("the whole of the logs", sum(len(each.log.time) for each in readings))
    logs_read, findings = zip(*(checked_against_pose(reading.log) for reading in readings), strict=True)
    notes += dict.fromkeys(itertools.chain(*findings))
    if planar is not False and not readings[0].description:
        flat = [as_planar(log, surely=bool(planar)) for log in logs_read]
        if all(flat):
            logs_read, notes = [each[0] for each in flat if each], [*notes, *{each[1] for each in flat if each}]
    dropped = sum(reading.dropped_rows for reading in readings)
    return Reading(_joined(logs_read), dropped, tuple(notes), readings[0].description, readings[0].is_real)


def _many(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def _read_run(log: Log, commands: Log | None, form: LogFormat, own_motion: Columns) -> Reading:
    if commands is None and not form.columns and (flight := _real_flight(log)):
        return _read_real_flight(*flight)
    expected = [name for names in (OWN_NAMES | dict(form.columns)).values() for name in names]
    with contextlib.ExitStack() as resources:
        sources = []
        for each in [log] if commands is None else [log, commands]:
            sources.append(open_source(each, expected, form.definitions))
            resources.enter_context(sources[-1].resources)
        return _read_sources(log, sources[0], sources[-1], form, own_motion)


def _real_flight(log: Log) -> tuple[Path, dict[str, Any]] | None:
    """Return the path and the content of the description, if this is a `Controller`'s log."""
    with contextlib.suppress(ValueError, RecursionError, OSError):
        if (path := _description_of(log)) and path.name == "flight.json":
            description = json.loads(read_text(path, MAX_FILE_BYTES))
            if isinstance(description, dict) and description.get("source") == ours.FROM_A_CONTROLLER:
                return path, description
    return None


def _read_real_flight(path: Path, description: dict[str, Any]) -> Reading:
    """Take the tracker's raw poses, and the duties as the pulses that they were."""
    valves = ours.valve_columns(described_design(path).vehicle.valve_count)
    form = LogFormat(time=ours.TIME_COLUMN, valves=valves, time_unit="s", pose=ours.POSE_COLUMNS)
    reading = _read_run(path.with_name(ours.POSES_FILE), path.with_name("flight.csv"), form, OWN_POSE)
    period = positive_number(f"step_s in {path}", description.get("step_s"))
    return replace(reading, log=reading.log.with_pulses(period), description=path, is_real=True)


def _read_sources(log: Log, source: Source, command_source: Source, form: LogFormat, own_motion: Columns) -> Reading:
    columns = form.columns
    has_motion, own = any(role in MOTION for role in columns), source.only is not None and _is_own(source.only)
    if own and source.only:
        if "angle" in form.units and not has_motion:
            raise InputError(f"{source.title} is a Bandit Gym flight log, and those are never in degrees")
        valves = tuple(itertools.takewhile(source.only.has, ours.valve_columns(MOST_VALVES)))
        columns = {
            "time": (ours.TIME_COLUMN,),
            "valves": valves,
            **({} if has_motion else own_motion),
            **columns,
        }
    _require_names(columns, source, command_source)

    found = find_columns(columns, source, command_source)
    notes = [*source.notes, *(() if command_source is source else command_source.notes)]
    reader, streams = TableReader(form.units, form.valve_count, own, notes), {}
    tables = list(dict.fromkeys(found[role].table for role in sorted(found, key=lambda role: role == "valves")))
    files = [tables] if command_source is source else [tables[:-1], tables[-1:]]
    clocks = choose_clocks(files, columns.get("time", ()), notes)
    for table in tables:
        roles = {role: each for role, each in found.items() if each.table is table}
        streams |= reader.read(roles, clocks[table], alone=len(tables) == 1)
    motion = _on_one_clock(streams)
    if "velocity" in found:
        motion = _with_velocity_in_its_frame(motion, found["velocity"])
    return Reading(motion, reader.dropped_rows, tuple(reader.notes), _description_of(log) if own else None)


def _require_names(columns: Columns, source: Source, commands: Source) -> None:
    timed = "time" in columns or source.topics or (source.only is not None and source.only.clock is not None)
    lacking = ["its time"] * (not timed) + ["its valves"] * ("valves" not in columns)
    if not any(role in MOTION for role in columns):
        lacking.append("its motion (pose, velocity, attitude, accelerometer or gyro)")
    if lacking:
        what = "topics" if source.topics else "columns"
        others = "" if commands is source else f"; as for {commands.title}, {commands.listing()}"
        message = f"name the {what} of {source.title} that hold {' and '.join(lacking)}; {source.listing()}{others}"
        flags = proposed_flags(columns, source, commands)
        apart = flags is None and "valves" not in columns and commands is source
        raise UnnamedColumnsError(message + "; commands in another file go with --commands" * apart, flags)


def _on_one_clock(streams: dict[str, RoleStream]) -> MotionLog:
    """The leading sensor's rows, with the other sensors interpolated to them. The commands keep their own times."""
    commands, sensors, jumps = streams.pop("valves"), {}, []
    origin = commands.origin
    for role in list(streams):
        stream = streams.pop(role)
        if stream.origin != origin:
            stream = replace(stream, time=stream.time + (stream.origin - origin))
        if role in ("pose", "position", "attitude"):
            stream, times = clean_pose(stream)
            jumps.append(times)
        elif role != "accelerometer" and stream.time is not commands.time:
            stream = without_bunches(stream)
        sensors |= {name: (stream.time, stream.values[:, part]) for name, part in stream.parts.items()}

    time = next(sensors[name][0] for name in _LEADING if name in sensors)
    known = commanded(time, commands.time, commands.values, origin, commands.reader.notes)
    jumps.append(time[1:][known[1:] & ~known[:-1] & (time[:-1] >= commands.time[0])])  # the commands resume
    motion = {}
    for name, (own_time, values) in sensors.items():
        if own_time is not time:
            known &= MotionLog(own_time, commands.values, command_time=commands.time).covers(time)
        motion[name] = values if own_time is time else interpolated(own_time, values, time, name == "attitude")
    if not known.any():
        raise InputError(f"the {' and the '.join(sensors)} have no time in common; they need one clock")
    together = commands.time is time and known.all()
    log = MotionLog(time, commands.values, **motion, command_time=None if together else commands.time)
    log = replace(log.rows(known) if not known.all() else log, breaks=np.sort(np.concatenate([[], *jumps])))
    return log.shifted(-float(log.time[0]))


def _with_velocity_in_its_frame(log: MotionLog, found: Found) -> MotionLog:
    """A `MotionLog` with an attitude has its velocity in the world frame, and one without has it in the body's."""
    frame = found.table.conventions.velocity_frames.get(found.names[0])
    title = found.table.title
    if frame == "other":
        raise InputError(f"{title}: the velocity_frame is neither the body's nor the pose's; leave the velocity out")
    if frame == "world" and log.attitude is None:
        raise InputError(f"{title} has its velocity in the world frame; name the attitude or the pose as well")
    if frame != "body" or log.attitude is None or log.velocity is None:
        return log
    if log.planar:
        turned = (log.velocity @ [1, 1j]) * np.exp(1j * log.attitude[:, 0])
        return replace(log, velocity=np.column_stack([turned.real, turned.imag]))
    return replace(log, velocity=Rotation.from_quat(log.attitude).apply(log.velocity))


def _joined(logs: Sequence[MotionLog]) -> MotionLog:
    if len(logs) == 1:
        return logs[0]
    if len({(log.valves.shape[1], *(np.shape(getattr(log, name))[1:] for name in MOTION_FIELDS)) for log in logs}) > 1:
        raise InputError("the logs differ in their valves or their kinds of motion, so they are not of one vehicle")
    if not all(np.allclose(log.body_axes, logs[0].body_axes, atol=0.2) for log in logs):
        raise InputError("the logs differ in which axis of the body points up, so they are not of one vehicle")
    starts = np.cumsum([0, *(log.time[-1] + PAUSE for log in logs[:-1])])
    moved, command_times, valves = [log.shifted(start) for log, start in zip(logs, starts, strict=True)], [], []
    for log in moved:
        own: Floats = log.times_of_commands
        first, last = np.searchsorted(own, log.time[[0, -1]], "right")
        command_times.append(np.maximum(own[max(first - 1, 0) : last], log.time[0]))
        valves.append(log.valves[max(first - 1, 0) : last])
    fields = [name for name in ("time", "breaks", *MOTION_FIELDS) if getattr(logs[0], name) is not None]
    arrays = {name: np.concatenate([getattr(log, name) for log in moved]) for name in fields}
    return replace(logs[0], valves=np.concatenate(valves), command_time=np.concatenate(command_times), **arrays)


def _description_of(log: Log) -> Path | None:
    if isinstance(log, pd.DataFrame):
        return None
    path = path_of(log)
    return next(filter(Path.is_file, [path.with_suffix(".json"), path.with_name("flight.json")]), None)


def _is_own(table: LogTable) -> bool:
    """Whether we wrote it. One of ours that cannot be identified from is refused."""
    if not table.has(ours.TIME_COLUMN):
        return False
    if not table.has(ours.VERSION_COLUMN):
        return all(table.has(name) for names in (OWN_NAMES | OWN_MOTION).values() for name in names)
    for cell in set(table.sample([table.find(ours.VERSION_COLUMN)])):
        whole = cell.strip().replace(",", ".").partition(".")[0]
        _check_version(table.title, int(whole[:9]) if whole.isdecimal() else None)
    if table.has("drone") and not table.has(*ours.valve_columns(1)):
        raise InputError(f"{table.title} is a swarm's log, which holds no valve commands; log one drone's flight")
    return True


def _check_version(title: str, version: object) -> None:
    if isinstance(version, int) and version > ours.LOG_VERSION:
        latest = ours.LOG_VERSION
        raise InputError(f"{title} has log_version {version}, and this Bandit Gym reads up to {latest}; upgrade it")


def design_of(config: ConfigLike) -> Config:
    # The navigator is no part of the vehicle, and the one that flew may be code that is not here.
    return load_config(config, navigation=Config().navigation)


def described_design(path: Path) -> Config:
    try:
        description = json.loads(read_text(path, MAX_FILE_BYTES))
        if not isinstance(description, dict) or not isinstance(description.get("config"), Mapping):
            raise InputError("it holds no config")
        _check_version("it", description.get("log_version"))
        return design_of(description["config"])
    except (ValueError, RecursionError) as error:
        raise InputError(f"cannot take the design from {path}: {error}; or pass the mass or a config") from None
