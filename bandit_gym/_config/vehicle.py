"""The vehicle as designed."""

import itertools
import math
from typing import Any, Self

import numpy as np
from pydantic import field_validator, model_validator

from bandit_gym._config.numbers import SMALLEST, NonNegative, Positive, Vector
from bandit_gym._io.validation import Section

VALVES = 8
STEP = 0.1  # s
_STANDARD_GRAVITY = 9.80665
_MAX_RATE_CHANGE = 10.0  # rad/s in one step


class Thruster(Section):
    """One valve, in the body frame, whose origin is the centre of mass with a full tank."""

    position: Vector  # m
    direction: Vector  # of the force on the drone; any length
    thrust: Positive = 0.0075  # N

    @field_validator("direction")
    @classmethod
    def _has_length(cls, direction: Vector) -> Vector:
        if math.hypot(*direction) < 1e-9:
            raise ValueError("must not be zero")
        return direction

    @property
    def force(self) -> np.ndarray:
        """The force on the drone [N]."""
        return self.thrust * np.array(self.direction) / math.hypot(*self.direction)


_CORNER_THRUSTERS = tuple(
    Thruster(position=(0.06 * x, 0.03 * y, 0.09 * z), direction=(-x, -y, -z))
    for x, y, z in itertools.product([1, -1], repeat=3)
)


class Vehicle(Section):
    """The drone as designed. Mass and inertia are those with a full tank."""

    mass: Positive = 3.0  # kg
    inertia: tuple[Vector, Vector, Vector] = ((0.0117, 0, 0), (0, 0.0117, 0), (0, 0, 0.0072))  # kg m²
    propellant: Positive = 0.1  # kg
    isp: Positive = 40.0  # s
    tank_position: Vector = (0.0, 0.0, 0.02)  # m
    tank_radius: NonNegative = 0.03  # m; the propellant fills this sphere evenly
    thrusters: tuple[Thruster, ...] = _CORNER_THRUSTERS

    @field_validator("inertia", mode="before")
    @classmethod
    def _from_moments(cls, inertia: Any) -> Any:
        if isinstance(inertia, list | tuple) and len(inertia) == 3 and all(isinstance(x, int | float) for x in inertia):
            return [[moment if row == column else 0 for column in range(3)] for row, moment in enumerate(inertia)]
        return inertia

    @field_validator("inertia")
    @classmethod
    def _is_a_rigid_body(cls, inertia: Any) -> Any:
        matrix = np.array(inertia)
        if np.abs(matrix - matrix.T).max() > 1e-9 * np.abs(matrix).max():
            raise ValueError("must be symmetric")
        small, middle, large = np.linalg.eigvalsh(matrix)
        if small <= max(1e-9 * large, SMALLEST):
            raise ValueError("must be positive definite")
        if large > (small + middle) * (1 + 1e-9):
            raise ValueError(
                f"breaks the triangle inequality: the principal moment {large:.4g} exceeds {small:.4g} + {middle:.4g}"
            )
        return inertia

    @field_validator("thrusters")
    @classmethod
    def _are_eight(cls, thrusters: tuple[Thruster, ...]) -> tuple[Thruster, ...]:
        if len(thrusters) != VALVES:
            raise ValueError(f"must list exactly {VALVES} thrusters, not {len(thrusters)}")
        return thrusters

    @model_validator(mode="after")
    def _can_fly(self) -> Self:
        if self.propellant >= self.mass:
            raise ValueError(f"propellant ({self.propellant} kg) must be less than mass ({self.mass} kg)")
        rate_change = np.linalg.norm(self.impulses[:, 3:], axis=1).sum()
        if rate_change > _MAX_RATE_CHANGE:
            raise ValueError(
                f"the thrusters are too strong for the inertia: they could add {rate_change:.3g} rad/s "
                f"in one step, and the limit is {_MAX_RATE_CHANGE:g} (units are N, m and kg m²)"
            )
        return self

    @property
    def valve_count(self) -> int:
        return len(self.thrusters)

    @property
    def step(self) -> float:
        """For how long a valve is open or shut, which is the step of the simulation [s]."""
        return STEP

    @property
    def radius(self) -> float:
        """Of the sphere that touches the host [m]."""
        return 0.10

    @property
    def camera_axis(self) -> Vector:
        """The unit vector along which the camera looks, in the body frame."""
        return (0.0, 0.0, -1.0)

    @property
    def impulses(self) -> np.ndarray:
        """What one firing of each valve does, a row for each: Δv [m/s] and Δω [rad/s] in the body frame."""
        forces = np.array([thruster.force for thruster in self.thrusters])
        torques = np.cross([thruster.position for thruster in self.thrusters], forces)
        return self.step * np.hstack([forces / self.mass, np.linalg.solve(self.inertia, torques.T).T])

    @property
    def _exhaust_speed(self) -> float:
        return self.isp * _STANDARD_GRAVITY

    def _steps_in(self, seconds: float) -> int:
        """How many steps it takes for this time to pass."""
        return math.ceil(seconds / self.step - 1e-6)

    def _seconds(self, steps: Any) -> Any:
        """The time of these steps. Dividing gives 0.3 s for three, where multiplying gives 0.30000000000000004."""
        return steps / (1 / self.step)

    def _without(self, propellant: float) -> tuple[np.ndarray, np.ndarray]:
        """The centre of mass, and the inertia about it, once this much propellant has gone."""
        tank = np.array(self.tank_position)
        centre = -propellant * tank / (self.mass - propellant)
        arm = tank - centre
        reduced_mass = propellant * (self.mass - propellant) / self.mass
        own = 0.4 * propellant * self.tank_radius**2 * np.eye(3)
        return centre, self.inertia - own - reduced_mass * (arm @ arm * np.eye(3) - np.outer(arm, arm))
