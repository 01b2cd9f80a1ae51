"""Motion relative to a host in a circular orbit."""

from bandit_gym._compute.jit import inline
from bandit_gym._compute.vectors import Vec3


@inline
def orbital_acceleration(n: float, position_H: Vec3, velocity_H: Vec3) -> Vec3:
    """The Clohessy-Wiltshire equations at orbit rate n [m/s²]."""
    x, _, z = position_H
    vx, vy, _ = velocity_H
    return (3.0 * n * n * x + 2.0 * n * vy, -2.0 * n * vx, -n * n * z)
