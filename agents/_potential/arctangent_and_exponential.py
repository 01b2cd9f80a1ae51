"""The angle and the exponential as series, good to 1e-15. The C library's would keep a loop from using vectors."""

import math

import numpy as np

from bandit_gym._compute.jit import inline
from bandit_gym._compute.vectors import Vec3, cross, dot, norm

# Taylor's coefficients, from the highest power down.
_ARCTANGENT = np.array([(-1) ** n / (2 * n + 1) for n in reversed(range(19))])
_EXPONENTIAL = np.array([1 / math.factorial(n) for n in reversed(range(14))])
_WIDEST_TANGENT = math.tan(math.pi / 8)


@inline
def angle_between(a: Vec3, b: Vec3) -> float:
    """From 0 to π [rad]; 0 if either is zero."""
    sine, cosine = norm(cross(a, b)), dot(a, b)
    low, high = min(sine, abs(cosine)), max(sine, abs(cosine), 1e-300)
    wide = low > _WIDEST_TANGENT * high  # then count from π/4, so that the series converges quickly
    t = (low - high if wide else low) / (low + high if wide else high)
    total = 0.0
    for n in range(len(_ARCTANGENT)):
        total = total * (t * t) + _ARCTANGENT[n]
    angle = t * total + (0.25 * math.pi if wide else 0.0)
    angle = 0.5 * math.pi - angle if sine > abs(cosine) else angle
    return math.pi - angle if cosine < 0.0 else angle


@inline
def decayed(x: float) -> float:
    """exp(−x), for x ≥ 0."""
    x = min(x, 700.0)
    halvings = np.int32(x * (1 / math.log(2.0)) + 0.5)
    rest = float(halvings) * math.log(2.0) - x
    total = 0.0
    for n in range(len(_EXPONENTIAL)):
        total = total * rest + _EXPONENTIAL[n]
    return total * float(np.int64((1023 - np.int64(halvings)) << 52).view(np.float64))
