"""Tune the potential controller for one task by CMA-ES, and store the result in its gains file.

    .venv/bin/python scripts/tune_potential.py Bandit/Dock-v0

`best` has the least median time × median firings. Each point of `curve` has the fewest firings within a
median time. Every generation flies fresh tuning seeds, and the last few means are compared on validation
seeds, so neither meets an episode of a benchmark.
"""

import argparse
import math
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import cma
import numpy as np
import tomli_w

from bandit_gym import Config
from bandit_gym._files import write_atomically
from bandit_gym.agents import PotentialAgent, PotentialGains  # pyright: ignore[reportMissingImports]
from bandit_gym.training import _seeds  # pyright: ignore[reportMissingImports]
from bandit_gym.training._episodes import fly_episodes  # pyright: ignore[reportMissingImports]

GAINS_FILE = Path(__file__).parent.parent / "agents" / "potential_gains.toml"
HEADER = "# Written by scripts/tune_potential.py.\n\n"

# The first guess, and the limits of the search.
SEARCH = {
    "keep_out_radius": (0.6, 0.36, 2.0),
    "keep_out_speed": (0.023, 0.001, 0.3),
    "keep_out_decay": (2.0, 0.1, 50.0),
    "approach_speed": (0.015, 0.005, 0.3),
    "approach_decay": (2.0, 0.01, 50.0),
    "circulation_speed": (0.022, 0.001, 0.5),
    "camera_rate": (0.1, 0.001, 1.0),
    "rate_weight": (0.095, 0.002, 1.0),
    "valve_cost": (12.0, 0.01, 500.0),
}
SPEEDS = ("keep_out_speed", "approach_speed", "circulation_speed")
CURVE_TIMES = {"Bandit/Approach-v0": (11, 13, 16, 21, 30, 45), "Bandit/Dock-v0": (55, 70, 90, 120, 160)}  # s
FAILURE_COST = 30.0  # failing 1% of episodes is as bad as 30% more cost


class Score(NamedTuple):
    failures: float  # as a share of the episodes
    time: float  # medians
    firings: float


def measure(task: str, config: Config, gains: dict[str, float], seed: int, episodes: int) -> Score:
    flown = fly_episodes(
        task, lambda env, _: PotentialAgent(env, PotentialGains(**gains)), config, seed, episodes
    )
    # A failure counts as slow and dear, so that crashing early is no way to save.
    failed = ~flown["is_success"]
    time, firings = (
        np.median(np.where(failed, flown[key].max(), flown[key])) for key in ("time_s", "firings")
    )
    return Score(float(failed.mean()), float(time), max(float(firings), 1.0))


def search(
    task: str, config: Config, start: dict[str, float], cost: Callable[[Score], float], generations: int
) -> tuple[dict[str, float], Score]:
    def loss(score: Score) -> float:
        return cost(score) + FAILURE_COST * score.failures

    def as_gains(logs: Any) -> dict[str, float]:
        return {name: float(f"{value:.3g}") for name, value in zip(SEARCH, np.exp(logs), strict=True)}

    _, low, high = np.log(list(SEARCH.values())).T
    first = np.clip(np.log([start[name] for name in SEARCH]), low + 0.01, high - 0.01)
    options = {"bounds": [low, high], "seed": 1, "popsize": 12, "verbose": -9, "CMA_stds": (high - low) / 5}
    strategy: Any = cma.CMAEvolutionStrategy(first, 0.35, options)
    means = []
    for generation in range(generations):
        candidates, seed = strategy.ask(), _seeds.TUNING + 1000 * generation
        episodes = 128 if generation < generations // 2 else 384  # rare failures matter only near the end
        strategy.tell(
            candidates, [loss(measure(task, config, as_gains(x), seed, episodes)) for x in candidates]
        )
        means.append(as_gains(strategy.result.xfavorite))
    finalists = [
        (gains, measure(task, config, gains, _seeds.VALIDATION, 2048)) for gains in [start, *means[-12::2]]
    ]
    gains, score = min(finalists, key=lambda finalist: loss(finalist[1]))
    print(task, score, f"product {score.time * score.firings:,.0f}", gains, flush=True)
    return gains, score


def store(task: str, key: str, value: Any) -> None:
    tables = tomllib.loads(GAINS_FILE.read_text("utf-8"))
    tables.setdefault(task, {})[key] = value
    write_atomically(GAINS_FILE, HEADER + tomli_w.dumps(tables))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("task", choices=CURVE_TIMES)
    parser.add_argument(
        "--generations", type=int, default=60, help="for the best gains; the curve takes half"
    )
    arguments = parser.parse_args()
    task, config = arguments.task, Config()

    guess = {name: values[0] for name, values in SEARCH.items()}
    best, score = search(task, config, guess, lambda s: math.log(s.time * s.firings), arguments.generations)
    store(task, "best", best)

    def curve_point(limit: float) -> dict[str, float]:
        def cost(score: Score) -> float:
            return math.log(score.firings) + 8.0 * max(math.log(score.time / limit), 0.0)

        start = best | {name: best[name] * score.time / limit for name in SPEEDS}
        return search(task, config, start, cost, arguments.generations // 2)[0]

    store(task, "curve", [curve_point(limit) for limit in CURVE_TIMES[task]])


if __name__ == "__main__":
    main()
