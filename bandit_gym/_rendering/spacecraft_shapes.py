"""What the host and the drone look like. Only their outer sizes mean anything to the plant."""

import functools
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from bandit_gym._physics.host import host_shape
from bandit_gym._rendering.painter import Array, Painter, faded
from bandit_gym._rendering.scene import Scene
from bandit_gym.config import Host, Vehicle

PLUME = (255, 166, 61)
DOCK = (74, 222, 148)
_SIGHT = (255, 243, 196)
_GOLD, _CELL, _METAL, _DARK = (226, 172, 72), (38, 74, 158), (200, 208, 220), (52, 60, 76)
_WHITE, _STRIPE, _GLASS = (240, 243, 248), (232, 84, 62), (70, 190, 255)
_RUST = (196, 120, 96)

_SIGHT_LENGTH = 0.26  # m of the camera's cone that are shown
_WIDEST_SIGHT = 1.2  # rad; a wider cone would hide the drone
_RADIUS = Vehicle().radius  # m, of the drone as it is modelled here
_PLUME_LENGTH = 0.17  # m, at nominal thrust
_NOZZLE = ((0.004, -0.002), (0.009, 0.015), (0.0, 0.012))  # m, radius and height
_TILES = 6
_PUFFS = np.linspace(0.0, 1.0, 22)
_OCTAGON = np.array([(3, -2), (3, 2), (2, 3), (-2, 3), (-3, 2), (-3, -2), (-2, -3), (2, -3), (3, -2)]) / 3


def circle(sides: int) -> Array:
    """A closed unit polygon, (sides + 1, 2)."""
    angles = np.linspace(0.0, 2.0 * math.pi, sides + 1)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def add_host(painter: Painter, scene: Scene) -> None:
    shape = host_shape(scene.config)
    body = _ball(shape.radius) if shape.rounding else _box(tuple(shape.hull), tuple(shape.panels))
    faces, colours = _painted(body, _rod(shape.radius, shape.tip_height))
    painter.solid(faces @ scene.dock_axes, colours, gloss=0.42)


def add_target(painter: Painter, target_H: Array, host: Host) -> None:
    painter.solid(target_H + _sphere(host.radius, rings=12, sides=24), _RUST)


def add_drone(painter: Painter, scene: Scene, drone: int) -> None:
    """Add the body with its nozzles, and a plume for each valve that delivers thrust."""
    state, thrusters = scene.drones.states[drone], scene.vehicle.thrusters
    body_axes = Rotation.from_quat(state[6:10]).as_matrix().T
    size = scene.vehicle.radius / _RADIUS
    faces_B, colours = _drone(scene.vehicle.camera_axis, scene.vehicle.planar)
    painter.solid(state[:3] + size * faces_B @ body_axes, colours)
    roots = state[:3] + np.array([thruster.position for thruster in thrusters]) @ body_axes
    exhausts = -scene.drones.directions_B[drone] @ body_axes
    nozzle = size * _turned(_NOZZLE, 6)
    painter.solid(np.concatenate([_aimed(nozzle, *each) for each in zip(roots, exhausts, strict=True)]), _METAL)
    for thruster, root, exhaust, thrust in zip(thrusters, roots, exhausts, scene.drones.thrust[drone], strict=True):
        if thrust > 0.0:
            _add_plume(painter, root + 0.016 * size * exhaust, exhaust, min(thrust / thruster.thrust, 1.5), size)


def add_sight(painter: Painter, scene: Scene) -> None:
    """The camera's field of view, as a cone that fades out."""
    if (half_angle := scene.config.sensors.camera.half_angle) > _WIDEST_SIGHT:
        return
    axis_H = Rotation.from_quat(scene.drones.states[0, 6:10]).apply(scene.vehicle.camera_axis)
    sides, along = 20, np.linspace(0.0, _SIGHT_LENGTH * scene.config.length_scale, 11)
    cone = _turned(np.column_stack([along * math.tan(half_angle), along]), sides)
    opacities = np.repeat(np.linspace(0.17, 0.015, len(along) - 1), sides)
    painter.sheets(_aimed(cone, scene.position_H + scene.vehicle.radius * axis_H, axis_H), faded(_SIGHT, opacities))


def _add_plume(painter: Painter, root: Array, exhaust: Array, strength: float, scale: float) -> None:
    size = scale * (0.35 + 0.65 * math.sqrt(strength))
    centres = root + np.outer(size * _PLUME_LENGTH * _PUFFS**1.3, exhaust)
    painter.balls(centres, size * (0.008 + 0.026 * _PUFFS), faded(PLUME, 0.5 * (1.0 - _PUFFS) ** 1.5 + 0.02))
    core = _PUFFS[:12]
    painter.balls(centres[:12], size * (0.006 + 0.006 * core), faded((255, 248, 225), 0.9 - 1.6 * core))


def _sphere(radius: float, rings: int, sides: int) -> Array:
    latitudes = np.linspace(-math.pi / 2, math.pi / 2, rings + 1)
    return _turned(radius * np.column_stack([np.cos(latitudes), np.sin(latitudes)]), sides)


def _turned(profile: ArrayLike, section: int | Array) -> Array:
    """The faces of a body about z, ring by ring, from its (radius, z) going up and its cross-section."""
    outline = circle(section) if isinstance(section, int) else section
    radii, heights = np.asarray(profile, np.float64).T
    grid = np.empty((len(radii), len(outline), 3))
    grid[..., :2], grid[..., 2] = radii[:, None, None] * outline, heights[:, None]
    return _quads(grid)


def _quads(grid: Array) -> Array:
    return np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], axis=2).reshape(-1, 4, 3)


def _aimed(faces: Array, origin: Array, axis: ArrayLike) -> Array:
    """Faces moved to `origin`, with their z along a unit `axis` (the basis of Duff et al., 2017)."""
    x, y, z = np.asarray(axis).tolist()
    sign = math.copysign(1.0, z)
    a = -1.0 / (sign + z)
    basis = [(1.0 + sign * x * x * a, sign * x * y * a, -sign * x), (x * y * a, sign + y * y * a, -y), (x, y, z)]
    return origin + faces @ basis


def _painted(*parts: tuple[Array, ArrayLike]) -> tuple[Array, Array]:
    colours = [np.broadcast_to(np.asarray(colour, np.float64), (len(faces), 3)) for faces, colour in parts]
    return np.concatenate([faces for faces, _ in parts]), np.concatenate(colours)


@functools.cache
def _ball(radius: float) -> tuple[Array, Array]:
    """Solar cells, with a belt of foil: faces and colours."""
    sides, rings = 40, 22
    ball = _sphere(radius, rings, sides)
    ring, side = np.divmod(np.arange(len(ball)), sides)
    from_equator = np.abs(ring - (rings - 1) / 2)
    belt, cap = from_equator < 1, from_equator > 8
    cells = np.outer(np.where((ring // 2 + side // 2) % 2, 1.0, 0.82), _CELL)
    return _painted((ball[belt], _GOLD), (ball[cap], _METAL), (ball[~belt & ~cap], cells[~belt & ~cap]))


@functools.cache
def _box(hull: tuple[float, ...], panels: tuple[float, ...]) -> tuple[Array, Array]:
    """In foil, with panels of cells. The painter sorts whole faces by depth, so each side is cut into tiles."""
    parts = [(_tiled(np.array(hull)), _GOLD)]
    for side in (-1, 1) if panels[0] else ():
        half = np.array([(panels[0] - hull[0]) / 2, *panels[1:]])
        faces = _tiled(half) + np.array([side * (hull[0] + half[0]), 0.0, 0.0])
        tiles = np.arange(len(faces))
        parts.append((faces, np.outer(np.where((tiles + tiles // _TILES) % 2, 1.2, 0.95), _CELL)))  # pyright: ignore
    return _painted(*parts)


def _tiled(half_edges: Array) -> Array:
    u, v = np.meshgrid(*[np.linspace(-1.0, 1.0, _TILES + 1)] * 2)
    top = _quads(np.stack([u, v, np.ones_like(u)], axis=-1))
    return half_edges * np.concatenate(
        [np.roll(side, k, axis=-1) for side in (top, top * (1, -1, -1)) for k in range(3)]
    )


@functools.cache
def _rod(radius: float, tip_height: float) -> tuple[Array, Array]:
    rod = np.linspace(radius + 0.016, tip_height - 0.016, 5)
    tip = [(0.007, rod[-1]), (0.014, rod[-1] + 0.005), (0.011, tip_height - 0.004), (0, tip_height)]
    return _painted(
        (_turned([(0.034, radius - 0.002), (0.026, rod[0] - 0.005), (0.007, rod[0])], 14), _GOLD),
        (_turned([(0.007, z) for z in rod], 8), _WHITE),
        (_turned(tip, 10), DOCK),
    )


@functools.cache
def _drone(camera_axis_B: tuple[float, float, float], planar: bool) -> tuple[Array, Array]:
    """An eight-sided box, with a red band at its tail and a lens at its nose."""
    radius, width, nose, tail = _RADIUS, 0.083 if planar else 0.06, -0.084, 0.088

    def wall(*heights: float) -> Array:
        return _turned([(width, z) for z in heights], _OCTAGON)

    lens = _turned([(0.03, -nose), (0.03, radius), (0.022, radius)], 14)
    glass = _turned([(0.022, radius), (0.0, radius)], 14)
    middle = wall(-0.056, -0.022, 0.012, 0.046)
    top = _turned([(width, tail), (0.03, tail), (0.0, tail)], _OCTAGON)
    front = top.mean(axis=1) @ camera_axis_B > 0.9 * np.linalg.norm(top.mean(axis=1)[:, :2], axis=1)
    on_x = np.arange(len(middle)) % 4 == 0  # the ±x sides carry cells, which shows the roll
    return _painted(
        (_turned([(0.03, nose), (width, nose)], _OCTAGON), _GOLD),
        (_turned([(0.0, nose), (0.03, nose)], _OCTAGON), _DARK),
        (wall(nose, -0.056), _WHITE),
        (middle[on_x], _CELL),
        (middle[~on_x], _WHITE),
        (wall(0.046, 0.066), _STRIPE),
        (wall(0.066, tail), _WHITE),
        (top[~front], _METAL),
        (top[front], _STRIPE if planar else _METAL),  # which shows the heading from above
        (_aimed(lens, np.zeros(3), camera_axis_B), _DARK),
        (_aimed(glass, np.zeros(3), camera_axis_B), _GLASS),
    )
