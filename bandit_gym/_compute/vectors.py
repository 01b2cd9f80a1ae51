"""Vectors, 3 × 3 matrices and quaternions as tuples, which compile to registers.

A quaternion is (x, y, z, w), as in SciPy.
"""

import math
from typing import Any

from bandit_gym._compute.intrinsics import fused
from bandit_gym._compute.jit import inline

Vec3 = tuple[float, float, float]
Mat3 = tuple[Vec3, Vec3, Vec3]
Quat = tuple[float, float, float, float]

ZERO = (0.0, 0.0, 0.0)
X_AXIS = (1.0, 0.0, 0.0)
Y_AXIS = (0.0, 1.0, 0.0)
Z_AXIS = (0.0, 0.0, 1.0)
TINY = 1e-12


@inline
def vec3(array: Any) -> Vec3:
    return (array[0], array[1], array[2])


@inline
def mat3(array: Any) -> Mat3:
    return (vec3(array[0]), vec3(array[1]), vec3(array[2]))


@inline
def store3(array: Any, a: Vec3) -> None:
    array[0], array[1], array[2] = a


@inline
def quat(array: Any) -> Quat:
    return (array[0], array[1], array[2], array[3])


@inline
def store4(array: Any, q: Quat) -> None:
    array[0], array[1], array[2], array[3] = q


@inline
def add(a: Vec3, b: Vec3) -> Vec3:
    return (a[0] + b[0], a[1] + b[1], a[2] + b[2])


@inline
def sub(a: Vec3, b: Vec3) -> Vec3:
    return (a[0] - b[0], a[1] - b[1], a[2] - b[2])


@inline
def scale(k: float, a: Vec3) -> Vec3:
    return (k * a[0], k * a[1], k * a[2])


@inline
def add_scaled(a: Vec3, k: float, b: Vec3) -> Vec3:
    """a + k b."""
    return (fused(k, b[0], a[0]), fused(k, b[1], a[1]), fused(k, b[2], a[2]))


@inline
def dot(a: Vec3, b: Vec3) -> float:
    return fused(a[2], b[2], fused(a[1], b[1], a[0] * b[0]))


@inline
def cross(a: Vec3, b: Vec3) -> Vec3:
    return (fused(a[1], b[2], -a[2] * b[1]), fused(a[2], b[0], -a[0] * b[2]), fused(a[0], b[1], -a[1] * b[0]))


@inline
def norm(a: Vec3) -> float:
    return math.sqrt(dot(a, a))


@inline
def unit(a: Vec3) -> Vec3:
    """The direction of `a`, or zero if it has none."""
    return scale(1.0 / max(norm(a), TINY), a)


@inline
def perpendicular(a: Vec3) -> Vec3:
    """Some unit vector at right angles to the unit vector `a`."""
    return unit(cross(a, X_AXIS if abs(a[0]) < 0.9 else Y_AXIS))


@inline
def angle_between(a: Vec3, b: Vec3) -> float:
    return math.atan2(norm(cross(a, b)), dot(a, b))


@inline
def turning_axis(a: Vec3, b: Vec3) -> Vec3:
    """The unit axis about which the unit vector `a` turns toward `b`; any, if they are in line."""
    axis = cross(a, b)
    return unit(axis) if norm(axis) > 1e-9 else perpendicular(a)


@inline
def matvec(m: Mat3, a: Vec3) -> Vec3:
    return (dot(m[0], a), dot(m[1], a), dot(m[2], a))


@inline
def transposed_matvec(m: Mat3, a: Vec3) -> Vec3:
    return add_scaled(add_scaled(scale(a[0], m[0]), a[1], m[1]), a[2], m[2])


@inline
def add_outer(m: Mat3, k: float, a: Vec3) -> Mat3:
    """m + k a aᵀ."""
    return (add_scaled(m[0], k * a[0], a), add_scaled(m[1], k * a[1], a), add_scaled(m[2], k * a[2], a))


@inline
def add_identity(m: Mat3, k: float) -> Mat3:
    """m + k I."""
    return ((m[0][0] + k, m[0][1], m[0][2]), (m[1][0], m[1][1] + k, m[1][2]), (m[2][0], m[2][1], m[2][2] + k))


@inline
def invert_symmetric(m: Mat3) -> Mat3:
    cofactors = cross(m[1], m[2])
    k = 1.0 / dot(m[0], cofactors)
    return (scale(k, cofactors), scale(k, cross(m[2], m[0])), scale(k, cross(m[0], m[1])))


@inline
def rotate(q: Quat, a: Vec3) -> Vec3:
    axis = (q[0], q[1], q[2])
    t = scale(2.0, cross(axis, a))
    return add(add_scaled(a, q[3], t), cross(axis, t))


@inline
def conjugate(q: Quat) -> Quat:
    return (-q[0], -q[1], -q[2], q[3])


@inline
def rotate_back(q: Quat, a: Vec3) -> Vec3:
    return rotate(conjugate(q), a)


@inline
def multiply(p: Quat, q: Quat) -> Quat:
    """The Hamilton product p ⊗ q: rotate by q, then by p."""
    u, v = (p[0], p[1], p[2]), (q[0], q[1], q[2])
    x, y, z = add_scaled(add_scaled(cross(u, v), p[3], v), q[3], u)
    return (x, y, z, p[3] * q[3] - dot(u, v))


@inline
def add_scaled4(p: Quat, k: float, q: Quat) -> Quat:
    return (fused(k, q[0], p[0]), fused(k, q[1], p[1]), fused(k, q[2], p[2]), fused(k, q[3], p[3]))


@inline
def normalized(q: Quat) -> Quat:
    k = 1.0 / math.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return (k * q[0], k * q[1], k * q[2], k * q[3])


@inline
def from_rotation_vector(a: Vec3) -> Quat:
    square = dot(a, a)
    if square < 0.01:  # the filters turn by small angles many times a step, and these series are exact to 1e-15
        k = 0.5 - square * (1 / 48 - square * (1 / 3840 - square * (1 / 645120)))
        w = 1.0 - square * (1 / 8 - square * (1 / 384 - square * (1 / 46080)))
    else:
        angle = math.sqrt(square)
        k, w = math.sin(0.5 * angle) / angle, math.cos(0.5 * angle)
    return (k * a[0], k * a[1], k * a[2], w)


@inline
def turned(q: Quat, a: Vec3) -> Quat:
    """The attitude q after a further turn by the rotation vector `a`, given in the outer frame."""
    return multiply(from_rotation_vector(a), q)


@inline
def turning(a: Vec3, b: Vec3) -> Quat:
    """The shortest rotation that takes the unit vector `a` to `b`."""
    return from_rotation_vector(scale(angle_between(a, b), turning_axis(a, b)))


@inline
def turn_between(start: Quat, end: Quat) -> Vec3:
    """The shortest rotation vector for which `turned(start, it)` is `end`."""
    x, y, z, w = multiply(end, conjugate(start))
    square = x * x + y * y + z * z
    if square < 0.002:  # asin(s) / s, to 1e-15
        k = 1.0 + square * (1 / 6 + square * (3 / 40 + square * (5 / 112 + square * (35 / 1152))))
    else:
        sine = math.sqrt(square)
        k = math.atan2(sine, abs(w)) / sine
    return scale(2.0 * k if w >= 0.0 else -2.0 * k, (x, y, z))
