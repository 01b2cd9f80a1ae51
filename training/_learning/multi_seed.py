"""One recipe trained on several seeds, and how much the results differ."""

import io
import statistics
import tempfile
from contextlib import closing, redirect_stderr
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from bandit_gym._io.extras import require_training
from bandit_gym._io.files import write_atomically
from bandit_gym._io.formats import Format, to_json

from .._campaigns.campaign import Campaign
from .._evaluation.agent_specs import NamedAgent, agent_factory
from .._evaluation.episodes import fly_episodes
from .._evaluation.seeds import MAX_EPISODES, MAX_USER_SEED
from .._evaluation.setup import EnvSetup, Interface
from .._evaluation.statistics import summarize
from .._reports.output import ProgressBar
from .._reports.plotting import to_png
from .learning_curve import learning_figure
from .phases import Trusted, interface_of, whole_path
from .run import Run, current, run_config
from .run_transfer import Parcel, pack, run_needs, unpack

SPREAD_FILE, FIGURE_FILE = "seeds.json", "learning.png"
MAX_SEEDS = 1000
_MEDIANS = ("time_s", "firings")


class Spread(BaseModel):
    """Written before the first run trains, and again with `runs` and `spread` once the last has flown."""

    format: Literal["bandit-gym-seeds"] = "bandit-gym-seeds"
    version: Literal[1] = 1
    env_id: str
    seeds: Annotated[list[Annotated[int, Field(ge=0, le=MAX_USER_SEED)]], Field(min_length=1, max_length=MAX_SEEDS)]
    episodes: Annotated[int, Field(ge=1, le=MAX_EPISODES)]
    runs: list[dict[str, Any]] = []
    spread: dict[str, dict[str, Any]] = {}

    def save(self, folder: Path) -> None:
        write_atomically(folder / SPREAD_FILE, to_json(self.model_dump()))

    @classmethod
    def load(cls, folder: Path) -> "Spread":
        return Format("bandit-gym-seeds").read(folder / SPREAD_FILE, cls)


@dataclass(frozen=True)
class SeedJob:
    """All that `train_seed` needs beside the run's folder, in values that pickle."""

    folder: Path
    episodes: int
    trusted: Trusted
    setup: EnvSetup  # which takes a user's task along to a worker


def seed_folder(folder: Path, seed: int) -> Path:
    return folder / f"seed-{seed}"


def trained_agent(folder: Path, run: Run, trusted: Trusted) -> NamedAgent:
    """What a run has just kept, behind any wrappers that it was trained with."""
    agent = agent_factory(folder, allow_pickle=run.own_model)
    wrapped = interface_of(run.recipe, trusted.wrappers) if trusted.wrappers else Interface()
    return replace(agent, interface=agent.interface.over(wrapped))


def train_seed(job: SeedJob) -> dict[str, Any]:
    """Train one run to its end, and fly its policy on the benchmark's first seeds, which did not choose it."""
    from .trainer import train_run

    run = Run.load(current(job.folder))
    run = train_run(job.folder, run, job.trusted, f"Seed {run.seed}")
    agent = trained_agent(job.folder, run, job.trusted)
    flown = fly_episodes(run.env_id, agent, job.setup.config, 0, job.episodes)
    last = run.curve[-1].model_dump(include={"steps", "seconds", "cpu_seconds"})
    return {"seed": run.seed, "kept_steps": run.best.steps, **last, **summarize(flown)}


def train_seeds(folder: Path, plan: Spread, trusted: Trusted, campaign: Campaign) -> Spread:
    """Train the runs that wait in the subfolders, and save the results and the figure beside them."""
    setup = EnvSetup(plan.env_id, run_config(current(seed_folder(folder, plan.seeds[0])), trusted.navigation))
    jobs = [SeedJob(seed_folder(folder, seed), plan.episodes, trusted, setup) for seed in plan.seeds]
    rows = [train_seed(job) for job in jobs] if campaign.serial else _train_on_workers(jobs, campaign)
    columns = {
        "success_rate": [row["success_rate"]["value"] for row in rows],
        **{key: [row["medians"][key]["value"] for row in rows] for key in _MEDIANS},
    }
    result = plan.model_copy(update={"runs": rows, "spread": {key: _spread(each) for key, each in columns.items()}})
    runs = {f"seed {seed}": Run.load(seed_folder(folder, seed)) for seed in plan.seeds}
    write_atomically(folder / FIGURE_FILE, to_png(learning_figure(runs, list(runs))))
    result.save(folder)
    return result


def _train_on_workers(jobs: list[SeedJob], campaign: Campaign) -> list[dict[str, Any]]:
    """A run is a chunk, and its folder changes only when it comes back finished."""
    needs = {need.name: need for job in jobs for need in run_needs(job.folder, job.trusted)}
    trusted = jobs[0].trusted
    trusted = trusted._replace(teacher=trusted.teacher and whole_path(trusted.teacher))
    sent = {
        index: partial(_train_parcel, replace(job, trusted=trusted), pack(job.folder)) for index, job in enumerate(jobs)
    }
    rows = {}
    with ProgressBar("Seeds", len(jobs)) as bar, closing(campaign.as_finished(sent, [*needs.values()])) as finished:
        for index, (row, parcel) in finished:
            unpack(parcel, jobs[index].folder)
            rows[index] = row
            bar.update(len(rows))
    return [rows[index] for index in range(len(jobs))]


def _train_parcel(job: SeedJob, parcel: Parcel) -> tuple[dict[str, Any], Parcel]:
    with tempfile.TemporaryDirectory(prefix="bandit-gym-") as name, redirect_stderr(io.StringIO()):
        unpack(parcel, folder := Path(name))
        finished = (run := Run.load(folder)).steps >= run.recipe.total_steps
        if run.recipe.algo != "es":
            require_training("training on a worker")
        return train_seed(replace(job, folder=folder)), pack(folder, events=not finished)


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


def spread_table(result: Spread) -> tuple[list[str], list[list[str]], str]:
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
    return ["seed", "success", "median time, s", "median firings", "kept step", "training, CPU s"], rows, caption
