"""How well a vehicle predicts a log, as a table and a figure."""

import math

import numpy as np
from matplotlib.figure import Figure

from ....models._logs.validation import Validation, rms
from ..._reports.plotting import COLOURS, GREY, new_figure, to_png, with_gaps
from ..._reports.report import Report
from ..._reports.tables import TextTable

_UNITS = (("position", "mm", 1000.0), ("attitude", "°", 180 / math.pi))
_DRAWN_ROWS, _DRAWN_STARTS = 5000, 150
_NAMES = ("this vehicle", "coasting")


def validation_report(result: Validation) -> Report:
    rows = [
        [name, *(f"{factor * rms(own[-1]):.2f}" for own, (_, _, factor) in zip(errors, _UNITS, strict=True))]
        for name, errors in zip(_NAMES, (result._errors, result._coasting), strict=True)
    ]
    caption = (
        f"RMS errors of the tracked point over {len(result._starts):,} starts, each fitted to the "
        f"{result.lead_s:.2f} s before it. Coasting is the same prediction with the valves shut on a level table."
    )
    header = [f"{result.horizon_s:g} s ahead", *(f"{name}, {unit}" for name, unit, _ in _UNITS)]
    files = {"validation.png": to_png(_figure(result))}
    return Report("validation.json", result.to_dict(), [TextTable(header, rows, caption)], files)


def _figure(result: Validation) -> Figure:
    """Above, the logged position with the predictions. Below, each error along the log and against the time ahead."""
    figure, axes = new_figure(3, 2, 7.5, width_ratios=[2.4, 1])
    log, ahead = result._log, np.linspace(0, result.horizon_s, len(result._predicted))
    assert log.position is not None
    rows = slice(None, None, len(log.time) // _DRAWN_ROWS + 1)
    every = max(math.ceil(result.horizon_s), len(result._starts) // _DRAWN_STARTS)
    time, position = with_gaps(log.time[rows], 5 * log.step * rows.step + 0.3), log.position[rows]
    predicted = result._predicted[:, ::every]
    for axis, name in enumerate("xyz"[: position.shape[1]]):
        axes[0, 0].plot(time, position[:, axis], color="#C5CAD3", linewidth=3.5)
        lines = axes[0, 0].plot(
            ahead[:, None] + result._starts[::every], predicted[..., axis], color=COLOURS[axis + 1], lw=1
        )
        lines[0].set_label(f"{name}, predicted")
    axes[0, 0].plot([], [], color="#C5CAD3", linewidth=3.5, label="logged")
    axes[0, 0].set(ylabel="position, m")
    axes[0, 1].plot(*position.T[:2], color="#C5CAD3", linewidth=3.5)
    axes[0, 1].plot(predicted[..., 0], predicted[..., 1], color=COLOURS[0], linewidth=1)
    axes[0, 1].set(xlabel="x, m", ylabel="y, m")
    axes[0, 1].set_aspect("equal", "datalim")
    starts = with_gaps(result._starts, 1.5 * float(np.median(np.diff(result._starts, prepend=result._starts[0]))))
    for (along, growth), own, idle, (name, unit, factor) in zip(
        axes[1:], result._errors, result._coasting, _UNITS, strict=True
    ):
        for errors, shade, label in ((idle, GREY, _NAMES[1]), (own, COLOURS[0], _NAMES[0])):
            label = label if name == "position" else None
            along.plot(starts, factor * errors[-1], ".-", color=shade, lw=0.8, ms=3, label=label)
            growth.plot(ahead, factor * rms(errors), color=shade)
        along.set(ylabel=f"{name} error at {result.horizon_s:g} s, {unit}", yscale="log", xlim=axes[0, 0].get_xlim())
        growth.set(ylabel=f"RMS {name} error, {unit}", xlabel="time ahead, s", ylim=(0, None))
    axes[2, 0].set_xlabel("time in the log, s")
    figure.legend(loc="outside upper center", ncols=6, frameon=False)
    return figure
