"""The validated, immutable description of a world. SI units throughout.

`bandit_gym.load_config` builds one from a preset's name, a dict or a TOML file.
"""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from bandit_gym._config.mission import Guidance, Reward, Start, Swarm, TaskSettings
from bandit_gym._config.navigation import Camera, Filters, Gyro, InitialError, SensorNoise, Sensors
from bandit_gym._config.numbers import SMALLEST, Fraction, NonNegative, Number, Positive, Vector
from bandit_gym._config.vehicle import VALVES, Thruster, Vehicle
from bandit_gym._io.validation import Section, no_truth_value
from bandit_gym._sim.navigators import TRUTH, checked_navigation

__all__ = [
    "Camera",
    "Config",
    "Errors",
    "Fault",
    "Filters",
    "Guidance",
    "Gyro",
    "Host",
    "InitialError",
    "Orbit",
    "Reward",
    "SensorNoise",
    "Sensors",
    "Start",
    "Swarm",
    "Task",
    "TaskSettings",
    "Thruster",
    "Vehicle",
]

Task = TaskSettings  # its first name, which `bandit_gym.tasks.Task` shares

_EARTH_MU, _EARTH_RADIUS = 3.986004418e14, 6.378e6


class Host(Section):
    """A sphere at the origin of the Hill frame, with a docking rod along +z. Every world has this same host.

    The capture envelope is the one that Scarritt and Swartwout measured on an air-bearing table.
    """

    radius: Positive = 0.25  # m
    tip_height: Positive = 0.35  # m from the centre to the end of the rod
    capture_offset: Positive = 0.03  # m from the rod's axis
    capture_angle: Positive = math.radians(75)  # rad between the drone's velocity and that axis
    capture_min_speed: Positive = 0.005  # m/s
    capture_max_speed: Positive = 1.0  # m/s


_HOST = Host()


class Orbit(Section):
    """The host's circular orbit."""

    radius: Annotated[float, BeforeValidator(no_truth_value)] = 6_778_000.0  # m; inf is free space

    @field_validator("radius")
    @classmethod
    def _clears_the_earth(cls, radius: float) -> float:
        if not radius >= _EARTH_RADIUS:
            raise ValueError(f"must be at least {_EARTH_RADIUS:,.0f} (metres from Earth's centre), or inf")
        return radius

    @property
    def rate(self) -> float:
        """The mean motion [rad/s]."""
        return math.sqrt(_EARTH_MU / self.radius) / self.radius


class Errors(Section):
    """How the real drone differs from its design. The first four are standard deviations."""

    calibration: Fraction = 0.10  # of each valve's thrust, drawn per episode
    jitter: Fraction = 0.05  # of thrust, drawn per firing
    misalignment: Annotated[Number, Field(ge=0, le=math.pi / 4)] = math.radians(1)  # rad, about each axis
    inertia: Annotated[Number, Field(ge=0, le=0.5)] = 0.05  # of each principal moment
    thrust_decay: Fraction = 0.2  # the share of thrust that is gone when the tank is empty
    droop: Fraction = 0.0  # of the supply pressure: with n valves open, each gives 1 / (1 + droop (n − 1))
    mass_loss: bool = True  # whether mass, inertia and centre of mass follow the propellant


class Fault(Section):
    """A valve that fails, from `time` to the end of the episode."""

    valve: int | Literal["random"]
    kind: Literal["closed", "open", "weak"]
    time: NonNegative = 0.0  # s
    factor: Fraction | None = None  # the share of its thrust that a weak valve keeps
    chance: Fraction | None = None  # of an episode's having this fault; by default every one has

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


class Config(Section):
    """Everything that defines a world, apart from its task and seed."""

    version: Literal[1] = 1  # of this format
    navigation: str = TRUTH
    vehicle: Vehicle = Vehicle()
    orbit: Orbit = Orbit()
    errors: Errors = Errors()
    faults: Annotated[tuple[Fault, ...], Field(max_length=VALVES)] = ()
    sensors: Sensors = Sensors()
    filters: Filters = Filters()
    task: TaskSettings = TaskSettings()
    swarm: Swarm = Swarm()
    reward: Reward = Reward()
    guidance: Guidance = Guidance()

    @property
    def host(self) -> Host:
        return _HOST

    @property
    def dock_position(self) -> Vector:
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
            if np.linalg.eigvalsh(dry_inertia)[0] <= SMALLEST:
                raise ValueError(
                    "vehicle.inertia is less than that of the propellant alone; "
                    "check vehicle.propellant, vehicle.tank_position and vehicle.tank_radius"
                )
        return self
