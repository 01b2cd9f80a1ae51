"""The drone's instruments: the truth, with the noise that the episode's seed draws."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, Blocks, get3
from bandit_gym._compute.jit import inline, kernel, routine
from bandit_gym._compute.random_numbers import Key, Stream, derive, normal3, stream, uniform
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._compute.vectors import Vec3, add_scaled, dot, norm, rotate, scale, store3, turned, vec3
from bandit_gym._physics.dynamics import STATE_SIZE, State, get_state, write_state
from bandit_gym._physics.randomization import noise_factor
from bandit_gym._physics.vehicle import DroneBlock
from bandit_gym._sim.outcomes import Mode
from bandit_gym.config import Config


class Readings(NamedTuple):
    """The raw sensors after a step. A batch adds a leading axis."""

    valves: Floats  # as commanded for the step: 1 for an open valve, or the share of the step of a short pulse
    accelerometer: Floats  # (3,) m/s² in the body frame: the mean over the step
    gyro: Floats  # (3,) rad/s, at the end of the step
    camera_fix: NDArray[np.bool_]  # whether the camera reports now; if not, its two fields are zero
    camera_position: Floats  # (3,) m, in the Hill frame
    camera_attitude: Floats  # (4,): the quaternion (x, y, z, w) from the body to the Hill frame
    wanted: NDArray[np.bool_]  # False for a sub-environment that needs no estimate now; its other fields are zero


class SensorSpec(Record):
    accelerometer: Floats  # the relative noise, and its floor [m/s²]
    gyro: Floats  # the same [rad/s]
    gyro_bias: float  # rad/s
    camera_axis_B: Floats
    camera_steps: int  # between fixes
    camera_cosine: float  # of the half-angle of its view
    camera_dropout: float
    camera_position: Floats  # σ [m], as a polynomial in the range
    camera_attitude: Floats  # the same [rad]
    initial_error: Floats  # σ of position, velocity and attitude
    noise_factor: Floats  # the least and the most
    along: Floats  # 1 for each axis along which the vehicle moves, and 0 for one on which nothing is measured
    about: Floats  # the same, for turning


def sensor_spec(config: Config) -> SensorSpec:
    """The config's camera must be filled in."""
    sensors = config.sensors
    camera, initial = sensors.camera, sensors.initial_error
    assert camera.period is not None
    return SensorSpec(
        accelerometer=np.array([sensors.accelerometer.relative, sensors.accelerometer.floor]),
        gyro=np.array([sensors.gyro.relative, sensors.gyro.floor]),
        gyro_bias=sensors.gyro.bias,
        camera_axis_B=np.array(config.vehicle.camera_axis),
        camera_steps=max(round(camera.period / config.vehicle.step), 1),
        camera_cosine=math.cos(camera.half_angle) if camera.half_angle < math.pi else -2.0,
        camera_dropout=camera.dropout,
        camera_position=np.array(camera.position_noise),
        camera_attitude=np.array(camera.attitude_noise),
        initial_error=np.array([initial.position, initial.velocity, initial.attitude]),
        noise_factor=np.array(config.randomize.sensor_noise),
        along=config.vehicle._freedoms[:3],
        about=config.vehicle._freedoms[3:],
    )


@inline
def imu_variance(noise: Any, square: float) -> float:
    """Of one axis of the accelerometer or the gyro, given the square of the true value."""
    return noise[0] * noise[0] * square + noise[1] * noise[1]


@inline
def camera_sd(noise: Any, distance: float) -> float:
    return noise[0] + distance * (noise[1] + distance * noise[2])


class Instruments:
    """The only way from the truth to a navigator."""

    def __init__(self, config: Config, size: int) -> None:
        self.size = size
        self._spec, self._valves = sensor_spec(config).packed(), config.vehicle.valve_count

    def read(self, drones: Blocks[DroneBlock], duties: Floats | None, flying_only: bool = False) -> Readings:
        n = self.size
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


@inline
def _noise(key: Key, counter: int, factor: float, axes: Floats) -> Vec3:
    x, y, z = normal3(key, counter)
    return (factor * axes[0] * x, factor * axes[1] * y, factor * axes[2] * z)


@routine
def _measured(truth: Vec3, noise: Any, draws: Vec3) -> Vec3:
    return (
        truth[0] + draws[0] * math.sqrt(imu_variance(noise, truth[0] * truth[0])),
        truth[1] + draws[1] * math.sqrt(imu_variance(noise, truth[1] * truth[1])),
        truth[2] + draws[2] * math.sqrt(imu_variance(noise, truth[2] * truth[2])),
    )


@routine
def _gyro(spec: SensorSpec, rate_B: Vec3, episode_key: Key, step: int, factor: float) -> Vec3:
    key = stream(episode_key, Stream.GYRO)
    reading = _measured(rate_B, spec.gyro, _noise(key, step + 1, factor, spec.about))
    return add_scaled(reading, spec.gyro_bias, _noise(key, 0, 1.0, spec.about)) if spec.gyro_bias > 0.0 else reading


@kernel
def _read(drones: Blocks[DroneBlock], specs: Packed[SensorSpec], flying_only: bool, readings: tuple[Any, ...]) -> None:
    valves, accelerometer, gyro, fix, position, attitude, wanted = readings
    spec = specs[0]
    for env in range(len(gyro)):
        block, i = drones[env // LANES], env % LANES
        if flying_only and block.mode[i] != Mode.FLYING.value:
            wanted[env] = False
            continue
        key, step, state = block.key[i], block.steps[i], get_state(block.state, i)
        for k in range(len(block.thrust)):
            valves[env, k] = block.command[i] >> k & 1
        factor = noise_factor(key, spec.noise_factor)
        draws = _noise(stream(key, Stream.ACCELEROMETER), step + 1, factor, spec.along)
        store3(accelerometer[env], _measured(get3(block.acceleration_B, i), spec.accelerometer, draws))
        store3(gyro[env], _gyro(spec, state.rate_B, key, step, factor))

        distance, key = norm(state.position_H), derive(stream(key, Stream.CAMERA), step)
        in_view = (
            -dot(rotate(state.attitude, vec3(spec.camera_axis_B)), state.position_H) >= spec.camera_cosine * distance
        )
        if step % spec.camera_steps == 0 and in_view and uniform(key, 4) >= spec.camera_dropout:
            fix[env] = True
            position_sd, attitude_sd = (
                camera_sd(spec.camera_position, distance),
                camera_sd(spec.camera_attitude, distance),
            )
            store3(position[env], add_scaled(state.position_H, position_sd, _noise(key, 0, factor, spec.along)))
            q = attitude[env]
            q[0], q[1], q[2], q[3] = turned(state.attitude, scale(attitude_sd, _noise(key, 1, factor, spec.about)))


@kernel
def _first_estimates(drones: Blocks[DroneBlock], specs: Packed[SensorSpec], envs: Ints, estimates: Floats) -> None:
    spec = specs[0]
    for row, env in enumerate(envs):
        block, i = drones[env // LANES], env % LANES
        key, state = stream(block.key[i], Stream.INITIAL_ERROR), get_state(block.state, i)
        estimate = State(
            add_scaled(state.position_H, spec.initial_error[0], _noise(key, 0, 1.0, spec.along)),
            add_scaled(state.velocity_H, spec.initial_error[1], _noise(key, 1, 1.0, spec.along)),
            turned(state.attitude, scale(spec.initial_error[2], _noise(key, 2, 1.0, spec.about))),
            _gyro(spec, state.rate_B, block.key[i], 0, noise_factor(block.key[i], spec.noise_factor)),
        )
        write_state(estimates[row], estimate)
