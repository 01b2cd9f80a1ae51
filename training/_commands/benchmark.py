from pathlib import Path
from typing import Annotated

import typer

from bandit_gym._errors import InputError
from bandit_gym._tasks import checked_task_id

from .._output import output_folder, print_table, say, to_json
from .options import AllowPickle, ConfigOption, EnvId, Episodes, Json, Out, Overwrite, Seed

_MAX_AGENTS = 32


def benchmark(
    env_id: EnvId,
    agents: Annotated[
        list[str],
        typer.Argument(
            metavar="AGENT...",
            help="potential, random, a run folder, module:factory or an SB3 zip. The first is the reference.",
        ),
    ],
    episodes: Episodes = 1000,
    seed: Seed = 0,
    config: ConfigOption = None,
    report: Annotated[bool, typer.Option("--report", help="Also write report.html, with figures.")] = False,
    allow_pickle: AllowPickle = False,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Fly agents through the same episodes, and compare them.

    Example: bandit-gym benchmark Bandit/Dock-v0 potential random --episodes 200
    """
    from bandit_gym._config_loading import load_config

    from .._agent_specs import agent_factory
    from .._benchmark import run_benchmark
    from .._benchmark_tables import benchmark_tables
    from .._run import RUN_FILE, Run, run_config

    env_id, world = checked_task_id(env_id), load_config(config)
    if len(agents) > _MAX_AGENTS:
        raise InputError(f"a benchmark takes at most {_MAX_AGENTS} agents, not {len(agents)}")
    specs = {_unique_name(agents, index): spec for index, spec in enumerate(agents)}
    factories = {name: agent_factory(spec, allow_pickle) for name, spec in specs.items()}
    runs = {name: Run.load(Path(spec)) for name, spec in specs.items() if Path(spec, RUN_FILE).is_file()}
    for name in runs:
        if config is None and run_config(Path(specs[name])) != world:
            say(f"Note: {name} was trained on another config; to fly on that, pass its config.toml as --config.")
    with output_folder(out, "benchmark", overwrite) as folder:
        result = run_benchmark(env_id, factories, world, seed, episodes)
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
