"""How soon `joint` names a random valve that fails shut 20 s into Dock, and how often it cries wolf.

.venv/bin/python scripts/measure_fault_finding.py
"""

import argparse
from typing import Any

import numpy as np

from bandit_gym import BanditVectorEnv
from bandit_gym.agents import make_agent  # pyright: ignore[reportMissingImports]
from bandit_gym.training._evaluation.statistics import rate  # pyright: ignore[reportMissingImports]

FAULT = {"valve": "random", "kind": "closed", "time": 20}
FAULT_STEP = 200
ALLOWED = 20  # commanded firings of the dead valve


def fly(faults: list[Any], episodes: int, seed: int) -> tuple[Any, Any, Any]:
    """For each episode: the dead valve's commanded firings, how many it took to flag it, and any wrong flag."""
    env = BanditVectorEnv(episodes, "Bandit/Dock-v0", {"faults": faults}, navigation="joint")
    agent, simulator = make_agent("potential-shared", env), env._simulator
    observations, _ = env.reset(seed=seed)
    dead = np.eye(8, dtype=bool)[simulator.truth("fault_valve")[:, 0]] & bool(faults)
    commanded, needed, wrong = np.zeros(episodes, int), np.full(episodes, np.inf), np.zeros(episodes, bool)
    step = 0
    while (running := simulator.outcomes == 0).any():
        valves, broken = agent.predict(observations)[0], dead & (step >= FAULT_STEP)
        commanded += running * (valves * broken).sum(axis=1)
        simulator.step(valves)
        observations, flags, step = simulator.observe(), env.failed_valves, step + 1
        needed = np.where((flags & broken).any(axis=1), np.minimum(needed, commanded), needed)
        wrong |= (flags & ~broken).any(axis=1)
    return commanded, needed, wrong


def share(happened: Any) -> str:
    if not len(happened):
        return "0 of 0"
    return "{} of {}, {value:.1%} [{low:.1%}, {high:.1%}]".format(
        happened.sum(), len(happened), **rate(int(happened.sum()), len(happened))
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--episodes", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    commanded, needed, wrong = fly([FAULT], options.episodes, options.seed)
    enough = commanded >= ALLOWED
    print(f"Flagged within {ALLOWED} firings, where it was commanded that often: {share(needed[enough] <= ALLOWED)}")
    print(f"Median firings until the flag: {np.median(needed[enough]):.0f}")
    print(f"Flagged, where it was commanded less often: {share(needed[~enough] <= ALLOWED)}")
    print(f"A sound valve flagged at any time, beside a dead one: {share(wrong)}")
    print(f"False alarms in healthy episodes: {share(fly([], options.episodes, options.seed)[2])}")


if __name__ == "__main__":
    main()
