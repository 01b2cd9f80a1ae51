"""Several agents and navigators on the same seeds: the episodes, their statistics, and their files."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bandit_gym._config_loading import config_to_dict, load_config
from bandit_gym._errors import InputError
from bandit_gym._estimation_error import ERROR_KEYS
from bandit_gym._files import write_atomically
from bandit_gym.config import Config

from .._agent_specs import AgentFactory
from .._episodes import Episodes, batch_of, fly_chunk, joined, seed_chunks
from .._output import ProgressBar, to_json
from .._statistics import compare, summarize
from .._task_profiles import drones_in
from .._versions import installed_versions

_VERSION = 1


class Entry(NamedTuple):
    """One agent on one navigator."""

    agent: str
    config: Config


@dataclass(frozen=True)
class Chunk:
    """A unit of flying. Its episodes are the same whenever and wherever it is flown."""

    entry: str
    first_seed: int
    count: int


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
        write_atomically(folder / "episodes.csv", episodes_csv(self.rows()))
        write_atomically(folder / "benchmark.json", to_json(self.to_dict()))


def episodes_csv(rows: Iterable[tuple[dict[str, str], Episodes]]) -> str:
    """A line for each episode. What an entry does not measure is empty."""
    rows, text = list(rows), io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    titles, first = rows[0]
    keys = list(dict.fromkeys(key for key in [*first, *ERROR_KEYS] if key != "interventions"))
    keys += ["interventions"] * any("interventions" in flown for _, flown in rows)
    writer.writerow([*titles, *keys])
    for labels, flown in rows:
        cells = [_as_text_cell(label) for label in labels.values()]
        columns = (flown[key].tolist() if key in flown else [""] * len(flown["seed"]) for key in keys)
        writer.writerows((*cells, *row) for row in zip(*columns, strict=True))
    return text.getvalue()


def run_benchmark(
    env_id: str,
    factories: Mapping[str, AgentFactory],
    config: Config,
    seed: int,
    count: int,
    navigations: Sequence[str] = (),
) -> Benchmark:
    """Every agent on each of `navigations`; by default, on the config's."""
    entries = checked_entries(env_id, factories, config, navigations)
    with ProgressBar("Benchmark", count * len(entries)) as bar:
        return fly_entries(env_id, entries, factories, seed, count, bar.update)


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
        _try_one_step(env_id, agent, factories[agent], world)
    return entries


def fly_entries(
    env_id: str,
    entries: dict[str, Entry],
    factories: Mapping[str, AgentFactory],
    seed: int,
    count: int,
    on_progress: Callable[[int], None],
) -> Benchmark:
    """`on_progress` hears how many episodes have been flown, of all entries together."""
    chunks = [
        Chunk(name, seeds.start, len(seeds))
        for name, entry in entries.items()
        for seeds in seed_chunks(env_id, entry.config, seed, count)
    ]
    flown: dict[str, list[Episodes]] = {name: [] for name in entries}
    done = 0
    for chunk in chunks:
        agent, config = entries[chunk.entry]
        seeds = range(chunk.first_seed, chunk.first_seed + chunk.count)
        flown[chunk.entry].append(fly_chunk(env_id, factories[agent], config, seeds))
        on_progress(done := done + chunk.count)
    return Benchmark(env_id, seed, count, entries, {name: joined(parts) for name, parts in flown.items()})


def _try_one_step(env_id: str, name: str, factory: AgentFactory, config: Config) -> None:
    """So that a broken agent is refused before the others have flown."""
    env = batch_of(env_id, config, 2)
    actions, _ = factory(env, 0).predict(env.reset(seed=0)[0], state=None, episode_start=np.ones(env.num_envs, bool))
    try:
        env.step(actions)
    except InputError as error:
        raise InputError(f"agent {name}, given a batch of {env.num_envs} observations: {error}") from None


def _as_text_cell(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
