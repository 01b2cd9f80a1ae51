"""What waypoints, station spheres and the target look like."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bandit_gym._rendering.painter import Array, Painter, faded
from bandit_gym._rendering.scene import Scene
from bandit_gym._rendering.spacecraft_shapes import add_target, circle

GOAL = (205, 160, 255)
_LATER = (110, 100, 160)
_MOST_NAMED = 12  # of more waypoints, only the current one gets its number


def add_goals(painter: Painter, scene: Scene) -> None:
    """The sphere that is the goal now, or else every waypoint still to be visited."""
    marks = scene.landmarks
    if marks.target_H is not None:
        add_target(painter, marks.target_H, scene.host)
    ahead = marks.centres_H[scene.stage :]
    if marks.radius and len(marks.centres_H):
        # Drones that wait for their turn to dock stay on the last sphere.
        _add_globe(painter, ahead[0] if len(ahead) else marks.centres_H[-1], marks.radius, 0.3)
        return
    for rank, centre_H in enumerate(ahead):
        if rank == 0:
            _add_globe(painter, centre_H, marks.tolerance, 0.55)
        else:
            _add_outline(painter, centre_H, marks.tolerance, _LATER)
        if len(marks.centres_H) > 1 and (rank == 0 or len(marks.centres_H) <= _MOST_NAMED):
            above_H = centre_H + 1.15 * marks.tolerance * painter.viewpoint.axes[1]
            painter.label(above_H, str(scene.stage + rank + 1), _LATER if rank else GOAL, 12, "ms")


def _add_globe(painter: Painter, centre_H: Array, radius: float, opacity: float) -> None:
    """Three great circles, about the Hill axes, inside an outline."""
    ring = radius * np.pad(circle(48), ((0, 0), (0, 1)))
    for shift in range(3):
        painter.path(centre_H + np.roll(ring, shift, axis=1), faded(GOAL, 0.6 * opacity))
    _add_outline(painter, centre_H, radius, faded(GOAL, 1.7 * opacity))


def _add_outline(painter: Painter, centre_H: Array, radius: float, colour: ArrayLike) -> None:
    """Where the lines of sight touch a sphere."""
    sight = centre_H - painter.viewpoint.eye
    distance = float(np.linalg.norm(sight))
    right = np.cross(sight, painter.viewpoint.axes[1])
    if distance > radius and right.any():
        plane = np.array([right, np.cross(right, sight)])
        plane /= np.linalg.norm(plane, axis=1, keepdims=True)
        share = (radius / distance) ** 2
        painter.path(centre_H - share * sight + radius * math.sqrt(1.0 - share) * circle(64) @ plane, colour)
