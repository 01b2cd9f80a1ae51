"""Tuning the potential controller, PD or MPC for one task and world, by CMA-ES.

Every generation flies fresh tuning seeds, and the last few means are compared on validation seeds, so neither meets an
episode of a benchmark.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bandit_gym._config.files import load_config
from bandit_gym._config.navigators import TRUTH
from bandit_gym.config import Config
from bandit_gym.tasks._registry import episode_steps, holds_pose, profile, task_config, tuned_task

from ...agents._gains import Gains
from ...agents._potential.agent import SPEEDS, PotentialGains, default_gains, is_precise
from .._evaluation.agent_specs import gains_factory
from .._evaluation.episodes import fly_episodes, plain_scores
from .._evaluation.seeds import VALIDATION
from .log_search import Settings, search_means

# The limits of each gain. A task with other goals than the dock keeps its docking field, and searches the rest.
_DOCKING = {
    "keep_out_radius": (0.36, 2.0),
    "keep_out_speed": (0.001, 0.3),
    "keep_out_decay": (0.1, 50.0),
    "approach_speed": (0.005, 0.3),
    "approach_decay": (0.01, 50.0),
    "circulation_speed": (0.001, 0.5),
    "camera_rate": (0.001, 1.0),
    "rate_weight": (0.001, 1.0),
    "valve_cost": (0.3, 500.0),
}
_WAYPOINTS = {
    "waypoint_speed": (0.003, 0.1),
    "waypoint_slowing": (0.05, 3.0),
    "camera_rate": (0.02, 2.0),
    "rate_weight": (0.01, 0.5),
    "valve_cost": (1.0, 100.0),
}
_POSES = _WAYPOINTS | {"waypoint_slowing": (0.01, 3.0), "valve_cost": (0.05, 100.0)}
_WIDEST = 30.0  # the factor by which a gain of PD or MPC may differ from that for the design
_POINTS = 10.0  # of a return on a pose, which count as much as a factor of e in the cost of a docking
_LONGEST = 1000.0  # s; an hour of Standoff teaches no more than this
_MARGIN = 0.8  # of the tolerances: to stay for long, a drone needs more than a short search would show
# Failing 1% of episodes is as bad as 5% more cost while the search roams, 20% as it settles, and 40% at the end.
_ROAMING, _SETTLING, _CHOOSING = 5.0, 20.0, 40.0


class GainsScore(NamedTuple):
    failures: float  # as a share of the episodes
    time: float  # medians
    firings: float
    score: float  # the mean return, without the rewards for success and failure


@dataclass(frozen=True)
class TuningProblem:
    task: str
    worlds: Sequence[tuple[Config, float]]  # each with the weight of its failures
    pace: float | None = None  # a limit on the median time [s]; without one, the cost is time × firings
    kind: type[Gains] = PotentialGains

    @property
    def episodes(self) -> tuple[int, int, int]:
        """For each candidate while roaming, while settling, and at the end. A filter costs ten times as much."""
        on_truth = self.worlds[0][0].navigation == TRUTH
        if profile(self.task).has_curve:
            return (96, 384, 2048) if on_truth else (48, 160, 768)
        return (32, 96, 512) if on_truth else (16, 32, 128)

    def measure(self, gains: Settings, seed: int, episodes: int, patience: float = math.inf) -> GainsScore:
        """The mean over the worlds, geometric for time and firings."""
        flown = [self._fly(gains, world, seed, episodes, patience) for world, _ in self.worlds]
        failures, *costs, scores = np.array(flown).T
        weights = [weight for _, weight in self.worlds]
        time, firings = np.exp(np.log(costs).mean(axis=1)).tolist()
        return GainsScore(float(np.mean(failures * weights)), time, firings, float(scores.mean()))

    def choose(self, finalists: Sequence[Settings]) -> tuple[Settings, GainsScore]:
        scored = [(gains, self.measure(gains, VALIDATION, self.episodes[2])) for gains in finalists]
        return min(scored, key=lambda finalist: self._loss(finalist[1], _CHOOSING))

    def search(
        self, start: Settings, generations: int, seed: int = 0, progress: Callable[[GainsScore], None] = print
    ) -> list[Settings]:
        """The finalists."""
        limits = self._limits(start)
        patience = _LONGEST if self._stays else math.inf

        def losses(candidates: list[Settings], generation: int, first_seed: int) -> list[float]:
            nonlocal patience
            roaming = generation < 0.6 * generations
            episodes, weight = (self.episodes[0], _ROAMING) if roaming else (self.episodes[1], _SETTLING)
            scores = [self.measure(gains, first_seed, episodes, patience) for gains in candidates]
            progress(best := min(scores, key=lambda score: self._loss(score, weight)))
            patience = patience if self._stays or best.failures > 0.5 else 2.5 * best.time
            return [self._loss(score, weight) for score in scores]

        return search_means(start, limits, losses, generations, len(limits) + 3, 1 / 20, seed)[-7::2]

    def _limits(self, start: Settings) -> dict[str, tuple[float, float]]:
        if self.kind is not PotentialGains:
            return {key: (value / _WIDEST, value * _WIDEST) for key, value in start.items()}
        limits = _DOCKING if profile(self.task).has_curve else _POSES if holds_pose(self.task) else _WAYPOINTS
        config = task_config(self.task, self.worlds[0][0])
        usual = PotentialGains.tuned(tuned_task(self.task, config))
        own = usual._scaled_to(config, is_precise(self.task, config)).model_dump()
        stretch = {key: own[key] / getattr(usual, key) for key in limits}
        return {key: (low * min(stretch[key], 1), high * max(stretch[key], 1)) for key, (low, high) in limits.items()}

    @property
    def _stays(self) -> bool:
        return profile(self.task).time_label is None

    def _fly(self, gains: Settings, config: Config, seed: int, episodes: int, patience: float) -> GainsScore:
        """Episodes that outlast `patience` [s] fail, which keeps poor candidates from holding up the search."""
        task = config.task
        if self._stays:
            tighter = {"tolerance": _MARGIN * task.tolerance, "pointing_tolerance": _MARGIN * task.pointing_tolerance}
            config = load_config(config.model_copy(update={"task": task.model_copy(update=tighter)}))
        steps = max(int(min(patience / config.vehicle.step, episode_steps(self.task, config))), 1)
        flown = fly_episodes(self.task, gains_factory(self.kind(**gains)), config, seed, episodes, steps)
        # A failure counts as slow and dear, so that crashing early is no way to save.
        failed = ~flown["is_success"]
        time, firings = (np.median(np.where(failed, flown[k].max(), flown[k])) for k in ("time_s", "firings"))
        unpaid = config.model_copy(update={"reward": config.reward.model_copy(update={"success": 0, "failure": 0})})
        score = float(plain_scores(self.task, unpaid, flown).mean())
        return GainsScore(float(failed.mean()), float(time), max(float(firings), 1.0), score)

    def _loss(self, score: GainsScore, failure_weight: float) -> float:
        if holds_pose(self.task):
            return failure_weight * score.failures - score.score / _POINTS
        time_cost = math.log(score.time) if self.pace is None else 5.0 * max(math.log(score.time / self.pace), 0.0)
        return math.log(score.firings) + time_cost + failure_weight * score.failures


def tune_gains(
    kind: Any, task: str, config: Config, generations: int, seed: int, progress: Callable[[GainsScore], None]
) -> tuple[Gains, GainsScore, GainsScore]:
    """The best gains, their score on the validation seeds, and that of the shipped ones.

    The cost has a valley at more than one pace, so one search starts from the shipped gains and one from slower ones.
    """
    problem = TuningProblem(task, [(config, 1.0)], kind=kind)
    shipped = (default_gains(task, config) if kind is PotentialGains else kind.for_config(config)).model_dump()
    paces = (*SPEEDS, "camera_rate", "force_share", "torque_share")
    slower = shipped | {name: 0.65 * shipped[name] for name in paces if name in shipped}
    slower["rate_weight"] *= 2
    found = [problem.search(start, generations, 2 * seed + i, progress) for i, start in enumerate((shipped, slower))]
    gains, score = problem.choose([shipped, *found[0], *found[1]])
    return kind(**gains), score, problem.choose([shipped])[1]
