"""The robustness suite as one picture, and the files that show it."""

import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from bandit_gym._config.files import config_to_toml

from ..._reports.pages import render_page
from ..._reports.plotting import GREY, literal, new_figure, to_png
from .benchmark import Benchmark
from .benchmark_tables import benchmark_tables, describe_failures, percentage

_SHADES = colormaps["cividis"]  # its lightness rises evenly, with any colour vision
_NAME_WIDTH, _NAME_LINES = 14, 3
_MOST_COLUMNS = 8
_CELL_POINTS = 60  # the width that a cell's text may take; a character is about 0.56 of its size wide, or 0.72 in bold


def suite_files(suite: Benchmark, report: bool) -> dict[str, str | bytes]:
    (table,) = benchmark_tables(suite)
    figure = suite_figure(suite)
    files = {"suite.md": table.to_markdown(), "suite.png": to_png(figure)}
    if report:
        config = config_to_toml(suite.config)
        files["report.html"] = render_page("suite", benchmark=suite, table=table, figure=figure, config=config)
    return files


def suite_figure(suite: Benchmark) -> Figure:
    """A row for each entry and a column for each condition, in as many bands as they need."""
    names = list(suite.entries)
    bands = -(-len(suite.conditions) // _MOST_COLUMNS)
    columns = -(-len(suite.conditions) // bands)
    figure, axes = new_figure(bands, 1, height=0.65 + bands * (0.5 + 0.72 * len(names)))
    for index, agent in enumerate(suite.agents):
        condition, row = divmod(index, len(names))
        band, column = divmod(condition, columns)
        _draw_cell(axes[band, 0], column, row, agent, suite.count)
    for band, ax in enumerate(axes[:, 0]):
        titles = [each.title.replace(" ", "\n", 1) for each in suite.conditions[band * columns :][:columns]]
        ax.set(xlim=(-0.5, columns - 0.5), ylim=(len(names) - 0.5, -0.5))
        ax.set_xticks(np.arange(len(titles)), titles)
        ax.set_yticks(np.arange(len(names)), [_short_label(name) for name in names])
        ax.tick_params(length=0, labeltop=True, labelbottom=False, labelsize=10)
        ax.spines[:].set_visible(False)
        ax.grid(False)
    title = f"{suite.env_id} on {', '.join(suite.navigations)}: success in {suite.count:,} episodes"
    title = literal(textwrap.shorten(title, 90, placeholder="…"))
    axes[0, 0].set_title(title, loc="left", fontweight="bold", fontsize=11)
    axes[-1, 0].set_xlabel(
        "Under each rate are its exact 95% interval and the count of the commonest failure.", color=GREY, loc="left"
    )
    return figure


def _draw_cell(ax: Axes, x: int, y: int, agent: dict[str, Any], count: int) -> None:
    success = agent["success_rate"]
    shade = "#F3F4F6" if agent["same_as_nominal"] else _SHADES(float(success["value"]))
    ax.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, facecolor=shade, edgecolor="white", linewidth=2))
    if agent["same_as_nominal"]:
        ax.text(x, y, "as nominal:\ncannot\nmatter", color=GREY, fontsize=8.5, ha="center", va="center")
        return
    value, _, interval = percentage(success, count).partition("\n")
    failure = describe_failures(agent).partition(", ")[0].replace("_", " ")
    ink = "black" if success["value"] > 0.48 else "white"
    for text, drop, largest, weight in ((value, -0.2, 12, "bold"), (interval, 0.07, 8, None), (failure, 0.29, 8, None)):
        size = min(largest, _CELL_POINTS / (0.56 if weight is None else 0.72) / max(len(text), 1))
        ax.text(x, y + drop, text, color=ink, fontsize=size, fontweight=weight, ha="center", va="center")


def _short_label(name: str) -> str:
    """A long name keeps its end, which is where the paths of two runs differ."""
    lines = textwrap.wrap(name, _NAME_WIDTH)
    if len(lines) > _NAME_LINES:
        lines = ["…" + lines[-_NAME_LINES], *lines[1 - _NAME_LINES :]]
    return literal("\n".join(lines))
