"""The world in which a run was trained, and a note for a flight in another one."""

import warnings
from pathlib import Path
from typing import NamedTuple

from bandit_gym._config.files import load_config, read_toml
from bandit_gym._config.navigators import TRACKER, TRUTH
from bandit_gym._io.errors import InputError, Note
from bandit_gym.config import Config, Host
from bandit_gym.tasks._registry import task_config


def at_rest(host: Host) -> Host:
    """Return the same host without its motion."""
    return host.model_copy(update={"spin": Host().spin, "random_spin": Host().random_spin, "inertia": None})


class TrainingWorld(NamedTuple):
    folder: Path
    config: Config  # on the true state, since loading a user's navigator would run its code
    navigation: str
    any_vehicle: bool

    @classmethod
    def of(cls, folder: Path) -> "TrainingWorld | None":
        """Read a run's folder. A policy that lies elsewhere, or whose records are damaged, still flies."""
        try:
            any_vehicle = bool(read_toml(folder / "recipe.toml").get("random_vehicles"))
            navigation = read_toml(folder / "config.toml").get("navigation", TRUTH)
            return cls(folder, load_config(folder / "config.toml", TRUTH), navigation, any_vehicle)
        except InputError:
            return None

    def note_differences(self, task: str, config: Config) -> None:
        """Warn of what a policy is unlikely to survive. Errors, faults and a better estimate are fair tests of it."""
        trained = task_config(task, self.config)
        differs = {
            "step": config.step != trained.step and not self.any_vehicle,
            "vehicle": config.vehicle.model_dump() != trained.vehicle.model_dump() and not self.any_vehicle,
            "host": (at_rest(config.host) != at_rest(trained.host) and not self.any_vehicle)
            or config.host._has_attitude > trained.host._has_attitude,
            # Some vehicles of every fleet fly on `joint`, or on its emulation.
            "navigator": config.navigation not in (TRUTH, TRACKER, self.navigation, *["joint"] * self.any_vehicle),
        }
        if names := " and ".join(name for name, found in differs.items() if found):
            note = f"{self.folder} was trained with another {names}, and may fail here. Its config.toml has its own."
            warnings.warn(note, Note, stacklevel=1)
