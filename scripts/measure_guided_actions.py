"""Fly the built-in agents on velocity and twist actions, and hostile ones behind the safety filter.

python scripts/measure_guided_actions.py [experts] [safety] [--episodes 200]
"""

import argparse
from collections import Counter
from itertools import product
from typing import Any

import gymnasium
import numpy as np
from measure_safety import FAILURES, percent

from bandit_gym import InputError
from bandit_gym._physics.outcomes import OUTCOME_NAMES, SUCCESSES
from bandit_gym.agents import SafetyVectorWrapper, make_agent  # pyright: ignore[reportMissingImports]

ACTION_TYPES = ("velocity", "twist")
SUCCEEDED = [OUTCOME_NAMES[outcome] for outcome in SUCCESSES]
EXPERTS = [
    *product(("Dock", "PreciseDock"), ("potential", "planner"), ACTION_TYPES),
    *product(("Pose", "Track"), ("pd", "mpc"), ["twist"]),
]


class Ram:
    """Asks for the most speed toward the host's centre, and with a twist for the most spin."""

    def __init__(self, env: Any) -> None:
        self._shape = env.action_space.shape

    def predict(self, observations: Any) -> tuple[Any, None]:
        actions = np.ones(self._shape)
        actions[:, 1] = 0.0
        actions[:, [0, 2]] = -observations[:, 4:6]  # the guidance observation's `host_direction`
        return actions, None


def fly(env: Any, agent: Any, seed: int = 0) -> Counter[str]:
    """Count the outcomes of each sub-environment's first episode."""
    outcomes: Counter[str] = Counter()
    observations = env.reset(seed=seed)[0]
    running = np.ones(env.num_envs, np.bool_)
    while running.any():
        observations, _, terminated, truncated, info = env.step(agent.predict(observations)[0])
        ended = running & (terminated | truncated)
        if ended.any():
            outcomes.update(info["outcome"][ended])
            running &= ~ended
    return outcomes


def share(outcomes: Counter[str], names: Any) -> str:
    return percent(sum(outcomes[name] for name in names), outcomes.total())


def print_experts(episodes: int) -> None:
    print("\n| task | agent | actions | every step | every 10 steps | every 30 steps |\n" + "| --- " * 6 + "|")
    for task, name, kind in EXPERTS:
        cells = []
        for steps in (1, 10, 30):
            env = gymnasium.make_vec(f"Bandit/{task}-v0", episodes, action_type=kind, decision_interval=steps)
            try:
                cells.append(share(fly(env, make_agent(name, env)), SUCCEEDED))
            except InputError:
                cells.append("refused")
        print(f"| {task} | `{name}` | {kind} | {' | '.join(cells)} |", flush=True)


def print_safety(episodes: int) -> None:
    print("\n| agent | actions | fails alone | fails filtered |\n| --- | --- | --- | --- |")
    for name in ("random", "ram the host"):
        for kind in ACTION_TYPES:
            arguments: Any = {"action_type": kind, "observation_type": "guidance", "decision_interval": 20}
            env = gymnasium.make_vec("Bandit/Dock-v0", episodes, **arguments)
            cells = [
                share(fly(each, make_agent(name, env, 0) if name == "random" else Ram(env)), FAILURES)
                for each in (env, SafetyVectorWrapper(env))
            ]
            print(f"| {name} | {kind} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    tables = {"experts": print_experts, "safety": print_safety}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(tables)}; by default both")
    parser.add_argument("--episodes", type=int, default=200, help="of each cell")
    arguments = parser.parse_args()
    if not set(arguments.tables) <= set(tables):
        parser.error(f"the tables are {', '.join(tables)}")
    for table in arguments.tables or tables:
        tables[table](arguments.episodes)


if __name__ == "__main__":
    main()
