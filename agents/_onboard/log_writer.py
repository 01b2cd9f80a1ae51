"""A real flight's log, which is written row by row so that a crash loses nothing."""

import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from bandit_gym import __version__
from bandit_gym._compute.records import Floats
from bandit_gym._config.files import config_to_dict
from bandit_gym._io.errors import InputError
from bandit_gym._io.files import write_atomically
from bandit_gym._io.formats import to_json
from bandit_gym.config import Config

from ...models._logs.readers import flight_columns as ours
from .chain import Goal
from .tracking import LATENESS


def checked_log_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot write logs into {folder}: {error.strerror}") from None
    return folder


class LogWriter:
    """It takes the next free folder `flight-N`. Times count from the first row's."""

    def __init__(self, parent: Path, config: Config, task: str, agent: str, period: float) -> None:
        self.folder = _new_folder(parent)
        self._period = period
        self._origin: float | None = None
        self._last: tuple[float, Floats, Floats, Goal] | None = None  # the last command, until its valves are shut
        description = {
            "log_version": ours.LOG_VERSION,
            "bandit_gym_version": __version__,
            "source": ours.FROM_A_CONTROLLER,
            "env_id": task,
            "agent": agent,
            "step_s": period,
            "config": config_to_dict(config),
        }
        write_atomically(self.folder / "flight.json", to_json(description))
        goal = [f"goal_{name}" for name in ours.POSE_COLUMNS]
        valves = ours.valve_columns(config.vehicle.valve_count)
        self._append(
            "flight.csv", [ours.TIME_COLUMN, *ours.STATE_COLUMNS, *valves, *goal, "status", ours.VERSION_COLUMN]
        )
        self._append(ours.POSES_FILE, [ours.TIME_COLUMN, *ours.POSE_COLUMNS, "used"])

    def pose(self, time: float, position: Floats, attitude: Floats, used: bool) -> None:
        self._append(ours.POSES_FILE, [self._since_start(time), *position, *attitude, int(used)])

    def command(self, time: float, state: Floats, duties: Floats, goal: Goal, status: str) -> None:
        if self._last and time > self._last[0] + (1 + LATENESS) * self._period:
            self.shut("paused")
        self._row(time, state, duties, goal, status)
        self._last = time, state, duties, goal

    def shut(self, status: str) -> None:
        """Add a row for the end of the last command's period, since a row holds until the next."""
        if self._last:
            time, state, duties, goal = self._last
            self._row(time + self._period, state, 0 * duties, goal, status)
        self._last = None

    def _row(self, time: float, state: Floats, duties: Floats, goal: Goal, status: str) -> None:
        numbers = [self._since_start(time), *state, *duties, *goal.state[:3], *goal.state[6:10]]
        self._append("flight.csv", [*numbers, '"{}"'.format(status.replace('"', "'")), ours.LOG_VERSION])

    def _since_start(self, time: float) -> float:
        self._origin = time if self._origin is None else self._origin
        return round(time - self._origin, 7)

    def _append(self, name: str, cells: Iterable[Any]) -> None:
        with (self.folder / name).open("a", encoding="utf-8") as file:
            file.write(",".join(map(str, cells)) + "\n")


def _new_folder(parent: Path) -> Path:
    for number in itertools.count(1):
        try:
            (folder := parent / f"flight-{number}").mkdir()
        except FileExistsError:
            continue
        return folder
    raise AssertionError
