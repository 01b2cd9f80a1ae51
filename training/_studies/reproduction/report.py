"""The results as one self-contained HTML page."""

import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

from ..._reports.pages import write_page
from ..._reports.plotting import GREY, colour, new_figure
from .experiments import Result
from .views import READING, values_table

_COLOURS = {
    "holds": "#007A58",
    "better than published": "#1F5FA8",
    "holds in part": "#A66A00",
    "does not hold": "#B84A00",
}


def write_report(folder: Path, results: Sequence[Result]) -> Path:
    tables = {result.name: values_table(result) for result in results}
    content = {"results": results, "tables": tables, "colours": _COLOURS, "reading": READING}
    return write_page(folder, "reproduce", figure=ratio_figure(results), **content)


def ratio_figure(results: Sequence[Result]) -> Figure | None:
    """Each measured value over the published one, if the papers give any number."""
    points = [
        (f"{result.name}: {row.quantity}", index, *(value / row.published for value in row.measured))
        for index, result in enumerate(results)
        for row in result.finding.rows
        if isinstance(row.published, int | float) and 0 < row.measured.value < math.inf
    ]
    if not points:
        return None
    figure, ((ax,),) = new_figure(height=0.9 + 0.19 * len(points))
    ax.axvline(1, color=GREY, linewidth=1)
    for line, (_, index, value, low, high) in enumerate(points):
        ax.plot([low, high], [line, line], color=colour(index), linewidth=2)
        ax.plot(value, line, "o", color=colour(index), markersize=4.5, markeredgecolor="#1F2937", markeredgewidth=0.4)
    ax.set_yticks(range(len(points)), [point[0] for point in points], fontsize=8)
    ax.set_xscale("log", base=2)
    left, right = ax.get_xlim()
    ax.set(xlim=(min(left, 0.45), max(right, 2.2)), ylim=(len(points) - 0.4, -0.6), xlabel="measured over published")
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}" if value >= 1 else f"1/{1 / value:g}"))
    ax.xaxis.set_minor_locator(NullLocator())
    return figure
