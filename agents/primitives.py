"""Scarritt and Swartwout's velocity fields (their equations 9 to 15) and a few more, as pieces that add.

A field maps a decoded `Observation` to a desired velocity [m/s] or body rate [rad/s] in the body frame.
Any function that does so for a batch can be added to one:

    docking = KeepOut(radius=0.6, speed=0.02, decay=2) + Circulation(0.02) + Approach(0.015, decay=2)

Below, r is the drone's position from the host, and φ is the angle at the host between drone and goal.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.jit import kernel
from bandit_gym._compute.vectors import Vec3, store3, vec3
from bandit_gym._envs.observations import Observation
from bandit_gym._io.errors import positive_number
from bandit_gym.config import Vehicle

from ._potential import field_equations as equations

__all__ = [
    "Approach",
    "Avoidance",
    "ByGoal",
    "CameraPointing",
    "Circulation",
    "DistanceKeeping",
    "Field",
    "KeepOut",
    "Separation",
    "Waypoint",
]

_VEHICLE = Vehicle()
_Vectors = NDArray[np.float64]
_FieldLike = Callable[[Observation], _Vectors]


class Field(ABC):
    """A desired velocity or body rate, as a function of the observation."""

    @abstractmethod
    def __call__(self, seen: Observation) -> _Vectors:
        """One vector, or a row for each member of a batch."""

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


@dataclass(frozen=True)
class ByGoal(Field):
    """One field for each kind of goal."""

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


@dataclass(frozen=True)
class _Primitive(Field):
    def __post_init__(self) -> None:
        for field in fields(self):
            if field.name != "axis":
                positive_number(f"{type(self).__name__}'s {field.name}", getattr(self, field.name))

    def _evaluate(self, compiled: Callable[..., None], seen: Observation) -> _Vectors:
        position, offset = (np.array(x, np.float64, order="C", ndmin=2) for x in (seen.position, seen.goal_offset))
        desired = np.empty_like(position)
        compiled(
            position,
            offset,
            desired,
            *(tuple(map(float, each)) if np.ndim(each) else float(each) for each in vars(self).values()),
        )
        return desired.reshape(seen.position.shape)


@dataclass(frozen=True)
class CameraPointing(_Primitive):
    """Equation 9: turn the camera onto the host, at `rate` [rad/s] when it looks straight away."""

    rate: float
    axis: Vec3 = _VEHICLE.camera_axis  # the camera's unit vector, in the body frame

    def __call__(self, seen: Observation) -> _Vectors:
        return self._evaluate(_camera_pointing, seen)


@dataclass(frozen=True)
class Separation(_Primitive):
    """Equation 10: keep `radius` [m] from the host's centre, moving at up to `speed` [m/s]."""

    radius: float
    speed: float

    def __call__(self, seen: Observation) -> _Vectors:
        return self._evaluate(_separation, seen)


@dataclass(frozen=True)
class KeepOut(_Primitive):
    """Equation 12: `Separation`, weighted by 1 − exp(−decay φ), so that it leaves a corridor to the goal."""

    radius: float
    speed: float
    decay: float

    def __call__(self, seen: Observation) -> _Vectors:
        return self._evaluate(_keep_out, seen)


@dataclass(frozen=True)
class Approach(_Primitive):
    """Equation 13: move at the rod's tip at `speed` [m/s], weighted by exp(−decay φ)."""

    speed: float
    decay: float
    drone_radius: float = _VEHICLE.radius  # m from the goal on to the tip

    def __call__(self, seen: Observation) -> _Vectors:
        return self._evaluate(_approach, seen)


@dataclass(frozen=True)
class Circulation(_Primitive):
    """Equation 14: go around the host toward the goal's line, at `speed` [m/s] from the far side."""

    speed: float

    def __call__(self, seen: Observation) -> _Vectors:
        return self._evaluate(_circulation, seen)


@dataclass(frozen=True)
class Waypoint(_Primitive):
    """Equation 7: move straight at the goal at `speed` [m/s], slowing evenly over the last `slowing` [m]."""

    speed: float
    slowing: float

    def __call__(self, seen: Observation) -> _Vectors:
        return self._evaluate(_waypoint, seen)


@dataclass(frozen=True)
class DistanceKeeping(_Primitive):
    """Neubauer's field: move at the goal, e metres away, at `speed` e / (1 + e) [m/s]."""

    speed: float

    def __call__(self, seen: Observation) -> _Vectors:
        return self._evaluate(_distance_keeping, seen)


@dataclass(frozen=True)
class Avoidance(_Primitive):
    """Ours: where the host hides the goal, turn a straight flight at `speed` [m/s] onto the tangent to a sphere of
    `radius` [m] around the host. Elsewhere it is zero."""

    radius: float
    speed: float

    def __call__(self, seen: Observation) -> _Vectors:
        return self._evaluate(_avoidance, seen)


@kernel
def _camera_pointing(positions: _Vectors, _: _Vectors, desired: _Vectors, rate: float, axis_B: Vec3) -> None:
    for i in range(len(desired)):
        store3(desired[i], equations.camera_pointing(vec3(positions[i]), rate, axis_B))


@kernel
def _separation(positions: _Vectors, _: _Vectors, desired: _Vectors, radius: float, speed: float) -> None:
    for i in range(len(desired)):
        store3(desired[i], equations.separation(vec3(positions[i]), radius, speed))


@kernel
def _keep_out(
    positions: _Vectors, offsets: _Vectors, desired: _Vectors, radius: float, speed: float, decay: float
) -> None:
    for i in range(len(desired)):
        r, offset = vec3(positions[i]), vec3(offsets[i])
        store3(desired[i], equations.keep_out(r, equations.goal_angle(r, offset), radius, speed, decay))


@kernel
def _approach(
    positions: _Vectors, offsets: _Vectors, desired: _Vectors, speed: float, decay: float, radius: float
) -> None:
    for i in range(len(desired)):
        r, offset = vec3(positions[i]), vec3(offsets[i])
        store3(desired[i], equations.approach(r, offset, equations.goal_angle(r, offset), speed, decay, radius))


@kernel
def _circulation(positions: _Vectors, offsets: _Vectors, desired: _Vectors, speed: float) -> None:
    for i in range(len(desired)):
        r, offset = vec3(positions[i]), vec3(offsets[i])
        store3(desired[i], equations.circulation(r, offset, equations.goal_angle(r, offset), speed))


@kernel
def _waypoint(_: _Vectors, offsets: _Vectors, desired: _Vectors, speed: float, slowing: float) -> None:
    for i in range(len(desired)):
        store3(desired[i], equations.waypoint(vec3(offsets[i]), speed, slowing))


@kernel
def _distance_keeping(_: _Vectors, offsets: _Vectors, desired: _Vectors, speed: float) -> None:
    for i in range(len(desired)):
        store3(desired[i], equations.distance_keeping(vec3(offsets[i]), speed))


@kernel
def _avoidance(positions: _Vectors, offsets: _Vectors, desired: _Vectors, radius: float, speed: float) -> None:
    for i in range(len(desired)):
        store3(desired[i], equations.avoidance(vec3(positions[i]), vec3(offsets[i]), radius, speed))
