"""Figures of recorded flights."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from bandit_gym._io.errors import InputError
from bandit_gym._physics.host import host_shape, to_dock_frame
from bandit_gym._sim.swarm_state import nearest_distances
from bandit_gym.config import Config

from ..._reports.hill_plots import HOST_FILL, Plane, draw_host, draw_landmarks, label_plane, planes_of
from ..._reports.plotting import COLOURS, GREY, add_legend, colour, joined_axes, literal, new_figure
from .flight import Flight, SoloFlight

_FAILURE = "failure, at its end or as it strays off"
_MOST_COLUMNS = 4
_SHADES = COLOURS[:7]  # yellow is too pale for a thin line
_LONG = 4.0  # station radii; a target beyond this makes a path too thin to draw to one scale
_STRAY = 1.25  # times the range of the farthest start or success


def flight_figure(flight: Flight, agent: str = "") -> Figure:
    figure = _drone_figure(flight) if isinstance(flight, SoloFlight) else _swarm_figure(flight)
    figure.suptitle(f"{flight.title(agent)}\n{flight.describe_outcome()}", fontsize=11)
    return figure


def _drone_figure(flight: SoloFlight) -> Figure:
    """Plot the path from three sides, and distance, speed, pointing, firings and valves against time."""
    figure, axes = new_figure(4, 6, height=9.5, height_ratios=(1.7, 1, 1, 1))
    planes = planes_of(flight.config)
    for index, plane in enumerate(planes):
        _plot_plane(joined_axes(axes, 0, 2 * index, 6 // len(planes)), flight, plane)
    ranges, speeds, pointing, firings = (joined_axes(axes, row, first, 3) for row in (1, 2) for first in (0, 3))
    marks = flight.landmarks
    for ax, values, label in (
        (ranges, *_distances(flight)),
        (speeds, 100 * np.linalg.norm(flight.drone.states[:, 3:6], axis=1), "speed [cm/s]"),
        (pointing, pointing_errors(flight), "camera off the host [°]"),
        (firings, flight.drone.firings, "firings so far"),
    ):
        ax.plot(flight.times, values, color=colour(0), linewidth=1.4)
        _frame_over_time(ax, flight.times, values, label)
    _mark_level(
        ranges,
        *((marks.tolerance, "tolerance") if len(marks.centres_H) else (flight.config._dock_height, "docked")),
    )
    _mark_level(pointing, np.degrees(flight.config.sensors.camera.half_angle), "edge of view")
    if marks.pointing is not None:
        _mark_level(pointing, np.degrees(marks.pointing), "tolerance")
    if marks.settling is not None and marks.settling < flight.times[-1]:
        for ax in (ranges, pointing) if marks.pointing else (ranges,):
            ax.axvspan(0, marks.settling, color=HOST_FILL, alpha=0.5, linewidth=0, zorder=0)
            ax.set_title("grey: time to settle", loc="right", fontsize=8, color=GREY)
    _plot_valves(joined_axes(axes, 3, 0, 6), flight)
    return figure


def _swarm_figure(flight: Flight) -> Figure:
    """Plot every drone's path, and against time its range, distance from its sphere, nearest neighbour and Δv."""
    figure, axes = new_figure(3, 6, height=8.6, height_ratios=(1.4, 1, 1))
    marks, samples = flight.landmarks, flight.samples
    positions = np.where(samples.flying[..., None], samples.states[..., :3], np.nan)
    if np.linalg.norm(marks.centres_H, axis=1).max() > _LONG * marks.radius:
        along = int(np.abs(marks.centres_H).max(axis=0).argmax())
        for index, across in enumerate(axis for axis in range(3) if axis != along):
            _plot_paths(joined_axes(axes, 0, 3 * index, 3), flight, positions, (along, across))
    else:
        for index, plane in enumerate(planes := planes_of(flight.config)):
            ax = joined_axes(axes, 0, 2 * index, 6 // len(planes))
            _plot_paths(ax, flight, positions, plane)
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
        _frame_over_time(ax, flight.times, values, label)
    if errors.get_ylim()[1] > 40 * marks.tolerance:
        errors.set_yscale("symlog", linthresh=1.0)
        errors.yaxis.set_major_formatter("{x:g}")
    _mark_level(errors, marks.tolerance, "tolerance")
    _mark_level(spacing, flight.config.swarm.spacing, "least on station")
    _mark_level(spacing, 2 * flight.config.vehicle.radius, "contact")
    return figure


def trajectory_figure(flights_by_agent: Mapping[str, Sequence[SoloFlight]]) -> Figure:
    """Each agent's paths around the host, in a panel of its own, all to one scale.

    A path is turned about the dock's axis into the plane of the page, on the side of x where it starts.
    A sphere and its rod are symmetric about that axis, so every clearance from them is the true one. Beside a
    host that turns, the path is that in the host's frame.
    A failure that strays far is cut short, so that it does not shrink the others.
    """
    everyone = [flight for flights in flights_by_agent.values() for flight in flights]
    if not everyone:
        raise InputError("a figure of trajectories needs at least one flight")
    needed = np.vstack([f.positions if f.summary["is_success"] else f.positions[:1] for f in everyone])
    marks = everyone[0].landmarks
    config = everyone[0].config
    x, y, z = to_dock_frame(config.vehicle.planar, marks.centres_H.T)
    goals = np.column_stack([np.hypot(x, y), z])
    reach = _STRAY * np.linalg.norm(needed, axis=1).max()
    reach = max(reach, _STRAY * (np.linalg.norm(goals, axis=1).max(initial=0.0) + marks.reach))
    paths = [[_about_the_axis(flight, reach) for flight in flights] for flights in flights_by_agent.values()]
    sides = {np.copysign(1.0, to_dock_frame(config.vehicle.planar, flight.positions[0])[0]) for flight in everyone}
    goals = np.unique(np.vstack([goals * (side, 1.0) for side in sides]), axis=0)
    shown = [path for own in paths for path in own]
    low, high = _bounds(config, np.vstack([*shown, goals - marks.reach, goals + marks.reach]))
    half_width = max(-low[0], high[0], 0.4 * (high[1] - low[1]))
    rows = -(-len(paths) // _MOST_COLUMNS)
    columns = -(-len(paths) // rows)
    panel_height = min(max(8.2 / columns * (high[1] - low[1]) / (2 * half_width), 1.6), 4.2)
    figure, axes = new_figure(rows, columns, rows * (panel_height + 0.6) + 0.8, sharex=True, sharey=True)
    for spare in axes.flat[len(paths) :]:
        spare.remove()
    for index, (name, flights) in enumerate(flights_by_agent.items()):
        ax = axes.flat[index]
        draw_host(ax, (1, 0) if config.vehicle.planar else (0, 2), config)
        draw_landmarks(ax, marks, goals)
        for flight, path in zip(flights, paths[index], strict=True):
            _draw_path(ax, path, flight, colour(index), alpha=0.75 if len(flights) > 1 else 1.0)
        successes = sum(flight.summary["is_success"] for flight in flights)
        label = name if len(name) <= 96 // columns else f"…{name[1 - 96 // columns :]}"
        ax.set_title(f"{literal(label)}\n{successes} of these {len(flights)} succeed", fontsize=10)
        ax.set(xlim=(-half_width, half_width), ylim=(low[1], high[1]), aspect="equal")
        ax.xaxis.set_major_formatter(lambda distance, _: f"{abs(round(distance, 9)):g}")
        ax.tick_params(labelbottom=True)
        ax.set_xlabel("from the dock's axis [m]")
    for ax in axes[:, 0]:
        ax.set_ylabel("along the dock's axis [m]")
    add_legend(figure)
    return figure


def pointing_errors(flight: SoloFlight) -> NDArray[np.float64]:
    """The angle between the camera's axis and the host's centre at each instant [°]."""
    camera_H = Rotation.from_quat(flight.drone.states[:, 6:10]).apply(flight.config.vehicle.camera_axis)
    to_host_H = -flight.positions
    across = np.linalg.norm(np.cross(camera_H, to_host_H), axis=1)
    return np.degrees(np.arctan2(across, (camera_H * to_host_H).sum(axis=1)))


def _distances(flight: SoloFlight) -> tuple[NDArray[np.float64], str]:
    """The distance that matters to the task at each instant, and its label."""
    marks = flight.landmarks
    if not len(marks.centres_H):
        return np.linalg.norm(flight.positions, axis=1), "range [m]"
    errors = marks.errors(flight.positions, flight.drone.stages)
    to_dock = np.linalg.norm(flight.host_positions - flight.config.dock_position, axis=1)
    return np.where(np.isnan(errors), to_dock, errors), f"off the {'standoff sphere' if marks.radius else 'goal'} [m]"


def _about_the_axis(flight: SoloFlight, reach: float) -> NDArray[np.float64]:
    """Distance from the dock's axis and height along it, until the range first exceeds `reach`."""
    within = np.logical_and.accumulate(np.linalg.norm(flight.positions, axis=1) <= reach)
    x, y, z = to_dock_frame(planar := flight.config.vehicle.planar, flight.host_positions[within].T)
    return np.column_stack([x if planar else np.copysign(np.hypot(x, y), x[0]), z])


def _bounds(config: Config, points: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The corners of a box, with a margin, around the points, the host and a docked drone."""
    reach = host_shape(config).reach
    low = np.minimum(points.min(axis=0), -reach if config.host._has_attitude else config.host.rod_length - reach)
    high = np.maximum(points.max(axis=0), reach)
    margin = 0.05 * (high - low).max()
    return low - margin, high + margin


def _plot_plane(ax: Axes, flight: SoloFlight, plane: Plane) -> None:
    marks = flight.landmarks
    low, high = _bounds(
        flight.config, np.vstack([flight.positions, marks.centres_H - marks.reach, marks.centres_H + marks.reach])
    )
    centre, reach = (low + high) / 2, (high - low).max() / 2
    draw_host(ax, plane, flight.config, flight.host_states[-1, :4])
    if flight.config.host._fastest_spin:
        docks_H = Rotation.from_quat(flight.host_states[:, :4]).apply(flight.config.dock_position)
        ax.plot(*docks_H[:, plane].T, color=colour(2), linewidth=1, linestyle="--")
        ax.set_title("the host at the end; dashed: its dock's path", loc="right", fontsize=7, color=GREY)
    draw_landmarks(ax, marks, marks.centres_H[:, plane])
    _draw_path(ax, flight.positions[:, plane], flight, colour(0))
    ax.add_patch(
        Circle(tuple(flight.positions[-1, plane]), flight.config.vehicle.radius, color=colour(0), alpha=0.2, lw=0)
    )
    xlim, ylim = ((centre[axis] - reach, centre[axis] + reach) for axis in plane)
    label_plane(ax, plane, flight.config.vehicle.planar)
    ax.set(xlim=xlim, ylim=ylim, aspect="equal")
    ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))


def _draw_path(ax: Axes, path: NDArray[np.float64], flight: SoloFlight, shade: str, alpha: float = 1.0) -> None:
    ax.plot(*path.T, color=shade, linewidth=1.2, alpha=alpha)
    ax.plot(*path[0], "o", color=shade, markersize=4, markerfacecolor="white", label="start")
    if not flight.summary["is_success"]:
        ax.plot(*path[-1], "X", color=shade, markersize=8, markeredgecolor="white", zorder=3, label=_FAILURE)


def _plot_paths(ax: Axes, flight: Flight, positions: NDArray[np.float64], plane: Plane) -> None:
    marks, paths = flight.landmarks, positions[..., plane]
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


def _frame_over_time(ax: Axes, times: NDArray[np.float64], values: NDArray[Any], label: str) -> None:
    top = np.nanmax(values, initial=0.0)
    ax.set(xlabel="time [s]", ylabel=label, xlim=(0, times[-1]), ylim=(0, 1.08 * top or 1))


def _mark_level(ax: Axes, level: float, name: str) -> None:
    if level < ax.get_ylim()[1]:
        ax.axhline(level, color=GREY, linestyle="--", linewidth=0.8)
        low = level < 0.15 * ax.get_ylim()[1]  # a name under it would cross the axis
        offset, side = ((4, 2), "bottom") if low else ((4, -3), "top")
        ax.annotate(name, (0, level), offset, textcoords="offset points", va=side, color=GREY, fontsize=8)


def _plot_valves(ax: Axes, flight: SoloFlight) -> None:
    count, step = flight.config.vehicle.valve_count, flight.config.vehicle.step
    for valve, commands in enumerate(flight.valves.T):
        edges = np.flatnonzero(np.diff(np.ceil(commands), prepend=0, append=0)).reshape(-1, 2)
        pulses = [(step * opens, step * (shuts - opens)) for opens, shuts in edges]
        # The edge keeps a single firing visible in a long flight.
        ax.broken_barh(pulses, (valve - 0.36, 0.72), color=colour(1), linewidth=0.3)
    ax.set(xlabel="time [s]", ylabel="valve commanded", xlim=(0, flight.times[-1]))
    ax.set(yticks=range(count), ylim=(count - 0.4, -0.6))
    ax.grid(visible=False, axis="y")
