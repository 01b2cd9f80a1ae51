"""Sliding-window Gaussian process regression, on scikit-learn's kernels and hyperparameter search."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_solve, cholesky, solve_triangular
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct, Kernel, WhiteKernel

from bandit_gym._io.errors import InputError, whole_number

from .online_regressor import Floats, OnlineRegressor, require_truth_value

MAX_SAMPLES = 1_000  # the time goes as the cube of this
_MIN_TUNING_SAMPLES = 3
_JITTER = 1e-8  # on the diagonal, so that repeated inputs can be factorised under any kernel


class _Scale(NamedTuple):
    """What standardises each column of a matrix."""

    centre: Floats
    spread: Floats

    @classmethod
    def of(cls, columns: Floats, centred: bool) -> "_Scale":
        # Measured from the first row, a constant column has a spread of exactly zero.
        centre = columns[0] + (columns - columns[0]).mean(axis=0) if centred else np.zeros(columns.shape[1])
        spread = np.sqrt(((columns - centre) ** 2).mean(axis=0))
        size = np.where(centre == 0, 1.0, np.abs(centre))
        return cls(centre, np.where(spread > 1e-14 * np.abs(centre), spread, size))

    def standardise(self, columns: Floats) -> Floats:
        return (columns - self.centre) / self.spread


class _Posterior(NamedTuple):
    """The outputs that share a kernel, given the window (Rasmussen and Williams, algorithm 2.1)."""

    outputs: slice
    kernel: Any
    factor: Floats  # the lower Cholesky factor of K
    weights: Floats  # K⁻¹y


class GaussianProcessRegression(OnlineRegressor):
    """This scikit-learn regressor fits a Gaussian process to a sliding window of samples.

    The hyperparameters maximise the marginal likelihood. Inputs and outputs are standardised over the window, so their
    units do not matter. Invalid data or hyperparameters raise `ValueError` and leave the model unchanged.

    Args:
        window: The number of most recent samples to fit, up to 1,000. It defaults to 50. `None` keeps all samples, and
            raises an error beyond 1,000.
        kernel: A scikit-learn kernel on the standardised data, from which each hyperparameter search starts. Its
            `WhiteKernel` models the noise. The default is the sum of a linear, an RBF and a white kernel.
        tune_every: The number of samples between hyperparameter searches in `partial_fit`. It defaults to 1. Early on,
            a search also runs whenever the number of samples has doubled. Every sample updates the posterior.
        share_kernel: Whether all outputs share one set of hyperparameters. That is faster, and suits similar outputs
            such as the axes of one sensor. It defaults to `False`.
        fit_intercept: Whether to centre the data. If not, the linear part passes through the origin. It defaults to
            `True`.
        prior_mean: The weights of a linear mean function, with shape (outputs, inputs). For a thruster model, pass the
            nominal effect of each valve. The default, `None`, means zero.

    Attributes:
        n_features_in_, n_outputs_: The numbers of columns of X and y.
        n_samples_seen_: The number of samples seen so far, including those that have left the window.
    """

    def __init__(
        self,
        window: int | None = 50,
        kernel: Kernel | None = None,
        tune_every: int = 1,
        share_kernel: bool = False,
        fit_intercept: bool = True,
        prior_mean: ArrayLike | None = None,
    ) -> None:
        self.window = window
        self.kernel = kernel
        self.tune_every = tune_every
        self.share_kernel = share_kernel
        self.fit_intercept = fit_intercept
        self.prior_mean = prior_mean

    @property
    def kernels_(self) -> list[Kernel]:
        """This list holds the fitted kernel of each output, or a single kernel with `share_kernel`."""
        self._require_fit()
        return [posterior.kernel for posterior in self._posteriors]

    def _learn(self, X: Floats, Y: Floats, afresh: bool) -> None:
        whole_number("tune_every", self.tune_every, 1, 10**9)
        require_truth_value("share_kernel", self.share_kernel)
        require_truth_value("fit_intercept", self.fit_intercept)
        if not isinstance(self.kernel, Kernel | None):
            raise InputError(f"kernel must be a scikit-learn kernel or None, not {self.kernel!r}")
        window = MAX_SAMPLES if self.window is None else whole_number("window", self.window, 1, MAX_SAMPLES)
        seen = len(X) + (0 if afresh else self.n_samples_seen_)
        if not afresh:
            X, Y = np.vstack([self._X, X]), np.vstack([self._Y, Y])
        if self.window is None and len(X) > MAX_SAMPLES:
            raise InputError(
                f"a Gaussian process holds at most {MAX_SAMPLES:,} samples, not {len(X):,}; "
                "set a window, or use BayesLinearRegression"
            )
        X, Y = X[-window:].copy(), Y[-window:].copy()
        input_scale, output_scale = _Scale.of(X, self.fit_intercept), _Scale.of(Y, self.fit_intercept)
        inputs, targets = input_scale.standardise(X), output_scale.standardise(Y)

        if afresh or seen - self._tuned_at >= min(self.tune_every, self._tuned_at):
            start = default_kernel(X.shape[1], self.fit_intercept) if self.kernel is None else self.kernel
            groups = [slice(None)] if self.share_kernel else [slice(k, k + 1) for k in range(Y.shape[1])]
            kernels, tuned_at = [(group, _tuned(start, inputs, targets[:, group])) for group in groups], seen
        else:
            kernels, tuned_at = [(old.outputs, old.kernel) for old in self._posteriors], self._tuned_at

        self._posteriors = [_condition(group, kernel, inputs, targets) for group, kernel in kernels]
        self._X, self._Y, self._input_scale, self._output_scale = X, Y, input_scale, output_scale
        self.n_samples_seen_: int = seen
        self._tuned_at: int = tuned_at

    def _predict(self, X: Floats, with_std: bool) -> tuple[Floats, Floats]:
        known, asked = self._input_scale.standardise(self._X), self._input_scale.standardise(X)
        mean, variance = np.zeros((2, len(X), self.n_outputs_))
        for first in range(0, len(X), MAX_SAMPLES):  # in pieces, to bound the memory
            rows = slice(first, first + MAX_SAMPLES)
            for outputs, kernel, factor, weights in self._posteriors:
                covariance = kernel(asked[rows], known)
                mean[rows, outputs] = covariance @ weights
                if with_std:
                    explained = solve_triangular(factor, covariance.T, lower=True, check_finite=False)
                    variance[rows, outputs] = (kernel.diag(asked[rows]) - (explained**2).sum(axis=0))[:, None]
        centre, spread = self._output_scale
        return centre + spread * mean, spread * np.sqrt(np.maximum(variance, 0.0))


def default_kernel(inputs: int, offset: bool, noise_bounds: tuple[float, float] = (1e-6, 10.0)) -> Kernel:
    """Linear + RBF + noise, for standardised data."""
    distance = math.sqrt(inputs)  # about that between two standardised samples
    linear = ConstantKernel(0.5 / inputs, (1e-6, 1e2)) * DotProduct(float(offset), "fixed")
    smooth = ConstantKernel(0.5, (1e-4, 1e3)) * RBF(distance / 2, (0.03 * distance, 100 * distance))
    return linear + smooth + WhiteKernel(0.1, noise_bounds)


def _tuned(start: Kernel, inputs: Floats, targets: Floats) -> Kernel:
    varied = targets[:, targets.any(axis=0)]
    if len(inputs) < _MIN_TUNING_SAMPLES or varied.size == 0:
        return start  # a search would only conclude that there is neither signal nor noise
    with warnings.catch_warnings():
        # A part of the kernel that the data do not need ends at its bound, and rightly so.
        warnings.simplefilter("ignore", ConvergenceWarning)
        search: Any = GaussianProcessRegressor(start, alpha=_JITTER).fit(inputs, varied)
    return search.kernel_


def _condition(outputs: slice, kernel: Any, inputs: Floats, targets: Floats) -> _Posterior:
    """scikit-learn's own `fit` gives the same, but spends most of its time copying the kernel."""
    factor = cholesky(kernel(inputs) + _JITTER * np.eye(len(inputs)), lower=True, check_finite=False)
    weights = cho_solve((factor, True), targets[:, outputs], check_finite=False)
    return _Posterior(outputs, kernel, factor, weights)
