from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bandit_gym._io.errors import InputError
from bandit_gym._sim.navigators import TRUTH
from bandit_gym.tasks._registry import checked_task_id, drones_in, profile

from .._evaluation.episode_counts import scaled_episodes
from .._evaluation.seeds import MAX_EPISODES
from .._reports.output import print_table, say, to_json
from .fly import AGENT_HELP
from .options import (
    NAVIGATOR_NAMES,
    AllowPickle,
    ConfigOption,
    Drones,
    EnvId,
    Json,
    Out,
    Overwrite,
    Resume,
    Scheduler,
    Seed,
    Workers,
    count_option,
)

if TYPE_CHECKING:
    from bandit_gym.config import Config

    from .._evaluation.benchmarks.benchmark import Benchmark
    from .._learning.run import Run

_MAX_ENTRIES = 32
_SUITE_NAVIGATION = "joint"
_EPISODE_BYTES = 500  # on disk at most, in a chunk and in the CSV
_PRETRAINED = {"pretrained": False, "pretrained-dead-valve": True}  # whether it always takes the dead-valve policy


def benchmark(
    env_id: EnvId,
    agents: Annotated[
        list[str],
        typer.Argument(metavar="AGENT...", help=f"{AGENT_HELP} The first is the reference."),
    ],
    episodes: Annotated[
        int | None,
        count_option(
            min=1,
            max=MAX_EPISODES,
            help="How many each agent flies. By default 1,000 on Approach and Dock, and fewer on longer tasks.",
        ),
    ] = None,
    seed: Seed = 0,
    config: ConfigOption = None,
    navigation: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help=f"{NAVIGATOR_NAMES}. Repeat it, or list several with commas, and every agent flies on each.",
        ),
    ] = None,
    drones: Drones = None,
    suite: Annotated[
        bool,
        typer.Option(
            "--suite",
            help="Fly every agent under eight conditions: nominal, two calibration errors, three valve faults and two "
            f"poor cameras. The navigator is {_SUITE_NAVIGATION}, unless --navigation or the config names one.",
        ),
    ] = False,
    report: Annotated[bool, typer.Option("--report", help="Also write report.html, with figures.")] = False,
    allow_pickle: AllowPickle = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Fly agents through the same episodes, and compare them and their navigators.

    Example: bandit-gym benchmark Bandit/Dock-v0 potential planner --navigation truth,joint --episodes 200
    """
    from bandit_gym._io.config_files import settings_of

    from .._campaigns.campaign import Campaign
    from .._evaluation.agent_specs import agent_factory, without_filter
    from .._evaluation.benchmarks.benchmark import run_benchmark
    from .._evaluation.benchmarks.benchmark_tables import benchmark_tables
    from .._evaluation.benchmarks.conditions import suite_conditions
    from .._evaluation.navigator_specs import load_world
    from .._learning.run import RUN_FILE, Run

    env_id, campaign = checked_task_id(env_id), Campaign.from_flags(workers, scheduler)
    navigations = list(dict.fromkeys(name.strip() for names in navigation or () for name in names.split(",")))
    if (entries := len(agents) * max(len(navigations), 1)) > _MAX_ENTRIES:
        raise InputError(f"a benchmark takes at most {_MAX_ENTRIES} agents × navigators, not {entries}")
    default = _SUITE_NAVIGATION if suite and "navigation" not in settings_of(config)[0] else None
    world, *_ = [load_world(env_id, config, name, drones) for name in navigations or [default]]
    episodes = episodes or scaled_episodes(profile(env_id).episodes, drones_in(env_id, world))
    specs = {_unique_name(agents, index): spec for index, spec in enumerate(agents)}
    factories = {name: agent_factory(spec, allow_pickle) for name, spec in specs.items()}
    specs = {name: without_filter(spec) for name, spec in specs.items()}
    runs = {name: Run.load(Path(spec)) for name, spec in specs.items() if Path(spec, RUN_FILE).is_file()}
    _note_mismatches(specs, runs, world, chose_navigation=bool(navigations), chose_config=config is not None)
    room = _EPISODE_BYTES * episodes * entries * (len(suite_conditions(env_id, world)) if suite else 1)
    with campaign.kept_in(out, "benchmark", overwrite, resume, room) as (campaign, folder):
        if suite:
            from .._evaluation.benchmarks.suite import run_suite
            from .._evaluation.benchmarks.suite_views import save_suite, suite_table

            result = run_suite(env_id, factories, world, seed, episodes, navigations, campaign)
            save_suite(folder, result, report)
            tables = [suite_table(result)]
        else:
            result = run_benchmark(env_id, factories, world, seed, episodes, navigations, campaign)
            result.save(folder)
            tables = benchmark_tables(result)
            if report:
                from .._evaluation.benchmarks.report import write_report

                say("Drawing the report")
                runs |= _pretrained_runs(result, specs)
                write_report(folder, result, factories, {name: run for name, run in runs.items() if run.curve})
    if json:
        print(to_json(result.to_dict()), end="")
    else:
        for table in tables:
            print_table(*table)
    say(f"Saved in {folder}")


def _note_mismatches(
    specs: dict[str, str], runs: "dict[str, Run]", world: "Config", chose_navigation: bool, chose_config: bool
) -> None:
    from bandit_gym._io.config_files import load_config
    from bandit_gym.config import Vehicle

    from .._learning.run import run_config

    for name, run in runs.items():
        if not chose_navigation and run.navigation != world.navigation:
            say(f"Note: {name} was trained with --navigation {run.navigation}, and here flies on {world.navigation}.")
        trained = run_config(Path(specs[name]), TRUTH).model_copy(update={"reward": world.reward})  # no flight feels it
        if not chose_config and trained != load_config(world, TRUTH):
            say(f"Note: {name} was trained on another config; to fly on that, pass its config.toml as --config.")
    if world.vehicle != Vehicle() and {"potential", "adaptive"} & set(specs.values()):
        say("Note: the potential controller's gains were tuned for the default vehicle, and may be weak on this one.")


def _pretrained_runs(result: "Benchmark", specs: dict[str, str]) -> "dict[str, Run]":
    """By entry, since each navigator has a policy of its own."""
    from ...agents._policy.pretrained import pretrained_folder
    from .._evaluation.episodes import batch_of
    from .._learning.run import Run

    return {
        name: Run.load(pretrained_folder(batch_of(result.env_id, world, 1), _PRETRAINED[specs[agent]]))
        for name, (agent, world) in result.entries.items()
        if specs[agent] in _PRETRAINED
    }


def _unique_name(agents: list[str], index: int) -> str:
    repeats = agents[:index].count(agents[index])
    return f"{agents[index]} ({repeats + 1})" if repeats else agents[index]
