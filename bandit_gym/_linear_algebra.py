"""Small dense algebra on arrays that the caller owns."""

import math
from typing import Any

from bandit_gym._jit import inline


@inline
def cholesky(matrix: Any, n: int, factor: Any) -> bool:
    """Write L, with LLᵀ = matrix[:n, :n], into the lower triangle of `factor`, if that is positive definite."""
    for i in range(n):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= factor[i, k] * factor[j, k]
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
