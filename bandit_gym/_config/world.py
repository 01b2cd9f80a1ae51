"""The vehicle's surroundings, and how a real vehicle differs from its design."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from bandit_gym._config.numbers import Fraction, NonNegative, Number, Positive, Vector
from bandit_gym._config.vehicle import MOST_VALVES, ValveTime
from bandit_gym._io.validation import Section, no_truth_value

EARTH_MU, EARTH_RADIUS = 3.986004418e14, 6.378e6  # m³/s² and m

_Length = Annotated[Number, Field(ge=0.001, le=100)]
_Slope = Annotated[Number, Field(ge=-0.1, le=0.1)]
_Factor = Annotated[Number, Field(ge=0.01, le=100)]


class Host(Section):
    """The host is a sphere or a box at the origin of the Hill frame, with a docking rod.

    The rod starts along +z, or along +x beside a planar vehicle. The default capture envelope is the one that Scarritt
    and Swartwout measured on an air-bearing table. The host may turn by at most 0.05 rad in a step.

    Attributes:
        radius: The distance from the centre to the foot of the rod, in m.
        rod_length: The length of the rod, in m.
        capture_offset: How far the drone's centre may be from the rod's axis at capture, in m.
        capture_angle: The widest angle between the drone's relative velocity and that axis, in rad.
        capture_min_speed: The lowest relative speed at which the dock captures, in m/s.
        capture_max_speed: The highest such speed, in m/s.
        capture_attitude: The widest angle between the drone's camera axis, where its port is, and the way down the
            rod, in rad. By default any attitude docks.
        capture_rate: The fastest spin relative to the host at capture, in rad/s. By default any spin docks.
        capture_roll: The widest roll about the rod from the docked attitude, in rad. By default any roll docks.
        shape: The shape of the hull.
        widths: The edges of a box along its panels and across them, in m. By default it is a cube.
        panels: The length and the width of each of a box's two solar panels, in m. By default it has none.
        spin: The host's angular velocity in the Hill frame, in rad/s. 1°/s is 0.0175.
        random_spin: A further spin about a random axis, in rad/s: one number, or the least and the most.
        inertia: The host's principal moments, in any unit. With them it tumbles freely, and without them it spins
            steadily.
    """

    radius: _Length = 0.25
    rod_length: _Length = 0.1
    capture_offset: Positive = 0.03
    capture_angle: Annotated[Positive, Field(le=math.pi / 2)] = math.radians(75)
    capture_min_speed: NonNegative = 0.005
    capture_max_speed: Positive = 1.0
    capture_attitude: Annotated[Positive, Field(le=math.pi)] | None = None
    capture_rate: Positive | None = None
    capture_roll: Annotated[Positive, Field(le=math.pi)] | None = None
    shape: Literal["sphere", "box"] = "sphere"
    widths: tuple[_Length, _Length] | None = None
    panels: tuple[_Length, _Length] | None = None
    spin: Vector = (0.0, 0.0, 0.0)
    random_spin: tuple[NonNegative, NonNegative] = (0.0, 0.0)
    inertia: tuple[Positive, Positive, Positive] | None = None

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
        """This is the distance from the centre to the end of the rod, in m."""
        return self.radius + self.rod_length

    @property
    def _has_port(self) -> bool:
        """Whether capture depends on the drone's attitude or spin."""
        return bool(self.capture_attitude or self.capture_rate or self.capture_roll)

    @property
    def _fastest_spin(self) -> float:
        return math.hypot(*self.spin) + self.random_spin[1]

    @property
    def _has_attitude(self) -> bool:
        """Whether the Hill frame and the dock's axis are not enough to say where it is."""
        return self.shape == "box" or self._fastest_spin > 0


class Table(Section):
    """An air-bearing table may slope and drag.

    Attributes:
        tilt: The angles by which the table falls toward +x and toward +y, in rad.
        drag: The deceleration for each m/s of speed, in 1/s.
        spin_drag: The angular deceleration for each rad/s of spin, in 1/s.
    """

    tilt: tuple[_Slope, _Slope] = (0.0, 0.0)
    drag: Fraction = 0.0
    spin_drag: Fraction = 0.0


class Randomize(Section):
    """These values are drawn for each episode and hidden from the agent.

    A pair gives the least and the most. A factor on the design is uniform in its logarithm.

    Attributes:
        mass: A factor on the mass.
        inertia: A factor on the inertia.
        thrust: A factor on the thrust of all valves.
        sensor_noise: A factor on the noise of all sensors.
        valve_delay: A delay on top of the vehicle's, in s, drawn uniformly.
        valve_position: The σ of each valve's position on each axis, in m.
        valve_direction: The σ of each valve's tilt about each axis, in rad.
    """

    mass: tuple[_Factor, _Factor] = (1.0, 1.0)
    inertia: tuple[_Factor, _Factor] = (1.0, 1.0)
    thrust: tuple[_Factor, _Factor] = (1.0, 1.0)
    sensor_noise: tuple[_Factor, _Factor] = (1.0, 1.0)
    valve_delay: tuple[ValveTime, ValveTime] = (0.0, 0.0)
    valve_position: Fraction = 0.0
    valve_direction: Annotated[Number, Field(ge=0, le=math.pi / 4)] = 0.0

    @field_validator("mass", "inertia", "thrust", "sensor_noise", "valve_delay")
    @classmethod
    def _ascend(cls, pair: tuple[float, float]) -> tuple[float, float]:
        if pair[0] > pair[1]:
            raise ValueError(f"is [least, most], not {list(pair)}")
        return pair


class Orbit(Section):
    """The host's orbit is circular and unperturbed by default. Navigators and agents always take it for that.

    Attributes:
        radius: The semi-major axis, in m from Earth's centre. `inf` means free space, which JSON writes as `"inf"`.
        eccentricity: The eccentricity. The perigee lies at the ascending node.
        anomaly: The host's true anomaly at the start of an episode, in rad.
        inclination: The inclination, in rad, which matters only with `j2`. The default is 51.6°.
        j2: Whether Earth's oblateness acts on the host and the drone.
        air_density: The density of the air, in kg/m³, which drags both. At 400 km it is about 3e-12.
        ballistic, host_ballistic: The ballistic coefficients m / (C_D A) of the drone and of the host, in kg/m². The
            drone's default is that of its sphere with C_D = 2.2, and the host's is our assumption.
        gravity_gradient: Whether the gravity-gradient torque acts on the drone.
    """

    radius: Annotated[float, BeforeValidator(no_truth_value)] = 6_778_000.0
    eccentricity: Annotated[Number, Field(ge=0, le=0.9)] = 0.0
    anomaly: Number = 0.0
    inclination: Annotated[Number, Field(ge=0, le=math.pi)] = math.radians(51.6)
    j2: bool = False
    air_density: Annotated[Number, Field(ge=0, le=1e-6)] = 0.0
    ballistic: Annotated[Number, Field(ge=0.1)] | None = None
    host_ballistic: Annotated[Number, Field(ge=0.1)] = 100.0
    gravity_gradient: bool = False

    @field_validator("radius")
    @classmethod
    def _clears_the_earth(cls, radius: float) -> float:
        if not radius >= EARTH_RADIUS:
            raise ValueError(f"must be at least {EARTH_RADIUS:,.0f} (metres from Earth's centre), or inf")
        return radius

    @model_validator(mode="after")
    def _is_an_orbit(self) -> Self:
        if self._is_perturbed and math.isinf(self.radius):
            raise ValueError("free space has no eccentricity, j2, air_density or gravity_gradient; give a radius")
        if self.radius * (1 - self.eccentricity) < EARTH_RADIUS:
            raise ValueError(
                f"an eccentricity of {self.eccentricity:g} puts the perigee inside Earth; raise the radius"
            )
        return self

    @property
    def _is_perturbed(self) -> bool:
        return bool(self.eccentricity or self.j2 or self.air_density or self.gravity_gradient)

    @property
    def rate(self) -> float:
        """This is the mean motion, in rad/s."""
        return math.sqrt(EARTH_MU / self.radius) / self.radius


class Errors(Section):
    """These are the ways in which each real drone differs from its design.

    Attributes:
        calibration: The relative σ of each valve's thrust, drawn for each episode.
        jitter: The relative σ of thrust, drawn for each firing.
        misalignment: The σ of each valve's tilt about each axis, in rad, drawn for each episode.
        inertia: The relative σ of each principal moment, drawn for each episode.
        thrust_decay: The share of the thrust that is gone when the tank is empty.
        droop: The loss of supply pressure. With n valves open, each gives 1 / (1 + droop (n − 1)) of its thrust.
        mass_loss: Whether the mass, the inertia and the centre of mass follow the propellant.
    """

    calibration: Fraction = 0.10
    jitter: Fraction = 0.05
    misalignment: Annotated[Number, Field(ge=0, le=math.pi / 4)] = math.radians(1)
    inertia: Annotated[Number, Field(ge=0, le=0.5)] = 0.05
    thrust_decay: Fraction = 0.2
    droop: Fraction = 0.0
    mass_loss: bool = True


class Thermal(Section):
    """The propellant is a liquefied gas that cools as it boils off, and thrust follows its vapour pressure.

    The defaults are our assumption: 0.1 kg of well-stirred R-134a at 20 °C, which the structure slowly warms.

    Attributes:
        heat_capacity: The heat capacity of whatever cools with the gas, in J/K.
        warming_time: The time constant of its return to the structure's temperature, in s.
        temperature: The temperature of the structure, at which thrust is nominal, in K.
        latent_heat: The heat that boiling takes, in J/kg.
        pressure_slope: The constant B of the vapour pressure's law ln p = A − B / T, in K.
    """

    heat_capacity: Annotated[Number, Field(ge=0.1)] = 140.0
    warming_time: Positive = 600.0
    temperature: Annotated[Number, Field(ge=10, le=1000)] = 293.0
    latent_heat: Annotated[NonNegative, Field(le=1e7)] = 182e3
    pressure_slope: Annotated[NonNegative, Field(le=1e5)] = 2650.0


class Fault(Section):
    """A fault begins at its time, and lasts to the end of the episode. No agent, navigator or model is told of it.

    Attributes:
        valve: The valve's number from 0, or `"random"` for one that has no other fault. The kinds `"shuffled"` and
            `"payload"` take none.
        kind: A valve sticks `"closed"` or `"open"`, is `"weak"`, has a `"leak"` while it is shut, is `"bent"`, or has
            `"swapped"` wires with another. `"shuffled"` wires all valves at random, and a `"payload"` changes the mass
            properties.
        time: When the fault begins, in s.
        factor: The share of its thrust that a weak valve keeps, or that a leaking one gives while shut. Only those two
            kinds take it, and they need it.
        chance: The share of episodes that have this fault. By default all do.
        angle: The angle by which a bent valve's direction turns toward a random side, in rad.
        other: The valve whose wires are swapped with this one's. By default it is drawn at random.
        mass, inertia: A payload's factors on the vehicle's mass and on its inertia.
        offset: The shift of the centre of mass by a payload, in m in the body frame.
    """

    valve: int | Literal["random"] | None = None
    kind: Literal["closed", "open", "weak", "leak", "bent", "swapped", "shuffled", "payload"]
    time: NonNegative = 0.0
    factor: Fraction | None = None
    chance: Fraction | None = None
    angle: Annotated[Number, Field(gt=0, le=math.pi)] | None = None
    other: int | Literal["random"] | None = None
    mass: Annotated[Number, Field(ge=0.1, le=100)] | None = None
    inertia: Annotated[Number, Field(ge=0.1, le=100)] | None = None
    offset: Vector | None = None

    @field_validator("valve", "other", mode="before")
    @classmethod
    def _names_a_valve(cls, valve: Any) -> Any:
        if isinstance(valve, bool) or valve not in (*range(MOST_VALVES), "random", None):
            raise ValueError(f'must be the number of a valve, from 0, or "random", not {valve!r}')
        return valve

    @model_validator(mode="after")
    def _keys_fit_its_kind(self) -> Self:
        if (self.kind in ("weak", "leak")) != (self.factor is not None):
            raise ValueError('a "weak" or "leak" fault needs a factor, and no other kind takes one')
        if (self.kind == "bent") != (self.angle is not None):
            raise ValueError('a "bent" fault needs an angle, and no other kind takes one')
        if (self.kind == "payload") != any((self.mass, self.inertia, self.offset)):
            raise ValueError('a "payload" needs a mass, an inertia or an offset, and no other kind takes those')
        if (self.kind in ("shuffled", "payload")) != (self.valve is None):
            raise ValueError("the valve is missing" if self.valve is None else f'"{self.kind}" takes no valve')
        if self.other is not None and (self.kind != "swapped" or self.other == self.valve != "random"):
            raise ValueError('only a "swapped" fault takes another valve, and that must differ from its own')
        return self
