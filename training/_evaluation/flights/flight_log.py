"""A flight as files: a CSV of numbers, and beside it a JSON of the world that they came from.

Row k holds the state, the gyro's and the camera's readings and the estimate after k steps, and the valves, the
accelerometer's reading and the reward of the step that starts then. A cell with nothing to say is empty.
A swarm's CSV has a row for each sampled instant and drone.
"""

import csv
import io
import itertools
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym import __version__
from bandit_gym._config.files import config_to_dict
from bandit_gym._config.navigators import TRUTH
from bandit_gym._flight.thruster_effects import SUPPLY_COUNTS
from bandit_gym._physics.outcomes import GoalKind

from ....models._logs.readers.flight_columns import (
    ACCELEROMETER_COLUMNS,
    GYRO_COLUMNS,
    LOG_VERSION,
    POSE_COLUMNS,
    STATE_COLUMNS,
    TIME_COLUMN,
    VERSION_COLUMN,
    valve_columns,
)
from .flight import Flight, SoloFlight

GOAL_COLUMNS = tuple(f"goal_{name}" for name in POSE_COLUMNS)
HOST_COLUMNS = tuple(f"host_{name}" for name in STATE_COLUMNS[6:])
_EFFECT_COLUMNS = ("vx", "vy", "vz", "wx", "wy", "wz")

_Columns = dict[str, Iterable[Any]]


def log_csv(flight: Flight) -> str:
    """Return the log as text. No cell holds a user's text."""
    columns = _flight_columns(flight) if isinstance(flight, SoloFlight) else _swarm_columns(flight)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*columns, VERSION_COLUMN])
    # A step's columns are one shorter than an instant's.
    writer.writerows([*row, LOG_VERSION] for row in itertools.zip_longest(*columns.values(), fillvalue=""))
    return text.getvalue()


def _flight_columns(flight: SoloFlight) -> _Columns:
    """Give each number the fewest digits that read back exactly."""
    beliefs, readings, count = flight.beliefs, flight.readings, flight.config.vehicle.valve_count
    believed = None if beliefs is None else np.hstack([flight.estimates[:, 0], beliefs.sd[:, :6], beliefs.gains])
    believed_names = [*_named("est", STATE_COLUMNS), *_named("sd", STATE_COLUMNS[:6]), *_named("gain", range(count))]
    poses = np.hstack([readings.camera_position, readings.camera_attitude])
    poses[~readings.camera_fix] = np.nan
    columns = {
        TIME_COLUMN: flight.times,
        **_columns(STATE_COLUMNS, flight.drone.states),
        **_columns(GYRO_COLUMNS, readings.gyro),
        **_columns(valve_columns(count), flight.valves),
        **_columns(ACCELEROMETER_COLUMNS, readings.accelerometer[1:]),
        "reward": flight.rewards,
        "camera_fix": readings.camera_fix.astype(int),
        **_columns(_named("camera", POSE_COLUMNS), poses),
        **_columns(believed_names, believed),
    }
    if len(flight.landmarks.centres_H):
        columns["stage"] = flight.drone.stages
    if (flight.drone.goal_kinds != GoalKind.DOCK).any():
        columns |= _columns(GOAL_COLUMNS[:3], flight.drone.goals_H)
    if flight.goal_states.size:
        columns |= _columns(GOAL_COLUMNS[3:], flight.goal_states[:, 6:10])
    if flight.config.host._has_attitude:
        columns |= _columns(HOST_COLUMNS, flight.host_states)
    if flight.config.thermal:
        columns["temperature"] = flight.temperatures
    if beliefs is not None and beliefs.leaks.any():
        columns |= _columns(_named("leak", range(count)), beliefs.leaks)
    if flight.learning is not None:
        mean, sd, supply = flight.learning.believed
        for valve in range(count):
            columns |= _columns(_named(f"effect_{valve}", _EFFECT_COLUMNS), mean[:, valve])
            columns |= _columns(_named(f"effect_sd_{valve}", _EFFECT_COLUMNS), sd[:, valve])
        columns |= _columns(_named("supply", SUPPLY_COUNTS), supply)
    return {name: ("" if math.isnan(value) else str(value) for value in values) for name, values in columns.items()}


def _swarm_columns(flight: Flight) -> _Columns:
    """Give each number seven digits: samples cannot repeat a flight, so they need not read back exactly."""
    drones = len(flight.drone_summaries)
    rows = flight.samples._make(np.concatenate(field) for field in flight.samples)
    estimates = None if flight.config.navigation == TRUTH else np.concatenate(flight.estimates)
    numbers = {
        **_columns(STATE_COLUMNS, rows.states),
        **_columns(_named("goal", "xyz"), rows.goals_H),
        "delta_v": rows.delta_v,
        "propellant": rows.propellant,
        **_columns(_named("est", STATE_COLUMNS), estimates),
    }
    return {
        TIME_COLUMN: flight.times.repeat(drones).tolist(),
        "drone": [*range(drones)] * len(flight.times),
        "flying": rows.flying.astype(int),
        "stage": rows.stages,
        "goal_kind": [GoalKind(kind).name.lower() for kind in rows.goal_kinds],
        "firings": rows.firings,
        **{name: map("{:.7g}".format, values) for name, values in numbers.items()},
    }


def _named(prefix: str, suffixes: Iterable[str | int]) -> list[str]:
    return [f"{prefix}_{suffix}" for suffix in suffixes]


def _columns(names: Iterable[str], table: NDArray[Any] | None) -> _Columns:
    """Name the columns of a table. Without a table they are empty."""
    return dict.fromkeys(names, ()) if table is None else dict(zip(names, table.T, strict=True))


def log_description(flight: Flight, agent: str) -> dict[str, Any]:
    """Return all that it takes to make the same world again, and how the flight ended."""
    description = {
        "log_version": LOG_VERSION,
        "bandit_gym_version": __version__,
        "env_id": flight.env_id,
        "agent": agent,
        "navigation": flight.config.navigation,
        "seed": flight.seed,
        "step_s": flight.config.vehicle.step,
        "summary": flight.summary,
        "config": config_to_dict(flight.config),
    }
    if not isinstance(flight, SoloFlight):
        description |= {"sample_s": flight.config.vehicle._seconds(flight.stride), "drones": flight.drone_summaries}
    return description
