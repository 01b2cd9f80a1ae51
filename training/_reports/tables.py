"""A table of text, which renders itself for the terminal, a notebook or GitHub's Markdown."""

import html
import io
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from .output import console

# Brackets alone make no link, so those of an interval stay readable.
_MARKUP = re.compile(r"[\\`*_<>|&~$@]|(?<=\])[(\[]|:(?=//)|(?<=www)\.")

TableColumns = Mapping[str, Callable[[Any], str]]  # from each title to the function that makes a record's cell


class TextTable(NamedTuple):
    """The first column names the rows."""

    header: list[str]
    rows: list[list[str]]
    caption: str

    @classmethod
    def from_records(cls, records: Iterable[Any], columns: TableColumns, caption: str) -> "TextTable":
        return cls(list(columns), [[cell(record) for cell in columns.values()] for record in records], caption)

    def show(self, file: Any = None) -> None:
        """Print the table, by default on stdout."""
        from rich import box
        from rich.table import Table

        table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
        for index, title in enumerate(self.header):
            table.add_column(title, justify="right" if index else "left", overflow="fold")
        for row in self.rows:
            table.add_row(*row)
        output = console(file=file)
        if not output.is_terminal:
            output.width = 240  # a file or a pipe has no edge to wrap at
        output.print(table)
        if self.caption:
            output.print(self.caption, soft_wrap=True)

    def to_text(self) -> str:
        self.show(text := io.StringIO())
        return text.getvalue()

    def to_html(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        rows = row(self.header, "th") + "".join(row(cells, "td") for cells in self.rows)
        return f"<table>{rows}</table><p><small>{html.escape(self.caption)}</small></p>".replace("\n", "<br>")

    def to_markdown(self) -> str:
        """Return the table and its caption. A user's text stays text."""
        header, *rows = ([_escaped(cell) for cell in row] for row in (self.header, *self.rows))
        return f"{markdown_grid(header, rows)}\n\n{_escaped(self.caption)}\n"


def markdown_grid(header: list[str], rows: Iterable[list[str]]) -> str:
    """Of cells that are Markdown already."""
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def _escaped(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", " ".join(text.split()))
