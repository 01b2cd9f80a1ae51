"""Where a craft's LEDs are, and where a pinhole camera sees them.

Names that end in C are in a camera's frame, which looks along its z. Those that end in O are in that of the craft that
it looks at.
"""

import itertools

import numpy as np

from bandit_gym._compute.jit import inline
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import Vec3, perpendicular
from bandit_gym._physics.host import from_box

LEDS_A_PATTERN = 4
_FACES = [(0, 0, 1), (0, 0, -1), (1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0)]
_CENTRES = np.array([*_FACES, *itertools.product((1, -1), repeat=3)], np.float64)
MOST_LEDS = LEDS_A_PATTERN * len(_CENTRES)


def led_layout(patterns: int, size: float, half_edges: Floats, rounding: float) -> tuple[Floats, Floats]:
    """The positions and the directions of the LEDs on a sphere or a box. The first pattern is around +z."""
    directions = []
    for centre in _CENTRES[:patterns] / np.linalg.norm(_CENTRES[:patterns], axis=1, keepdims=True):
        across = np.array(perpendicular(tuple(centre)))
        for a, b in ((1, 1), (-1, 1), (-1, -1), (1, -1)):
            directions.append(centre + size / 2 * (a * across + b * np.cross(centre, across)))
    rays = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    if rounding:
        return rounding * rays, rays
    positions = half_edges * rays / np.abs(rays).max(axis=1, keepdims=True)
    outward = np.array([from_box(tuple(half_edges), tuple(position * (1 + 1e-6))) for position in positions])
    return positions, outward / np.linalg.norm(outward, axis=1, keepdims=True)


@inline
def projected(point_C: Vec3, focal_length: float) -> tuple[float, float]:
    """In pixels from the centre of the image."""
    return focal_length * point_C[0] / point_C[2], focal_length * point_C[1] / point_C[2]
