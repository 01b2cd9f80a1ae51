"""`identify`: from a log, ours or anyone's, to what each valve does."""

import itertools
import json
import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from numpy.typing import ArrayLike

from bandit_gym._config.vehicle import FEWEST_VALVES, MOST_VALVES
from bandit_gym._io.config_files import MAX_FILE_BYTES, ConfigLike, load_config
from bandit_gym._io.errors import InputError
from bandit_gym._io.files import read_text
from bandit_gym.config import Config

from .identification import Identification, identify_log
from .motion_log import MotionLog
from .readers.columns import MOTION, Columns, Names, Reading, named_columns, read_motion
from .readers.csv_files import FileTable
from .readers.flight_columns import (
    ACCELEROMETER_COLUMNS,
    GYRO_COLUMNS,
    LOG_VERSION,
    TIME_COLUMN,
    VERSION_COLUMN,
    valve_columns,
)
from .readers.table import FrameTable, LogTable

_OWN_MOTION = {"accelerometer": ACCELEROMETER_COLUMNS, "gyro": GYRO_COLUMNS}  # what a real drone would know


def identify(
    log: str | os.PathLike[str] | pd.DataFrame,
    *,
    time: Names = None,
    valves: Names = None,
    pose: Names = None,
    velocity: Names = None,
    attitude: Names = None,
    accelerometer: Names = None,
    gyro: Names = None,
    valve_count: int | None = None,
    degrees: bool = False,
    mass: float | None = None,
    inertia: ArrayLike | None = None,
    nominal_thrust: float | None = None,
    config: ConfigLike = None,
    delay: float | None = None,
    width: float | None = None,
    score_width: float | None = None,
) -> Identification:
    """What each valve really does, and how sure that is, from a log of valve commands and motion.

    A flight log of our own needs no other argument. For any other, name the time, the valves and some motion, each as
    a list of columns or as one string with commas. Units are SI. What cannot be used raises `InputError`.

    Args:
        log: A CSV or TSV file, a flight's folder, or a DataFrame.
        time: Seconds or ISO timestamps. A DataFrame's index of times is the default.
        valves: A column for each valve, or one that holds a list or a bit mask.
        pose: x,y,yaw or x,y,z,qx,qy,qz,qw, in the world frame.
        velocity: 2 or 3 columns: in the world frame if there is an attitude or a pose, or else in the body frame.
        attitude: Yaw, or the quaternion qx,qy,qz,qw from body to world.
        accelerometer: 2 or 3 columns, in the body frame.
        gyro: 1 or 3 columns, in the body frame.
        valve_count: How many valves a bit mask has; by default, as many as its highest bit shows.
        degrees: Whether yaw and gyro are in degrees.
        mass: In kg. Without it, thrust is known only against the median valve.
        inertia: In kg m²: three principal moments, or the matrix.
        nominal_thrust: In N: what a valve is called weak or dead against.
        config: The design, in place of mass and inertia. For our own logs, the flight.json beside them is the default.
        delay: Seconds from a command to its effect; estimated by default.
        width: Seconds to either side that the motion is differenced over; estimated by default.
        score_width: The same for the held-out scores.
    """
    columns = named_columns(
        time=time,
        valves=valves,
        pose=pose,
        velocity=velocity,
        attitude=attitude,
        accelerometer=accelerometer,
        gyro=gyro,
    )
    design = None if config is None else _design(config)
    reading, description = read_log(log, columns, valve_count, degrees)
    notes = reading.notes
    if description is not None and design is None and mass is None and inertia is None and _is_whole(reading.log):
        design = _described_design(description)
        notes = (*notes, f"The mass, the inertia and the nominal valves are those in {description.name}.")
    if description is not None and delay is None:
        delay = 0.0  # the simulator's valves act at once
    return identify_log(
        reading.log,
        mass=mass,
        inertia=inertia,
        nominal_thrust=nominal_thrust,
        design=design,
        delay=delay,
        width=width,
        score_width=score_width,
        dropped_rows=reading.dropped_rows,
        notes=notes,
    )


def read_log(
    log: str | os.PathLike[str] | pd.DataFrame, columns: Columns, valve_count: int | None = None, degrees: bool = False
) -> tuple[Reading, Path | None]:
    """The log's numbers and, if it is one of ours, the description that lies beside it."""
    has_motion = any(role in MOTION for role in columns)
    path = None
    if isinstance(log, pd.DataFrame):
        table = FrameTable(log)
        if table.clock is not None and not table.has(TIME_COLUMN):
            columns = {"time": (table.clock,), **columns}
    else:
        path = _path(log)
        expected = {"time": (TIME_COLUMN,), "valves": valve_columns(FEWEST_VALVES), **columns}
        table = FileTable(path, [name for names in expected.values() for name in names])

    own = _is_own(table)
    if own:
        if degrees and not has_motion:
            raise InputError(f"{table.title} is a flight log of ours, and those are never in degrees")
        columns = {**_own_commands(table), **({} if has_motion else _OWN_MOTION), **columns}
    lacking = [f"its {role}" for role in ("time", "valves") if role not in columns]
    lacking += [] if own or has_motion else ["its motion (pose, velocity, attitude, accelerometer or gyro)"]
    if lacking:
        raise InputError(f"name the columns of {table.title} that hold {' and '.join(lacking)}; {table.listing()}")
    reading = read_motion(table, columns, valve_count, degrees, open_ended=own)
    beside = [path.with_suffix(".json"), path.with_name("flight.json")] if own and path is not None else []
    return reading, next(filter(Path.is_file, beside), None)


def _path(log: object) -> Path:
    if not isinstance(log, str | os.PathLike):
        raise InputError(f"the log must be a path or a pandas DataFrame, not a {type(log).__name__}")
    # Unlike `Path`'s methods, these two raise nothing, whatever the name.
    name = os.path.expanduser(log)  # noqa: PTH111
    return Path(name, "flight.csv") if os.path.isdir(name) else Path(name)  # noqa: PTH112


def _is_own(table: LogTable) -> bool:
    """Whether we wrote it. One of ours that cannot be identified from is refused."""
    if not table.has(TIME_COLUMN):
        return False
    if not table.has(VERSION_COLUMN):
        return all(map(table.has, (*valve_columns(FEWEST_VALVES), *ACCELEROMETER_COLUMNS, *GYRO_COLUMNS)))
    for cell in set(table.sample([table.find(VERSION_COLUMN)])):
        whole = cell.strip().replace(",", ".").partition(".")[0]
        _check_version(table.title, int(whole[:9]) if whole.isdecimal() else None)
    if table.has("drone") and not table.has(*valve_columns(1)):
        raise InputError(f"{table.title} is a swarm's log, which holds no valve commands; log one drone's flight")
    return True


def _check_version(title: str, version: object) -> None:
    if isinstance(version, int) and version > LOG_VERSION:
        raise InputError(
            f"{title} has log_version {version}, and this Bandit Gym reads up to {LOG_VERSION}; upgrade it"
        )


def _is_whole(log: MotionLog) -> bool:
    """Whether it has all the valves and is in 3-D, as a design is."""
    linear = [array for array in (log.position, log.velocity, log.accelerometer, log.gyro) if array is not None]
    spatial = all(array.shape[1] == 3 for array in linear) and (log.attitude is None or log.attitude.shape[1] == 4)
    return spatial and FEWEST_VALVES <= log.valves.shape[1] <= MOST_VALVES


def _design(config: ConfigLike) -> Config:
    # The navigator is no part of the vehicle, and the one that flew may be code that is not here.
    return load_config(config, navigation=Config().navigation)


def _described_design(path: Path) -> Config:
    try:
        description = json.loads(read_text(path, MAX_FILE_BYTES))
        if not isinstance(description, dict) or not isinstance(description.get("config"), Mapping):
            raise InputError("it holds no config")
        _check_version("it", description.get("log_version"))
        return _design(description["config"])
    except (ValueError, RecursionError) as error:
        raise InputError(f"cannot take the design from {path}: {error}; or pass the mass or a config") from None


def _own_commands(table: LogTable) -> dict[str, tuple[str, ...]]:
    return {"time": (TIME_COLUMN,), "valves": tuple(itertools.takewhile(table.has, valve_columns(MOST_VALVES)))}
