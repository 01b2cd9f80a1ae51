"""How much of a valve's plume hits a sphere."""

import math

from bandit_gym._compute.jit import inline
from bandit_gym._compute.vectors import TINY, Vec3, dot, norm


@inline
def share_on_sphere(exponent: float, axis: Vec3, to_centre: Vec3, radius: float) -> float:
    """Return the share of the gas that hits, if its flux goes with cos^exponent from the unit `axis`.

    That is exact for a sphere on the axis. Off it, the share falls as a Gaussian in the chord between the two
    directions, whose variance is the plume's and the sphere's together.
    """
    distance = max(norm(to_centre), radius, TINY)
    edge_cosine = math.sqrt(1.0 - (radius / distance) ** 2)
    variance = 1.0 / (exponent + 1.0) + 0.5 * (1.0 - edge_cosine)
    chord_squared = 2.0 * (1.0 - dot(axis, to_centre) / distance)
    return (1.0 - edge_cosine ** (exponent + 1.0)) * math.exp(-0.5 * chord_squared / variance)
