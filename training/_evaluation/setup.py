"""What an environment is built from, as one value that pickles."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from gymnasium.vector import VectorEnv

from bandit_gym._envs.vector import BanditVectorEnv
from bandit_gym._io.errors import InputError
from bandit_gym._sim.navigator_protocol import NavigatorFactory
from bandit_gym.config import Config
from bandit_gym.tasks._registry import drones_in

from .navigator_specs import users_navigator

Wrapper = Callable[[Any], Any]  # from a Gymnasium vector environment to another


@dataclass(frozen=True)
class EnvSetup:
    """`task` is a registered id. The config names the navigator, and `navigator` is its class if that was given."""

    task: str
    config: Config
    action_type: str = "binary"
    observation_type: str = "estimate"
    decision_interval: int = 1
    wrappers: tuple[Wrapper, ...] = ()  # the innermost first
    navigator: NavigatorFactory | None = None

    @property
    def drones(self) -> int:
        """How many sub-environments fly each episode."""
        return drones_in(self.task, self.config)

    def arguments(self) -> dict[str, Any]:
        """The keywords that the single, the vector and the SB3 environment all take."""
        return {
            "config": self.config,
            "navigation": users_navigator(self.config, self.navigator),
            "action_type": self.action_type,
            "observation_type": self.observation_type,
            "decision_interval": self.decision_interval,
        }

    def batch(self, episodes: int, max_steps: int | None = None) -> BanditVectorEnv:
        """A sub-environment for each drone of each episode, without the wrappers. `max_steps` counts decisions."""
        return BanditVectorEnv(episodes * self.drones, self.task, max_episode_steps=max_steps, **self.arguments())

    def wrapped(self, env: VectorEnv) -> VectorEnv:
        for wrapper in self.wrappers:
            name = getattr(getattr(wrapper, "func", wrapper), "__name__", repr(wrapper))
            advice = "wrappers take and return a Gymnasium vector environment, as those in gymnasium.wrappers.vector do"
            try:
                env = wrapper(env)
            except Exception as error:
                raise InputError(f"wrapper {name}: {type(error).__name__}: {error}; {advice}") from error
            if not isinstance(env, VectorEnv):
                raise InputError(f"wrapper {name} returned {env!r:.60}; {advice}")
        return env


def checked_wrappers(wrappers: Wrapper | Iterable[Wrapper] | None) -> tuple[Wrapper, ...]:
    """One wrapper, several or none."""
    several: Any = () if wrappers is None else tuple(wrappers) if isinstance(wrappers, list | tuple) else (wrappers,)
    if not all(map(callable, several)):
        raise InputError(f"wrappers must be classes or functions that take an environment, not {wrappers!r:.80}")
    return several
