"""The belief as guidance, the safety filter and the allocators read it: in SI units, and in the body frame.

An agent decodes it from an observation. An environment that flies velocity actions takes it from its navigator.
"""

import functools
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bandit_gym._compute.blocks import LANES, Block, BlockRows, Blocks, fill, get3, put3
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import Mat3, Vec3, add, cross, matvec, sub, vec3
from bandit_gym._flight.beliefs import ValveBeliefBlock
from bandit_gym._flight.goals import NO_GOAL
from bandit_gym._flight.thruster_effects import ThrusterEffects
from bandit_gym._physics.host_motion import relative_velocity
from bandit_gym._physics.outcomes import GoalKind
from bandit_gym._physics.valve_masks import Masks, to_valves
from bandit_gym._physics.valve_timing import NominalValves
from bandit_gym.config import Vehicle

HOST_X_AXIS, HOST_Z_AXIS, HOST_SPIN = range(3)
LEAST_GAIN = 0.05  # by which a learned effect is divided
NO_HOST = np.empty((0, 3, 3))
_NOTHING_TO_COME = np.empty((0, 6))


class BodyBlock(Block):
    position: Annotated[Floats, 3]  # m from the host's centre
    goal_offset: Annotated[Floats, 3]  # m from the drone to its goal
    velocity: Annotated[Floats, 3]  # m/s, relative to the Hill frame
    rate: Annotated[Floats, 3]  # rad/s
    hill_x: Annotated[Floats, 3]
    hill_y: Annotated[Floats, 3]
    hill_z: Annotated[Floats, 3]
    goal_kind: Annotated[Floats, 3]  # one-hot, by `GoalKind`
    position_sd: Floats  # m
    velocity_sd: Floats  # m/s
    fix_age: Floats  # s
    propellant: Floats  # the share of a full tank


class EffectBlock(Block):
    """What a valve does in one decision, at a thrust scale factor of 1."""

    delta_v: Annotated[Floats, 3]  # m/s
    delta_w: Annotated[Floats, 3]  # rad/s
    surcharge: Floats  # what opening it costs beyond any other valve, as a multiple of that


# These have the shape (blocks, valves). One block may stand for all, so block b is `effects[b % len(effects)]`.
Valves = BlockRows[ValveBeliefBlock]
Effects = BlockRows[EffectBlock]


class Belief(NamedTuple):
    """What a batch of drones believes."""

    size: int
    body: Blocks[BodyBlock]
    valves: Valves  # each valve's thrust scale factor and leak
    effects: Effects
    host: Floats = NO_HOST  # (size, 3, 3): its x axis, its z axis and its rate; no rows if it is a still sphere
    neighbours: Floats | None = None  # (size, count, 7): relative position and velocity, and 1 if there is one
    extra: dict[str, Floats] | None = None  # the task's own observations
    learned: ThrusterEffects | None = None  # the estimates that the `effects` are from, unless they are the design's
    goal: Floats = NO_GOAL  # (size, 4, 3): its velocity, acceleration, spin and turn; no rows if it is only a position

    def with_healthy_valves(self) -> "Belief":
        """Return this belief without the thrust scale factors and leaks that the navigator has learned."""
        return self._replace(valves=_healthy_valves(len(self.effects[0])))


def unfilled(kind: type[Block], size: int, *shape: int) -> Any:
    """Return blocks for `size` drones, which a kernel is about to fill."""
    return np.empty((-(-size // LANES), *shape), _dtype_of(kind))


@functools.cache
def _dtype_of(kind: type[Block]) -> np.dtype:
    return np.asarray(kind.allocate(1)).dtype


@functools.cache
def _healthy_valves(count: int) -> Valves:
    valves = ValveBeliefBlock.allocate_each(1, count)
    valves["gain"][:] = 1.0
    return valves


def effects_of(impulses: Floats) -> Effects:
    """Store each valve's Δv and Δω, given as (valves, 6) for all drones or as (drones, valves, 6)."""
    rows = impulses.reshape(-1, *impulses.shape[-2:])
    effects = unfilled(EffectBlock, len(rows), rows.shape[1])
    effects["surcharge"] = 0.0
    fill(effects, "delta_v", rows[..., :3])
    fill(effects, "delta_w", rows[..., 3:])
    return effects


NO_EFFECTS = effects_of(np.zeros((1, 6)))


@inline
def commanded_thrust(valve: ValveBeliefBlock, i: int) -> float:
    """Return what a command adds to a valve's thrust, over the nominal thrust. It is 0 if the valve is stuck open."""
    gain, leak = valve.gain[i], valve.leak[i]
    return max(1.0 - leak, 0.0) if leak > 0.0 else gain


@inline
def health_of(valve: ValveBeliefBlock, i: int) -> float:
    """Return 1 for a healthy valve, 0 for a dead one, and −1 for one that is stuck open."""
    gain, leak = valve.gain[i], valve.leak[i]
    return 1.0 - 2.0 * leak if leak > 0.0 else gain


@inline
def least_health(valves: Blocks[ValveBeliefBlock], i: int) -> float:
    """Return the health of a drone's worst valve, up to 1."""
    least = 1.0
    for k in range(len(valves)):
        least = min(least, health_of(valves[k], i))
    return least


@inline
def hill_axes(body: BodyBlock, i: int) -> Mat3:
    """Return the matrix that turns body vectors into the Hill frame."""
    return (get3(body.hill_x, i), get3(body.hill_y, i), get3(body.hill_z, i))


@inline
def host_axes(host: Floats) -> Mat3:
    """Return the matrix that turns body vectors into the host's frame, from one drone's row of `Belief.host`."""
    x_axis, z_axis = vec3(host[HOST_X_AXIS]), vec3(host[HOST_Z_AXIS])
    return (x_axis, cross(z_axis, x_axis), z_axis)


@inline
def hill_motion(body: BodyBlock, i: int) -> tuple[Vec3, Vec3, Vec3]:
    """Return the position, the velocity and the goal in the Hill frame."""
    to_hill = hill_axes(body, i)
    position_B = get3(body.position, i)
    goal_B = add(position_B, get3(body.goal_offset, i))
    return matvec(to_hill, position_B), matvec(to_hill, get3(body.velocity, i)), matvec(to_hill, goal_B)


def move_to_host_frame(belief: Belief) -> None:
    """Make a turning host seem still to each drone that is docking, for guidance that was made for a still one.

    Velocity and body rate become relative to the host, and its axes stand for the Hill frame's.
    """
    if len(belief.host):
        _move_to_host_frame(belief.body, belief.host)


@kernel
def _move_to_host_frame(bodies: Blocks[BodyBlock], hosts: Floats) -> None:
    for env in range(len(hosts)):
        body, i = bodies[env // LANES], env % LANES
        if body.goal_kind[GoalKind.DOCK.value, i] > 0.5:
            spin_B = vec3(hosts[env, HOST_SPIN])
            put3(body.velocity, i, relative_velocity(get3(body.position, i), get3(body.velocity, i), spin_B))
            put3(body.rate, i, sub(get3(body.rate, i), spin_B))
            x_axis, y_axis, z_axis = host_axes(hosts[env])
            put3(body.hill_x, i, x_axis)
            put3(body.hill_y, i, y_axis)
            put3(body.hill_z, i, z_axis)
            for axis in range(3):
                hosts[env, HOST_SPIN, axis] = 0.0


class Anticipation:
    """Remembers commands that late valves have yet to obey, as a Smith predictor does, so that none is given twice."""

    def __init__(self, vehicle: Vehicle, held_steps: int = 1, size: int = 0) -> None:
        self._vehicle = vehicle
        self._held_steps = held_steps
        self._valves = NominalValves(vehicle, size) if vehicle._lags else None

    @property
    def memory(self) -> Floats | None:
        """This array has a row for each drone. It is None if the valves are never late."""
        return self._valves and self._valves.memory

    def still_to_come(self, size: int, impulses: Floats | None = None) -> Floats:
        """Return each drone's Δv and Δω that are commanded and not yet given; no rows if valves are never late."""
        if self._valves is None:
            return _NOTHING_TO_COME
        if len(self._valves.memory) != size:
            self._valves = NominalValves(self._vehicle, size)
        return self._valves.still_to_come(impulses)

    def apply(self, belief: Belief) -> None:
        """Add what is still to come to the believed velocity and body rate."""
        if self._valves is not None:
            _add_changes(belief.body, self.still_to_come(belief.size, belief.learned and belief.learned.mean))

    def note(self, valves: Masks | Floats) -> None:
        """Remember the masks or the rows of duties that are commanded for the next decision."""
        if self._valves is not None and len(self._valves.memory) == len(valves):
            for _ in range(self._held_steps):
                self._valves.advance(valves if valves.ndim == 2 else to_valves(valves, self._vehicle.valve_count))

    def forget(self, starts: ArrayLike | None) -> None:
        """Forget the commands of the drones that these flags mark as beginning an episode."""
        if self._valves is not None:
            clear_rows(self._valves.memory, starts)


def clear_rows(memory: Floats, starts: ArrayLike | None) -> None:
    """Zero the rows that `starts` marks, if it has one flag for all rows or one for each."""
    if starts is not None and np.size(starts) in (1, len(memory)):
        memory[np.broadcast_to(np.ravel(starts), len(memory)).astype(np.bool_)] = 0.0


@kernel
def _add_changes(bodies: Blocks[BodyBlock], changes: Floats) -> None:
    for b in range(len(bodies)):
        add_block_changes(bodies[b], changes[b * LANES :])


@inline
def add_block_changes(body: BodyBlock, changes: Floats) -> None:
    for i in range(min(len(changes), LANES)):
        put3(body.velocity, i, add(get3(body.velocity, i), vec3(changes[i])))
        put3(body.rate, i, add(get3(body.rate, i), vec3(changes[i, 3:])))
