"""A flight as files: a CSV of numbers, and beside it a JSON of the world that they came from.

Row k holds the state, the gyro's and the camera's readings and the estimate after k steps, and the valves, the
accelerometer's reading and the reward of the step that starts then. A cell with nothing to say is empty.
"""

import csv
import io
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym import __version__
from bandit_gym._config.files import config_to_dict

from ....models._logs.readers.flight_columns import (
    ACCELEROMETER_COLUMNS,
    GYRO_COLUMNS,
    LOG_VERSION,
    TIME_COLUMN,
    VERSION_COLUMN,
    valve_columns,
)
from .flight import Flight
from .swarm_flight import SwarmFlight

STATE_COLUMNS = ("x", "y", "z", "vx", "vy", "vz", "qx", "qy", "qz", "qw", "wx", "wy", "wz")
CAMERA_COLUMNS = tuple(f"camera_{name}" for name in (*STATE_COLUMNS[:3], *STATE_COLUMNS[6:10]))


def log_columns(valves: int, optional: Iterable[str] = ()) -> tuple[str, ...]:
    return (
        *(TIME_COLUMN, *STATE_COLUMNS, *GYRO_COLUMNS),
        *(*valve_columns(valves), *ACCELEROMETER_COLUMNS, "reward"),
        *("camera_fix", *CAMERA_COLUMNS),
        *(f"est_{name}" for name in STATE_COLUMNS),
        *(f"sd_{name}" for name in STATE_COLUMNS[:6]),
        *(f"gain_{valve}" for valve in range(valves)),
        *optional,
        VERSION_COLUMN,
    )


def _optional_columns(flight: Flight) -> dict[str, NDArray[np.float64]]:
    """Those of a host that turns, of a gas that cools and of a leak that was found."""
    columns = {}
    if flight.config.host._has_attitude:
        columns |= {
            f"host_{name}": values for name, values in zip(STATE_COLUMNS[6:], flight.host_states.T, strict=True)
        }
    if flight.config.thermal:
        columns["temperature"] = flight.temperatures
    if flight.beliefs is not None and flight.beliefs.leaks.any():
        columns |= {f"leak_{valve}": values for valve, values in enumerate(flight.beliefs.leaks.T)}
    return columns


def log_csv(flight: Flight) -> str:
    """Each number has the fewest digits that read back exactly. No cell holds a user's text."""
    instants = np.column_stack([flight.times, flight.states, flight.gyro]).tolist()
    measured = np.column_stack([flight.accelerometer, flight.rewards]).tolist()
    steps = [valves + values for valves, values in zip(flight.valves.tolist(), measured, strict=True)]
    steps.append([""] * len(steps[0]))
    beliefs, count = flight.beliefs, flight.config.vehicle.valve_count
    believed = np.full((len(instants), len(STATE_COLUMNS) + 6 + count), np.nan)
    if beliefs is not None:
        believed = np.hstack([beliefs.estimate, beliefs.sd[:, :6], beliefs.gains])
    optional = _optional_columns(flight)
    navigation = np.column_stack([flight.camera, believed, *optional.values()]).tolist()
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(log_columns(count, optional))
    for instant, step, fix, values in zip(instants, steps, flight.camera_fix, navigation, strict=True):
        cells = ("" if math.isnan(value) else value for value in values)
        writer.writerow([*instant, *step, int(fix), *cells, LOG_VERSION])
    return text.getvalue()


def log_description(flight: Flight | SwarmFlight, agent: str) -> dict[str, Any]:
    """All that it takes to make the same world again, and how the flight ended."""
    return {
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
