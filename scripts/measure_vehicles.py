"""Fly the agents on the five platforms and on random vehicles, and print the manual's table.

.venv/bin/python scripts/measure_vehicles.py
"""

import warnings

import numpy as np
from scipy import stats

from bandit_gym.training import benchmark  # pyright: ignore[reportMissingImports]
from bandit_gym.training._learning.fleet import random_vehicle  # pyright: ignore[reportMissingImports]

AGENTS = ["potential", "planner", "pretrained"]
EPISODES, VEHICLES = 500, 100


def cell(successes: int, cost: float) -> str:
    low, high = stats.binomtest(successes, EPISODES).proportion_ci()
    return f"{100 * successes / EPISODES:.1f} [{100 * low:.1f}, {100 * high:.1f}], {cost:.2f}×"


def main() -> None:
    warnings.simplefilter("ignore")
    for name in ("atmos", "spot", "free-flyer", "reacsa", "spheres"):
        for navigation in ("truth", "joint"):
            rows = benchmark("dock", AGENTS, EPISODES, config=name, navigation=navigation).summary
            costs = rows["time_x_firings"] / rows["time_x_firings"].iloc[0]
            cells = map(cell, (rows["success_rate"] * EPISODES).round().astype(int), costs)
            print(f"| `{name}` | `{navigation}` | {' | '.join(cells)} |", flush=True)
    rng, share, flown = np.random.default_rng(0), EPISODES // VEHICLES, []
    for index in range(VEHICLES):
        config = {"vehicle": random_vehicle(rng, range(8, 17), planar=False)}
        episodes = benchmark("dock", AGENTS, share, share * index, config=config).episodes
        costs = (episodes["time_s"] * episodes["firings"]).where(episodes["is_success"])
        flown.append([costs[episodes["agent"] == agent] for agent in AGENTS])
    costs = np.hstack(flown)
    cells = (cell(int(np.isfinite(own).sum()), float(np.nanmedian(own / costs[0]))) for own in costs)
    print(f"| {VEHICLES} random ones | `truth` | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
