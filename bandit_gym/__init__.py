"""Gymnasium environments for Bandit, a 3 kg inspector spacecraft on eight on/off valves.

Importing this package registers the `Bandit/...` ids and loads nothing heavy.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

import gymnasium

from bandit_gym._errors import InputError
from bandit_gym._navigators import Navigator
from bandit_gym._tasks import TASKS as _TASKS

if TYPE_CHECKING:
    from bandit_gym._config_loading import load_config
    from bandit_gym._env import BanditEnv
    from bandit_gym._observation import Observation, decode_observation
    from bandit_gym._sensors import Readings
    from bandit_gym._vector_env import BanditVectorEnv
    from bandit_gym.config import Config

# Python started in a clone finds this folder first, and the installed subpackages through this line.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.1.0"
__all__ = [
    "BanditEnv",
    "BanditVectorEnv",
    "Config",
    "InputError",
    "Navigator",
    "Observation",
    "Readings",
    "decode_observation",
    "load_config",
]

_HOMES = {
    "BanditEnv": "_env",
    "BanditVectorEnv": "_vector_env",
    "Config": "config",
    "Observation": "_observation",
    "Readings": "_sensors",
    "decode_observation": "_observation",
    "load_config": "_config_loading",
}


def __getattr__(name: str) -> Any:
    if name in ("agents", "config", "models", "swarm", "training"):
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


for _id, _entry in _TASKS.items():
    if _entry.swarm:
        continue
    gymnasium.register(
        _id,
        entry_point="bandit_gym._env:BanditEnv",
        vector_entry_point="bandit_gym._vector_env:BanditVectorEnv",
        max_episode_steps=_entry.max_steps,
        kwargs={"task": _id},
    )
