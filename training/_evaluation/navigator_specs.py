"""Navigators as the command line names them: built in, or a user's `module:Class`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._config.files import ConfigLike, load_config, merged
from bandit_gym._config.navigators import checked_navigation, names_code, navigator_name
from bandit_gym._envs.vector import BanditVectorEnv
from bandit_gym._io.errors import InputError
from bandit_gym._physics.sensors import Readings
from bandit_gym._stages.navigator_protocol import NavigatorFactory
from bandit_gym.config import Config
from bandit_gym.tasks._registry import MISSION_IDS, drones_in, is_swarm, make_rules

from .users_code import import_named, users_code

_KIND = "navigator"
_ARRAYS = ("estimate", "covariance", "gains", "gains_sd", "leaks", "failed_valves")


_given: dict[str, NavigatorFactory] = {}  # classes that were passed as objects, by the name that a config has for them


def navigation_name(navigation: str | NavigatorFactory | None) -> str | None:
    if not callable(navigation):
        return None if navigation is None else checked_navigation(navigation)
    _given[name := navigator_name(navigation)] = navigation
    return name


def load_world(env_id: str, config: ConfigLike, navigation: str | None, drones: int | None = None) -> Config:
    """From `--config`, `--navigation` and `--drones`. What the task or a user's navigator refuses, it does at once."""
    world = load_config(config, navigation_name(navigation))
    if drones is not None:
        if not is_swarm(env_id):
            raise InputError(f"{env_id} flies one drone; --drones is for {', '.join(MISSION_IDS)}")
        world = with_drones(world, drones)
    make_rules(env_id, world)
    if names_code(world.navigation):
        env = BanditVectorEnv(2 * drones_in(env_id, world), env_id, world, navigation=users_navigator(world))
        env.reset(seed=0)
        env.step(np.ones((env.num_envs, world.vehicle.valve_count), np.int8))
    return world


def with_drones(config: Config, drones: int) -> Config:
    return load_config(merged(config.model_dump(), {"swarm": {"drones": drones}}))


def users_navigator(config: Config) -> NavigatorFactory | None:
    """An environment's `navigation=`: None, unless the config names a user's code."""
    spec = config.navigation
    if not names_code(spec):
        return None
    factory = _given.get(spec) or import_named(_KIND, spec)

    def guarded(config: Config, size: int) -> Any:
        with users_code(_KIND, spec):
            return _UsersNavigator(spec, factory(config, size))

    # The environment records a factory by these two names.
    guarded.__module__, _, guarded.__qualname__ = spec.partition(":")
    return guarded


class _UsersNavigator:
    """A navigator, with its failures reported as the user's own."""

    def __init__(self, spec: str, navigator: Any) -> None:
        self._spec, self._navigator = spec, navigator

    def reset(self, members: NDArray[np.int64], estimates: NDArray[np.float64]) -> None:
        with users_code(_KIND, self._spec):
            self._navigator.reset(members, estimates)

    def update(self, readings: Readings) -> None:
        with users_code(_KIND, self._spec):
            self._navigator.update(readings)

    def __getattr__(self, name: str) -> Any:
        if name == "state_arrays":
            return self._navigator.state_arrays
        if name in _ARRAYS:
            with users_code(_KIND, self._spec):
                if (value := getattr(self._navigator, name, None)) is not None:
                    return np.asarray(value, np.float64)
        raise AttributeError(name)
