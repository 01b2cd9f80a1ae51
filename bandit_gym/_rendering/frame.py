"""A `Scene` as a picture: the main view of host, drones and goals, a close-up of one drone, and the readouts."""

import functools
import math

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from bandit_gym._physics.host import host_shape
from bandit_gym._rendering.mission_shapes import add_goals, add_swarm, followed_station
from bandit_gym._rendering.painter import (
    INK,
    MUTED,
    SUPERSAMPLING,
    Array,
    Painter,
    Viewpoint,
    faded,
    font,
    viewing_axes,
)
from bandit_gym._rendering.readouts import (
    MARGIN,
    PANEL,
    RULE,
    draw_camera_view,
    write_captions,
    write_lamps,
    write_readouts,
)
from bandit_gym._rendering.scene import Scene
from bandit_gym._rendering.spacecraft_shapes import DOCK, add_drone, add_host, add_sight, circle

WIDTH, HEIGHT = 768, 432  # multiples of 16, as video encoders want
TRAIL_POINTS = 256

_VIEW_WIDTH = 576  # the rest is the panel
_CLOSE_UP_TOP, _CLOSE_UP_HEIGHT = 202, 176
_INSET_TOP = 58
_FOCAL_LENGTH = 760.0  # pixels
_ELEVATION = math.radians(20)
_SMALL = 7.0  # pixels; a body of a smaller radius gets a ring and a name
_ROUND_LENGTHS = tuple(digit * 10.0**power for power in range(-2, 6) for digit in (1, 2, 5))  # m

_SKY = (8, 12, 25)
_TRAIL = (86, 204, 255)
_GRID = (120, 150, 205)
_AXES = (("x", (255, 128, 120)), ("y", (250, 214, 110)), ("z", (130, 180, 255)))


def draw_scene(scene: Scene) -> NDArray[np.uint8]:
    """An RGB frame of shape (HEIGHT, WIDTH, 3)."""
    viewpoint = framing(scene)
    frame = Image.new("RGB", (WIDTH, HEIGHT), PANEL)
    frame.paste(_main_view(scene, viewpoint))
    frame.paste(_close_up(scene, viewpoint.axes), (_VIEW_WIDTH, _CLOSE_UP_TOP))
    pen = ImageDraw.Draw(frame)
    pen.line((_VIEW_WIDTH, 0, _VIEW_WIDTH, HEIGHT), RULE)
    _write_scale(pen, viewpoint, followed_station(scene) if scene.is_swarm else np.zeros(3))
    write_captions(pen, scene, _VIEW_WIDTH - MARGIN)
    write_readouts(pen, scene, _VIEW_WIDTH + MARGIN, WIDTH - MARGIN)
    write_lamps(pen, scene, _VIEW_WIDTH + MARGIN, WIDTH - MARGIN, HEIGHT - 35)
    if scene.image is not None:
        draw_camera_view(pen, scene.image, scene.config.sensors.leds.resolution, _VIEW_WIDTH - MARGIN, _INSET_TOP)
    return np.array(frame)


def framing(scene: Scene) -> Viewpoint:
    """The view that holds host, drone and goals, or that follows a swarm. It keeps one direction all episode long."""
    marks = scene.landmarks
    # It looks across the way to the goal farthest from the dock's axis, or else across the drone's way in.
    fixed = marks.centres_H[:, :2].any() and scene.goal_attitude is None
    ways_H = marks.centres_H if fixed else scene.trails_H[scene.featured, :1]
    x, y, _ = ways_H[np.hypot(*ways_H.T[:2]).argmax()]
    axes = viewing_axes(math.atan2(y, x) - math.radians(72), _ELEVATION)
    if scene.vehicle.planar:
        axes = viewing_axes(-math.pi / 2, math.pi / 2)  # from above, with x to the right
    if not scene.is_swarm:
        drones, centres = scene.position_H[None] @ axes.T, marks.centres_H @ axes.T
        host = np.outer((-1.15 * scene.host.radius, scene.host.tip_height), np.ones(3))
        if scene.host._has_attitude:
            host = np.outer((-1, 1), np.full(3, host_shape(scene.config).reach - scene.vehicle.radius))
    else:
        drones, centres = scene.drones.states[scene.drones.flying, :3] @ axes.T, followed_station(scene) @ axes.T
        host = np.empty((0, 3))
    margin = 2.0 * scene.vehicle.radius
    corners = np.vstack([host, drones - margin, drones + margin, centres - marks.reach, centres + marks.reach])
    low, high = corners.min(axis=0), corners.max(axis=0)
    half_width, half_height, half_depth = (high - low) / 2
    # A high power is a maximum without a corner, so the zoom never jerks.
    needs = np.array([half_width / (0.42 * _VIEW_WIDTH), half_height / (0.42 * HEIGHT)])
    distance = _FOCAL_LENGTH * float(np.linalg.norm(needs, 6)) + half_depth - scene.host.radius
    eye = (low + high) / 2 @ axes - distance * axes[2]
    return Viewpoint(eye, axes, _FOCAL_LENGTH, (_VIEW_WIDTH / 2, HEIGHT / 2))


def _main_view(scene: Scene, viewpoint: Viewpoint) -> Image.Image:
    image = _sky().copy()
    painter = Painter(image, viewpoint)
    if not scene.is_swarm:
        _add_range_rings(painter, scene)
        _add_guides(painter, scene)
        _add_trail(painter, scene)
        add_drone(painter, scene, scene.featured)
        add_sight(painter, scene)
    else:
        add_swarm(painter, scene)
    add_host(painter, scene)
    add_goals(painter, scene)
    painter.paint()
    pen = ImageDraw.Draw(image, "RGBA")
    _mark_bodies(pen, viewpoint, scene)
    _draw_axes(pen, viewpoint.axes)
    return image.reduce(SUPERSAMPLING)


def _close_up(scene: Scene, axes: Array) -> Image.Image:
    """The drone alone, from the same side, so that attitude and plumes show at any range."""
    width, height = WIDTH - _VIEW_WIDTH, _CLOSE_UP_HEIGHT
    image = Image.new("RGB", (SUPERSAMPLING * width, SUPERSAMPLING * height), PANEL)
    painter = Painter(
        image, Viewpoint(scene.position_H - 15 * scene.vehicle.radius * axes[2], axes, 520.0, (width / 2, height / 2))
    )
    if not scene.is_swarm or scene.drones.flying.any():
        add_drone(painter, scene, scene.featured)
    painter.paint()
    return image.reduce(SUPERSAMPLING)


@functools.cache
def _sky() -> Image.Image:
    """A flat colour, which a GIF stores without bands, and a few stars."""
    size = (SUPERSAMPLING * _VIEW_WIDTH, SUPERSAMPLING * HEIGHT)
    image = Image.new("RGB", size, _SKY)
    pen = ImageDraw.Draw(image, "RGBA")
    for x, y, brightness in np.random.default_rng(0).random((150, 3)) ** (1, 1, 3):
        x, y, radius = x * size[0], y * size[1], SUPERSAMPLING * (0.4 + 0.5 * brightness)
        pen.ellipse((x - radius, y - radius, x + radius, y + radius), (*INK, int(40 + 130 * brightness)))
    return image


def _add_range_rings(painter: Painter, scene: Scene) -> None:
    """Circles about the host in the orbit's plane. Each fades in and out as the view zooms."""
    viewpoint = painter.viewpoint
    distance = float(np.linalg.norm(viewpoint.eye))
    unit_ring = np.pad(circle(72), ((0, 0), (0, 1)))
    right, toward_eye = viewpoint.axes[0], np.cross(viewpoint.axes[0], (0.0, 0.0, 1.0))
    for radius in _ROUND_LENGTHS:
        opacity = float(np.interp(radius / distance, (0.04, 0.09, 0.45, 0.7), (0.0, 1.0, 1.0, 0.0)))
        if radius > scene.host.radius and opacity > 0.0:
            painter.path(radius * unit_ring, faded(_GRID, 0.42 * opacity))
            place = radius * (0.8 * toward_eye + 0.6 * right) - 0.005 * distance * viewpoint.axes[1]
            painter.label(place, f"{radius:g} m", _dimmed(MUTED, opacity), 11, "lt")


def _add_guides(painter: Painter, scene: Scene) -> None:
    """Dashes along the dock's axis, and from the drone to the orbit's plane and on to the host."""
    dashes = np.linspace(0.0, 1.0, 32).reshape(-1, 2, 1)
    up, position_H = np.array([0.0, 0.0, 1.0]), scene.position_H
    heights = scene.host.tip_height + 0.01 + 0.45 * scene.config.length_scale * dashes
    painter.lines(heights * scene.dock_axes[2], faded(DOCK, np.linspace(0.7, 0.05, len(dashes))))
    foot_H = position_H * (1.0 - up)
    opacity = float(np.interp(math.hypot(*foot_H), (scene.host.radius, 2 * scene.host.radius), (0.0, 0.5)))
    painter.lines(np.concatenate([dashes * foot_H, foot_H + dashes * position_H * up]), faded(_GRID, opacity))


def _add_trail(painter: Painter, scene: Scene) -> None:
    points = np.vstack([scene.trails_H[0], scene.position_H])
    # Points closer than a few pixels would make a ragged line.
    spacing = 6.0 * np.linalg.norm(painter.viewpoint.eye) / _FOCAL_LENGTH
    travelled = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1)))
    kept = np.unique(travelled // spacing, return_index=True)[1]
    points = np.vstack([points[kept], scene.position_H])
    painter.path(points, np.outer(np.linspace(0.5, 1.0, len(kept)), _TRAIL), 2.0)
    painter.balls(points[:1], 0.5 * spacing, np.multiply(0.6, _TRAIL))


def _mark_bodies(pen: ImageDraw.ImageDraw, viewpoint: Viewpoint, scene: Scene) -> None:
    """A ring and a name for what is too small to see, and for a lone drone behind the host."""
    bodies: list[tuple[str, Array, float, tuple[int, int, int]]] = [("host", np.zeros(3), scene.host.radius, INK)]
    if not scene.is_swarm:
        bodies.append(("drone", scene.position_H, scene.vehicle.radius, _TRAIL))
    if scene.landmarks.target_H is not None:
        bodies.append(("target", scene.landmarks.target_H, scene.host.radius, INK))
    pixels, depths = viewpoint.project([body[1] for body in bodies])
    for (name, _, body_radius, colour), pixel, depth in zip(bodies, pixels, depths, strict=True):
        if depth < body_radius or np.abs(pixel).max() > 2 * WIDTH:
            continue
        size = _FOCAL_LENGTH * body_radius / depth
        behind = name == "drone" and depth > depths[0]
        hidden = behind and math.dist(pixels[0], pixel) < _FOCAL_LENGTH * scene.host.radius / depths[0]
        opacity = 1.0 if hidden else min(2.0 * (1.0 - size / _SMALL) + 0.5, 1.0)
        if opacity > 0.0:
            (x, y), radius = SUPERSAMPLING * pixel, SUPERSAMPLING * max(size, 1.8 * _SMALL)
            fill = (*colour, int(230 * opacity))
            pen.ellipse((x - radius, y - radius, x + radius, y + radius), None, fill, SUPERSAMPLING)
            dimmed = _dimmed(colour, opacity)
            pen.text((x, y - radius - 4 * SUPERSAMPLING), name, dimmed, font(11 * SUPERSAMPLING), "ms")


def _dimmed(colour: tuple[int, int, int], opacity: float) -> tuple[int, ...]:
    """A colour mixed with the sky's, for text: Pillow ignores the alpha of its ink."""
    return tuple(round(sky + opacity * (ink - sky)) for sky, ink in zip(_SKY, colour, strict=True))


def _draw_axes(pen: ImageDraw.ImageDraw, axes: Array) -> None:
    """The Hill frame, in the lower left corner."""
    origin = SUPERSAMPLING * np.array([50.0, HEIGHT - 36.0])
    for (name, colour), direction in zip(_AXES, axes[:2].T * (1, -1), strict=True):
        if np.linalg.norm(direction) < 1e-6:  # it points at the viewer
            continue
        tip = origin + 26 * SUPERSAMPLING * direction
        pen.line((*origin, *tip), colour, 3 * SUPERSAMPLING // 2)
        x, y = tip + 9 * SUPERSAMPLING * direction / np.linalg.norm(direction)
        pen.text((x, y), name, colour, font(12 * SUPERSAMPLING), "mm")


def _write_scale(pen: ImageDraw.ImageDraw, viewpoint: Viewpoint, point_H: Array) -> None:
    """A bar of a round length, true at this point's distance."""
    pixels_per_metre = _FOCAL_LENGTH / viewpoint.project(point_H)[1].item()
    length = max((m for m in _ROUND_LENGTHS if m * pixels_per_metre <= 120), default=_ROUND_LENGTHS[0])
    right, y = _VIEW_WIDTH - MARGIN, HEIGHT - MARGIN
    left = right - round(length * pixels_per_metre)
    pen.line((left, y - 4, left, y, right, y, right, y - 4), MUTED)
    pen.text(((left + right) / 2, y - 6), f"{length:g} m", INK, font(12), "ms")
