"""The robustness suite: agents that were built for the nominal world, flown unchanged under each condition."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from bandit_gym._config_loading import config_to_dict
from bandit_gym.config import Config

from .._agent_specs import AgentFactory
from .._episodes import Episodes, batch_of
from .._output import ProgressBar
from .._statistics import summarize
from .._task_profiles import drones_in
from .._versions import installed_versions
from .benchmark import Benchmark, Entry, checked_entries, episodes_csv, fly_entries
from .conditions import NOMINAL, Condition, suite_conditions

_VERSION = 1


class Cell(NamedTuple):
    """One entry under one condition."""

    episodes: Episodes
    statistics: dict[str, Any]
    moot: str | None  # why the condition cannot matter; the episodes are then the nominal ones


@dataclass(frozen=True)
class Suite:
    nominal: Benchmark
    conditions: list[Condition]
    cells: dict[tuple[str, str], Cell]  # by the names of the condition and the entry

    def __iter__(self) -> Iterator[tuple[Condition, str, Cell]]:
        for condition in self.conditions:
            for name in self.nominal.entries:
                yield condition, name, self.cells[condition.name, name]

    def to_dict(self) -> dict[str, Any]:
        nominal = self.nominal
        return {
            "format": "bandit-gym-suite",
            "version": _VERSION,
            "env_id": nominal.env_id,
            "seed": nominal.seed,
            "episodes": nominal.count,
            "drones": drones_in(nominal.env_id, nominal.config),
            "conditions": [
                {"name": each.name, "meaning": each.meaning, "changes": each.changes} for each in self.conditions
            ],
            "results": [
                {"name": name, **self._labels(condition, name), "same_as_nominal": cell.moot, **cell.statistics}
                for condition, name, cell in self
            ],
            "config": config_to_dict(nominal.config),
            "versions": installed_versions(),
        }

    def to_csv(self) -> str:
        return episodes_csv((self._labels(condition, name), cell.episodes) for condition, name, cell in self)

    def _labels(self, condition: Condition, name: str) -> dict[str, str]:
        agent, config = self.nominal.entries[name]
        return {"condition": condition.name, "agent": agent, "navigation": config.navigation}


def run_suite(
    env_id: str,
    factories: Mapping[str, AgentFactory],
    config: Config,
    seed: int,
    count: int,
    navigations: Sequence[str] = (),
) -> Suite:
    """Every agent on each of `navigations`, under each condition, on the same seeds."""
    conditions, entries = suite_conditions(env_id, config), checked_entries(env_id, factories, config, navigations)
    # From here on each entry has a factory of its own, since its nominal world has its navigator.
    unaware = {name: _built_for(world, env_id, factories[agent]) for name, (agent, world) in entries.items()}
    plans = {
        condition.name: {
            name: Entry(name, condition.applied_to(world))
            for name, (_, world) in entries.items()
            if not condition.why_moot(world)
        }
        for condition in conditions
    }
    flown: dict[str, dict[str, Episodes]] = {}
    with ProgressBar("Suite", count * sum(map(len, plans.values()))) as bar:
        for title, plan in plans.items():
            before = count * sum(map(len, flown.values()))
            flown[title] = fly_entries(
                env_id, plan, unaware, seed, count, lambda done, at=before, note=title: bar.update(at + done, note)
            ).episodes
    cells = {}
    for condition in conditions:
        for name, (_, world) in entries.items():
            episodes = flown[condition.name].get(name, flown[NOMINAL][name])
            cells[condition.name, name] = Cell(episodes, summarize(episodes), condition.why_moot(world))
    return Suite(Benchmark(env_id, seed, count, entries, flown[NOMINAL]), conditions, cells)


def _built_for(nominal: Config, env_id: str, factory: AgentFactory) -> AgentFactory:
    """A factory that is shown a nominal twin of the batch, so that its agent learns nothing of the condition."""
    return lambda env, seed: factory(batch_of(env_id, nominal, env.num_envs // drones_in(env_id, nominal)), seed)
