"""The vehicle as designed."""

import itertools
import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PrivateAttr, field_validator, model_validator

from bandit_gym._config.numbers import SMALLEST, NonNegative, Number, Positive, Vector
from bandit_gym._io.validation import Section

FEWEST_VALVES, MOST_VALVES = 4, 24
STEP, SHORTEST_STEP = 0.1, 0.01  # s
STANDARD_GRAVITY = 9.80665
_MAX_RATE_CHANGE = 10.0  # rad/s in one step
_CAMERA_AXIS, _PLANAR_CAMERA_AXIS = (0.0, 0.0, -1.0), (1.0, 0.0, 0.0)

ValveTime = Annotated[Number, Field(ge=0, le=2)]  # s


class Thruster(Section):
    """A thruster is one on/off valve. Its vectors are in the body frame, from the centre of mass with a full tank.

    Attributes:
        position: Where the force acts, in m.
        direction: The direction of the force on the drone, which is opposite to the plume. Its length does not matter.
        thrust: The nominal thrust, in N.
    """

    position: Vector
    direction: Vector
    thrust: Positive = 0.0075

    @field_validator("direction")
    @classmethod
    def _has_length(cls, direction: Vector) -> Vector:
        if math.hypot(*direction) < 1e-9:
            raise ValueError("must not be zero")
        return direction

    @property
    def force(self) -> np.ndarray:
        """This is the nominal force on the drone, in N in the body frame."""
        return self.thrust * np.array(self.direction) / math.hypot(*self.direction)


_CORNER_THRUSTERS = tuple(
    Thruster(position=(0.06 * x, 0.03 * y, 0.09 * z), direction=(-x, -y, -z))
    for x, y, z in itertools.product([1, -1], repeat=3)
)


class Vehicle(Section):
    """This is the drone as it was designed, with a full tank.

    Together, the valves may change the body rate by at most 10 rad/s in 0.1 s, which catches millinewtons that were
    given as newtons.

    Attributes:
        mass: The mass with the propellant, in kg.
        inertia: Three principal moments or the matrix J of h = Jω, in kg m². A planar vehicle may give one number.
        propellant: The propellant in a full tank, in kg.
        isp: The specific impulse, in s.
        tank_position: The centre of the tank in the body frame, in m.
        tank_radius: The radius of the sphere that the propellant fills evenly, in m.
        thrusters: A list of 4 to 24 valves, in the order of the action.
        planar: Whether the vehicle moves only in x, y and yaw, as on an air-bearing table.
        radius: The radius of the sphere with which the drone touches the host, in m.
        camera_axis: The direction in which the camera looks. For a planar vehicle the default is +x.
        tracked_point: The point whose pose a tracker and its logs give, in m. Environments ignore it.
        valve_delay: The time from a command to open until the thrust starts, in s. It may be at most 50 steps.
        closing_delay: The time from a command to shut until the thrust ends, in s. The default is `valve_delay`. A
            longer one lengthens every pulse. It may be shorter by less than a step.
        dead_time: The length up to which a pulse does not open the valve at all, in s. It must be less than a step.
        minimum_on_time: The shortest pulse, in s. The default is one step.
        minimum_off_time: The shortest rest after a pulse, in s.
    """

    mass: Positive = 3.0
    inertia: tuple[Vector, Vector, Vector] = ((0.0117, 0, 0), (0, 0.0117, 0), (0, 0, 0.0072))
    propellant: Positive = 0.1
    isp: Positive = 40.0
    tank_position: Vector = (0.0, 0.0, 0.02)
    tank_radius: NonNegative = 0.03
    thrusters: tuple[Thruster, ...] = _CORNER_THRUSTERS
    planar: bool = False
    radius: Annotated[Number, Field(ge=0.01, le=10)] = 0.10
    camera_axis: Vector = _CAMERA_AXIS
    tracked_point: Vector = (0.0, 0.0, 0.0)
    valve_delay: ValveTime = 0.0
    minimum_on_time: ValveTime | None = None
    minimum_off_time: ValveTime = 0.0
    closing_delay: ValveTime | None = None
    dead_time: ValveTime = 0.0

    _step: float = PrivateAttr(STEP)  # the config's

    @model_validator(mode="before")
    @classmethod
    def _in_its_plane(cls, keys: Any) -> Any:
        if not (isinstance(keys, dict) and keys.get("planar")):
            return keys
        inertia, axis = keys.get("inertia"), keys.get("camera_axis", _CAMERA_AXIS)
        changes = {"inertia": [inertia] * 3} if isinstance(inertia, int | float) else {}
        return keys | changes | ({"camera_axis": _PLANAR_CAMERA_AXIS} if axis in (_CAMERA_AXIS, [0, 0, -1]) else {})

    @field_validator("camera_axis")
    @classmethod
    def _as_a_unit_vector(cls, axis: Vector) -> Vector:
        if (length := math.hypot(*axis)) < 1e-9:
            raise ValueError("must not be zero")
        return axis if abs(length - 1) < 1e-12 else (axis[0] / length, axis[1] / length, axis[2] / length)

    @field_validator("inertia", mode="before")
    @classmethod
    def _from_moments(cls, inertia: Any) -> Any:
        if isinstance(inertia, int | float):
            raise ValueError("may be one number only with planar = true; give three moments, or a 3 × 3 matrix")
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
    def _are_enough(cls, thrusters: tuple[Thruster, ...]) -> tuple[Thruster, ...]:
        if not FEWEST_VALVES <= len(thrusters) <= MOST_VALVES:
            raise ValueError(f"must list {FEWEST_VALVES} to {MOST_VALVES} thrusters, not {len(thrusters)}")
        return thrusters

    @model_validator(mode="after")
    def _can_fly(self) -> Self:
        if self.propellant >= self.mass:
            raise ValueError(f"propellant ({self.propellant} kg) must be less than mass ({self.mass} kg)")
        if self.planar and self.camera_axis[2]:
            raise ValueError("camera_axis must lie in the plane of a planar vehicle, with z = 0")
        rate_change = np.linalg.norm(self.impulses[:, 3:], axis=1).sum() * STEP / self.step
        if rate_change > _MAX_RATE_CHANGE:
            raise ValueError(
                f"the thrusters are too strong for the inertia: they could add {rate_change:.3g} rad/s "
                f"in {STEP} s, and the limit is {_MAX_RATE_CHANGE:g} (units are N, m and kg m²)"
            )
        return self

    @property
    def valve_count(self) -> int:
        """This is the number of valves."""
        return len(self.thrusters)

    @property
    def step(self) -> float:
        """This is the control period of the config that the vehicle belongs to, in s."""
        return self._step

    @property
    def impulses(self) -> np.ndarray:
        """Each row is the effect of one firing of a valve: Δv in m/s and Δω in rad/s, in the body frame."""
        forces = np.array([thruster.force for thruster in self.thrusters])
        torques = np.cross([thruster.position for thruster in self.thrusters], forces)
        whole = self.step * np.hstack([forces / self.mass, np.linalg.solve(self._felt_inertia, torques.T).T])
        return np.where(self._freedoms, whole, 0.0)

    @property
    def _freedoms(self) -> np.ndarray:
        """Whether it can move along x, y and z, and turn about them."""
        return np.array([1, 1, 0, 0, 0, 1] if self.planar else [1] * 6, np.bool_)

    @property
    def _felt_inertia(self) -> np.ndarray:
        """A table takes all torques but that about z, so there only that moment counts."""
        return self.inertia[2][2] * np.eye(3) if self.planar else np.array(self.inertia)

    @property
    def _shortest_pulse(self) -> float:
        return self.step if self.minimum_on_time is None else self.minimum_on_time

    @property
    def _stretch(self) -> float:
        """This is how much longer a valve thrusts than it is commanded to, in s."""
        return 0.0 if self.closing_delay is None else self.closing_delay - self.valve_delay

    @property
    def _pulses(self) -> bool:
        """Whether a valve can open for less than a step."""
        return self._shortest_pulse < self.step

    @property
    def _lags(self) -> bool:
        """Whether a valve that is commanded for whole steps is ever open at other times."""
        return bool(self.valve_delay or self._stretch) or max(self._shortest_pulse, self.minimum_off_time) > self.step

    def _with_step(self, step: float) -> "Vehicle":
        vehicle = self.model_copy()
        vehicle._step = step
        return vehicle

    @property
    def _exhaust_speed(self) -> float:
        return self.isp * STANDARD_GRAVITY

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
