"""The study in sentences and tables. Every verdict is worked out from the scores."""

import numpy as np

from ..._reports.tables import TextTable
from .identification import GP_TUNE_EVERY
from .study import ConditionResult, Study
from .study_models import MODELS
from .study_parts import BATCH, PARTS, TEMPERATURE, StudyCondition
from .study_speed import INPUTS, WINDOW

# Each metric's title, its factor and its format.
COLUMNS = {
    "rmse_mm_s": ("RMSE, µm/s", 1e3, ".1f"),
    "correlation": ("correlation", 1, ".3f"),
    "log_density": ("log density", 1, ".2f"),
    "coverage": ("95% coverage, %", 100, ".1f"),
    "update_time_s": ("update, µs", 1e6, ",.0f"),
}
_GPS = ("gp_rbf", "gp_linear_rbf")


def method(study: Study) -> str:
    usual = StudyCondition("")
    return (
        "Each model predicts a firing's Δv from the commanded valves, and learns from the accelerometer. "
        f"Unless a part says otherwise: random firing, 25% noise with no floor, a window of {usual.window}, and "
        f"{usual.scored} firings scored after {usual.learned}. Every model predicts {BATCH} firings and only then "
        f"trains on them, which is one update. All estimate their own noise; the GPs retune every {GP_TUNE_EVERY} "
        "firings, which their time includes. RMSE and correlation are against the true Δv; log density (per axis, "
        f"in mm/s) and coverage are of the reading. Figures are means over seeds {study.seeds[0]} to "
        f"{study.seeds[-1]} with 95% intervals. A model wins if the interval of the paired RMSE ratio excludes 1, "
        "with no correction for the number of comparisons."
    )


def findings(study: Study) -> list[str]:
    """The answer, over the parts that ran."""
    results = {f"{name} ({each.condition.label})": each for name, part in study.parts.items() for each in part}
    sentences = []
    if results:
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
    if cooling := study.parts.get(TEMPERATURE):
        cases = "; ".join(_window_effect(*pair) for pair in zip(cooling[::2], cooling[1::2], strict=True))
        sentences.append(
            "Alarfaj and Rogers-Marcovitz say that a sliding window lets BLR follow thrust that changes. As the gas "
            f"cools, their BLR's RMSE with the window is this many times that without, and the design's: {cases}."
        )
    if study.races:
        ratios = [race.ratio for race in study.races]
        sentences.append(
            f"A BLR update and prediction is {min(ratios):.0f} to {max(ratios):.0f} times as fast as refitting "
            "scikit-learn's BayesianRidge."
        )
    return sentences


def _window_effect(sliding: ConditionResult, whole: ConditionResult) -> str:
    ratios = (sliding.rmse_ratio("blr", "blr", whole), sliding.rmse_ratio("blr", "nominal"))
    text = " and ".join("{:.2f} [{:.2f}, {:.2f}]".format(*each) for each in ratios)
    return f"{text} at {sliding.condition.label.rpartition(',')[0]}"


def summary_table(study: Study) -> TextTable:
    rows = [
        [
            PARTS[name].varied if result is results[0] else "",
            result.condition.label,
            *(_starred_rmse(result, model) for model in MODELS),
        ]
        for name, results in study.parts.items()
        for result in results
    ]
    caption = "RMSE in µm/s. A star marks the lowest, and those not significantly different from it."
    return TextTable(["what varies", "condition", *(model.label for model in MODELS.values())], rows, caption)


def part_table(name: str, results: list[ConditionResult]) -> TextTable:
    rows = [
        [
            result.condition.label if model == "nominal" else "",
            label,
            *(_cell(result, model, metric) for metric in COLUMNS),
            "" if model == "blr" else "{:.2f}\n{:.2f} to {:.2f}".format(*result.rmse_ratio(model, "blr")),
        ]
        for result in results
        for model, (label, _) in MODELS.items()
    ]
    header = [PARTS[name].varied, "model", *(title for title, _, _ in COLUMNS.values()), "RMSE / BLR's"]
    verdicts = "; ".join(f"{_leaders(result)} at “{result.condition.label}”" for result in results)
    return TextTable(header, rows, f"Lowest RMSE: {verdicts}.")


def speed_table(study: Study) -> TextTable:
    rows = [
        [str(outputs), noise, f"{1e6 * ours:.1f}", f"{1e6 * theirs:,.0f}", f"{ratio:.0f}×"]
        for outputs, noise, ours, theirs, ratio in study.races
    ]
    caption = (
        f"One partial_fit and one predict(return_std=True) on {INPUTS} inputs, against fitting BayesianRidge to "
        f"the window of {WINDOW} and predicting, once for each output. BayesianRidge always estimates both its noise "
        "and its prior. Medians of processor time, with the two taking turns."
    )
    return TextTable(["outputs", "BLR's noise", "BLR, µs", "BayesianRidge, µs", "ratio"], rows, caption)


def _cell(result: ConditionResult, model: str, metric: str) -> str:
    _, factor, style = COLUMNS[metric]
    value, low, high = (format(factor * each, style) for each in result.interval(model, metric))
    return f"{value}\n{low} to {high}"


def _starred_rmse(result: ConditionResult, model: str) -> str:
    return ("★ " if model in result.leaders() else "") + _cell(result, model, "rmse_mm_s").partition("\n")[0]


def _leaders(result: ConditionResult) -> str:
    return " ≈ ".join(MODELS[model].label for model in result.leaders())


def _time_over_blr(results: list[ConditionResult], model: str) -> float:
    times = np.array([[each.scores[name]["update_time_s"].mean() for name in (model, "blr")] for each in results])
    return float(np.median(times[:, 0] / times[:, 1]))
