"""Figures of recorded flights."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from bandit_gym._io.errors import InputError
from bandit_gym._physics.dynamics import STATE_SIZE
from bandit_gym._physics.host import host_shape, to_dock_frame
from bandit_gym._sim.swarm_state import nearest_distances
from bandit_gym._stages.accuracy import pose_tolerances
from bandit_gym.config import Config

from ..._reports.hill_plots import HOST_FILL, draw_host, draw_landmarks, label_plane, planes_of
from ..._reports.plotting import COLOURS, GREY, add_legend, colour, joined_axes, literal, new_figure
from .flight import Flight, SoloFlight
from .navigation_figures import plot_learning

_FAILURE = "failure, at its end or as it strays off"
_MOST_COLUMNS = 4
_SHADES = COLOURS[:7]  # yellow is too pale for a thin line
_LONG = 4.0  # station radii; a target beyond this makes a path too thin to draw to one scale
_STRAY = 1.25  # times the range of the farthest start or success


def flight_figure(flight: Flight, agent: str = "") -> Figure:
    """Plot the paths from up to three sides, four quantities against time, and a lone drone's valves and model."""
    heights = (1.7, 1, 1, 1) if isinstance(flight, SoloFlight) else (1.7, 1, 1)
    if isinstance(flight, SoloFlight) and flight.learning is not None:
        heights += (1.7,)
    figure, axes = new_figure(len(heights), 6, height=4.8 + sum(heights), height_ratios=heights)
    figure.suptitle(f"{flight.title(agent)}\n{literal(flight.describe_outcome())}", fontsize=11)
    panels = [joined_axes(axes, row, first, 3) for row in (1, 2) for first in (0, 3)]
    positions = flight.samples.states[..., :3]
    if isinstance(flight, SoloFlight):
        _plot_drone(panels, flight)
        _plot_valves(joined_axes(axes, 3, 0, 6), flight)
        if flight.learning is not None:
            plot_learning([joined_axes(axes, 4, first, 3) for first in (0, 3)], flight, flight.learning)
    else:
        positions = np.where(flight.samples.flying[..., None], positions, np.nan)
        _plot_swarm(panels, flight, positions)
    _plot_views(axes, flight, positions)
    return figure


def _plot_drone(panels: list[Axes], flight: SoloFlight) -> None:
    ranges, speeds, pointing, firings = panels
    marks = flight.landmarks
    _plot_over_time(speeds, flight, 100 * np.linalg.norm(flight.drone.states[:, 3:6], axis=1), "speed [cm/s]")
    _plot_over_time(firings, flight, flight.drone.firings, "firings so far")
    if flight.goal_states.size:
        return _plot_pose_errors(ranges, pointing, flight)
    _plot_over_time(ranges, flight, *_distances(flight))
    _plot_over_time(pointing, flight, pointing_errors(flight), "camera off the host [°]")
    if len(marks.centres_H):
        _mark_level(ranges, marks.tolerance, "tolerance")
    else:
        _mark_level(ranges, flight.config._dock_height, "docked")
    _mark_level(pointing, np.degrees(flight.config.sensors.camera.half_angle), "edge of view")
    if marks.pointing is not None:
        _mark_level(pointing, np.degrees(marks.pointing), "tolerance")
    if marks.settling is not None and marks.settling < flight.times[-1]:
        for ax in (ranges, pointing) if marks.pointing else (ranges,):
            ax.axvspan(0, marks.settling, color=HOST_FILL, alpha=0.5, linewidth=0, zorder=0)
            ax.set_title("grey: time to settle", loc="right", fontsize=8, color=GREY)


def _plot_pose_errors(distances: Axes, angles: Axes, flight: SoloFlight) -> None:
    states, goals = flight.drone.states, flight.goal_states
    turns = Rotation.from_quat(goals[:, 6:10]) * Rotation.from_quat(states[:, 6:10]).inv()
    distance, angle = pose_tolerances(flight.config)
    for ax, errors, label, tolerance in (
        (distances, 100 * np.linalg.norm(states[:, :3] - goals[:, :3], axis=1), "off the goal [cm]", 100 * distance),
        (angles, np.degrees(turns.magnitude()), "off its attitude [°]", np.degrees(angle)),
    ):
        _plot_over_time(ax, flight, errors, label)
        ax.set_yscale("symlog", linthresh=1.0)
        ax.yaxis.set_major_formatter("{x:g}")
        _mark_level(ax, tolerance, "tolerance")


def _plot_swarm(panels: list[Axes], flight: Flight, positions: NDArray[np.float64]) -> None:
    ranges, errors, spacing, fuel = panels
    marks, samples = flight.landmarks, flight.samples
    nearest = np.array(list(map(nearest_distances, positions, samples.flying)))
    stages = np.minimum(samples.stages, len(marks.centres_H) - 1)
    _plot_over_time(ranges, flight, np.linalg.norm(positions, axis=2), "range from the host [m]")
    _plot_over_time(errors, flight, marks.errors(positions, stages), "off the station sphere [m]")
    _plot_over_time(spacing, flight, nearest, "nearest neighbour [m]")
    _plot_over_time(fuel, flight, samples.delta_v, "Δv so far [m/s]")
    if errors.get_ylim()[1] > 40 * marks.tolerance:
        errors.set_yscale("symlog", linthresh=1.0)
        errors.yaxis.set_major_formatter("{x:g}")
    _mark_level(errors, marks.tolerance, "tolerance")
    _mark_level(spacing, flight.config.swarm.spacing, "least on station")
    _mark_level(spacing, 2 * flight.config.vehicle.radius, "contact")


def _plot_views(axes: Any, flight: Flight, positions: NDArray[np.float64]) -> None:
    """Fill the top row with the paths, all to one scale unless they lead to a far target."""
    marks, config = flight.landmarks, flight.config
    goals = getattr(flight, "goal_states", np.empty(0)).reshape(-1, STATE_SIZE)[:, :3]
    reaches = (marks.centres_H - marks.reach, marks.centres_H + marks.reach)
    low, high = _bounds(config, np.vstack([*positions, goals, *reaches]))
    if marks.target_H is not None and np.linalg.norm(marks.target_H) > _LONG * marks.radius:
        along = int(np.abs(marks.target_H).argmax())
        planes, aspect = [(along, across) for across in range(3) if across != along], "auto"
    else:
        planes, aspect = planes_of(config), "equal"
        spare = ((high - low).max() - (high - low)) / 2
        low, high = low - spare, high + spare
    failed = [
        not each["is_success"] and each["outcome"] == flight.summary["outcome"] for each in flight.drone_summaries
    ]
    width = axes.shape[1] // len(planes)
    for index, plane in enumerate(planes):
        ax, paths = joined_axes(axes, 0, index * width, width), positions[..., plane]
        draw_host(ax, plane, config, flight.host_states[-1, :4])
        if config.host._fastest_spin:
            docks_H = Rotation.from_quat(flight.host_states[:, :4]).apply(config.dock_position)
            ax.plot(*docks_H[:, plane].T, color=colour(2), linewidth=1, linestyle="--")
            ax.set_title("the host at the end; dashed: its dock's path", loc="right", fontsize=7, color=GREY)
        if marks.target_H is not None:
            ax.add_patch(Circle(tuple(marks.target_H[list(plane)]), config.host.radius, color=GREY))
        draw_landmarks(ax, marks, marks.centres_H[:, plane])
        if len(goals):
            ax.plot(*goals[:, plane].T, "+--", color=colour(3), linewidth=1, markevery=[-1], markersize=12, zorder=3)
        _add_lines(ax, paths[..., 0], paths[..., 1])
        _mark_ends(ax, paths[0], paths[-1, failed], colour(0))
        ends = [Circle(end, config.vehicle.radius) for end in paths[-1]]
        ax.add_collection(PatchCollection(ends, facecolors=_SHADES, alpha=0.2))
        ax.scatter(*paths[-1].T, s=10, c=np.resize(_SHADES, len(ends)), linewidths=0, zorder=2.5)
        label_plane(ax, plane, config.vehicle.planar)
        xlim, ylim = ((low[axis], high[axis]) for axis in plane)
        ax.set(xlim=xlim, ylim=ylim, aspect=aspect)
        ax.locator_params(nbins=4, steps=[1, 2, 5, 10])


def trajectory_figure(flights_by_agent: Mapping[str, Sequence[SoloFlight]]) -> Figure:
    """Plot each agent's paths around the host, in a panel of its own, all to one scale.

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
            ax.plot(*path.T, color=colour(index), linewidth=1.2, alpha=0.75 if len(flights) > 1 else 1.0)
            _mark_ends(ax, path[:1], path[:0] if flight.summary["is_success"] else path[-1:], colour(index))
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
    """Return the angle between the camera's axis and the host's centre at each instant [°]."""
    camera_H = Rotation.from_quat(flight.drone.states[:, 6:10]).apply(flight.config.vehicle.camera_axis)
    to_host_H = -flight.positions
    across = np.linalg.norm(np.cross(camera_H, to_host_H), axis=1)
    return np.degrees(np.arctan2(across, (camera_H * to_host_H).sum(axis=1)))


def _distances(flight: SoloFlight) -> tuple[NDArray[np.float64], str]:
    """Return the distance that matters to the task at each instant, and its label."""
    marks = flight.landmarks
    if not len(marks.centres_H):
        return np.linalg.norm(flight.positions, axis=1), "range [m]"
    errors = marks.errors(flight.positions, flight.drone.stages)
    to_dock = np.linalg.norm(flight.host_positions - flight.config.dock_position, axis=1)
    return np.where(np.isnan(errors), to_dock, errors), f"off the {'standoff sphere' if marks.radius else 'goal'} [m]"


def _about_the_axis(flight: SoloFlight, reach: float) -> NDArray[np.float64]:
    """Return the distance from the dock's axis and height along it, until the range first exceeds `reach`."""
    within = np.logical_and.accumulate(np.linalg.norm(flight.positions, axis=1) <= reach)
    x, y, z = to_dock_frame(planar := flight.config.vehicle.planar, flight.host_positions[within].T)
    return np.column_stack([x if planar else np.copysign(np.hypot(x, y), x[0]), z])


def _bounds(config: Config, points: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the corners of a box, with a margin, around the points, the host and a docked drone."""
    reach = host_shape(config).reach
    low = np.minimum(np.nanmin(points, axis=0), -reach if config.host._has_attitude else config.host.rod_length - reach)
    high = np.maximum(np.nanmax(points, axis=0), reach)
    margin = 0.05 * (high - low)
    return low - margin, high + margin


def _mark_ends(ax: Axes, starts: NDArray[np.float64], failures: NDArray[np.float64], shade: str) -> None:
    ax.plot(*starts.T, "o", color=shade, markersize=4, markerfacecolor="white", label="start")
    if len(failures):
        ax.plot(*failures.T, "X", color=shade, markersize=8, markeredgecolor="white", zorder=3, label=_FAILURE)


def _add_lines(ax: Axes, x: NDArray[np.float64], y: NDArray[np.float64]) -> None:
    """Draw a line for each column, broken where it is NaN."""
    few = y.shape[1] <= len(_SHADES)
    lines = list(np.stack(np.broadcast_arrays(x.T, y.T), axis=-1))
    ax.add_collection(LineCollection(lines, colors=_SHADES, linewidths=1.2 if few else 0.5, alpha=1.0 if few else 0.6))


def _plot_over_time(ax: Axes, flight: Flight, values: NDArray[Any], label: str) -> None:
    _add_lines(ax, flight.times[:, None], values.reshape(len(values), -1))
    top = np.nanmax(values, initial=0.0)
    ax.set(xlabel="time [s]", ylabel=label, xlim=(0, flight.times[-1]), ylim=(0, 1.08 * top or 1))
    _shade_after_giving_up(ax, flight)


def _shade_after_giving_up(ax: Axes, flight: Flight) -> None:
    if flight.given_up_at is not None:
        ax.axvspan(flight.given_up_at, flight.times[-1], color=colour(1), alpha=0.12, linewidth=0, zorder=0)


def _mark_level(ax: Axes, level: float, name: str) -> None:
    if level < ax.get_ylim()[1]:
        ax.axhline(level, color=GREY, linestyle="--", linewidth=0.8)
        low = level < 0.15 * ax.get_ylim()[1]  # a name under it would cross the axis
        offset, side = ((4, 2), "bottom") if low else ((4, -3), "top")
        ax.annotate(name, (0, level), offset, textcoords="offset points", va=side, color=GREY, fontsize=8)


def _plot_valves(ax: Axes, flight: SoloFlight) -> None:
    count, times = flight.config.vehicle.valve_count, flight.times
    has_duties = flight.valves.dtype.kind == "f"
    for valve, commands in enumerate(flight.valves.T):
        if has_duties:  # a run of short pulses must not look like an open valve
            ax.stairs(valve + 0.36 - 0.72 * commands, times, baseline=valve + 0.36, fill=True, color=colour(1))
            continue
        edges = np.flatnonzero(np.diff(commands, prepend=0, append=0)).reshape(-1, 2)
        pulses = [(times.item(opens), times.item(shuts) - times.item(opens)) for opens, shuts in edges]
        # The edge keeps a single firing visible in a long flight.
        ax.broken_barh(pulses, (valve - 0.36, 0.72), color=colour(1), linewidth=0.3)
    ax.set(
        xlabel="time [s]",
        ylabel="valve and its duty" if has_duties else "valve commanded",
        xlim=(0, flight.times[-1]),
    )
    ax.set(yticks=range(count), ylim=(count - 0.4, -0.6))
    ax.grid(visible=False, axis="y")
    _shade_after_giving_up(ax, flight)
