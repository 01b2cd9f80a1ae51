"""The policies that ship in the package. Each is an ordinary training run, without its checkpoint."""

from pathlib import Path
from typing import Any, NamedTuple

from bandit_gym._io.errors import InputError
from bandit_gym.config import Config, Vehicle
from bandit_gym.tasks._registry import TASKS, profile

from .._agent import env_attribute
from .guided import policy_agent
from .network import Policy

FOLDER = Path(__file__).parent.with_name("pretrained")


class _World(NamedTuple):
    task: str
    navigation: str
    dead_valve: bool

    def __str__(self) -> str:
        return f"{self.task} on {self.navigation}" + " with a dead valve" * self.dead_valve


RUNS = {
    _World("Bandit/Approach-v0", "truth", False): "approach-truth",
    _World("Bandit/Approach-v0", "joint", False): "approach-joint",
    _World("Bandit/Approach-v0", "joint", True): "approach-dead-valve",
    _World("Bandit/Dock-v0", "truth", False): "dock-truth",
    _World("Bandit/Dock-v0", "joint", False): "dock-joint",
    _World("Bandit/Dock-v0", "joint", True): "dock-dead-valve",
}


def pretrained_folder(env: Any, dead_valve: bool = False) -> Path:
    """The run that fits the environment. Of the faults it reads whether a valve will close, never which or when."""
    config: Config = env_attribute(env, "config")
    dead_valve = dead_valve or any(fault.kind == "closed" for fault in config.faults)
    task = env_attribute(env, "task")
    world = _World(TASKS[task].tuned_as if profile(task).policies else task, config.navigation, dead_valve)
    if world not in RUNS:
        missing = str(world)
    elif config.vehicle != Vehicle():
        missing = "another vehicle than the default"
    elif env_attribute(env, "decision_interval") != 1:
        missing = "a decision_interval above 1"
    else:
        return FOLDER / RUNS[world]
    raise InputError(
        f"there is no pretrained policy for {missing}; there are {', '.join(map(str, RUNS))}. "
        f"To fly one here anyway, name its folder in {FOLDER}"
    )


def pretrained_agent(env: Any, seed: int | None, dead_valve: bool = False) -> Any:
    return policy_agent(env, Policy.load(pretrained_folder(env, dead_valve)), seed)
