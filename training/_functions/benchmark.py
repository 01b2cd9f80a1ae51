"""Agents on the same episodes, from Python."""

import os
from collections.abc import Iterable, Mapping
from contextlib import nullcontext
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bandit_gym._config.files import ConfigLike, load_config, settings_of, with_thruster_model
from bandit_gym._config.navigators import TRUTH
from bandit_gym._config.thruster_model import DESIGN
from bandit_gym._io.errors import InputError, whole_number
from bandit_gym._io.formats import to_json
from bandit_gym._physics.controllability import missing_motions
from bandit_gym.config import Config, ThrusterModel, Vehicle

from ...agents._policy.pretrained import PRETRAINED_AGENTS, pretrained_folder
from .._campaigns.campaign import Campaign, check_resume
from .._evaluation.agent_specs import NamedAgent, agent_factory, agent_name, without_filter
from .._evaluation.benchmarks.benchmark import Benchmark, run_benchmark
from .._evaluation.benchmarks.benchmark_tables import benchmark_tables
from .._evaluation.benchmarks.suite import suite_conditions
from .._evaluation.episodes import batch_of, episode_count
from .._evaluation.seeds import MAX_USER_SEED
from .._evaluation.setup import Interface, callable_name, checked_wrappers, load_world, navigation_name
from .._learning.run import RUN_FILE, Run, run_config
from .._reports.output import output_folder, say
from .._reports.report import replace_files
from .shared import PathLike, given_model, in_python_terms, subject

if TYPE_CHECKING:
    from pandas import DataFrame

_FILES = ("benchmark.json", "suite.json", "suite.md", "suite.png", "report.html")
_SUMMARY_LABELS = ("name", "condition", "agent", "navigation", "thruster_model", "successes")
_MAX_ENTRIES = 32
_SUITE_NAVIGATION = "joint"
_EPISODE_BYTES = 500  # on disk at most, in a chunk and in the CSV


class BenchmarkResult:
    """This result of `benchmark` holds every episode and the summary statistics of each agent.

    Printing it, or displaying it in a notebook, shows the same tables as `bandit-gym benchmark`.
    """

    def __init__(self, _flown: Benchmark, _specs: dict[str, str], _runs: dict[str, Run]) -> None:
        self._flown, self._specs, self._runs = _flown, _specs, _runs

    @cached_property
    def episodes(self) -> "DataFrame":
        """This DataFrame has a row for each episode of each agent, with the columns of `episodes.csv`."""
        import pandas as pd

        tables = [pd.DataFrame(labels | self._flown.flown[key]) for key, labels, _ in self._flown.cells()]
        return pd.concat(tables, ignore_index=True).reindex(columns=self._flown.columns)

    @cached_property
    def summary(self) -> "DataFrame":
        """This DataFrame has a row of statistics for each agent, navigator, thruster model and condition.

        A statistic `x` has its 95% confidence interval in `x_low` and `x_high`. Times and firings are medians over the
        successful episodes. `x_ratio` is the ratio to the first agent, on the seeds where both succeed.
        """
        import pandas as pd

        rows = []
        for each in self._flown.agents:
            ratios = {f"{key}_ratio": value for key, value in (each.get("paired") or {}).get("ratio", {}).items()}
            estimates = {"success_rate": each["success_rate"], **each["medians"], **each["metrics"], **ratios}
            for group in ("estimation", "contact", "pose"):
                estimates |= each[group] or {}
            row = {key: each[key] for key in _SUMMARY_LABELS if key in each}
            for key, estimate in estimates.items():
                for end, suffix in (("value", ""), ("low", "_low"), ("high", "_high")):
                    row[key + suffix] = float("nan") if estimate[end] is None else estimate[end]
            risk = each["collision_risk"]
            rows.append(
                row
                | {"collisions": risk["count"], "collision_risk": risk["upper_bound"], "saw_truth": each["saw_truth"]}
            )
        return pd.DataFrame(rows).set_index("name")

    def to_dict(self) -> dict[str, Any]:
        """Return the content of `benchmark.json` as a dict, or that of `suite.json` for the robustness suite."""
        return self._flown.to_dict()

    @in_python_terms
    def save(self, out: PathLike, *, report: bool = True, overwrite: bool = False) -> Path:
        """Write the same files as `bandit-gym benchmark` does.

        Args:
            out: The folder to write to.
            report: Whether to write `report.html` too, which flies a few episodes again to plot them. It defaults to
                `True`.
            overwrite: Whether to replace earlier results in the folder. It defaults to `False`.

        Returns:
            The path of the folder.
        """
        with output_folder(Path(out), "benchmark", overwrite) as folder:
            self._write(folder, report)
        return folder

    def _write(self, folder: Path, report: bool) -> None:
        flown = self._flown
        files: dict[str, Any] = {"episodes.csv": flown.to_csv(), **dict.fromkeys(_FILES)}
        files[f"{flown.kind}.json"] = to_json(flown.to_dict())
        if flown.kind == "suite":
            from .._evaluation.benchmarks.suite_figure import suite_files

            files |= suite_files(flown, report)
        replace_files(folder, files)
        if report and flown.kind == "benchmark":
            from .._evaluation.benchmarks.report import write_report

            say("Drawing the report")
            runs = self._runs | _pretrained_runs(flown, self._specs)
            write_report(folder, flown, {name: run for name, run in runs.items() if run.curve})

    def __repr__(self) -> str:
        return "".join(table.to_text() for table in benchmark_tables(self._flown))

    def _repr_html_(self) -> str:
        return "".join(table.to_html() for table in benchmark_tables(self._flown))


@in_python_terms
def benchmark(
    task: PathLike,
    agents: Any = None,
    episodes: int | None = None,
    seed: int = 0,
    *,
    config: ConfigLike = None,
    navigation: Any = None,
    thruster_model: Any = None,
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
    """Evaluate agents on the same episodes, and compare each with the first.

    This is the function behind `bandit-gym benchmark`. It writes no files unless `out` is given.

    Args:
        task: A task id, a short name such as `"dock"`, `"module:Id"` for a task of your own, or a training run. A run
            supplies its task and config, and is evaluated after `"potential"` and before any other `agents`.
        agents: One agent, a list of them, or a dict from labels to agents. Each is a built-in agent's name, a training
            run, a policy file, a Stable-Baselines3 model or its zip file, an object with SB3's `predict` method, or a
            function that makes such an object from the environment.
        episodes: The number of episodes for each agent. It defaults to 1,000 on Approach and Dock, and fewer on longer
            tasks.
        seed: The seed of the first episode, 0 by default.
        config: A preset's name, a TOML file, a dict or a `Config`. It defaults to the run's, or else the default
            config.
        navigation: A navigator, such as `"joint"`, or a list of navigators to evaluate every agent with. It defaults to
            the config's.
        thruster_model: `"design"`, `"blr"`, `"gp"`, `"exact"`, a table as in the config, or a scikit-learn regressor.
            With a list of them, or a dict from labels to them, every agent is evaluated with each. It defaults to the
            config's.
        drones: The number of drones on a swarm mission. It defaults to the config's.
        action_type, observation_type, decision_interval: The environment's arguments of these names, for agents that do
            not declare their own in an attribute. They default to `"binary"`, `"estimate"` and 1.
        wrappers: A wrapper or a list of them, innermost first, for agents that do not declare their own. Each takes and
            returns a Gymnasium vector environment.
        device: The PyTorch device onto which zip files are loaded, `"cpu"` by default.
        suite: Whether to evaluate every agent under each condition of the robustness suite. The navigator then defaults
            to `"joint"`, unless the config names one.
        allow_pickle: Whether to load Stable-Baselines3 zip files. Loading one can run arbitrary code.
        workers: The number of local processes that share the work. It needs the `cluster` extra. By default the work is
            serial.
        scheduler: The address of a Dask scheduler to use instead of `workers`, such as `"tcp://HOST:8786"`.
        out: The folder for the results, which also keeps finished work in case the benchmark is interrupted.
        report: Whether to write `report.html` into `out` too. It defaults to `False`.
        resume: Whether to continue an interrupted benchmark in `out`.
        overwrite: Whether to replace earlier results in `out`.

    Returns:
        A `BenchmarkResult`.
    """
    env_id, config, own_run = subject(task, config)
    given = _by_name(agents, first=[] if own_run is None else ["potential", own_run])
    listed = navigation if isinstance(navigation, list | tuple) else [] if navigation is None else [navigation]
    navigations = list(dict.fromkeys(filter(None, map(navigation_name, listed))))
    if len(navigations) < len(set(listed)):
        raise InputError("two of the navigators have the same name, or one is None")
    models = _models_by_name(given_model(task, thruster_model))
    if (entries := len(given) * max(len(navigations), 1) * max(len(models), 1)) > _MAX_ENTRIES:
        raise InputError(f"a benchmark takes at most {_MAX_ENTRIES} agents × navigators × models, not {entries}")
    check_resume(folder := None if out is None else Path(out), overwrite, resume)
    if report and folder is None:
        raise InputError("a report needs --out; or call save() on the result")
    campaign, seed = Campaign.from_flags(workers, scheduler), whole_number("seed", seed, 0, MAX_USER_SEED)
    default = _SUITE_NAVIGATION if suite and "navigation" not in settings_of(config)[0] else None
    world, *_ = [load_world(env_id, config, name, drones) for name in navigations or [default]]
    count = episode_count("episodes", episodes, env_id, world)
    factories = {name: agent_factory(spec, allow_pickle, device, name) for name, spec in given.items()}
    specs = {
        name: without_filter(os.fspath(each)) for name, each in given.items() if isinstance(each, str | os.PathLike)
    }
    runs = {name: Run.load(Path(spec)) for name, spec in specs.items() if Path(spec, RUN_FILE).is_file()}
    defaults = Interface(action_type, observation_type, decision_interval, checked_wrappers(wrappers))
    _note_mismatches(specs, runs, world, bool(navigations), bool(models), chose_config=config is not None)
    note_intervals(factories, defaults)
    if len(navigations) < 2:
        note_unused_camera(world)
    room = _EPISODE_BYTES * count * entries * (len(suite_conditions(env_id, world)) if suite else 1)
    kept = nullcontext((campaign, None)) if folder is None else campaign.kept_in(folder, "", overwrite, resume, room)
    with kept as (campaign, folder):
        flown = run_benchmark(env_id, factories, world, seed, count, navigations, campaign, defaults, suite, models)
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
    return _numbered(pairs)


def _models_by_name(models: Any) -> dict[str, Any]:
    """A dict is one model if it has a key of the config's table, and otherwise holds several by their labels."""
    if isinstance(models, Mapping) and not models.keys() & ThrusterModel.model_fields:
        return {str(label): model for label, model in models.items()}
    listed = models if isinstance(models, list | tuple) else [] if models is None else [models]
    return _numbered([(_model_name(model), model) for model in listed])


def _model_name(model: Any) -> str:
    if model is None:
        raise InputError(f'one of the thruster models is None; the one that learns nothing is "{DESIGN}"')
    if isinstance(model, ThrusterModel):
        model = model.model_dump(exclude_defaults=True) or DESIGN
    if isinstance(model, Mapping):
        return " ".join(str(value) if key == "kind" else f"{key}={value}" for key, value in model.items())
    return model if isinstance(model, str) else callable_name(model)


def _numbered(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Make a dict in which a name that is repeated has a number."""
    names = [name for name, _ in pairs]
    repeats = [names[:index].count(name) for index, name in enumerate(names)]
    return {f"{name} ({n + 1})" if n else name: each for (name, each), n in zip(pairs, repeats, strict=True)}


def note_intervals(factories: Mapping[str, NamedAgent], defaults: Interface) -> None:
    for name, factory in factories.items():
        own, asked = factory.interface.decision_interval, defaults.decision_interval
        if own is None and asked is None and hasattr(factory.build, "policy"):
            say(f"Note: {name} does not record its decision interval, so it flies with 1 unless you set one.")
        elif None not in (own, asked) and own != asked:
            say(f"Note: {name} keeps its own decision interval of {own}.")


def note_unused_camera(world: Config) -> None:
    sensors = world.sensors
    special = sensors.camera.preset == "leds" or sensors.camera.delay or sensors.camera.false_fixes
    if world.navigation == TRUTH and (special or sensors.host_camera):
        say("Note: the true state uses no camera. Add --navigation joint to fly on this config's fixes.")


def _note_mismatches(
    specs: dict[str, str],
    runs: dict[str, Run],
    world: Config,
    chose_navigation: bool,
    chose_model: bool,
    chose_config: bool,
) -> None:
    for name, run in runs.items():
        if not chose_navigation and run.navigation != world.navigation:
            say(f"Note: {name} was trained with --navigation {run.navigation}, and here flies on {world.navigation}.")
        trained = run_config(Path(specs[name]), TRUTH)
        if not chose_model and (own := trained.thruster_model.kind) != world.thruster_model.kind:
            say(f"Note: {name} was trained with --thruster-model {own}, and here has {world.thruster_model.kind}.")
        # No flight feels the first two.
        trained = trained.model_copy(
            update={key: getattr(world, key) for key in ("reward", "guidance", "thruster_model")}
        )
        if not chose_config and trained != load_config(world, TRUTH):
            say(f"Note: {name} was trained on another config; to fly on that, pass its config.toml as --config.")
    if world.vehicle != Vehicle() and (missing := missing_motions(world.vehicle)):
        say(f"Note: this vehicle is not controllable. {missing}")
    if untuned := sorted({"pd", "mpc"} & set(specs.values())):
        say(f"Note: {' and '.join(untuned)} fly on gains from the design; `bandit-gym tune --agent` finds better ones.")
    if world.vehicle != Vehicle() and {"potential", "adaptive"} & set(specs.values()):
        say("Note: the potential controller's gains are scaled to this vehicle; `bandit-gym tune` finds better ones.")


def _pretrained_runs(result: Benchmark, specs: dict[str, str]) -> dict[str, Run]:
    """By entry, since each navigator has a policy of its own."""
    return {
        name: Run.load(pretrained_folder(batch_of(result.env_id, with_thruster_model(world, DESIGN), 1), specs[agent]))
        for name, (agent, _, world, _) in result.entries.items()
        if specs.get(agent) in PRETRAINED_AGENTS
    }
