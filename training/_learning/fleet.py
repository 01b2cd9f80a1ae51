"""Fitting a recipe to a vehicle, and fleets of random controllable vehicles for a policy that is to fly any."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from bandit_gym._compute.records import Floats
from bandit_gym._config.files import PRESETS, load_config, merged
from bandit_gym._flight.actions import GUIDED, TWIST
from bandit_gym._flight.scales import scales_of
from bandit_gym._physics.controllability import missing_motions
from bandit_gym._stages.base import PROGRESS
from bandit_gym.config import Config, Reward, Vehicle

from .phases import with_companions
from .recipes import Recipe

_VALVE_COUNTS = (8, 12)  # each number of valves compiles anew, and a policy sees none
_TRACKING = {"period": 0.2, "position_noise": (0.003, 0, 0), "attitude_noise": (0.01, 0, 0), "half_angle": np.pi}
_EMULATED = {"filters": {"emulated": True}}
_SHORT_PULSE = 0.01  # s

_MASS = (1.0, 200.0)  # kg
_ACCELERATION = (0.002, 0.1)  # m/s² of one valve
_SPREAD = 0.15  # σ of the logarithm of each valve's thrust
_SQUARE = 0.7  # the share of precise vehicles in three dimensions whose valves point along their axes
_MOST_SPIN_UP = 0.8  # rad/s², for an arm as long as the radius


def fitted(recipe: Recipe, config: Config) -> Recipe:
    """Scale a recipe for the default vehicle, so that a flight has as many decisions and the same total reward."""
    if recipe.actions not in GUIDED or scales_of(config) == scales_of(Config()):
        return recipe
    reward = _fitted_reward(Reward(**recipe.config.get("reward", {})), config)
    changes = {
        "decision_interval": fitted_interval(recipe, config),
        "config": merged(recipe.config, {"reward": reward}),
    }
    return recipe.model_copy(update=changes)


def fitted_interval(recipe: Recipe, config: Config) -> int:
    return min(max(round((recipe.decision_interval or 1) * scales_of(config).pace), 1), 600)


def _fitted_reward(reward: Reward, config: Config) -> dict[str, float]:
    scales, progress = scales_of(config), PROGRESS if reward.progress is None else reward.progress
    return {
        "second": reward.second / scales.time,
        "firing": reward.firing * scales.bit / scales.speed,
        "progress": progress / scales.length,
    }


def worlds_of(recipe: Recipe, env_id: str, config: Config, seed: int) -> list[tuple[str, Config]]:
    """Return the tasks and configs that share a batch. In a fleet they are those of the presets, then random ones."""
    kinds, rng, named = with_companions(recipe, env_id, config), np.random.default_rng(seed), recipe.presets
    if not recipe.random_vehicles:
        return kinds
    changes = [PRESETS[name] | (_EMULATED if name in named[:index] else {}) for index, name in enumerate(named)]
    changes += [_random_keys(rng, index, recipe.actions == TWIST) for index in range(recipe.random_vehicles)]
    return [(task, _with_vehicle(world, keys)) for keys, (task, world) in zip(changes, cycle(kinds))]


def discounts_of(recipe: Recipe) -> Floats:
    """Return the discount of each sub-environment, in the order of `worlds_of`."""
    gammas = [recipe.gamma, *(recipe.gamma if each.gamma is None else each.gamma for each in recipe.companions)]
    worlds = len(recipe.presets) + (recipe.random_vehicles or len(gammas))
    return np.resize(gammas, worlds).repeat(recipe.n_envs // worlds)


def _with_vehicle(config: Config, keys: dict[str, Any]) -> Config:
    world = load_config(merged(config.model_dump(), keys))
    return world.model_copy(update={"reward": config.reward.model_copy(update=_fitted_reward(config.reward, world))})


def _random_keys(rng: np.random.Generator, index: int, precise: bool) -> dict[str, Any]:
    """Two in five are planar, and one in four navigates. For precise flight all can pulse, and `joint` is emulated."""
    navigates, planar = index % 4 == 3, index % 5 < 2
    square = precise and not planar and rng.random() < _SQUARE
    vehicle = random_vehicle(rng, _VALVE_COUNTS[:1] if navigates else _VALVE_COUNTS, planar, square)
    keys: dict[str, Any] = {"step": rng.choice([0.05, 0.1, 0.1, 0.1, 0.2]), "vehicle": vehicle}
    if precise:
        vehicle |= {"minimum_on_time": _SHORT_PULSE}
    elif rng.random() < 0.35:
        vehicle |= {"valve_delay": rng.uniform(0, 0.15), "minimum_off_time": rng.uniform(0, 0.25)}
    if navigates:
        keys |= _EMULATED if precise else {"navigation": "joint"}
        keys |= {"sensors": {"camera": _TRACKING if index % 8 == 3 else {}}}
    return keys


def random_vehicle(
    rng: np.random.Generator, valve_counts: Sequence[int], planar: bool, square: bool = False
) -> dict[str, Any]:
    """The keys of a config's `vehicle`. Its valves point anyhow or in opposed pairs, or if `square` along its axes."""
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
        if square:
            positions, directions = _square_layout(rng)
        thrusters = [
            {"position": (0.9 * radius * position).tolist(), "direction": direction.tolist(), "thrust": own}
            for position, direction, own in zip(
                positions, directions, thrust * rng.lognormal(0, _SPREAD, len(positions)), strict=True
            )
        ]
        if missing_motions(Vehicle.model_validate(keys | {"thrusters": thrusters})) is None:
            return keys | {"thrusters": thrusters}


def _square_layout(rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Return twelve positions within the unit sphere, and directions: for each sense of each axis, a parallel pair."""
    directions = np.repeat(np.vstack([np.eye(3), -np.eye(3)]), 2, axis=0)
    sides = np.roll(np.abs(directions), rng.choice([1, 2]), axis=1) * np.resize([1, -1], (12, 1))
    return sides * rng.uniform(0.5, 0.85, 3) - 0.5 * directions, directions


def _log_uniform(rng: np.random.Generator, limits: tuple[float, float]) -> float:
    return math.exp(rng.uniform(*np.log(limits)))
