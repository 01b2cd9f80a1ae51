"""How soon `joint` names a valve that fails shut or sticks open on Dock, and how often it names a healthy one.

.venv/bin/python scripts/measure_fault_finding.py
"""

import argparse
from typing import Any, NamedTuple

import numpy as np

from bandit_gym import BanditVectorEnv
from bandit_gym._stages.faults import ValveFaults
from bandit_gym.agents import make_agent  # pyright: ignore[reportMissingImports]
from bandit_gym.training._evaluation.statistics import rate  # pyright: ignore[reportMissingImports]

ALLOWED_FIRINGS = 20  # commanded, of a dead valve
ALLOWED_STEPS = 50  # of a valve that is stuck open


class Findings(NamedTuple):
    """A value for each episode. What never happens takes infinitely long."""

    commanded: Any  # firings of the faulty valve
    firings: Any  # of those, until it is flagged
    steps: Any  # from the fault until then
    wrong: Any  # whether a healthy valve is ever flagged


def fly(agent_name: str, fault: dict[str, Any] | None, episodes: int, seed: int) -> Findings:
    faults = [{"valve": "random", **fault}] if fault else []
    env = BanditVectorEnv(episodes, "Bandit/Dock-v0", {"faults": faults}, navigation="joint")
    agent, simulator = make_agent(agent_name, env), env._simulator
    observations, _ = env.reset(seed=seed)
    struck = simulator.stage(ValveFaults).struck[:, :1] if faults else np.full((simulator.size, 1), -1)
    faulty = np.arange(8) == struck
    commanded, wrong = np.zeros(episodes, int), np.zeros(episodes, bool)
    firings, steps = np.full((2, episodes), np.inf)
    since = -round(10 * fault["time"]) if fault else 0
    while (running := simulator.outcomes == 0).any():
        valves, broken = agent.predict(observations)[0], faulty & (since >= 0)
        commanded += running * (valves * broken).sum(axis=1)
        simulator.step(valves)
        observations, flags, since = simulator.observe(), env.failed_valves, since + 1
        new = (flags & broken).any(axis=1) & np.isinf(steps)
        firings[new], steps[new] = commanded[new], since
        wrong |= (flags & ~broken).any(axis=1)
    return Findings(commanded, firings, steps, wrong)


def show(what: str, happened: Any) -> None:
    count, total = int(happened.sum()), len(happened)
    share = "{value:.1%} [{low:.1%}, {high:.1%}]".format(**rate(count, total)) if total else ""
    print(f"| {what} | {count} of {total} | {share} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--episodes", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    given = options.episodes, options.seed
    dead = fly("potential-shared", {"kind": "closed", "time": 20}, *given)
    often = dead.commanded >= ALLOWED_FIRINGS
    median = np.median(dead.firings[often])
    show(
        f"dead: flagged within {ALLOWED_FIRINGS} firings (median {median:.0f})", dead.firings[often] <= ALLOWED_FIRINGS
    )
    show("dead: flagged, where it was commanded less often", dead.firings[~often] <= ALLOWED_FIRINGS)
    show("dead: a healthy valve flagged", dead.wrong)
    for agent in ("planner", "pretrained"):
        stuck = fly(agent, {"kind": "open", "time": 0}, *given)
        median = np.median(stuck.steps) / 10
        show(f"stuck open, {agent}: named within 5 s (median {median:.1f} s)", stuck.steps <= ALLOWED_STEPS)
        show(f"stuck open, {agent}: a healthy valve flagged, if only briefly", stuck.wrong)
    show("no fault: any valve flagged", fly("planner", None, *given).wrong)


if __name__ == "__main__":
    main()
