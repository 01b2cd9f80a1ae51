"""The figure of a swarm's mission."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from numpy.typing import NDArray

from bandit_gym._sim.swarm_state import nearest_distances

from ..._reports.hill_plots import Plane, draw_landmarks, label_plane, planes_of
from ..._reports.plotting import COLOURS, GREY, joined_axes, new_figure
from .captions import describe_outcome, flight_title
from .flight_figures import mark_level
from .swarm_flight import SwarmFlight

_SHADES = COLOURS[:7]  # yellow is too pale for a thin line
_LONG = 4.0  # station radii; a target beyond this makes a path too thin to draw to one scale


def swarm_figure(flight: SwarmFlight, agent: str = "") -> Figure:
    """Every drone's path, and against time its range, distance from its sphere, nearest neighbour and Δv."""
    figure, axes = new_figure(3, 6, height=8.6, height_ratios=(1.4, 1, 1))
    marks, samples, positions = flight.landmarks, flight.samples, flight.positions
    if np.linalg.norm(marks.centres_H, axis=1).max() > _LONG * marks.radius:
        along = int(np.abs(marks.centres_H).max(axis=0).argmax())
        for index, across in enumerate(axis for axis in range(3) if axis != along):
            _plot_paths(joined_axes(axes, 0, 3 * index, 3), flight, (along, across))
    else:
        for index, plane in enumerate(planes := planes_of(flight.config)):
            ax = joined_axes(axes, 0, 2 * index, 6 // len(planes))
            _plot_paths(ax, flight, plane)
            ax.set_aspect("equal", "datalim")
    ranges, errors, spacing, fuel = (joined_axes(axes, row, first, 3) for row in (1, 2) for first in (0, 3))
    nearest = np.array(list(map(nearest_distances, positions, samples.flying)))
    stages = np.minimum(samples.stages, len(marks.centres_H) - 1)
    for ax, values, label in (
        (ranges, np.linalg.norm(positions, axis=2), "range from the host [m]"),
        (errors, marks.errors(positions, stages), "off the station sphere [m]"),
        (spacing, nearest, "nearest neighbour [m]"),
        (fuel, samples.delta_v, "Δv so far [m/s]"),
    ):
        _add_lines(ax, np.broadcast_to(flight.times[:, None], values.shape), values)
        top = np.nanmax(values, initial=0.0)
        ax.set(xlabel="time [s]", ylabel=label, xlim=(0, flight.times[-1]), ylim=(0, 1.08 * top or 1))
    if errors.get_ylim()[1] > 40 * marks.tolerance:
        errors.set_yscale("symlog", linthresh=1.0)
        errors.yaxis.set_major_formatter("{x:g}")
    mark_level(errors, marks.tolerance, "tolerance")
    mark_level(spacing, flight.config.swarm.spacing, "least on station")
    mark_level(spacing, 2 * flight.config.vehicle.radius, "contact")
    figure.suptitle(f"{flight_title(flight, agent)}\n{describe_outcome(flight)}", fontsize=11)
    return figure


def _plot_paths(ax: Axes, flight: SwarmFlight, plane: Plane) -> None:
    marks, paths = flight.landmarks, flight.positions[..., plane]
    for centre_H in (np.zeros(3), *([] if marks.target_H is None else [marks.target_H])):
        ax.add_patch(Circle(tuple(centre_H[list(plane)]), flight.config.host.radius, color=GREY, zorder=3))
    draw_landmarks(ax, marks, marks.centres_H[:, plane])
    _add_lines(ax, paths[..., 0], paths[..., 1])
    shades = [_SHADES[drone % len(_SHADES)] for drone in range(paths.shape[1])]
    ax.scatter(*paths[-1].T, s=14, c=shades, linewidths=0, zorder=4)
    ax.autoscale_view()
    label_plane(ax, plane, flight.config.vehicle.planar)


def _add_lines(ax: Axes, x: NDArray[np.float64], y: NDArray[np.float64]) -> None:
    """A line for each column, broken where it is NaN."""
    few = x.shape[1] <= len(_SHADES)
    lines = list(np.stack([x.T, y.T], axis=-1))
    ax.add_collection(LineCollection(lines, colors=_SHADES, linewidths=1.0 if few else 0.5, alpha=0.9 if few else 0.6))
