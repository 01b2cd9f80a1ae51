"""Random numbers as pure functions of (key, counter).

An episode's key comes from its seed, and each use has its own stream of counters. So no draw depends on
the actions, on other draws or on the batch. The hash is SplitMix64 (Steele, Lea and Flood, 2014).
"""

import math
from enum import IntEnum
from typing import Any

import numpy as np

from bandit_gym._compute.intrinsics import fused
from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.vectors import Vec3

Key = Any  # a uint64
MAX_SEED = 2**64 - 1

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
_MIX_2 = np.uint64(0x94D049BB133111EB)
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD


class Stream(IntEnum):
    """The uses of an episode's key. The numbers are part of every task's definition."""

    START = 1
    CALIBRATION = 2
    MISALIGNMENT = 3
    INERTIA = 4
    FAULTS = 5
    JITTER = 6
    ACCELEROMETER = 7
    GYRO = 8
    AGENT = 9
    CAMERA = 10
    INITIAL_ERROR = 11
    TASK = 12
    FAULT_CHANCE = 13
    RANDOMIZE = 14
    HOST_SPIN = 15
    HOST_TELEMETRY = 16
    HOST_CAMERA = 17
    SUN = 18
    FAULT_SHAPE = 19
    GOAL = 20
    NEW_NOISE = 21


def drone_seeds(seeds: Any, places: Any) -> Any:
    """The seed of the drone at each place in a swarm: the swarm's own for the first, and far from it for the rest."""
    return seeds + places.astype(np.uint64) * _MIX_1


@inline
def derive(key: Key, counter: Any) -> Key:
    """64 fresh bits, which also serve as the key of a further stream."""
    z = np.uint64(key) + (np.uint64(counter) + np.uint64(1)) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * _MIX_1
    z = (z ^ (z >> np.uint64(27))) * _MIX_2
    return z ^ (z >> np.uint64(31))


@inline
def episode_key(seed: Key, episode: Any) -> Key:
    return derive(derive(seed, 0), episode)


def seeds_of_episodes(seeds: Any, episodes: Any) -> Any:
    """The seeds whose first episodes are these later episodes of other seeds. Each step of the hash has an inverse."""
    z = derive(seeds, np.zeros_like(seeds)) + episodes.astype(np.uint64) * _GOLDEN
    for shift, factor in ((31, _MIX_2), (27, _MIX_1), (30, 1)):
        z = (z ^ (z >> np.uint64(shift)) ^ (z >> np.uint64(2 * shift))) * np.uint64(pow(int(factor), -1, 2**64))
    return z - _GOLDEN


@inline
def stream(key: Key, use: Stream) -> Key:
    return derive(key, use.value)


@inline
def uniform(key: Key, counter: int) -> float:
    """Uniform on [0, 1)."""
    return float(np.int64(derive(key, counter) >> np.uint64(11))) * 2.0**-53


@inline
def log_uniform(key: Key, counter: int, limits: Any) -> float:
    """Draw a number between two limits, with a uniform logarithm."""
    return limits[0] if limits[0] == limits[1] else limits[0] * (limits[1] / limits[0]) ** uniform(key, counter)


@inline
def normal_pair(key: Key, counter: int) -> tuple[float, float]:
    """Two independent standard normals, by Box and Muller.

    The logarithm and the sine are series, good to 1e-7, because a call to the C library would keep
    the loop around this from using vector instructions.
    """
    bits = derive(key, counter)
    radius = math.sqrt(-2.0 * _log(_centred(bits >> np.uint64(32)) + 0.5))
    half_angle = math.pi * _centred(bits)
    s = half_angle * half_angle
    tail = fused(s, fused(s, -1 / 39916800, 1 / 362880), -1 / 5040)
    sine = half_angle * fused(s, fused(s, fused(s, tail, 1 / 120), -1 / 6), 1.0)
    cosine = math.sqrt(max(1.0 - sine * sine, 0.0))
    return radius * (1.0 - 2.0 * sine * sine), radius * 2.0 * sine * cosine


@routine
def normal3(key: Key, counter: int) -> Vec3:
    x, y = normal_pair(key, 2 * counter)
    return (x, y, normal_pair(key, 2 * counter + 1)[0])


@inline
def _centred(bits: Key) -> float:
    """The low 32 bits, spread evenly over the open interval (−½, ½)."""
    return (float(np.int32(bits)) + 0.5) * 2.0**-32


@inline
def _log(x: float) -> float:
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = float(np.int64(bits - (exponent << 52)).view(np.float64))  # from √½ to √2
    t = (mantissa - 1.0) / (mantissa + 1.0)
    s = t * t
    return float(np.int32(exponent)) * math.log(2.0) + 2.0 * t * fused(s, fused(s, fused(s, 1 / 7, 1 / 5), 1 / 3), 1.0)
