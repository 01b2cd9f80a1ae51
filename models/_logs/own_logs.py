"""Flight logs that we wrote, which need no names of columns and have their design beside them."""

import itertools
import json
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from bandit_gym._config.files import MAX_FILE_BYTES, ConfigLike, load_config
from bandit_gym._config.vehicle import FEWEST_VALVES, MOST_VALVES
from bandit_gym._io.errors import InputError
from bandit_gym._io.files import read_text
from bandit_gym.config import Config

from .readers.flight_columns import (
    ACCELEROMETER_COLUMNS,
    GYRO_COLUMNS,
    LOG_VERSION,
    TIME_COLUMN,
    VERSION_COLUMN,
    valve_columns,
)
from .readers.formats import Log, path_of
from .readers.table import LogTable

OWN_NAMES = {"time": (TIME_COLUMN,), "valves": valve_columns(FEWEST_VALVES)}
OWN_MOTION = {"accelerometer": ACCELEROMETER_COLUMNS, "gyro": GYRO_COLUMNS}  # what a real drone would know
OWN_POSE = {"pose": ("x", "y", "z", "qx", "qy", "qz", "qw")}


def description_of(log: Log) -> Path | None:
    if isinstance(log, pd.DataFrame):
        return None
    path = path_of(log)
    return next(filter(Path.is_file, [path.with_suffix(".json"), path.with_name("flight.json")]), None)


def is_own(table: LogTable) -> bool:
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


def own_commands(table: LogTable) -> dict[str, tuple[str, ...]]:
    return {"time": (TIME_COLUMN,), "valves": tuple(itertools.takewhile(table.has, valve_columns(MOST_VALVES)))}
