"""A table of text, for the terminal, a report or GitHub's Markdown."""

import re
from collections.abc import Iterable
from typing import NamedTuple

# Brackets alone make no link, so those of an interval stay readable.
_MARKUP = re.compile(r"[\\`*_<>|&~$@]|(?<=\])[(\[]|:(?=//)|(?<=www)\.")


class TextTable(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    caption: str


def to_markdown(table: TextTable) -> str:
    """With its caption. A user's text stays text."""
    header, *rows = ([_escaped(cell) for cell in row] for row in (table.header, *table.rows))
    return f"{markdown_grid(header, rows)}\n\n{_escaped(table.caption)}\n"


def markdown_grid(header: list[str], rows: Iterable[list[str]]) -> str:
    """Of cells that are Markdown already."""
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _escaped(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", " ".join(text.split()))
