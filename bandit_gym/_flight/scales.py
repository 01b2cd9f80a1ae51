"""How a vehicle's motion compares with the default one's, so that settings made for that one suit it too.

A vehicle that is L times as large and accelerates A times as hard flies a similar path at √(L A) times the speed. What
does not scale along is its resolution: the least change of velocity that its valves can make.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from bandit_gym._compute.vectors import TINY
from bandit_gym.config import Config, Host, Vehicle

_PARALLEL = 0.85  # the cosine above which valves fire together
_COARSE = 1.5
_TOP_SPEED = 0.1  # m/s: more than any agent brings to the dock with the default vehicle
_DOCKING_SPEED = 0.01  # m/s: less than any does


class Scales(NamedTuple):
    """Each is a factor on the default vehicle's, and exactly 1 for that vehicle."""

    length: float
    speed: float
    rate: float  # of turning the camera
    resolution: float  # of velocity; no finer than `speed`, since firing for less would waste fuel
    turn_resolution: float  # the same, of the body rate
    bit: float  # the Δv of one firing
    turn_bit: float  # its Δω
    eagerness: float  # how much wider the gaps between the valves' directions are
    pace: float  # steps that a flight takes

    @property
    def time(self) -> float:
        return self.length / self.speed

    @property
    def coarse(self) -> bool:
        """Whether a flight has so few firings that the default vehicle's settings, even scaled, would often miss."""
        return self.resolution > _COARSE * self.speed


def impulse_bit(vehicle: Vehicle) -> float:
    """Return the mean Δv of one firing [m/s]."""
    return float(np.linalg.norm(vehicle.impulses[:, :3], axis=1).mean())


def turn_bit(vehicle: Vehicle) -> float:
    """Return the mean Δω of one firing [rad/s]."""
    return float(np.linalg.norm(vehicle.impulses[:, 3:], axis=1).mean())


def scales_of(config: Config) -> Scales:
    """Where the dock takes any attitude, the speed scale stays within what it captures."""
    host = without_speed_limit(config).host if config.host._has_port else config.host
    speeds = (host.capture_min_speed / _DOCKING_SPEED, host.capture_max_speed / _TOP_SPEED)
    return _scales(config.vehicle, config.step, config.length_scale, speeds)  # pyright: ignore[reportArgumentType]


def is_slowed(config: Config) -> bool:
    """Whether the dock captures only at speeds below those at which the vehicle would otherwise arrive."""
    return config.host.capture_max_speed < _TOP_SPEED * scales_of(without_speed_limit(config)).speed


def without_speed_limit(config: Config) -> Config:
    """Return the config to scale to, for guidance that slows down for the dock by itself."""
    fastest = max(config.host.capture_max_speed, Host().capture_max_speed)
    return config.model_copy(update={"host": config.host.model_copy(update={"capture_max_speed": fastest})})


@functools.lru_cache(maxsize=256)
def _scales(vehicle: Vehicle, step: float, length: float, speeds: tuple[float, float]) -> Scales:
    bit, push, turn, reach = (np.maximum(_measures(vehicle), TINY) / _measures(Vehicle())).tolist()
    steps, pulse = step / Vehicle().step, max(vehicle._shortest_pulse / step, 1.0)
    speed = min(max(math.sqrt(length * push / steps), speeds[0]), speeds[1])
    rate = math.sqrt(turn / steps)
    eagerness = 1 / min(max(reach, 0.5), 1.25)
    return Scales(
        length,
        speed,
        rate,
        max(pulse * push, speed),
        max(pulse * turn, rate),
        bit,
        turn,
        eagerness,
        length / speed / steps,
    )


def _measures(vehicle: Vehicle) -> tuple[float, float, float, float]:
    """The Δv of one valve, that of all which push its way, its Δω, and the best push in the worst direction."""
    pushes, turns = np.hsplit(vehicle.impulses, 2)
    sizes = np.linalg.norm(pushes, axis=1)
    directions = pushes / np.maximum(sizes, TINY)[:, None]
    cosines = directions @ directions.T
    together = (cosines * (cosines > _PARALLEL)) @ sizes
    probes = np.random.default_rng(0).normal(size=(1024, 3)) * vehicle._freedoms[:3]
    reach = (probes / np.linalg.norm(probes, axis=1, keepdims=True) @ pushes.T).max(axis=1).min()
    return sizes.mean(), together.mean(), np.linalg.norm(turns, axis=1).mean(), reach / max(sizes.mean(), TINY)
