"""Several agents and navigators on the same seeds: the episodes, their statistics, and their files."""

import csv
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

from bandit_gym._config.files import config_to_dict, load_config
from bandit_gym._io.files import write_together
from bandit_gym._io.formats import Format, to_json
from bandit_gym._stages.estimation_error import ERROR_KEYS
from bandit_gym.config import Config
from bandit_gym.tasks._registry import drones_in

from ..._campaigns.campaign import SERIAL, Campaign
from ..agent_specs import AgentFactory, NamedAgent, setup_for
from ..episodes import Episodes, fly_chunk, joined, own_columns, seed_chunks, tried
from ..setup import PLAIN, EnvSetup, Interface
from ..statistics import compare, summarize

_FILES = {"benchmark.json", "suite.json", "suite.md", "suite.png", "report.html"}
_OPTIONAL_COLUMNS = ("interventions", "saw_truth")
_CSV_ROWS_AT_ONCE = 4096


class Entry(NamedTuple):
    """One agent on one navigator."""

    agent: str
    config: Config


class Trial(NamedTuple):
    """An entry's agent, and the world that it flies in."""

    name: str
    factory: NamedAgent
    config: Config
    shown: Config | None = None  # the world that the agent is built for, if that is another


@dataclass(frozen=True)
class Benchmark:
    env_id: str
    seed: int
    count: int
    entries: dict[str, Entry]  # by name; the others are compared with the first
    episodes: dict[str, Episodes]  # by the same names
    factories: Mapping[str, NamedAgent]  # by agent

    @property
    def config(self) -> Config:
        """The first entry's config, from which the others differ only in their navigation."""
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
                "interface": self.factories[self.entries[name].agent].interface.unusual(),
                **self.summarized(flown),
                "paired": None if flown is reference else compare(flown, reference),
            }
            for name, flown in self.episodes.items()
        ]

    def summarized(self, flown: Episodes) -> dict[str, Any]:
        statistics = summarize(flown, self.config.vehicle.step, own_columns(self.env_id))
        return statistics | {"saw_truth": "saw_truth" in flown}

    def document(self, kind: str, results: dict[str, Any]) -> dict[str, Any]:
        """Return the content of benchmark.json or suite.json: these results, with what was flown."""
        flown = {"env_id": self.env_id, "seed": self.seed, "episodes": self.count}
        flown["drones"] = drones_in(self.env_id, self.config)
        return Format(f"bandit-gym-{kind}").document(flown | results | {"config": config_to_dict(self.config)})

    def to_dict(self) -> dict[str, Any]:
        return self.document("benchmark", {"agents": self.agents})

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


def column_names(rows: list[tuple[dict[str, str], Episodes]]) -> list[str]:
    keys = list(dict.fromkeys(key for key in [*rows[0][1], *ERROR_KEYS] if key not in _OPTIONAL_COLUMNS))
    keys += [key for key in _OPTIONAL_COLUMNS if any(key in flown for _, flown in rows)]
    return keys


def episodes_csv(rows: Iterable[tuple[dict[str, str], Episodes]]) -> bytes:
    """A line for each episode. What an entry does not measure is empty."""
    rows, content = list(rows), io.BytesIO()
    text = io.TextIOWrapper(content, "utf-8", "backslashreplace", newline="")
    writer = csv.writer(text, lineterminator="\n")
    titles, keys = rows[0][0], column_names(rows)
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
    defaults: Interface = PLAIN,
) -> Benchmark:
    """Every agent on each of `navigations`; by default, on the config's."""
    entries, named = checked_entries(env_id, factories, config, navigations, defaults)
    trials = [Trial(name, named[agent], world) for name, (agent, world) in entries.items()]
    flown = fly_trials("Benchmark", env_id, trials, seed, count, campaign)
    return Benchmark(env_id, seed, count, entries, dict(zip(entries, flown, strict=True)), named)


def checked_entries(
    env_id: str, factories: Mapping[str, AgentFactory], config: Config, navigations: Sequence[str], defaults: Interface
) -> tuple[dict[str, Entry], dict[str, NamedAgent]]:
    worlds = [load_config(config, navigation) for navigation in dict.fromkeys(navigations)] or [config]
    entries = {
        f"{agent} on {world.navigation}" if len(worlds) > 1 else agent: Entry(agent, world)
        for agent in factories
        for world in worlds
    }
    return entries, {agent: tried(env_id, factories[agent], world, defaults) for agent, world in entries.values()}


def fly_trials(
    title: str, env_id: str, trials: Sequence[Trial], seed: int, count: int, campaign: Campaign
) -> list[Episodes]:
    """Fly the episodes of all the trials as one campaign."""
    setups = [setup_for(env_id, trial.config, trial.factory) for trial in trials]
    plans = [(setup, trial, seed_chunks(setup, seed, count)) for setup, trial in zip(setups, trials, strict=True)]
    jobs = [partial(_fly_trial, setup, trial, seeds) for setup, trial, chunks in plans for seeds in chunks]
    named = [trial.factory for trial in trials]
    settings = {
        "command or --suite": title,
        "task": env_id,
        "--seed": seed,
        "--episodes": count,
        "agents or navigators": [(trial.name, trial.config.navigation) for trial in trials],
        "config": [config_to_dict(trial.config) for trial in trials],
        "content of a policy": [agent.digest for agent in named],
    }
    if any(interfaces := [agent.interface.unusual() for agent in named]):
        settings["actions, observations or decision interval"] = interfaces
    needs = [need for agent in named for need in agent.needs] + [need for setup in setups for need in setup.needs()]
    flown = iter(campaign.gather(title, jobs, settings, needs))
    return [joined(next(flown) for _ in chunks) for *_, chunks in plans]


def _fly_trial(setup: EnvSetup, trial: Trial, seeds: range) -> Episodes:
    def build(env: Any, seed: int) -> Any:
        if trial.shown is not None:  # shown a twin of the batch, the agent learns nothing of the world that it flies in
            twin = replace(setup, config=trial.shown)
            env = twin.wrapped(twin.batch(len(seeds)))
        return trial.factory(env, seed)

    return fly_chunk(setup, replace(trial.factory, build=build), seeds)


def _as_text_cell(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
