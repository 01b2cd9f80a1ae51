"""The vehicle's surroundings, and how a real vehicle differs from its design."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from bandit_gym._config.numbers import Fraction, NonNegative, Number, Positive, Vector
from bandit_gym._config.vehicle import MOST_VALVES, ValveTime
from bandit_gym._io.validation import Section, no_truth_value

_EARTH_MU, _EARTH_RADIUS = 3.986004418e14, 6.378e6

_Length = Annotated[Number, Field(ge=0.001, le=100)]
_Slope = Annotated[Number, Field(ge=-0.1, le=0.1)]
_Factor = Annotated[Number, Field(ge=0.01, le=100)]


class Host(Section):
    """A sphere or a box at the origin of the Hill frame. Its docking rod starts along +z, or +x for a planar vehicle.

    The capture envelope is by default the one that Scarritt and Swartwout measured on an air-bearing table.
    """

    radius: _Length = 0.25  # m; of a box, from its centre to the face with the rod
    rod_length: _Length = 0.1  # m
    capture_offset: Positive = 0.03  # m from the rod's axis
    capture_angle: Annotated[Positive, Field(le=math.pi / 2)] = math.radians(75)  # rad between velocity and that axis
    capture_min_speed: NonNegative = 0.005  # m/s
    capture_max_speed: Positive = 1.0  # m/s
    shape: Literal["sphere", "box"] = "sphere"
    widths: tuple[_Length, _Length] | None = None  # m of a box, along and across its panels; by default it is a cube
    panels: tuple[_Length, _Length] | None = None  # m: the length and width of each of the two that a box may have
    spin: Vector = (0.0, 0.0, 0.0)  # rad/s in the Hill frame
    random_spin: tuple[NonNegative, NonNegative] = (0.0, 0.0)  # rad/s more, from least to most, about a random axis
    inertia: tuple[Positive, Positive, Positive] | None = None  # principal moments, with which it tumbles freely

    @field_validator("random_spin", mode="before")
    @classmethod
    def _from_one(cls, spin: Any) -> Any:
        return (spin, spin) if isinstance(spin, int | float) else spin

    @model_validator(mode="after")
    def _is_a_body(self) -> Self:
        if self.shape != "box" and (self.widths or self.panels):
            raise ValueError('only a box has widths and panels; set shape = "box"')
        if self.random_spin[0] > self.random_spin[1]:
            raise ValueError(f"random_spin is [least, most], not {list(self.random_spin)}")
        if self.inertia and 2 * max(self.inertia) > sum(self.inertia) * (1 + 1e-9):
            raise ValueError("inertia breaks the triangle inequality: one moment exceeds the sum of the other two")
        if self.inertia and not self._fastest_spin:
            raise ValueError("inertia only matters to a host that turns; give it a spin or a random_spin")
        return self

    @model_validator(mode="after")
    def _can_capture(self) -> Self:
        if self.capture_min_speed >= self.capture_max_speed:
            raise ValueError("capture_min_speed must be less than capture_max_speed")
        return self

    @property
    def tip_height(self) -> float:
        """From the centre to the end of the rod [m]."""
        return self.radius + self.rod_length

    @property
    def _fastest_spin(self) -> float:
        return math.hypot(*self.spin) + self.random_spin[1]

    @property
    def _has_attitude(self) -> bool:
        """Whether the Hill frame and the dock's axis are not enough to say where it is."""
        return self.shape == "box" or self._fastest_spin > 0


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


class Thermal(Section):
    """A liquefied gas, which cools as it boils off. Thrust follows its vapour pressure.

    The defaults are ours: 0.1 kg of R-134a at 20 °C, well stirred, in a tank that the structure slowly warms.
    """

    heat_capacity: Annotated[Number, Field(ge=0.1)] = 140.0  # J/K of what cools with the gas
    warming_time: Positive = 600.0  # s: the time constant of its return to the structure's temperature
    temperature: Annotated[Number, Field(ge=10, le=1000)] = 293.0  # K of the structure, at which thrust is nominal
    latent_heat: Annotated[NonNegative, Field(le=1e7)] = 182e3  # J/kg
    pressure_slope: Annotated[NonNegative, Field(le=1e5)] = 2650.0  # K: B in ln p = A − B / T


class Fault(Section):
    """A valve that fails, from `time` to the end of the episode."""

    valve: int | Literal["random"]
    kind: Literal["closed", "open", "weak", "leak"]
    time: NonNegative = 0.0  # s
    factor: Fraction | None = (
        None  # the share of its thrust that a weak valve keeps, or that a leaking one gives while shut
    )
    chance: Fraction | None = None  # of an episode's having this fault; by default every one has

    @field_validator("valve", mode="before")
    @classmethod
    def _names_a_valve(cls, valve: Any) -> Any:
        if isinstance(valve, bool) or valve not in (*range(MOST_VALVES), "random"):
            raise ValueError(f'must be the number of a valve, from 0, or "random", not {valve!r}')
        return valve

    @model_validator(mode="after")
    def _factor_fits_its_kind(self) -> Self:
        if (self.kind in ("weak", "leak")) != (self.factor is not None):
            raise ValueError('a "weak" or "leak" fault needs a factor, and no other kind takes one')
        return self
