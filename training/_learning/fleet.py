"""Fitting a recipe to a vehicle, and to a fleet of random ones."""

from typing import Any

import numpy as np

from bandit_gym._config.files import load_config, merged
from bandit_gym._flight.scales import scales_of
from bandit_gym._stages.base import PROGRESS
from bandit_gym.config import Config, Reward

from .random_vehicles import random_vehicle
from .recipes import Recipe

_VALVE_COUNTS = (8, 12)  # each number of valves compiles anew, and a policy sees none
_TRACKING = {"period": 0.2, "position_noise": (0.003, 0, 0), "attitude_noise": (0.01, 0, 0), "half_angle": np.pi}


def fitted(recipe: Recipe, config: Config) -> Recipe:
    """Scale a recipe for the default vehicle, so that a flight has as many decisions and the same total reward."""
    if recipe.actions != "velocity" or scales_of(config) == scales_of(Config()):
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


def fleet_of(config: Config, count: int, seed: int) -> list[Config]:
    """Return configs with random vehicles, of which two in five are planar and one in four flies on `joint`."""
    rng, worlds = np.random.default_rng(seed), []
    for index in range(count):
        navigates = index % 4 == 3
        vehicle = random_vehicle(rng, _VALVE_COUNTS[:1] if navigates else _VALVE_COUNTS, planar=index % 5 < 2)
        keys: dict[str, Any] = {"step": rng.choice([0.05, 0.1, 0.1, 0.1, 0.2]), "vehicle": vehicle}
        if rng.random() < 0.35:
            vehicle |= {"valve_delay": rng.uniform(0, 0.15), "minimum_off_time": rng.uniform(0, 0.25)}
        if navigates:
            keys |= {"navigation": "joint", "sensors": {"camera": _TRACKING if index % 8 == 3 else {}}}
        world = load_config(merged(config.model_dump(), keys))
        worlds.append(
            world.model_copy(update={"reward": config.reward.model_copy(update=_fitted_reward(config.reward, world))})
        )
    return worlds
