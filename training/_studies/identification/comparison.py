"""BLR against a GP on random firings, which is `identify` without a log."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

import bandit_gym
from bandit_gym._config.files import ConfigLike, config_to_dict, load_config, merged
from bandit_gym._io.errors import whole_number
from bandit_gym._io.formats import Format, jsonable
from bandit_gym.config import Config

from ....models import BayesLinearRegression
from ....models._regression.gaussian_process import MAX_SAMPLES as MAX_WINDOW
from ..._reports.output import ProgressBar
from ..._reports.plotting import GREY, colour, new_figure, to_png
from ..._reports.report import Report
from ..._reports.tables import TextTable
from .firings import ANGULAR, LINEAR, MM, RATE_LIMIT, FiringRecord, Floats, fire_at_random
from .harness import ModelScores, Predictions, checked_seeds, run_trial, score, timing
from .study_models import GP_TUNE_EVERY, NominalModel, online_gp

WARM_UP = 20  # firings that are learned from, but not scored
MIN_SAMPLES, MAX_SAMPLES = WARM_UP + 10, 10_000
PUBLISHED_CORRELATION = {"linear": 0.98, "angular": 0.87}  # of BLR, by Alarfaj and Rogers-Marcovitz
LEARNERS = ("blr", "gp")

_LABELS = {"blr": "BLR", "gp": "GP", "nominal": "nominal", "sensor": "raw sensor"}
_COLOURS = {"blr": colour(0), "gp": colour(1), "nominal": GREY, "sensor": GREY}


class Quantity(NamedTuple):
    """A change in velocity, under one level of sensor noise."""

    unit: str
    true: Floats  # (scored samples, 3), on the first seed
    trials: dict[str, ModelScores]  # "blr", "gp", "nominal" (the design) and "sensor" (the reading itself)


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
        """Return the set-up and the scores, as strict JSON."""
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
                name: {"unit": unit, "models": {model: _scores(model, trial) for model, trial in trials.items()}}
                for name, (unit, _, trials) in self.quantities.items()
            },
            "config": config_to_dict(self.config),
        }
        return Format("bandit-gym-identification").document(jsonable(body))

    def report(self) -> Report:
        files = {"identification.png": to_png(self.figure())}
        return Report("identification.json", self.to_dict(), [self.table()], files)

    def table(self) -> TextTable:
        header = ["change in velocity", "model", "correlation", "range over seeds", "RMSE", "per update"]
        rows = [
            [
                self._title(name) if model == "blr" else "",
                _LABELS[model],
                _correlation(np.median(trial.correlation)),
                f"{_correlation(trial.correlation.min())} to {_correlation(trial.correlation.max())}",
                f"{MM * np.median(trial.rmse):#.3g} m{quantity.unit}",
                f"{1e6 * trial.online_time_s:,.0f} µs" if model in LEARNERS else "",
            ]
            for name, quantity in self.quantities.items()
            for model, trial in quantity.trials.items()
        ]
        seeds, sensors = self.seeds, self.config.sensors
        which = f"Medians over seeds {seeds[0]} to {seeds[-1]}" if len(seeds) > 1 else f"Seed {seeds[0]}"
        caption = (
            f"{which}: {self.samples:,} random firings, window {self.window:,}. "
            f"After the first {WARM_UP}, BLR and the GP predict each firing before they learn from it, and are "
            f"scored against the truth. Noise is {100 * sensors.accelerometer.relative:g}% of the "
            f"accelerometer's reading, with no floor unless stated, and {100 * sensors.gyro.relative:g}% of the "
            f"gyro's. Nominal is the design, which learns nothing. The GP's time includes tuning it every "
            f"{GP_TUNE_EVERY} firings. Alarfaj and Rogers-Marcovitz report {PUBLISHED_CORRELATION['linear']} "
            f"linear and {PUBLISHED_CORRELATION['angular']} angular for BLR, at 25% and 5%."
        )
        return TextTable(header, rows, caption)

    def figure(self) -> Figure:
        """Draw a column for each quantity: predictions against the truth above, and each seed's correlation below."""
        figure, axes = new_figure(
            2, len(self.quantities), height=5.2, height_ratios=(1.7, 1), gridspec_kw={"hspace": 0.08}
        )
        for (above, below), (name, quantity) in zip(axes.T, self.quantities.items(), strict=True):
            above.set_title(self._title(name).capitalize(), fontsize=11)
            _draw_predictions(above, quantity)
            _draw_correlations(below, quantity, PUBLISHED_CORRELATION.get(name))
        axes[0, 0].legend(title="first seed", loc="upper left", frameon=False, markerscale=3, handletextpad=0)
        for below in axes[1, 1:]:
            below.tick_params(labelleft=False)
        return figure

    def _title(self, name: str) -> str:
        if name == "linear_with_floor":
            return f"linear, {MM * self.config.sensors.accelerometer.floor:g} mm/s² floor"
        return "linear, no floor" if name == "linear" else name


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
    flown = checked_seeds(seed, seeds, fewest=1)
    samples = whole_number("samples", samples, MIN_SAMPLES, MAX_SAMPLES)
    window = whole_number("window", window, 1, MAX_WINDOW)

    paper = load_config(merged(config_to_dict(config), {"sensors": {"accelerometer": {"floor": 0}}}))
    flights, highest_rate = fire_at_random(paper, flown, samples)
    problems = {"linear": (paper, flights, LINEAR), "angular": (paper, flights, ANGULAR)}
    if config.sensors.accelerometer.floor > 0:
        problems["linear_with_floor"] = (config, fire_at_random(config, flown, samples)[0], LINEAR)
    with timing("BLR against GP", len(problems) * seeds, progress) as bar:
        quantities = {name: _compare_on(*problem, window, bar) for name, problem in problems.items()}
    return Comparison(config, flown, samples, window, highest_rate, quantities)


def _linear_noise(config: Config) -> float:
    """Return the variance of a measured Δv. A random set opens half of the valves."""
    sensor = config.sensors.accelerometer
    mean_square = config.vehicle.valve_count / 2 * np.mean(config.vehicle.impulses[:, LINEAR] ** 2)
    return float(sensor.relative**2 * mean_square + (config.vehicle.step * sensor.floor) ** 2)


def _angular_noise(config: Config) -> float:
    """Return the variance of a measured Δω: two readings of a rate that fills a ball evenly, limit²/5 on each axis."""
    sensor = config.sensors.gyro
    return 2 * (sensor.relative**2 * RATE_LIMIT**2 / 5 + sensor.floor**2)


def _compare_on(config: Config, flights: list[FiringRecord], axes: slice, window: int, bar: ProgressBar) -> Quantity:
    flights = [flight.along(axes) for flight in flights]
    nominal = config.vehicle.impulses[:, axes]
    unit, sensor_variance = ("m/s", _linear_noise(config)) if axes == LINEAR else ("rad/s", _angular_noise(config))
    # Of the design, BLR is told only how large a valve's effect is; valves that give no torque have none.
    prior_variance = max(float(np.mean(nominal**2)), 1e-30)
    jitter_variance = (config.errors.jitter**2 * config.vehicle.valve_count / 2 + 1e-6) * prior_variance
    noise_variance = sensor_variance + jitter_variance
    models = {
        "blr": (BayesLinearRegression(window, prior_variance, noise_variance) for _ in flights),
        "gp": (online_gp(window) for _ in bar.track(flights)),  # it takes nearly all the time
        "nominal": (NominalModel(nominal, window) for _ in flights),
    }
    trials = {name: run_trial(each, flights, WARM_UP, batch=1) for name, each in models.items()}
    readings = [flight.measured[WARM_UP:] for flight in flights]
    trials["sensor"] = score([Predictions(each, np.zeros_like(each)) for each in readings], flights)
    return Quantity(unit, flights[0].true[WARM_UP:], trials)


def _scores(model: str, trial: ModelScores) -> dict[str, Any]:
    return {
        "median_correlation": np.median(trial.correlation),
        "median_rmse": np.median(trial.rmse),
        "update_time_s": trial.online_time_s if model in LEARNERS else None,
        "correlation": trial.correlation,
        "rmse": trial.rmse,
    }


def _correlation(value: Any) -> str:
    return f"{value:.3f}" if math.isfinite(value) else "n/a"


def _draw_predictions(ax: Any, quantity: Quantity) -> None:
    true = MM * quantity.true.ravel()
    for model, layer in (("blr", 3), ("gp", 2)):
        predicted = MM * quantity.trials[model].predictions[0].mean.ravel()
        style = {"color": _COLOURS[model], "label": _LABELS[model], "zorder": layer}
        ax.scatter(true, predicted, s=4, alpha=0.45, linewidths=0, rasterized=True, **style)
    reach = np.abs([*ax.get_xlim(), *ax.get_ylim()]).max()
    ax.axline((0, 0), slope=1, color="black", linewidth=0.6, zorder=4)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach))
    ax.locator_params(nbins=5)
    ax.set(xlabel=f"true change [m{quantity.unit}]", ylabel=f"predicted [m{quantity.unit}]")


def _draw_correlations(ax: Any, quantity: Quantity, published: float | None) -> None:
    for row, (model, trial) in enumerate(quantity.trials.items()):
        rows = np.full(len(trial.correlation), row)
        ax.scatter(trial.correlation, rows, s=22, alpha=0.55, linewidths=0, color=_COLOURS[model])
        ax.plot(np.median(trial.correlation), row, "|", color="black", markersize=12)
    if published is not None:
        ax.axvline(published, color=_COLOURS["blr"], linewidth=0.9, linestyle="--")
        place = {"xycoords": ax.get_xaxis_transform(), "ha": "center", "va": "bottom"}
        ax.annotate(f"published {published}", (published, 1), fontsize=8, color=_COLOURS["blr"], **place)
    ax.set_yticks(range(len(quantity.trials)), [_LABELS[model] for model in quantity.trials])
    ax.set(ylim=(len(quantity.trials) - 0.5, -0.5), xlabel="correlation: seeds and median")
    ax.locator_params(axis="x", nbins=4)
