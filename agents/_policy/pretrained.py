"""The policies that ship in the package. Each is an ordinary training run, without its checkpoint."""

import warnings
from pathlib import Path
from typing import Any

from bandit_gym._config.navigators import TRUTH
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
LEDS, TURNING, BOX, JOINT_HOST = "dock-leds", "dock-turning", "dock-box", "dock-joint-host"
RUNS = (
    *(f"{task}-{end}" for task in ("approach", "dock") for ends in ENDINGS.values() for end in ends.values()),
    *(ANY_VEHICLE, "dock-joint-faults", LEDS, TURNING, BOX, JOINT_HOST),
)
_TRAINED_BOX = Host(shape="box", panels=(0.4, 0.3))
_FASTEST_SPIN = 0.07  # rad/s, in training
_MOTION = {"spin": Host().spin, "random_spin": Host().random_spin, "inertia": None}


def pretrained_folder(env: Any, agent: str = "pretrained") -> Path:
    """The run that fits the environment's task, vehicle, navigator, camera and host. Faults play no part."""
    config: Config = env_attribute(env, "config")
    task, endings = env_attribute(env, "task"), ENDINGS[agent]
    usual = (config.vehicle, config.host) == (Vehicle(), Host())
    if not profile(task).policies:
        missing = f"{task} on {config.navigation}"
    elif env_attribute(env, "decision_interval") != 1:
        missing = "a decision_interval above 1"
    elif agent == "pretrained" and config.navigation in endings and (name := _specialist(task, config)):
        return FOLDER / name
    elif usual and config.navigation in endings:
        return FOLDER / f"{profile(task).policies}-{endings[config.navigation]}"
    elif agent == "pretrained":
        return FOLDER / ANY_VEHICLE
    else:
        missing = f"{task} on {config.navigation}" if usual else "another vehicle or host than the default"
    raise InputError(
        f"there is no pretrained policy for {missing}; {agent} flies Approach and Dock on {' and '.join(endings)}. "
        f"To fly one here anyway, name its folder in {FOLDER}"
    )


def _specialist(task: str, config: Config) -> str | None:
    """One that was trained on for this camera or host."""
    host, on_truth = config.host.model_copy(update=_MOTION), config.navigation == TRUTH
    if config.vehicle != Vehicle() or host not in (Host(), _TRAINED_BOX):
        return None
    if config.host._has_attitude:
        return JOINT_HOST if not on_truth else TURNING if host == Host() else BOX
    if on_truth or profile(task).policies != "dock":
        return None
    return LEDS if config.sensors.camera.preset == "leds" else "dock-joint-faults"


def pretrained_agent(agent: str, env: Any, seed: int | None) -> Agent:
    folder, config = pretrained_folder(env, agent), env_attribute(env, "config")
    host = config.host
    if folder.name == ANY_VEHICLE:
        note = "No pretrained policy was made for this vehicle and navigator, so the one for any vehicle flies."
        note += " It takes the host for a still sphere." * host._has_attitude
        warnings.warn(note + " It has met no faulty valve." * bool(config.faults), Note, stacklevel=1)
    elif host._fastest_spin > _FASTEST_SPIN:
        warnings.warn("No pretrained policy has met a host that turns faster than 4°/s.", Note, stacklevel=1)
    return policy_agent(env, Policy.load(folder), seed)
