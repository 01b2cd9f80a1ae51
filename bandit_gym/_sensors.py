"""The drone's instruments: the truth, with the noise that the episode's seed draws."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._blocks import LANES, Blocks, get3
from bandit_gym._dynamics import get_state
from bandit_gym._jit import inline, kernel
from bandit_gym._parameters import as_record
from bandit_gym._random import Key, Stream, normal3, stream
from bandit_gym._vectors import Vec3, add_scaled, store3
from bandit_gym.config import Sensors


def pack_sensors(sensors: Sensors) -> NDArray[np.void]:
    return as_record(
        accelerometer=[
            sensors.accelerometer.relative,
            sensors.accelerometer.floor,
            sensors.accelerometer.bias,
        ],
        gyro=[sensors.gyro.relative, sensors.gyro.floor, sensors.gyro.bias],
    )


@inline
def _measured(truth: Vec3, noise: Any, key: Key, step: int) -> Vec3:
    relative, floor, bias = noise[0], noise[1], noise[2]
    x, y, z = normal3(key, step + 1)
    reading = (
        truth[0] + x * math.sqrt((relative * truth[0]) ** 2 + floor**2),
        truth[1] + y * math.sqrt((relative * truth[1]) ** 2 + floor**2),
        truth[2] + z * math.sqrt((relative * truth[2]) ** 2 + floor**2),
    )
    return add_scaled(reading, bias, normal3(key, 0)) if bias > 0.0 else reading


@kernel
def read_imu(
    drones: Blocks, sensors: NDArray[np.void], accelerometer: NDArray[np.float64], gyro: NDArray[np.float64]
) -> None:
    """The mean push of the last step [m/s²], and the body rate at its end [rad/s]."""
    noise = sensors[0]
    for member in range(len(gyro)):
        block, i = drones[member // LANES], member % LANES
        key, step = block.key[i], block.steps[i]
        push_B, rate_B = get3(block.acceleration_B, i), get_state(block.state, i).rate_B
        store3(
            accelerometer[member],
            _measured(push_B, noise.accelerometer, stream(key, Stream.ACCELEROMETER), step),
        )
        store3(gyro[member], _measured(rate_B, noise.gyro, stream(key, Stream.GYRO), step))
