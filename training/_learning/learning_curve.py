"""The figure of how training runs learned."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._evaluation.statistics import rate
from .._reports.plotting import COLOURS, GREY, colour, literal, new_figure
from .run import Run

_COST_SPAN = 3  # the axis ends at so many times the final costs, since the first ones are far higher


def learning_figure(runs: Mapping[str, Run], agents: Sequence[str], baseline: float | None = None) -> Figure:
    """Each run in the colour of its place among `agents`, with a star on the checkpoint that it kept.

    Checkpoints before the last phase are hollow, and a dotted line marks where each such phase ends.
    The cost is time × firings over the share of successes, or else a policy that finishes only the easiest episodes
    would look cheap. `baseline` is the potential controller's.
    """
    figure, (axes,) = new_figure(columns=4, height=3.0, sharex=True)
    finals = [] if baseline is None else [baseline / 1e3]
    for name, run in runs.items():
        tint = colour(agents.index(name))
        steps = np.array([point.steps / 1e6 for point in run.curve])
        rates = [rate(point.successes, point.episodes) for point in run.curve]
        value, low, high = (100 * np.array([each[key] for each in rates]) for key in ("value", "low", "high"))
        axes[0].fill_between(steps, low, high, color=tint, alpha=0.2, linewidth=0)
        medians = np.array([(point.time_s, point.firings) for point in run.curve], np.float64).T
        best = run.curve.index(run.best)
        early = np.array([point.phase != run.recipe.algo for point in run.curve])
        costs = medians[0] * medians[1] / 1e3 / (value / 100)  # NaN without a success
        finals += [costs[best]] if costs[best] > 0 else []
        for ax, series in zip(axes, (value, costs, *medians), strict=True):
            ax.plot(steps, series, ".-", color=tint, label=literal(name))
            ax.plot(steps[early], series[early], "o", color=tint, markersize=4, markerfacecolor="white")
            ax.plot(steps[best], series[best], "*", color=tint, markersize=14, markeredgecolor="white")
    if baseline is not None:
        axes[1].axhline(baseline / 1e3, color=GREY, linestyle="--", linewidth=1, label="potential")
        axes[1].legend(handles=axes[1].lines[-1:], edgecolor="none", loc="lower left")
    for ax, title in zip(axes, ("success, %", "cost, thousands", "median time, s", "median firings"), strict=True):
        ax.set(xlabel="steps, millions", ylabel=title, xlim=(0, None), ylim=(0, 1.1 * ax.get_ylim()[1]))
    axes[0].set_ylim(0, 105)
    axes[1].set_ylim(0, min(axes[1].get_ylim()[1], _COST_SPAN * max(finals, default=np.inf)))
    _mark_phases(axes, runs.values())
    if len(runs) <= len(COLOURS):
        axes[0].legend(edgecolor="none", loc="lower right")
    return figure


def _mark_phases(axes: Sequence[Axes], runs: Iterable[Run]) -> None:
    ends = set()
    for run in runs:
        last_steps = {point.phase: point.steps / 1e6 for point in run.curve if point.phase != run.recipe.algo}
        ends |= set(last_steps.items())
    for index, (phase, end) in enumerate(sorted(ends, key=lambda each: each[1])):
        for ax in axes:
            ax.axvline(end, color=GREY, linestyle=":", linewidth=1)
        # A warm-up ends just after an imitation, so neighbours write on opposite sides of their lines.
        side, gap = ("left", 2) if index % 2 else ("right", -1)
        place = {"xycoords": ("data", "axes fraction"), "xytext": (gap, 3), "textcoords": "offset points"}
        axes[1].annotate(f"{phase} ends", (end, 0), rotation=90, ha=side, color=GREY, fontsize=8, **place)
