"""Agents as the command line names them: built in, a run folder, `module:factory` or an SB3 zip, or `safe:` one."""

import hashlib
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from bandit_gym._io.errors import InputError
from bandit_gym._sim.navigators import names_code

from ...agents._policy.network import Policy, PolicyAgent
from ...agents._registry import AGENTS, find_builder
from ...agents._safety.filter import SafetyFilter
from .._campaigns.cluster import Need
from .._extras import require_training
from .users_code import code_need, import_named, users_code

AgentFactory = Callable[[Any, int], Any]  # from an environment and a seed, to anything with `predict`

_SAFE = "safe:"


@dataclass(frozen=True)
class NamedAgent:
    """A factory that pickles together with its policy, so that a worker needs no file."""

    build: AgentFactory
    digest: str = ""  # of the policy, if it came from a file
    needs: tuple[Need, ...] = ()

    def __call__(self, env: Any, seed: int) -> Any:
        return self.build(env, seed)


def agent_factory(spec: str, allow_pickle: bool = False) -> NamedAgent:
    if spec.startswith(_SAFE):
        if not (inner := without_filter(spec)):
            raise InputError(f"{_SAFE} needs an agent after the colon, as in {_SAFE}random")
        guarded = agent_factory(inner, allow_pickle)
        return replace(guarded, build=partial(_behind_filter, guarded.build))
    path = Path(spec)
    if path.suffix.lower() == ".zip" and path.is_file():
        if not allow_pickle:
            raise InputError(f"loading {spec} can run any code in it; if you trust it, pass --allow-pickle")
        model = _Zip(spec, path.read_bytes())
        model.load(path)
        return NamedAgent(model, hashlib.sha256(model.content).hexdigest())
    if not path.exists() and names_code(spec):
        import_named("agent", spec)
        return NamedAgent(partial(_UsersAgent, spec), needs=(code_need("agent", spec),))
    if spec in AGENTS or path.suffix == ".py" or not path.exists():
        find_builder(spec)  # which refuses all but the first
        return NamedAgent(partial(_built_in, spec))
    policy = Policy.load(path)
    weights = b"".join(array.tobytes() for layer in policy.layers for array in layer)
    return NamedAgent(partial(_from_policy, policy), hashlib.sha256(policy.output.encode() + weights).hexdigest())


def without_filter(spec: str) -> str:
    """The agent that a spec puts behind the safety filter, or else the spec itself."""
    while spec.startswith(_SAFE):
        spec = spec.removeprefix(_SAFE)
    return spec


def safety_filter_of(agent: Any) -> SafetyFilter | None:
    """The filter that has the last word on this agent's actions, whether `safe:` or a user's factory made it."""
    outermost = agent._agent if isinstance(agent, _UsersAgent) else agent
    return outermost if isinstance(outermost, SafetyFilter) else None


def _built_in(name: str, env: Any, seed: int) -> Any:
    return find_builder(name)(env, seed)


def _from_policy(policy: Policy, env: Any, seed: int) -> PolicyAgent:
    return PolicyAgent(env, policy, seed)


def _behind_filter(factory: AgentFactory, env: Any, seed: int) -> SafetyFilter:
    return SafetyFilter(factory(env, seed), env)


class _Zip:
    """A factory for a Stable-Baselines3 model, which pickles as the bytes of its zip."""

    def __init__(self, spec: str, content: bytes) -> None:
        self._spec, self.content = spec, content
        self._factory: AgentFactory | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Zip, (self._spec, self.content)

    def load(self, path: Path) -> AgentFactory:
        require_training("loading a Stable-Baselines3 zip")
        from .._learning.sb3_zip import zip_factory

        with users_code("agent", self._spec):
            self._factory = factory = zip_factory(path)
        return factory

    def __call__(self, env: Any, seed: int) -> Any:
        if (factory := self._factory) is None:
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder, "model.zip")).write_bytes(self.content)
                factory = self.load(path)
        return factory(env, seed)


class _UsersAgent:
    """What `factory(env)` returns, with its failures reported as the user's own. It is told no seed."""

    def __init__(self, spec: str, env: Any, seed: int) -> None:
        self._spec, factory = spec, import_named("agent", spec)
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
