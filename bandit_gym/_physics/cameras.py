"""What a camera makes of one instant: a pose with noise, a false one, or none.

A fix is a row of numbers: 1 if there is one, the drone's position and quaternion in the Hill frame, and the covariance
of its errors in position and attitude. That is zero where the config's law of noise holds instead.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.random_numbers import Key, Stream, derive, log_uniform, normal3, stream, uniform
from bandit_gym._compute.records import Floats, Record
from bandit_gym._compute.vectors import (
    Z_AXIS,
    ZERO,
    Quat,
    Vec3,
    add_scaled,
    dot,
    from_rotation_vector,
    multiply,
    norm,
    rotate,
    scale,
    store3,
    store4,
    sub,
    turned,
    turning,
    unit,
    vec3,
)
from bandit_gym.config import Camera, Config, HostCamera

FOUND, SEEN_POSITION, SEEN_ATTITUDE, COVARIANCE, FIX_SIZE = 0, 1, 4, 8, 44

_FALSE_TURN = (math.radians(5), math.radians(90))  # by which a craft seems turned, if its LEDs are mistaken


class CameraSpec(Record):
    on_host: bool
    origin: Floats  # m, in the frame of the craft that carries it
    axis: Floats
    mount: Floats  # the quaternion from its own frame to that one
    steps: int  # between images
    delay: int  # steps
    cosine: float  # of the half-angle of its view
    dropout: float
    false_fixes: float
    position_noise: Floats  # σ [m], as a polynomial in the range
    attitude_noise: Floats  # the same [rad]
    along: Floats  # 1 for each axis along which the vehicle moves, and 0 for one on which nothing is measured
    about: Floats  # the same, for turning

    @classmethod
    def of(cls, config: Config, camera: Camera) -> Self:
        """The camera must be filled in."""
        assert camera.period is not None
        on_host, vehicle = isinstance(camera, HostCamera), config.vehicle
        axis = config.dock_axis if on_host else vehicle.camera_axis
        return cls(
            on_host=on_host,
            origin=on_host * config.host.radius * np.array(axis),
            axis=np.array(axis),
            mount=np.array(turning(Z_AXIS, axis)),
            steps=max(round(camera.period / vehicle.step), 1),
            delay=vehicle._steps_in(camera.delay),
            cosine=math.cos(camera.half_angle) if camera.half_angle < math.pi else -2.0,
            dropout=camera.dropout,
            false_fixes=camera.false_fixes,
            position_noise=np.array(camera.position_noise or ZERO),
            attitude_noise=np.array(camera.attitude_noise or ZERO),
            along=vehicle._freedoms[:3],
            about=vehicle._freedoms[3:],
        )


class Instant(NamedTuple):
    """What is in front of a camera."""

    position_H: Vec3
    attitude: Quat
    host_attitude: Quat
    reported_attitude: Quat  # the host's, by its own account


@inline
def camera_sd(noise: Floats, distance: float) -> float:
    return noise[0] + distance * (noise[1] + distance * noise[2])


@inline
def noise_factor(vehicle_key: Key, limits: Floats) -> float:
    """Draw the episode's factor on every sensor's σ."""
    return log_uniform(stream(vehicle_key, Stream.RANDOMIZE), 3, limits)


@inline
def axis_noise(key: Key, counter: int, factor: float, axes: Floats) -> Vec3:
    x, y, z = normal3(key, counter)
    return (factor * axes[0] * x, factor * axes[1] * y, factor * axes[2] * z)


@inline
def image_key(camera: CameraSpec, noise_key: Key, step: int) -> Key:
    use = stream(noise_key, Stream.HOST_CAMERA) if camera.on_host else stream(noise_key, Stream.CAMERA)
    return derive(use, step)


@inline
def viewpoint(camera: CameraSpec, now: Instant) -> tuple[Quat, Vec3]:
    """The attitude of the craft that carries the camera, and the way from the camera to the other's centre."""
    if camera.on_host:
        return now.host_attitude, sub(now.position_H, rotate(now.host_attitude, vec3(camera.origin)))
    return now.attitude, scale(-1.0, now.position_H)


@inline
def is_in_view(camera: CameraSpec, now: Instant) -> bool:
    carrier, sight_H = viewpoint(camera, now)
    return dot(rotate(carrier, vec3(camera.axis)), sight_H) >= camera.cosine * norm(sight_H)


@inline
def is_dropped(camera: CameraSpec, key: Key) -> bool:
    return uniform(key, 4) < camera.dropout


@inline
def noisy_pose(camera: CameraSpec, now: Instant, key: Key, factor: float) -> tuple[Vec3, Quat]:
    distance = norm(now.position_H)
    position_sd, attitude_sd = camera_sd(camera.position_noise, distance), camera_sd(camera.attitude_noise, distance)
    position_H = add_scaled(now.position_H, position_sd, axis_noise(key, 0, factor, camera.along))
    return position_H, turned(now.attitude, scale(attitude_sd, axis_noise(key, 1, factor, camera.about)))


@routine
def mistaken(camera: CameraSpec, now: Instant, key: Key) -> Instant:
    """As the instant seems: with the chance of a false fix, the craft in the image is taken for turned."""
    if uniform(key, 5) >= camera.false_fixes:
        return now
    angle = _FALSE_TURN[0] + (_FALSE_TURN[1] - _FALSE_TURN[0]) * uniform(key, 6)
    turn = from_rotation_vector(scale(angle, unit(axis_noise(derive(key, 7), 0, 1.0, camera.about))))
    position_H = now.position_H if camera.on_host else rotate(turn, now.position_H)
    return Instant(position_H, multiply(turn, now.attitude), now.host_attitude, now.reported_attitude)


@inline
def store_pose(fix: Floats, position_H: Vec3, attitude: Quat) -> None:
    fix[FOUND] = 1.0
    store3(fix[SEEN_POSITION:], position_H)
    store4(fix[SEEN_ATTITUDE:], attitude)
