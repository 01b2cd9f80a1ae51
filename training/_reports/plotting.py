"""The look that all figures share. They use no pyplot, and so no window and no global state."""

import io
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

# Okabe and Ito's palette, which readers with any colour vision can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
GREY = "#6B7280"


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def new_figure(rows: int = 1, columns: int = 1, height: float = 3.6, **subplots: Any) -> tuple[Figure, Any]:
    """A figure 9 inches wide, and its axes as a 2-D array."""
    figure = Figure(figsize=(9, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **subplots)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#E5E7EB", linewidth=0.6)
        ax.set_axisbelow(True)
    return figure, axes


def panel_grid(count: int, row_height: float, margin: float) -> tuple[Figure, Any]:
    """Make a figure of `count` panels that share their axes, in rows of up to four."""
    columns = min(count, 4)
    rows = math.ceil(count / columns)
    figure, axes = new_figure(rows, columns, margin + row_height * rows, sharex=True, sharey=True)
    for spare in axes.flat[count:]:
        spare.set_visible(False)
    return figure, axes


def with_gaps(times: NDArray[np.float64], longest_step: float) -> NDArray[np.float64]:
    """Put NaN after each longer step, so that no line bridges it."""
    return np.where(np.diff(times, prepend=times[0]) > longest_step, np.nan, times)


def joined_axes(axes: Any, row: int, first: int, width: int) -> Axes:
    """One panel in place of several neighbours in a row."""
    for spare in axes[row, first + 1 : first + width]:
        spare.remove()
    ax = axes[row, first]
    ax.set_subplotspec(ax.get_gridspec()[row, first : first + width])
    return ax


def add_legend(figure: Figure) -> None:
    """Put a key for each distinct label of any panel in a row under the figure."""
    keys = {label: key for ax in figure.axes for key, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=len(keys), frameon=False)


def literal(text: str) -> str:
    """A user's text as a label: matplotlib reads `$` as maths, and hides labels that start with `_`."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def to_png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150, metadata={"Software": None})
    return buffer.getvalue()
