"""The study as figures, and as one self-contained HTML page."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from ..._reports.pages import write_page
from ..._reports.plotting import GREY, colour, new_figure
from .study import ConditionResult, Study
from .study_models import MODELS
from .study_parts import PARTS
from .study_views import COLUMNS, findings, method, part_table, speed_table, summary_table

_MARKERS = "sov^DPX*"


def write_report(folder: Path, study: Study) -> Path:
    sections = [
        {"part": PARTS[name], "figure": _part_figure(name, results), "table": part_table(name, results)}
        for name, results in study.parts.items()
    ]
    return write_page(
        folder,
        "study",
        findings=findings(study),
        method=method(study),
        summary=summary_table(study) if sections else None,
        sections=sections,
        speed=speed_table(study) if study.races else None,
    )


def _part_figure(name: str, results: list[ConditionResult]) -> Figure:
    """RMSE, log density and coverage, with a row of the models for each condition."""
    figure, axes = new_figure(1, 3, height=1.4 + 0.65 * len(results), sharey=True)
    error, _, coverage = axes[0]
    for ax, metric in zip(axes[0], ("rmse_mm_s", "log_density", "coverage"), strict=True):
        _draw(ax, results, metric)
    error.set(xscale="log", ylim=(len(results) - 0.5, -0.5), ylabel=PARTS[name].varied)
    error.set_yticks(range(len(results)), [result.condition.label for result in results])
    error.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=NullFormatter())
    coverage.axvline(95, color="black", linewidth=0.8, linestyle="--")
    figure.legend(*error.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def _draw(ax: Any, results: list[ConditionResult], metric: str) -> None:
    title, factor, _ = COLUMNS[metric]
    for index, (model, (label, _)) in enumerate(MODELS.items()):
        value, low, high = factor * np.array([result.interval(model, metric) for result in results]).T
        rows = np.arange(len(results)) + 0.68 * ((index + 0.5) / len(MODELS) - 0.5)
        shade = colour(index - 1) if index else GREY  # the first is the design, which learns nothing
        style = {"fmt": _MARKERS[index % len(_MARKERS)], "color": shade, "markersize": 4, "linewidth": 1.2}
        ax.errorbar(value, rows, xerr=(value - low, high - value), label=label, **style)
    ax.set_xlabel(title)
