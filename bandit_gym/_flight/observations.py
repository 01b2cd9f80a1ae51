"""The observation of every task and navigator: what the drone believes, in its body frame."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bandit_gym._compute.jit import inline
from bandit_gym._compute.records import Floats, Record
from bandit_gym._compute.vectors import Mat3, cross, vec3
from bandit_gym._flight.layout import FieldLayout, Slot, as_float32
from bandit_gym._flight.valve_health import MOST_GAIN, MOST_SHOWN, gains_of, leak_of
from bandit_gym._io.errors import InputError
from bandit_gym._physics.leds import LEDS_A_PATTERN
from bandit_gym.config import Config, Vehicle

LAYOUT_VERSION = 1

POSITION_SCALE = 1.0  # m
GOAL_SCALE = 0.5  # m
VELOCITY_SCALE = 0.05  # m/s
RATE_SCALE = 0.1  # rad/s
POSITION_SD_SCALE = 0.05  # m
VELOCITY_SD_SCALE = 0.005  # m/s
FIX_AGE_SCALE = 5.0  # s
SPIN_SCALE = 0.05  # rad/s
ACCELERATION_SCALE = 0.01  # m/s²

KIND = Slot("goal_kind", 3, "the kind of goal, one-hot: dock, waypoint, standoff", low=0.0)
_MOTION = (
    Slot("position", 3, "from the host's centre to the drone", POSITION_SCALE, "m", gain=2.0),
    Slot("goal_offset", 3, "from the drone to its goal", GOAL_SCALE, "m", gain=4.0),
    Slot("velocity", 3, "relative to the Hill frame", VELOCITY_SCALE, "m/s", gain=4.0),
    Slot("rate", 3, "the body rate, relative to inertial space", RATE_SCALE, "rad/s", gain=4.0),
    Slot("hill_x", 3, "the Hill frame's x axis, away from Earth"),
    Slot("hill_z", 3, "its z axis, the orbit normal, along which the dock starts"),
    KIND,
)
_STATUS = (
    Slot("position_sd", 1, "the navigator's σ of position", POSITION_SD_SCALE, "m", low=0.0),
    Slot("velocity_sd", 1, "its σ of velocity", VELOCITY_SD_SCALE, "m/s", low=0.0),
    Slot("fix_age", 1, "the time since the last camera fix", FIX_AGE_SCALE, "s", low=0.0),
    Slot("propellant", 1, "what is left, as a share of the tank", low=0.0, centre=1.0),
)
_NEIGHBOUR = (
    Slot("position", 3, "from the drone to this neighbour", POSITION_SCALE, "m", gain=2.0),
    Slot("velocity", 3, "the neighbour's, less the drone's", VELOCITY_SCALE, "m/s", gain=4.0),
    Slot("present", 1, "1 if there is such a neighbour"),
)
HOST_FIELDS = (
    Slot("host_x", 3, "the host's own x axis"),
    Slot("host_z", 3, "its z axis"),
    Slot("host_rate", 3, "its rate, relative to the Hill frame", SPIN_SCALE, "rad/s", gain=4.0),
)
HOST_X, HOST_Z, HOST_RATE, HOST_FIELDS_SIZE = 0, 3, 6, 9  # after the common fields
NEIGHBOUR_SIZE = sum(field.size for field in _NEIGHBOUR)

# Where the fields start that come before any that depends on the vehicle.
POSITION, GOAL, VELOCITY, RATE, HILL_X, HILL_Z, GOAL_KIND, GAINS = np.cumsum([0, *(f.size for f in _MOTION)]).tolist()


class Columns(Record):
    """Where the other common fields start, for compiled code."""

    valves: int  # how many gains there are
    position_sd: int
    velocity_sd: int
    fix_age: int
    propellant: int
    host: int  # 0 if the host's attitude is not shown


@dataclasses.dataclass(frozen=True)
class Observation:
    """This is an observation in SI units. Its vectors are in the body frame, and a batch adds a leading axis.

    Attributes:
        position: The vector from the host's centre to the drone.
        goal_offset: The vector from the drone to its goal.
        velocity: The velocity relative to the Hill frame.
        rate: The body rate relative to inertial space.
        hill_x, hill_z: The unit vectors away from Earth and along the orbit normal.
        goal_kind: The kind of goal, one-hot: dock, waypoint, standoff.
        gains: Each valve's thrust scale factor. For a valve that leaks, it is what a command adds to the leak.
        position_sd, velocity_sd: The navigator's standard deviations.
        fix_age: The time since the image of the last camera fix.
        propellant: The share of a full tank that is left.
        neighbour_positions, neighbour_velocities: In a swarm, those of the nearest drones relative to this one.
        neighbour_present: 1 for each such neighbour, and 0 where there are too few.
        extra: The task's own observations, by name.
        leaks: Each valve's thrust while it is shut, over its nominal thrust.
        host_x, host_z: The host's own axes, which are the Hill frame's unless it turns.
        host_rate: The host's angular velocity relative to the Hill frame.
    """

    position: Floats
    goal_offset: Floats
    velocity: Floats
    rate: Floats
    hill_x: Floats
    hill_z: Floats
    goal_kind: Floats
    gains: Floats
    position_sd: Floats
    velocity_sd: Floats
    fix_age: Floats
    propellant: Floats
    neighbour_positions: Floats
    neighbour_velocities: Floats
    neighbour_present: Floats
    extra: dict[str, Floats] = dataclasses.field(default_factory=dict)
    leaks: Floats | None = None
    host_x: Floats | None = None
    host_z: Floats | None = None
    host_rate: Floats | None = None


class Layout(FieldLayout):
    """That of `observation_type="estimate"`."""

    def __init__(self, valves: int, neighbours: int = 0, extras: Sequence[Slot] = (), host: bool = False) -> None:
        meaning = f"each valve's thrust scale factor, 1 unless learned; a leak L shows as {MOST_GAIN} + L / 16"
        gains = Slot("gains", valves, meaning, low=0.0, high=MOST_SHOWN, centre=1.0)
        nearest = [f._replace(name=f"neighbour_{rank}_{f.name}") for rank in range(neighbours) for f in _NEIGHBOUR]
        super().__init__([*_MOTION, gains, *_STATUS], [*nearest, *HOST_FIELDS * host, *extras])
        self.neighbours, self.extras = neighbours, tuple(extras)
        starts = {field.name: self[field.name].start for field in _STATUS}
        self.columns = Columns(valves=valves, host=self["host_x"].start if host else 0, **starts)

    def decode(self, observation: ArrayLike) -> Observation:
        scaled = self.checked(observation)
        if scaled.shape[-1] != self.size:
            return _guessed_layout(self.columns.valves, scaled.shape[-1]).decode(scaled)
        x = self.in_si_units(scaled)
        nearest = x[..., self.common_size :][..., : self.neighbours * NEIGHBOUR_SIZE]
        nearest = nearest.reshape(*x.shape[:-1], self.neighbours, NEIGHBOUR_SIZE)

        def values(fields: Sequence[Slot]) -> dict[str, Floats]:
            return {f.name: x[..., self[f.name] if f.size > 1 else self[f.name].start] for f in fields}

        common = values(self.common)
        still = {"host_x": common["hill_x"], "host_z": common["hill_z"], "host_rate": 0.0 * common["rate"]}
        return Observation(
            **values(HOST_FIELDS) if self.columns.host else still,
            **common | {"gains": gains_of(common["gains"]), "leaks": leak_of(common["gains"])},
            neighbour_positions=nearest[..., :3],
            neighbour_velocities=nearest[..., 3:6],
            neighbour_present=nearest[..., 6],
            extra=values(self.extras),
        )

    def _takes(self, width: int) -> bool:
        """An agent that was made for one drone may be given a swarm's observation, and the other way round."""
        of_a_swarm = width >= self.common_size and (width - self.common_size) % NEIGHBOUR_SIZE == 0
        return width == self.size or (of_a_swarm and not self.columns.host)


def readings_layout(config: Config, extras: Sequence[Slot]) -> FieldLayout:
    valves, sensors = config.vehicle.valve_count, config.sensors
    fields = (
        Slot("valves", valves, "as commanded for the last step"),
        Slot("accelerometer", 3, "in the body frame", ACCELERATION_SCALE, "m/s²"),
        Slot("gyro", 3, "in the body frame", RATE_SCALE, "rad/s"),
        Slot("camera_fix", 1, "1 if the camera reports now; if not, its three vectors are zero"),
        Slot("camera_position", 3, "from the host to the drone, in the body frame", POSITION_SCALE, "m"),
        Slot("camera_hill_x", 3, "the Hill frame's x axis, in the body frame"),
        Slot("camera_hill_z", 3, "its z axis"),
        Slot("goal", 3, "the goal's position in the Hill frame", POSITION_SCALE, "m"),
        KIND._replace(low=-1.0),
    )
    leds = LEDS_A_PATTERN * sensors.leds.patterns
    pixels = (
        Slot("led_pixels", 2 * leds, "x and y of each LED in the image, from −1 to 1; zero for one that is not seen"),
        Slot("led_seen", leds, "1 for each LED that is"),
    )
    tracked = [field._replace(name=f"host_{field.name}") for field in fields if field.name.startswith("camera")]
    host = (
        Slot("host_x", 3, "the host's own x axis in the Hill frame, as it reports it"),
        *HOST_FIELDS[1:],
    )
    optional = (
        *pixels * (sensors.camera.preset == "leds"),
        *tracked * (sensors.host_camera is not None),
        *host * config.host._has_attitude,
    )
    return FieldLayout(fields, [*optional, *extras])


@functools.cache
def _guessed_layout(valves: int, width: int) -> Layout:
    """That of a built-in task or swarm with observations of this width, if there is one."""
    alone = Layout(valves)
    if width == alone.size + HOST_FIELDS_SIZE:
        return Layout(valves, host=True)
    return Layout(valves, (width - alone.size) // NEIGHBOUR_SIZE) if alone._takes(width) else alone


def decode_observation(observation: ArrayLike, env: Any = None) -> Observation:
    """Undo the scaling of one observation or of a batch, and name its fields.

    Args:
        observation: What an environment with `observation_type="estimate"` has returned.
        env: That environment. It is needed unless the vehicle has eight valves and the task adds no observations.
    """
    if env is None:
        array = as_float32(observation)
        return _guessed_layout(_DEFAULT_VALVES, array.shape[-1] if array.ndim in (1, 2) else 0).decode(array)
    inner = getattr(env, "unwrapped", env)
    layout = inner.get_attr("_layout")[0] if hasattr(inner, "get_attr") else getattr(inner, "_layout", None)
    if not isinstance(layout, Layout):
        raise InputError(f'decode_observation needs a Bandit environment with observation_type="estimate", not {env!r}')
    return layout.decode(observation)


_DEFAULT_VALVES = Vehicle().valve_count


@inline
def hill_axes(x: Floats) -> Mat3:
    """The Hill frame's axes in the body frame, from one observation. As a matrix, they turn body vectors into it."""
    hill_x, hill_z = vec3(x[HILL_X:]), vec3(x[HILL_Z:])
    return (hill_x, cross(hill_z, hill_x), hill_z)
