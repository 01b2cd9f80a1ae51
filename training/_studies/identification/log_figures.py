"""The figures of a log's report."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ....models._logs.estimation.held_out import HeldOut
from ....models._logs.estimation.valve_estimates import VERDICTS
from ....models._logs.identification import Identification
from ....models._logs.motion_log import Floats
from ..._reports.plotting import COLOURS, GREY, new_figure, panel_grid, with_gaps

MODEL_NAMES = {"blr": "BLR", "gp": "GP", "blr_on_gp_subset": "BLR, subset"}
UNITS = {"translation": "m/s²", "rotation": "rad/s²"}
STATUS_COLOURS = {
    "ok": COLOURS[2],
    "weak": COLOURS[4],
    "dead": COLOURS[1],
    "leaking": COLOURS[0],
    "stuck": "#6B3FA0",
    "inseparable": COLOURS[3],
    "unobserved": GREY,
}
DRAWN_SAMPLES = 1500  # at most, of a held-out trace
_TRACE_STYLES = {
    "measured": {"color": "#B6BCC6", "linewidth": 2},
    "blr": {"color": COLOURS[0], "linewidth": 1, "zorder": 3},
    "gp": {"color": COLOURS[4], "linewidth": 1},
}
_Z = 1.96  # σ, for 95%


def thrust_unit(result: Identification) -> tuple[str, float]:
    """The unit that suits these valves, and its factor from newtons."""
    largest = max(valve.thrust_n or valve.group_thrust_n or 0.0 for valve in result.valves)
    return ("mN", 1000.0) if 0 < largest < 0.1 else ("N", 1.0)


def valves_figure(result: Identification) -> Figure:
    """Each valve's thrust with its 95% interval: in newtons if they are known, or else relative."""
    figure, ((ax,),) = new_figure(height=3.0)
    unit, factor = thrust_unit(result)
    in_newtons = any(valve.thrust_n is not None for valve in result.valves)
    references, tops = [], [0.0]
    for valve in result.valves:
        value, sd = (
            (valve.thrust_n, valve.thrust_sd_n) if in_newtons else (valve.relative_thrust, valve.relative_thrust_sd)
        )
        k, shade, scale = valve.valve, STATUS_COLOURS[valve.status], factor if in_newtons else 100
        if value is None or sd is None:
            ax.text(k, 0.03, valve.status, color=shade, rotation=90, ha="center", transform=ax.get_xaxis_transform())
            continue
        value, sd, known = scale * value, scale * sd, valve.status in VERDICTS
        ax.bar(k, value, 0.62, color=shade, alpha=0.85 if known else 0.35)
        ax.errorbar(k, value, [[min(_Z * sd, value)], [_Z * sd]], color="black", linewidth=1, capsize=3)
        ax.plot(k, value, "o", color=shade, markeredgecolor="black", markersize=5, clip_on=not known, zorder=3)
        if valve.relative_thrust_sd:
            references.append((k, sd / valve.relative_thrust_sd))
            tops.append(max(references[-1][1], value + _Z * sd if known else 0.0))
    for k, reference in references:
        ax.hlines(reference, k - 0.5, k + 0.5, color=GREY, linestyle="--", linewidth=1)
    ax.set(xticks=range(len(result.valves)), xlim=(-0.6, len(result.valves) - 0.4), ylim=(0, 1.15 * max(tops) or 1))
    ax.set(xlabel="valve", ylabel=f"thrust, {unit}" if in_newtons else "relative thrust, %")
    ax.grid(False, axis="x")
    present = {valve.status for valve in result.valves}
    handles = [Patch(color=shade, label=status) for status, shade in STATUS_COLOURS.items() if status in present]
    reference_line = Line2D([], [], color=GREY, linestyle="--", linewidth=1, label="reference thrust")
    figure.legend(handles=[*handles, reference_line], loc="outside upper right", ncols=8, frameon=False)
    return figure


def fit_figure(kind: str, held_out: HeldOut) -> Figure:
    """Plot the later part of the log, and what each model predicted for it."""
    rows = held_out.measured.shape[1]
    figure, axes = new_figure(rows, height=0.9 + 1.35 * rows, sharex=True)
    traces = {"measured": held_out.measured} | {model: held_out.models[model].mean for model in ("blr", "gp")}
    _draw_traces(axes[:, 0], kind, held_out, traces, "outside upper right")
    return figure


def residuals_figure(result: Identification, kind: str) -> Figure:
    """Plot the held-out residuals, if there are any, beside the autocorrelation of those of the whole fit."""
    fit = result._fit.channels[kind]
    if (held_out := fit.held_out) is None:
        figure, axes = new_figure(height=2.5)
    else:
        rows = held_out.measured.shape[1]
        figure, axes = new_figure(rows, 2, max(0.9 + 1.1 * rows, 2.5), sharex="col", width_ratios=[2.4, 1])
        traces = {model: held_out.measured - held_out.models[model].mean for model in ("blr", "gp")}
        _draw_traces(axes[:, 0], kind, held_out, traces, "outside upper left")
    ax = axes[-1, -1]
    for spare in axes[:-1, -1]:
        spare.remove()
    ax.set_subplotspec(ax.get_gridspec()[:, -1])
    correlation = fit.effects.autocorrelation
    lags = fit.step_s * np.arange(len(correlation))
    ax.axvspan(0, 2 * fit.half_width_s + fit.step_s, color="#EEF2F7", zorder=0)
    ax.axhline(0, color=GREY, linewidth=0.8)
    ax.plot(lags, correlation, color="black", linewidth=1.2, marker="." if len(lags) < 30 else "")
    ax.set(xlabel="lag, s", ylabel="autocorrelation", xlim=(0, lags[-1]))
    return figure


def over_time_figure(result: Identification, kind: str) -> Figure:
    """Each valve's effect in each stretch of the log, along the direction that it has over the whole log."""
    effects, count = result._fit.channels[kind].effects, len(result.valves)
    label, factor = UNITS[kind], 1.0
    if kind == "translation" and result.mass is not None:
        label, per_newton = thrust_unit(result)
        factor = per_newton * result.mass
    sizes = np.linalg.norm(effects.mean, axis=1)
    directions = effects.mean / np.where(sizes > 0, sizes, 1.0)[:, None]
    times, means, variances = effects.over_time
    values = factor * (means * directions).sum(axis=2)
    sds = factor * np.sqrt((variances * directions**2).sum(axis=2))
    estimated = np.array([valve.status in VERDICTS and valve.leak is None for valve in result.valves])
    scale = factor * float(sizes[estimated].max(initial=0.0)) or 1.0
    # A stretch in which a valve hardly fired says nothing about it.
    shown = estimated & (sds < 2 * scale)

    figure, axes = panel_grid(count, row_height=1.35, margin=0.7)
    for valve, ax in zip(result.valves, axes.flat, strict=False):
        k, shade = valve.valve, STATUS_COLOURS[valve.status]
        ax.set_title(f"valve {k}: {valve.status}", fontsize=9, loc="left")
        ax.axhline(0, color=GREY, linewidth=0.8)
        ax.locator_params(nbins=3)
        ax.tick_params(labelsize=8, labelbottom=k + axes.shape[1] >= count)
        if estimated[k]:
            seen = shown[:, k]
            ax.axhline(factor * sizes[k], color=shade, linestyle="--", linewidth=0.9)
            ax.errorbar(times[seen], values[seen, k], _Z * sds[seen, k], fmt="o", color=shade, ms=3.5, linewidth=1.2)
    margin = _Z * float(np.median(sds[shown])) if shown.any() else 0.0
    low, high = values[shown].min(initial=0.0), values[shown].max(initial=scale)
    axes[0, 0].set_ylim(low - margin - 0.1 * scale, high + margin + 0.1 * scale)
    figure.supxlabel("time, s", fontsize=10)
    figure.supylabel(f"{'force' if kind == 'translation' and result.mass else 'acceleration'}, {label}", fontsize=10)
    return figure


def _draw_traces(axes: Any, kind: str, held_out: HeldOut, traces: dict[str, Floats], legend: str) -> None:
    """Draw each trace of the held-out part, with a panel for each axis of the motion."""
    chosen = slice(None, None, math.ceil(len(held_out.time) / DRAWN_SAMPLES))
    time = with_gaps(held_out.time[chosen], 5 * float(np.median(np.diff(held_out.time[chosen]))))
    for axis, ax in enumerate(axes):
        for name, values in traces.items():
            ax.plot(time, values[chosen, axis], label=MODEL_NAMES.get(name, name), **_TRACE_STYLES[name])
        ax.set_ylabel(f"{'yaw' if len(axes) == 1 else 'xyz'[axis]}, {UNITS[kind]}")
    axes[-1].set_xlabel("time, s")
    axes[0].figure.legend(*axes[0].get_legend_handles_labels(), loc=legend, ncols=len(traces), frameon=False)
