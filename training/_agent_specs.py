"""Agents as the command line names them: built in, a run folder, `module:factory` or an SB3 zip, or `safe:` one."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bandit_gym._errors import InputError

from ..agents._registry import find_builder
from ..agents._safety import SafetyFilter
from ._extras import require_training
from ._users_code import import_named, users_code

AgentFactory = Callable[[Any, int], Any]  # from an environment and a seed, to anything with `predict`

_SAFE = "safe:"
_MODULE_AND_NAME = re.compile(r"[\w.]+:[\w.]+")


def agent_factory(spec: str, allow_pickle: bool = False) -> AgentFactory:
    if spec.startswith(_SAFE):
        if not (inner := without_filter(spec)):
            raise InputError(f"{_SAFE} needs an agent after the colon, as in {_SAFE}random")
        guarded = agent_factory(inner, allow_pickle)
        return lambda env, seed: SafetyFilter(guarded(env, seed), env)
    path = Path(spec)
    if path.suffix.lower() == ".zip" and path.is_file():
        if not allow_pickle:
            raise InputError(f"loading {spec} can run any code in it; if you trust it, pass --allow-pickle")
        require_training("loading a Stable-Baselines3 zip")
        from ._learning.sb3_zip import zip_factory

        with users_code("agent", spec):
            return zip_factory(path)
    if not path.exists() and _MODULE_AND_NAME.fullmatch(spec):
        factory = import_named("agent", spec)
        return lambda env, seed: _UsersAgent(spec, factory, env)
    return find_builder(spec)


def without_filter(spec: str) -> str:
    """The agent that a spec puts behind the safety filter, or else the spec itself."""
    while spec.startswith(_SAFE):
        spec = spec.removeprefix(_SAFE)
    return spec


def safety_filter_of(agent: Any) -> SafetyFilter | None:
    """The filter that has the last word on this agent's actions, whether `safe:` or a user's factory made it."""
    outermost = agent._agent if isinstance(agent, _UsersAgent) else agent
    return outermost if isinstance(outermost, SafetyFilter) else None


class _UsersAgent:
    """What `factory(env)` returns, with its failures reported as the user's own."""

    def __init__(self, spec: str, factory: Callable[[Any], Any], env: Any) -> None:
        self._spec = spec
        with users_code("agent", spec):
            self._agent = factory(env)
        if not callable(getattr(self._agent, "predict", None)):
            raise InputError(f"{spec}(env) must return an object with a predict method, not {self._agent!r:.60}")

    def predict(self, observation: Any, state: Any = None, episode_start: Any = None) -> tuple[Any, Any]:
        with users_code("agent", self._spec):
            result = self._agent.predict(observation, state=state, episode_start=episode_start)
        if not (isinstance(result, tuple) and len(result) == 2):
            raise InputError(f"{self._spec}: predict must return a pair (action, state), as in Stable-Baselines3")
        return result
