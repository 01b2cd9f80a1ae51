"""BLR against a GP on random firings: each predicts a sample before it is trained on it."""

import math
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from threadpoolctl import threadpool_limits

import bandit_gym
from bandit_gym._compute.random_numbers import MAX_SEED
from bandit_gym._config.files import ConfigLike, config_to_dict, load_config, merged
from bandit_gym._io.errors import whole_number
from bandit_gym._io.formats import Format
from bandit_gym.config import Config

from ....models import BayesLinearRegression, GaussianProcessRegression
from ....models._regression.gaussian_process import MAX_SAMPLES as MAX_WINDOW
from ..._reports.output import ProgressBar
from .random_firing import RATE_LIMIT, Firings, Floats, fire_at_random

WARM_UP = 20  # firings that are learned from, but not scored
GP_TUNE_EVERY = 50  # on tuning seeds, every 5 firings moved no correlation by more than 0.01
MIN_SAMPLES, MAX_SAMPLES, MAX_SEEDS = WARM_UP + 10, 10_000, 200
PUBLISHED_CORRELATION = {"linear": 0.98, "angular": 0.87}  # of BLR, by Alarfaj and Rogers-Marcovitz

_LINEAR, _ANGULAR = slice(0, 3), slice(3, 6)


class Score(NamedTuple):
    """How one model did on one quantity. The three axes are pooled."""

    correlation: Floats  # with the true change, for each seed; NaN where either is constant
    rmse: Floats  # m/s or rad/s, for each seed
    update_time: float | None  # s for one prediction and one update of three outputs, if the model learns
    predicted: Floats  # (scored samples, 3), on the first seed

    def to_dict(self) -> dict[str, Any]:
        return {
            "median_correlation": _finite(np.median(self.correlation)),
            "median_rmse": _finite(np.median(self.rmse)),
            "update_time_s": self.update_time,
            "correlation": [_finite(value) for value in self.correlation],
            "rmse": [_finite(value) for value in self.rmse],
        }


class Quantity(NamedTuple):
    """A change in velocity, under one level of sensor noise."""

    unit: str
    true: Floats  # (scored samples, 3), on the first seed
    scores: dict[str, Score]  # "blr", "gp", "nominal" (the design) and "sensor" (the reading itself)


@dataclass(frozen=True)
class Comparison:
    """The result of `compare_models`."""

    config: Config
    seeds: range
    samples: int
    window: int
    highest_rate: float  # rad/s, over all flights
    # "linear" and "angular" at the paper's noise; "linear_with_floor" if the accelerometer has a floor.
    quantities: dict[str, Quantity]

    def to_dict(self) -> dict[str, Any]:
        """The set-up and the scores, as strict JSON."""
        body = {
            "bandit_gym": bandit_gym.__version__,
            "seeds": list(self.seeds),
            "samples": self.samples,
            "window": self.window,
            "warm_up": WARM_UP,
            "gp_tune_every": GP_TUNE_EVERY,
            "rate_limit_rad_s": RATE_LIMIT,
            "highest_rate_rad_s": self.highest_rate,
            "published_correlation": dict(PUBLISHED_CORRELATION),
            "results": {
                name: {"unit": unit, "models": {model: score.to_dict() for model, score in scores.items()}}
                for name, (unit, _, scores) in self.quantities.items()
            },
            "config": config_to_dict(self.config),
        }
        return Format("bandit-gym-identification").document(body)


class _Problem(NamedTuple):
    unit: str
    firings: Firings
    axes: slice
    noise_variance: float  # of a measured change, as the sensor's specification suggests


def compare_models(
    config: ConfigLike = None,
    *,
    seed: int = 0,
    seeds: int = 5,
    samples: int = 500,
    window: int = 50,
    progress: bool = False,
) -> Comparison:
    """Fly `samples` random firings on each of `seeds` seeds from `seed` on, and score the models.

    "linear" and "angular" are at the paper's noise: the config, with no floor under the accelerometer's
    noise. "linear_with_floor" repeats the same flights with the config's floor.
    """
    config = load_config(config)
    seeds = whole_number("seeds", seeds, 1, MAX_SEEDS)
    seed = whole_number("seed", seed, 0, MAX_SEED + 1 - seeds)
    samples = whole_number("samples", samples, MIN_SAMPLES, MAX_SAMPLES)
    window = whole_number("window", window, 1, MAX_WINDOW)

    paper = load_config(merged(config_to_dict(config), {"sensors": {"accelerometer": {"floor": 0}}}))
    firings = fire_at_random(paper, seed, seeds, samples)
    problems = {
        "linear": _Problem("m/s", firings, _LINEAR, _linear_noise(paper)),
        "angular": _Problem("rad/s", firings, _ANGULAR, _angular_noise(paper)),
    }
    if config.sensors.accelerometer.floor > 0:
        noisier = fire_at_random(config, seed, seeds, samples)
        problems["linear_with_floor"] = _Problem("m/s", noisier, _LINEAR, _linear_noise(config))

    quantities = {}
    # Threads only slow matrices this small, and the times should be those of one core.
    with threadpool_limits(1), ProgressBar("BLR against GP", len(problems), progress) as bar:
        for name, problem in problems.items():
            quantities[name] = _compare_on(problem, config, window, bar, done=len(quantities))
    highest_rate = float(firings.true_rate.max())
    return Comparison(config, range(seed, seed + seeds), samples, window, highest_rate, quantities)


def _linear_noise(config: Config) -> float:
    """A random set opens half of the valves."""
    sensor = config.sensors.accelerometer
    mean_square = config.vehicle.valve_count / 2 * np.mean(config.vehicle.impulses[:, _LINEAR] ** 2)
    return float(sensor.relative**2 * mean_square + (config.vehicle.step * sensor.floor) ** 2)


def _angular_noise(config: Config) -> float:
    """A change takes two readings, of a rate that fills a ball evenly: limit²/5 on each axis."""
    sensor = config.sensors.gyro
    return 2 * (sensor.relative**2 * RATE_LIMIT**2 / 5 + sensor.floor**2)


def _compare_on(problem: _Problem, config: Config, window: int, bar: ProgressBar, done: int) -> Quantity:
    valves, nominal = problem.firings.valves, config.vehicle.impulses[:, problem.axes]
    measured = np.ascontiguousarray(problem.firings.measured[..., problem.axes])
    true = problem.firings.true[:, WARM_UP:, problem.axes]
    # Of the design, BLR is told only how large a valve's effect is; valves that give no torque have none.
    prior_variance = max(float(np.mean(nominal**2)), 1e-30)
    noise_variance = (
        problem.noise_variance + (config.errors.jitter**2 * config.vehicle.valve_count / 2 + 1e-6) * prior_variance
    )
    models = {
        "blr": BayesLinearRegression(window, prior_variance, noise_variance),
        "gp": GaussianProcessRegression(window, tune_every=GP_TUNE_EVERY, share_kernel=True, fit_intercept=False),
    }
    predicted = {name: np.empty_like(true) for name in models}
    seconds = dict.fromkeys(models, 0.0)
    for flight in range(len(valves)):
        for name, model in models.items():
            predicted[name][flight], each = predict_then_train(clone(model), valves[flight], measured[flight])
            seconds[name] += each / len(valves)
        bar.update(done + (flight + 1) / len(valves))
    predicted |= {"nominal": valves[:, WARM_UP:] @ nominal, "sensor": measured[:, WARM_UP:]}
    scores = {name: _score(values, true, seconds.get(name)) for name, values in predicted.items()}
    return Quantity(problem.unit, true[0], scores)


def predict_then_train(model: Any, valves: Floats, measured: Floats) -> tuple[Floats, float]:
    """Each sample after the warm-up as predicted from those before it, and the seconds that one takes."""
    model.fit(valves[:WARM_UP], measured[:WARM_UP])
    model.predict(valves[:1], return_std=True)  # so that loading compiled code is not timed
    predicted = np.empty_like(measured)
    started = time.perf_counter()
    for k in range(WARM_UP, len(valves)):
        predicted[k : k + 1], _ = model.predict(valves[k : k + 1], return_std=True)
        model.partial_fit(valves[k : k + 1], measured[k : k + 1])
    return predicted[WARM_UP:], (time.perf_counter() - started) / (len(valves) - WARM_UP)


def _score(predicted: Floats, true: Floats, update_time: float | None) -> Score:
    with np.errstate(invalid="ignore", divide="ignore"):
        correlation = [np.corrcoef(a.ravel(), b.ravel())[0, 1] for a, b in zip(predicted, true, strict=True)]
    rmse = np.sqrt(np.mean((predicted - true) ** 2, axis=(1, 2)))
    return Score(np.array(correlation), rmse, update_time, predicted[0])


def _finite(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None
