"""Random controllable vehicles, for training and testing a policy that is to fly any."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bandit_gym._physics.controllability import missing_motions
from bandit_gym.config import Vehicle

_MASS = (1.0, 200.0)  # kg
_ACCELERATION = (0.002, 0.1)  # m/s² of one valve
_SPREAD = 0.15  # σ of the logarithm of each valve's thrust
_MOST_SPIN_UP = 0.8  # rad/s², for an arm as long as the radius


def random_vehicle(rng: np.random.Generator, valve_counts: Sequence[int], planar: bool) -> dict[str, Any]:
    """The keys of a config's `vehicle`. Its valves point anyhow, or in opposed pairs if there are enough."""
    mass, count, paired = _log_uniform(rng, _MASS), int(rng.choice(valve_counts)), rng.random() < 0.5
    radius = 0.1 * (mass / 3) ** (1 / 3) * _log_uniform(rng, (0.75, 1.3))
    moments = mass * radius**2 * rng.uniform(0.27, 0.5, 3)
    fastest = min(_ACCELERATION[1], _MOST_SPIN_UP * moments.mean() / (mass * radius))
    thrust, axes = mass * _log_uniform(rng, (_ACCELERATION[0], fastest)), np.array([1, 1, not planar])
    keys = {"planar": planar, "mass": mass, "radius": radius, "inertia": moments.tolist(), "propellant": mass / 20}
    keys |= {"tank_position": [0, 0, 0], "tank_radius": 0.3 * radius}
    while True:
        positions, directions = (
            each / np.linalg.norm(each, axis=1)[:, None] for each in rng.normal(size=(2, count, 3)) * axes
        )
        if paired and count >= 2 * (3 if planar else 6):
            positions[1::2], directions[1::2] = positions[:-1:2], -directions[:-1:2]
        thrusters = [
            {"position": (0.9 * radius * position).tolist(), "direction": direction.tolist(), "thrust": own}
            for position, direction, own in zip(
                positions, directions, thrust * rng.lognormal(0, _SPREAD, count), strict=True
            )
        ]
        if missing_motions(Vehicle.model_validate(keys | {"thrusters": thrusters})) is None:
            return keys | {"thrusters": thrusters}


def _log_uniform(rng: np.random.Generator, limits: tuple[float, float]) -> float:
    return math.exp(rng.uniform(*np.log(limits)))
