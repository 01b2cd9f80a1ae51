"""The observation of `observation_type="readings"`: the sensors as they are, for a policy with a memory."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, Blocks, get3
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.vectors import X_AXIS, Z_AXIS, rotate_back, store3, vec3
from bandit_gym._envs.observations import POSITION_SCALE, RATE_SCALE, squeezed
from bandit_gym._physics.constants import VALVES
from bandit_gym._sim.simulator import Simulator

# Where each field starts. The camera's three vectors are in the body frame, and zero without a fix.
_ACCELEROMETER, _GYRO, _FIX, _POSITION, _HILL_X, _HILL_Z, _GOAL_H, _GOAL_KIND, _SIZE = 8, 11, 14, 15, 18, 21, 24, 27, 30
_ACCELERATION_SCALE = 0.01  # m/s²


def readings_space() -> "Box[Any]":
    return Box(-1.0, 1.0, (_SIZE,), np.float32)


def observe_readings(simulator: Simulator) -> NDArray[np.float32]:
    observations = np.zeros((simulator.size, _SIZE), np.float32)
    _encode(simulator.readings(), simulator.missions, observations)
    return observations


@kernel
def _encode(readings: Any, missions: Blocks, observations: NDArray[np.float32]) -> None:
    for member, row in enumerate(observations):
        mission, i = missions[member // LANES], member % LANES
        for k in range(VALVES):
            row[k] = readings.valves[member, k]
        store3(row[_ACCELEROMETER:], squeezed(vec3(readings.accelerometer[member]), _ACCELERATION_SCALE))
        store3(row[_GYRO:], squeezed(vec3(readings.gyro[member]), RATE_SCALE))
        store3(row[_GOAL_H:], squeezed(get3(mission.goal_H, i), POSITION_SCALE))
        row[_GOAL_KIND + mission.goal_kind[i]] = 1.0
        if readings.camera_fix[member]:
            q = readings.camera_attitude[member]
            attitude = (q[0], q[1], q[2], q[3])
            row[_FIX] = 1.0
            position_B = rotate_back(attitude, vec3(readings.camera_position[member]))
            store3(row[_POSITION:], squeezed(position_B, POSITION_SCALE))
            store3(row[_HILL_X:], rotate_back(attitude, X_AXIS))
            store3(row[_HILL_Z:], rotate_back(attitude, Z_AXIS))
