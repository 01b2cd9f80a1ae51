"""The policies that ship in the package, as their manifest lists them."""

import math
import tomllib
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bandit_gym._config.files import load_config
from bandit_gym._config.navigators import TRACKER, TRUTH
from bandit_gym._io.errors import InputError, Note
from bandit_gym.config import Battery, Config
from bandit_gym.tasks._registry import TASKS, is_built_in, profile, short_name, task_config

from .._agent import Agent, env_attribute
from .guided import policy_agent
from .network import Policy
from .training_world import at_rest

FOLDER = Path(__file__).parent.with_name("pretrained")


@dataclass(frozen=True)
class ShippedPolicy:
    """One table of the manifest, whose header explains `flies`."""

    method: str
    agent: str | None = None  # the name under which it flies, if any
    flies: dict[str, list[str]] = field(default_factory=dict)
    teacher: str | None = None
    fine_tuned_from: str | None = None
    met: str = ""  # in training

    @property
    def origin(self) -> str:
        if self.teacher:
            return f"a clone of `{self.teacher}` by {self.method}"
        start = f", fine-tuned from `{self.fine_tuned_from}`" if self.fine_tuned_from else ""
        return f"{self.method} from reward alone{start}"

    @property
    def tasks(self) -> list[str]:
        return self.flies.get("task", ["approach", "dock"])


RUNS = {
    name: ShippedPolicy(**table) for name, table in tomllib.loads((FOLDER / "manifest.toml").read_text("utf-8")).items()
}
PRETRAINED_AGENTS = tuple(dict.fromkeys(run.agent for run in RUNS.values() if run.agent))
_TRAINED_BOX = {"shape": "box", "panels": (0.4, 0.3)}
_LIMITS = [f"capture_{key}" for key in ("offset", "angle", "max_speed", "attitude", "rate", "roll")]
_FASTEST_SPIN = 0.07  # rad/s, in training


def pretrained_folder(env: Any, agent: str = "pretrained") -> Path:
    """Find the run for the environment's task, vehicle, navigator, camera, host and prior. Faults play no part."""
    config: Config = env_attribute(env, "config")
    task = env_attribute(env, "task")
    world = _describe(task, config)
    own = {name: run.flies | {"task": run.tasks} for name, run in RUNS.items() if run.agent == agent}
    fitting = [name for name, flies in own.items() if all(world[key] in values for key, values in flies.items())]
    missing = f"{task} on {config.navigation}"
    if world["task"] and env_attribute(env, "decision_interval") != 1:
        missing = "a decision_interval above 1"
    elif world["task"] and fitting:
        return FOLDER / fitting[0]
    elif world["task"] and (world["vehicle"], world["host"]) != ("default", "still"):
        missing = "another vehicle or host than the default"
    navigators = sorted({name for flies in own.values() for name in flies.get("navigation", ())}, reverse=True)
    flown = {name for flies in own.values() for name in flies["task"]}
    *tasks, last = (kind.__name__ for each, kind in TASKS.items() if is_built_in(each) and short_name(each) in flown)
    raise InputError(
        f"there is no pretrained policy for {missing}; {agent} flies {', '.join(tasks)} and {last} on "
        f"{' and '.join(navigators) or 'any navigator'}. "
        f"To fly one here anyway, name its folder in {FOLDER}"
    )


def _describe(task: str, config: Config) -> dict[str, str | None]:
    """Describe a world in the manifest's terms."""
    shape, usual = at_rest(config.host), task_config(task, Config()).host
    box = usual.model_copy(update=_TRAINED_BOX)
    vehicles = (name for name in ("default", "zerog") if config.vehicle == load_config(name).vehicle)
    sphere = "turning" if config.host._has_attitude else "still"
    return {
        "task": profile(task).policies,
        "navigation": TRUTH
        if config.navigation == TRACKER and not config.sensors.camera._must_point
        else config.navigation,
        "vehicle": next(vehicles, "other"),
        "host": sphere if shape == usual else "box" if shape == box else "other",
        "camera": config.sensors.camera.preset,
        "model": config.thruster_model.kind,
        "prior": config.thruster_model.prior,
    }


def _is_hard_for_the_generalist(task: str, config: Config) -> bool:
    """In three dimensions, it is least sure on a new vehicle, and when it tracks on a camera."""
    world = _describe(task, config)
    tracks_on_a_camera = world["task"] == "track" and world["navigation"] != TRUTH and config.sensors.camera._must_point
    return not config.vehicle.planar and (tracks_on_a_camera or world["vehicle"] == "other")


def pretrained_agent(agent: str, env: Any, seed: int | None) -> Agent:
    folder, config = pretrained_folder(env, agent), env_attribute(env, "config")
    host = config.host
    usual = task_config(env_attribute(env, "task"), Config()).host
    if narrower := [key for key in _LIMITS if (getattr(host, key) or math.inf) < (getattr(usual, key) or math.inf)]:
        note = f"No pretrained policy has met so low a host.{narrower[0]}, so expect misses. Train one for this dock."
        warnings.warn(note, Note, stacklevel=1)
    if profile(env_attribute(env, "task")).policies == "service" and config.battery.reserve < Battery().reserve:
        note = "The pretrained policy turns home only when the task tells it to, so with a lower reserve it runs flat."
        warnings.warn(note, Note, stacklevel=1)
    if agent == "pretrained" and "vehicle" not in RUNS[folder.name].flies:
        note = "No pretrained policy was made for this vehicle and navigator, so the one for any vehicle flies."
        note += " It takes the host for a still sphere." * host._has_attitude
        warnings.warn(note + " It has met no faulty valve." * bool(config.faults), Note, stacklevel=1)
    elif agent == "generalist" and _is_hard_for_the_generalist(env_attribute(env, "task"), config):
        warnings.warn("The generalist may fail in such a world; benchmark it beside pretrained.", Note, stacklevel=1)
    elif host._fastest_spin > _FASTEST_SPIN:
        warnings.warn("No pretrained policy has met a host that turns faster than 4°/s.", Note, stacklevel=1)
    return policy_agent(env, replace(Policy.load(folder), trained_in=None), seed)  # the manifest has judged the fit
