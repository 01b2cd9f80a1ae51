"""The parts of `study` that score every model's predictions. Every verdict is worked out from the scores."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from scipy import stats

from bandit_gym._config.files import load_config, merged
from bandit_gym.config import Config

from ..._reports.plotting import GREY, colour, new_figure
from ..._reports.tables import TextTable
from .firings import LINEAR, MM, FiringRecord, Floats, fire_at_random, fire_in_closed_loop
from .harness import run_trial
from .part import Part
from .study_models import GP_TUNE_EVERY, MODELS

LEARNED, SCORED = 200, 150
_GPS = ("gp_rbf", "gp_linear_rbf")
_MARKERS = "sov^DPX*"


class _Metric(NamedTuple):
    score: str  # of a `ModelScores`
    title: str
    factor: float
    style: str
    limits: tuple[float, float] = (0, np.inf)


_METRICS = {
    "rmse_mm_s": _Metric("rmse", "RMSE, µm/s", 1e3, ".1f"),
    "correlation": _Metric("correlation", "correlation", 1, ".3f", (-1, 1)),
    "log_density": _Metric("log_density", "log density", 1, ".2f", (-np.inf, np.inf)),
    "coverage": _Metric("coverage", "95% coverage, %", 100, ".1f", (0, 1)),
    "update_time_s": _Metric("update_time_s", "update, µs", 1e6, ",.0f"),
}


@dataclass(frozen=True)
class StudyCondition:
    """A flight, a window, and which of the firings are scored."""

    label: str
    overrides: Mapping[str, Any] = field(default_factory=dict)  # as in a config file
    window: int = 50
    learned: int = LEARNED  # firings before the first that is scored
    scored: int = SCORED
    batch: int = 5  # firings that are predicted between two updates
    firing: Literal["random", "closed-loop", "closed-loop, then random"] = "random"

    def config(self) -> Config:
        return load_config(merged(noise(0.25), dict(self.overrides)))

    def effects(self) -> Floats:
        """Return the design's Δv for each valve [mm/s]."""
        return MM * self.config().vehicle.impulses[:, LINEAR]

    def fly(self, seeds: range) -> list[FiringRecord]:
        """Return each flight's Δv [mm/s]. A seed gives the same drone however it fires."""
        config, count = self.config(), self.learned + self.scored
        if self.firing == "closed-loop":
            return fire_in_closed_loop(config, seeds, count)
        flights = [flight.along(LINEAR, MM) for flight in fire_at_random(config, seeds, count)[0]]
        if self.firing == "random":
            return flights
        halves = zip(fire_in_closed_loop(config, seeds, self.learned), flights, strict=True)
        return [
            FiringRecord(*map(np.vstack, zip(first, second.after(self.learned), strict=True)))
            for first, second in halves
        ]

    def models(self, name: str, count: int) -> list[Any]:
        """Build a new model of this kind for each of `count` flights."""
        effects = self.effects()
        return [MODELS[name].build(effects, self.window) for _ in range(count)]


def noise(relative: float, floor: float = 0.0) -> dict[str, Any]:
    return {"sensors": {"accelerometer": {"relative": relative, "floor": floor}}}


class Interval(NamedTuple):
    """A value over seeds, and the ends of its 95% interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class ConditionResult:
    """All models under one condition."""

    condition: StudyCondition
    scores: dict[str, dict[str, Floats]]  # by model and by metric, with a value for each seed

    def interval(self, model: str, metric: str) -> Interval:
        """Return the mean over seeds, cut to what the metric can be."""
        return Interval(*np.clip(_mean_and_interval(self.scores[model][metric]), *_METRICS[metric].limits).tolist())

    def rmse_ratio(self, model: str, reference: str, under: "ConditionResult | None" = None) -> Interval:
        """Return the geometric mean over paired seeds. The reference may be `under` another condition."""
        ratios = self.scores[model]["rmse_mm_s"] / (under or self).scores[reference]["rmse_mm_s"]
        return Interval(*np.exp(_mean_and_interval(np.log(ratios))).tolist())

    def leaders(self) -> list[str]:
        """Return the model with the lowest RMSE, then those that the seeds cannot tell from it."""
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


class AccuracyPart(Part):
    """A part that scores every model under each `StudyCondition`."""

    def run(self, condition: StudyCondition, seeds: range) -> ConditionResult:
        flights, scores = condition.fly(seeds), {}
        for model in MODELS:
            trial = run_trial(condition.models(model, len(seeds)), flights, condition.learned, condition.batch)
            scores[model] = {name: getattr(trial, metric.score) for name, metric in _METRICS.items()}
        return ConditionResult(condition, scores)

    def table(self, results: list[ConditionResult]) -> TextTable:
        rows = [
            [
                result.condition.label if model == "nominal" else "",
                label,
                *(_cell(result, model, metric) for metric in _METRICS),
                "" if model == "blr" else "{:.2f}\n{:.2f} to {:.2f}".format(*result.rmse_ratio(model, "blr")),
            ]
            for result in results
            for model, (label, _) in MODELS.items()
        ]
        header = [self.varied, "model", *(metric.title for metric in _METRICS.values()), "RMSE / BLR's"]
        verdicts = "; ".join(f"{_leaders(result)} at “{result.condition.label}”" for result in results)
        return TextTable(header, rows, f"Lowest RMSE: {verdicts}.")

    def figures(self, results: list[ConditionResult]) -> list[tuple[Figure, str]]:
        figure, axes = new_figure(1, 3, height=1.4 + 0.65 * len(results), sharey=True)
        error, _, coverage = axes[0]
        for ax, metric in zip(axes[0], ("rmse_mm_s", "log_density", "coverage"), strict=True):
            _draw(ax, results, metric)
        error.set(xscale="log", ylim=(len(results) - 0.5, -0.5), ylabel=self.varied)
        error.set_yticks(range(len(results)), [result.condition.label for result in results])
        error.xaxis.set(
            major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=NullFormatter()
        )
        coverage.axvline(95, color="black", linewidth=0.8, linestyle="--")
        figure.legend(*error.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
        return [(figure, "RMSE, log density and coverage of each model, with 95% intervals")]


def method(seeds: range) -> str:
    usual = StudyCondition("")
    return (
        "Each model predicts a firing's Δv from the commanded valves, and learns from the accelerometer. "
        f"Unless a part says otherwise: random firing, 25% noise with no floor, a window of {usual.window}, and "
        f"{usual.scored} firings scored after {usual.learned}. Every model predicts {usual.batch} firings and only "
        f"then trains on them, which is one update. All estimate their own noise; the GPs retune every {GP_TUNE_EVERY} "
        "firings, which their time includes. RMSE and correlation are against the true Δv; log density (per axis, "
        f"in mm/s) and coverage are of the reading. Figures are means over seeds {seeds[0]} to "
        f"{seeds[-1]} with 95% intervals. A model wins if the interval of the paired RMSE ratio excludes 1, "
        "with no correction for the number of comparisons."
    )


def overall_findings(parts: Mapping[str, list[ConditionResult]]) -> list[str]:
    """Compare the models over all the conditions of these parts."""
    results = {f"{name} ({each.condition.label})": each for name, part in parts.items() for each in part}
    sentences = []
    blr = [name for name, each in results.items() if all(each.rmse_ratio(gp, "blr").low > 1 for gp in _GPS)]
    gp_wins = [name for name, each in results.items() if any(each.rmse_ratio(gp, "blr").high < 1 for gp in _GPS)]
    nominal = [name for name, each in results.items() if each.leaders() == ["nominal"]]
    sentences.append(
        f"Of {len(results)} conditions, with a prior mean of zero, BLR has a lower RMSE than both GPs in "
        f"{len(blr)}, a GP beats BLR in "
        f"{len(gp_wins)}, and {len(results) - len(blr) - len(gp_wins)} are too close to call."
    )
    if gp_wins:
        savings = (
            f"{name} by {1 - min(results[name].rmse_ratio(m, 'blr').value for m in _GPS):.0%}" for name in gp_wins
        )
        sentences.append(f"The better GP cuts BLR's RMSE in: {'; '.join(savings)}.")
    if nominal:
        sentences.append(f"The nominal model beats every learned model in: {'; '.join(nominal)}.")
    ratios = {name: each.rmse_ratio("blr_design", "nominal").value for name, each in results.items()}
    best, worst = min(ratios, key=ratios.__getitem__), max(ratios, key=ratios.__getitem__)
    sentences.append(
        f"With the design as its prior mean, BLR's RMSE is from {ratios[best]:.2f} times the design's, in {best}, "
        f"to {ratios[worst]:.2f} times, in {worst}."
    )
    flown = list(results.values())
    costs = (f"{_time_over_blr(flown, gp):,.0f} times BLR's for the {MODELS[gp].label}" for gp in _GPS)
    sentences.append(f"In the median condition, the time of an update is {', and '.join(costs)}.")
    return sentences


def summary_table(parts: list[tuple[Part, list[ConditionResult]]]) -> TextTable:
    rows = [
        [
            part.varied if result is results[0] else "",
            result.condition.label,
            *(_starred_rmse(result, model) for model in MODELS),
        ]
        for part, results in parts
        for result in results
    ]
    caption = "RMSE in µm/s. A star marks the lowest, and those not significantly different from it."
    return TextTable(["what varies", "condition", *(model.label for model in MODELS.values())], rows, caption)


def _draw(ax: Any, results: list[ConditionResult], metric: str) -> None:
    _, title, factor, *_ = _METRICS[metric]
    for index, (model, (label, _)) in enumerate(MODELS.items()):
        value, low, high = factor * np.array([result.interval(model, metric) for result in results]).T
        rows = np.arange(len(results)) + 0.68 * ((index + 0.5) / len(MODELS) - 0.5)
        shade = colour(index - 1) if index else GREY  # the first is the design, which learns nothing
        style = {"fmt": _MARKERS[index % len(_MARKERS)], "color": shade, "markersize": 4, "linewidth": 1.2}
        ax.errorbar(value, rows, xerr=(value - low, high - value), label=label, **style)
    ax.set_xlabel(title)


def _cell(result: ConditionResult, model: str, metric: str) -> str:
    _, _, factor, style, _ = _METRICS[metric]
    value, low, high = (format(factor * each, style) for each in result.interval(model, metric))
    return f"{value}\n{low} to {high}"


def _starred_rmse(result: ConditionResult, model: str) -> str:
    return ("★ " if model in result.leaders() else "") + _cell(result, model, "rmse_mm_s").partition("\n")[0]


def _leaders(result: ConditionResult) -> str:
    return " ≈ ".join(MODELS[model].label for model in result.leaders())


def _time_over_blr(results: list[ConditionResult], model: str) -> float:
    times = np.array([[each.scores[name]["update_time_s"].mean() for name in (model, "blr")] for each in results])
    return float(np.median(times[:, 0] / times[:, 1]))


def _mean_and_interval(values: Floats) -> Floats:
    """Return the mean, and the ends of Student's 95% interval."""
    reach = stats.t.ppf(0.975, len(values) - 1) * np.std(values, ddof=1) / np.sqrt(len(values))
    return np.mean(values) + reach * np.array([0.0, -1.0, 1.0])
