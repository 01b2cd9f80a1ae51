"""Tune the potential controller for one task by CMA-ES, and store the result in its gains file.

    .venv/bin/python scripts/tune_potential.py Bandit/Dock-v0

`best` has the least median time × median firings. Each point of `curve` has the fewest firings within a
median time. Every generation flies fresh tuning seeds, and the last few means are compared on validation
seeds, so neither meets an episode of a benchmark.
"""

import argparse
import math
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w
from log_search import search_means

from bandit_gym import Config, load_config
from bandit_gym._io.files import write_atomically
from bandit_gym.agents import PotentialAgent, PotentialGains  # pyright: ignore[reportMissingImports]
from bandit_gym.config import Vehicle
from bandit_gym.tasks._registry import default_steps
from bandit_gym.training._evaluation import seeds as _seeds  # pyright: ignore[reportMissingImports]
from bandit_gym.training._evaluation.episodes import fly_episodes  # pyright: ignore[reportMissingImports]

GAINS_FILE = Path(__file__).parent.parent / "agents" / "_potential" / "gains.toml"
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
    "rate_weight": (0.02, 0.001, 1.0),
    "valve_cost": (12.0, 0.3, 500.0),
}
# The long tasks dock on the field that was tuned for Dock with the camera on the host, and search the rest.
WAYPOINT_TASKS = ("Bandit/Sortie-v0", "Bandit/Hold-v0", "Bandit/Standoff-v0", "Bandit/Inspect-v0")
WAYPOINT_SEARCH = {
    "waypoint_speed": (0.02, 0.003, 0.1),
    "waypoint_slowing": (0.4, 0.05, 3.0),
    "camera_rate": (0.4, 0.02, 2.0),
    "rate_weight": (0.085, 0.01, 0.5),
    "valve_cost": (10.0, 1.0, 100.0),
}
# To stay for long, a drone needs a margin that a short search would not show.
STAYING_TASKS = ("Bandit/Hold-v0", "Bandit/Standoff-v0")
TIGHTER = {"tolerance": 0.2, "pointing_tolerance": math.radians(12)}
LONGEST = 1000.0  # s; an hour of Standoff teaches no more than this
SPEEDS = ("keep_out_speed", "approach_speed", "circulation_speed")
CURVE_TIMES = {"Bandit/Approach-v0": (42, 28, 20, 16, 13, 11), "Bandit/Dock-v0": (130, 90, 68, 52, 42)}  # s
# Failing 1% of episodes is as bad as 5% more cost while the search roams, 20% as it settles, and 40% at the end.
ROAMING, SETTLING, CHOOSING = 5.0, 20.0, 40.0

# Between the slow camera's fixes the UKF is often lost whatever the gains, and its failures would drown all else.
FAILURE_SHARES = {("Bandit/Dock-v0", "ukf"): 0.25}
ESTIMATORS = ("ukf", "joint")  # `ukf-blr` lies between the two
# Approach is so short that the least product is a sprint, whose firings say little about the navigator.
# So it takes the fewest firings, at the slowest pace of its curve.
ESTIMATED_PACE = {"Bandit/Approach-v0": 42.0}
# With an estimate, the camera must stay on the host.
CAUTIOUS = {"rate_weight": 0.08, "camera_rate": 0.13, "approach_speed": 0.012, "circulation_speed": 0.035}

Gains = dict[str, float]


class Score(NamedTuple):
    failures: float  # as a share of the episodes
    time: float  # medians
    firings: float


@dataclass(frozen=True)
class Problem:
    task: str
    time_limit: float | None = None  # on the median; without one, the cost is time × firings
    navigators: tuple[str, ...] = ("truth",)

    @property
    def episodes(self) -> tuple[int, int, int]:
        """For each candidate while roaming, while settling, and at the end. A filter costs ten times as much."""
        if self.task in WAYPOINT_TASKS:
            return (32, 96, 512) if self.navigators == ("truth",) else (16, 32, 128)
        return (96, 384, 2048) if self.navigators == ("truth",) else (48, 160, 768)

    def measure(self, gains: Gains, seed: int, episodes: int, patience: float = math.inf) -> Score:
        """The mean over the navigators, geometric for time and firings."""
        failures, *costs = np.array([self.fly(gains, name, seed, episodes, patience) for name in self.navigators]).T
        shares = [FAILURE_SHARES.get((self.task, name), 1.0) for name in self.navigators]
        return Score(float(np.mean(failures * shares)), *np.exp(np.log(costs).mean(axis=1)).tolist())

    def fly(self, gains: Gains, navigation: str, seed: int, episodes: int, patience: float) -> Score:
        """Episodes that outlast `patience` [s] fail, which keeps poor candidates from holding up the search."""
        steps = int(min(patience / Vehicle().step, default_steps(self.task)))
        checked, config = PotentialGains(**gains), Config(navigation=navigation)
        if self.task in STAYING_TASKS:
            config = load_config({"task": TIGHTER}, navigation)
        flown = fly_episodes(
            self.task, lambda env, _: PotentialAgent(env, checked), config, seed, episodes, max_steps=steps
        )
        # A failure counts as slow and dear, so that crashing early is no way to save.
        failed = ~flown["is_success"]
        time, firings = (np.median(np.where(failed, flown[k].max(), flown[k])) for k in ("time_s", "firings"))
        return Score(float(failed.mean()), float(time), max(float(firings), 1.0))

    def loss(self, score: Score, failure_weight: float) -> float:
        if self.time_limit is None:
            time_cost = math.log(score.time)
        else:
            time_cost = 5.0 * max(math.log(score.time / self.time_limit), 0.0)
        return math.log(score.firings) + time_cost + failure_weight * score.failures

    def choose(self, finalists: list[Gains]) -> tuple[Gains, Score]:
        scored = [(gains, self.measure(gains, _seeds.VALIDATION, self.episodes[2])) for gains in finalists]
        gains, score = min(scored, key=lambda finalist: self.loss(finalist[1], CHOOSING))
        print(self, score, f"product {score.time * score.firings:,.0f}", gains, flush=True)
        return gains, score

    def search(self, start: Gains, generations: int) -> tuple[Gains, Score]:
        space = WAYPOINT_SEARCH if self.task in WAYPOINT_TASKS else SEARCH
        patience = LONGEST

        def losses(candidates: list[Gains], generation: int, seed: int) -> list[float]:
            nonlocal patience
            roaming = generation < 0.6 * generations
            episodes, weight = (self.episodes[0], ROAMING) if roaming else (self.episodes[1], SETTLING)
            scores = [self.measure(gains, seed, episodes, patience) for gains in candidates]
            best = min(scores, key=lambda score: self.loss(score, weight))
            patience = min(2.5 * best.time, LONGEST)
            print(f"generation {generation}: {best}", flush=True)
            return [self.loss(score, weight) for score in scores]

        limits = {name: (low, high) for name, (_, low, high) in space.items()}
        means = search_means(start, limits, losses, generations, len(space) + 3, spread=1 / 20)
        return self.choose([means[0], *means[-9::2]])


def store(task: str, key: str, value: Any) -> None:
    tables = tomllib.loads(GAINS_FILE.read_text("utf-8"))
    tables.setdefault(task, {})[key] = value
    write_atomically(GAINS_FILE, HEADER + tomli_w.dumps(tables))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task", choices=[*CURVE_TIMES, *WAYPOINT_TASKS])
    parser.add_argument("--generations", type=int, default=40, help="of each search")
    parser.add_argument("--estimated", action="store_true", help="tune the gains that all navigators share")
    parser.add_argument("--only", metavar="NAVIGATOR", help="see what tuning for one navigator gains; stores nothing")
    arguments = parser.parse_args()
    task, generations = arguments.task, arguments.generations

    if arguments.only:
        problem = Problem(task, navigators=(arguments.only,))
        own, _ = problem.search(PotentialGains.tuned(task, arguments.only).model_dump(), generations)
        print("On the benchmark's first 2,000 seeds:", problem.measure(own, 0, 2000))
        return

    gains = {name: values[0] for name, values in SEARCH.items()}
    if task in WAYPOINT_TASKS:
        gains = PotentialGains.tuned("Bandit/Dock-v0", "joint").model_dump()
        gains |= {name: values[0] for name, values in WAYPOINT_SEARCH.items()}
        problem = Problem(task, navigators=("joint",) if arguments.estimated else ("truth",))
        store(task, "estimated" if arguments.estimated else "best", problem.search(gains, generations)[0])
        return
    if arguments.estimated:
        store(
            task,
            "estimated",
            Problem(task, ESTIMATED_PACE.get(task), ESTIMATORS).search(gains | CAUTIOUS, generations)[0],
        )
        return
    # Each pace starts from its neighbour's result, and the product from the best of the whole curve.
    pace, curve = Problem(task).measure(gains, _seeds.TUNING, 96).time, []
    for limit in CURVE_TIMES[task]:
        start = gains | {name: gains[name] * pace / limit for name in SPEEDS}
        gains, (_, pace, _) = Problem(task, limit).search(start, generations)
        curve.append(gains)
    store(task, "curve", curve)
    product = Problem(task)
    store(task, "best", product.search(product.choose(curve)[0], generations)[0])


if __name__ == "__main__":
    main()
