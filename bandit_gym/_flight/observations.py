"""The observation of every task and navigator: what the drone believes, in its body frame."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bandit_gym._compute.blocks import LANES, Blocks, Singles, gather, get3, lanes_in_use, put3
from bandit_gym._compute.intrinsics import TILE, transpose_tile
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import cross
from bandit_gym._flight.beliefs import MOST_GAIN, ValveBeliefBlock
from bandit_gym._flight.body_beliefs import (
    LEAST_GAIN,
    NO_EFFECTS,
    NO_HOST,
    Belief,
    BodyBlock,
    Effects,
    Valves,
    effects_of,
    unfilled,
)
from bandit_gym._flight.goals import NO_GOAL
from bandit_gym._flight.layout import FieldLayout, Slot, as_float32, unsqueezed, unsqueezed_number
from bandit_gym._flight.thruster_effects import ThrusterEffects, model_fields
from bandit_gym._io.errors import InputError
from bandit_gym.config import Vehicle

LAYOUT_VERSION = 1

POSITION_SCALE = 1.0  # m
GOAL_SCALE = 0.5  # m
VELOCITY_SCALE = 0.05  # m/s
RATE_SCALE = 0.1  # rad/s
POSITION_SD_SCALE = 0.05  # m
VELOCITY_SD_SCALE = 0.005  # m/s
FIX_AGE_SCALE = 5.0  # s
SPIN_SCALE = 0.05  # rad/s
ACCELERATION_SCALE = 0.002  # m/s²
TURN_SCALE = 0.3  # rad

_MOST_SHOWN = 4.0
_PER_LEAK = 1 / 16  # so that a leak of twice the nominal thrust reaches the top

KIND = Slot("goal_kind", 3, "the kind of goal, one-hot: dock, waypoint, standoff", low=0.0)
_MOTION = (
    Slot("position", 3, "from the host's centre to the drone", POSITION_SCALE, "m", gain=2.0),
    Slot("goal_offset", 3, "from the drone to its goal", GOAL_SCALE, "m", gain=4.0),
    Slot("velocity", 3, "relative to the Hill frame", VELOCITY_SCALE, "m/s", gain=4.0),
    Slot("rate", 3, "the body rate, relative to inertial space", RATE_SCALE, "rad/s", gain=4.0),
    Slot("hill_x", 3, "the Hill frame's x axis, away from Earth"),
    Slot("hill_z", 3, "its z axis, the orbit normal, along which the dock starts in orbit"),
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
GOAL_FIELDS = (
    Slot("goal_motion", 3, "the goal's velocity", VELOCITY_SCALE, "m/s", gain=4.0),
    Slot("goal_acceleration", 3, "its acceleration", ACCELERATION_SCALE, "m/s²", gain=2.0),
    Slot("goal_spin", 3, "its angular velocity", RATE_SCALE, "rad/s", gain=4.0),
    Slot("goal_turn", 3, "the rotation vector from the drone's attitude to the goal's", TURN_SCALE, "rad", gain=2.0),
)
GOAL_FIELDS_SIZE = sum(field.size for field in GOAL_FIELDS)
HOST_X, HOST_Z, HOST_RATE, HOST_FIELDS_SIZE = 0, 3, 6, 9  # after the common fields
NEIGHBOUR_SIZE = sum(field.size for field in _NEIGHBOUR)

# Where the fields start that come before any that depends on the vehicle.
POSITION, GOAL, VELOCITY, RATE, HILL_X, HILL_Z, GOAL_KIND, GAINS = np.cumsum([0, *(f.size for f in _MOTION)]).tolist()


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
        thruster_effects: The estimates of a thruster model that learns, and otherwise `None`.
        goal_motion, goal_acceleration, goal_spin: The velocity, the acceleration and the angular velocity of a goal
            that has an attitude, and otherwise zero.
        goal_turn: The rotation vector that takes the drone to that attitude, and otherwise zero.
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
    thruster_effects: ThrusterEffects | None = None
    goal_motion: Floats | None = None
    goal_acceleration: Floats | None = None
    goal_spin: Floats | None = None
    goal_turn: Floats | None = None


class Layout(FieldLayout):
    """That of `observation_type="estimate"`."""

    def __init__(
        self,
        valves: int,
        neighbours: int = 0,
        extras: Sequence[Slot] = (),
        host: bool = False,
        model: Sequence[Slot] = (),
        goal: bool = False,
    ) -> None:
        meaning = f"each valve's thrust scale factor, 1 unless learned; a leak L shows as {MOST_GAIN} + L / 16"
        gains = Slot("gains", valves, meaning, low=0.0, high=_MOST_SHOWN, centre=1.0)
        nearest = [f._replace(name=f"neighbour_{rank}_{f.name}") for rank in range(neighbours) for f in _NEIGHBOUR]
        appended = [*nearest, *HOST_FIELDS * host, *GOAL_FIELDS * goal, *extras, *model]
        super().__init__([*_MOTION, gains, *_STATUS], appended)
        self.valves = valves
        self.neighbours = neighbours
        self.has_host = host
        self.has_goal = goal
        self.model_size = sum(field.size for field in model)
        self.extras = tuple(extras)
        self._appended = FieldLayout(self.fields[len(self.common) :]) if self.size > self.common_size else None

    def believe(
        self, observations: Singles, effects: Effects = NO_EFFECTS, spare: Belief | None = None, held_steps: int = 1
    ) -> Belief:
        """Decode a batch of checked observations. Unless they show a learned model, the `effects` are the given ones.

        A `spare` belief gives up its memory, since for a large batch fresh pages would cost more than the decoding.
        """
        size, width = observations.shape
        if width != self.size:
            return _guessed_layout(self.valves, width).believe(observations, effects)
        if spare is None or spare.size != size:
            spare = Belief(size, unfilled(BodyBlock, size), unfilled(ValveBeliefBlock, size, self.valves), effects)
        belief = Belief(size, spare.body, spare.valves, effects)
        _decode(observations, np.empty((self.common_size, LANES), np.float32), belief.body, belief.valves)
        if self._appended is None:
            return belief
        rest = self._appended.in_si_units(observations[:, self.common_size :].copy())
        extra = self._appended.named(rest) if self.extras else {}
        if self.model_size:
            belief = _with_model(belief, rest[:, -self.model_size :], held_steps)
        goal = rest[:, HOST_FIELDS_SIZE * self.has_host :][:, :GOAL_FIELDS_SIZE]
        return belief._replace(
            goal=goal.reshape(size, -1, 3).copy() if self.has_goal else NO_GOAL,
            host=rest[:, :HOST_FIELDS_SIZE].reshape(size, 3, 3).copy() if self.has_host else NO_HOST,
            neighbours=rest[:, : self.neighbours * NEIGHBOUR_SIZE].reshape(size, self.neighbours, NEIGHBOUR_SIZE),
            extra={field.name: extra[field.name] for field in self.extras},
        )

    def decode(self, observation: ArrayLike) -> Observation:
        """Check one observation or a batch, and name its fields in SI units."""
        scaled = self.checked(observation)
        return observation_of(self.believe(np.atleast_2d(scaled)), 0 if scaled.ndim == 1 else slice(None))

    def with_motion(self, observations: Singles, belief: Belief) -> Singles:
        """Return a copy of the observations that shows this belief's motion."""
        shown = observations.copy()
        for field in _MOTION:
            values = gather(belief.body, field.name, belief.size)
            lengths = np.linalg.norm(values, axis=1, keepdims=True)
            shown[:, self[field.name]] = values if field.scale is None else values / (field.scale + lengths)
        return shown

    def _takes(self, width: int) -> bool:
        """An agent that was made for one drone may be given a swarm's observation, and the other way round."""
        of_a_swarm = width >= self.common_size and (width - self.common_size) % NEIGHBOUR_SIZE == 0
        return width == self.size or (of_a_swarm and not (self.has_host or self.has_goal or self.model_size))


def _with_model(belief: Belief, fields: Floats, held_steps: int) -> Belief:
    """The allocators multiply each effect by its valve's thrust scale factor, which a learned one already includes."""
    valves = fields[:, :-2].reshape(belief.size, -1, 8)
    learned = ThrusterEffects(valves[..., :6], valves[..., 6:].repeat(3, axis=2), fields[:, -2:].copy())
    gains, leaks = (gather(belief.valves, name, belief.size) for name in ("gain", "leak"))
    factors = held_steps / np.where(leaks > 0.0, 1.0, np.maximum(gains, LEAST_GAIN))
    return belief._replace(effects=effects_of(factors[..., None] * learned.mean), learned=learned)


def observation_of(belief: Belief, rows: Any = slice(None)) -> Observation:
    """Return the public view of a belief, for all its drones or for one."""
    size = belief.size
    fields = {field.name: gather(belief.body, field.name, size) for field in (*_MOTION, *_STATUS)}
    host = belief.host.swapaxes(0, 1) if len(belief.host) else (fields["hill_x"], fields["hill_z"], np.zeros((size, 3)))
    neighbours = np.empty((size, 0, NEIGHBOUR_SIZE)) if belief.neighbours is None else belief.neighbours
    fields |= {field.name: vectors for field, vectors in zip(HOST_FIELDS, host, strict=True)}
    goal = belief.goal.swapaxes(0, 1) if len(belief.goal) else np.zeros((len(GOAL_FIELDS), size, 3))
    fields |= {field.name: vectors for field, vectors in zip(GOAL_FIELDS, goal, strict=True)}
    fields |= {
        "gains": gather(belief.valves, "gain", size),
        "leaks": gather(belief.valves, "leak", size),
        "neighbour_positions": neighbours[..., :3],
        "neighbour_velocities": neighbours[..., 3:6],
        "neighbour_present": neighbours[..., 6],
    }
    extra = {name: values[rows, ...] for name, values in (belief.extra or {}).items()}
    learned = belief.learned and ThrusterEffects(*(field[rows] for field in belief.learned))
    shown = {name: values[rows, ...] for name, values in fields.items()}
    return Observation(**shown, extra=extra, thruster_effects=learned)


@inline
def shown_health(gain: float, leak: float) -> float:
    """Return a valve's one number. A leak takes the top of the range, which no working valve reaches."""
    return min(MOST_GAIN + _PER_LEAK * leak, _MOST_SHOWN) if leak > 0.0 else min(gain, MOST_GAIN)


@kernel
def _decode(observations: Singles, columns: Singles, bodies: Blocks[BodyBlock], valves: Valves) -> None:
    """With a block's lanes side by side in `columns`, decoding runs in vector instructions."""
    status = columns[GAINS + len(valves[0]) :]
    for b in range(len(bodies)):
        body, lanes = bodies[b], lanes_in_use(len(observations), b)
        _transpose(observations[b * LANES :], lanes, columns)
        _unsqueeze(columns[POSITION:], lanes, POSITION_SCALE, body.position)
        _unsqueeze(columns[GOAL:], lanes, GOAL_SCALE, body.goal_offset)
        _unsqueeze(columns[VELOCITY:], lanes, VELOCITY_SCALE, body.velocity)
        _unsqueeze(columns[RATE:], lanes, RATE_SCALE, body.rate)
        for i in range(lanes):
            hill_x, hill_z = get3(columns[HILL_X:], i), get3(columns[HILL_Z:], i)
            put3(body.hill_x, i, hill_x)
            put3(body.hill_y, i, cross(hill_z, hill_x))
            put3(body.hill_z, i, hill_z)
        for i in range(lanes):
            put3(body.goal_kind, i, get3(columns[GOAL_KIND:], i))
            body.position_sd[i] = unsqueezed_number(status[0, i], POSITION_SD_SCALE)
            body.velocity_sd[i] = unsqueezed_number(status[1, i], VELOCITY_SD_SCALE)
            body.fix_age[i] = unsqueezed_number(status[2, i], FIX_AGE_SCALE)
            body.propellant[i] = status[3, i]
        for k in range(len(valves[b])):
            valve, shown = valves[b][k], columns[GAINS + k]
            for i in range(lanes):
                leak = max(shown[i] - MOST_GAIN, 0.0) / _PER_LEAK
                valve.gain[i] = max(1.0 - leak, 0.0) if leak > 0.0 else shown[i]
                valve.leak[i] = leak


@inline
def _transpose(rows: Singles, lanes: int, columns: Singles) -> None:
    tiled_lanes, tiled_columns = lanes - lanes % TILE, len(columns) - len(columns) % TILE
    for i in range(0, tiled_lanes, TILE):
        for column in range(0, tiled_columns, TILE):
            transpose_tile(rows, i, column, columns, column, i)
    for column in range(len(columns)):
        for i in range(tiled_lanes if column < tiled_columns else 0, lanes):
            columns[column, i] = rows[i, column]


@inline
def _unsqueeze(scaled: Singles, lanes: int, half_point: float, plain: Floats) -> None:
    for i in range(lanes):
        x, y, z = get3(scaled, i)
        put3(plain, i, unsqueezed((np.float64(x), np.float64(y), np.float64(z)), half_point))


@functools.cache
def _guessed_layout(valves: int, width: int) -> Layout:
    """That of a built-in task or swarm with observations of this width, if there is one."""
    alone = Layout(valves)
    for host, goal in ((True, False), (False, True), (True, True)):
        if width == alone.size + HOST_FIELDS_SIZE * host + GOAL_FIELDS_SIZE * goal and not alone._takes(width):
            return Layout(valves, host=host, goal=goal)
    return Layout(valves, (width - alone.size) // NEIGHBOUR_SIZE) if alone._takes(width) else alone


def decode_observation(observation: ArrayLike, env: Any = None) -> Observation:
    """Undo the scaling of one observation or of a batch, and name its fields.

    Args:
        observation: What an environment with `observation_type="estimate"` has returned.
        env: That environment. It is needed unless the vehicle has eight valves and the task adds no observations,
            and also to decode a thruster model's estimates.
    """
    if env is None:
        array = as_float32(observation)
        width = array.shape[-1] if array.ndim in (1, 2) else 0
        layout, bare = _guessed_layout(_DEFAULT_VALVES, width), _guessed_layout(_DEFAULT_VALVES, width - _MODEL_SIZE)
        if layout.size != width and bare.size + _MODEL_SIZE == width:
            return bare.decode(array[..., : bare.size])
        return layout.decode(array)
    inner = getattr(env, "unwrapped", env)
    layout = inner.get_attr("_layout")[0] if hasattr(inner, "get_attr") else getattr(inner, "_layout", None)
    if not isinstance(layout, Layout):
        raise InputError(f'decode_observation needs a Bandit environment with observation_type="estimate", not {env!r}')
    return layout.decode(observation)


_DEFAULT_VALVES = Vehicle().valve_count


_MODEL_SIZE = sum(field.size for field in model_fields(Vehicle()))
