"""The drones of a swarm with their trails, and the part of space that a view of them holds."""

import colorsys
import dataclasses

import numpy as np

from bandit_gym._rendering.painter import Array, Painter, faded
from bandit_gym._rendering.scene import Scene, SwarmScene
from bandit_gym._rendering.spacecraft_shapes import add_drone

_MOST_MODELS = 16  # more drones than this are dots
_SMALLEST_MODEL = 3.5  # pixels of radius; and so is a drone smaller than this
_DOT = 2.0  # pixels of radius, at least
_SEGMENTS_IN_ALL = 8000  # of the trails
_NEAR, _FAR = 2.5, 6.0  # station radii; between these, the view lets go of the host or the target


def drone_colours(count: int) -> Array:
    """Hues a golden angle apart, so that any few drones differ."""
    return 255.0 * np.array([colorsys.hsv_to_rgb((0.55 + 0.382 * k) % 1.0, 0.6, 1.0) for k in range(count)])


def swarm_centre(swarm: SwarmScene) -> Array:
    """Of the drones in flight, or else of the host."""
    positions_H = swarm.now.states[swarm.now.flying, :3]
    return positions_H.mean(axis=0) if len(positions_H) else np.zeros(3)


def followed_station(scene: Scene, swarm: SwarmScene) -> Array:
    """The centre of the nearest station, which gives way smoothly to the swarm's own during a transfer."""
    marks, centre_H = scene.landmarks, swarm_centre(swarm)
    offsets = np.vstack([np.zeros(3), marks.centres_H]) - centre_H
    distances = np.linalg.norm(offsets, axis=1)
    pulls = np.interp(distances / marks.radius, (_NEAR, _FAR), (1.0, 0.0))
    weights = 1.0 / (distances + 1e-6) ** 4
    return centre_H + (pulls * weights) @ offsets / weights.sum()


def add_swarm(painter: Painter, scene: Scene, swarm: SwarmScene) -> None:
    now, viewpoint = swarm.now, painter.viewpoint
    envs, colours = now.flying.nonzero()[0], drone_colours(len(now.flying))
    if not len(envs):
        return
    positions_H = now.states[envs, :3]
    _add_trails(painter, swarm.trails_H[envs], positions_H, colours[envs])
    pixel_sizes = viewpoint.project(positions_H)[1] / viewpoint.focal_length  # m
    modelled = (pixel_sizes * _SMALLEST_MODEL <= scene.vehicle.radius) & (len(now.flying) <= _MOST_MODELS)
    radii = np.maximum(scene.vehicle.radius, _DOT * pixel_sizes)
    painter.balls(positions_H[~modelled], radii[~modelled], colours[envs[~modelled]])
    for env in envs[modelled]:
        add_drone(painter, dataclasses.replace(scene, state=now.states[env], thrust=now.thrust[env]))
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
