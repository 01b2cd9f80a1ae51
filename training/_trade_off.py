"""Time against fuel: the potential controller's whole curve, and where other agents stand beside it."""

from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from ..agents._potential import PotentialAgent, PotentialGains, tuning_results
from ._benchmark import Benchmark
from ._episodes import fly_episodes
from ._plotting import GREY, colour, literal, new_figure
from ._statistics import rate

_MAX_EPISODES = 1000
_MAX_DOTS = 400
_RELIABLE = 0.95  # a setting that docks less often is drawn, but is not part of the curve


class CurvePoint(NamedTuple):
    time_s: float  # medians of the successful episodes
    firings: float
    successes: int
    episodes: int

    @property
    def reliable(self) -> bool:
        return self.successes >= _RELIABLE * self.episodes


def fly_curve(benchmark: Benchmark) -> list[CurvePoint]:
    """The potential controller on the benchmark's seeds, with the gains tuned for each pace; fastest first."""
    points, count = [], min(benchmark.count, _MAX_EPISODES)
    tuned = tuning_results(benchmark.env_id)
    for gains in (PotentialGains(**values) for values in [tuned["best"], *tuned["curve"]]):
        flown = fly_episodes(
            benchmark.env_id,
            lambda env, _, gains=gains: PotentialAgent(env, gains),
            benchmark.config,
            benchmark.seed,
            count,
        )
        success = flown["is_success"]
        if success.any():
            time_s, firings = (float(np.median(flown[key][success])) for key in ("time_s", "firings"))
            points.append(CurvePoint(time_s, firings, int(success.sum()), count))
    return sorted(points)


def firings_on_curve(curve: list[CurvePoint], time_s: float) -> float | None:
    """What the potential controller fires at this pace, or None if its curve does not reach there."""
    points = [point[:2] for point in curve if point.reliable]
    if not points or not points[0][0] <= time_s <= points[-1][0]:
        return None
    times, firings = np.log(np.maximum(points, 1)).T
    return float(np.exp(np.interp(np.log(time_s), times, firings)))


def trade_off_figure(benchmark: Benchmark, curve: list[CurvePoint]) -> Figure:
    figure, ((ax,),) = new_figure(height=4.4)
    for index, agent in enumerate(benchmark.agents):
        flown = benchmark.episodes[agent["name"]]
        times, firings = (flown[key][flown["is_success"]][:_MAX_DOTS] for key in ("time_s", "firings"))
        median = [[agent["medians"][key]["value"]] if len(times) else [] for key in ("time_s", "firings")]
        label = literal(agent["name"]) + ("" if len(times) else " (no success)")
        ax.scatter(times, firings, s=8, color=colour(index), alpha=0.25, linewidths=0)
        ax.scatter(*median, s=90, color=colour(index), edgecolors="white", linewidths=1.5, zorder=4, label=label)
    line = np.reshape([point[:2] for point in curve if point.reliable], (-1, 2))
    ax.plot(*line.T, "o-", color=GREY, markersize=4, label="potential controller, tuned for each pace")
    for point in curve:
        if not point.reliable:
            docks = rate(point.successes, point.episodes)
            ax.plot(*point[:2], "o", color=GREY, markerfacecolor="white")
            note = f"{docks['low']:.0%} to {docks['high']:.0%} dock"
            ax.annotate(note, point[:2], xytext=(5, 5), textcoords="offset points", fontsize=8, color=GREY)
    ax.set(xlabel="time to dock, s", ylabel="firings")
    if ax.dataLim.x1 > 0 and ax.dataLim.y1 > 0:
        ax.set(xscale="log", yscale="log")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 4, 5, 7)))
            axis.set_major_formatter(ScalarFormatter())
            axis.set_minor_formatter(NullFormatter())
    ax.legend(frameon=False)
    return figure
