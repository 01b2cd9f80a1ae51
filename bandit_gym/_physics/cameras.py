"""What a camera makes of one instant: a pose with noise or from LEDs, a false one, or none.

A fix is a row of numbers: 1 if there is one, the drone's position and quaternion in the Hill frame, and the covariance
of its errors in position and attitude. That is zero where the config's law of noise holds instead.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.linear_algebra import solve_lower
from bandit_gym._compute.random_numbers import Key, Stream, derive, normal3, normal_pair, stream, uniform
from bandit_gym._compute.records import Floats, Record
from bandit_gym._compute.vectors import (
    X_AXIS,
    Y_AXIS,
    Z_AXIS,
    ZERO,
    Quat,
    Vec3,
    add,
    add_scaled,
    conjugate,
    cross,
    dot,
    from_rotation_vector,
    multiply,
    norm,
    normalized,
    quat,
    rotate,
    rotate_back,
    scale,
    store3,
    store4,
    sub,
    turned,
    turning,
    unit,
    vec3,
)
from bandit_gym._physics.contact import body_entry
from bandit_gym._physics.host import HostShape, from_dock_frame, host_shape, to_dock_frame
from bandit_gym._physics.leds import MOST_LEDS, led_layout, projected
from bandit_gym._physics.pose_solver import Pose, Sighting, solve_pose
from bandit_gym.config import Camera, Config, HostCamera

FOUND, SEEN_POSITION, SEEN_ATTITUDE, COVARIANCE, FIX_SIZE = 0, 1, 4, 8, 44

_AXES = (X_AXIS, Y_AXIS, Z_AXIS)
_FALSE_TURN = (math.radians(5), math.radians(90))  # by which a craft seems turned, if its LEDs are mistaken
_VAGUEST = 0.1  # rad, σ on an axis; beyond this a pose's errors are far from normal, and the solver gives no fix
_FAR = 1e4  # m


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


class Optics(Record):
    """A camera's lens, and the LEDs that it looks for."""

    count: int  # of LEDs; 0 for a camera that gives the pose with noise
    positions_O: Floats
    directions_O: Floats
    beam_cosine: float
    focal_length: float  # pixels
    half_width: float
    pixel_noise: float
    sun_cosine: float
    sun_turn: float  # rad in a step
    report_sd: float  # rad, of the host's own report of its attitude
    host: HostShape

    @classmethod
    def of(cls, config: Config, camera: Camera) -> Self:
        leds, host, planar = config.sensors.leds, host_shape(config), config.vehicle.planar
        if isinstance(camera, HostCamera):
            layout = np.array(led_layout(leds.patterns, leds.size, np.zeros(3), config.vehicle.radius))
            layout = layout @ np.array([rotate(turning(Z_AXIS, config.vehicle.camera_axis), axis) for axis in _AXES])
        else:
            layout = np.array(led_layout(leds.patterns, leds.size, host.hull, host.rounding))
            layout = layout[..., list(from_dock_frame(planar, (0, 1, 2)))]
        positions, directions = np.pad(layout, [(0, 0), (0, MOST_LEDS - layout.shape[1]), (0, 0)])
        return cls(
            count=layout.shape[1] if camera.preset == "leds" else 0,
            positions_O=positions,
            directions_O=directions,
            beam_cosine=math.cos(leds.beam),
            focal_length=leds.resolution / 2 / math.tan(camera.half_angle),
            half_width=leds.resolution / 2,
            pixel_noise=leds.pixel_noise,
            sun_cosine=2.0 if planar else math.cos(leds.sun_angle),  # a table stands indoors
            sun_turn=-config.orbit.rate * config.step,
            report_sd=config.sensors.host_telemetry.attitude * (config.host._fastest_spin > 0),
            host=host,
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
def axis_noise(key: Key, counter: int, factor: float, axes: Floats) -> Vec3:
    x, y, z = normal3(key, counter)
    return (factor * axes[0] * x, factor * axes[1] * y, factor * axes[2] * z)


@inline
def image_key(camera: CameraSpec, episode_key: Key, step: int) -> Key:
    use = stream(episode_key, Stream.HOST_CAMERA) if camera.on_host else stream(episode_key, Stream.CAMERA)
    return derive(use, step)


@inline
def _viewpoint(camera: CameraSpec, now: Instant) -> tuple[Quat, Vec3]:
    """The attitude of the craft that carries the camera, and the way from the camera to the other's centre."""
    if camera.on_host:
        return now.host_attitude, sub(now.position_H, rotate(now.host_attitude, vec3(camera.origin)))
    return now.attitude, scale(-1.0, now.position_H)


@inline
def is_in_view(camera: CameraSpec, now: Instant) -> bool:
    carrier, sight_H = _viewpoint(camera, now)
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


@routine
def is_blinded(camera: CameraSpec, optics: Optics, now: Instant, episode_key: Key, step: int) -> bool:
    """By the sun, which stands still in inertial space, in a direction drawn for the episode. The host may hide it."""
    first_H = unit(normal3(stream(episode_key, Stream.SUN), 0))
    sun_H = rotate(from_rotation_vector((0.0, 0.0, optics.sun_turn * step)), first_H)
    if dot(rotate(_viewpoint(camera, now)[0], vec3(camera.axis)), sun_H) <= optics.sun_cosine:
        return False
    start_T, ray_T = rotate_back(now.host_attitude, now.position_H), rotate_back(now.host_attitude, sun_H)
    return camera.on_host or body_entry(optics.host, start_T, scale(_FAR, ray_T), 0.0) > 1.0


@routine
def take_image(
    camera: CameraSpec,
    optics: Optics,
    now: Instant,
    key: Key,
    factor: float,
    seen: Sighting,
    pixels: Floats,
    flags: Floats,
) -> Pose:
    """Fill in the pixels of the LEDs that show, and their flags, and solve for the pose."""
    (carrier, sight_H), host = _viewpoint(camera, now), optics.host
    lens, other = multiply(carrier, quat(camera.mount)), now.attitude if camera.on_host else now.host_attitude
    attitude, offset_C = multiply(conjugate(lens), other), rotate_back(lens, sight_H)
    eye_O, count, facing_O = scale(-1.0, rotate_back(other, sight_H)), 0, ZERO
    for k in range(optics.count):
        point_O, direction_O = vec3(optics.positions_O[k]), vec3(optics.directions_O[k])
        ray_O = sub(point_O, eye_O)
        if -dot(ray_O, direction_O) <= optics.beam_cosine * norm(ray_O):
            continue
        point_C = add(rotate(attitude, point_O), offset_C)
        u, v = projected(point_C, optics.focal_length)
        if point_C[2] <= 0.0 or max(abs(u), abs(v)) > optics.half_width:
            continue
        if host.panels[0] > 0.0 and not camera.on_host:
            eye_D, ray_D = to_dock_frame(host.planar, eye_O), to_dock_frame(host.planar, ray_O)
            if body_entry(host, eye_D, ray_D, 0.0) < 1.0 - 1e-6:
                continue
        du, dv = normal_pair(derive(key, 8), k)
        pixels[k, 0] = seen.pixels[count, 0] = u + factor * optics.pixel_noise * du
        pixels[k, 1] = seen.pixels[count, 1] = v + factor * optics.pixel_noise * dv
        store3(seen.points_O[count], point_O)
        flags[k], facing_O, count = True, add(facing_O, direction_O), count + 1
    return solve_pose(seen, count, scale(1.0 / max(count, 1), facing_O), optics.focal_length, optics.pixel_noise)


@routine
def write_fix(camera: CameraSpec, optics: Optics, pose: Pose, host_attitude: Quat, seen: Sighting, fix: Floats) -> None:
    """From the pose in the camera's frame and the host's reported attitude, to the drone's in the Hill frame."""
    mount = quat(camera.mount)
    if camera.on_host:
        lens = multiply(host_attitude, mount)
        position_H = add(rotate(host_attitude, vec3(camera.origin)), rotate(lens, pose.offset_C))
        attitude = multiply(lens, pose.attitude)
    else:
        lens = multiply(host_attitude, conjugate(pose.attitude))
        position_H, attitude = scale(-1.0, rotate(lens, pose.offset_C)), multiply(lens, conjugate(mount))
    # Each row of `spread` is what one error of the fix takes from the solver's six, and then from independent ones.
    spread, sign = seen.spread, 1.0 if camera.on_host else -1.0
    for axis in range(3):
        axis_C = scale(sign, rotate_back(lens, _AXES[axis]))
        store3(spread[axis], ZERO if camera.on_host else cross(axis_C, pose.offset_C))
        store3(spread[axis, 3:], axis_C)
        store3(spread[3 + axis], axis_C)
        store3(spread[3 + axis, 3:], ZERO)
    for i in range(6):
        solve_lower(seen.root, spread[i], spread[i])
    for i in range(6):
        for j in range(6):
            total = optics.report_sd**2 * dot(_lever(i, position_H), _lever(j, position_H))
            for k in range(6):
                total += spread[i, k] * spread[j, k]
            fix[COVARIANCE + 6 * i + j] = total if i == j or (_is_free(camera, i) and _is_free(camera, j)) else 0.0
    # To second order, an error of attitude swings that of position around, out of the narrow valley that it lies in.
    # The divisor is fitted, so that the mean NEES of a fix stays near 6 from 0.55 to 3 m.
    variances = fix[COVARIANCE::7]
    swing = (variances[0] + variances[1] + variances[2]) * (variances[3] + variances[4] + variances[5]) / 18
    for i in range(0 if camera.on_host else 3):
        variances[i] += swing
    if optics.host.planar:
        position_H, attitude = (position_H[0], position_H[1], 0.0), normalized((0.0, 0.0, attitude[2], attitude[3]))
    if max(variances[3], variances[4], variances[5]) < _VAGUEST**2:
        store_pose(fix, position_H, attitude)
    else:
        fix[:] = 0.0


@inline
def store_pose(fix: Floats, position_H: Vec3, attitude: Quat) -> None:
    fix[FOUND] = 1.0
    store3(fix[SEEN_POSITION:], position_H)
    store4(fix[SEEN_ATTITUDE:], attitude)


@inline
def _lever(error: int, position_H: Vec3) -> Vec3:
    """What an error of the host's attitude adds to this error of a fix."""
    return cross(position_H, _AXES[error]) if error < 3 else _AXES[error - 3]


@inline
def _is_free(camera: CameraSpec, error: int) -> bool:
    return (camera.along[error] if error < 3 else camera.about[error - 3]) > 0.0
