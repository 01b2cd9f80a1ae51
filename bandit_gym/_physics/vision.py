"""Cameras with any option: LEDs, a delay, false fixes, or a second camera on the host.

It keeps each instant at which an image was taken until the fix is due, and only then computes that fix.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, Blocks
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.matrix_rows import local_copy
from bandit_gym._compute.records import Floats, Ints, Packed
from bandit_gym._compute.vectors import quat, store3, store4, vec3
from bandit_gym._physics.cameras import (
    COVARIANCE,
    FIX_SIZE,
    FOUND,
    SEEN_ATTITUDE,
    SEEN_POSITION,
    CameraSpec,
    Instant,
    image_key,
    is_dropped,
    is_in_view,
    mistaken,
    noise_factor,
    noisy_pose,
    store_pose,
)
from bandit_gym._physics.dynamics import get_state
from bandit_gym._physics.host_motion import attitude_of
from bandit_gym._physics.led_camera import Optics, is_blinded, take_image, write_fix
from bandit_gym._physics.pose_solver import Sighting
from bandit_gym._physics.vehicle import DroneBlock
from bandit_gym.config import Camera, Config

_ATTITUDE, _HOST, _REPORTED, _INSTANT_SIZE = 3, 7, 11, 15


class Fix(NamedTuple):
    """This is what one camera reports after a step. A batch adds a leading axis.

    Attributes:
        shutter: Whether the camera takes an image now. The other fields are of the image from its `delay` ago.
        found: Whether that image gave a pose. If not, the next three fields are zero.
        position: The drone's position in the Hill frame, in m.
        attitude: The quaternion (x, y, z, w) from the body to the Hill frame.
        covariance: The 6 × 6 covariance of position and of a rotation vector in the Hill frame. Only LEDs give one.
        pixels: The x and y of each LED from the centre of the image, or zeros for one that is not seen.
        seen: Whether each LED is seen.
    """

    shutter: NDArray[np.bool_]
    found: NDArray[np.bool_]
    position: Floats
    attitude: Floats
    covariance: Floats
    pixels: Floats
    seen: NDArray[np.bool_]


class Vision:
    """One camera of each sub-environment."""

    def __init__(self, config: Config, camera: Camera, size: int) -> None:
        spec, optics = CameraSpec.of(config, camera), Optics.of(config, camera)
        self._spec, self._optics, self._leds = spec.packed(), optics.packed(), optics.count
        self._timing = spec
        self._noise_factor = np.array(config.randomize.sensor_noise)
        self._scratch: Any = np.zeros(1, Sighting.dtype())
        self.instants = np.zeros((size, spec.delay // spec.steps + 2, _INSTANT_SIZE))

    def is_due(self, steps: int) -> bool:
        return _is_due(self._timing, steps)

    def expose(self, drones: Blocks[DroneBlock], envs: Ints, hosts: Floats, reports: Floats) -> None:
        """After every step and restart of these sub-environments."""
        _expose(drones, self._spec, envs, hosts, reports, self.instants)

    def read(self, drones: Blocks[DroneBlock], wanted: NDArray[np.bool_], latest: bool = False) -> Fix:
        """The fix that is due now; or the `latest` that has been, which a picture shows."""
        n = len(wanted)
        shutter, rows = np.zeros(n, np.bool_), np.zeros((n, FIX_SIZE))
        pixels, seen = np.zeros((n, self._leds, 2)), np.zeros((n, self._leds), np.bool_)
        given = (self._spec, self._optics, self._noise_factor, self.instants, self._scratch)
        _read(drones, *given, wanted, latest, shutter, rows, pixels, seen)
        pose = rows[:, SEEN_POSITION:SEEN_ATTITUDE], rows[:, SEEN_ATTITUDE:COVARIANCE]
        return Fix(shutter, rows[:, FOUND] > 0.0, *pose, rows[:, COVARIANCE:].reshape(n, 6, 6), pixels, seen)


@inline
def _is_due(camera: CameraSpec, steps: int) -> bool:
    """Whether an image is processed at this step. No navigator is told of that of a reset, so it cannot come late."""
    return steps - camera.delay >= min(camera.delay, 1) and (steps - camera.delay) % camera.steps == 0


@kernel
def _expose(
    drones: Blocks[DroneBlock], specs: Packed[CameraSpec], envs: Ints, hosts: Floats, reports: Floats, instants: Floats
) -> None:
    for env in envs:
        drone, i = drones[env // LANES], env % LANES
        if drone.steps[i] % specs[0].steps == 0:
            state, kept = get_state(drone.state, i), instants[env, drone.steps[i] // specs[0].steps % instants.shape[1]]
            store3(kept, state.position_H)
            store4(kept[_ATTITUDE:], state.attitude)
            store4(kept[_HOST:], attitude_of(hosts, env))
            store4(kept[_REPORTED:], attitude_of(reports, env))


@kernel
def _read(
    drones: Blocks[DroneBlock],
    specs: Packed[CameraSpec],
    all_optics: Packed[Optics],
    noise_limits: Floats,
    instants: Floats,
    blank: Packed[Sighting],
    wanted: NDArray[np.bool_],
    latest: bool,
    shutter: NDArray[np.bool_],
    fixes: Floats,
    pixels: Floats,
    flags: Any,
) -> None:
    camera, optics, seen = specs[0], all_optics[0], local_copy(blank[0])
    for env in range(len(wanted)):
        drone, i = drones[env // LANES], env % LANES
        step = drone.steps[i] - camera.delay
        step -= step % camera.steps if latest else 0
        shutter[env] = wanted[env] and drone.steps[i] % camera.steps == 0
        if not (wanted[env] and _is_due(camera, step + camera.delay)):
            continue
        kept = instants[env, step // camera.steps % instants.shape[1]]
        key = image_key(camera, drone.noise_key[i], step)
        now = Instant(vec3(kept), quat(kept[_ATTITUDE:]), quat(kept[_HOST:]), quat(kept[_REPORTED:]))
        if is_dropped(camera, key):
            continue
        factor, seeming = noise_factor(drone.vehicle_key[i], noise_limits), mistaken(camera, now, key)
        if optics.count == 0:
            if is_in_view(camera, now):
                position_H, attitude = noisy_pose(camera, seeming, key, factor)
                store_pose(fixes[env], position_H, attitude)
        elif not is_blinded(camera, optics, now, drone.key[i], step):
            pose = take_image(camera, optics, seeming, key, factor, seen, pixels[env], flags[env])
            if pose.misfit < math.inf:
                write_fix(camera, optics, pose, now.reported_attitude, seen, fixes[env])
