"""Reading a flight's log back, so that it can be drawn. The log is that of `fly` or of a `Controller`."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import BaseModel, ValidationError

from bandit_gym._io.errors import InputError
from bandit_gym._io.files import read_text
from bandit_gym._io.formats import read_json
from bandit_gym._io.validation import describe_invalid, describe_version
from bandit_gym._physics.outcomes import OUTCOME_NAMES, GoalKind, Outcome
from bandit_gym._physics.sensors import Readings
from bandit_gym._physics.valve_masks import masks_of
from bandit_gym._sim.swarm_state import SwarmState
from bandit_gym.config import Config
from bandit_gym.tasks._landmarks import Landmarks
from bandit_gym.tasks._registry import checked_task_id, holds_pose, is_swarm, make_rules

from ....models._logs.readers import flight_columns as ours
from ....models._logs.reading import design_of
from ..._reports.plotting import literal
from .flight import SoloFlight
from .flight_log import GOAL_COLUMNS, HOST_COLUMNS
from .recording import STILL_HOST

_MOST_BYTES = 2**30
_LARGEST = 1e12  # of any number in a log; its square must still be finite
_FLYING = "flying"  # a controller's status

_Floats = NDArray[np.float64]


class _StoredSummary(BaseModel):
    outcome: str
    is_success: bool
    time_s: float
    firings: float
    delta_v: float
    closing_speed: float | None = None


class _StoredDescription(BaseModel):
    """What drawing needs of flight.json."""

    env_id: str
    agent: str
    config: dict[str, Any]
    source: str | None = None
    navigation: str | None = None
    seed: int = 0
    summary: _StoredSummary | None = None


@dataclass(frozen=True, eq=False)
class StoredFlight(SoloFlight):
    """A log holds the commands and not the thrust, so plumes, Δv and propellant are those of the design's valves."""

    agent: str
    logged_times: _Floats

    @property
    def times(self) -> _Floats:
        return self.logged_times


@dataclass(frozen=True, eq=False)
class ControllerFlight(StoredFlight):
    """Its states are the controller's estimates, and nobody has judged its success."""

    statuses: list[str]

    @property
    def given_up_at(self) -> float | None:
        return next((time for time, status in zip(self.times, self.statuses, strict=True) if status != _FLYING), None)

    def title(self, agent: str) -> str:
        return f"{literal(agent)} on {self.env_id}, as the controller estimated it"

    def caption_at(self, sample: int) -> str:
        return self.statuses[sample].partition(":")[0]

    def outcome_at(self, sample: int) -> str:
        return _outcome_of(self.statuses[sample])

    def describe_outcome(self) -> str:
        drone = self.drone
        totals = f"{self.times[-1]:,.1f} s, {drone.firings[-1]:,} firings, delta-v {100 * drone.delta_v[-1]:.1f} cm/s"
        if self.given_up_at is None:
            return f"still flying at the log's end: {totals}"
        return f"{self.statuses[-1]} (from {self.given_up_at:,.1f} s)\n{totals}"


def read_flight(folder: Path) -> StoredFlight:
    description = _read_description(folder)
    task = checked_task_id(description.env_id)
    if is_swarm(task):
        raise InputError(f"{folder} holds a swarm's mission, and view draws one drone; fly has drawn it already")
    config = design_of(description.config)
    table = _LogTable(folder / "flight.csv")
    times, states = table.times(), table.poses(ours.STATE_COLUMNS)
    duties = table.numbers(ours.valve_columns(config.vehicle.valve_count), rows=-1)  # the last step never ended
    if ((duties < 0) | (duties > 1)).any():
        raise InputError(f"{table.path} has a valve's command that is not from 0 to 1")
    duties = np.vstack([np.zeros_like(duties[:1]), duties])  # of the step that ends at each instant
    count = len(times)

    has_goals = holds_pose(task) or table.has(GOAL_COLUMNS[0])
    goals_H = table.numbers(GOAL_COLUMNS[:3]) if has_goals else np.tile(config.dock_position, (count, 1))
    goal_states = np.zeros((count, len(ours.STATE_COLUMNS) * holds_pose(task)))
    if holds_pose(task):
        goal_states[:, [0, 1, 2, 6, 7, 8, 9]] = table.poses(GOAL_COLUMNS)

    if description.source == ours.FROM_A_CONTROLLER:
        kind, own = ControllerFlight, {"statuses": table.texts("status")}
        outcome = _outcome_of(own["statuses"][-1])
        summary = {"outcome": outcome, "is_success": own["statuses"][-1] == _FLYING}
        landmarks, stages = _waypoints(config, goals_H[:0] if holds_pose(task) else goals_H, count)
    elif description.summary is not None and description.summary.outcome in OUTCOME_NAMES:
        kind, own = StoredFlight, {}
        summary = description.summary.model_dump()
        landmarks = make_rules(task, config).landmarks
        stages = table.numbers(["stage"])[:, 0] if table.has("stage") else np.zeros(count)
        stages = stages.clip(0, len(landmarks.centres_H)).astype(np.int64)
    else:
        raise InputError(f"{folder / 'flight.json'} does not say how the flight ended")

    stride = max(round(float(np.median(np.diff(times))) / config.step), 1)
    unread = np.empty((count, 0))
    never = np.zeros(count, np.bool_)
    return kind(
        env_id=task,
        seed=description.seed,
        config=config.model_copy(update={"navigation": description.navigation or config.navigation}),
        landmarks=landmarks,
        summary=summary,
        drone_summaries=[summary],
        stride=stride,
        images={},
        instants=stride * np.arange(count),
        host_states=table.poses(HOST_COLUMNS) if config.host._has_attitude else np.tile(STILL_HOST, (count, 1)),
        estimates=states[:, None],
        samples=_samples(config, times, states, duties, goals_H, stages),
        rewards=np.empty(0),
        valve_thrust=unread,
        temperatures=np.empty(0),
        goal_states=goal_states,
        readings=Readings(duties, unread, unread, never, unread, unread, never),
        beliefs=None,
        learning=None,
        agent=description.agent,
        logged_times=times,
        **own,
    )


def _read_description(folder: Path) -> _StoredDescription:
    path = folder / "flight.json"
    if not path.is_file():
        inner = sorted(folder.glob("*/flight.json"))
        hint = f"; name one of the flights in it, such as {inner[0].parent}" if inner else ""
        raise InputError(f"{folder} is not the folder of a flight, since it has no flight.json{hint}")
    document = read_json(path)
    version = document.get("log_version") if isinstance(document, dict) else None
    if type(version) is not int or not 1 <= version <= ours.LOG_VERSION:
        raise InputError(f"{path} cannot be read: {describe_version(version)}")
    try:
        return _StoredDescription.model_validate(document)
    except ValidationError as error:
        raise InputError(f"{path}: {describe_invalid(error, _StoredDescription)}") from None


class _LogTable:
    """The whole rows of flight.csv. A crash may have cut the last one short."""

    def __init__(self, path: Path) -> None:
        self.path = path
        whole_lines = read_text(path, _MOST_BYTES).rpartition("\n")[0]
        try:
            self._table = pd.read_csv(io.StringIO(whole_lines), low_memory=False)
        except ValueError as error:
            raise InputError(f"{path} is not a flight's table: {error}") from None
        if len(self._table) < 2:
            raise InputError(f"{path} has fewer than two whole rows, so there is no flight to draw")
        if (version := int(self.numbers([ours.VERSION_COLUMN]).max())) > ours.LOG_VERSION:
            raise InputError(f"{path} cannot be read: {describe_version(version)}")

    def has(self, name: str) -> bool:
        return name in self._table

    def texts(self, name: str) -> list[str]:
        return [str(cell) for cell in self._column(name)]

    def numbers(self, names: Any, rows: int | None = None) -> _Floats:
        columns = [pd.to_numeric(self._column(name), errors="coerce") for name in names]
        values = np.array(columns, np.float64).T[:rows]
        for row, column in np.argwhere(~(np.abs(values) < _LARGEST))[:1]:
            raise InputError(f"{self.path} has no usable number for {names[column]} in line {row + 2}")
        return values

    def times(self) -> _Floats:
        """Return the times since the first row."""
        times = self.numbers([ours.TIME_COLUMN])[:, 0]
        for row in np.flatnonzero(np.diff(times) <= 0)[:1]:
            raise InputError(f"the time in {self.path} does not rise in line {row + 3}")
        return times - times[0]

    def poses(self, names: Any) -> _Floats:
        """Return columns of which four are a quaternion."""
        values = self.numbers(names)
        quaternions = values[:, [name[-2:-1] == "q" for name in names]]
        for row in np.flatnonzero(np.abs(np.linalg.norm(quaternions, axis=1) - 1) > 0.01)[:1]:
            raise InputError(f"{self.path} has a quaternion whose length is not 1 in line {row + 2}")
        return values

    def _column(self, name: str) -> Any:
        if not self.has(name):
            raise InputError(f"{self.path} has no column {name}")
        return self._table[name]


def _outcome_of(status: str) -> str:
    return OUTCOME_NAMES[Outcome.RUNNING if status == _FLYING else Outcome.ABORTED]


def _waypoints(config: Config, goals_H: _Floats, count: int) -> tuple[Landmarks, NDArray[np.int64]]:
    """Return the places other than the dock that a controller was sent to, and the stage of each instant."""
    away = ~_is_dock(config, goals_H)
    if not away.any():
        return Landmarks(), np.zeros(count, np.int64)
    is_new = away & np.append(True, np.diff(goals_H, axis=0).any(axis=1))
    stages = np.where(away, is_new.cumsum() - 1, is_new.sum())
    return Landmarks(goals_H[is_new], tolerance=config.task.tolerance), stages


def _is_dock(config: Config, goals_H: _Floats) -> NDArray[np.bool_]:
    return np.linalg.norm(goals_H - config.dock_position, axis=1) < 1e-6


def _samples(
    config: Config, times: _Floats, states: _Floats, duties: _Floats, goals_H: _Floats, stages: NDArray[np.int64]
) -> SwarmState:
    vehicle = config.vehicle
    forces_B = np.array([thruster.force for thruster in vehicle.thrusters])
    nominal = np.linalg.norm(forces_B, axis=1)
    impulse = np.cumsum(duties @ nominal * np.diff(times, prepend=0.0))  # N s so far
    drone = SwarmState(
        states=states,
        flying=np.ones(len(times), np.bool_),
        stages=stages,
        goals_H=goals_H,
        goal_kinds=np.where(_is_dock(config, goals_H), GoalKind.DOCK, GoalKind.WAYPOINT),
        thrust=duties * nominal,
        directions_B=np.tile(forces_B / nominal[:, None], (len(times), 1, 1)),
        commands=masks_of(duties > 0).astype(np.int64),
        firings=np.cumsum((duties > 0).sum(axis=1)),
        delta_v=impulse / vehicle.mass,
        propellant=np.maximum(vehicle.propellant - impulse / vehicle._exhaust_speed, 0.0),
    )
    return drone._make(field[:, None] for field in drone)
