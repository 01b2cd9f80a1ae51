"""The robustness suite: agents under each condition. They are told of another camera or host, and never of a fault."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from bandit_gym._config.files import config_to_dict
from bandit_gym._io.errors import Note
from bandit_gym._io.formats import installed_versions
from bandit_gym.config import Config
from bandit_gym.tasks._registry import drones_in

from ..._campaigns.campaign import SERIAL, Campaign
from ..agent_specs import AgentFactory, NamedAgent
from ..episodes import Episodes, tried
from ..setup import PLAIN, Interface
from .benchmark import Benchmark, Entry, Trial, checked_entries, fly_trials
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

    def rows(self) -> list[tuple[dict[str, str], Episodes]]:
        return [(self._labels(condition, name), cell.episodes) for condition, name, cell in self]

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
    campaign: Campaign = SERIAL,
    defaults: Interface = PLAIN,
) -> Suite:
    """Every agent on each of `navigations`, under each condition, on the same seeds."""
    entries, named = checked_entries(env_id, factories, config, navigations, defaults)
    conditions = [each for each in suite_conditions(env_id, config) if _all_can_fly(env_id, each, entries, named)]
    trials = {
        (condition.name, name): Trial(
            name, named[agent], condition.applied_to(world), shown=None if condition.by_design else world
        )
        for condition in conditions
        for name, (agent, world) in entries.items()
        if not condition.why_moot(world)
    }
    flown = dict(zip(trials, fly_trials("Suite", env_id, list(trials.values()), seed, count, campaign), strict=True))
    nominal = Benchmark(env_id, seed, count, entries, {name: flown[NOMINAL, name] for name in entries}, named)
    cells = {key: Cell(episodes, nominal.summarized(episodes), None) for key, episodes in flown.items()}
    for condition in conditions:
        for name, (_, world) in entries.items():
            if moot := condition.why_moot(world):
                cells[condition.name, name] = cells[NOMINAL, name]._replace(moot=moot)
    return Suite(nominal, conditions, cells)


def _all_can_fly(env_id: str, condition: Condition, entries: dict[str, Entry], named: dict[str, NamedAgent]) -> bool:
    """Another camera or host may not suit the task, or may widen an observation that an agent was trained on."""
    for name, (agent, world) in entries.items() if condition.by_design else ():
        try:
            if not condition.why_moot(world):
                tried(env_id, named[agent], condition.applied_to(world))
        except Exception as error:  # a user's agent may raise anything
            reason = " ".join(str(error).split())
            warnings.warn(f'The suite leaves out "{condition.title}", which {name} cannot fly: {reason}', Note, 1)
            return False
    return True
