"""Gymnasium environments for Bandit, a 3 kg inspector spacecraft on eight on/off valves.

Importing this package registers the `Bandit/...` ids and loads nothing heavy.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING, Any

from bandit_gym import tasks
from bandit_gym._io.errors import InputError
from bandit_gym.tasks.survey import Survey as _Survey

if TYPE_CHECKING:
    from bandit_gym._config.files import load_config
    from bandit_gym._envs.single import BanditEnv
    from bandit_gym._envs.vector import BanditVectorEnv
    from bandit_gym._flight.observations import Observation, decode_observation
    from bandit_gym._flight.thruster_effects import ThrusterEffects
    from bandit_gym._physics.sensors import Readings
    from bandit_gym._physics.vision import Fix
    from bandit_gym._sim.snapshots import Snapshot
    from bandit_gym._stages.navigator_protocol import Navigator
    from bandit_gym.config import Config

# Python started in a clone finds this folder first, and the installed subpackages through this line.
__path__ = pkgutil.extend_path(__path__, __name__)
__version__ = "0.1.0"
__all__ = [
    "BanditEnv",
    "BanditVectorEnv",
    "Config",
    "Fix",
    "InputError",
    "Navigator",
    "Observation",
    "Readings",
    "Snapshot",
    "ThrusterEffects",
    "decode_observation",
    "load_config",
]

_HOMES = {
    "BanditEnv": "_envs.single",
    "BanditVectorEnv": "_envs.vector",
    "Config": "config",
    "Navigator": "_stages.navigator_protocol",
    "Snapshot": "_sim.snapshots",
    "ThrusterEffects": "_flight.thruster_effects",
    "Observation": "_flight.observations",
    "Fix": "_physics.vision",
    "Readings": "_physics.sensors",
    "decode_observation": "_flight.observations",
    "load_config": "_config.files",
}


def __getattr__(name: str) -> Any:
    if name in ("agents", "config", "models", "swarm", "training"):
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


tasks.register_task("Bandit/Survey-v0", _Survey)
