from pathlib import Path
from typing import Annotated

import typer

from bandit_gym._errors import InputError
from bandit_gym._navigators import TRUTH
from bandit_gym._tasks import checked_task_id

from .._output import output_folder, print_table, say, to_json
from .._seeds import MAX_EPISODES
from .._task_profiles import drones_in, profile, scaled_episodes
from .options import NAVIGATOR_NAMES, AllowPickle, ConfigOption, Drones, EnvId, Json, Out, Overwrite, Seed

_MAX_ENTRIES = 32


def benchmark(
    env_id: EnvId,
    agents: Annotated[
        list[str],
        typer.Argument(
            metavar="AGENT...",
            help="potential, adaptive, random, a run folder, module:factory or an SB3 zip. The first is the reference.",
        ),
    ],
    episodes: Annotated[
        int | None,
        typer.Option(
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
    report: Annotated[bool, typer.Option("--report", help="Also write report.html, with figures.")] = False,
    allow_pickle: AllowPickle = False,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Fly agents through the same episodes, and compare them and their navigators.

    Example: bandit-gym benchmark Bandit/Dock-v0 potential adaptive --navigation ukf,joint --episodes 200
    """
    from bandit_gym._config_loading import load_config
    from bandit_gym.config import Vehicle

    from .._agent_specs import agent_factory
    from .._benchmark import run_benchmark
    from .._benchmark_tables import benchmark_tables
    from .._navigator_specs import load_world
    from .._run import RUN_FILE, Run, run_config

    env_id = checked_task_id(env_id)
    navigations = list(dict.fromkeys(name.strip() for names in navigation or () for name in names.split(",")))
    if (entries := len(agents) * max(len(navigations), 1)) > _MAX_ENTRIES:
        raise InputError(f"a benchmark takes at most {_MAX_ENTRIES} agents × navigators, not {entries}")
    world, *_ = [load_world(env_id, config, name, drones) for name in navigations or [None]]
    episodes = episodes or scaled_episodes(profile(env_id).episodes, drones_in(env_id, world))
    specs = {_unique_name(agents, index): spec for index, spec in enumerate(agents)}
    factories = {name: agent_factory(spec, allow_pickle) for name, spec in specs.items()}
    runs = {name: Run.load(Path(spec)) for name, spec in specs.items() if Path(spec, RUN_FILE).is_file()}
    for name, run in runs.items():
        if not navigations and run.navigation != world.navigation:
            say(f"Note: {name} was trained with --navigation {run.navigation}, and here flies on {world.navigation}.")
        if config is None and run_config(Path(specs[name]), TRUTH) != load_config(world, TRUTH):
            say(f"Note: {name} was trained on another config; to fly on that, pass its config.toml as --config.")
    if world.vehicle != Vehicle() and {"potential", "adaptive"} & set(agents):
        say("Note: the potential controller's gains were tuned for the default vehicle, and may be weak on this one.")
    with output_folder(out, "benchmark", overwrite) as folder:
        result = run_benchmark(env_id, factories, world, seed, episodes, navigations)
        result.save(folder)
        if report:
            from .._report import write_report

            say("Drawing the report")
            write_report(folder, result, factories, {name: run for name, run in runs.items() if run.curve})
    if json:
        print(to_json(result.to_dict()), end="")
    else:
        for table in benchmark_tables(result):
            print_table(*table)
    say(f"Saved in {folder}")


def _unique_name(agents: list[str], index: int) -> str:
    repeats = agents[:index].count(agents[index])
    return f"{agents[index]} ({repeats + 1})" if repeats else agents[index]
