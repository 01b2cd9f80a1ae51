"""The stage for what the Clohessy-Wiltshire equations leave out: eccentricity, J2, drag and the gravity gradient.

The host's own orbit is integrated in an inertial frame. In its Hill frame, which turns at ω, the drone accelerates by

    f(drone) − f(host) − 2 ω × v − ω̇ × r − ω × (ω × r),

where f is gravity and drag. The plant has already flown the part of this that a circular orbit has, so the stage adds
the rest.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bandit_gym._compute.blocks import LANES, Blocks
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._compute.vectors import (
    X_AXIS,
    ZERO,
    Mat3,
    Vec3,
    add,
    add_scaled,
    cross,
    dot,
    invert_symmetric,
    matvec,
    norm,
    rotate_back,
    scale,
    store3,
    sub,
    transposed_matvec,
    turned,
    unit,
    vec3,
)
from bandit_gym._config.world import EARTH_MU, EARTH_RADIUS
from bandit_gym._physics.coasting import ambient_of, coasting_acceleration
from bandit_gym._physics.dynamics import State, get_state, put_state
from bandit_gym._physics.outcomes import Mode
from bandit_gym._physics.outside_forces import accelerate, is_free, true_inertia
from bandit_gym._physics.parameters import Parameters
from bandit_gym._physics.vehicle import DroneBlock
from bandit_gym._stages.base import Batch, Stage
from bandit_gym.config import Orbit

J2 = 1.08263e-3
_DRAG_COEFFICIENT = 2.2


class _Perturbations(Record):
    j2: float
    drag: float  # 1/m: the air's density over twice the drone's ballistic coefficient
    host_drag: float
    gravity_gradient: bool


class _HillFrame(NamedTuple):
    axes: Mat3  # as rows
    rate_H: Vec3  # rad/s


class PerturbedOrbit(Stage):
    def __init__(self, batch: Batch) -> None:
        orbit, vehicle = batch.config.orbit, batch.config.vehicle
        ballistic = orbit.ballistic or vehicle.mass / (_DRAG_COEFFICIENT * math.pi * vehicle.radius**2)
        self._perturbations = _Perturbations(
            j2=J2 * orbit.j2,
            drag=0.5 * orbit.air_density / ballistic,
            host_drag=0.5 * orbit.air_density / orbit.host_ballistic,
            gravity_gradient=orbit.gravity_gradient,
        ).packed()
        self._hosts = np.zeros((batch.size, 6))  # the inertial position and velocity

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return batch.config.orbit._is_perturbed

    def restart(self, batch: Batch, envs: Ints) -> None:
        self._hosts[envs] = _first_state(batch.config.orbit)

    def step(self, batch: Batch) -> None:
        _perturb(batch.drones, batch.parameters, self._perturbations, self._hosts)

    def state_arrays(self) -> dict[str, Any]:
        return {"orbits": self._hosts}


def _first_state(orbit: Orbit) -> Floats:
    e, cosine, sine = orbit.eccentricity, math.cos(orbit.anomaly), math.sin(orbit.anomaly)
    semi_latus_rectum = orbit.radius * (1 - e**2)
    plane = np.array([[1, 0, 0], [0, math.cos(orbit.inclination), math.sin(orbit.inclination)]])
    position = semi_latus_rectum / (1 + e * cosine) * np.array([cosine, sine])
    velocity = math.sqrt(EARTH_MU / semi_latus_rectum) * np.array([-sine, e + cosine])
    return np.concatenate([position @ plane, velocity @ plane])


@inline
def _acceleration(position: Vec3, velocity: Vec3, j2: float, drag: float) -> Vec3:
    """Return that of gravity and of still air, in the inertial frame whose z is Earth's axis."""
    square = dot(position, position)
    central, oblate = -EARTH_MU / (square * math.sqrt(square)), 1.5 * j2 * EARTH_RADIUS**2 / square
    gravity = scale(central * (1.0 + oblate * (1.0 - 5.0 * position[2] ** 2 / square)), position)
    gravity = add(gravity, (0.0, 0.0, 2.0 * central * oblate * position[2]))
    return add_scaled(gravity, -drag * norm(velocity), velocity)


@inline
def _hill_frame(position: Vec3, velocity: Vec3, acceleration: Vec3) -> _HillFrame:
    """A force across the orbit's plane rolls the frame about its x axis."""
    momentum, radius = cross(position, velocity), norm(position)
    x, z = unit(position), unit(momentum)
    rate_H = (radius * dot(acceleration, z) / norm(momentum), 0.0, norm(momentum) / radius**2)
    return _HillFrame((x, cross(z, x), z), rate_H)


@kernel
def _perturb(
    drones: Blocks[DroneBlock], parameters: Packed[Parameters], perturbations: Packed[_Perturbations], hosts: Floats
) -> None:
    p, on, step = parameters[0], perturbations[0], parameters[0].vehicle.step
    for env in range(len(hosts)):
        drone, i = drones[env // LANES], env % LANES
        if drone.mode[i] == Mode.FROZEN.value:
            continue
        # The host takes a step of velocity Verlet.
        start, first_velocity = vec3(hosts[env]), vec3(hosts[env, 3:])
        first_pull = _acceleration(start, first_velocity, on.j2, on.host_drag)
        halfway = add_scaled(first_velocity, 0.5 * step, first_pull)
        host = add_scaled(start, step, halfway)
        pull = _acceleration(host, add_scaled(halfway, 0.5 * step, first_pull), on.j2, on.host_drag)
        velocity = add_scaled(halfway, 0.5 * step, pull)
        store3(hosts[env], host)
        store3(hosts[env, 3:], velocity)
        if not is_free(drone, i):
            continue

        frame, state = _hill_frame(host, velocity, pull), get_state(drone.state, i)
        speeding_H = scale(1.0 / step, sub(frame.rate_H, _hill_frame(start, first_velocity, first_pull).rate_H))
        r, v, w = state.position_H, state.velocity_H, frame.rate_H
        own = add(host, transposed_matvec(frame.axes, r))
        own_velocity = add(velocity, transposed_matvec(frame.axes, add(v, cross(w, r))))
        forces_H = matvec(frame.axes, sub(_acceleration(own, own_velocity, on.j2, on.drag), pull))
        inertial_H = add(add_scaled(cross(speeding_H, r), 2.0, cross(w, v)), cross(w, cross(w, r)))
        circular_H = coasting_acceleration(ambient_of(p.surroundings, False), r, v)

        frame_turn_H = scale(-step, sub(w, (0.0, 0.0, p.surroundings.orbit_rate)))
        put_state(drone.state, i, State(r, v, turned(state.attitude, frame_turn_H), state.rate_B))
        turn_B = _gravity_gradient(drone, i, p, norm(host)) if on.gravity_gradient else ZERO
        accelerate(drone, i, step, sub(sub(forces_H, inertial_H), circular_H), turn_B)


@inline
def _gravity_gradient(drone: DroneBlock, i: int, p: Parameters, radius: float) -> Vec3:
    """Return the angular acceleration from the torque 3 μ / r³ u × J u, where u points away from Earth."""
    inertia, up_B = true_inertia(drone, i, p.vehicle), rotate_back(get_state(drone.state, i).attitude, X_AXIS)
    return matvec(invert_symmetric(inertia), scale(3.0 * EARTH_MU / radius**3, cross(up_B, matvec(inertia, up_B))))
