"""Several agents on the same seeds: the episodes, their statistics, and their files."""

import csv
import io
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bandit_gym._config_loading import config_to_dict
from bandit_gym._errors import InputError
from bandit_gym._files import write_atomically
from bandit_gym._vector_env import BanditVectorEnv
from bandit_gym.config import Config

from ._agent_specs import AgentFactory
from ._episodes import Episodes, fly_episodes
from ._output import ProgressBar, to_json
from ._run import installed_versions
from ._statistics import compare, summarize

_VERSION = 1


@dataclass(frozen=True)
class Benchmark:
    env_id: str
    config: Config
    seed: int
    count: int
    episodes: dict[str, Episodes]  # by agent; the others are compared with the first

    @cached_property
    def agents(self) -> list[dict[str, Any]]:
        reference = next(iter(self.episodes.values()))
        return [
            {
                "name": name,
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
            "agents": self.agents,
            "config": config_to_dict(self.config),
            "versions": installed_versions(),
        }

    def save(self, folder: Path) -> None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["agent", *next(iter(self.episodes.values()))])
        for name, flown in self.episodes.items():
            columns = (column.tolist() for column in flown.values())
            writer.writerows((_as_text_cell(name), *row) for row in zip(*columns, strict=True))
        write_atomically(folder / "episodes.csv", text.getvalue())
        write_atomically(folder / "benchmark.json", to_json(self.to_dict()))


def run_benchmark(
    env_id: str, factories: Mapping[str, AgentFactory], config: Config, seed: int, count: int
) -> Benchmark:
    for name, factory in factories.items():
        _try_one_step(env_id, name, factory, config)
    episodes: dict[str, Episodes] = {}
    with ProgressBar("Benchmark", count * len(factories)) as bar:
        for name, factory in factories.items():
            episodes[name] = fly_episodes(
                env_id, factory, config, seed, count, lambda done: bar.update(count * len(episodes) + done)
            )
    return Benchmark(env_id, config, seed, count, episodes)


def _try_one_step(env_id: str, name: str, factory: AgentFactory, config: Config) -> None:
    """So that a broken agent is refused before the others have flown."""
    env = BanditVectorEnv(2, env_id, config)
    actions, _ = factory(env, 0).predict(env.reset(seed=0)[0], state=None, episode_start=np.ones(2, bool))
    try:
        env.step(actions)
    except InputError as error:
        raise InputError(f"agent {name}, given a batch of 2 observations: {error}") from None


def _as_text_cell(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
