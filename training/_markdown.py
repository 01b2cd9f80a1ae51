"""A table as GitHub's Markdown, in which a user's text stays text."""

import re

from ._benchmarking.benchmark_tables import Table

# Brackets alone make no link, so those of an interval stay readable.
_MARKUP = re.compile(r"[\\`*_<>|&~$@]|(?<=\])[(\[]|:(?=//)|(?<=www)\.")


def to_markdown(table: Table) -> str:
    rule = ["---"] * len(table.header)
    rows = [[_escaped(cell) for cell in row] for row in (table.header, *table.rows)]
    lines = [f"| {' | '.join(row)} |" for row in (rows[0], rule, *rows[1:])]
    return "\n".join([*lines, "", _escaped(table.caption), ""])


def _escaped(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", " ".join(text.split()))
