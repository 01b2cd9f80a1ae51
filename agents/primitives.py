"""This module holds velocity fields that can be added together to guide a `PotentialAgent`.

A field maps a decoded `Observation` to a desired velocity in m/s, or a desired body rate in rad/s, in the body frame.
Any function that does the same for a batch can be added to a field:

    docking = KeepOut(radius=0.6, speed=0.02, decay=2) + Circulation(0.02) + Approach(0.015, decay=2)

Equation numbers are Scarritt and Swartwout's, and φ is the angle between the drone and the goal as seen from the host.
"""

import functools
from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass, fields
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.vectors import Vec3
from bandit_gym._flight import goals as _goals
from bandit_gym._flight.observations import Observation
from bandit_gym._io.errors import positive_number
from bandit_gym.config import Vehicle

from ._potential import fields as _compiled
from ._potential.fields import Equation as _Equation
from ._potential.fields import FieldLike as _FieldLike

__all__ = [
    "Approach",
    "Avoidance",
    "ByGoal",
    "CameraPointing",
    "Circulation",
    "DistanceKeeping",
    "Field",
    "GoalAttitude",
    "KeepOut",
    "Separation",
    "Waypoint",
]

_VEHICLE = Vehicle()
_Vectors = NDArray[np.float64]


class Field(ABC):
    """A field maps an observation to a desired velocity or body rate. Fields can be added with `+`.

    To write one, subclass this class and implement `__call__(seen)`.
    """

    @abstractmethod
    def __call__(self, seen: Observation) -> _Vectors:
        """Return the desired vector in the body frame, with one row for each observation if `seen` is a batch."""

    def __add__(self, other: _FieldLike) -> "Field":
        return _Sum(self, other)

    def __radd__(self, other: _FieldLike) -> "Field":
        return _Sum(other, self)


@dataclass(frozen=True)
class _Sum(Field):
    first: _FieldLike
    second: _FieldLike

    def __call__(self, seen: Observation) -> _Vectors:
        return self.first(seen) + self.second(seen)

    @functools.cached_property
    def _terms(self) -> _compiled.Terms | None:
        return _compiled.joined([(self.first, None), (self.second, None)])


@dataclass(frozen=True)
class ByGoal(Field):
    """This field follows one of three others, according to the kind of the current goal.

    Args:
        dock, waypoint, standoff: The field to follow for each kind of goal.
    """

    dock: _FieldLike
    waypoint: _FieldLike
    standoff: _FieldLike

    def __call__(self, seen: Observation) -> _Vectors:
        desired = np.zeros_like(seen.position)
        for kind, field in enumerate((self.dock, self.waypoint, self.standoff)):
            chosen = seen.goal_kind[..., kind, None]
            if chosen.any():
                desired += chosen * field(seen)
        return desired

    @functools.cached_property
    def _terms(self) -> _compiled.Terms | None:
        parts = [(field, kind) for kind, field in enumerate((self.dock, self.waypoint, self.standoff))]
        return _compiled.joined(parts) if type(self).__call__ is ByGoal.__call__ else None


@dataclass(frozen=True)
class _Primitive(Field):
    _equation: ClassVar[_Equation]

    def __post_init__(self) -> None:
        for field in fields(self):
            if field.name != "axis":
                positive_number(f"{type(self).__name__}'s {field.name}", getattr(self, field.name))

    def __call__(self, seen: Observation) -> _Vectors:
        return _compiled.evaluate_at(self._own_term, seen.position, seen.goal_offset)

    @functools.cached_property
    def _own_term(self) -> _compiled.Terms:
        return _compiled.term(self._equation, np.hstack(astuple(self)))

    @functools.cached_property
    def _terms(self) -> _compiled.Terms | None:
        return self._own_term if type(self).__call__ is _Primitive.__call__ else None


@dataclass(frozen=True)
class CameraPointing(_Primitive):
    """This field gives a body rate that points the camera at the host (equation 9).

    Args:
        rate: The desired rate when the camera points directly away from the host, in rad/s.
        axis: The camera's boresight, as a unit vector in the body frame. It defaults to the default vehicle's.
    """

    rate: float
    axis: Vec3 = _VEHICLE.camera_axis
    _equation = _Equation.CAMERA_POINTING


@dataclass(frozen=True)
class GoalAttitude(Field):
    """This field gives a body rate that turns the drone to its goal's attitude. It is this package's addition.

    Args:
        rate: The desired rate at an error of 1 rad or more, in rad/s. It falls linearly to the goal's own rate.
        axis: A unit vector in the body frame, if the field is only to roll the drone about that.
    """

    rate: float
    axis: Vec3 | None = None

    def __post_init__(self) -> None:
        positive_number("GoalAttitude's rate", self.rate)

    def __call__(self, seen: Observation) -> _Vectors:
        return self._toward(np.asarray(seen.goal_turn), np.asarray(seen.goal_spin))

    def _from_goal(self, goal: _Vectors) -> _Vectors:
        return self._toward(goal[:, _goals.GOAL_TURN], goal[:, _goals.GOAL_SPIN])

    def _toward(self, turn: _Vectors, spin: _Vectors) -> _Vectors:
        closing = self.rate * turn / np.maximum(np.linalg.norm(turn, axis=-1, keepdims=True), 1.0)
        return spin + closing if self.axis is None else closing @ np.outer(self.axis, self.axis)


@dataclass(frozen=True)
class Separation(_Primitive):
    """This field holds the drone at a fixed distance from the host (equation 10).

    Args:
        radius: The distance to keep from the host's centre, in m.
        speed: The largest desired speed, in m/s.
    """

    radius: float
    speed: float
    _equation = _Equation.SEPARATION


@dataclass(frozen=True)
class KeepOut(_Primitive):
    """This field holds the drone at a distance from the host, except in a corridor to the goal (equation 12).

    It is `Separation` weighted by 1 − exp(−`decay` φ), where φ is the angle at the host between drone and goal.

    Args:
        radius: The distance to keep from the host's centre, in m.
        speed: The largest desired speed, in m/s.
        decay: The decay constant, in 1/rad. A larger value narrows the corridor.
    """

    radius: float
    speed: float
    decay: float
    _equation = _Equation.KEEP_OUT


@dataclass(frozen=True)
class Approach(_Primitive):
    """This field moves the drone toward the tip of the docking rod, within a corridor (equation 13).

    It is weighted by exp(−`decay` φ), where φ is the angle at the host between drone and goal.

    Args:
        speed: The desired speed on the docking axis, in m/s.
        decay: The decay constant, in 1/rad. A larger value narrows the corridor.
        drone_radius: The distance from the docked drone's centre to the rod's tip, in m. It defaults to the default
            vehicle's radius.
    """

    speed: float
    decay: float
    drone_radius: float = _VEHICLE.radius
    _equation = _Equation.APPROACH


@dataclass(frozen=True)
class Circulation(_Primitive):
    """This field moves the drone around the host, toward the line from the host to the goal (equation 14).

    Args:
        speed: The desired speed on the far side of the host, in m/s.
    """

    speed: float
    _equation = _Equation.CIRCULATION


@dataclass(frozen=True)
class Waypoint(_Primitive):
    """This field moves the drone straight toward the goal, and slows it on arrival (equation 7).

    Args:
        speed: The cruise speed, in m/s.
        slowing: The distance from the goal over which the desired speed falls linearly to zero, in m.
    """

    speed: float
    slowing: float
    _equation = _Equation.WAYPOINT


@dataclass(frozen=True)
class DistanceKeeping(_Primitive):
    """Neubauer's field moves the drone toward a goal e metres away, at a speed of `speed` e / (1 + e).

    Args:
        speed: The desired speed far from the goal, in m/s.
    """

    speed: float
    _equation = _Equation.DISTANCE_KEEPING


@dataclass(frozen=True)
class Avoidance(_Primitive):
    """This field deflects a straight flight around the host when the host blocks the way to the goal.

    It turns the flight onto the tangent to a sphere around the host, and is zero when the way is clear. It is this
    package's addition to the published fields.

    Args:
        radius: The radius of the sphere to avoid, in m.
        speed: The speed of the straight flight that the field is added to, in m/s.
    """

    radius: float
    speed: float
    _equation = _Equation.AVOIDANCE
