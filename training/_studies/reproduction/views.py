"""The results as JSON, as tables of text, and as Markdown."""

import math
from collections.abc import Sequence
from typing import Any

import bandit_gym
from bandit_gym._config.files import config_to_dict, load_config
from bandit_gym._io.formats import Format

from ..._reports.tables import TextTable, markdown_grid
from .experiments import Result
from .findings import Claim, Piece, Row
from .flights import Flights

READING = (
    "A measured value is a median over the seeds, a share of them, or a ratio of medians, with its 95% interval in "
    "brackets. A largest value over all seeds has none. A reason says likely where we have not checked it. "
    "Better than published means under half of the paper's amount, which does not reproduce that figure."
)


def to_document(results: Sequence[Result]) -> dict[str, Any]:
    """A row's numbers are in its `unit`."""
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
    return TextTable(["quantity", "published", "measured"], rows, "")


def claim_text(claim: Claim) -> str:
    if claim.holds:
        return f"{claim.verdict.capitalize()}: {claim.statement} Rule: {claim.rule}"
    return f"Does not hold: {claim.statement} Rule: {claim.rule} Why: {claim.reason}"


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
