import inspect
from typing import Annotated

from bandit_gym._io.errors import whole_number
from bandit_gym._io.extras import require_training
from bandit_gym._io.files import write_atomically
from bandit_gym._io.formats import to_json

from .._reports.output import output_folder, say
from .._reports.report import answer
from .agents import saying_how_to_resume
from .options import Episodes, Json, Out, Overwrite, Seed, count_option, document

_ENV_ID = "Bandit/Dock-v0"
_IDENTIFICATION_SEEDS, _SAMPLES = 5, 200
MISWIRED = {"faults": [{"kind": "shuffled"}]}
MISWIRED_MODELS = {"design": "design", "blr": {"kind": "blr", "prior": "none"}}
_MISWIRED_EPISODES = 200  # at most; the two rates lie far apart


def demo(
    seed: Seed = 0,
    steps: Annotated[int | None, count_option(help="Train for N decisions. The default is the recipe's.")] = None,
    episodes: Episodes = 1000,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Train PPO to dock, benchmark it, let a miswired drone learn its valves, find a weak valve, and write a report.

    Example: bandit-gym demo --out runs/demo
    """
    require_training("the demo")
    from .._evaluation.benchmarks.benchmark_tables import benchmark_tables
    from .._evaluation.benchmarks.report import miswired_table, write_report
    from .._functions.benchmark import benchmark
    from .._functions.train import train
    from .._learning.recipes import MAX_STEPS
    from .._studies.identification.comparison import compare_models
    from .._studies.identification.weak_valve import find_weak_valve

    steps = None if steps is None else whole_number("--steps", steps, 1, MAX_STEPS)
    with output_folder(out, "demo", overwrite) as folder:
        say(f"1 of 5: training PPO on {_ENV_ID}, from reward alone, which takes under half a minute")
        with saying_how_to_resume(folder / "ppo", _ENV_ID):
            run = inspect.unwrap(train)(_ENV_ID, seed=seed, out=folder / "ppo", steps=steps, overwrite=overwrite)

        say(f"2 of 5: PPO against the potential controller and the planner, on {episodes:,} unseen episodes")
        result = benchmark(_ENV_ID, {"potential": "potential", "ppo": run, "planner": "planner"}, episodes, seed)
        result._write(folder, report=False)

        say("3 of 5: a drone with shuffled valves, which trusts its design or learns them in flight")
        count = min(episodes, _MISWIRED_EPISODES)
        miswired = benchmark(_ENV_ID, "potential", count, seed, config=MISWIRED, thruster_model=MISWIRED_MODELS)

        say("4 of 5: BLR against a GP, on random firings, with a weak valve and without")
        weak_valve = find_weak_valve(range(seed, seed + _IDENTIFICATION_SEEDS))
        comparison = compare_models(seed=seed, seeds=_IDENTIFICATION_SEEDS, samples=_SAMPLES, progress=True)
        write_atomically(folder / "identification.json", to_json(comparison.to_dict()))

        say("5 of 5: drawing the report")
        report = write_report(folder, result._flown, {"ppo": run._run}, comparison, weak_valve, miswired._flown)
    parts = {"run": run._run, "benchmark": result, "identification": comparison, "weak_valve": weak_valve}
    parts["miswired"] = miswired
    body = {"report": report} | {name: part.to_dict() for name, part in parts.items()}
    tables = [*benchmark_tables(result._flown), miswired_table(miswired._flown), weak_valve.table()]
    answer(json, document("demo", body), *tables)
    say(f"\nOpen the report: {report.resolve().as_uri()}")
