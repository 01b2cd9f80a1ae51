"""The figure of how training runs learned."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from ._plotting import colour, literal, new_figure
from ._run import Run
from ._statistics import rate


def learning_figure(runs: Mapping[str, Run], agents: Sequence[str]) -> Figure:
    """Each run in the colour of its place among `agents`, with a star on the checkpoint that it kept."""
    figure, (axes,) = new_figure(columns=3, height=3.0, sharex=True)
    for name, run in runs.items():
        tint = colour(agents.index(name))
        steps = [point.steps / 1e6 for point in run.curve]
        rates = [rate(point.successes, point.episodes) for point in run.curve]
        value, low, high = (100 * np.array([each[key] for each in rates]) for key in ("value", "low", "high"))
        axes[0].fill_between(steps, low, high, color=tint, alpha=0.2, linewidth=0)
        medians = np.array([(point.time_s, point.firings) for point in run.curve], np.float64).T
        best = run.curve.index(run.best)
        for ax, series in zip(axes, (value, *medians), strict=True):
            ax.plot(steps, series, ".-", color=tint, label=literal(name))
            ax.plot(steps[best], series[best], "*", color=tint, markersize=14, markeredgecolor="white")
    for ax, title in zip(axes, ("success, %", "median time, s", "median firings"), strict=True):
        ax.set(xlabel="steps, millions", ylabel=title, xlim=(0, None), ylim=(0, 1.1 * ax.get_ylim()[1]))
    axes[0].set_ylim(0, 105)
    axes[0].legend(frameon=False, loc="lower right")
    return figure
