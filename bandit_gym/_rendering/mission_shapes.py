"""What a mission adds to the view: its goals, and the drones of a swarm with their trails."""

import colorsys
import math

import numpy as np
from numpy.typing import ArrayLike

from bandit_gym._compute.vectors import quat, rotate
from bandit_gym._rendering.painter import Array, Painter, faded
from bandit_gym._rendering.scene import Scene
from bandit_gym._rendering.spacecraft_shapes import add_drone, add_target, circle

GOAL = (205, 160, 255)
_LATER = (110, 100, 160)
_MOST_NAMED = 12  # of more waypoints, only the current one gets its number
_MOST_MODELS = 16  # more drones than this are dots
_SMALLEST_MODEL = 3.5  # pixels of radius; and so is a drone smaller than this
_DOT = 2.0  # pixels of radius, at least
_SEGMENTS_IN_ALL = 8000  # of the trails
_NEAR, _FAR = 2.5, 6.0  # station radii; between these, the view lets go of the host or the target


def drone_colours(count: int) -> Array:
    """Hues a golden angle apart, so that any few drones differ."""
    return 255.0 * np.array([colorsys.hsv_to_rgb((0.55 + 0.382 * k) % 1.0, 0.6, 1.0) for k in range(count)])


def followed_station(scene: Scene) -> Array:
    """Return the centre of the nearest station, which gives way smoothly to the swarm's own during a transfer."""
    marks, positions_H = scene.landmarks, scene.drones.states[scene.drones.flying, :3]
    centre_H = positions_H.mean(axis=0) if len(positions_H) else np.zeros(3)
    offsets = np.vstack([np.zeros(3), marks.centres_H]) - centre_H
    distances = np.linalg.norm(offsets, axis=1)
    pulls = np.interp(distances / marks.radius, (_NEAR, _FAR), (1.0, 0.0))
    weights = 1.0 / (distances + 1e-6) ** 4
    return centre_H + (pulls * weights) @ offsets / weights.sum()


def add_swarm(painter: Painter, scene: Scene) -> None:
    now, viewpoint = scene.drones, painter.viewpoint
    envs, colours = now.flying.nonzero()[0], drone_colours(len(now.flying))
    if not len(envs):
        return
    positions_H = now.states[envs, :3]
    _add_trails(painter, scene.trails_H[envs], positions_H, colours[envs])
    pixel_sizes = viewpoint.project(positions_H)[1] / viewpoint.focal_length  # m
    modelled = (pixel_sizes * _SMALLEST_MODEL <= scene.vehicle.radius) & (len(now.flying) <= _MOST_MODELS)
    radii = np.maximum(scene.vehicle.radius, _DOT * pixel_sizes)
    painter.balls(positions_H[~modelled], radii[~modelled], colours[envs[~modelled]])
    for env in envs[modelled]:
        add_drone(painter, scene, env)
        above_H = now.states[env, :3] + 1.5 * scene.vehicle.radius * viewpoint.axes[1]
        painter.label(above_H, str(env), colours[env], 11, "ms")


def _add_trails(painter: Painter, trails_H: Array, positions_H: Array, colours: Array) -> None:
    """They fade with age. A large swarm shows only their last parts."""
    kept = max(_SEGMENTS_IN_ALL // len(trails_H), 1)
    points = np.concatenate([trails_H[:, -kept:], positions_H[:, None]], axis=1)
    segments = np.stack([points[:, :-1], points[:, 1:]], axis=2)
    count = segments.shape[1]
    fades = faded((0, 0, 0), np.tile(0.12 + 0.75 * (np.arange(1, count + 1) / count) ** 3, len(points)))
    fades[:, :3] = np.repeat(colours, count, axis=0)
    painter.lines(segments.reshape(-1, 2, 3), fades, 1.5 if len(points) <= _MOST_MODELS else 1.0)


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
    if scene.goal_attitude is not None:  # the way that the camera is to look
        sight_H = np.array(rotate(quat(scene.goal_attitude), scene.vehicle.camera_axis))
        painter.path(ahead[0] + np.outer((0.0, 2.5 * scene.vehicle.radius), sight_H), GOAL)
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
