"""The folder of a training run, and the record that describes it."""

import math
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from bandit_gym._config.files import config_to_toml, load_config
from bandit_gym._config.navigators import TRUTH
from bandit_gym._io.errors import InputError
from bandit_gym._io.files import write_atomically, write_together
from bandit_gym._io.formats import Format, installed_versions, to_json
from bandit_gym.config import Config
from bandit_gym.tasks._registry import TASKS, default_steps

from ...agents._policy.network import POLICY_FILE
from .._evaluation.agent_specs import MODEL_FILE
from .._evaluation.seeds import MAX_USER_SEED
from .._evaluation.setup import callable_name
from .phases import NOTHING_TRUSTED, Trusted
from .recipe_files import RECIPE_FILE, SHORT_TASK, recipe_to_toml
from .recipes import Recipe

RUN_FILE, CONFIG_FILE, CHECKPOINT_FILE = "run.json", "config.toml", "checkpoint.safetensors"
TENSORBOARD_FOLDER, STATISTICS_FILE = "tensorboard", "vecnormalize.pkl"
_FORMAT = Format("bandit-gym-run")
_NEXT_FOLDER = ".next"  # where a run that is to replace another waits, until it has a policy of its own
_RESULTS = (CHECKPOINT_FILE, POLICY_FILE, MODEL_FILE, STATISTICS_FILE)


class Checkpoint(BaseModel):
    """A checkpoint records how the policy performed on the validation episodes at one point in training.

    Attributes:
        steps: The number of training steps so far.
        phase: The phase of training: `"imitation"`, `"warm-up"`, a curriculum stage such as `"stage 1"`,
            `"emulated"` on the stand-in for `joint`, or the algorithm's name during training in the run's own world.
        seconds, cpu_seconds: The wall-clock time and the CPU time of training so far, in s.
        episodes, successes: The number of validation episodes, and the number that succeeded.
        score: The mean return without reward shaping, with a timeout counted as a failure.
        time_s, firings: The median duration in s and the median number of firings of the successful episodes, or `None`
            if none succeeded.
    """

    steps: int
    phase: str = "ppo"
    seconds: float
    cpu_seconds: float = 0.0
    episodes: int
    successes: int
    score: float
    time_s: float | None
    firings: float | None

    @property
    def success_rate(self) -> float:
        """This is the fraction of the validation episodes that succeeded."""
        return self.successes / self.episodes


class Run(BaseModel):
    model_config = ConfigDict(extra="forbid")

    env_id: str
    navigation: str = TRUTH
    seed: Annotated[int, Field(ge=0, le=MAX_USER_SEED)]
    recipe: Recipe
    versions: dict[str, str] = Field(default_factory=lambda: dict(installed_versions()))
    curve: list[Checkpoint] = []
    # What only a Python program can give. These keys are left out where it gave nothing.
    wrappers: list[str] = []
    own_model: bool = False
    regressor: str = ""  # its `repr`

    @property
    def steps(self) -> int:
        """The number of steps up to the last checkpoint."""
        return self.curve[-1].steps if self.curve else 0

    @property
    def best(self) -> Checkpoint:
        """The last checkpoint that beat all before it, with the recipe's leeway added to its score.

        On a long task successes come first, as fuel can outweigh a failure.
        """
        long = self.env_id in TASKS and default_steps(self.env_id) > SHORT_TASK
        best, record = self.curve[0], (0, -math.inf)
        for point in self.curve:
            if (long * point.successes, point.score + self.recipe.leeway) > record:
                best = point
            record = max(record, (long * point.successes, point.score))
        return best

    def to_dict(self) -> dict[str, Any]:
        unused = {key for key in ("wrappers", "own_model", "regressor") if not getattr(self, key)}
        return _FORMAT.document(self.model_dump(exclude=unused))

    def files(self) -> dict[str, str]:
        return {RECIPE_FILE: recipe_to_toml(self.recipe), RUN_FILE: to_json(self.to_dict())}

    def save(self, folder: Path) -> None:
        write_together({folder / name: text for name, text in self.files().items()})

    @classmethod
    def load(cls, folder: Path) -> "Run":
        path = folder / RUN_FILE
        if not path.is_file():
            raise InputError(f"{folder} is not a training run: it has no {RUN_FILE}")
        return _FORMAT.read(path, cls)


def create_run(
    folder: Path, env_id: str, config: Config, seed: int, recipe: Recipe, trusted: Trusted = NOTHING_TRUSTED
) -> Run:
    """Save a new run. Any policy that the folder holds stays, with its run, until `keep` has a new one."""
    run = Run(
        env_id=env_id,
        navigation=config.navigation,
        seed=seed,
        recipe=recipe,
        wrappers=[*map(callable_name, trusted.wrappers)],
        own_model=trusted.model is not None,
        regressor="" if trusted.regressor is None else repr(trusted.regressor),
    )
    drop_waiting_run(folder)
    if any((folder / name).exists() for name in _RESULTS):
        (folder := folder / _NEXT_FOLDER).mkdir()
    write_atomically(folder / CONFIG_FILE, config_to_toml(config))
    run.save(folder)
    return run


def current(folder: Path) -> Path:
    """Where the files are of the run that is being trained in this folder."""
    return folder / _NEXT_FOLDER if (folder / _NEXT_FOLDER / RUN_FILE).exists() else folder


def drop_waiting_run(folder: Path) -> None:
    shutil.rmtree(folder / _NEXT_FOLDER, ignore_errors=True)


def keep(folder: Path, files: Mapping[str, bytes | str], stale: Iterable[Path] = ()) -> None:
    """Save a checkpoint's files. With those of a waiting run, the earlier run and its `stale` events go."""
    if (waiting := current(folder)) != folder:
        files = {CONFIG_FILE: (waiting / CONFIG_FILE).read_bytes(), **files}
    write_together({folder / name: content for name, content in files.items()})
    if waiting != folder:
        for path in (*stale, *(folder / name for name in _RESULTS if name not in files)):
            path.unlink(missing_ok=True)
        drop_waiting_run(folder)


def event_files(folder: Path) -> list[Path]:
    return [*(folder / TENSORBOARD_FOLDER).glob("events.out.tfevents.*")]


def run_config(folder: Path, navigation: str | None = None) -> Config:
    """`navigation` replaces the run's. Without it, a run that names a user's navigator is refused."""
    return load_config(folder / CONFIG_FILE, navigation)
