"""The vehicle's surroundings, and how a real vehicle differs from its design."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from bandit_gym._config.numbers import Fraction, NonNegative, Number, Positive
from bandit_gym._config.vehicle import MOST_VALVES, ValveTime
from bandit_gym._io.validation import Section, no_truth_value

_EARTH_MU, _EARTH_RADIUS = 3.986004418e14, 6.378e6

_Length = Annotated[Number, Field(ge=0.001, le=100)]
_Slope = Annotated[Number, Field(ge=-0.1, le=0.1)]
_Factor = Annotated[Number, Field(ge=0.01, le=100)]


class Host(Section):
    """A sphere at the origin of the Hill frame, with a docking rod along +z, or along +x for a planar vehicle.

    The capture envelope is by default the one that Scarritt and Swartwout measured on an air-bearing table.
    """

    radius: _Length = 0.25  # m
    rod_length: _Length = 0.1  # m
    capture_offset: Positive = 0.03  # m from the rod's axis
    capture_angle: Annotated[Positive, Field(le=math.pi / 2)] = math.radians(75)  # rad between velocity and that axis
    capture_min_speed: NonNegative = 0.005  # m/s
    capture_max_speed: Positive = 1.0  # m/s

    @model_validator(mode="after")
    def _can_capture(self) -> Self:
        if self.capture_min_speed >= self.capture_max_speed:
            raise ValueError("capture_min_speed must be less than capture_max_speed")
        return self

    @property
    def tip_height(self) -> float:
        """From the centre to the end of the rod [m]."""
        return self.radius + self.rod_length


class Table(Section):
    """What an air-bearing table does to a planar vehicle."""

    tilt: tuple[_Slope, _Slope] = (0.0, 0.0)  # rad by which it falls toward +x, and toward +y
    drag: Fraction = 0.0  # 1/s: the deceleration for each m/s
    spin_drag: Fraction = 0.0  # 1/s: the same, for each rad/s


class Randomize(Section):
    """What is drawn anew for each episode, and hidden from the agent. A pair is [least, most]."""

    # Factors on the design, uniform in their logarithm.
    mass: tuple[_Factor, _Factor] = (1.0, 1.0)
    inertia: tuple[_Factor, _Factor] = (1.0, 1.0)
    thrust: tuple[_Factor, _Factor] = (1.0, 1.0)
    sensor_noise: tuple[_Factor, _Factor] = (1.0, 1.0)
    valve_delay: tuple[ValveTime, ValveTime] = (0.0, 0.0)  # s, uniform, on top of the vehicle's
    # Standard deviations for each valve, on each axis.
    valve_position: Fraction = 0.0  # m
    valve_direction: Annotated[Number, Field(ge=0, le=math.pi / 4)] = 0.0  # rad

    @field_validator("mass", "inertia", "thrust", "sensor_noise", "valve_delay")
    @classmethod
    def _ascend(cls, pair: tuple[float, float]) -> tuple[float, float]:
        if pair[0] > pair[1]:
            raise ValueError(f"is [least, most], not {list(pair)}")
        return pair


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
        if isinstance(valve, bool) or valve not in (*range(MOST_VALVES), "random"):
            raise ValueError(f'must be the number of a valve, from 0, or "random", not {valve!r}')
        return valve

    @model_validator(mode="after")
    def _factor_goes_with_weak(self) -> Self:
        if (self.kind == "weak") != (self.factor is not None):
            raise ValueError('a "weak" fault needs a factor, and no other kind takes one')
        return self
