"""Tune the potential controller's shipped gains for one task, and store them in its gains file.

    .venv/bin/python scripts/tune_potential.py Bandit/Dock-v0 joint

A navigator's gains, and `best` for the truth, have the least median time × median firings, as from `bandit-gym tune`.
Each point of `curve` has the fewest firings within a median time. `estimated` is the set that all navigators share.
"""

import argparse
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from bandit_gym import load_config
from bandit_gym._io.files import write_atomically
from bandit_gym.agents import PotentialGains  # pyright: ignore[reportMissingImports]
from bandit_gym.training._tuning import gains as potential  # pyright: ignore[reportMissingImports]

GAINS_FILE = Path(__file__).parent.parent / "agents" / "_potential" / "gains.toml"
HEADER = "# Written by scripts/tune_potential.py.\n\n"
PACES = {"Bandit/Approach-v0": (42, 28, 20, 16, 13, 11), "Bandit/Dock-v0": (130, 90, 68, 52, 42)}  # s
# The weight of failures on each navigator that the shared set is tuned on; `ukf-blr` lies between the two. Between the
# slow camera's fixes the UKF is often lost whatever the gains, and its failures would drown all else.
SHARED_ON = {"Bandit/Approach-v0": {"ukf": 1.0, "joint": 1.0}, "Bandit/Dock-v0": {"ukf": 0.25, "joint": 1.0}}
# On Approach the least product is a sprint, whose firings say little about the navigator.
SHARED_PACE = {"Bandit/Approach-v0": 42.0}


def tuned(task: str, table: str, generations: int) -> Any:
    if table == "estimated":
        worlds = [(load_config(None, name), weight) for name, weight in SHARED_ON.get(task, {"joint": 1.0}).items()]
        problem, start = (
            potential.TuningProblem(task, worlds, SHARED_PACE.get(task)),
            PotentialGains.shared(task).model_dump(),
        )
        return problem.choose([start, *problem.search(start, generations)])[0]
    if table == "curve":  # each pace starts from its neighbour's result
        gains, curve, truth = PotentialGains.tuned(task).model_dump(), [], [(load_config(), 1.0)]
        time = potential.TuningProblem(task, truth).choose([gains])[1].time
        for pace in PACES[task]:
            start = gains | {name: gains[name] * time / pace for name in potential.SPEEDS}
            problem = potential.TuningProblem(task, truth, pace)
            gains, (_, time, *_) = problem.choose(problem.search(start, generations))
            curve.append(gains)
        return curve
    gains, *scores = potential.tune_gains(
        PotentialGains, task, load_config(None, "truth" if table == "best" else table), generations, 0, print
    )
    print("Tuned, and as shipped:", *scores)
    return gains.model_dump()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task")
    parser.add_argument("table", help="best, curve, estimated, or a navigator's name")
    parser.add_argument("--generations", type=int, default=24, help="of each search")
    arguments = parser.parse_args()
    result = tuned(arguments.task, arguments.table, arguments.generations)
    tables = tomllib.loads(GAINS_FILE.read_text("utf-8"))
    tables[arguments.task][arguments.table] = result
    write_atomically(GAINS_FILE, HEADER + tomli_w.dumps(tables))


if __name__ == "__main__":
    main()
