"""What an environment is built from, as one value that pickles."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from gymnasium.vector import VectorEnv

from bandit_gym._config.navigators import names_code
from bandit_gym._envs.vector import BanditVectorEnv
from bandit_gym._io.errors import InputError
from bandit_gym.config import Config
from bandit_gym.tasks._registry import TASKS, command_name, drones_in, is_built_in, register_task
from bandit_gym.tasks._task import Task

from .._campaigns.cluster import Need
from .navigator_specs import users_navigator
from .users_code import code_need

Wrapper = Callable[[Any], Any]  # from a Gymnasium vector environment to another


class Interface(NamedTuple):
    """How an agent meets its environment. None leaves a part open."""

    action_type: str | None = None
    observation_type: str | None = None
    decision_interval: int | None = None
    wrappers: tuple[Wrapper, ...] | None = None  # the innermost first

    @classmethod
    def of(cls, agent: Any) -> "Interface":
        """What an agent, its class or its factory says by attributes of these names."""
        said = {name: value for name in cls._fields if not isinstance(value := getattr(agent, name, None), property)}
        wrappers = said.pop("wrappers", None)
        return cls(**said, wrappers=None if wrappers is None else checked_wrappers(wrappers))

    def over(self, defaults: "Interface") -> "Interface":
        return Interface(*(default if own is None else own for own, default in zip(self, defaults, strict=True)))  # pyright: ignore[reportArgumentType]

    def unusual(self) -> dict[str, Any]:
        """The parts that differ from the plain environment's, as text and numbers."""
        said = self._replace(wrappers=tuple(map(callable_name, self.wrappers or ())))._asdict()  # pyright: ignore[reportArgumentType]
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
        del chosen["wrappers"]
        return {"config": self.config, "navigation": users_navigator(self.config), **chosen}

    def needs(self) -> list[Need]:
        """The user's modules that a worker must have."""
        name = command_name(self.task)
        needs = [code_need("navigator", self.config.navigation)] if names_code(self.config.navigation) else []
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
