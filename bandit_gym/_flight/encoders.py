"""From beliefs, or from raw readings, to the fields of an observation."""

from typing import Annotated, Any, Protocol

import numpy as np

from bandit_gym._compute.blocks import (
    LANES,
    Block,
    BlockRows,
    Blocks,
    Singles,
    get3,
    lanes_in_use,
    put3,
)
from bandit_gym._compute.intrinsics import TILE, transpose_tile
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.matrix_rows import local_copy
from bandit_gym._compute.records import Floats, Ints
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
from bandit_gym._config.vehicle import MOST_VALVES
from bandit_gym._flight.beliefs import BeliefBlock, ValveBeliefBlock
from bandit_gym._flight.layout import FieldLayout, squeezed
from bandit_gym._flight.missions import MissionBlock
from bandit_gym._flight.observations import (
    FIX_AGE_SCALE,
    GAINS,
    GOAL,
    GOAL_KIND,
    GOAL_SCALE,
    HILL_X,
    HILL_Z,
    HOST_FIELDS_SIZE,
    HOST_RATE,
    HOST_X,
    HOST_Z,
    POSITION,
    POSITION_SCALE,
    POSITION_SD_SCALE,
    RATE,
    RATE_SCALE,
    SPIN_SCALE,
    VELOCITY,
    VELOCITY_SCALE,
    VELOCITY_SD_SCALE,
    shown_health,
)
from bandit_gym._flight.readings_layout import ACCELERATION_SCALE
from bandit_gym._physics.dynamics import get_state
from bandit_gym._physics.host_motion import SPIN, UNTURNED
from bandit_gym._physics.outcomes import GoalKind
from bandit_gym._physics.sensors import Readings
from bandit_gym.config import Config


class Named(Protocol):
    """A record with the fields of a layout."""

    def __getattr__(self, name: str) -> Singles: ...


_KINDS = len(GoalKind)
_STATUS_SIZE = 4


class ColumnBlock(Block):
    """Scratch for a block of observations. With the lanes side by side, encoding runs in vector instructions."""

    columns: Annotated[Singles, GAINS + MOST_VALVES + _STATUS_SIZE]


@inline
def encode_block(
    belief: BeliefBlock,
    valves: Blocks[ValveBeliefBlock],
    mission: MissionBlock,
    lanes: int,
    rows: Singles,
    columns: Singles,
) -> None:
    """Write the common fields of the estimate into the rows of one block."""
    _encode_motion(belief, mission, lanes, columns)
    for k in range(len(valves)):
        valve, shown = valves[k], columns[GAINS + k]
        for i in range(lanes):
            shown[i] = max(shown_health(valve.gain[i], valve.leak[i]), 0.0)
    _encode_status(belief, lanes, columns[GAINS + len(valves) :])
    _transpose(columns[: rows.shape[1]], lanes, rows)


BLANK_COLUMNS = ColumnBlock.allocate(1)


@kernel
def encode(
    blocks: Ints,
    beliefs: Blocks[BeliefBlock],
    valve_beliefs: BlockRows[ValveBeliefBlock],
    missions: Blocks[MissionBlock],
    observations: Singles,
    blank: Blocks[ColumnBlock],
) -> None:
    """Encode these blocks outside a step."""
    columns = local_copy(blank[0]).columns
    for b in blocks:
        lanes = lanes_in_use(len(observations), b)
        encode_block(beliefs[b], valve_beliefs[b], missions[b], lanes, observations[b * LANES :], columns)


@inline
def _transpose(columns: Singles, lanes: int, rows: Singles) -> None:
    tiled_lanes, tiled_columns = lanes - lanes % TILE, len(columns) - len(columns) % TILE
    for i in range(0, tiled_lanes, TILE):
        for column in range(0, tiled_columns, TILE):
            transpose_tile(columns, column, i, rows, i, column)
    for column in range(len(columns)):
        for i in range(tiled_lanes if column < tiled_columns else 0, lanes):
            rows[i, column] = columns[column, i]


@inline
def _encode_motion(belief: BeliefBlock, mission: MissionBlock, lanes: int, motion: Singles) -> None:
    for i in range(lanes):
        position_H, velocity_H, attitude, rate_B = get_state(belief.state, i)
        offset_H = sub(get3(mission.goal_H, i), position_H)
        put3(motion[POSITION:], i, squeezed(rotate_back(attitude, position_H), POSITION_SCALE))
        put3(motion[GOAL:], i, squeezed(rotate_back(attitude, offset_H), GOAL_SCALE))
        put3(motion[VELOCITY:], i, squeezed(rotate_back(attitude, velocity_H), VELOCITY_SCALE))
        put3(motion[RATE:], i, squeezed(rate_B, RATE_SCALE))
        put3(motion[HILL_X:], i, rotate_back(attitude, X_AXIS))
        put3(motion[HILL_Z:], i, rotate_back(attitude, Z_AXIS))
    for kind in range(_KINDS):
        for i in range(lanes):
            motion[GOAL_KIND + kind, i] = 1.0 if mission.goal_kind[i] == kind else 0.0


@inline
def _encode_status(belief: BeliefBlock, lanes: int, status: Singles) -> None:
    for i in range(lanes):
        status[0, i] = belief.position_sd[i] / (POSITION_SD_SCALE + belief.position_sd[i])
        status[1, i] = belief.velocity_sd[i] / (VELOCITY_SD_SCALE + belief.velocity_sd[i])
        status[2, i] = belief.fix_age[i] / (FIX_AGE_SCALE + belief.fix_age[i])
        status[3, i] = belief.propellant[i]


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
