"""Agents on the same episodes, from Python."""

import os
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bandit_gym._io.config_files import ConfigLike, load_config, settings_of
from bandit_gym._io.errors import InputError, whole_number
from bandit_gym._physics.controllability import missing_motions
from bandit_gym._sim.navigators import TRUTH
from bandit_gym.config import Config, Vehicle
from bandit_gym.tasks._registry import drones_in, profile

from ...agents._policy.pretrained import ENDINGS, pretrained_folder
from .._campaigns.campaign import Campaign, check_resume
from .._evaluation.agent_specs import NamedAgent, agent_factory, agent_name, without_filter
from .._evaluation.benchmarks.benchmark import Benchmark, column_names, run_benchmark
from .._evaluation.benchmarks.benchmark_tables import benchmark_tables
from .._evaluation.benchmarks.conditions import suite_conditions
from .._evaluation.benchmarks.suite import Suite, run_suite
from .._evaluation.episode_counts import scaled_episodes
from .._evaluation.episodes import batch_of
from .._evaluation.navigator_specs import load_world, navigation_name
from .._evaluation.seeds import MAX_EPISODES, MAX_USER_SEED
from .._evaluation.setup import Interface, checked_wrappers
from .._learning.run import RUN_FILE, Run, run_config
from .._reports.output import output_folder, say, table_text
from .._reports.tables import TextTable
from .shared import PathLike, in_python_terms, subject, table_html

if TYPE_CHECKING:
    from pandas import DataFrame

_MAX_ENTRIES = 32
_SUITE_NAVIGATION = "joint"
_EPISODE_BYTES = 500  # on disk at most, in a chunk and in the CSV


class BenchmarkResult:
    """What `benchmark` returns. It prints, and shows in a notebook, as the tables of the command."""

    def __init__(self, _flown: Benchmark | Suite, _specs: dict[str, str], _runs: dict[str, Run]) -> None:
        self._flown, self._specs, self._runs = _flown, _specs, _runs

    @cached_property
    def episodes(self) -> "DataFrame":
        """A row for each episode of each agent, with the columns of episodes.csv."""
        import pandas as pd

        rows = list(self._flown.rows())
        table = pd.concat([pd.DataFrame({**labels, **flown}) for labels, flown in rows], ignore_index=True)
        return table.reindex(columns=[*rows[0][0], *column_names(rows)])

    @cached_property
    def summary(self) -> "DataFrame":
        """A row for each agent, navigator and condition. A figure `x` has its 95% interval in `x_low` and `x_high`.

        Times and firings are medians of the successes, and `x_ratio` is to the first agent, on the same seeds.
        """
        import pandas as pd

        results = self._flown.agents if isinstance(self._flown, Benchmark) else self._flown.to_dict()["results"]
        rows = []
        for each in results:
            ratios = {f"{key}_ratio": value for key, value in (each.get("paired") or {}).get("ratio", {}).items()}
            estimates = {"success_rate": each["success_rate"], **each["medians"], **each["metrics"], **ratios}
            row = {key: each[key] for key in ("name", "condition", "agent", "navigation", "successes") if key in each}
            for key, estimate in (estimates | (each["estimation"] or {})).items():
                for end, suffix in (("value", ""), ("low", "_low"), ("high", "_high")):
                    row[key + suffix] = float("nan") if estimate[end] is None else estimate[end]
            risk = each["collision_risk"]
            rows.append(
                row
                | {"collisions": risk["count"], "collision_risk": risk["upper_bound"], "saw_truth": each["saw_truth"]}
            )
        return pd.DataFrame(rows).set_index("name")

    def to_dict(self) -> dict[str, Any]:
        """The content of benchmark.json, or of suite.json."""
        return self._flown.to_dict()

    @in_python_terms
    def save(self, out: PathLike, *, report: bool = True, overwrite: bool = False) -> Path:
        """Write the command's files into this folder. The report flies a few episodes again, to draw them."""
        with output_folder(Path(out), "benchmark", overwrite) as folder:
            self._write(folder, report)
        return folder

    def _write(self, folder: Path, report: bool) -> None:
        if isinstance(self._flown, Suite):
            from .._evaluation.benchmarks.suite_views import save_suite

            return save_suite(folder, self._flown, report)
        self._flown.save(folder)
        if report:
            from .._evaluation.benchmarks.report import write_report

            say("Drawing the report")
            runs = self._runs | _pretrained_runs(self._flown, self._specs)
            write_report(folder, self._flown, {name: run for name, run in runs.items() if run.curve})

    def _tables(self) -> list[TextTable]:
        if isinstance(self._flown, Benchmark):
            return benchmark_tables(self._flown)
        from .._evaluation.benchmarks.suite_views import suite_table

        return [suite_table(self._flown)]

    def __repr__(self) -> str:
        return "".join(table_text(*table) for table in self._tables())

    def _repr_html_(self) -> str:
        return "".join(map(table_html, self._tables()))


@in_python_terms
def benchmark(
    task: PathLike,
    agents: Any = None,
    episodes: int | None = None,
    seed: int = 0,
    *,
    config: ConfigLike = None,
    navigation: Any = None,
    drones: int | None = None,
    action_type: str | None = None,
    observation_type: str | None = None,
    decision_interval: int | None = None,
    wrappers: Any = None,
    device: str = "cpu",
    suite: bool = False,
    allow_pickle: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    out: PathLike | None = None,
    report: bool = False,
    resume: bool = False,
    overwrite: bool = False,
) -> BenchmarkResult:
    """Fly agents through the same episodes, and compare them with the first.

    Args:
        task: an id, a short name such as `"dock"`, or `"module:Id"`. A run stands for its own task and config,
            and flies after `"potential"` and before any other `agents`.
        agents: one, a list, or a dict by name. Each is a built-in agent's name, a run, a policy file, an SB3 model or
            its zip, an object with SB3's `predict`, or a factory that makes one from the environment.
        episodes: for each agent; by default 1,000 on Approach and Dock, and fewer on longer tasks.
        seed: that of the first episode.
        config, navigation, drones: the world. With a list of navigators, every agent flies on each.
        action_type, observation_type, decision_interval, wrappers: for each agent that does not say what it needs,
            by an attribute of the same name. Wrappers take and return a Gymnasium vector environment.
        device: where a zip is loaded.
        suite: fly every agent under the eight conditions of the robustness suite.
        allow_pickle: load zips, which can run any code in them.
        workers, scheduler: share the work among so many processes, or on the Dask cluster at this address.
        out, report, resume, overwrite: keep finished chunks and the results in this folder, as the command does.
    """
    env_id, config, own_run = subject(task, config)
    given = _by_name(agents, first=[] if own_run is None else ["potential", own_run])
    listed = navigation if isinstance(navigation, list | tuple) else [] if navigation is None else [navigation]
    navigations = list(dict.fromkeys(filter(None, map(navigation_name, listed))))
    if len(navigations) < len(set(listed)):
        raise InputError("two of the navigators have the same name, or one is None")
    if (entries := len(given) * max(len(navigations), 1)) > _MAX_ENTRIES:
        raise InputError(f"a benchmark takes at most {_MAX_ENTRIES} agents × navigators, not {entries}")
    check_resume(folder := None if out is None else Path(out), overwrite, resume)
    if report and folder is None:
        raise InputError("a report needs --out; or call save() on the result")
    campaign, seed = Campaign.from_flags(workers, scheduler), whole_number("seed", seed, 0, MAX_USER_SEED)
    default = _SUITE_NAVIGATION if suite and "navigation" not in settings_of(config)[0] else None
    world, *_ = [load_world(env_id, config, name, drones) for name in navigations or [default]]
    usual = scaled_episodes(profile(env_id).episodes, drones_in(env_id, world))
    count = usual if episodes is None else whole_number("episodes", episodes, 1, MAX_EPISODES)
    factories = {name: agent_factory(spec, allow_pickle, device, name) for name, spec in given.items()}
    specs = {
        name: without_filter(os.fspath(each)) for name, each in given.items() if isinstance(each, str | os.PathLike)
    }
    runs = {name: Run.load(Path(spec)) for name, spec in specs.items() if Path(spec, RUN_FILE).is_file()}
    defaults = Interface(action_type, observation_type, decision_interval, checked_wrappers(wrappers))
    _note_mismatches(specs, runs, world, chose_navigation=bool(navigations), chose_config=config is not None)
    note_intervals(factories, defaults)
    room = _EPISODE_BYTES * count * entries * (len(suite_conditions(env_id, world)) if suite else 1)
    kept = nullcontext((campaign, None)) if folder is None else campaign.kept_in(folder, "", overwrite, resume, room)
    with kept as (campaign, folder):
        flown = (run_suite if suite else run_benchmark)(
            env_id, factories, world, seed, count, navigations, campaign, defaults
        )
        result = BenchmarkResult(flown, specs, runs)
        if folder is not None:
            result._write(folder, report)
    return result


def _by_name(agents: Any, first: list[Any]) -> dict[str, Any]:
    if isinstance(agents, Mapping):
        pairs = [(str(name), agent) for name, agent in agents.items()]
    else:
        several = isinstance(agents, Iterable) and not isinstance(agents, str) and not hasattr(agents, "predict")
        pairs = [(agent_name(each), each) for each in (agents if several else [] if agents is None else [agents])]
    names = [name for name, _ in pairs]
    pairs = [(agent_name(each), each) for each in first if agent_name(each) not in names] + pairs
    if not pairs:
        raise InputError("name at least one AGENT, such as potential")
    names = [name for name, _ in pairs]
    repeats = [names[:index].count(name) for index, name in enumerate(names)]
    return {f"{name} ({n + 1})" if n else name: agent for (name, agent), n in zip(pairs, repeats, strict=True)}


def note_intervals(factories: Mapping[str, NamedAgent], defaults: Interface) -> None:
    for name, factory in factories.items():
        own, asked = factory.interface.decision_interval, defaults.decision_interval
        if own is None and asked is None and hasattr(factory.build, "policy"):
            say(f"Note: {name} does not record its decision interval, so it flies with 1 unless you set one.")
        elif None not in (own, asked) and own != asked:
            say(f"Note: {name} keeps its own decision interval of {own}.")


def _note_mismatches(
    specs: dict[str, str], runs: dict[str, Run], world: Config, chose_navigation: bool, chose_config: bool
) -> None:
    for name, run in runs.items():
        if not chose_navigation and run.navigation != world.navigation:
            say(f"Note: {name} was trained with --navigation {run.navigation}, and here flies on {world.navigation}.")
        trained = run_config(Path(specs[name]), TRUTH).model_copy(
            update={"reward": world.reward, "guidance": world.guidance}
        )  # no flight feels it
        if not chose_config and trained != load_config(world, TRUTH):
            say(f"Note: {name} was trained on another config; to fly on that, pass its config.toml as --config.")
    if world.vehicle != Vehicle() and (missing := missing_motions(world.vehicle)):
        say(f"Note: this vehicle is not controllable. {missing}")
    if world.vehicle != Vehicle() and {"potential", "adaptive"} & set(specs.values()):
        say("Note: the potential controller's gains are scaled to this vehicle; `bandit-gym tune` finds better ones.")


def _pretrained_runs(result: Benchmark, specs: dict[str, str]) -> dict[str, Run]:
    """By entry, since each navigator has a policy of its own."""
    return {
        name: Run.load(pretrained_folder(batch_of(result.env_id, world, 1), specs[agent]))
        for name, (agent, world) in result.entries.items()
        if specs.get(agent) in ENDINGS
    }
