"""A small 3-D painter: shapes are projected as they are added, and painted from far to near."""

import importlib.util
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PIL import Image, ImageDraw, ImageFont

Array = NDArray[np.float64]

INK = (236, 241, 248)
MUTED = (139, 155, 182)
SUPERSAMPLING = 2
_LIGHT = np.array([-0.52, 0.62, -0.587])  # toward the lamp: right, up and forward of the viewer
_NEAR = 0.05  # m; nothing closer to the eye is drawn
_MAX_PIXEL = 10_000  # nor anything that reaches this far outside the picture


@cache
def font(size: int, bold: bool = False) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """DejaVu Sans, which comes with matplotlib. Pillow's own font, the last resort, has no Δ, × or −."""
    name = "DejaVuSans-Bold.ttf" if bold else "DejaVuSans.ttf"
    matplotlib = importlib.util.find_spec("matplotlib")  # found, and not imported, which is slow
    package = Path(matplotlib.origin).parent if matplotlib and matplotlib.origin else Path()
    try:
        return ImageFont.truetype(
            package / "mpl-data" / "fonts" / "ttf" / name, size, layout_engine=ImageFont.Layout.BASIC
        )
    except OSError:
        return ImageFont.load_default(size)


def viewing_axes(azimuth: float, elevation: float) -> Array:
    """Right, up and forward as rows, for an eye at these angles from the point that it looks at."""
    level = math.cos(elevation)
    forward = -np.array([level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)])
    right = np.array([-math.sin(azimuth), math.cos(azimuth), 0.0])
    return np.array([right, np.cross(right, forward), forward])


@dataclass(frozen=True)
class Viewpoint:
    """A pinhole view. Pixels are those of the finished frame."""

    eye: Array
    axes: Array  # from `viewing_axes`
    focal_length: float  # pixels
    centre: tuple[float, float]  # pixels

    def project(self, points: ArrayLike) -> tuple[Array, Array]:
        """The pixel and the depth [m] of each point."""
        seen = (np.asarray(points, np.float64) - self.eye) @ self.axes.T
        depths = seen[..., 2]
        slopes = seen[..., :2] / np.maximum(depths, _NEAR)[..., None]
        return slopes * (self.focal_length, -self.focal_length) + self.centre, depths


class Painter:
    """Paints on a supersampled RGB image. Shapes must be small, since each has only one depth.

    A colour is RGB or RGBA from 0 to 255: one for all shapes of a call, or a row for each.
    """

    def __init__(self, image: Image.Image, viewpoint: Viewpoint) -> None:
        self.viewpoint = viewpoint
        self._pen = ImageDraw.Draw(image, "RGBA")
        self._strokes: list[tuple[float, Callable[[], None]]] = []

    def solid(self, faces: Array, colours: ArrayLike, gloss: ArrayLike = 0.2) -> None:
        """Lit quadrilaterals (n, 4, 3), whose corners run anticlockwise as seen from outside."""
        normals = _units(np.cross(faces[:, 2] - faces[:, 0], faces[:, 3] - faces[:, 1]))
        to_eye = _units(self.viewpoint.eye - faces.mean(axis=1))
        light = _LIGHT @ self.viewpoint.axes
        facing = (normals * to_eye).sum(axis=1)
        diffuse = 0.36 + 0.76 * np.maximum(normals @ light, 0.0)
        glint = np.asarray(gloss) * np.maximum((normals * _units(to_eye + light)).sum(axis=1), 0.0) ** 22
        rim = (1.0 - np.abs(facing)) ** 3  # keeps the dark side apart from the sky
        lit = diffuse[:, None] * np.asarray(colours) + np.outer(glint, (230, 240, 255)) + np.outer(rim, (22, 38, 66))
        self.sheets(faces[facing > 0], lit[facing > 0])

    def sheets(self, polygons: Array, colours: ArrayLike) -> None:
        """Unlit polygons (n, corners, 3)."""
        for depth, pixels, colour in self._visible(polygons, colours):
            self._strokes.append((depth, partial(self._pen.polygon, pixels, colour)))

    def lines(self, segments: Array, colours: ArrayLike, width: float = 1.0) -> None:
        """Segments (n, 2, 3), `width` pixels wide."""
        for depth, pixels, colour in self._visible(segments, colours):
            self._strokes.append((depth, partial(self._pen.line, pixels, colour, round(width * SUPERSAMPLING))))

    def path(self, points: Array, colours: ArrayLike, width: float = 1.0) -> None:
        self.lines(np.stack([points[:-1], points[1:]], axis=1), colours, width)

    def balls(self, centres: Array, radii: ArrayLike, colours: ArrayLike) -> None:
        """Unlit spheres: centres (n, 3), and radii in metres."""
        reach = np.reshape(radii, (-1, 1)) * (self.viewpoint.axes[1] - self.viewpoint.axes[0])
        for depth, box, colour in self._visible(np.stack([centres + reach, centres - reach], 1), colours):
            self._strokes.append((depth, partial(self._pen.ellipse, box, colour)))

    def label(self, point: Array, text: str, colour: ArrayLike, size: int, anchor: str = "mm") -> None:
        """Text at a point, behind every shape, so that it never lies over a spacecraft."""
        for _, pixel, fill in self._visible(point[None, None], colour):
            write = partial(self._pen.text, pixel, text, fill, font(size * SUPERSAMPLING), anchor)
            self._strokes.append((math.inf, write))

    def paint(self) -> None:
        for _, stroke in sorted(self._strokes, key=lambda stroke: -stroke[0]):
            stroke()

    def _visible(self, shapes: Array, colours: ArrayLike) -> Iterator[tuple[float, Any, tuple[int, ...]]]:
        """The distance, the flat list of supersampled pixels and the colour of each shape worth drawing."""
        pixels, depths = self.viewpoint.project(shapes)
        shown = (depths > _NEAR).all(axis=1) & (np.abs(pixels) < _MAX_PIXEL).all(axis=(1, 2))
        distances = np.linalg.norm(shapes.mean(axis=1) - self.viewpoint.eye, axis=1)
        flat = (SUPERSAMPLING * pixels).reshape(len(shapes), 2 * shapes.shape[1])
        fills = np.clip(colours, 0, 255).astype(np.int64)
        fills = np.broadcast_to(fills, (len(shapes), fills.shape[-1]))
        return zip(distances[shown].tolist(), flat[shown].tolist(), map(tuple, fills[shown].tolist()), strict=True)


def faded(colour: ArrayLike, opacities: ArrayLike) -> Array:
    """An RGBA row for each opacity from 0 to 1."""
    alphas = 255.0 * np.reshape(opacities, (-1, 1))
    return np.hstack([np.broadcast_to(np.asarray(colour), (len(alphas), 3)), alphas])


def _units(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-30)
