"""Time a recipe on Dock until a checkpoint passes the baseline and until it ends, and print the manual's rows.

    python scripts/measure_training.py --navigation joint --other OTHER/.venv/bin/python

A checkpoint passes if it docks in 99% of 2,000 unseen episodes at a lower cost than the tuned baseline. Times are the
processor's, from the call of `train`, once the kernels are compiled. With `--other`, each seed is also trained by that
installation, and this one judges both.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

from bandit_gym.training import benchmark, train  # pyright: ignore[reportMissingImports]

EPISODES = 2000


def train_timed(folder: Path, seed: int, navigation: str, recipe: str | None) -> None:
    """Keep a copy of the run's policy whenever it changes, and list the copies with their times."""
    kept: dict[str, float] = {}
    policy = folder / "run" / "policy.safetensors"

    def keep(checkpoint: Any) -> None:
        if not kept or policy.read_bytes() != Path([*kept][-1]).read_bytes():
            kept[str(shutil.copy(policy, folder / f"{checkpoint.steps}.safetensors"))] = time.process_time() - start

    arguments = {"navigation": navigation, "recipe": recipe, "seed": seed}
    train("dock", out=folder / "compile", checkpoint_steps=1, callback=lambda _: False, **arguments)
    start = time.process_time()
    train("dock", out=policy.parent, callback=keep, **arguments)
    (folder / "times.json").write_text(json.dumps({"kept": kept, "end": time.process_time() - start}))


def judge(folder: Path, navigation: str) -> tuple[float, float, str]:
    """Return the time until a checkpoint passes, the time until the end, and how the last policy flies."""
    times = json.loads((folder / "times.json").read_text())

    def flown(agent: str) -> Any:
        return benchmark("dock", agent, EPISODES, navigation=navigation).summary.iloc[0]

    def passes(row: Any) -> bool:
        return row.success_rate >= 0.99 and row.time_x_firings < baseline

    baseline = flown("potential").time_x_firings
    passed = next((seconds for path, seconds in times["kept"].items() if passes(flown(path))), float("nan"))
    last = flown([*times["kept"]][-1])
    rate = f"{last.success_rate:.2%} [{last.success_rate_low:.2%}, {last.success_rate_high:.2%}]"
    return passed, times["end"], f"{rate} at {last.time_x_firings / baseline:.3f}×"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--navigation", default="truth")
    parser.add_argument("--recipe")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--other", help="the Python of another installation")
    parser.add_argument("--out", type=Path, help="a folder that keeps the runs; one that is there is not trained again")
    parser.add_argument("--worker", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    if given.worker:
        return train_timed(given.worker, given.seeds[0], given.navigation, given.recipe)
    pythons = {"this": sys.executable} | ({"other": given.other} if given.other else {})
    with tempfile.TemporaryDirectory() as scratch:
        for seed in given.seeds:
            for name, python in pythons.items():
                folder = (given.out or Path(scratch)) / f"{name}-{given.recipe or 'default'}-{given.navigation}-{seed}"
                if not (folder / "times.json").exists():
                    subprocess.run([python, *sys.argv, "--seeds", str(seed), "--worker", folder], check=True)
                passed, end, result = judge(folder, given.navigation)
                print(f"{name}, seed {seed}: passes at {passed:.1f} s, ends at {end:.1f} s, {result}", flush=True)


if __name__ == "__main__":
    main()
