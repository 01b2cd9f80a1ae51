"""The one observation layout of every task and navigator, and its inverse."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike, NDArray

from bandit_gym._compute.blocks import Block, block_dtype, get3, put3
from bandit_gym._compute.intrinsics import TILE, transpose_tile
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.vectors import X_AXIS, Z_AXIS, Mat3, Vec3, cross, norm, rotate_back, scale, store3, sub, vec3
from bandit_gym._io.errors import InputError
from bandit_gym._physics.constants import VALVES
from bandit_gym._physics.dynamics import get_state

LAYOUT_VERSION = 1

# Where each field starts.
POSITION, GOAL, VELOCITY, RATE, HILL_X, HILL_Z, GOAL_KIND, GAINS = 0, 3, 6, 9, 12, 15, 18, 21
POSITION_SD, VELOCITY_SD, FIX_AGE, PROPELLANT, SIZE = 29, 30, 31, 32, 33
# A swarm appends these for each neighbour: its position and velocity relative to the drone, and 1 if there is one.
NEIGHBOUR_POSITION, NEIGHBOUR_VELOCITY, NEIGHBOUR_PRESENT, NEIGHBOUR_SIZE = 0, 3, 6, 7

# A quantity x is shown as x / (scale + |x|): fine near zero, inside (−1, 1) however large, and invertible.
POSITION_SCALE = 1.0  # m
GOAL_SCALE = 0.5  # m
VELOCITY_SCALE = 0.05  # m/s
RATE_SCALE = 0.1  # rad/s
_POSITION_SD_SCALE = 0.05  # m
_VELOCITY_SD_SCALE = 0.005  # m/s
_FIX_AGE_SCALE = 5.0  # s
_MAX_GAIN = 4.0

SCRATCH = block_dtype(rows=(np.float32, (SIZE,)))


def observation_space(neighbours: int = 0) -> "Box[Any]":
    low, high = np.zeros(SIZE, np.float32), np.ones(SIZE, np.float32)
    low[:GOAL_KIND] = -1.0
    high[GAINS:POSITION_SD] = _MAX_GAIN
    appended = np.ones(neighbours * NEIGHBOUR_SIZE, np.float32)
    return Box(np.append(low, -appended), np.append(high, appended))


@dataclass(frozen=True)
class Observation:
    """An observation in SI units. Vectors are in the body frame; a batch adds a leading axis."""

    position: NDArray[np.float64]  # m, from the host's centre to the drone
    goal_offset: NDArray[np.float64]  # m, from the drone to its goal
    velocity: NDArray[np.float64]  # m/s, relative to the Hill frame
    rate: NDArray[np.float64]  # rad/s, relative to inertial space
    hill_x: NDArray[np.float64]  # the unit vector away from Earth
    hill_z: NDArray[np.float64]  # the orbit normal, along which the dock points
    goal_kind: NDArray[np.float64]  # one-hot: dock, waypoint, standoff
    gains: NDArray[np.float64]  # each valve's thrust over its nominal thrust
    position_sd: NDArray[np.float64]  # m
    velocity_sd: NDArray[np.float64]  # m/s
    fix_age: NDArray[np.float64]  # s since the last camera fix
    propellant: NDArray[np.float64]  # the share of a full tank
    # A row for each of the nearest drones of a swarm, nearest first; no rows outside a swarm.
    neighbour_positions: NDArray[np.float64]  # m, from the drone to the neighbour
    neighbour_velocities: NDArray[np.float64]  # m/s, the neighbour's less the drone's
    neighbour_present: NDArray[np.float64]  # 0 where there are too few, and the row is zero


def as_observations(observation: ArrayLike) -> NDArray[np.float32]:
    """One observation or a batch, checked, in the type that compiled code expects."""
    try:
        array = np.asarray(observation, np.float32, order="C")
    except (TypeError, ValueError):
        raise InputError("an observation is an array of numbers; reset() returns (observation, info)") from None
    if array.ndim not in (1, 2) or array.shape[-1] < SIZE or (array.shape[-1] - SIZE) % NEIGHBOUR_SIZE:
        raise InputError(f"an observation has shape ({SIZE},), or (N, {SIZE}) for a batch, not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError("the observation holds NaN or infinity")
    return array if array.flags.writeable else array.copy()


def in_si_units(scaled: NDArray[np.float32]) -> NDArray[np.float64]:
    """Checked observations without their scaling, in the same layout."""
    x, width = np.empty(scaled.shape), scaled.shape[-1]
    _unscale(scaled.reshape(-1, width), x.reshape(-1, width))
    return x


def decode_observation(observation: ArrayLike) -> Observation:
    """Undo the scaling of one observation, or of a batch, and name its fields."""
    x = in_si_units(as_observations(observation))
    batch, width = x.shape[:-1], np.size(x, -1)
    neighbours = x[..., SIZE:].reshape(*batch, (width - SIZE) // NEIGHBOUR_SIZE, NEIGHBOUR_SIZE)
    return Observation(
        position=x[..., POSITION:GOAL],
        goal_offset=x[..., GOAL:VELOCITY],
        velocity=x[..., VELOCITY:RATE],
        rate=x[..., RATE:HILL_X],
        hill_x=x[..., HILL_X:HILL_Z],
        hill_z=x[..., HILL_Z:GOAL_KIND],
        goal_kind=x[..., GOAL_KIND:GAINS],
        gains=x[..., GAINS:POSITION_SD],
        position_sd=x[..., POSITION_SD],
        velocity_sd=x[..., VELOCITY_SD],
        fix_age=x[..., FIX_AGE],
        propellant=x[..., PROPELLANT],
        neighbour_positions=neighbours[..., NEIGHBOUR_POSITION:NEIGHBOUR_VELOCITY],
        neighbour_velocities=neighbours[..., NEIGHBOUR_VELOCITY:NEIGHBOUR_PRESENT],
        neighbour_present=neighbours[..., NEIGHBOUR_PRESENT],
    )


@inline
def observe(belief: Block, mission: Block, lanes: int, rows: Any, observations: Any, first: int) -> None:
    """Write a block's observations from the row `first` on. `rows` is those of a `SCRATCH`."""
    _encode(belief, mission, lanes, rows)
    tiled_lanes, tiled_columns = lanes - lanes % TILE, SIZE - SIZE % TILE
    for i in range(0, tiled_lanes, TILE):
        for column in range(0, tiled_columns, TILE):
            transpose_tile(rows, column, i, observations, first + i, column)
    own = observations[first:]
    for i in range(lanes):
        for column in range(tiled_columns if i < tiled_lanes else 0, SIZE):
            own[i, column] = rows[column, i]


@inline
def _encode(belief: Block, mission: Block, lanes: int, rows: Any) -> None:
    for i in range(lanes):
        position_H, velocity_H, attitude, rate_B = get_state(belief.state, i)
        offset_H = sub(get3(mission.goal_H, i), position_H)
        put3(rows[POSITION:], i, squeezed(rotate_back(attitude, position_H), POSITION_SCALE))
        put3(rows[GOAL:], i, squeezed(rotate_back(attitude, offset_H), GOAL_SCALE))
        put3(rows[VELOCITY:], i, squeezed(rotate_back(attitude, velocity_H), VELOCITY_SCALE))
        put3(rows[RATE:], i, squeezed(rate_B, RATE_SCALE))
        put3(rows[HILL_X:], i, rotate_back(attitude, X_AXIS))
        put3(rows[HILL_Z:], i, rotate_back(attitude, Z_AXIS))
        for kind in range(GAINS - GOAL_KIND):
            rows[GOAL_KIND + kind, i] = 1.0 if mission.goal_kind[i] == kind else 0.0
        for k in range(VALVES):
            rows[GAINS + k, i] = min(max(belief.gains[k, i], 0.0), _MAX_GAIN)
        rows[POSITION_SD, i] = belief.position_sd[i] / (_POSITION_SD_SCALE + belief.position_sd[i])
        rows[VELOCITY_SD, i] = belief.velocity_sd[i] / (_VELOCITY_SD_SCALE + belief.velocity_sd[i])
        rows[FIX_AGE, i] = belief.fix_age[i] / (_FIX_AGE_SCALE + belief.fix_age[i])
        rows[PROPELLANT, i] = belief.propellant[i]


@inline
def hill_axes(x: Any) -> Mat3:
    """The Hill frame's axes in the body frame, from one observation. As a matrix, they turn body vectors into it."""
    hill_x, hill_z = vec3(x[HILL_X:]), vec3(x[HILL_Z:])
    return (hill_x, cross(hill_z, hill_x), hill_z)


@inline
def squeezed(a: Vec3, half_point: float) -> Vec3:
    return scale(1.0 / (half_point + norm(a)), a)


@inline
def _stretch(length: float, half_point: float) -> float:
    """The factor that undoes a squeeze to this length."""
    return half_point / max(1.0 - length, 1e-8)


@inline
def unsqueezed(a: Vec3, half_point: float) -> Vec3:
    return scale(_stretch(norm(a), half_point), a)


@inline
def _unsqueeze(x: Any, half_point: float) -> None:
    store3(x, unsqueezed(vec3(x), half_point))


@kernel
def _unscale(scaled: NDArray[np.float32], plain: NDArray[np.float64]) -> None:
    for member in range(len(scaled)):
        x = plain[member]
        for column in range(len(x)):
            x[column] = scaled[member, column]
        _unsqueeze(x[POSITION:], POSITION_SCALE)
        _unsqueeze(x[GOAL:], GOAL_SCALE)
        _unsqueeze(x[VELOCITY:], VELOCITY_SCALE)
        _unsqueeze(x[RATE:], RATE_SCALE)
        for start in range(SIZE, len(x), NEIGHBOUR_SIZE):
            _unsqueeze(x[start + NEIGHBOUR_POSITION :], POSITION_SCALE)
            _unsqueeze(x[start + NEIGHBOUR_VELOCITY :], VELOCITY_SCALE)
        x[POSITION_SD] *= _stretch(x[POSITION_SD], _POSITION_SD_SCALE)
        x[VELOCITY_SD] *= _stretch(x[VELOCITY_SD], _VELOCITY_SD_SCALE)
        x[FIX_AGE] *= _stretch(x[FIX_AGE], _FIX_AGE_SCALE)
