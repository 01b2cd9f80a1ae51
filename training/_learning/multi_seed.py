"""One recipe trained on several seeds, and how much the results differ."""

import hashlib
import io
import statistics
import tempfile
from contextlib import closing, redirect_stderr
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field

from bandit_gym._io.extras import require_training
from bandit_gym._io.files import read_bytes, write_atomically
from bandit_gym._io.formats import Format
from bandit_gym._io.tensor_files import MAX_BYTES

from ...agents._policy.network import POLICY_FILE
from ...agents._registry import AGENTS
from .._campaigns.campaign import Campaign
from .._campaigns.cluster import Need
from .._evaluation.agent_specs import NamedAgent, agent_factory, without_filter
from .._evaluation.episodes import fly_episodes
from .._evaluation.seeds import MAX_EPISODES, MAX_USER_SEED
from .._evaluation.setup import EnvSetup, Interface
from .._evaluation.statistics import summarize
from .._reports.output import ProgressBar
from .._reports.plotting import to_png
from .._reports.tables import TextTable
from .learning_curve import learning_figure
from .phases import Trusted, interface_of, policy_path, whole_path
from .recipe_files import RECIPE_FILE
from .run import CHECKPOINT_FILE, CONFIG_FILE, RUN_FILE, TENSORBOARD_FOLDER, Run, current, event_files, keep, run_config
from .trainer import train_run

SPREAD_FILE, FIGURE_FILE = "seeds.json", "learning.png"
MAX_SEEDS = 1000
_FORMAT = Format("bandit-gym-seeds")
# In the order of writing: a checkpoint must never name a best policy that is not on disk.
_RUN_FILES = (CONFIG_FILE, POLICY_FILE, CHECKPOINT_FILE, RECIPE_FILE, RUN_FILE)
_MEDIANS = ("time_s", "firings")


class Spread(BaseModel):
    """Written before the first run trains, and again with `runs` and `spread` once the last has flown."""

    env_id: str
    seeds: Annotated[list[Annotated[int, Field(ge=0, le=MAX_USER_SEED)]], Field(min_length=1, max_length=MAX_SEEDS)]
    episodes: Annotated[int, Field(ge=1, le=MAX_EPISODES)]
    runs: list[dict[str, Any]] = []
    spread: dict[str, dict[str, Any]] = {}

    def to_dict(self) -> dict[str, Any]:
        return _FORMAT.document(self.model_dump())

    def save(self, folder: Path) -> None:
        _FORMAT.write(folder / SPREAD_FILE, self.model_dump())

    @classmethod
    def load(cls, folder: Path) -> "Spread":
        return _FORMAT.read(folder / SPREAD_FILE, cls)


def seed_folder(folder: Path, seed: int) -> Path:
    return folder / f"seed-{seed}"


def trained_agent(folder: Path, run: Run, trusted: Trusted) -> NamedAgent:
    """What a run has just kept, behind any wrappers that it was trained with."""
    agent = agent_factory(folder, allow_pickle=run.own_model)
    wrapped = interface_of(run.recipe, trusted)._replace(regressor=None) if trusted.wrappers else Interface()
    return replace(agent, interface=agent.interface.over(wrapped))


def train_seed(folder: Path, setup: EnvSetup, episodes: int, trusted: Trusted) -> dict[str, Any]:
    """Train one run to its end, and fly its policy on the benchmark's first seeds, which did not choose it."""
    run = Run.load(current(folder))
    run = train_run(folder, run, trusted, f"Seed {run.seed}")
    agent = trained_agent(folder, run, trusted)
    agent = replace(agent, interface=agent.interface._replace(regressor=trusted.regressor))
    flown = fly_episodes(run.env_id, agent, setup.config, 0, episodes)
    last = run.curve[-1].model_dump(include={"steps", "seconds", "cpu_seconds"})
    return {"seed": run.seed, "kept_steps": run.best.steps, **last, **summarize(flown)}


def train_seeds(folder: Path, plan: Spread, trusted: Trusted, campaign: Campaign) -> Spread:
    """Train the runs that wait in the subfolders, and save the results and the figure beside them."""
    folders = [seed_folder(folder, seed) for seed in plan.seeds]
    setup = EnvSetup(plan.env_id, run_config(current(folders[0]), trusted.navigation))
    if campaign.serial:
        rows = [train_seed(each, setup, plan.episodes, trusted) for each in folders]
    else:
        rows = _train_on_workers(folders, setup, plan.episodes, trusted, campaign)
    columns = {
        "success_rate": [row["success_rate"]["value"] for row in rows],
        **{key: [row["medians"][key]["value"] for row in rows] for key in _MEDIANS},
    }
    result = plan.model_copy(update={"runs": rows, "spread": {key: _spread(each) for key, each in columns.items()}})
    runs = {f"seed {seed}": Run.load(seed_folder(folder, seed)) for seed in plan.seeds}
    write_atomically(folder / FIGURE_FILE, to_png(learning_figure(runs, list(runs))))
    result.save(folder)
    return result


def _train_on_workers(
    folders: list[Path], setup: EnvSetup, episodes: int, trusted: Trusted, campaign: Campaign
) -> list[dict[str, Any]]:
    """Send each run as bytes, so that workers need no shared disk. Its folder changes only when it comes back."""
    needs = setup.needs() + [need for folder in folders for need in _teacher_and_start(folder, trusted)]
    trusted = trusted._replace(teacher=trusted.teacher and whole_path(trusted.teacher))
    jobs = {index: partial(_train_packed, _pack(each), setup, episodes, trusted) for index, each in enumerate(folders)}
    rows = {}
    with ProgressBar("Seeds", len(jobs)) as bar, closing(campaign.as_finished(jobs, needs)) as finished:
        for index, (row, files) in bar.track(finished):
            _unpack(files, folders[index])
            rows[index] = row
    return [rows[index] for index in jobs]


def _train_packed(
    files: dict[str, bytes], setup: EnvSetup, episodes: int, trusted: Trusted
) -> tuple[dict[str, Any], dict[str, bytes]]:
    with tempfile.TemporaryDirectory(prefix="bandit-gym-") as name, redirect_stderr(io.StringIO()):
        _unpack(files, folder := Path(name))
        run = Run.load(folder)
        if run.recipe.algo != "es":
            require_training("training on a worker")
        return train_seed(folder, setup, episodes, trusted), _pack(folder, events=run.steps < run.recipe.total_steps)


def _pack(folder: Path, events: bool = False) -> dict[str, bytes]:
    paths = [*(event_files(folder) if events else []), *(current(folder) / name for name in _RUN_FILES)]
    return {path.name: path.read_bytes() for path in paths if path.exists()}


def _unpack(files: dict[str, bytes], folder: Path) -> None:
    stale = event_files(folder)
    (folder / TENSORBOARD_FOLDER).mkdir(exist_ok=True)
    places = {name: name if name in _RUN_FILES else f"{TENSORBOARD_FOLDER}/{Path(name).name}" for name in files}
    keep(folder, {places[name]: content for name, content in files.items()}, stale)


def _teacher_and_start(folder: Path, trusted: Trusted) -> list[Need]:
    """Return the teacher and the initial policy that a run has yet to read outside its folder."""
    run = Run.load(current(folder))
    needs = [_file_need(run.recipe.initial_policy)] if run.recipe.initial_policy and not run.steps else []
    if (imitation := run.recipe.imitation) and run.steps < imitation.steps:
        teacher = without_filter(imitation.teacher)
        if teacher not in AGENTS and Path(teacher).exists():
            needs.append(_file_need(teacher))
        elif trusted.teacher is not None:
            needs += agent_factory(trusted.teacher, trusted.allow_pickle).needs
    return needs


def _file_need(name: str) -> Need:
    return Need(name, partial(_file_digest, name), _file_digest(name))


def _file_digest(name: str) -> str:
    path = policy_path(name)
    return hashlib.sha256(read_bytes(path / POLICY_FILE if path.is_dir() else path, MAX_BYTES)).hexdigest()


def _spread(values: list[float | None]) -> dict[str, Any]:
    """Over the seeds that have a value: one without a success has no medians."""
    known = [value for value in values if value is not None]
    return {
        "seeds": len(known),
        "min": min(known, default=None),
        "mean": statistics.fmean(known) if known else None,
        "max": max(known, default=None),
        "sd": statistics.stdev(known) if len(known) > 1 else None,
    }


def spread_table(result: Spread) -> TextTable:
    def number(value: float | None, form: str) -> str:
        return "–" if value is None else format(value, form)

    forms = {"success_rate": ".1%", "time_s": ".1f", "firings": ",.0f"}
    rows = [
        [
            str(row["seed"]),
            "{value:.1%} [{low:.1%}, {high:.1%}]".format(**row["success_rate"]),
            *(number(row["medians"][key]["value"], forms[key]) for key in _MEDIANS),
            f"{row['kept_steps']:,}",
            f"{row['cpu_seconds']:,.0f}",
        ]
        for row in result.runs
    ]
    for name in ("min", "mean", "max", "sd"):
        rows.append([name, *(number(result.spread[key][name], form) for key, form in forms.items()), "", ""])
    caption = (
        f"Each policy flew the same {result.episodes:,} episodes, held out from training and validation. "
        "Brackets are 95% intervals; medians are of the successes."
    )
    header = ["seed", "success", "median time, s", "median firings", "kept step", "training, CPU s"]
    return TextTable(header, rows, caption)
