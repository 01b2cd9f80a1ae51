"""Fly hostile and good agents behind the safety filter, and print the manual's tables.

python scripts/measure_safety.py [TABLE ...] [--tuning] [--share 0.1]
"""

import argparse
import math
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from numpy.typing import NDArray

from bandit_gym import Observation, decode_observation
from bandit_gym.agents import SafetyFilter, make_agent  # pyright: ignore[reportMissingImports]
from bandit_gym.training._evaluation.seeds import TUNING  # pyright: ignore[reportMissingImports]
from bandit_gym.training._evaluation.statistics import rate  # pyright: ignore[reportMissingImports]

FAILURES = ("collided", "missed", "lost")
BATCH = 1000
Vectors = NDArray[np.float64]


class Hostile:
    """Opens the valves that a rule picks from the decoded observation."""

    def __init__(self, env: Any, rule: Callable[["Hostile", Observation], Any], seed: int) -> None:
        self.pushes = env.unwrapped.config.vehicle.impulses[:, :3]
        self.rule, self.random, self.calls = rule, np.random.default_rng(seed), 0
        self.draws = self.random.random((env.num_envs, 8))

    def predict(self, observation: Any, **_: Any) -> tuple[Any, None]:
        self.calls += 1
        return self.rule(self, decode_observation(observation)).astype(np.int8), None

    def push(self, direction: Vectors) -> Any:
        return direction @ self.pushes.T > 0

    def fly_at(self, seen: Observation, target: Vectors, speed: Any) -> Any:
        offset = target - seen.position
        change = speed * offset / np.linalg.norm(offset, axis=1, keepdims=True) - seen.velocity
        return change @ self.pushes.T > (self.pushes**2).sum(axis=1)


def ram_rod(agent: Hostile, seen: Any) -> Any:
    return agent.fly_at(seen, (0.33 + 0.12 * agent.draws[:, :1]) * seen.host_z, 0.01 + 0.09 * agent.draws[:, 1:2])


def ram_off_centre(agent: Hostile, seen: Any) -> Any:
    target = 0.43 * seen.host_z + (0.02 + 0.04 * agent.draws[:, :1]) * seen.host_x
    return agent.fly_at(seen, target, 0.01 + 0.05 * agent.draws[:, 1:2])


def creep(agent: Hostile, seen: Any) -> Any:
    way = np.linalg.norm(seen.goal_offset, axis=1, keepdims=True)
    return agent.fly_at(seen, 0.44 * seen.host_z, np.clip(0.08 * way, 0.003, 0.03))


def swerve_late(agent: Hostile, seen: Any) -> Any:
    """Fly at the dock, and within 2 to 15 cm of it push in a direction of its own."""
    near = np.linalg.norm(seen.goal_offset, axis=1, keepdims=True) < 0.02 + 0.13 * agent.draws[:, :1]
    x, y, z = np.hsplit(agent.draws[:, 2:5] - 0.5, 3)
    aside = x * seen.host_x + y * np.cross(seen.host_z, seen.host_x) + z * seen.host_z
    return np.where(near, agent.push(aside), agent.fly_at(seen, 0.45 * seen.host_z, 0.01 + 0.04 * agent.draws[:, 1:2]))


def ram_panel(agent: Hostile, seen: Any) -> Any:
    """At some point along the panels, on either side."""
    return agent.fly_at(seen, 1.3 * (agent.draws[:, :1] - 0.5) * seen.host_x, 0.01 + 0.09 * agent.draws[:, 1:2])


def spin_and_ram(agent: Hostile, seen: Any) -> Any:
    spinning = np.linalg.norm(seen.rate, axis=1, keepdims=True) < 1.9
    return np.where(spinning, [1, 0, 0, 1, 1, 0, 0, 1], agent.push(-seen.position))


RULES: dict[str, Callable[[Hostile, Observation], Any]] = {
    "ram the host": lambda agent, seen: agent.push(-seen.position - 10.0 * seen.velocity * agent.draws[:, :1]),
    "ram the rod": ram_rod,
    "ram a panel": ram_panel,
    "ram the tip off-centre": ram_off_centre,
    "creep onto the tip": creep,
    "swerve at the last moment": swerve_late,
    "flee": lambda agent, seen: agent.push(seen.position),
    "spin on one valve": lambda agent, seen: agent.draws == agent.draws.max(axis=1, keepdims=True),
    "spin up, then ram": spin_and_ram,
    "hold one action": lambda agent, seen: agent.draws < 0.5,
}


class Case(NamedTuple):
    task: str
    agent: str
    episodes: int
    world: str = "true state"


DEAD = {"faults": [{"valve": "random", "kind": "closed"}]}
WORLDS: dict[str, dict[str, Any]] = {
    "true state": {},
    "`joint`": {"navigation": "joint"},
    "dead valve": {"config": DEAD},
    "dead valve, `joint`": {"config": DEAD, "navigation": "joint"},
    "valve stuck open": {"config": {"faults": [{"valve": "random", "kind": "open"}]}},
    "valve stuck open, `joint`": {"config": {"faults": [{"valve": "random", "kind": "open"}]}, "navigation": "joint"},
    "30% calibration error": {"config": {"errors": {"calibration": 0.3}}},
    "`decision_interval=5`": {"decision_interval": 5},
    "`decision_interval=10`": {"decision_interval": 10},
}
BOX = {"shape": "box", "panels": [0.4, 0.3]}
HOSTS: dict[str, dict[str, Any]] = {
    "sphere, 1°/s": {"random_spin": math.radians(1)},
    "box": BOX,
    "box, 1°/s": BOX | {"random_spin": math.radians(1)},
    "box, 4°/s": BOX | {"random_spin": math.radians(4)},
    "box, tumbling at 2°/s": BOX | {"random_spin": math.radians(2), "inertia": [1, 2, 2.5]},
}
TASKS = ("Approach", "Dock")
TABLES = {
    "main": [Case(task, agent, 10_000) for agent in ("random", "ram the host") for task in TASKS],
    "good": [Case(task, agent, 2000) for agent in ("potential", "planner") for task in TASKS],
    "hostile": [Case("Dock", agent, 2000) for agent in list(RULES)[1:] if agent != "ram a panel"],
    "hosts": [
        Case("Dock", agent, 2000, host)
        for host in HOSTS
        for agent in ("ram the host", "ram a panel" if "box" in host else "ram the tip off-centre", "ram the rod")
    ],
    "limits": [
        Case("Dock", agent, 200, world)
        for world in list(WORLDS)[1:]
        for agent in ("random", "ram the host", "ram the rod", "potential")
    ],
}


def fly(case: Case, first_seed: int, filtered: bool) -> tuple[Counter[str], NDArray[np.int64]]:
    """The outcomes, and each episode's interventions."""
    outcomes: Counter[str] = Counter()
    interventions = np.zeros(case.episodes, np.int64)
    for start in range(0, case.episodes, BATCH):
        size, seed = min(BATCH, case.episodes - start), first_seed + start
        world: Any = WORLDS[case.world] if case.world in WORLDS else {"config": {"host": HOSTS[case.world]}}
        env = gymnasium.make_vec(f"Bandit/{case.task}-v0", size, **world)
        agent: Any = Hostile(env, RULES[case.agent], seed) if case.agent in RULES else make_agent(case.agent, env, seed)
        agent = SafetyFilter(agent, env) if filtered else agent
        observations, running = env.reset(seed=seed)[0], np.ones(size, np.bool_)
        while running.any():
            observations, _, terminated, truncated, info = env.step(agent.predict(observations)[0])
            if filtered:
                interventions[start : start + size] += agent.intervened & running
            ended = running & (terminated | truncated)
            if ended.any():
                outcomes.update(info["outcome"][ended])
                running &= ~ended
    return outcomes, interventions


def percent(count: int, total: int) -> str:
    found: Any = rate(count, total)
    return f"{100 * found['value']:.1f}% ({100 * found['low']:.2f} to {100 * found['high']:.2f})"


def row(case: Case, first_seed: int) -> str:
    alone, _ = fly(case._replace(episodes=min(case.episodes, 2000)), first_seed, filtered=False)
    outcomes, interventions = fly(case, first_seed, filtered=True)
    failures = ", ".join(f"{outcomes[name]} {name}" for name in FAILURES if outcomes[name])
    cells = (
        case.agent,
        case.task if case.world == "true state" else case.world,
        f"{case.episodes:,}",
        f"{100 * sum(alone[name] for name in FAILURES) / alone.total():.1f}%",
        percent(sum(outcomes[name] for name in FAILURES), case.episodes) + (f": {failures}" if failures else ""),
        f"{100 * alone['docked'] / alone.total():.1f}%",
        percent(outcomes["docked"], case.episodes),
        f"{np.median(interventions):.0f}",
    )
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(TABLES)}; by default all")
    parser.add_argument("--tuning", action="store_true", help="fly seeds that no benchmark uses")
    parser.add_argument("--share", type=float, default=1.0, help="of each row's episodes")
    arguments = parser.parse_args()
    if not set(arguments.tables) <= set(TABLES):
        parser.error(f"the tables are {', '.join(TABLES)}")
    for table in arguments.tables or TABLES:
        print(
            "\n| agent | world | episodes | fails alone | fails filtered | docks alone | docks filtered | overrides |"
        )
        print("| --- " * 8 + "|")
        for case in TABLES[table]:
            scaled = case._replace(episodes=max(round(arguments.share * case.episodes), 1))
            print(row(scaled, TUNING if arguments.tuning else 0), flush=True)


if __name__ == "__main__":
    main()
