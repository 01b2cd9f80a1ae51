"""The comparison of thruster models, as a table and as a figure."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..._reports.plotting import GREY, colour, new_figure
from .identification import GP_TUNE_EVERY, PUBLISHED_CORRELATION, WARM_UP, Comparison, Quantity

_LABELS = {"blr": "BLR", "gp": "GP", "nominal": "nominal", "sensor": "raw sensor"}
_COLOURS = {"blr": colour(0), "gp": colour(1), "nominal": GREY, "sensor": GREY}
_MILLI = 1e3


def comparison_table(comparison: Comparison) -> tuple[list[str], list[list[str]], str]:
    """The header, the rows and the caption."""
    header = ["change in velocity", "model", "correlation", "range over seeds", "RMSE", "per update"]
    rows = [
        [
            _title(comparison, name) if model == "blr" else "",
            _LABELS[model],
            _correlation(np.median(score.correlation)),
            f"{_correlation(score.correlation.min())} to {_correlation(score.correlation.max())}",
            f"{_MILLI * np.median(score.rmse):#.3g} m{quantity.unit}",
            "" if score.update_time is None else f"{1e6 * score.update_time:,.0f} µs",
        ]
        for name, quantity in comparison.quantities.items()
        for model, score in quantity.scores.items()
    ]
    seeds, sensors = comparison.seeds, comparison.config.sensors
    which = f"Medians over seeds {seeds[0]} to {seeds[-1]}" if len(seeds) > 1 else f"Seed {seeds[0]}"
    caption = (
        f"{which}: {comparison.samples:,} random firings, window {comparison.window:,}. "
        f"After the first {WARM_UP}, BLR and the GP predict each firing before they learn from it, and are "
        f"scored against the truth. Noise is {100 * sensors.accelerometer.relative:g}% of the "
        f"accelerometer's reading, with no floor unless stated, and {100 * sensors.gyro.relative:g}% of the "
        f"gyro's. Nominal is the design, which learns nothing. The GP's time includes tuning it every "
        f"{GP_TUNE_EVERY} firings. Alarfaj and Rogers-Marcovitz report {PUBLISHED_CORRELATION['linear']} "
        f"linear and {PUBLISHED_CORRELATION['angular']} angular for BLR, at 25% and 5%."
    )
    return header, rows, caption


def comparison_figure(comparison: Comparison) -> Figure:
    """A column for each quantity: predictions against the truth above, and each seed's correlation below."""
    figure, axes = new_figure(
        2, len(comparison.quantities), height=5.2, height_ratios=(1.7, 1), gridspec_kw={"hspace": 0.08}
    )
    for (above, below), (name, quantity) in zip(axes.T, comparison.quantities.items(), strict=True):
        above.set_title(_title(comparison, name).capitalize(), fontsize=11)
        _draw_predictions(above, quantity)
        _draw_correlations(below, quantity, PUBLISHED_CORRELATION.get(name))
    axes[0, 0].legend(title="first seed", loc="upper left", frameon=False, markerscale=3, handletextpad=0)
    for below in axes[1, 1:]:
        below.tick_params(labelleft=False)
    return figure


def _title(comparison: Comparison, name: str) -> str:
    if name == "linear_with_floor":
        return f"linear, {_MILLI * comparison.config.sensors.accelerometer.floor:g} mm/s² floor"
    return "linear, no floor" if name == "linear" else name


def _correlation(value: Any) -> str:
    return f"{value:.3f}" if math.isfinite(value) else "n/a"


def _draw_predictions(ax: Any, quantity: Quantity) -> None:
    true = _MILLI * quantity.true.ravel()
    for model, layer in (("blr", 3), ("gp", 2)):
        predicted = _MILLI * quantity.scores[model].predicted.ravel()
        style = {"color": _COLOURS[model], "label": _LABELS[model], "zorder": layer}
        ax.scatter(true, predicted, s=4, alpha=0.45, linewidths=0, rasterized=True, **style)
    reach = np.abs([*ax.get_xlim(), *ax.get_ylim()]).max()
    ax.axline((0, 0), slope=1, color="black", linewidth=0.6, zorder=4)
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach))
    ax.locator_params(nbins=5)
    ax.set(xlabel=f"true change [m{quantity.unit}]", ylabel=f"predicted [m{quantity.unit}]")


def _draw_correlations(ax: Any, quantity: Quantity, published: float | None) -> None:
    for row, (model, score) in enumerate(quantity.scores.items()):
        rows = np.full(len(score.correlation), row)
        ax.scatter(score.correlation, rows, s=22, alpha=0.55, linewidths=0, color=_COLOURS[model])
        ax.plot(np.median(score.correlation), row, "|", color="black", markersize=12)
    if published is not None:
        ax.axvline(published, color=_COLOURS["blr"], linewidth=0.9, linestyle="--")
        place = {"xycoords": ax.get_xaxis_transform(), "ha": "center", "va": "bottom"}
        ax.annotate(f"published {published}", (published, 1), fontsize=8, color=_COLOURS["blr"], **place)
    ax.set_yticks(range(len(quantity.scores)), [_LABELS[model] for model in quantity.scores])
    ax.set(ylim=(len(quantity.scores) - 0.5, -0.5), xlabel="correlation: seeds and median")
    ax.locator_params(axis="x", nbins=4)
