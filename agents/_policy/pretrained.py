"""The policies that ship in the package. Each is an ordinary training run, without its checkpoint."""

import warnings
from pathlib import Path
from typing import Any

from bandit_gym._io.errors import InputError, Note
from bandit_gym.config import Config, Host, Vehicle
from bandit_gym.tasks._registry import profile

from .._agent import Agent, env_attribute
from .guided import policy_agent
from .network import Policy

FOLDER = Path(__file__).parent.with_name("pretrained")
# For each agent, and each navigator that it has a policy for, how the names of its runs end.
ENDINGS = {
    "pretrained": {"truth": "truth-ppo", "joint": "joint-ppo"},
    "cloned": {"truth": "truth", "joint": "joint"},
    "pretrained-dead-valve": {"joint": "dead-valve"},
}
ANY_VEHICLE = "dock-any-vehicle"
RUNS = (
    *(f"{task}-{end}" for task in ("approach", "dock") for ends in ENDINGS.values() for end in ends.values()),
    ANY_VEHICLE,
)


def pretrained_folder(env: Any, agent: str = "pretrained") -> Path:
    """The run that fits the environment's task, vehicle and navigator. The config's faults play no part."""
    config: Config = env_attribute(env, "config")
    task, endings = env_attribute(env, "task"), ENDINGS[agent]
    usual = (config.vehicle, config.host) == (Vehicle(), Host())
    if not profile(task).policies:
        missing = f"{task} on {config.navigation}"
    elif env_attribute(env, "decision_interval") != 1:
        missing = "a decision_interval above 1"
    elif usual and config.navigation in endings:
        return FOLDER / f"{profile(task).policies}-{endings[config.navigation]}"
    elif agent == "pretrained":
        return FOLDER / ANY_VEHICLE
    else:
        missing = f"{task} on {config.navigation}" if usual else "another vehicle than the default"
    raise InputError(
        f"there is no pretrained policy for {missing}; {agent} flies Approach and Dock on {' and '.join(endings)}. "
        f"To fly one here anyway, name its folder in {FOLDER}"
    )


def pretrained_agent(agent: str, env: Any, seed: int | None) -> Agent:
    if (folder := pretrained_folder(env, agent)).name == ANY_VEHICLE:
        warnings.warn(
            "No pretrained policy was made for this vehicle and navigator, so the one for any vehicle flies.",
            Note,
            stacklevel=1,
        )
    return policy_agent(env, Policy.load(folder), seed)
