"""What the plots in a plane of the Hill frame share: the names of its axes, the host, and a task's goals."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, Polygon
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import ConvexHull

from bandit_gym._physics.host import corners_of, host_shape
from bandit_gym._physics.host_motion import UNTURNED
from bandit_gym._rendering.scene import dock_axes_H
from bandit_gym.config import Config
from bandit_gym.tasks._landmarks import Landmarks

from .plotting import GREY, colour

Plane = tuple[int, int]  # the axes that run across and up

HILL_AXES = ("x, away from Earth", "y, along track", "z, orbit normal")
HOST_FILL = "#D9DDE3"


def planes_of(config: Config) -> list[Plane]:
    """The views that show a flight."""
    return [(0, 1)] if config.vehicle.planar else [(0, 2), (1, 2), (0, 1)]


def label_plane(ax: Axes, plane: Plane, planar: bool = False) -> None:
    names = "xyz" if planar else HILL_AXES
    ax.set(xlabel=f"{names[plane[0]]} [m]", ylabel=f"{names[plane[1]]} [m]")


def draw_host(ax: Axes, plane: Plane, config: Config, attitude: ArrayLike = UNTURNED) -> None:
    """The host's outline, and around a sphere the line that the drone's centre cannot cross."""
    host, axes = host_shape(config), dock_axes_H(config, np.asarray(attitude))[:, plane]
    style = {"facecolor": HOST_FILL, "edgecolor": GREY, "linewidth": 0.8}
    tip = host.tip_height * axes[2]
    ax.plot(*np.outer(tip, (0, 1)), color=GREY, linewidth=2, solid_capstyle="butt", zorder=0.9)
    if not host.rounding:
        for corners in (corners_of(half) @ axes for half in (host.panels, host.hull) if half.any()):
            ax.add_patch(Polygon(corners[ConvexHull(corners).vertices], **style))
        return
    ax.add_patch(Circle((0, 0), host.radius, label="host", **style))
    angles = np.linspace(0.0, 2.0 * np.pi, 241)
    rays = np.array([np.sin(angles), np.cos(angles)])
    along = tip @ rays
    room = host.drone_radius**2 - tip @ tip + along**2  # where a ray leaves the ball about the tip
    reach = np.maximum(host.radius + host.drone_radius, np.where(room > 0, along + np.sqrt(np.abs(room)), 0.0))
    ax.plot(*reach * rays, color=GREY, linestyle=":", linewidth=1, label="the drone's centre at contact")


def draw_landmarks(ax: Axes, marks: Landmarks, centres: NDArray[np.float64]) -> None:
    """The outline of each station sphere, or of each waypoint's tolerance, at these places in the plane."""
    for centre in np.unique(centres, axis=0):
        ax.add_patch(Circle(tuple(centre), marks.reach, fill=False, color=colour(3), linestyle="--", label="goal"))
