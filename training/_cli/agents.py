"""The commands that fly, benchmark and train agents, each over the public function of its name."""

import inspect
import shlex
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

import typer

from bandit_gym._io.errors import InputError
from bandit_gym._io.extras import require_extra
from bandit_gym.tasks._registry import command_name

from .._evaluation.seeds import MAX_EPISODES
from .._reports.output import named_folder, output_folder, say
from .._reports.report import answer
from .options import (
    NAVIGATOR_NAMES,
    THRUSTER_MODEL_HELP,
    ActionType,
    AllowPickle,
    ConfigOption,
    DecisionInterval,
    Device,
    Drones,
    EnvId,
    Json,
    NavigationOption,
    ObservationType,
    Out,
    Overwrite,
    Resume,
    Scheduler,
    Seed,
    Settings,
    TaskOrRun,
    ThrusterModelOption,
    Workers,
    call_with_options,
    count_option,
    document,
    flown_config,
    parse_settings,
    say_next_benchmark,
    split_names,
    with_learning_kind,
    with_settings,
)

_RECIPE_FLAGS = ("algo", "steps", "action_type", "observation_type", "decision_interval")
_AGENT_HELP = (
    "Name a built-in agent such as potential, adaptive, planner, pretrained, cloned or random; a run folder; "
    "module:factory; or an SB3 zip. safe:AGENT puts any of them behind the safety filter."
)


def fly(
    context: typer.Context,
    env_id: TaskOrRun,
    agent: Annotated[
        str | None, typer.Argument(metavar="AGENT", help=f"{_AGENT_HELP} The default is potential, or the run.")
    ] = None,
    seed: Seed = 0,
    config: ConfigOption = None,
    settings: Settings = None,
    navigation: NavigationOption = None,
    thruster_model: ThrusterModelOption = None,
    drones: Drones = None,
    action_type: ActionType = None,
    observation_type: ObservationType = None,
    decision_interval: DecisionInterval = None,
    device: Device = "cpu",
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
    allow_pickle: AllowPickle = False,
    live: Annotated[bool, typer.Option("--live", help="Show the flight in a window while it is flown.")] = False,
    pilot: Annotated[
        str | None,
        typer.Option(metavar="keyboard", help="With --live, command the velocity yourself. Enter hands over to AGENT."),
    ] = None,
    speed: Annotated[float, typer.Option(metavar="X", help="Play the window X times as fast as real time.")] = 1.0,
    video: Annotated[bool, typer.Option("--video", help="Write the replay as flight.mp4 too.")] = False,
) -> None:
    """Fly one episode or swarm mission, and save its log, plots and a GIF.

    The exit status is 0 however the episode ends. --live and --video need the watch extra.

    Example: bandit-gym fly Bandit/Dock-v0 potential --seed 3 --navigation joint
    """
    from .._functions import fly as function

    if video:
        require_extra("watch", "--video", "av")
    with output_folder(out, "fly", overwrite) as folder:
        world = flown_config(env_id, config, navigation, settings, [thruster_model])
        result = call_with_options(function.fly, context, task=env_id, config=world)
        flight, paths = result._flight, result._write(folder, video)
    body = {"env_id": flight.env_id, "agent": result._agent_name, "navigation": flight.config.navigation, "seed": seed}
    saved = f"Saved in {folder}: {', '.join(path.name for path in paths.values())}"
    answer(json, document("flight", {**body, **flight.summary, "files": paths}), repr(result), saved)


def benchmark(
    context: typer.Context,
    env_id: TaskOrRun,
    agents: Annotated[
        list[str] | None,
        typer.Argument(metavar="AGENT...", help=f"{_AGENT_HELP} The others are compared with the first."),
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
    thruster_model: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"{THRUSTER_MODEL_HELP} Several are compared, as navigators are."),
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
    """Evaluate agents on the same episodes, and compare them, their navigators and their thruster models.

    Example: bandit-gym benchmark Bandit/Dock-v0 potential planner --navigation truth,joint --episodes 200
    """
    from .._campaigns.campaign import check_resume
    from .._evaluation.benchmarks.benchmark_tables import benchmark_tables
    from .._functions import benchmark as function

    check_resume(out, overwrite, resume)
    navigations, models = split_names(navigation), split_names(thruster_model)
    world = flown_config(env_id, config, navigations and navigations[0], settings, models)
    with named_folder(out, "benchmark") as folder:
        given = {"task": env_id, "config": world, "navigation": navigations, "thruster_model": models, "out": folder}
        result = call_with_options(function.benchmark, context, **given)
    answer(json, result.to_dict(), *benchmark_tables(result._flown))
    say(f"Saved in {folder}")


def train(
    context: typer.Context,
    env_id: EnvId,
    out: Out = None,
    recipe: Annotated[
        str | None,
        typer.Option(
            metavar="NAME_OR_TOML",
            help="Use this recipe file, or a recipe that `bandit-gym recipes` lists. The default is the task's recipe.",
        ),
    ] = None,
    algo: Annotated[
        Literal["ppo", "a2c", "dqn", "sac", "es"] | None,
        typer.Option(case_sensitive=False, help="Use this algorithm's built-in recipe."),
    ] = None,
    teacher: Annotated[
        str | None, typer.Option(metavar="AGENT", help="Imitate this agent instead of the recipe's teacher.")
    ] = None,
    steps: Annotated[
        int | None,
        count_option(
            help="Train for N decisions on the task itself, after any imitation and curriculum stages. The default is "
            "the recipe's number."
        ),
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Seed the run with this number. The default is 0.")] = None,
    seeds: Annotated[
        int | None,
        typer.Option(metavar="N", help="Train N runs with consecutive seeds from --seed, and report their spread."),
    ] = None,
    episodes: Annotated[
        int | None,
        count_option(
            min=1,
            max=MAX_EPISODES,
            help="With --seeds, evaluate each run on N held-out episodes. The default is as for benchmark.",
        ),
    ] = None,
    config: ConfigOption = None,
    navigation: NavigationOption = None,
    thruster_model: ThrusterModelOption = None,
    drones: Drones = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Override one key of the recipe or the config. The option can be repeated.",
        ),
    ] = None,
    action_type: ActionType = None,
    observation_type: ObservationType = None,
    decision_interval: DecisionInterval = None,
    device: Device = "cpu",
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    allow_pickle: AllowPickle = False,
    json: Json = False,
) -> None:
    """Train a policy on a task, and keep its best checkpoint.

    A recipe holds the algorithm and its hyperparameters. On a swarm mission, all drones share one policy.

    Example: bandit-gym train Bandit/Approach-v0 --out runs/approach
    """
    from bandit_gym.config import Config

    from .._campaigns.campaign import check_resume
    from .._functions import train as function
    from .._learning.multi_seed import FIGURE_FILE, spread_table

    check_resume(out, overwrite, resume)
    keys = parse_settings(settings)
    world = keys.pop("config") if isinstance(keys.get("config"), dict) else {}
    world |= {key: keys.pop(key) for key in [*keys] if key in (*Config.model_fields, "base")}
    world = with_learning_kind(world, [thruster_model])
    navigation = navigation or world.pop("navigation", None)
    world |= {"navigation": navigation} if navigation and world else {}
    keys |= {key: context.params[key] for key in _RECIPE_FLAGS if context.params[key] is not None}
    if taken := keys.keys() & inspect.signature(function.train).parameters.keys() - {*_RECIPE_FLAGS}:
        raise InputError(f"--set {min(taken)}: that is not a key of a recipe or a config; it may be a flag")
    repeated = {"--navigation": navigation, "--teacher": teacher, "--workers": workers, "--scheduler": scheduler}
    flags = [str(part) for flag, value in repeated.items() if value for part in (flag, value)]
    flags += ["--allow-pickle"] * allow_pickle
    with named_folder(out, "train") as folder, saying_how_to_resume(folder, env_id, flags):
        given = {"task": env_id, "config": with_settings(config, world), "navigation": navigation, "out": folder}
        result = call_with_options(function.train, context, **given, **keys)
    if isinstance(result, function.SeedsResult):
        answer(json, result._spread.to_dict() | {"out": folder}, spread_table(result._spread))
        return say(f"Saved in {folder}, with the learning curves in {folder / FIGURE_FILE}")
    run = result._run
    answer(json, run.to_dict() | {"best": run.best.model_dump(), "out": folder}, repr(result))
    arguments = [str(folder)]
    if (name := command_name(run.env_id)) != run.env_id:  # a run may not import it
        arguments = [name, "potential", str(folder), "--config", str(folder / "config.toml")]
    say_next_benchmark(folder, arguments, run.navigation)


@contextmanager
def saying_how_to_resume(folder: Path, task: str, flags: Sequence[str] = ()) -> Iterator[None]:
    from .._learning.run import RUN_FILE

    def written() -> int | None:
        return (folder / RUN_FILE).stat().st_mtime_ns if (folder / RUN_FILE).is_file() else None

    before = written()
    try:
        yield
    except KeyboardInterrupt:
        if before is not None and written() == before:
            say(f"Stopped. The run in {folder} is as it was.")
        elif folder.exists() and any(folder.iterdir()):
            command = ["bandit-gym", "train", task, "--out", str(folder), "--resume", *flags]
            say(f"Stopped. To go on from the last checkpoint: {shlex.join(command)}")
        raise
