"""The potential agent's own fields in one vectorised pass, from observations to errors.

It gives exactly what the same `primitives` give one after another, several times as fast.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, block_dtype, get3, lanes_in_use, put3
from bandit_gym._compute.intrinsics import TILE, transpose_tile
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Packed, Record
from bandit_gym._compute.vectors import ZERO, Vec3, add, add_scaled, store3, sub, vec3
from bandit_gym._flight.layout import unsqueezed
from bandit_gym._flight.observations import (
    GAINS,
    GOAL,
    GOAL_KIND,
    GOAL_SCALE,
    HILL_X,
    POSITION,
    POSITION_SCALE,
    RATE,
    RATE_SCALE,
    VELOCITY,
    VELOCITY_SCALE,
)
from bandit_gym._physics.outcomes import GoalKind

from .field_equations import approach, avoidance, camera_pointing, circulation, goal_angle, keep_out, waypoint

_COLUMNS = -(-GAINS // TILE) * TILE  # of an observation: whole tiles, up to the kind of goal
_WORK = block_dtype(seen=(np.float32, (_COLUMNS,)), plain=(np.float64, (HILL_X,)), desired=(np.float64, (6,)))
_SCALES = ((POSITION, POSITION_SCALE), (GOAL, GOAL_SCALE), (VELOCITY, VELOCITY_SCALE), (RATE, RATE_SCALE))
_DOCK, _WAYPOINT, _STANDOFF = (GOAL_KIND + kind for kind in (GoalKind.DOCK, GoalKind.WAYPOINT, GoalKind.STANDOFF))


class FieldGains(Record):
    """Those of `PotentialGains` that the fields use, and the vehicle's shape."""

    keep_out_radius: float
    keep_out_speed: float
    keep_out_decay: float
    approach_speed: float
    approach_decay: float
    circulation_speed: float
    camera_rate: float
    waypoint_speed: float
    waypoint_slowing: float
    avoided_radius: float
    drone_radius: float
    camera_axis_B: Floats


def standard_errors(observations: NDArray[np.float32], gains: Packed[FieldGains]) -> NDArray[np.float64]:
    """A row of velocity error [m/s] and rate error [rad/s] for each observation, given a record of the gains."""
    errors = np.empty((len(observations), 6))
    _find_errors(observations, gains, np.empty(1, _WORK), errors)
    return errors


@kernel
def _find_errors(observations: Any, all_gains: Packed[FieldGains], works: Any, errors: Any) -> None:
    gains, work = all_gains[0], works[0]
    for b in range(-(-len(errors) // LANES)):
        first, lanes = b * LANES, lanes_in_use(len(errors), b)
        _read(observations, first, lanes, work.seen)
        docking = flying = False
        for i in range(lanes):
            docking |= work.seen[_DOCK, i] != 0.0
            flying |= (work.seen[_WAYPOINT, i] != 0.0) | (work.seen[_STANDOFF, i] != 0.0)
        for column, half_point in _SCALES:
            _decode(work.seen[column:], lanes, half_point, work.plain[column:])
        for i in range(lanes):
            put3(work.desired, i, ZERO)
            put3(
                work.desired[3:],
                i,
                camera_pointing(get3(work.plain[POSITION:], i), gains.camera_rate, vec3(gains.camera_axis_B)),
            )
        for i in range(lanes if docking else 0):
            _desire(work, _DOCK, i, _docking(gains, get3(work.plain[POSITION:], i), get3(work.plain[GOAL:], i)))
        for i in range(lanes if flying else 0):
            r, offset = get3(work.plain[POSITION:], i), get3(work.plain[GOAL:], i)
            straight = waypoint(offset, gains.waypoint_speed, gains.waypoint_slowing)
            _desire(work, _WAYPOINT, i, add(straight, avoidance(r, offset, gains.avoided_radius, gains.waypoint_speed)))
            _desire(work, _STANDOFF, i, straight)
        for i in range(lanes):
            store3(errors[first + i], sub(get3(work.plain[VELOCITY:], i), get3(work.desired, i)))
            store3(errors[first + i, 3:], sub(get3(work.plain[RATE:], i), get3(work.desired[3:], i)))


@inline
def _read(observations: Any, first: int, lanes: int, seen: Any) -> None:
    tiled = lanes - lanes % TILE
    for i in range(0, tiled, TILE):
        for column in range(0, _COLUMNS, TILE):
            transpose_tile(observations, first + i, column, seen, column, i)
    for i in range(tiled, lanes):
        for column in range(_COLUMNS):
            seen[column, i] = observations[first + i, column]


@inline
def _decode(scaled: Any, lanes: int, half_point: float, plain: Any) -> None:
    for i in range(lanes):
        x, y, z = get3(scaled, i)
        put3(plain, i, unsqueezed((np.float64(x), np.float64(y), np.float64(z)), half_point))


@inline
def _docking(gains: FieldGains, r: Vec3, offset: Vec3) -> Vec3:
    """Equation 15."""
    phi = goal_angle(r, offset)
    outside = keep_out(r, phi, gains.keep_out_radius, gains.keep_out_speed, gains.keep_out_decay)
    around = circulation(r, offset, phi, gains.circulation_speed)
    return add(
        add(outside, around), approach(r, offset, phi, gains.approach_speed, gains.approach_decay, gains.drone_radius)
    )


@inline
def _desire(work: Any, kind: int, i: int, velocity: Vec3) -> None:
    """Add a field, if this is the drone's kind of goal."""
    put3(work.desired, i, add_scaled(get3(work.desired, i), work.seen[kind, i], velocity))
