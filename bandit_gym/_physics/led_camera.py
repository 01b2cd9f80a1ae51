"""A camera that looks for LEDs: which of them it sees, and the fix that their pixels give."""

import math
from typing import Self

import numpy as np

from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.linear_algebra import solve_lower
from bandit_gym._compute.random_numbers import Key, Stream, derive, normal3, normal_pair, stream
from bandit_gym._compute.records import Floats, Record
from bandit_gym._compute.vectors import (
    X_AXIS,
    Y_AXIS,
    Z_AXIS,
    ZERO,
    Quat,
    Vec3,
    add,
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
    sub,
    turning,
    unit,
    vec3,
)
from bandit_gym._physics.cameras import COVARIANCE, CameraSpec, Instant, store_pose, viewpoint
from bandit_gym._physics.contact import body_entry
from bandit_gym._physics.host import HostShape, from_dock_frame, host_shape, to_dock_frame
from bandit_gym._physics.leds import MOST_LEDS, led_layout, projected
from bandit_gym._physics.pose_solver import CameraPose, Sighting, solve_pose
from bandit_gym.config import Camera, Config, HostCamera

_AXES = (X_AXIS, Y_AXIS, Z_AXIS)
_VAGUEST = 0.1  # rad, σ on an axis; beyond this a pose's errors are far from normal, and the solver gives no fix
_FAR = 1e4  # m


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
            layout = layout[..., np.array(from_dock_frame(planar, (0, 1, 2)), int)]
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


@routine
def is_blinded(camera: CameraSpec, optics: Optics, now: Instant, episode_key: Key, step: int) -> bool:
    """By the sun, which stands still in inertial space, in a direction drawn for the episode. The host may hide it."""
    first_H = unit(normal3(stream(episode_key, Stream.SUN), 0))
    sun_H = rotate(from_rotation_vector((0.0, 0.0, optics.sun_turn * step)), first_H)
    if dot(rotate(viewpoint(camera, now)[0], vec3(camera.axis)), sun_H) <= optics.sun_cosine:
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
) -> CameraPose:
    """Fill in the pixels of the LEDs that show, and their flags, and solve for the pose."""
    (carrier, sight_H), host = viewpoint(camera, now), optics.host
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
def write_fix(
    camera: CameraSpec, optics: Optics, pose: CameraPose, host_attitude: Quat, seen: Sighting, fix: Floats
) -> None:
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
def _lever(error: int, position_H: Vec3) -> Vec3:
    """What an error of the host's attitude adds to this error of a fix."""
    return cross(position_H, _AXES[error]) if error < 3 else _AXES[error - 3]


@inline
def _is_free(camera: CameraSpec, error: int) -> bool:
    return (camera.along[error] if error < 3 else camera.about[error - 3]) > 0.0
