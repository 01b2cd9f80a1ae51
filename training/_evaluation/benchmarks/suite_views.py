"""The robustness suite as one table and one picture, and the files that hold them."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from bandit_gym._config.files import config_to_toml
from bandit_gym._io.formats import to_json

from ..._reports.pages import write_page
from ..._reports.plotting import GREY, literal, new_figure, to_png
from ..._reports.tables import to_markdown
from .benchmark import episodes_csv, replace_results
from .benchmark_tables import (
    RISK_CAPTION,
    RISK_TITLE,
    TextTable,
    agent_notes,
    cells_of,
    collision_risk,
    describe_failures,
    metric_columns,
    percentage,
)
from .suite import Cell, Suite

_SHADES = colormaps["cividis"]  # its lightness rises evenly, with any colour vision
_NAME_WIDTH, _NAME_LINES = 14, 3
_MOST_COLUMNS = 8
_CELL_POINTS = 60  # the width that a cell's text may take; a character is about 0.56 of its size wide, or 0.72 in bold


def save_suite(folder: Path, suite: Suite, report: bool = False) -> None:
    table, figure = suite_table(suite), suite_figure(suite)
    contents = {
        "episodes.csv": episodes_csv(suite.rows()),
        "suite.json": to_json(suite.to_dict()),
        "suite.md": to_markdown(table),
        "suite.png": to_png(figure),
    }
    replace_results(folder, contents)
    if report:
        config = config_to_toml(suite.nominal.config)
        write_page(folder, "suite", benchmark=suite.nominal, table=table, figure=figure, config=config)


def suite_table(suite: Suite) -> TextTable:
    nominal = suite.nominal
    columns = {key: each for key, each in metric_columns(nominal.env_id).items() if key in ("time_s", "firings")}
    guarded = any(cell.statistics["interventions"] for _, _, cell in suite)
    titles = [title for title, _, _ in columns.values()]
    header = ["condition", "agent", "success", RISK_TITLE, *titles, *["interventions"] * guarded, "failures"]
    rows = []
    for condition, name, (_, statistics, moot) in suite:
        row = [condition.title if name == next(iter(nominal.entries)) else "", name]
        if moot:
            rows.append([*row, "as nominal", *[""] * (len(header) - 3)])
            continue
        row += [percentage(statistics["success_rate"], nominal.count), collision_risk(statistics)]
        row += [cell.partition("\n")[0] for cell in cells_of(statistics["medians"], columns)]
        if guarded:
            row.append(f"{each['mean']:,.1f}" if (each := statistics["interventions"]) else "-")
        rows.append([*row, describe_failures(statistics) or "none"])
    sentences = [
        f"{nominal.env_id}, navigation {', '.join(nominal.navigations)}, "
        f"seeds {nominal.seed} to {nominal.seed + nominal.count - 1} under each condition.",
        "Agents are configured for the LED camera and for a different host, and are not told of any other "
        "condition. Success has its exact 95% interval.",
        RISK_CAPTION,
        *agent_notes(nominal),
        "Time and firings are medians of the successful episodes.",
        *["Interventions are the mean number of safety filter overrides in an episode."] * guarded,
        *(f"{each.title[0].upper()}{each.title[1:]}: {each.meaning}." for each in suite.conditions),
        *(f"As nominal: not flown, since {why}." for why in dict.fromkeys(cell.moot for _, _, cell in suite) if why),
    ]
    return TextTable(header, rows, " ".join(sentences))


def suite_figure(suite: Suite) -> Figure:
    """A row for each entry and a column for each condition, in as many bands as they need."""
    nominal, names = suite.nominal, list(suite.nominal.entries)
    bands = -(-len(suite.conditions) // _MOST_COLUMNS)
    columns = -(-len(suite.conditions) // bands)
    figure, axes = new_figure(bands, 1, height=0.65 + bands * (0.5 + 0.72 * len(names)))
    for condition, name, cell in suite:
        band, column = divmod(suite.conditions.index(condition), columns)
        _draw_cell(axes[band, 0], column, names.index(name), cell, nominal.count)
    for band, ax in enumerate(axes[:, 0]):
        titles = [each.title.replace(" ", "\n", 1) for each in suite.conditions[band * columns :][:columns]]
        ax.set(xlim=(-0.5, columns - 0.5), ylim=(len(names) - 0.5, -0.5))
        ax.set_xticks(np.arange(len(titles)), titles)
        ax.set_yticks(np.arange(len(names)), [_short_label(name) for name in names])
        ax.tick_params(length=0, labeltop=True, labelbottom=False, labelsize=10)
        ax.spines[:].set_visible(False)
        ax.grid(False)
    title = f"{nominal.env_id} on {', '.join(nominal.navigations)}: success in {nominal.count:,} episodes"
    title = literal(textwrap.shorten(title, 90, placeholder="…"))
    axes[0, 0].set_title(title, loc="left", fontweight="bold", fontsize=11)
    axes[-1, 0].set_xlabel(
        "Under each rate are its exact 95% interval and the count of the commonest failure.", color=GREY, loc="left"
    )
    return figure


def _draw_cell(ax: Axes, x: int, y: int, cell: Cell, count: int) -> None:
    success = cell.statistics["success_rate"]
    shade = "#F3F4F6" if cell.moot else _SHADES(float(success["value"]))
    ax.add_patch(Rectangle((x - 0.5, y - 0.5), 1, 1, facecolor=shade, edgecolor="white", linewidth=2))
    if cell.moot:
        ax.text(x, y, "as nominal:\ncannot\nmatter", color=GREY, fontsize=8.5, ha="center", va="center")
        return
    value, _, interval = percentage(success, count).partition("\n")
    failure = describe_failures(cell.statistics).partition(", ")[0].replace("_", " ")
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
