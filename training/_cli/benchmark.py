from typing import Annotated

import typer

from .._evaluation.seeds import MAX_EPISODES
from .._reports.output import named_folder, say
from .._reports.report import answer
from .fly import AGENT_HELP
from .options import (
    NAVIGATOR_NAMES,
    ActionType,
    AllowPickle,
    ConfigOption,
    DecisionInterval,
    Device,
    Drones,
    Json,
    ObservationType,
    Out,
    Overwrite,
    Resume,
    Scheduler,
    Seed,
    Settings,
    TaskOrRun,
    Workers,
    call_with_options,
    count_option,
    flown_config,
)


def benchmark(
    context: typer.Context,
    env_id: TaskOrRun,
    agents: Annotated[
        list[str] | None,
        typer.Argument(metavar="AGENT...", help=f"{AGENT_HELP} The others are compared with the first."),
    ] = None,
    episodes: Annotated[
        int | None,
        count_option(
            min=1,
            max=MAX_EPISODES,
            help="Evaluate each agent on N episodes. The default is 1,000 on Approach and Dock, and fewer on longer "
            "tasks.",
        ),
    ] = None,
    seed: Seed = 0,
    config: ConfigOption = None,
    navigation: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help=f"Choose the navigator: {NAVIGATOR_NAMES}. Repeat the option, or separate names with commas, to "
            "evaluate every agent with each.",
        ),
    ] = None,
    drones: Drones = None,
    settings: Settings = None,
    action_type: ActionType = None,
    observation_type: ObservationType = None,
    decision_interval: DecisionInterval = None,
    device: Device = "cpu",
    suite: Annotated[
        bool,
        typer.Option(
            "--suite",
            help="Evaluate every agent under each condition of the robustness suite, such as calibration errors, valve "
            "faults and poor cameras. The navigator is joint, unless --navigation or the config names one.",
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
    """Evaluate agents on the same episodes, and compare them and their navigators.

    Example: bandit-gym benchmark Bandit/Dock-v0 potential planner --navigation truth,joint --episodes 200
    """
    from .._campaigns.campaign import check_resume
    from .._evaluation.benchmarks.benchmark_tables import benchmark_tables
    from .._functions import benchmark as function

    check_resume(out, overwrite, resume)
    navigations = [name.strip() for names in navigation or () for name in names.split(",")]
    world = flown_config(env_id, config, navigations and navigations[0], settings)
    with named_folder(out, "benchmark") as folder:
        given = {"task": env_id, "config": world, "navigation": navigations, "out": folder}
        result = call_with_options(function.benchmark, context, **given)
    answer(json, result.to_dict(), *benchmark_tables(result._flown))
    say(f"Saved in {folder}")
