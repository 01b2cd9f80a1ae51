"""Agents as users give them: a name, a run, `module:factory`, an SB3 zip, `safe:` one of those, or an object."""

import hashlib
import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from bandit_gym._config.navigators import names_code
from bandit_gym._flight.actions import GUIDED
from bandit_gym._io.errors import InputError
from bandit_gym._io.extras import require_training
from bandit_gym.config import Config, Guidance

from ...agents._gains import Gains
from ...agents._policy.guided import policy_agent
from ...agents._policy.network import Policy
from ...agents._potential.agent import is_precise
from ...agents._registry import AGENTS, find_builder, stored_gains
from ...agents._safety.filter import SafetyFilter
from .._campaigns.cluster import Need
from .setup import EnvSetup, Interface, callable_name
from .users_code import code_need, import_named, users_code

AgentFactory = Callable[[Any, int], Any]  # from an environment and a seed, to anything with `predict`

MODEL_FILE = "model.zip"  # what a run keeps of a user's own model
_SAFE = "safe:"
_ON_VALVES = Interface("binary", "estimate")


@dataclass(frozen=True)
class NamedAgent:
    """A factory that pickles together with its policy, so that a worker needs no file."""

    build: AgentFactory
    digest: str = ""  # of the policy, if it came from a file
    needs: tuple[Need, ...] = ()
    interface: Interface = Interface()  # noqa: RUF009
    name: str = ""
    guidance: Guidance | None = None  # the valve rule that its policy carries
    modulates: bool = False  # whether it gives short pulses where it needs them, and so then takes box actions

    def __call__(self, env: Any, seed: int) -> Any:
        return self.build(env, seed)


def setup_for(env_id: str, config: Config, factory: AgentFactory) -> EnvSetup:
    if not isinstance(factory, NamedAgent):
        return EnvSetup(env_id, config)
    interface = factory.interface
    if factory.guidance and interface.action_type in GUIDED:
        config = config.model_copy(update={"guidance": factory.guidance})
    elif factory.modulates and config.vehicle._pulses and is_precise(env_id, config):
        interface = interface._replace(action_type="box")
    return EnvSetup(env_id, config, interface)


def gains_factory(gains: Gains) -> NamedAgent:
    return NamedAgent(lambda env, _: gains._agent(env), gains._to_toml(), interface=_ON_VALVES, modulates=True)


def agent_factory(spec: Any, allow_pickle: bool = False, device: str = "cpu", name: str = "") -> NamedAgent:
    name = name or agent_name(spec)
    if isinstance(own := getattr(spec, "_agent", None), NamedAgent):  # what `train` returns
        return replace(own, name=name)
    if isinstance(spec, str | os.PathLike):
        return replace(_from_text(os.fspath(spec), allow_pickle, device), name=name)
    if is_sb3_model(spec):
        from .sb3_models import Sb3Factory

        factory = Sb3Factory.of(spec, name)
        return NamedAgent(factory, factory.digest, interface=factory.interface, name=name)
    if not (callable(spec) or hasattr(spec, "predict")):
        raise InputError(f"an agent is a name, a path, an object with predict(), or a factory of one; not {spec!r:.60}")
    return NamedAgent(partial(_UsersAgent, name, spec), interface=Interface.of(spec), name=name)


def agent_name(spec: Any) -> str:
    return os.fspath(spec) if isinstance(spec, str | os.PathLike) else callable_name(spec)


def is_sb3_model(agent: Any) -> bool:
    base = sys.modules.get("stable_baselines3.common.base_class")
    return base is not None and isinstance(agent, base.BaseAlgorithm)


def policy_factory(policy: Policy, wrappers: Any = None) -> NamedAgent:
    weights = b"".join(array.tobytes() for layer in policy.layers for array in layer)
    digest = hashlib.sha256(
        policy.output.encode() + weights + (b"" if policy.guidance is None else repr(policy.interface()).encode())
    ).hexdigest()
    return NamedAgent(
        lambda env, seed: policy_agent(env, policy, seed),
        digest,
        interface=Interface(**policy.needs, wrappers=wrappers),
        guidance=policy.guidance,
        modulates=policy.guided,
    )


def _from_text(spec: str, allow_pickle: bool, device: str) -> NamedAgent:
    if spec.startswith(_SAFE):
        if not (inner := without_filter(spec)):
            raise InputError(f"{_SAFE} needs an agent after the colon, as in {_SAFE}random")
        guarded = _from_text(inner, allow_pickle, device)
        return replace(guarded, build=lambda env, seed: SafetyFilter(guarded(env, seed), env))
    if spec == "random":
        return NamedAgent(find_builder(spec), interface=Interface("binary"))
    if spec in AGENTS:
        return NamedAgent(find_builder(spec), interface=_ON_VALVES, modulates=True)
    path = Path(spec, MODEL_FILE) if os.path.isfile(Path(spec, MODEL_FILE)) else Path(spec)  # noqa: PTH113
    if path.suffix.lower() == ".zip" and path.is_file():
        if not allow_pickle:
            raise InputError(f"loading {path} can run any code in it; if you trust it, pass --allow-pickle")
        require_training("loading a Stable-Baselines3 zip")
        from .sb3_models import Sb3Factory

        with users_code("agent", spec):
            factory = Sb3Factory.load(path, device)
        return NamedAgent(factory, factory.digest, interface=factory.interface)
    if not path.exists() and names_code(spec):
        interface = Interface.of(import_named("agent", spec))
        return NamedAgent(partial(_UsersAgent, spec, None), needs=(code_need("agent", spec),), interface=interface)
    if path.suffix == ".py" or not path.exists():
        find_builder(spec)  # which refuses it, and says why
    if (gains := stored_gains(path)) is not None:
        return gains_factory(gains)
    return policy_factory(Policy.load(path))


def without_filter(spec: str) -> str:
    """The agent that a spec puts behind the safety filter, or else the spec itself."""
    while spec.startswith(_SAFE):
        spec = spec.removeprefix(_SAFE)
    return spec


def safety_filter_of(agent: Any) -> SafetyFilter | None:
    """The filter that has the last word on this agent's actions, whether `safe:` or a user's factory made it."""
    outermost = agent.agent if isinstance(agent, _UsersAgent) else agent
    return outermost if isinstance(outermost, SafetyFilter) else None


def stated_interface(agent: Any) -> Interface:
    """What a user's agent says that it needs, once its factory has made it."""
    while isinstance(agent, _UsersAgent | SafetyFilter):
        agent = agent.agent
    return agent_factory(agent).interface if is_sb3_model(agent) else Interface.of(agent)


class _UsersAgent:
    """An object, or what `factory(env)` returns, with its failures reported as the user's own. It is told no seed."""

    def __init__(self, name: str, given: Any, env: Any, seed: int) -> None:
        self._name, given = name, import_named("agent", name) if given is None else given
        with users_code("agent", name):
            self.agent = given if hasattr(given, "predict") and not isinstance(given, type) else given(env)
        if not callable(getattr(self.agent, "predict", None)):
            raise InputError(f"{name}(env) must return an object with a predict method, not {self.agent!r:.60}")

    def predict(self, observation: Any, state: Any = None, episode_start: Any = None) -> tuple[Any, Any]:
        with users_code("agent", self._name):
            result = self.agent.predict(observation, state=state, episode_start=episode_start)
        if not (isinstance(result, tuple) and len(result) == 2):
            raise InputError(f"{self._name}: predict must return a pair (action, state), as in Stable-Baselines3")
        return result
