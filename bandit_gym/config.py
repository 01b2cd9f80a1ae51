"""The validated, immutable description of a world. SI units throughout.

`bandit_gym.load_config` builds one from a preset's name, a dict or a TOML file.
"""

import itertools
import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from bandit_gym._io.validation import Section, Whole, no_truth_value
from bandit_gym._physics.constants import CAMERA_HALF_ANGLE_DEG, EARTH_MU, EARTH_RADIUS, STEP, VALVES
from bandit_gym._sim.navigators import TRUTH, checked_navigation

__all__ = [
    "Camera",
    "Config",
    "Errors",
    "Fault",
    "Filters",
    "Gyro",
    "Host",
    "InitialError",
    "Orbit",
    "Reward",
    "SensorNoise",
    "Sensors",
    "Swarm",
    "Task",
    "Thruster",
    "Vehicle",
]

_MAX_FAULTS = VALVES
_MAX_WAYPOINTS = 1000
_CLEAR_OF_HOST, _FARTHEST = 0.6, 1000  # m from the host's centre, for any goal
_SMALLEST = 1e-12  # of a mass, thrust or moment; far smaller ones underflow into NaN
_MAX_RATE_CHANGE = 10.0  # rad/s in one step


_Number = Annotated[float, BeforeValidator(no_truth_value), Field(allow_inf_nan=False, ge=-1e9, le=1e9)]
_Positive = Annotated[_Number, Field(ge=_SMALLEST)]
_NonNegative = Annotated[_Number, Field(ge=0)]
_Fraction = Annotated[_Number, Field(ge=0, le=1)]
_Vector = tuple[_Number, _Number, _Number]


class Thruster(Section):
    """One valve, in the body frame, whose origin is the centre of mass with a full tank."""

    position: _Vector  # m
    direction: _Vector  # of the force on the drone; any length
    thrust: _Positive = 0.0075  # N

    @field_validator("direction")
    @classmethod
    def _has_length(cls, direction: _Vector) -> _Vector:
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

    mass: _Positive = 3.0  # kg
    inertia: tuple[_Vector, _Vector, _Vector] = ((0.0117, 0, 0), (0, 0.0117, 0), (0, 0, 0.0072))  # kg m²
    propellant: _Positive = 0.1  # kg
    isp: _Positive = 40.0  # s
    tank_position: _Vector = (0.0, 0.0, 0.02)  # m
    tank_radius: _NonNegative = 0.03  # m; the propellant fills this sphere evenly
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
        if small <= max(1e-9 * large, _SMALLEST):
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
    def camera_axis(self) -> _Vector:
        """The unit vector along which the camera looks, in the body frame."""
        return (0.0, 0.0, -1.0)

    @property
    def impulses(self) -> np.ndarray:
        """What one firing of each valve does, a row for each: Δv [m/s] and Δω [rad/s] in the body frame."""
        forces = np.array([thruster.force for thruster in self.thrusters])
        torques = np.cross([thruster.position for thruster in self.thrusters], forces)
        return self.step * np.hstack([forces / self.mass, np.linalg.solve(self.inertia, torques.T).T])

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


class Host(Section):
    """A sphere at the origin of the Hill frame, with a docking rod along +z. Every world has this same host.

    The capture envelope is the one that Scarritt and Swartwout measured on an air-bearing table.
    """

    radius: _Positive = 0.25  # m
    tip_height: _Positive = 0.35  # m from the centre to the end of the rod
    capture_offset: _Positive = 0.03  # m from the rod's axis
    capture_angle: _Positive = math.radians(75)  # rad between the drone's velocity and that axis
    capture_min_speed: _Positive = 0.005  # m/s
    capture_max_speed: _Positive = 1.0  # m/s


_HOST = Host()


class Orbit(Section):
    """The host's circular orbit."""

    radius: Annotated[float, BeforeValidator(no_truth_value)] = 6_778_000.0  # m; inf is free space

    @field_validator("radius")
    @classmethod
    def _clears_the_earth(cls, radius: float) -> float:
        if not radius >= EARTH_RADIUS:
            raise ValueError(f"must be at least {EARTH_RADIUS:,.0f} (metres from Earth's centre), or inf")
        return radius

    @property
    def rate(self) -> float:
        """The mean motion [rad/s]."""
        return math.sqrt(EARTH_MU / self.radius) / self.radius


class Errors(Section):
    """How the real drone differs from its design. The first four are standard deviations."""

    calibration: _Fraction = 0.10  # of each valve's thrust, drawn per episode
    jitter: _Fraction = 0.05  # of thrust, drawn per firing
    misalignment: Annotated[_Number, Field(ge=0, le=math.pi / 4)] = math.radians(1)  # rad, about each axis
    inertia: Annotated[_Number, Field(ge=0, le=0.5)] = 0.05  # of each principal moment
    thrust_decay: _Fraction = 0.2  # the share of thrust that is gone when the tank is empty
    droop: _Fraction = 0.0  # of the supply pressure: with n valves open, each gives 1 / (1 + droop (n − 1))
    mass_loss: bool = True  # whether mass, inertia and centre of mass follow the propellant


class Fault(Section):
    """A valve that fails, from `time` to the end of the episode."""

    valve: int | Literal["random"]
    kind: Literal["closed", "open", "weak"]
    time: _NonNegative = 0.0  # s
    factor: _Fraction | None = None  # the share of its thrust that a weak valve keeps

    @field_validator("valve", mode="before")
    @classmethod
    def _names_a_valve(cls, valve: Any) -> Any:
        if isinstance(valve, bool) or valve not in (*range(VALVES), "random"):
            raise ValueError(f'must be 0 to {VALVES - 1} or "random", not {valve!r}')
        return valve

    @model_validator(mode="after")
    def _factor_goes_with_weak(self) -> Self:
        if (self.kind == "weak") != (self.factor is not None):
            raise ValueError('a "weak" fault needs a factor, and no other kind takes one')
        return self


class SensorNoise(Section):
    """Each axis has the standard deviation √((relative × reading)² + floor²)."""

    relative: _NonNegative
    floor: _NonNegative


class Gyro(SensorNoise):
    """A gyro may also be biased."""

    bias: _NonNegative = 0.0  # the standard deviation of an offset that is drawn per episode


class Camera(Section):
    """Gives position and attitude while the host's centre is in view. What is not set follows the preset."""

    preset: Literal["fast", "slow"] | None = None  # by default, the task's
    period: Annotated[_Number, Field(ge=STEP)] | None = None  # s
    # Standard deviations on each axis, as c₀ + c₁ r + c₂ r² at the range r.
    position_noise: tuple[_NonNegative, _NonNegative, _NonNegative] | None = None  # m
    attitude_noise: tuple[_NonNegative, _NonNegative, _NonNegative] | None = None  # rad
    half_angle: Annotated[_Number, Field(gt=0, le=math.pi)] = math.radians(CAMERA_HALF_ANGLE_DEG)  # rad
    dropout: _Fraction = 0.0  # the chance of losing each fix

    @model_validator(mode="before")
    @classmethod
    def _from_a_name(cls, value: Any) -> Any:
        return {"preset": value} if isinstance(value, str) else value

    def _filled(self, task_preset: str) -> "Camera":
        preset = self.preset or task_preset
        return Camera.model_validate({"preset": preset, **_CAMERAS[preset], **self.model_dump(exclude_none=True)})


_CAMERAS = {
    # Alarfaj and Rogers-Marcovitz.
    "fast": {"period": STEP, "position_noise": (0, 0.05, 0), "attitude_noise": (0.01, 0, 0)},
    # The rate and the quadratic law of Scarritt and Swartwout; the coefficients are ours.
    "slow": {"period": 3.0, "position_noise": (0.001, 0.004, 0.01), "attitude_noise": (0.005, 0.01, 0)},
}


class InitialError(Section):
    """How far off a navigator's first estimate is, as standard deviations on each axis."""

    position: _NonNegative = 0.02  # m
    velocity: _NonNegative = 0.002  # m/s
    attitude: _Fraction = 0.01  # rad


class Sensors(Section):
    """The noise of the drone's instruments."""

    accelerometer: SensorNoise = SensorNoise(relative=0.25, floor=0.005)  # m/s²
    gyro: Gyro = Gyro(relative=0.05, floor=1e-4)  # rad/s
    camera: Camera = Camera()
    initial_error: InitialError = InitialError()


class Filters(Section):
    """The settings of the navigators. They take the sizes of noise and errors from the other tables."""

    # `kalman`: Table 1 of Scarritt and Swartwout.
    initial_variance: _Positive = 5e-4
    process_variance: _NonNegative = 1.5e-5  # added in each step
    attitude_model_weight: _Positive = 1.0  # k_p / r²
    attitude_camera_weight: _NonNegative = 0.015  # k_v r²
    rate_model_weight: _NonNegative = 0.001
    rate_gyro_weight: _Positive = 1.0
    # `ukf` and `ukf-blr`.
    accelerometer_variance_factor: _Positive = 1.0  # on the variance of the acceleration that drives the filter
    blr_window: Annotated[Whole, Field(ge=1, le=1000)] = 200  # firing steps; the paper has 50
    blr_warm_up: Annotated[Whole, Field(ge=0, le=10**9)] = 20
    blr_prior: _Positive = 1.0  # the prior σ of a weight, in nominal accelerations of one valve
    # `joint`.
    gain_drift: _Fraction = 0.003  # σ of a gain's change in one firing
    misalignment_factor: _NonNegative = 5.0  # misalignment lasts, so it counts as this much more white noise
    fault_threshold: _Positive = 9.0  # the log-likelihood ratio at which a gain is taken to have jumped


class Task(Section):
    """The settings of the mission. What is not set follows the task."""

    range: Annotated[_Number, Field(gt=0, le=10_000)] | None = None  # m; a drone farther from the host is lost
    time_limit: Annotated[_Number, Field(ge=STEP)] | None = None  # s
    waypoints: Annotated[tuple[_Vector, ...], Field(min_length=1, max_length=_MAX_WAYPOINTS)] | None = None  # m
    distance: Annotated[_Number, Field(ge=_CLEAR_OF_HOST, le=_FARTHEST)] | None = None  # m: standoff, or imaging
    tolerance: _Positive = 0.25  # m
    pointing_tolerance: Annotated[_Number, Field(gt=0, le=math.pi)] = math.radians(15)  # rad
    dwell: _NonNegative | None = None  # s within the tolerances that count as a visit, or as on station
    settling_time: _NonNegative | None = None  # s before a drone that is to stay must be within them

    @field_validator("waypoints")
    @classmethod
    def _clear_the_host(cls, waypoints: Any) -> Any:
        for waypoint in waypoints or ():
            if not _CLEAR_OF_HOST <= math.hypot(*waypoint) <= _FARTHEST:
                raise ValueError(f"{list(waypoint)} must be {_CLEAR_OF_HOST} to {_FARTHEST:,} m from the host's centre")
        return waypoints


class Swarm(Section):
    """The settings of the swarm missions."""

    drones: Annotated[Whole, Field(ge=1, le=4096)] = 6
    neighbours: Annotated[Whole, Field(ge=1, le=32)] = 4  # how many of the nearest each drone observes
    target: _Vector = (0.0, 100.0, 0.0)  # m
    spacing: _NonNegative = 1.0  # m that drones on station keep between them

    @field_validator("target")
    @classmethod
    def _is_in_reach(cls, target: _Vector) -> _Vector:
        if not 2 <= math.hypot(*target) <= _FARTHEST:
            raise ValueError(f"must be 2 to {_FARTHEST:,} m from the host")
        return target


class Reward(Section):
    """The weights of the score, and the shaping on top of it."""

    success: _Number = 10.0
    failure: _Number = -10.0
    waypoint: _Number = 25.0  # for each waypoint or station on the way
    firing: _Number = -0.01  # for each valve commanded open for a step
    second: _Number = -0.05
    shaping: bool = True
    shaping_discount: Annotated[_Number, Field(gt=0, le=1)] = 1.0


class Config(Section):
    """Everything that defines a world, apart from its task and seed."""

    version: Literal[1] = 1  # of this format
    navigation: str = TRUTH
    vehicle: Vehicle = Vehicle()
    orbit: Orbit = Orbit()
    errors: Errors = Errors()
    faults: Annotated[tuple[Fault, ...], Field(max_length=_MAX_FAULTS)] = ()
    sensors: Sensors = Sensors()
    filters: Filters = Filters()
    task: Task = Task()
    swarm: Swarm = Swarm()
    reward: Reward = Reward()

    @property
    def host(self) -> Host:
        return _HOST

    @property
    def dock_position(self) -> _Vector:
        """Where the centre of the docked drone sits, in the Hill frame [m]."""
        return (0.0, 0.0, self.host.tip_height + self.vehicle.radius)

    @field_validator("navigation")
    @classmethod
    def _names_a_navigator(cls, navigation: str) -> str:
        return checked_navigation(navigation)

    @model_validator(mode="after")
    def _tank_fits(self) -> Self:
        if self.errors.mass_loss:
            _, dry_inertia = self.vehicle._without(self.vehicle.propellant)
            if np.linalg.eigvalsh(dry_inertia)[0] <= _SMALLEST:
                raise ValueError(
                    "vehicle.inertia is less than that of the propellant alone; "
                    "check vehicle.propellant, vehicle.tank_position and vehicle.tank_radius"
                )
        return self
