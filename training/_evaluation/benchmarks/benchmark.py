"""Agents, navigators and thruster models on the same seeds, in one world or under each condition of the suite."""

import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

from bandit_gym._config.files import config_to_dict, load_config, with_thruster_model
from bandit_gym._config.thruster_model import DESIGN
from bandit_gym._io.errors import Note
from bandit_gym._io.formats import Format
from bandit_gym._stages.estimation_error import ERROR_KEYS
from bandit_gym.config import Config
from bandit_gym.tasks._registry import drones_in

from ..._campaigns.campaign import SERIAL, Campaign
from ..agent_specs import AgentFactory, NamedAgent, setup_for
from ..episodes import Episodes, fly_chunk, joined, own_columns, seed_chunks, tried
from ..setup import PLAIN, EnvSetup, Interface, regressor_in
from ..statistics import compare, summarize
from .suite import NOMINAL, Condition, suite_conditions

_AS_GIVEN = Condition(NOMINAL, NOMINAL, "the config as it is given", {}, by_design=True)
_OPTIONAL_COLUMNS = ("interventions", "saw_truth")


class Entry(NamedTuple):
    """One agent on one navigator, with one thruster model."""

    agent: str
    factory: NamedAgent
    config: Config
    model: str  # the thruster model's label


@dataclass(frozen=True)
class Benchmark:
    """The episodes of every entry under every condition. Outside the suite there is only the nominal condition."""

    env_id: str
    seed: int
    count: int
    entries: dict[str, Entry]  # by name; the others are compared with the first
    conditions: list[Condition]
    flown: dict[tuple[str, str], Episodes]  # by the names of the condition and the entry, unless the condition is moot

    @property
    def kind(self) -> str:
        return "benchmark" if self.conditions == [_AS_GIVEN] else "suite"

    @property
    def config(self) -> Config:
        """The first entry's config, from which the others differ only in their navigator and thruster model."""
        return next(iter(self.entries.values())).config

    @property
    def navigations(self) -> list[str]:
        return list(dict.fromkeys(entry.config.navigation for entry in self.entries.values()))

    @property
    def models(self) -> list[str]:
        """The labels of the thruster models, or none if every entry trusts the design."""
        labels = list(dict.fromkeys(entry.model for entry in self.entries.values()))
        return [] if labels == [DESIGN] else labels

    @property
    def episodes(self) -> dict[str, Episodes]:
        """Each entry's episodes under the nominal condition."""
        return {name: self.flown[NOMINAL, name] for name in self.entries}

    def cells(self) -> Iterator[tuple[tuple[str, str], dict[str, str], str | None]]:
        """For each condition and entry, yield the key of its episodes, its labels, and why the condition is moot."""
        for condition in self.conditions:
            for name, entry in self.entries.items():
                labels = {"condition": condition.name} if self.kind == "suite" else {}
                labels |= {"agent": entry.agent, "navigation": entry.config.navigation}
                labels |= {"thruster_model": entry.model} if self.models else {}
                moot = condition.why_moot(entry.config)
                yield (NOMINAL if moot else condition.name, name), labels, moot

    @cached_property
    def agents(self) -> list[dict[str, Any]]:
        """A record of statistics for each cell."""
        statistics = {
            key: summarize(flown, self.config.vehicle.step, own_columns(self.env_id, self.config))
            | {"saw_truth": "saw_truth" in flown}
            for key, flown in self.flown.items()
        }
        reference = next(iter(self.flown.values()))
        records = []
        for key, labels, moot in self.cells():
            _, name = key
            if self.kind == "suite":
                results = {"same_as_nominal": moot, **statistics[key]}
            else:
                paired = None if self.flown[key] is reference else compare(self.flown[key], reference)
                interface = self.entries[name].factory.interface.unusual()
                results = {"interface": interface, **statistics[key], "paired": paired}
            records.append({"name": name, **labels, **results})
        return records

    def to_dict(self) -> dict[str, Any]:
        body: dict[str, Any] = {"env_id": self.env_id, "seed": self.seed, "episodes": self.count}
        body["drones"] = drones_in(self.env_id, self.config)
        if self.kind == "suite":
            body["conditions"] = [{"name": c.name, "meaning": c.meaning, "changes": c.changes} for c in self.conditions]
        body["results" if self.kind == "suite" else "agents"] = self.agents
        return Format(f"bandit-gym-{self.kind}").document(body | {"config": config_to_dict(self.config)})

    @property
    def columns(self) -> list[str]:
        """The columns of the table of all episodes."""
        key, labels, _ = next(self.cells())
        usual = [
            name for name in dict.fromkeys([*labels, *self.flown[key], *ERROR_KEYS]) if name not in _OPTIONAL_COLUMNS
        ]
        return usual + [name for name in _OPTIONAL_COLUMNS if any(name in flown for flown in self.flown.values())]

    def to_csv(self) -> str:
        """Return a line for each episode. What an entry does not measure is empty."""
        import pandas as pd

        parts = []
        for key, labels, _ in self.cells():
            table = pd.DataFrame({title: _as_text_cell(label) for title, label in labels.items()} | self.flown[key])
            table = table.reindex(columns=self.columns, fill_value="")
            parts.append(table.to_csv(header=not parts, index=False, na_rep="nan", lineterminator="\n"))
        return "".join(parts)


def run_benchmark(
    env_id: str,
    factories: Mapping[str, AgentFactory],
    config: Config,
    seed: int,
    count: int,
    navigations: Sequence[str] = (),
    campaign: Campaign = SERIAL,
    defaults: Interface = PLAIN,
    suite: bool = False,
    models: Mapping[str, Any] | None = None,
) -> Benchmark:
    """Fly every agent on each of `navigations` and with each of `models`, or else the config's, as one campaign."""
    worlds = [load_config(config, navigation) for navigation in dict.fromkeys(navigations)] or [config]
    models = models or {config.thruster_model.kind: None}
    entries = {}
    for (agent, factory), world, (label, model) in itertools.product(factories.items(), worlds, models.items()):
        name = agent + f" on {world.navigation}" * (len(worlds) > 1) + f" with {label}" * (len(models) > 1)
        world = with_thruster_model(world, model)
        factory = tried(env_id, factory, world, defaults._replace(regressor=regressor_in(model)))
        entries[name] = Entry(agent, factory, world, label)
    conditions = [_AS_GIVEN]
    if suite:
        conditions = [each for each in suite_conditions(env_id, config) if _all_can_fly(env_id, each, entries)]
    jobs, agents, configs, needs = {}, [], [], []
    for condition in conditions:
        for name, (_, factory, world, _) in entries.items():
            if condition.why_moot(world):
                continue
            setup = setup_for(env_id, changed := condition.applied_to(world), factory)
            fly = partial(fly_shown, setup, factory, None if condition.by_design else world)
            jobs[condition.name, name] = [partial(fly, seeds) for seeds in seed_chunks(setup, seed, count)]
            agents.append(factory)
            configs.append(changed)
            needs += setup.needs()
    title = "Suite" if suite else "Benchmark"
    settings = {
        "command or --suite": title,
        "task": env_id,
        "--seed": seed,
        "--episodes": count,
        "agents or navigators": [(name, entries[name].config.navigation) for _, name in jobs],
        "config": [*map(config_to_dict, configs)],
        "content of a policy": [agent.digest for agent in agents],
    }
    if any(interfaces := [agent.interface.unusual() for agent in agents]):
        settings["actions, observations or decision interval"] = interfaces
    if regressors := [repr(each) for agent in agents if (each := agent.interface.regressor) is not None]:
        settings["thruster model"] = regressors
    needs = [need for agent in agents for need in agent.needs] + needs
    chunks = iter(campaign.gather(title, [job for own in jobs.values() for job in own], settings, needs))
    flown = {key: joined(next(chunks) for _ in own) for key, own in jobs.items()}
    return Benchmark(env_id, seed, count, entries, conditions, flown)


def _all_can_fly(env_id: str, condition: Condition, entries: dict[str, Entry]) -> bool:
    """Another camera or host may not suit the task, or may widen an observation that an agent was trained on."""
    for name, (_, factory, world, _) in entries.items() if condition.by_design else ():
        try:
            if not condition.why_moot(world):
                tried(env_id, factory, condition.applied_to(world))
        except Exception as error:  # a user's agent may raise anything
            reason = " ".join(str(error).split())
            warnings.warn(f'The suite leaves out "{condition.title}", which {name} cannot fly: {reason}', Note, 1)
            return False
    return True


def fly_shown(setup: EnvSetup, factory: NamedAgent, shown: Config | None, seeds: range) -> Episodes:
    """Fly a chunk. An agent that is built for a twin batch in the world `shown` learns nothing of the real one."""
    if shown is None:
        return fly_chunk(setup, factory, seeds)
    twin = replace(setup, config=shown)
    env = twin.wrapped(twin.batch(len(seeds)))
    return fly_chunk(setup, replace(factory, build=lambda _, seed: factory(env, seed)), seeds)


def _as_text_cell(text: str) -> str:
    """Escape what UTF-8 cannot hold, and a start that a spreadsheet would run as a formula."""
    text = text.encode(errors="backslashreplace").decode()
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
