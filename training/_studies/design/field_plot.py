"""A velocity field in a plane through the host, like Scarritt and Swartwout's Figure 2."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from bandit_gym._flight.observations import Observation
from bandit_gym._io.errors import InputError, positive_number
from bandit_gym._physics.outcomes import GoalKind
from bandit_gym.config import Config

from ..._reports.hill_plots import draw_host, label_plane
from ..._reports.plotting import COLOURS, add_legend, literal

_Vectors = NDArray[np.float64]

_PLANES = ["".join(pair) for pair in itertools.permutations("xyz", 2)]
_SHADES = ("#FFFFE5", "#D9F0B3", "#97D6B9", "#7FB8E0")  # all light enough for dark lines to show
_SAMPLES = 160  # along each side; even, so that none lies on an axis, where a field may pick any direction


def plot_field(
    field: Callable[[Observation], _Vectors],
    *,
    waypoint: ArrayLike | None = None,
    standoff: float | None = None,
    plane: str = "xz",
    extent: float | None = None,
    title: str | None = None,
) -> Figure:
    """Plot the streamlines of a desired-velocity field in a plane through the host.

    The field is evaluated for a drone at rest whose body axes are aligned with the Hill frame. The streamlines show the
    in-plane part of the velocity, and the colour shows the total speed.

    Args:
        field: A primitive, a sum of primitives, `agent.velocity`, or any function of a batch of decoded observations.
        waypoint: A goal position in the Hill frame, in m. Without this or `standoff`, the goal is the dock.
        standoff: A goal distance from the host, in m.
        plane: The horizontal and the vertical axis of the plot, as two axes of the Hill frame. It defaults to `"xz"`.
        extent: The distance from the host to the edge of the plot, in m. The default includes the goal, and is at least
            1.5.
        title: The plot's title. By default there is none.

    Returns:
        A Matplotlib `Figure`.
    """
    if not callable(field):
        raise InputError(f"a field is a function of the observation, such as agent.velocity, not {field!r:.60}")
    if plane not in _PLANES:
        raise InputError(f"plane must be one of {', '.join(_PLANES)}, not {plane!r}")
    kind, centre, radius = _checked_goal(waypoint, standoff)
    extent = max(1.5, 1.4 * (float(np.linalg.norm(centre)) + radius)) if extent is None else extent
    ticks = positive_number("extent", extent) * np.linspace(-1, 1, _SAMPLES)
    axes = ["xyz".index(name) for name in plane]
    positions = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2) @ np.eye(3)[axes]
    velocities = _sample(field, positions, kind, centre, radius).reshape(_SAMPLES, _SAMPLES, 3)

    figure = Figure(figsize=(7.2, 6), layout="constrained")
    ax = figure.subplots()
    speeds = 100 * np.linalg.norm(velocities, axis=-1)
    top = np.max(speeds, initial=0, where=np.isfinite(speeds)) or 1.0
    shades = LinearSegmentedColormap.from_list("speed", _SHADES)
    shading = ax.pcolormesh(ticks, ticks, speeds, cmap=shades, vmin=0, vmax=top, rasterized=True)
    figure.colorbar(shading, label="desired speed [cm/s]", shrink=0.85)
    across, up = np.moveaxis(velocities[..., axes], -1, 0)
    ax.streamplot(ticks, ticks, across, up, color="#1F2937", linewidth=0.7, density=1.3, arrowsize=0.9)
    draw_host(ax, (axes[0], axes[1]), Config())
    _draw_goal(ax, axes, kind, centre, radius)
    ax.set(xlim=ticks[[0, -1]], ylim=ticks[[0, -1]], aspect="equal", title=literal(title or ""))
    label_plane(ax, (axes[0], axes[1]))
    add_legend(figure)
    return figure


def _checked_goal(waypoint: ArrayLike | None, standoff: float | None) -> tuple[GoalKind, _Vectors, float]:
    """Return the goal's kind, and the centre and radius of the sphere on which it lies."""
    if waypoint is not None and standoff is not None:
        raise InputError("give a waypoint or a standoff, not both")
    if standoff is not None:
        return GoalKind.STANDOFF, np.zeros(3), positive_number("standoff", standoff)
    if waypoint is None:
        return GoalKind.DOCK, np.array(Config().dock_position), 0.0
    try:
        point = np.asarray(waypoint, np.float64)
    except (TypeError, ValueError):
        point = np.empty(0)
    if point.shape != (3,) or not np.isfinite(point).all():
        raise InputError(f"waypoint must be three numbers, not {waypoint!r:.60}")
    return GoalKind.WAYPOINT, point, 0.0


def _sample(field: Any, positions: _Vectors, kind: GoalKind, centre: _Vectors, radius: float) -> _Vectors:
    """Return the field at each position, or NaN where the drone would overlap the host's hull."""

    def everywhere(value: ArrayLike) -> _Vectors:
        return np.repeat(np.asarray(value, np.float64)[None], len(positions), axis=0)

    config, distances = Config(), np.linalg.norm(positions, axis=1, keepdims=True)
    seen = Observation(
        position=positions.copy(),
        goal_offset=centre + radius * positions / distances - positions,
        velocity=everywhere(np.zeros(3)),
        rate=everywhere(np.zeros(3)),
        hill_x=everywhere([1, 0, 0]),
        hill_z=everywhere([0, 0, 1]),
        goal_kind=everywhere(np.eye(len(GoalKind))[kind]),
        gains=everywhere(np.ones(config.vehicle.valve_count)),
        position_sd=everywhere(0),
        velocity_sd=everywhere(0),
        fix_age=everywhere(0),
        propellant=everywhere(1),
        neighbour_positions=everywhere(np.empty((0, 3))),
        neighbour_velocities=everywhere(np.empty((0, 3))),
        neighbour_present=everywhere(np.empty(0)),
    )
    velocities = np.asarray(field(seen), np.float64)
    if velocities.shape not in (positions.shape, (3,)):
        raise InputError(f"the field must return a velocity for each row, {positions.shape}, not {velocities.shape}")
    return np.where(
        (distances > config.host.radius + config.vehicle.radius) & np.isfinite(velocities), velocities, np.nan
    )


def _draw_goal(ax: Any, axes: list[int], kind: GoalKind, centre: _Vectors, radius: float) -> None:
    style = {"color": COLOURS[1], "zorder": 5, "label": kind.name.lower()}
    if radius:
        turn = np.linspace(0, 2 * np.pi, 181)
        ax.plot(radius * np.cos(turn), radius * np.sin(turn), "--", **style)
        return
    if np.delete(centre, axes).any():
        style |= {"label": f"{style['label']}, off this plane", "markerfacecolor": "none"}
    ax.plot(*centre[axes], "*", markersize=13, **style)
