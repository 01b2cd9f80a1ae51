"""Checking the numbers and the goals that a user's loop hands over, and giving a planar vehicle's three dimensions."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bandit_gym._compute.records import Floats
from bandit_gym._io.errors import InputError, suggest
from bandit_gym._physics.outcomes import GoalKind
from bandit_gym.config import Config
from bandit_gym.tasks._registry import has_attitude_goal, holds_pose

from .chain import Goal

LENGTH_TOLERANCE = 0.05  # of a quaternion
MOST_TILT = 0.2  # rad, of a vehicle on a table, whose markers may be mounted a little askew
_KINDS = {kind.name.lower(): kind for kind in GoalKind}


class NotFiniteError(InputError):
    pass


class NoAttitudeError(InputError):
    """Four numbers are no attitude that this vehicle can have."""


class TiltError(NoAttitudeError):
    upright: Floats  # the quaternion of its yaw alone


def numbers(name: str, given: ArrayLike, *sizes: int) -> Floats:
    try:
        values = np.atleast_1d(np.asarray(given, np.float64))
    except (TypeError, ValueError):
        values = np.empty(0)
    has_shape = values.ndim == 1 and len(values) in sizes and given is not None
    if not (has_shape and np.isfinite(values).all()):
        problem = f"{name} must be {' or '.join(map(str, sizes))} finite numbers, not {given!r:.80}"
        raise NotFiniteError(problem) if has_shape else InputError(problem)
    return values


def vector(name: str, given: ArrayLike, planar: bool) -> Floats:
    return np.array([*numbers(name, given, 3, 2)[:2], 0.0]) if planar else numbers(name, given, 3)


def body_rate(name: str, given: ArrayLike, planar: bool) -> Floats:
    return np.array([0.0, 0.0, numbers(name, given, 3, 1)[-1]]) if planar else numbers(name, given, 3)


def quaternion(name: str, given: ArrayLike, planar: bool) -> Floats:
    values = numbers(name, given, 4, 1) if planar else numbers(name, given, 4)
    length = float(np.linalg.norm(values))
    if len(values) == 4 and abs(length - 1) > LENGTH_TOLERANCE:
        raise NoAttitudeError(f"{name} must be a quaternion (x, y, z, w) of length 1, not {values.tolist()}")
    if not planar:
        return values / length
    half = values[0] / 2 if len(values) == 1 else math.atan2(values[2], values[3])
    upright = np.array([0.0, 0.0, math.sin(half), math.cos(half)])
    if len(values) == 4 and math.hypot(*values[:2]) > math.sin(MOST_TILT / 2) * length:
        error = TiltError(
            f"{name} must be a turn about z for a planar vehicle, and {values.round(3).tolist()} is not; "
            "give the quaternion as (x, y, z, w) in a frame whose z is up, or give the yaw"
        )
        error.upright = upright
        raise error
    return upright


def checked_goal(
    task: str,
    config: Config,
    position: ArrayLike | None = None,
    attitude: ArrayLike | None = None,
    velocity: ArrayLike | None = None,
    rate: ArrayLike | None = None,
    kind: str | None = None,
) -> Goal:
    """Return the goal, with NaN for what is as at the start of the flight."""
    poses, planar = holds_pose(task), config.vehicle.planar
    kind = kind or ("dock" if position is None and not poses else "waypoint")
    if kind not in _KINDS:
        raise InputError(f"unknown goal_kind {kind!r}; {suggest(str(kind), _KINDS)}")
    if not poses and any(each is not None for each in (attitude, velocity, rate)):
        own = "takes its attitude from the dock" if has_attitude_goal(task) else "has only a position for a goal"
        raise InputError(f'{task} {own}; for a goal with an attitude or a motion, use task="pose" or "track"')
    usual = np.full(3, np.nan) if poses else config.dock_position
    parts = (
        usual if position is None else vector("goal", position, planar),
        np.zeros(3) if velocity is None else vector("goal_velocity", velocity, planar),
        np.full(4, np.nan) if attitude is None else quaternion("goal_attitude", attitude, planar),
        np.zeros(3) if rate is None else body_rate("goal_rate", rate, planar),
    )
    return Goal(np.concatenate(parts), _KINDS[kind])
