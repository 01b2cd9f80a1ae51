"""The study's part in closed loop: its worlds, table, figures and findings."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from bandit_gym._config.navigators import TRUTH
from bandit_gym._config.thruster_model import DESIGN, EXACT

from ..._evaluation.benchmarks.benchmark_tables import with_interval
from ..._evaluation.statistics import Estimate
from ..._reports.plotting import GREY, add_legend, colour, new_figure, panel_grid
from ..._reports.tables import TextTable
from .docking import (
    BEND_TIME,
    EPISODES_A_SEED,
    FEWEST_PAIRS,
    LABELS,
    MARGIN,
    SPAN_ENDS,
    DockingCondition,
    DockingResult,
    fly_models,
)
from .part import Part

_NAVIGATIONS = (TRUTH, "joint")
_SHUFFLED = "shuffled, no prior"
_WORLDS: dict[str, dict[str, Any]] = {
    "healthy": {},
    "swapped": {"faults": [{"kind": "swapped", "valve": "random"}]},
    _SHUFFLED: {"faults": [{"kind": "shuffled"}]},
    f"bent at {BEND_TIME:g} s": {"faults": [{"kind": "bent", "valve": "random", "angle": 0.6, "time": BEND_TIME}]},
    "payload": {"faults": [{"kind": "payload", "inertia": 2, "offset": [0.02, 0.01, 0]}]},
    "droop 0.5": {"errors": {"droop": 0.5}},
    "droop 1": {"errors": {"droop": 1.0}},
}
_STYLES: dict[str, dict[str, Any]] = {
    DESIGN: {"color": GREY, "marker": "s"},
    "blr": {"color": colour(0), "marker": "o"},
    "gp": {"color": colour(1), "marker": "D"},
    EXACT: {"color": "black", "marker": "x"},
}


class _DockingPart(Part):
    def run(self, condition: DockingCondition, seeds: range) -> DockingResult:
        return fly_models(condition, seeds)

    def table(self, results: list[DockingResult]) -> TextTable:
        rows = [
            [
                f"{result.condition.world}, on {result.condition.navigation}" if model == DESIGN else "",
                LABELS[model] + " *" * (model in result.leaders),
                with_interval(result.success(model), 100, ".1f", "%"),
                with_interval(result.costs[model], 1, ".2f", "×"),
                "-" if (error := probe.late_error()) is None else f"{error:.2f}",
                "-" if (seconds := probe.update_time()) is None else f"{1e6 * seconds:.1f}",
            ]
            for result in results
            for model, probe in result.probes.items()
        ]
        caption = (
            "The cost is median time × median firings, over that of the healthy design on the same navigator, in the "
            f"episodes where both dock, if there are {FEWEST_PAIRS}. The error is the RMS miss of the predicted Δv and "
            f"Δω of the sets fired from {2 * BEND_TIME:g} to {SPAN_ENDS[-1]:g} s, in mean firings. An update is the "
            "processor time for each firing of a batch. A star marks those of the design, BLR and the GP that neither "
            f"of the others beats, by docking more often, or as often for over {MARGIN:.0%} less, in paired tests at "
            "95% with no correction for their number."
        )
        return TextTable([self.varied, "model", "success", "cost", "error", "update, µs"], rows, caption)

    def figures(self, results: list[DockingResult]) -> list[tuple[Figure, str]]:
        return [
            (_outcome_figure(results), "Success and cost of each model in each world, with 95% intervals"),
            (_error_figure(results), "Each model's error in predicting the sets that it fires, over time"),
        ]

    def findings(self, results: list[DockingResult]) -> list[str]:
        return [*(_winners(own) for own in _by_navigation(results)), _update_times(results)]


DOCKING_PART = _DockingPart(
    "Docking on each model",
    f"The potential agent flies {EPISODES_A_SEED} episodes of Dock for each seed, and the model chooses its valves. "
    "Two valves' wires are swapped, or all are shuffled; a valve bends by 0.6 rad; a payload doubles the inertia and "
    "moves the centre of mass; or the supply droops, until at 1 the open valves share the thrust of one.",
    "world",
    [
        DockingCondition(world, navigation, settings, "none" if world == _SHUFFLED else DESIGN)
        for navigation in _NAVIGATIONS
        for world, settings in _WORLDS.items()
    ],
)


def _by_navigation(results: list[DockingResult]) -> list[list[DockingResult]]:
    navigations = dict.fromkeys(result.condition.navigation for result in results)
    return [[result for result in results if result.condition.navigation == each] for each in navigations]


def _winners(results: list[DockingResult]) -> str:
    """Say which models lead in which worlds, on one navigator."""
    worlds: dict[tuple[str, ...], list[str]] = {}
    for result in results:
        worlds.setdefault(tuple(result.leaders), []).append(f"“{result.condition.world}”")
    clauses = [f"{_verdict(leaders)} in {', '.join(names)}" for leaders, names in worlds.items()]
    return f"Docking on {results[0].condition.place}: {'; '.join(clauses)}."


def _verdict(leaders: tuple[str, ...]) -> str:
    names = [LABELS[model] if model == "blr" else f"the {LABELS[model]}" for model in leaders]
    if len(names) == 1:
        return f"{names[0]} wins"
    return f"{' and '.join(names)} lead" if len(names) == 2 else "no model leads"


def _update_times(results: list[DockingResult]) -> str:
    blr, gp = (
        np.median([result.probes[model].update_time() or np.nan for result in results]) for model in ("blr", "gp")
    )
    return f"In flight, an update takes {1e6 * blr:.1f} µs for each firing with BLR, and {1e6 * gp:.1f} µs with the GP."


def _outcome_figure(results: list[DockingResult]) -> Figure:
    groups = _by_navigation(results)
    figure, axes = new_figure(len(groups), 2, 0.8 + 0.52 * len(results), sharey=True, sharex="col")
    for (success, cost), own in zip(axes, groups, strict=True):
        for row, result in enumerate(own):
            for place, model in enumerate(result.flown):
                height = row + 0.2 * (place - 1.5)
                filled = model in result.leaders
                _draw_estimate(success, result.success(model), 100, height, model, filled)
                _draw_estimate(cost, result.costs[model], 1, height, model, filled)
        for ax in (success, cost):
            ax.grid(axis="y", visible=False)
            for row in range(0, len(own), 2):
                ax.axhspan(row - 0.5, row + 0.5, color="#F3F4F6", zorder=0)
        success.set_title(f"On {own[0].condition.place}", loc="left")
        success.set_yticks(range(len(own)), [result.condition.world for result in own])
        success.set(xlim=(-3, 103), ylim=(len(own) - 0.5, -0.5))
        cost.axvline(1, color="black", linewidth=0.8, linestyle="--")
        cost.set_xscale("log")
        cost.xaxis.set(
            major_locator=LogLocator(subs=(1, 2, 3, 5)),
            major_formatter="{x:g}×",
            minor_formatter=NullFormatter(),
        )
    axes[-1, 0].set_xlabel("episodes that dock, %")
    axes[-1, 1].set_xlabel("time × firings, over the healthy design's")
    for model, style in _STYLES.items():
        axes[0, 0].plot([], [], linestyle="", label=LABELS[model], **style)
    axes[0, 0].plot([], [], "o", color=GREY, markerfacecolor="white", label="hollow: beaten by another")
    add_legend(figure)
    return figure


def _draw_estimate(ax: Axes, estimate: Estimate, factor: float, height: float, model: str, filled: bool) -> None:
    value, low, high = factor * np.array([estimate["value"], estimate["low"], estimate["high"]], np.float64)
    style = _STYLES[model]
    ax.plot([low, high], [height, height], color=style["color"], linewidth=1)
    ax.plot(value, height, markersize=5, markerfacecolor=style["color"] if filled else "white", **style)


def _error_figure(results: list[DockingResult]) -> Figure:
    """A panel for each world, with a line for each model on each navigator."""
    groups = _by_navigation(results)
    figure, axes = panel_grid(len(groups[0]), 2.1, 0.9)
    middles = np.sqrt(SPAN_ENDS * np.r_[SPAN_ENDS[0] / 2, SPAN_ENDS[:-1]])
    for own, line in zip(groups, ("-", "--"), strict=False):
        for ax, result in zip(axes.flat, own, strict=False):
            for model in (model for model in result.probes if model != EXACT):
                label = f"{LABELS[model]}, {result.condition.navigation}"
                ax.plot(middles, result.probes[model].errors(), line, color=_STYLES[model]["color"], label=label)
            ax.set_title(result.condition.world, fontsize=10)
            ax.set(xscale="log", yscale="log")
            ax.tick_params(labelbottom=True)
            for axis in (ax.xaxis, ax.yaxis):
                axis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    for ax in axes[-1]:
        ax.set_xlabel("time, s")
    figure.supylabel("RMS error of the fired sets, in mean firings", fontsize=10)
    add_legend(figure)
    return figure
