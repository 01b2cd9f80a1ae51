"""A swarm's flight as files: a CSV with a row for each sampled instant and drone, and a JSON beside it."""

import csv
import io
from typing import Any

from bandit_gym._physics.outcomes import GoalKind

from ....models._logs.readers.flight_columns import LOG_VERSION, TIME_COLUMN, VERSION_COLUMN
from .flight_log import STATE_COLUMNS, log_description
from .swarm_flight import SwarmFlight

SWARM_COLUMNS = (
    *(TIME_COLUMN, "drone", "flying", "stage", "goal_kind", "firings"),
    *STATE_COLUMNS,
    *("goal_x", "goal_y", "goal_z", "delta_v", "propellant"),
    *(f"est_{name}" for name in STATE_COLUMNS),
    VERSION_COLUMN,
)
_KINDS = [kind.name.lower() for kind in GoalKind]


def swarm_log_csv(flight: SwarmFlight) -> str:
    """Numbers have seven digits: samples cannot repeat a flight, so they need not read back exactly."""
    text, samples = io.StringIO(), flight.samples
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(SWARM_COLUMNS)
    blanks = [""] * len(STATE_COLUMNS) if flight.estimates is None else []
    for index, time_s in enumerate(flight.times.tolist()):
        now = samples._make(field[index].tolist() for field in samples)
        for drone, state in enumerate(now.states):
            believed = [] if flight.estimates is None else flight.estimates[index, drone].tolist()
            counts = (int(now.flying[drone]), now.stages[drone], _KINDS[now.goal_kinds[drone]], now.firings[drone])
            values = (*state, *now.goals_H[drone], now.delta_v[drone], now.propellant[drone], *believed)
            writer.writerow([time_s, drone, *counts, *(f"{value:.7g}" for value in values), *blanks, LOG_VERSION])
    return text.getvalue()


def swarm_log_description(flight: SwarmFlight, agent: str) -> dict[str, Any]:
    sampling = {"sample_s": flight.config.vehicle._seconds(flight.stride), "drones": flight.drone_summaries}
    return log_description(flight, agent) | sampling
