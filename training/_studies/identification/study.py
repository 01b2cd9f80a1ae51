"""The study of thruster models: every model under every condition, on the same seeds."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

import bandit_gym
from bandit_gym._compute.random_numbers import MAX_SEED
from bandit_gym._io.errors import whole_number
from bandit_gym._io.formats import Format

from ..._reports.output import ProgressBar
from .identification import GP_TUNE_EVERY
from .random_firing import Floats
from .study_flights import MM, fly_condition
from .study_models import MODELS, Scores, score_flight
from .study_parts import PARTS, SPEED, StudyCondition, chosen_parts
from .study_speed import Race, race_bayesian_ridge

MIN_SEEDS, MAX_SEEDS = 2, 200

_RANGES = {"correlation": (-1, 1), "log_density": (-np.inf, np.inf), "coverage": (0, 1)}  # the rest are positive


class Interval(NamedTuple):
    """A value over seeds, and the ends of its 95% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class ConditionResult:
    """All models under one condition."""

    condition: StudyCondition
    scores: dict[str, dict[str, Floats]]  # by model and by field of `Scores`, with a value for each seed

    def interval(self, model: str, metric: str) -> Interval:
        """The mean over seeds, cut to what the metric can be."""
        limits = _RANGES.get(metric, (0, np.inf))
        return Interval(*np.clip(_mean_and_interval(self.scores[model][metric]), *limits).tolist())

    def rmse_ratio(self, model: str, reference: str, under: "ConditionResult | None" = None) -> Interval:
        """The geometric mean over paired seeds, and its interval. The reference may be `under` another condition."""
        ratios = self.scores[model]["rmse_mm_s"] / (under or self).scores[reference]["rmse_mm_s"]
        return Interval(*np.exp(_mean_and_interval(np.log(ratios))).tolist())

    def leaders(self) -> list[str]:
        """The model with the lowest RMSE, then those that the seeds cannot tell from it."""
        ranked = sorted(self.scores, key=lambda model: np.log(self.scores[model]["rmse_mm_s"]).mean())
        return [model for model in ranked if self.rmse_ratio(model, ranked[0]).low <= 1]

    def to_dict(self) -> dict[str, Any]:
        models = {
            model: {
                **{
                    name: {**self.interval(model, name)._asdict(), "by_seed": values.tolist()}
                    for name, values in scores.items()
                },
                "rmse_over_blr": self.rmse_ratio(model, "blr")._asdict(),
            }
            for model, scores in self.scores.items()
        }
        return {**asdict(self.condition), "lowest_rmse": self.leaders(), "models": models}


@dataclass(frozen=True)
class Study:
    """The result of `run_study`."""

    seeds: range
    parts: dict[str, list[ConditionResult]]
    races: list[Race]  # empty unless the speed part ran

    def to_dict(self) -> dict[str, Any]:
        body = {
            "bandit_gym": bandit_gym.__version__,
            "seeds": list(self.seeds),
            "gp_tune_every": GP_TUNE_EVERY,
            "parts": {name: [result.to_dict() for result in results] for name, results in self.parts.items()},
            "speed": [race._asdict() for race in self.races],
        }
        return Format("bandit-gym-study").document(body)


def run_study(parts: Sequence[str] | None, seed: int, seeds: int, progress: bool = False) -> Study:
    """The named parts, or else all, on `seeds` seeds from `seed` on."""
    names = chosen_parts(parts)
    seeds = whole_number("seeds", seeds, MIN_SEEDS, MAX_SEEDS)
    seed = whole_number("seed", seed, 0, MAX_SEED + 1 - seeds)
    flown = range(seed, seed + seeds)
    conditions = [(name, condition) for name in names if name != SPEED for condition in PARTS[name].conditions]
    results: dict[str, list[ConditionResult]] = {}
    # Threads only slow matrices this small, and the times should be those of one core.
    with threadpool_limits(1), ProgressBar("Study", len(conditions) + 1, progress) as bar:
        _load_compiled_code()
        for done, (name, condition) in enumerate(conditions, 1):
            results.setdefault(name, []).append(run_condition(condition, flown))
            bar.update(done, name)
        races = race_bayesian_ridge(seed) if SPEED in names else []
        bar.update(len(conditions) + 1)
    return Study(flown, results, races)


def run_condition(condition: StudyCondition, seeds: range) -> ConditionResult:
    effects = MM * condition.config().vehicle.impulses[:, :3]
    rows: dict[str, list[Scores]] = {name: [] for name in MODELS}
    for flight in fly_condition(condition, seeds):
        for name, model in MODELS.items():
            learner = model.build(effects, condition.window)
            rows[name].append(score_flight(learner, flight, condition.learned, condition.batch))
    columns = {name: dict(zip(Scores._fields, np.array(each).T, strict=True)) for name, each in rows.items()}
    return ConditionResult(condition, columns)


def _load_compiled_code() -> None:
    """So that it is not timed."""
    ones = np.ones((2, 2))
    MODELS["blr"].build(ones, 2).fit(ones, ones).predict(ones, return_std=True)


def _mean_and_interval(values: Floats) -> Floats:
    """Student's 95% interval."""
    reach = stats.t.ppf(0.975, len(values) - 1) * np.std(values, ddof=1) / np.sqrt(len(values))
    return np.mean(values) + reach * np.array([0.0, -1.0, 1.0])
