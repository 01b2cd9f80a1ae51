"""What an environment is built from, as one value that pickles: its task, world, navigator and interface."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from bandit_gym._config.files import ConfigLike, load_config, merged, with_thruster_model
from bandit_gym._config.navigators import checked_navigation, names_code, navigator_name
from bandit_gym._config.thruster_model import DESIGN, REGRESSOR
from bandit_gym._envs.vector import BanditVectorEnv
from bandit_gym._io.errors import InputError
from bandit_gym._physics.sensors import Readings
from bandit_gym._stages.navigator_protocol import NavigatorFactory
from bandit_gym.config import Config, ThrusterModel
from bandit_gym.tasks._registry import (
    MISSION_IDS,
    TASKS,
    command_name,
    drones_in,
    is_built_in,
    is_swarm,
    make_rules,
    register_task,
)
from bandit_gym.tasks._task import Task

from .._campaigns.cluster import Need
from .users_code import code_need, import_named, users_code

Wrapper = Callable[[Any], Any]  # from a Gymnasium vector environment to another

_KIND = "navigator"
_ARRAYS = ("estimate", "covariance", "gains", "gains_sd", "leaks", "failed_valves")


_given: dict[str, NavigatorFactory] = {}  # classes that were passed as objects, by the name that a config has for them


class Interface(NamedTuple):
    """How an agent meets its environment. None leaves a part open."""

    action_type: str | None = None
    observation_type: str | None = None
    decision_interval: int | None = None
    wrappers: tuple[Wrapper, ...] | None = None  # the innermost first
    regressor: Any = None  # the thruster model where the config says "regressor"; a call gives it, and no agent does

    @classmethod
    def of(cls, agent: Any) -> "Interface":
        """What an agent, its class or its factory says by attributes of these names."""
        names = (name for name in cls._fields if name != "regressor")
        said = {name: value for name in names if not isinstance(value := getattr(agent, name, None), property)}
        wrappers = said.pop("wrappers", None)
        return cls(**said, wrappers=None if wrappers is None else checked_wrappers(wrappers))

    def over(self, defaults: "Interface") -> "Interface":
        return Interface(*(default if own is None else own for own, default in zip(self, defaults, strict=True)))  # pyright: ignore[reportArgumentType]

    def unusual(self) -> dict[str, Any]:
        """The parts that differ from the plain environment's, as text and numbers."""
        said = self._replace(wrappers=tuple(map(callable_name, self.wrappers or ())))._asdict()  # pyright: ignore[reportArgumentType]
        del said["regressor"]
        return {name: value for name, value in said.items() if value not in (None, getattr(PLAIN, name))}


PLAIN = Interface("binary", "estimate", 1, ())


@dataclass(frozen=True)
class EnvSetup:
    """`task` is a registered id, and the config names the navigator."""

    task: str
    config: Config
    interface: Interface = PLAIN

    def __reduce__(self) -> tuple[Any, ...]:
        task = None if is_built_in(self.task) else TASKS[self.task]
        return _with_task, (task, self.task, self.config, self.interface)

    @property
    def drones(self) -> int:
        """How many sub-environments fly each episode."""
        return drones_in(self.task, self.config)

    def arguments(self) -> dict[str, Any]:
        """The keywords that the single, the vector and the SB3 environment all take."""
        chosen = self.interface.over(PLAIN)._asdict()
        del chosen["wrappers"], chosen["regressor"]
        if self.config.thruster_model.kind == REGRESSOR:
            chosen["thruster_model"] = self.interface.regressor
        return {"config": self.config, "navigation": users_navigator(self.config), **chosen}

    def needs(self) -> list[Need]:
        """The user's modules that a worker must have."""
        name = command_name(self.task)
        needs = [code_need(_KIND, self.config.navigation)] if names_code(self.config.navigation) else []
        return needs + ([] if name == self.task else [code_need("task", name)])

    def batch(self, episodes: int, max_steps: int | None = None) -> BanditVectorEnv:
        """A sub-environment for each drone of each episode, without the wrappers. `max_steps` counts decisions."""
        return BanditVectorEnv(episodes * self.drones, self.task, max_episode_steps=max_steps, **self.arguments())

    def wrapped(self, env: VectorEnv) -> VectorEnv:
        for wrapper in self.interface.wrappers or ():
            name = callable_name(wrapper)
            advice = "wrappers take and return a Gymnasium vector environment, as those in gymnasium.wrappers.vector do"
            try:
                env = wrapper(env)
            except Exception as error:
                raise InputError(f"wrapper {name}: {type(error).__name__}: {error}; {advice}") from error
            if not isinstance(env, VectorEnv):
                raise InputError(f"wrapper {name} returned {env!r:.60}; {advice}")
        return env


def _with_task(task: type[Task] | None, *fields: Any) -> EnvSetup:
    """A task that is defined in a script or a notebook reaches a worker by value."""
    if task is not None:
        register_task(fields[0], task)
    return EnvSetup(*fields)


def callable_name(given: Any) -> str:
    return getattr(getattr(given, "func", given), "__name__", type(given).__name__)


def checked_wrappers(wrappers: Wrapper | Iterable[Wrapper] | None) -> tuple[Wrapper, ...]:
    """One wrapper, several or none."""
    several: Any = () if wrappers is None else tuple(wrappers) if isinstance(wrappers, list | tuple) else (wrappers,)
    if not all(map(callable, several)):
        raise InputError(f"wrappers must be classes or functions that take an environment, not {wrappers!r:.80}")
    return several


def navigation_name(navigation: str | NavigatorFactory | None) -> str | None:
    if not callable(navigation):
        return None if navigation is None else checked_navigation(navigation)
    _given[name := navigator_name(navigation)] = navigation
    return name


def regressor_in(thruster_model: Any) -> Any:
    """Return a thruster model if it is an object of the user's, which no config can hold, and otherwise None."""
    return None if isinstance(thruster_model, str | Mapping | ThrusterModel) else thruster_model


def load_world(
    env_id: str, config: ConfigLike, navigation: str | None, drones: int | None = None, thruster_model: Any = None
) -> Config:
    """Lay the flags over `--config`. What the task or a user's navigator refuses, it does at once."""
    world = with_thruster_model(load_config(config, navigation_name(navigation)), thruster_model)
    if drones is not None:
        if not is_swarm(env_id):
            raise InputError(f"{env_id} flies one drone; --drones is for {', '.join(MISSION_IDS)}")
        world = with_drones(world, drones)
    make_rules(env_id, world)
    if names_code(world.navigation):
        env = EnvSetup(env_id, with_thruster_model(world, DESIGN)).batch(2)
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
