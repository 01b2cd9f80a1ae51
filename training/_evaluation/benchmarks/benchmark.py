"""Several agents and navigators on the same seeds: the episodes, their statistics, and their files."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

from bandit_gym._io.config_files import config_to_dict, load_config
from bandit_gym._io.files import write_together
from bandit_gym._sim.estimation_error import ERROR_KEYS
from bandit_gym.config import Config
from bandit_gym.tasks._registry import drones_in

from ..._campaigns.campaign import SERIAL, Campaign
from ..._reports.output import to_json
from ..._reports.versions import installed_versions
from ..agent_specs import AgentFactory, NamedAgent
from ..episodes import Episodes, batch_of, fly_chunk, joined, seed_chunks, try_one_step
from ..navigator_specs import navigator_needs
from ..setup import EnvSetup
from ..statistics import compare, summarize

_VERSION = 1
_FILES = {"benchmark.json", "suite.json", "suite.md", "suite.png", "report.html"}
_CSV_ROWS_AT_ONCE = 4096


class Entry(NamedTuple):
    """One agent on one navigator."""

    agent: str
    config: Config


class Trial(NamedTuple):
    """An entry's agent, and the world that it flies in."""

    name: str
    factory: AgentFactory
    config: Config
    shown: Config | None = None  # the world that the agent is built for, if that is another


@dataclass(frozen=True)
class Benchmark:
    env_id: str
    seed: int
    count: int
    entries: dict[str, Entry]  # by name; the others are compared with the first
    episodes: dict[str, Episodes]  # by the same names

    @property
    def config(self) -> Config:
        """The first entry's. The others differ from it only in their navigation."""
        return next(iter(self.entries.values())).config

    @property
    def navigations(self) -> list[str]:
        return list(dict.fromkeys(entry.config.navigation for entry in self.entries.values()))

    @cached_property
    def agents(self) -> list[dict[str, Any]]:
        reference = next(iter(self.episodes.values()))
        return [
            {
                "name": name,
                "agent": self.entries[name].agent,
                "navigation": self.entries[name].config.navigation,
                **summarize(flown),
                "paired": None if flown is reference else compare(flown, reference),
            }
            for name, flown in self.episodes.items()
        ]

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": "bandit-gym-benchmark",
            "version": _VERSION,
            "env_id": self.env_id,
            "seed": self.seed,
            "episodes": self.count,
            "drones": drones_in(self.env_id, self.config),
            "agents": self.agents,
            "config": config_to_dict(self.config),
            "versions": installed_versions(),
        }

    def rows(self) -> Iterator[tuple[dict[str, str], Episodes]]:
        """Each entry's episodes, with the labels that they get in a CSV."""
        for name, (agent, config) in self.entries.items():
            yield {"agent": agent, "navigation": config.navigation}, self.episodes[name]

    def save(self, folder: Path) -> None:
        replace_results(folder, {"episodes.csv": episodes_csv(self.rows()), "benchmark.json": to_json(self.to_dict())})


def replace_results(folder: Path, contents: Mapping[str, str | bytes]) -> None:
    """An earlier benchmark's files go only once these are saved, and then none stays beside the new episodes."""
    write_together({folder / name: content for name, content in contents.items()})
    for name in _FILES - contents.keys():
        (folder / name).unlink(missing_ok=True)


def episodes_csv(rows: Iterable[tuple[dict[str, str], Episodes]]) -> bytes:
    """A line for each episode. What an entry does not measure is empty."""
    rows, content = list(rows), io.BytesIO()
    text = io.TextIOWrapper(content, "utf-8", "backslashreplace", newline="")
    writer = csv.writer(text, lineterminator="\n")
    titles, first = rows[0]
    keys = list(dict.fromkeys(key for key in [*first, *ERROR_KEYS] if key != "interventions"))
    keys += ["interventions"] * any("interventions" in flown for _, flown in rows)
    writer.writerow([*titles, *keys])
    for labels, flown in rows:
        cells = [_as_text_cell(label) for label in labels.values()]
        for start in range(0, len(flown["seed"]), _CSV_ROWS_AT_ONCE):
            part = {key: column[start : start + _CSV_ROWS_AT_ONCE].tolist() for key, column in flown.items()}
            columns = (part.get(key) or [""] * len(part["seed"]) for key in keys)
            writer.writerows((*cells, *row) for row in zip(*columns, strict=True))
    text.flush()
    return content.getvalue()


def run_benchmark(
    env_id: str,
    factories: Mapping[str, AgentFactory],
    config: Config,
    seed: int,
    count: int,
    navigations: Sequence[str] = (),
    campaign: Campaign = SERIAL,
) -> Benchmark:
    """Every agent on each of `navigations`; by default, on the config's."""
    entries = checked_entries(env_id, factories, config, navigations)
    trials = [Trial(name, factories[agent], world) for name, (agent, world) in entries.items()]
    flown = fly_trials("Benchmark", env_id, trials, seed, count, campaign)
    return Benchmark(env_id, seed, count, entries, dict(zip(entries, flown, strict=True)))


def checked_entries(
    env_id: str, factories: Mapping[str, AgentFactory], config: Config, navigations: Sequence[str]
) -> dict[str, Entry]:
    worlds = [load_config(config, navigation) for navigation in dict.fromkeys(navigations)] or [config]
    entries = {
        f"{agent} on {world.navigation}" if len(worlds) > 1 else agent: Entry(agent, world)
        for agent in factories
        for world in worlds
    }
    for agent, world in entries.values():
        try_one_step(env_id, factories[agent], world, f"agent {agent}")
    return entries


def fly_trials(
    title: str, env_id: str, trials: Sequence[Trial], seed: int, count: int, campaign: Campaign
) -> list[Episodes]:
    """The episodes of each, as one campaign."""
    plans = [(trial, seed_chunks(EnvSetup(env_id, trial.config), seed, count)) for trial in trials]
    jobs = [partial(_fly_trial, env_id, trial, seeds) for trial, chunks in plans for seeds in chunks]
    named = [trial.factory for trial in trials if isinstance(trial.factory, NamedAgent)]
    settings = {
        "command or --suite": title,
        "task": env_id,
        "--seed": seed,
        "--episodes": count,
        "agents or navigators": [(trial.name, trial.config.navigation) for trial in trials],
        "config": [config_to_dict(trial.config) for trial in trials],
        "content of a policy": [agent.digest for agent in named],
    }
    needs = [need for agent in named for need in agent.needs]
    needs += [need for trial in trials for need in navigator_needs(trial.config)]
    flown = iter(campaign.gather(title, jobs, settings, list({need.name: need for need in needs}.values())))
    return [joined(next(flown) for _ in chunks) for _, chunks in plans]


def _fly_trial(env_id: str, trial: Trial, seeds: range) -> Episodes:
    def factory(env: Any, seed: int) -> Any:
        # Shown a twin of the batch, the agent learns nothing of the world that it flies in.
        return trial.factory(env if trial.shown is None else batch_of(env_id, trial.shown, len(seeds)), seed)

    return fly_chunk(EnvSetup(env_id, trial.config), factory, seeds)


def _as_text_cell(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
