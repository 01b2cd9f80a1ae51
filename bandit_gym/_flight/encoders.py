"""From beliefs, or from raw readings, to the fields of an observation."""

from typing import Any, Protocol

import numpy as np

from bandit_gym._compute.blocks import LANES, Blocks, Singles, allocate, block_dtype, get3, put3
from bandit_gym._compute.intrinsics import TILE, transpose_tile
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import (
    X_AXIS,
    Z_AXIS,
    conjugate,
    multiply,
    quat,
    rotate,
    rotate_back,
    store3,
    sub,
    vec3,
)
from bandit_gym._flight.beliefs import BeliefBlock
from bandit_gym._flight.layout import FieldLayout, squeezed
from bandit_gym._flight.missions import MissionBlock
from bandit_gym._flight.observations import (
    ACCELERATION_SCALE,
    FIX_AGE_SCALE,
    GOAL_SCALE,
    HOST_FIELDS_SIZE,
    HOST_RATE,
    HOST_X,
    HOST_Z,
    POSITION_SCALE,
    POSITION_SD_SCALE,
    RATE_SCALE,
    SPIN_SCALE,
    VELOCITY_SCALE,
    VELOCITY_SD_SCALE,
)
from bandit_gym._physics.dynamics import get_state
from bandit_gym._physics.host_motion import SPIN, UNTURNED
from bandit_gym._physics.sensors import Readings
from bandit_gym.config import Config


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


def observe_hosts(beliefs: Blocks[BeliefBlock], reports: Floats, in_body_frame: bool = True) -> Singles:
    """The `HOST_FIELDS`, from what each host reports."""
    seen = np.empty((len(reports), HOST_FIELDS_SIZE), np.float32)
    _encode_hosts(beliefs, reports, in_body_frame, seen)
    return seen


@kernel
def _encode_hosts(beliefs: Blocks[BeliefBlock], reports: Floats, in_body_frame: bool, seen: Singles) -> None:
    for env in range(len(seen)):
        frame = get_state(beliefs[env // LANES].state, env % LANES).attitude if in_body_frame else UNTURNED
        host = multiply(conjugate(frame), quat(reports[env]))
        store3(seen[env, HOST_X:], rotate(host, X_AXIS))
        store3(seen[env, HOST_Z:], rotate(host, Z_AXIS))
        store3(seen[env, HOST_RATE:], squeezed(rotate_back(frame, vec3(reports[env, SPIN:])), SPIN_SCALE))


def observe_readings(
    layout: FieldLayout, readings: Readings, missions: Blocks[MissionBlock], config: Config
) -> Singles:
    """The sensors as they are, for a policy with a memory: the common fields, and then the cameras' own."""
    common = _common_readings(layout, readings, missions)
    parts, sensors = [common], config.sensors
    if sensors.camera.preset == "leds":
        own = readings.fixes[0]
        pixels = np.clip(own.pixels.reshape(len(common), -1) * (2 / sensors.leds.resolution), -1.0, 1.0)
        parts += [pixels.astype(np.float32), own.seen]
    if sensors.host_camera is not None:
        _, found, position, attitude, *_ = readings.fixes[1]
        tracked = readings._replace(camera_fix=found, camera_position=position.copy(), camera_attitude=attitude.copy())
        columns = slice(layout["camera_fix"].start, layout["camera_hill_z"].stop)
        parts.append(_common_readings(layout, tracked, missions)[:, columns])
    return common if len(parts) == 1 else np.hstack(parts)


def _common_readings(layout: FieldLayout, readings: Readings, missions: Blocks[MissionBlock]) -> Singles:
    named: Any = np.zeros(len(readings.gyro), layout.common_dtype)
    _encode_readings(Readings(*readings), missions, named)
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
            attitude = quat(readings.camera_attitude[env])
            seen.camera_fix[0] = 1.0
            position_B = rotate_back(attitude, vec3(readings.camera_position[env]))
            store3(seen.camera_position, squeezed(position_B, POSITION_SCALE))
            store3(seen.camera_hill_x, rotate_back(attitude, X_AXIS))
            store3(seen.camera_hill_z, rotate_back(attitude, Z_AXIS))
