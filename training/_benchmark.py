"""Several agents and navigators on the same seeds: the episodes, their statistics, and their files."""

import csv
import io
from collections.abc import Mapping, Sequence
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

from ._agent_specs import AgentFactory
from ._episodes import Episodes, batch_of, fly_episodes
from ._output import ProgressBar, to_json
from ._run import installed_versions
from ._statistics import compare, summarize
from ._task_profiles import drones_in

_VERSION = 1


class Entry(NamedTuple):
    """One agent on one navigator."""

    agent: str
    config: Config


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

    def save(self, folder: Path) -> None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        keys = dict.fromkeys([*next(iter(self.episodes.values())), *ERROR_KEYS])
        writer.writerow(["agent", "navigation", *keys])
        for name, flown in self.episodes.items():
            agent, config = self.entries[name]
            columns = (flown[key].tolist() if key in flown else [""] * self.count for key in keys)
            writer.writerows((_as_text_cell(agent), config.navigation, *row) for row in zip(*columns, strict=True))
        write_atomically(folder / "episodes.csv", text.getvalue())
        write_atomically(folder / "benchmark.json", to_json(self.to_dict()))


def run_benchmark(
    env_id: str,
    factories: Mapping[str, AgentFactory],
    config: Config,
    seed: int,
    count: int,
    navigations: Sequence[str] = (),
) -> Benchmark:
    """Every agent on each of `navigations`; by default, on the config's."""
    worlds = [load_config(config, navigation) for navigation in dict.fromkeys(navigations)] or [config]
    entries = {
        f"{agent} on {world.navigation}" if len(worlds) > 1 else agent: Entry(agent, world)
        for agent in factories
        for world in worlds
    }
    for agent, world in entries.values():
        _try_one_step(env_id, agent, factories[agent], world)
    episodes: dict[str, Episodes] = {}
    with ProgressBar("Benchmark", count * len(entries)) as bar:
        for name, (agent, world) in entries.items():
            episodes[name] = fly_episodes(
                env_id, factories[agent], world, seed, count, lambda done: bar.update(count * len(episodes) + done)
            )
    return Benchmark(env_id, seed, count, entries, episodes)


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
