"""Improve one table of the planner's settings by CMA-ES, from the stored one, and store the result.

    .venv/bin/python scripts/tune_planner.py Bandit/Dock-v0 truth

The cost is the mean logarithm of time × firings, plus a heavy weight on failures. Every generation flies fresh
tuning seeds, and the last few means are compared on validation seeds, so neither meets an episode of a benchmark.
"""

import argparse
import tomllib

import numpy as np
import tomli_w

from bandit_gym import load_config
from bandit_gym._io.files import write_atomically
from bandit_gym.agents._planner.agent import (  # pyright: ignore[reportMissingImports]
    SETTINGS_FILE,
    PlannerAgent,
    PlannerSettings,
    tuned_settings,
)
from bandit_gym.training._evaluation import seeds as _seeds  # pyright: ignore[reportMissingImports]
from bandit_gym.training._evaluation.episodes import fly_episodes  # pyright: ignore[reportMissingImports]
from bandit_gym.training._tuning.log_search import search_means  # pyright: ignore[reportMissingImports]

HEADER = "# scripts/tune_planner.py searches from these, and writes them back.\n\n"
LIMITS = {
    "aim_depth": (0.001, 0.015),
    "glide_slope": (0.38, 0.7),  # the dock takes 0.26; the rest is a margin for a poor valve, or a student
    "glide_length": (0.02, 0.2),
    "arc_radius": (0.3, 0.4),
    "lead": (0.1, 10.0),
    "time_price": (3e-5, 5e-3),
    "least_speed": (0.01, 0.03),  # any slower, and Approach runs out of time
    "deadband": (0.5, 15.0),
    "slack": (3e-4, 0.06),
    "eagerness": (1.02, 8.0),
    "haste": (0.3, 60.0),
    "doubt": (0.02, 10.0),
    "camera_rate": (0.01, 0.6),
    "pointing_weight": (2.0, 400.0),
    "pointing_limit": (0.2, 20.0),
    "roll_weight": (0.05, 200.0),
    "blind_time": (0.2, 60.0),
    "roll_rate": (0.02, 1.0),
}
# On the truth, Dock's flat glide would otherwise graze the edge of the dock, where the safety filter waves it off.
TIGHTER = {("Bandit/Dock-v0", "truth"): {"aim_depth": (0.001, 0.008)}}
TIGHTER |= {
    ("Bandit/PreciseDock-v0", kind): {"glide_slope": (1.15, 1.55), "arc_radius": (0.1, 0.4)}
    for kind in ("truth", "estimate")
}
WORLDS = {
    "truth": {},
    "estimate": {"navigation": "joint"},
    "lame": {"navigation": "joint", "faults": [{"valve": "random", "kind": "closed"}]},
    "stuck": {"navigation": "joint", "faults": [{"valve": "random", "kind": "open"}]},
    "unsure": {"navigation": "joint", "thruster_model": {"kind": "blr", "prior": "none"}},
}
FAILURE_WEIGHT = 20.0  # failing 1% of episodes is as bad as 20% more cost

Table = dict[str, float]


def loss(task: str, kind: str, table: Table, seed: int, episodes: int) -> float:
    settings = tuned_settings(task) | {kind: PlannerSettings(**table)}
    flown = fly_episodes(task, lambda env, _: PlannerAgent(env, settings), load_config(WORLDS[kind]), seed, episodes)
    products = flown["time_s"] * np.maximum(flown["firings"], 1)
    # A failure counts as the dearest flight, so that crashing early is no way to save.
    costs = np.where(flown["is_success"], np.log(products), np.log(products.max()) + FAILURE_WEIGHT)
    return float(costs.mean())


def search(task: str, kind: str, start: Table, generations: int, episodes: int) -> Table:
    def losses(candidates: list[Table], generation: int, seed: int) -> list[float]:
        found = [loss(task, kind, table, seed, episodes) for table in candidates]
        print(f"generation {generation}: median loss {np.median(found):.3f}", flush=True)
        return found

    limits = LIMITS | TIGHTER.get((task, kind), {})
    means = search_means(start, {name: limits[name] for name in start}, losses, generations, 14, spread=1 / 16)
    return min([means[0], *means[-5::2]], key=lambda table: loss(task, kind, table, _seeds.VALIDATION, 8 * episodes))


def main() -> None:
    tables = tomllib.loads(SETTINGS_FILE.read_text("utf-8"))
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task", choices=tables)
    parser.add_argument("kind", choices=WORLDS)
    parser.add_argument("--generations", type=int, default=20)
    parser.add_argument("--episodes", type=int, default=128, help="for each candidate, up to 1,000")
    arguments = parser.parse_args()
    task, kind = arguments.task, arguments.kind
    tables[task][kind] = search(task, kind, tables[task][kind], arguments.generations, arguments.episodes)
    write_atomically(SETTINGS_FILE, HEADER + tomli_w.dumps(tables))


if __name__ == "__main__":
    main()
