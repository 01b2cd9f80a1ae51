"""The folder of a training run, and the record that describes it."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from bandit_gym._io.config_files import config_to_toml, load_config
from bandit_gym._io.errors import InputError
from bandit_gym._io.files import write_atomically
from bandit_gym._io.validation import read_json_as
from bandit_gym._sim.navigators import TRUTH
from bandit_gym.config import Config
from bandit_gym.tasks._registry import TASKS, default_steps

from ...agents._policy.network import POLICY_FILE
from .._evaluation.seeds import MAX_USER_SEED
from .._reports.output import to_json
from .._reports.versions import installed_versions
from .recipe_files import RECIPE_FILE, recipe_to_toml
from .recipes import SHORT_TASK, Recipe

RUN_FILE, CONFIG_FILE, CHECKPOINT_FILE = "run.json", "config.toml", "checkpoint.safetensors"
TENSORBOARD_FOLDER = "tensorboard"
_MAX_RUN_BYTES = 2**26


class Validation(BaseModel):
    """How the policy of one checkpoint flew the validation seeds."""

    steps: int
    phase: str = "ppo"  # "imitation", "warm-up", "stage 1", ..., or on the task itself the algorithm
    seconds: float  # of training so far
    cpu_seconds: float = 0.0
    episodes: int
    successes: int
    score: float  # the mean plain score, with a timeout counted as a failure
    time_s: float | None  # medians of the successful episodes
    firings: float | None


class Run(BaseModel):
    model_config = ConfigDict(extra="forbid")

    format: Literal["bandit-gym-run"] = "bandit-gym-run"
    version: Literal[1] = 1
    env_id: str
    navigation: str = TRUTH
    seed: Annotated[int, Field(ge=0, le=MAX_USER_SEED)]
    recipe: Recipe
    versions: dict[str, str]
    curve: list[Validation] = []

    @property
    def steps(self) -> int:
        """Up to the last checkpoint."""
        return self.curve[-1].steps if self.curve else 0

    @property
    def best(self) -> Validation:
        """By score. On the long tasks successes come first: their fuel alone can cost more than failing at once."""
        long = self.env_id in TASKS and default_steps(self.env_id) > SHORT_TASK
        return max(self.curve, key=lambda validation: (long * validation.successes, validation.score))

    def save(self, folder: Path) -> None:
        write_atomically(folder / RECIPE_FILE, recipe_to_toml(self.recipe))
        write_atomically(folder / RUN_FILE, to_json(self.model_dump()))

    @classmethod
    def load(cls, folder: Path) -> "Run":
        path = folder / RUN_FILE
        if not path.is_file():
            raise InputError(f"{folder} is not a training run: it has no {RUN_FILE}")
        return read_json_as(cls, path, _MAX_RUN_BYTES)


def create_run(folder: Path, env_id: str, config: Config, seed: int, recipe: Recipe) -> Run:
    """A new run, in place of any that the folder held."""
    run = Run(env_id=env_id, navigation=config.navigation, seed=seed, recipe=recipe, versions=installed_versions())
    events = (folder / TENSORBOARD_FOLDER).glob("events.out.tfevents.*")
    for earlier in (folder / CHECKPOINT_FILE, folder / POLICY_FILE, *events):  # first, so that no kill mixes two runs
        earlier.unlink(missing_ok=True)
    write_atomically(folder / CONFIG_FILE, config_to_toml(config))
    run.save(folder)
    return run


def run_config(folder: Path, navigation: str | None = None) -> Config:
    """`navigation` replaces the run's. Without it, a run that names a user's navigator is refused."""
    return load_config(folder / CONFIG_FILE, navigation)
