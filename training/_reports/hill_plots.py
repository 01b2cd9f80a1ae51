"""What the plots in a plane of the Hill frame share: the names of its axes, the host, and a task's goals."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from numpy.typing import NDArray

from bandit_gym.config import Config
from bandit_gym.tasks._landmarks import Landmarks

from .plotting import GREY, colour

Plane = tuple[int, int]  # the axes that run across and up

HILL_AXES = ("x, away from Earth", "y, along track", "z, orbit normal")
HOST_FILL = "#D9DDE3"
GOAL_STYLE: dict[str, Any] = {"color": colour(3), "linestyle": "--", "linewidth": 1}
CONTACT_STYLE: dict[str, Any] = {
    "color": GREY,
    "linestyle": ":",
    "linewidth": 1,
    "label": "the drone's centre at contact",
}


def planes_of(config: Config) -> list[Plane]:
    """The views that show a flight."""
    return [(0, 1)] if config.vehicle.planar else [(0, 2), (1, 2), (0, 1)]


def label_plane(ax: Axes, plane: Plane, planar: bool = False) -> None:
    names = "xyz" if planar else HILL_AXES
    ax.set(xlabel=f"{names[plane[0]]} [m]", ylabel=f"{names[plane[1]]} [m]")


def draw_host(ax: Axes, plane: Plane, config: Config) -> None:
    """The host, and around it the line that the drone's centre cannot cross."""
    host, drone_radius = config.host, config.vehicle.radius
    ax.add_patch(Circle((0, 0), host.radius, facecolor=HOST_FILL, edgecolor=GREY, linewidth=0.8, label="host"))
    angles, rod = np.linspace(0.0, 2.0 * np.pi, 241), np.take(config.dock_axis, plane)
    rays, reach = np.array([np.sin(angles), np.cos(angles)]), np.full(len(angles), host.radius + drone_radius)
    if rod.any():
        ax.plot(*np.outer(rod, (host.radius, host.tip_height)), color=GREY, linewidth=2, solid_capstyle="butt")
        along = host.tip_height * (rod @ rays)
        room = drone_radius**2 - host.tip_height**2 + along**2  # where a ray leaves the ball about the tip
        reach = np.maximum(reach, np.where(room > 0, along + np.sqrt(np.abs(room)), 0.0))
    ax.plot(*reach * rays, **CONTACT_STYLE)


def draw_landmarks(ax: Axes, marks: Landmarks, centres: NDArray[np.float64]) -> None:
    """The outline of each station sphere, or of each waypoint's tolerance, at these places in the plane."""
    for centre in np.unique(centres, axis=0):
        ax.add_patch(Circle(tuple(centre), marks.reach, fill=False, **GOAL_STYLE))
