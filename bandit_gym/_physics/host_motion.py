"""How the host turns: steadily in the Hill frame, or freely by Euler's equation.

Each sub-environment's host is a row of numbers: its quaternion from T to the Hill frame, its rate relative to that
frame and in it [rad/s], and its quaternion before the last step. A host that cannot turn has no rows.
"""

import math
from typing import Self

import numpy as np

from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.random_numbers import Key, Stream, derive, normal3, stream, uniform
from bandit_gym._compute.records import Floats, Record
from bandit_gym._compute.vectors import (
    Z_AXIS,
    ZERO,
    Quat,
    Vec3,
    add_scaled,
    conjugate,
    cross,
    invert_symmetric,
    mat3,
    multiply,
    normalized,
    quat,
    rotate,
    rotate_back,
    scale,
    store3,
    store4,
    sub,
    turned,
    unit,
    vec3,
)
from bandit_gym._physics.coasting import Ambient
from bandit_gym._physics.dynamics import Load, State, runge_kutta
from bandit_gym.config import Config

SPIN, LAST_ATTITUDE, HOST_SIZE = 4, 7, 11
NO_HOSTS = np.empty((0, HOST_SIZE))
UNTURNED = (0.0, 0.0, 0.0, 1.0)


class HostMotion(Record):
    step: float  # s
    orbit_rate: float  # rad/s
    planar: bool
    spin: Floats  # rad/s
    random_spin: Floats
    tumbles: bool
    inertia: Floats

    @classmethod
    def of(cls, config: Config) -> Self:
        host = config.host
        return cls(
            step=config.step,
            orbit_rate=config.orbit.rate,
            planar=config.vehicle.planar,
            spin=np.array(host.spin),
            random_spin=np.array(host.random_spin),
            tumbles=host.inertia is not None,
            inertia=np.diag(host.inertia or (1.0, 1.0, 1.0)),
        )


@routine
def begin_turning(host: Floats, motion: HostMotion, episode_key: Key) -> None:
    key, least, most = stream(episode_key, Stream.HOST_SPIN), motion.random_spin[0], motion.random_spin[1]
    axis_H = unit(normal3(derive(key, 0), 0))
    axis_H = scale(math.copysign(1.0, axis_H[2]), Z_AXIS) if motion.planar else axis_H
    store3(host[SPIN:], add_scaled(vec3(motion.spin), least + (most - least) * uniform(key, 1), axis_H))
    store4(host, UNTURNED)
    store4(host[LAST_ATTITUDE:], UNTURNED)


@inline
def turn(host: Floats, motion: HostMotion) -> None:
    attitude, spin_H, n = quat(host), vec3(host[SPIN:]), motion.orbit_rate
    store4(host[LAST_ATTITUDE:], attitude)
    if motion.tumbles:
        inertia, rate_T = mat3(motion.inertia), rotate_back(attitude, add_scaled(spin_H, n, Z_AXIS))
        free = Load(ZERO, ZERO, inertia, invert_symmetric(inertia), Ambient(n, False, ZERO, 0.0, 0.0))
        end = runge_kutta(State(ZERO, ZERO, attitude, rate_T), free, motion.step)
        store4(host, end.attitude)
        store3(host[SPIN:], add_scaled(rotate(end.attitude, end.rate_B), -n, Z_AXIS))
    else:
        store4(host, normalized(turned(attitude, scale(motion.step, spin_H))))


@inline
def attitude_of(hosts: Floats, env: int) -> Quat:
    return quat(hosts[env]) if len(hosts) else UNTURNED


@inline
def relative_velocity(position: Vec3, velocity: Vec3, spin: Vec3) -> Vec3:
    """As seen from the turning host. All four are along the same axes."""
    return sub(velocity, cross(spin, position))


@inline
def seen_from(host: Floats, state: State) -> State:
    """A drone's motion in T, and relative to it."""
    attitude, spin_H = quat(host), vec3(host[SPIN:])
    return State(
        rotate_back(attitude, state.position_H),
        rotate_back(attitude, relative_velocity(state.position_H, state.velocity_H, spin_H)),
        multiply(conjugate(attitude), state.attitude),
        sub(state.rate_B, rotate_back(state.attitude, spin_H)),
    )


@inline
def apparent_acceleration(position: Vec3, relative: Vec3, spin: Vec3) -> Vec3:
    """The Coriolis and centrifugal accelerations in a frame that turns with the host."""
    return cross(add_scaled(cross(spin, position), 2.0, relative), spin)
