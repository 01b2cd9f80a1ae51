"""Fly `Controller` on the MuJoCo vehicle from a tracker's raw poses, and count the successes."""

import argparse
import math
import statistics
import sys
import warnings
from collections import Counter
from typing import NamedTuple

from referees import SUCCESS
from reporting import met, print_row, start_table
from scipy.stats import binomtest
from testbed import PRESETS, Testbed, stated_config

from bandit_gym.agents import Controller  # pyright: ignore[reportMissingImports]

FIRST_SEED = 1000  # lower seeds are for trials and tuning
SMALLER = 5  # times fewer flights, in a row without a target
TASKS = {"pd": "pose", "pretrained": "precisedock", "planner": "precisedock"}


class Condition(NamedTuple):
    target: int | None = None  # successes in 100
    swapped: bool = False
    thruster_model: str | None = None
    tracker_rate: float = 100.0  # Hz
    any_heading: bool = False  # at the start, where PreciseDock faces the host


CONDITIONS = {
    "usual": Condition(target=97),
    "swapped-blr": Condition(target=95, swapped=True, thruster_model="blr"),
    "swapped": Condition(swapped=True),
    "10-hz": Condition(tracker_rate=10.0),
    "any-heading": Condition(any_heading=True),
}


def check_row(name: str, agent: str, preset: str, seeds: range) -> bool:
    """Print one row, and return whether it meets its target."""
    condition, task = CONDITIONS[name], TASKS[agent]
    controller = Controller(agent, stated_config(preset), task, thruster_model=condition.thruster_model)
    failures, times = Counter(), []
    for seed in seeds:
        testbed = Testbed(preset, task, seed, condition.swapped, condition.tracker_rate)
        if condition.any_heading:
            testbed.vehicle.pose[2] = testbed.rng.uniform(-math.pi, math.pi)
        verdict = testbed.fly(controller)
        if verdict == SUCCESS:
            times.append(testbed.vehicle.time)
        else:
            failures[verdict] += 1
            print(f"seed {seed}: {verdict} at {testbed.vehicle.time:.1f} s; {controller.status}", file=sys.stderr)
    low, high = binomtest(len(times), len(seeds)).proportion_ci(method="wilson")
    is_met = 100 * len(times) >= (condition.target or 0) * len(seeds)
    print_row(
        [
            name,
            f"{task}, `{agent}`",
            f"`{preset}`",
            f"{len(times)} of {len(seeds)}",
            f"{100 * low:.0f} to {100 * high:.0f}%",
            f"{statistics.median(times):.0f} s" if times and task != "pose" else "",
            ", ".join(f"{count} {verdict}" for verdict, count in failures.most_common()),
            f"{condition.target}%, {met(is_met)}" if condition.target else "",
        ]
    )
    return is_met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=100, help="in each row that has a target")
    parser.add_argument("--seed", type=int, default=FIRST_SEED, help="of the first flight")
    parser.add_argument("--agents", nargs="+", choices=TASKS, default=["pd", "pretrained"])
    parser.add_argument("--conditions", nargs="+", choices=CONDITIONS, default=list(CONDITIONS))
    options = parser.parse_args()
    if options.flights < 1:
        parser.error("--flights must be at least 1")
    warnings.filterwarnings("ignore", "No pretrained policy was made for this vehicle")
    columns = ("condition", "task", "preset", "successes", "95% interval", "median time", "failures", "target")
    start_table("Flights in MuJoCo", *columns)
    results = []
    for name in options.conditions:
        count = options.flights if CONDITIONS[name].target else max(options.flights // SMALLER, 1)
        seeds = range(options.seed, options.seed + count)
        results += [check_row(name, agent, preset, seeds) for agent in options.agents for preset in PRESETS]
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
