"""Bayes linear regression on a sliding window, as compiled pieces over arrays that the caller owns.

The equations are those of Alarfaj and Rogers-Marcovitz, multiplied through by the noise variance σ², so
that all outputs share one set of sums: σ²P = XᵀX + (σ²/τ²) I and σ²J = Xᵀy, with the prior variance τ².

The paper subtracts a sample that leaves the window, which leaves its rounding error behind for good.
Here nothing is subtracted. The window is cut into about √window chunks; an update adds up the one chunk
that changed, and then the chunks.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.jit import inline, kernel, routine
from bandit_gym._compute.linear_algebra import remainder, solve_factored, solve_lower
from bandit_gym._compute.records import Floats

Vector = Any  # inside compiled code: an array, or a tuple of numbers

MAX_VALUE = 1e100  # so that sums of squares stay finite
ESTIMATED = 0.0  # in place of a noise variance: find it from the window

_ROUNDING = 4 * float(np.finfo(np.float64).eps)
_NOISE_TOLERANCE, _MAX_NOISE_STEPS = 1e-3, 100


class Regression(NamedTuple):
    """One regression from d inputs to m outputs. In a batch, each array has one more axis in front."""

    seen: NDArray[np.int64]  # (1,): how many samples were ever added
    samples: Floats  # (window, d + m): a ring of rows [x y]; it has no rows if nothing is to be forgotten
    chunks: Floats  # (count, d + 1, d + m): the sums of each chunk; with no ring, what rounding took from `sums`
    sums: Floats  # (d + 1, d + m): [XᵀX Xᵀy], with XᵀX on and above the diagonal only; under each Xᵀy, its yᵀy
    factors: Floats  # (m, d, d): for each output, the lower Cholesky factor of σ²P
    weights: Floats  # (m, d): the posterior mean
    noise_variance: Floats  # (m,): the σ² that `factors` and `weights` were solved with


def new_regression(inputs: int, outputs: int, window: int | None, batch_shape: tuple[int, ...] = ()) -> Regression:
    """Arrays for a regression that has seen nothing. Call `solve` before the first prediction."""
    width = inputs + outputs

    def zeros(*shape: int) -> Floats:
        return np.zeros(batch_shape + shape)

    return Regression(
        seen=np.zeros((*batch_shape, 1), np.int64),
        samples=zeros(window or 0, width),
        chunks=zeros(math.isqrt(window or 1), inputs + 1, width),
        sums=zeros(inputs + 1, width),
        factors=zeros(outputs, inputs, inputs),
        weights=zeros(outputs, inputs),
        noise_variance=zeros(outputs),
    )


@inline
def regression_at(batch: Regression, i: int) -> Regression:
    """Regression i of a batch, as views."""
    return Regression(
        batch.seen[i],
        batch.samples[i],
        batch.chunks[i],
        batch.sums[i],
        batch.factors[i],
        batch.weights[i],
        batch.noise_variance[i],
    )


@routine
def add_sample(regression: Regression, x: Vector, y: Vector) -> None:
    """Equations 18 and 19; the oldest sample leaves a full window. `solve` then brings the posterior up."""
    if len(regression.samples) == 0:
        _accumulate(regression, x, y)
    else:
        _sum_chunk(regression, _store(regression, x, y))
        _sum_window(regression)


@routine
def solve(regression: Regression, prior_variance: Vector, noise_variance: Vector) -> None:
    """Equation 20: the posterior on the window, given both variances for each output, or `ESTIMATED` noise."""
    sums, factors = regression.sums, regression.factors
    inputs, last_ridge = len(sums) - 1, -1.0
    for output in range(len(factors)):
        factor, weights = factors[output], regression.weights[output]
        noise = noise_variance[output]
        if noise == ESTIMATED:
            noise = _likeliest_noise(regression, output, prior_variance[output])
        regression.noise_variance[output] = noise
        ridge = noise / prior_variance[output]
        if ridge == last_ridge:
            for i in range(inputs):
                for j in range(i + 1):
                    factor[i, j] = factors[output - 1, i, j]
        else:
            _factorise(sums, ridge, factor)
        last_ridge = ridge
        solve_factored(factor, sums[:, inputs + output], weights)


@inline
def predictive_mean(regression: Regression, output: int, x: Vector) -> float:
    """Equation 22."""
    return _dot(regression.weights[output], x)


@inline
def predictive_variance(regression: Regression, output: int, x: Vector, scratch: Floats) -> float:
    """Equation 24: xᵀP⁻¹x + σ². `scratch` has room for one x."""
    return regression.noise_variance[output] * (_leverage(regression.factors[output], x, scratch) + 1.0)


@kernel
def train_rows(
    seen: NDArray[np.int64],
    samples: Floats,
    chunks: Floats,
    sums: Floats,
    factors: Floats,
    weights: Floats,
    solved_noise: Floats,
    variances: Floats,
    X: Floats,
    Y: Floats,
) -> bool:
    """`add_sample` for each row and then `solve`, to the same bits, but with each chunk added up once.

    The first seven are a `Regression`, which is quicker to pass in pieces. `variances` has the prior's row, then
    the noise's. If the samples have a wrong shape or a value out of range, nothing changes and the result is false.
    """
    if len(X) != len(Y) or not (_acceptable(X, weights.shape[1]) and _acceptable(Y, len(weights))):
        return False
    regression = Regression(seen, samples, chunks, sums, factors, weights, solved_noise)
    window, last = len(regression.samples), len(X) - 1
    if window == 0:
        for row in range(len(X)):
            _accumulate(regression, X[row], Y[row])
    else:
        first = max(len(X) - window, 0)
        regression.seen[0] += first
        for row in range(first, len(X)):
            chunk = _store(regression, X[row], Y[row])
            if row == last or regression.seen[0] % window // _chunk_size(regression) != chunk:
                _sum_chunk(regression, chunk)
        _sum_window(regression)
    solve(regression, variances[0], variances[1])
    return True


@kernel
def predict_rows(
    factors: Floats, weights: Floats, noise_variance: Floats, X: Floats, mean: Floats, std: Floats, scratch: Floats
) -> bool:
    """Equations 22 and 24 for each row, or false if X is refused. A `std` with no rows is not worked out."""
    outputs, inputs = weights.shape
    if not _acceptable(X, inputs):
        return False
    for row in range(len(X)):
        for output in range(outputs):
            place = row * outputs + output  # the results of one output may be 1-D
            mean.flat[place] = _dot(weights[output], X[row])
            if len(std):
                std.flat[place] = math.sqrt(noise_variance[output] * (_leverage(factors[output], X[row], scratch) + 1))
    return True


@inline
def _acceptable(rows: Floats, width: int) -> bool:
    in_range: Any = True
    for value in rows.flat:
        in_range &= abs(value) <= MAX_VALUE  # false for NaN
    return in_range and len(rows) > 0 and rows.shape[1] == width


@inline
def _dot(a: Vector, b: Vector) -> float:
    total = 0.0
    for i in range(len(b)):
        total += a[i] * b[i]
    return total


@inline
def _leverage(factor: Floats, x: Vector, scratch: Floats) -> float:
    solve_lower(factor, x, scratch)
    return _dot(scratch, scratch[: len(x)])


@routine
def _likeliest_noise(regression: Regression, output: int, prior_variance: float) -> float:
    """The σ² at which the evidence peaks, by MacKay's iteration: σ² ← |y − Xθ|² / (n − effective weights).

    It starts from least squares, so a prior that is far too narrow does not at once turn the signal into noise.
    The output's factor and weights serve as scratch.
    """
    sums, factor, weights = regression.sums, regression.factors[output], regression.weights[output]
    inputs, seen, window = len(weights), regression.seen[0], len(regression.samples)
    count = min(seen, window) if window else seen
    moments, square = sums[:inputs, inputs + output], sums[inputs, inputs + output]
    mean_square = square / max(count, 1)
    floor = max(_ROUNDING * inputs * mean_square, 1 / MAX_VALUE)  # the sums cannot resolve less
    # So few samples can be fitted exactly, whatever the noise. One imagined residual as large as y keeps σ² up.
    imagined = 1.0 if count <= inputs else 0.0
    ridge, noise = 1 / MAX_VALUE, 0.0
    for i in range(inputs):
        ridge += 1e-12 * sums[i, i]
    for _ in range(_MAX_NOISE_STEPS):
        _factorise(sums, ridge, factor)
        solve_factored(factor, moments, weights)
        residual = max(square - _dot(weights, moments) - ridge * _dot(weights, weights), 0.0)
        freedom = max(count - inputs + ridge * _inverse_trace(factor, weights), 0.0)
        last, noise = noise, max((residual + imagined * mean_square) / (freedom + imagined), floor)
        if abs(noise - last) <= _NOISE_TOLERANCE * noise:
            break
        ridge = noise / prior_variance
    return noise


@inline
def _inverse_trace(factor: Floats, column: Floats) -> float:
    """The trace of (LLᵀ)⁻¹: the squares of L⁻¹, which is worked out a column at a time."""
    trace = 0.0
    for j in range(len(factor)):
        for i in range(j, len(factor)):
            rest = 1.0 if i == j else 0.0
            for k in range(j, i):
                rest -= factor[i, k] * column[k]
            column[i] = rest * (1.0 / factor[i, i])
            trace += column[i] * column[i]
    return trace


@inline
def _chunk_size(regression: Regression) -> int:
    return -(-len(regression.samples) // len(regression.chunks))


@inline
def _store(regression: Regression, x: Vector, y: Vector) -> int:
    """Write a sample over the oldest one, and return its chunk."""
    slot = regression.seen[0] % len(regression.samples)
    regression.seen[0] += 1
    for i in range(len(x)):
        regression.samples[slot, i] = x[i]
    for output in range(len(y)):
        regression.samples[slot, len(x) + output] = y[output]
    return slot // _chunk_size(regression)


@routine
def _sum_chunk(regression: Regression, chunk: int) -> None:
    sums, size = regression.chunks[chunk], _chunk_size(regression)
    rows = regression.samples[chunk * size : (chunk + 1) * size]  # those not yet filled are zero
    for i in range(sums.shape[0]):
        for j in range(i, sums.shape[1]):
            total, left = 0.0, i if i < len(sums) - 1 else j
            for row in range(len(rows)):
                total += rows[row, left] * rows[row, j]
            sums[i, j] = total


@routine
def _sum_window(regression: Regression) -> None:
    sums, chunks = regression.sums, regression.chunks
    for i in range(sums.shape[0]):
        for j in range(i, sums.shape[1]):
            total = 0.0
            for chunk in range(len(chunks)):
                total += chunks[chunk, i, j]
            sums[i, j] = total


@routine
def _accumulate(regression: Regression, x: Vector, y: Vector) -> None:
    """Add a sample for good, by Kahan's summation, whose error does not grow with the count."""
    sums, lost = regression.sums, regression.chunks[0]
    regression.seen[0] += 1
    for i in range(len(sums)):
        for j in range(i, sums.shape[1]):
            value = x[j] if j < len(x) else y[j - len(x)]
            term = (x[i] if i < len(x) else value) * value + lost[i, j]
            total = sums[i, j] + term
            lost[i, j] = term - (total - sums[i, j])
            sums[i, j] = total


@routine
def _factorise(sums: Floats, ridge: float, factor: Floats) -> None:
    """Cholesky's L, with LLᵀ = XᵀX + ridge I. It cannot fail."""
    for i in range(len(factor)):
        for j in range(i + 1):
            rest = remainder(sums[j, i], factor, i, j)
            if j < i:
                factor[i, j] = rest / factor[j, j]
            else:
                # Where inputs move together and the prior is very wide, only rounding is left of the pivot.
                floor = _ROUNDING * len(factor) * sums[i, i]
                factor[i, i] = math.sqrt(max(rest + ridge, ridge, floor))
