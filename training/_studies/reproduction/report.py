"""The results as JSON, as tables of text, as Markdown and as a page."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullLocator

import bandit_gym
from bandit_gym._config.files import config_to_dict, load_config
from bandit_gym._io.formats import Format

from ..._reports.pages import render_page
from ..._reports.plotting import GREY, colour, new_figure
from ..._reports.report import Report
from ..._reports.tables import TextTable, markdown_grid
from .experiments import Result
from .findings import Claim, Piece, Row
from .flights import Flights

READING = (
    "A measured value is a median over the seeds, a share of them, or a ratio of medians, with its 95% interval in "
    "brackets. A largest value over all seeds has none. A reason says likely where we have not checked it. "
    "Better than published means under half of the paper's amount, which does not reproduce that figure."
)
_COLOURS = {
    "holds": "#007A58",
    "better than published": "#1F5FA8",
    "holds in part": "#A66A00",
    "does not hold": "#B84A00",
}


def reproduction_report(results: Sequence[Result]) -> Report:
    tables = {result.name: values_table(result) for result in results}
    text: list[str | TextTable] = []
    for name, experiment, *_ in results:
        text += [f"{name}: {experiment.title} ({experiment.paper})", f"Set-up: {experiment.setup}", tables[name]]
    figure = ratio_figure(results)
    page = render_page("reproduce", results=results, figure=figure, tables=tables, colours=_COLOURS, reading=READING)
    files = {"report.html": page, "reproduction.md": to_markdown(results)}
    return Report("reproduction.json", to_document(results), [*text, summary_table(results)], files)


def to_document(results: Sequence[Result]) -> dict[str, Any]:
    """Return the JSON document, in which a row's numbers are in its `unit`."""
    body = {
        "bandit_gym": bandit_gym.__version__,
        "experiments": [
            {
                "name": name,
                "paper": experiment.paper,
                "title": experiment.title,
                "setup": experiment.setup,
                "seed": seeds.start,
                "seeds": len(seeds),
                "seconds": seconds,
                "verdict": finding.verdict,
                "claims": [_claim(claim) for claim in finding.claims],
                "rows": [_row(row) for row in finding.rows],
                "pieces": {label: _piece(piece) for label, piece in experiment.pieces.items()},
            }
            for name, experiment, seeds, finding, seconds in results
        ],
    }
    return Format("bandit-gym-reproduction").document(body)


def _claim(claim: Claim) -> dict[str, Any]:
    return claim._asdict() | {
        "holds": bool(claim.holds),
        "better": bool(claim.better),
        "verdict": claim.verdict,
        "reason": None if claim.holds else claim.reason,
    }


def _row(row: Row) -> dict[str, Any]:
    published = row.in_unit(row.published) if isinstance(row.published, int | float) else row.published
    measured = {key: row.in_unit(value) for key, value in row.measured._asdict().items()}
    return {"quantity": row.quantity, "unit": row.unit, "published": published, "measured": measured}


def _piece(piece: Piece) -> dict[str, Any]:
    if not isinstance(piece, Flights):
        return {}
    return {"env_id": piece.env_id, "config": config_to_dict(load_config(piece.config))}


def summary_table(results: Sequence[Result]) -> TextTable:
    rows = [
        [
            name,
            experiment.paper,
            experiment.title,
            f"{len(seeds):,}",
            f"{sum(claim.holds for claim in finding.claims)} of {len(finding.claims)}",
            finding.verdict,
        ]
        for name, experiment, seeds, finding, _ in results
    ]
    return TextTable(["experiment", "paper", "subject", "seeds", "claims that hold", "verdict"], rows, READING)


def values_table(result: Result) -> TextTable:
    rows = []
    for row in result.finding.rows:
        value, low, high = row.measured
        interval = "" if math.isnan(low) else f" [{row.text(low)}, {row.text(high)}]"
        published = row.text(row.published) if isinstance(row.published, int | float) else row.published or ""
        rows.append(
            [f"{row.quantity} ({row.unit})" if row.unit else row.quantity, published, row.text(value) + interval]
        )
    return TextTable(
        ["quantity", "published", "measured"], rows, "\n".join(map(_claim_text, result.finding.claims)) + "\n"
    )


def _claim_text(claim: Claim) -> str:
    why = "" if claim.holds else f" Why: {claim.reason}"
    return f"{claim.verdict.capitalize()}: {claim.statement} Rule: {claim.rule}{why}"


def to_markdown(results: Sequence[Result]) -> str:
    parts = ["## Results", markdown_grid(*summary_table(results)[:2]), READING]
    for result in results:
        name, experiment, seeds, finding, _ = result
        claims = [
            [claim.statement, claim.rule, claim.verdict if claim.holds else f"**does not hold.** {claim.reason}"]
            for claim in finding.claims
        ]
        parts += [
            f"### `{name}`: {experiment.title}",
            f"{experiment.paper}; seeds {seeds[0]:,} to {seeds[-1]:,}. {experiment.setup}",
            markdown_grid(*values_table(result)[:2]),
            markdown_grid(["claim", "rule", "verdict"], claims),
        ]
    return "\n\n".join(parts) + "\n"


def ratio_figure(results: Sequence[Result]) -> Figure | None:
    """Plot each measured value over the published one, if the papers give any number."""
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
