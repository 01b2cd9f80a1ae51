"""Samples for a thruster model from poses alone, as `identify` takes them from a log.

The frames of each step are averaged into a point. The second difference of three points is a mean acceleration, and
the same difference of the twice integrated commands says how much each valve had to do with it.
"""

from typing import NamedTuple

import numpy as np

from bandit_gym._compute.jit import inline, kernel, routine
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._compute.vectors import (
    Quat,
    Vec3,
    add,
    add_scaled,
    dot,
    invert_symmetric,
    mat3,
    quat,
    rotate_back,
    scale,
    store3,
    store4,
    sub,
    turn_between,
    vec3,
)
from bandit_gym._flight.thruster_effects import FiringSamples, pose_window, units_of
from bandit_gym._physics.coasting import Surroundings, ambient_of, coasting_acceleration
from bandit_gym._physics.dynamics import Load, angular_acceleration
from bandit_gym.config import Config

MISFIT = 0.1  # of a valve's effect: a σ for the timing of its pulses, and another for what else pushes
LEAST_SHARE = 0.02  # of a valve in a sample
# The columns of a point. Times and integrals count from the filter's time, so that they stay small.
TIME, POSITION, ANGLE, NOISE, ATTITUDE, INTEGRALS = 0, 1, 4, 7, 9, 13


class _Constants(Record):
    surroundings: Surroundings
    inertia: Floats
    units: Floats  # m/s² and rad/s²


class _SampleMemory(NamedTuple):
    """Each has a row for each drone."""

    points: Floats  # (N, 2 × window + 2, columns), the oldest first; the last is the mean of the frames so far
    counts: Floats  # (N, 2): the finished points, and the frames in the last one
    last: Floats  # (N, 7): the sum of the turns between the frames, in the body frame, and the last attitude


class PoseSamples:
    def __init__(self, config: Config, size: int) -> None:
        vehicle, rows = config.vehicle, 2 * pose_window(config) + 2
        shapes = ((rows, INTEGRALS + vehicle.valve_count), (2,), (7,))
        self.memory = _SampleMemory(*(np.zeros((size, *shape)) for shape in shapes))
        units = units_of(vehicle)[::3] / config.step
        self._constants = _Constants(
            surroundings=Surroundings.of(config), inertia=vehicle._felt_inertia, units=units
        ).packed()

    def reset(self, envs: Ints) -> None:
        for array in self.memory:
            array[envs] = 0.0

    def take(self) -> FiringSamples:
        """Finish the point of each drone that has new frames, and return the samples in which valves fired."""
        size, valves = len(self.memory.points), self.memory.points.shape[2] - INTEGRALS
        samples = FiringSamples(np.empty(size, np.int64), *(np.empty((size, width)) for width in (valves, 6, 2)))
        count = _take(self._constants, self.memory, samples)
        return FiringSamples._make(field[:count] for field in samples)


@routine
def integrate_shares(memory: _SampleMemory, env: int, shares: Floats, h: float) -> None:
    """Move the origin of time and of both integrals on by h seconds, during which the valves had these shares."""
    for point in memory.points[env]:
        point[TIME] -= h
        for k in range(len(shares)):
            point[INTEGRALS + k] -= shares[k] * h * (0.5 * h + point[TIME])


@routine
def note_frame(memory: _SampleMemory, env: int, position: Vec3, attitude: Quat, noises: tuple[float, float]) -> None:
    """Add a frame, which is of the filter's time, to the mean."""
    last, point, counts = memory.last[env], memory.points[env, -1], memory.counts[env]
    if counts[0] + counts[1] > 0.0:
        store3(last, add(vec3(last), rotate_back(attitude, turn_between(quat(last[3:]), attitude))))
    store4(last[3:], attitude)
    counts[1] += 1.0
    weight = 1.0 / counts[1]
    for column in range(len(point)):
        point[column] *= 1.0 - weight
    store3(point[POSITION:], add_scaled(vec3(point[POSITION:]), weight, position))
    store3(point[ANGLE:], add_scaled(vec3(point[ANGLE:]), weight, vec3(last)))
    store4(point[ATTITUDE:], attitude)
    for part in range(2):
        point[NOISE + part] = weight * noises[part]


@kernel
def _take(constants: Packed[_Constants], memory: _SampleMemory, samples: FiringSamples) -> int:
    count = 0
    for env in range(len(memory.counts)):
        points, counts = memory.points[env], memory.counts[env]
        if counts[1] > 0.0:
            for row in range(len(points) - 1):
                for column in range(points.shape[1]):
                    points[row, column] = points[row + 1, column]
            counts[0], counts[1] = counts[0] + 1.0, 0.0
            if counts[0] >= len(points) - 1:
                samples.envs[count] = env
                count += _write_sample(
                    constants[0], points[0], points[len(points) // 2 - 1], points[-2], samples, count
                )
    return count


@inline
def _write_sample(c: _Constants, first: Floats, middle: Floats, last: Floats, samples: FiringSamples, row: int) -> bool:
    """Fill one row, and return whether any valve fired."""
    early, late = middle[TIME] - first[TIME], last[TIME] - middle[TIME]
    before, after = 2.0 / (early * (early + late)), 2.0 / (late * (early + late))
    fired = 0.0
    for k in range(samples.shares.shape[1]):
        column = INTEGRALS + k
        share = before * (first[column] - middle[column]) + after * (last[column] - middle[column])
        samples.shares[row, k] = share if share > LEAST_SHARE else 0.0
        fired += samples.shares[row, k]
    velocity_H, acceleration_H = _derivatives(first, middle, last, POSITION, before, after)
    rate_B, turn_B = _derivatives(first, middle, last, ANGLE, before, after)
    ambient, inertia = ambient_of(c.surroundings, c.surroundings.on_table), mat3(c.inertia)
    push_H = sub(acceleration_H, coasting_acceleration(ambient, vec3(middle[POSITION:]), velocity_H))
    coasting = Load((0.0, 0.0, 0.0), (0.0, 0.0, 0.0), inertia, invert_symmetric(inertia), ambient)
    store3(samples.changes[row], scale(1.0 / c.units[0], rotate_back(quat(middle[ATTITUDE:]), push_H)))
    store3(samples.changes[row, 3:], scale(1.0 / c.units[1], sub(turn_B, angular_acceleration(coasting, rate_B))))
    for part in range(2):
        column = NOISE + part
        noise = before**2 * first[column] + (before + after) ** 2 * middle[column] + after**2 * last[column]
        samples.variances[row, part] = noise / c.units[part] ** 2 + MISFIT**2 * (1.0 + fired**2)
    samples.variances[row, 0] += fired**2 * dot(rate_B, rate_B) * early * late / 6  # the body turns in the window
    return fired > 0.0


@inline
def _derivatives(
    first: Floats, middle: Floats, last: Floats, column: int, before: float, after: float
) -> tuple[Vec3, Vec3]:
    back, ahead = sub(vec3(first[column:]), vec3(middle[column:])), sub(vec3(last[column:]), vec3(middle[column:]))
    return scale(1.0 / (last[TIME] - first[TIME]), sub(ahead, back)), add_scaled(scale(before, back), after, ahead)
