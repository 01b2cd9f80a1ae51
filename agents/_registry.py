"""The table of the built-in agents."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from bandit_gym._io.errors import InputError, suggest

from ._agent import Agent, env_attribute, swarm_size
from ._gains import USERS_GAINS_FILE, Gains, read_gains
from ._labs.mpc import MpcGains
from ._labs.pd import PdGains
from ._planner.agent import PlannerAgent
from ._policy.guided import policy_agent
from ._policy.network import Policy
from ._policy.pretrained import PRETRAINED_AGENTS, pretrained_agent
from ._policy.sampling import RandomAgent
from ._potential.agent import PotentialAgent, PotentialGains, shared_agent
from ._potential.neubauer import NeubauerAgent

Builder = Callable[[Any, int | None], Agent]  # from an environment and a seed

AGENTS: dict[str, Builder] = {
    "potential": lambda env, seed: NeubauerAgent(env) if swarm_size(env) else PotentialAgent(env),
    "potential-shared": lambda env, seed: shared_agent(env),
    "neubauer": lambda env, seed: NeubauerAgent(env),
    "adaptive": lambda env, seed: (NeubauerAgent if swarm_size(env) else PotentialAgent)(env, adaptive=True),
    "planner": lambda env, seed: PlannerAgent(env),
    "planner-cautious": lambda env, seed: PlannerAgent(env, cautious=True),
    "pd": lambda env, seed: PdGains.for_config(env_attribute(env, "config"))._agent(env),
    "mpc": lambda env, seed: MpcGains.for_config(env_attribute(env, "config"))._agent(env),
    **{name: partial(pretrained_agent, name) for name in PRETRAINED_AGENTS},
    "random": RandomAgent,
}
TUNABLE: dict[str, type[Gains]] = {"potential": PotentialGains, "pd": PdGains, "mpc": MpcGains}


def stored_gains(path: Path) -> Gains | None:
    """Return the gains of a TOML file, or of a folder that `tune` wrote."""
    path = path / USERS_GAINS_FILE if path.is_dir() else path
    return read_gains(path, TUNABLE) if path.suffix.lower() == ".toml" and path.is_file() else None


def find_builder(name_or_path: str | os.PathLike[str]) -> Builder:
    if isinstance(name_or_path, str) and name_or_path in AGENTS:
        return AGENTS[name_or_path]
    if not isinstance(name_or_path, str | os.PathLike):
        raise InputError(f"make_agent takes a name or a path and then the environment, not {name_or_path!r:.60} first")
    path = Path(name_or_path)
    if path.suffix == ".py":
        raise InputError(f"{path} is code; on the command line, name a class or function in it: {path.stem}:Name")
    if not path.exists():
        raise InputError(f"{str(name_or_path)!r} is neither a saved policy nor an agent; {suggest(str(path), AGENTS)}")
    if (gains := stored_gains(path)) is not None:
        return lambda env, seed: gains._agent(env)
    policy = Policy.load(path)
    return lambda env, seed: policy_agent(env, policy, seed)


def make_agent(name_or_path: str | os.PathLike[str], env: Any, seed: int | None = None) -> Agent:
    """Create a built-in agent, or load a saved one, for a single, vector or swarm environment.

    In a swarm, `"potential"` and `"adaptive"` give Neubauer's controller.

    Args:
        name_or_path: A name that `bandit-gym list` shows, such as `"potential"`, `"planner"` or `"pretrained"`, or the
            path of a training run, a policy file or the output of `bandit-gym tune`.
        env: The environment, which supplies the nominal config and the action space. The agent never sees its true
            state.
        seed: The seed for agents that sample their actions. Row i of a batch samples as a single agent with `seed + i`
            does.

    Returns:
        An `Agent`, whose `predict` method gives actions for `env`.
    """
    return find_builder(name_or_path)(env, seed)
