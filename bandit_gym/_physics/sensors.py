"""The drone's instruments: the truth, with the noise that the episode's seed draws."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, Blocks, get3
from bandit_gym._compute.jit import inline, kernel, routine
from bandit_gym._compute.random_numbers import Key, Stream, stream
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._compute.vectors import Vec3, add_scaled, scale, store3, store4, turned
from bandit_gym._physics.cameras import (
    CameraSpec,
    Instant,
    axis_noise,
    image_key,
    is_dropped,
    is_in_view,
    noise_factor,
    noisy_pose,
)
from bandit_gym._physics.dynamics import STATE_SIZE, State, get_state, write_state
from bandit_gym._physics.host_motion import UNTURNED
from bandit_gym._physics.outcomes import Mode
from bandit_gym._physics.vehicle import DroneBlock
from bandit_gym._physics.vision import Fix, Vision
from bandit_gym.config import Config


class Readings(NamedTuple):
    """These are the raw sensor readings after a step. A batch adds a leading axis.

    Attributes:
        valves: The commands for the step: 1 for an open valve, or the share of the step for a short pulse.
        accelerometer: The mean acceleration over the step, in m/s² in the body frame.
        gyro: The body rate at the end of the step, in rad/s.
        camera_fix: Whether the drone's camera reports now. If not, its two fields are zero.
        camera_position: The position in the Hill frame, in m, at the time of the image.
        camera_attitude: The quaternion (x, y, z, w) from the body to the Hill frame, at that time.
        wanted: False for a sub-environment that needs no estimate now, whose other fields are zero.
        fixes: With LEDs, a delay, false fixes or a host camera, a `Fix` from the drone's camera and one from any on the
            host. Otherwise it is empty.
    """

    valves: Floats
    accelerometer: Floats
    gyro: Floats
    camera_fix: NDArray[np.bool_]
    camera_position: Floats
    camera_attitude: Floats
    wanted: NDArray[np.bool_]

    fixes = cast(Any, ())  # it is no field, so that readings always unpack into seven


class _VisionReadings(Readings):
    """Unlike its base, it can hold an attribute."""


def with_fixes(readings: Iterable[Any], fixes: Sequence[Fix]) -> Readings:
    if not fixes:
        return Readings(*readings)
    extended: Any = _VisionReadings(*readings)
    extended.fixes = tuple(fixes)
    return extended


def rows_of(readings: Readings, rows: Any) -> Readings:
    fixes = [Fix(*(field[rows] for field in fix)) for fix in readings.fixes]
    return with_fixes((field[rows] for field in readings), fixes)


class SensorSpec(Record):
    accelerometer: Floats  # the relative noise, and its floor [m/s²]
    gyro: Floats  # the same [rad/s]
    gyro_bias: float  # rad/s
    camera: CameraSpec
    has_vision: bool  # if so, `Vision` reads the camera
    initial_error: Floats  # σ of position, velocity and attitude
    noise_factor: Floats  # the least and the most
    along: Floats  # 1 for each axis along which the vehicle moves, and 0 for one on which nothing is measured
    about: Floats  # the same, for turning


def sensor_spec(config: Config) -> SensorSpec:
    """The config's camera must be filled in."""
    sensors = config.sensors
    initial = sensors.initial_error
    return SensorSpec(
        accelerometer=np.array([sensors.accelerometer.relative, sensors.accelerometer.floor]),
        gyro=np.array([sensors.gyro.relative, sensors.gyro.floor]),
        gyro_bias=sensors.gyro.bias,
        camera=CameraSpec.of(config, sensors.camera),
        has_vision=sensors._has_vision,
        initial_error=np.array([initial.position, initial.velocity, initial.attitude]),
        noise_factor=np.array(config.randomize.sensor_noise),
        along=config.vehicle._freedoms[:3],
        about=config.vehicle._freedoms[3:],
    )


@inline
def imu_variance(noise: Any, square: float) -> float:
    """Of one axis of the accelerometer or the gyro, given the square of the true value."""
    return noise[0] * noise[0] * square + noise[1] * noise[1]


class Instruments:
    """The only way from the truth to a navigator."""

    def __init__(self, config: Config, size: int) -> None:
        self._spec, self._valves = sensor_spec(config).packed(), config.vehicle.valve_count
        sensors = config.sensors
        self.cameras = [Vision(config, camera, size) for camera in sensors._cameras] if sensors._has_vision else []

    def read(self, drones: Blocks[DroneBlock], n: int, duties: Floats | None, flying_only: bool = False) -> Readings:
        """Read the sensors of the first n drones."""
        readings = self.read_without_options(drones, n, duties, flying_only)
        if not self.cameras:
            return readings
        fixes = [camera.read(drones, readings.wanted) for camera in self.cameras]
        readings.camera_fix[:], readings.camera_position[:], readings.camera_attitude[:] = fixes[0][1:4]
        return with_fixes(readings, fixes)

    def read_without_options(
        self, drones: Blocks[DroneBlock], n: int, duties: Floats | None, flying_only: bool
    ) -> Readings:
        """Read the commands, the IMU and a plain camera."""
        valves, accelerometer, gyro, position, attitude = (np.zeros((n, width)) for width in (self._valves, 3, 3, 3, 4))
        readings = Readings(
            valves, accelerometer, gyro, np.zeros(n, np.bool_), position, attitude, np.ones(n, np.bool_)
        )
        _read(drones, self._spec, flying_only, tuple(readings))
        if duties is not None:
            valves *= duties
        return readings

    def first_estimates(self, drones: Blocks[DroneBlock], envs: Ints) -> Floats:
        estimates = np.empty((len(envs), STATE_SIZE))
        _first_estimates(drones, self._spec, envs, estimates)
        return estimates


@routine
def _measured(truth: Vec3, noise: Any, draws: Vec3) -> Vec3:
    return (
        truth[0] + draws[0] * math.sqrt(imu_variance(noise, truth[0] * truth[0])),
        truth[1] + draws[1] * math.sqrt(imu_variance(noise, truth[1] * truth[1])),
        truth[2] + draws[2] * math.sqrt(imu_variance(noise, truth[2] * truth[2])),
    )


@routine
def _gyro(spec: SensorSpec, rate_B: Vec3, noise_key: Key, vehicle_key: Key, step: int, factor: float) -> Vec3:
    key = stream(noise_key, Stream.GYRO)
    reading = _measured(rate_B, spec.gyro, axis_noise(key, step + 1, factor, spec.about))
    if spec.gyro_bias > 0.0:
        return add_scaled(reading, spec.gyro_bias, axis_noise(stream(vehicle_key, Stream.GYRO), 0, 1.0, spec.about))
    return reading


@kernel
def _read(drones: Blocks[DroneBlock], specs: Packed[SensorSpec], flying_only: bool, readings: tuple[Any, ...]) -> None:
    valves, accelerometer, gyro, fix, position, attitude, wanted = readings
    spec = specs[0]
    for env in range(len(gyro)):
        block, i = drones[env // LANES], env % LANES
        if flying_only and block.mode[i] != Mode.FLYING.value:
            wanted[env] = False
            continue
        key, step, state = block.noise_key[i], block.steps[i], get_state(block.state, i)
        for k in range(valves.shape[1]):
            valves[env, k] = block.command[i] >> k & 1
        factor = noise_factor(block.vehicle_key[i], spec.noise_factor)
        draws = axis_noise(stream(key, Stream.ACCELEROMETER), step + 1, factor, spec.along)
        store3(accelerometer[env], _measured(get3(block.acceleration_B, i), spec.accelerometer, draws))
        store3(gyro[env], _gyro(spec, state.rate_B, key, block.vehicle_key[i], step, factor))

        camera = spec.camera
        if spec.has_vision or step % camera.steps:
            continue
        now, key = Instant(state.position_H, state.attitude, UNTURNED, UNTURNED), image_key(camera, key, step)
        if is_in_view(camera, now) and not is_dropped(camera, key):
            fix[env], (position_H, seen) = True, noisy_pose(camera, now, key, factor)
            store3(position[env], position_H)
            store4(attitude[env], seen)


@kernel
def _first_estimates(drones: Blocks[DroneBlock], specs: Packed[SensorSpec], envs: Ints, estimates: Floats) -> None:
    spec = specs[0]
    for row, env in enumerate(envs):
        block, i = drones[env // LANES], env % LANES
        key, state = stream(block.noise_key[i], Stream.INITIAL_ERROR), get_state(block.state, i)
        factor = noise_factor(block.vehicle_key[i], spec.noise_factor)
        estimate = State(
            add_scaled(state.position_H, spec.initial_error[0], axis_noise(key, 0, 1.0, spec.along)),
            add_scaled(state.velocity_H, spec.initial_error[1], axis_noise(key, 1, 1.0, spec.along)),
            turned(state.attitude, scale(spec.initial_error[2], axis_noise(key, 2, 1.0, spec.about))),
            _gyro(spec, state.rate_B, block.noise_key[i], block.vehicle_key[i], 0, factor),
        )
        write_state(estimates[row], estimate)
