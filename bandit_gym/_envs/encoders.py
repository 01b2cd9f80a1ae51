"""From beliefs, or from raw readings, to the common fields of an observation."""

from typing import Any, Protocol

import numpy as np

from bandit_gym._compute.blocks import LANES, Blocks, Singles, allocate, block_dtype, get3, put3
from bandit_gym._compute.intrinsics import TILE, transpose_tile
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.vectors import X_AXIS, Z_AXIS, rotate_back, store3, sub, vec3
from bandit_gym._envs.layout import FieldLayout, squeezed
from bandit_gym._envs.observations import (
    ACCELERATION_SCALE,
    FIX_AGE_SCALE,
    GOAL_SCALE,
    POSITION_SCALE,
    POSITION_SD_SCALE,
    RATE_SCALE,
    VELOCITY_SCALE,
    VELOCITY_SD_SCALE,
)
from bandit_gym._physics.dynamics import get_state
from bandit_gym._physics.sensors import Readings
from bandit_gym._sim.beliefs import BeliefBlock
from bandit_gym._sim.missions import MissionBlock


class Named(Protocol):
    """A record with the fields of a layout."""

    def __getattr__(self, name: str) -> Singles: ...


def scratch_for(layout: FieldLayout, threads: int) -> Blocks[Named]:
    """A block of observations for each thread. With the lanes side by side, encoding runs in vector instructions."""
    return allocate(
        block_dtype(**{field.name: (np.float32, (field.size,)) for field in layout.common}), threads * LANES
    )


@inline
def observe(
    belief: BeliefBlock,
    mission: MissionBlock,
    lanes: int,
    named: Named,
    rows: Singles,
    observations: Singles,
    first: int,
) -> None:
    """Write a block's observations from the row `first` on. `named` and `rows` are two views of one scratch."""
    _encode(belief, mission, lanes, named)
    tiled_lanes, tiled_columns = lanes - lanes % TILE, len(rows) - len(rows) % TILE
    for i in range(0, tiled_lanes, TILE):
        for column in range(0, tiled_columns, TILE):
            transpose_tile(rows, column, i, observations, first + i, column)
    own = observations[first:]
    for column in range(len(rows)):
        for i in range(tiled_lanes if column < tiled_columns else 0, lanes):
            own[i, column] = rows[column, i]


@inline
def _encode(belief: BeliefBlock, mission: MissionBlock, lanes: int, seen: Named) -> None:
    for i in range(lanes):
        position_H, velocity_H, attitude, rate_B = get_state(belief.state, i)
        offset_H = sub(get3(mission.goal_H, i), position_H)
        put3(seen.position, i, squeezed(rotate_back(attitude, position_H), POSITION_SCALE))
        put3(seen.goal_offset, i, squeezed(rotate_back(attitude, offset_H), GOAL_SCALE))
        put3(seen.velocity, i, squeezed(rotate_back(attitude, velocity_H), VELOCITY_SCALE))
        put3(seen.rate, i, squeezed(rate_B, RATE_SCALE))
        put3(seen.hill_x, i, rotate_back(attitude, X_AXIS))
        put3(seen.hill_z, i, rotate_back(attitude, Z_AXIS))
        for kind in range(len(seen.goal_kind)):
            seen.goal_kind[kind, i] = 1.0 if mission.goal_kind[i] == kind else 0.0
        for k in range(len(seen.gains)):
            seen.gains[k, i] = max(belief.gains[k, i], 0.0)
        seen.position_sd[0, i] = belief.position_sd[i] / (POSITION_SD_SCALE + belief.position_sd[i])
        seen.velocity_sd[0, i] = belief.velocity_sd[i] / (VELOCITY_SD_SCALE + belief.velocity_sd[i])
        seen.fix_age[0, i] = belief.fix_age[i] / (FIX_AGE_SCALE + belief.fix_age[i])
        seen.propellant[0, i] = belief.propellant[i]


@kernel
def encode_first(beliefs: Blocks[BeliefBlock], missions: Blocks[MissionBlock], scratch: Blocks[Named]) -> None:
    """The first lane's observation alone, for a controller that has no environment."""
    _encode(beliefs[0], missions[0], 1, scratch[0])


def observe_readings(layout: FieldLayout, readings: Readings, missions: Blocks[MissionBlock]) -> Singles:
    """The sensors as they are, for a policy with a memory."""
    named: Any = np.zeros(len(readings.gyro), layout.common_dtype)
    _encode_readings(readings, missions, named)
    return named.view(np.float32).reshape(len(named), -1)


@kernel
def _encode_readings(readings: Readings, missions: Blocks[MissionBlock], named: Blocks[Named]) -> None:
    for env in range(len(named)):
        seen, mission, i = named[env], missions[env // LANES], env % LANES
        for k in range(len(seen.valves)):
            seen.valves[k] = readings.valves[env, k]
        store3(seen.accelerometer, squeezed(vec3(readings.accelerometer[env]), ACCELERATION_SCALE))
        store3(seen.gyro, squeezed(vec3(readings.gyro[env]), RATE_SCALE))
        store3(seen.goal, squeezed(get3(mission.goal_H, i), POSITION_SCALE))
        seen.goal_kind[mission.goal_kind[i]] = 1.0
        if readings.camera_fix[env]:
            q = readings.camera_attitude[env]
            attitude = (q[0], q[1], q[2], q[3])
            seen.camera_fix[0] = 1.0
            position_B = rotate_back(attitude, vec3(readings.camera_position[env]))
            store3(seen.camera_position, squeezed(position_B, POSITION_SCALE))
            store3(seen.camera_hill_x, rotate_back(attitude, X_AXIS))
            store3(seen.camera_hill_z, rotate_back(attitude, Z_AXIS))
