from typing import Annotated

from bandit_gym._io.extras import require_training
from bandit_gym._io.files import write_atomically
from bandit_gym._io.formats import to_json

from .._reports.output import output_folder, print_table, say
from .options import Episodes, Json, Out, Overwrite, Seed, count_option
from .train import saying_how_to_resume

_ENV_ID = "Bandit/Dock-v0"
_STEPS = 393_216  # decisions; enough to pass the baseline, and a fifth of the recipe's
_IDENTIFICATION_SEEDS, _SAMPLES = 5, 200


def demo(
    seed: Seed = 0,
    steps: Annotated[int | None, count_option(help=f"Train for N decisions. The default is {_STEPS:,}.")] = None,
    episodes: Episodes = 1000,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Train PPO to dock, benchmark it against the baseline and the planner, find a weak valve, and write a report.

    Example: bandit-gym demo --out runs/demo
    """
    require_training("the demo")
    from bandit_gym.config import Config

    from .._evaluation.agent_specs import agent_factory
    from .._evaluation.benchmarks.benchmark import run_benchmark
    from .._evaluation.benchmarks.benchmark_tables import benchmark_tables
    from .._evaluation.benchmarks.report import write_report
    from .._learning.phases import recipe_world
    from .._learning.recipe_files import default_recipe
    from .._learning.run import create_run
    from .._learning.trainer import train_run
    from .._studies.identification.comparison import compare_models
    from .._studies.identification.weak_valve import find_weak_valve

    recipe = default_recipe(_ENV_ID).with_steps(_STEPS if steps is None else steps)
    config = recipe_world(_ENV_ID, recipe, None, None, None)
    with output_folder(out, "demo", overwrite) as folder:
        say(f"1 of 4: training PPO on {_ENV_ID}, from reward alone, which takes about a minute")
        run_folder = folder / "ppo"
        with output_folder(run_folder, "", overwrite), saying_how_to_resume(run_folder, _ENV_ID):
            run = train_run(run_folder, create_run(run_folder, _ENV_ID, config, seed, recipe))

        say(f"2 of 4: PPO against the potential controller and the planner, on {episodes:,} unseen episodes")
        factories = {
            "potential": agent_factory("potential"),
            "ppo": agent_factory(run_folder),
            "planner": agent_factory("planner"),
        }
        result = run_benchmark(_ENV_ID, factories, Config(), seed, episodes)
        result.save(folder)

        say("3 of 4: BLR against a GP, on random firings, with a weak valve and without")
        weak_valve = find_weak_valve(range(seed, seed + _IDENTIFICATION_SEEDS))
        comparison = compare_models(seed=seed, seeds=_IDENTIFICATION_SEEDS, samples=_SAMPLES, progress=True)
        write_atomically(folder / "identification.json", to_json(comparison.to_dict()))

        say("4 of 4: drawing the report")
        report = write_report(folder, result, {"ppo": run}, comparison, weak_valve)
    if json:
        parts = {
            "run": run.model_dump(),
            "benchmark": result.to_dict(),
            "identification": comparison.to_dict(),
            "weak_valve": weak_valve.to_dict(),
        }
        print(to_json({"format": "bandit-gym-demo", "version": 1, "report": report, **parts}), end="")
    else:
        for table in (*benchmark_tables(result), weak_valve.table()):
            print_table(*table)
    say(f"\nOpen the report: {report.resolve().as_uri()}")
