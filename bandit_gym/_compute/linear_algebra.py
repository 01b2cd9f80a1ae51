"""Small dense algebra on arrays that the caller owns, and on 3 × 3 tuples."""

import math
from typing import Any

from bandit_gym._compute.jit import inline
from bandit_gym._compute.vectors import Mat3, Vec3


@inline
def remainder(entry: float, factor: Any, i: int, j: int) -> float:
    """The entry (i, j) of LLᵀ, less what the first j columns of L give of it: that leaves L[i, j] L[j, j]."""
    for k in range(j):
        entry -= factor[i, k] * factor[j, k]
    return entry


@inline
def cholesky(matrix: Any, n: int, factor: Any) -> bool:
    """Write L, with LLᵀ = matrix[:n, :n], into the lower triangle of `factor`, if that is positive definite."""
    for i in range(n):
        for j in range(i + 1):
            rest = remainder(matrix[i, j], factor, i, j)
            if j < i:
                factor[i, j] = rest / factor[j, j]
            elif 0.0 < rest < math.inf:
                factor[i, i] = math.sqrt(rest)
            else:
                return False
    return True


@inline
def solve_lower(factor: Any, b: Any, solution: Any) -> None:
    """Solve L solution = b. The two vectors may be one."""
    for i in range(len(factor)):
        rest = b[i]
        for j in range(i):
            rest -= factor[i, j] * solution[j]
        solution[i] = rest / factor[i, i]


@inline
def solve_factored(factor: Any, b: Any, solution: Any) -> None:
    """Solve LLᵀ solution = b."""
    solve_lower(factor, b, solution)
    for i in range(len(factor) - 1, -1, -1):
        rest = solution[i]
        for j in range(i + 1, len(factor)):
            rest -= factor[j, i] * solution[j]
        solution[i] = rest / factor[i, i]


@inline
def whitener(m: Mat3) -> Mat3:
    """Cholesky's L with its diagonal inverted, for `whiten`. It is not finite unless m is positive definite."""
    a = 1.0 / math.sqrt(m[0][0])
    yx, zx = m[1][0] * a, m[2][0] * a
    b = 1.0 / math.sqrt(m[1][1] - yx * yx)
    zy = (m[2][1] - zx * yx) * b
    return ((a, 0.0, 0.0), (yx, b, 0.0), (zx, zy, 1.0 / math.sqrt(m[2][2] - zx * zx - zy * zy)))


@inline
def whiten(factor: Mat3, a: Vec3) -> Vec3:
    """L⁻¹a, from a `whitener`."""
    x = a[0] * factor[0][0]
    y = (a[1] - factor[1][0] * x) * factor[1][1]
    return (x, y, (a[2] - factor[2][0] * x - factor[2][1] * y) * factor[2][2])
