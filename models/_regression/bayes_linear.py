"""Sliding-window Bayes linear regression, as a scikit-learn estimator."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from bandit_gym._io.errors import InputError, whole_number

from .information_form import ESTIMATED, MAX_VALUE, new_regression, predict_rows, train_rows
from .online_regressor import Floats, OnlineRegressor, require_truth_value

MAX_WINDOW = 1_000_000
_FLOAT64 = np.dtype(np.float64)


class BayesLinearRegression(OnlineRegressor):
    """This scikit-learn regressor fits the Bayesian linear model y = θᵀx + noise to a sliding window of samples.

    It follows Alarfaj and Rogers-Marcovitz, section 3.2. The posterior equals that of a batch fit to the window, so a
    sample that has left the window has no further effect. Invalid data or hyperparameters raise `ValueError` and leave
    the model unchanged. Contiguous float64 arrays are fastest, because they skip scikit-learn's validation.

    Args:
        window: The number of most recent samples to fit, up to 1,000,000. It defaults to 50. `None` keeps all samples,
            in constant memory.
        prior_variance: The prior variance of each weight, as one number or one for each output. It defaults to 1. Set
            it to about the square of a weight or more, since too narrow a prior treats signal as noise.
        noise_variance: The variance of the noise in y, as one number or one for each output. The default, `None`,
            estimates it for each output after every update, by maximising the window's marginal likelihood.
        fit_intercept: Whether to learn an intercept, under the same prior as a weight. It defaults to `False`.
        prior_mean: The prior mean of the weights, shaped like `coef_`. For a thruster model, pass the nominal effect of
            each valve. The default, `None`, means zero.

    Attributes:
        n_features_in_, n_outputs_: The numbers of columns of X and y.

    Examples:
        >>> model = BayesLinearRegression(window=2, noise_variance=1e-6)
        >>> model.fit([[1.0], [1.0], [2.0]], [100.0, 3.0, 6.0]).coef_.round(3)
        array([3.])
    """

    # The hyperparameters as last checked, if none can change in place. They need no second check.
    _trusted: tuple[Any, Any, Any, Any] | None = None

    def __init__(
        self,
        window: int | None = 50,
        prior_variance: ArrayLike = 1.0,
        noise_variance: ArrayLike | None = None,
        fit_intercept: bool = False,
        prior_mean: ArrayLike | None = None,
    ) -> None:
        self.window = window
        self.prior_variance = prior_variance
        self.noise_variance = noise_variance
        self.fit_intercept = fit_intercept
        self.prior_mean = prior_mean

    @property
    def coef_(self) -> Floats:
        """This is the posterior mean of the weights, with shape (inputs,) for a 1-D y, or else (outputs, inputs)."""
        self._require_fit()
        weights = self._regression.weights[:, : self.n_features_in_] + (0.0 if self._mean is None else self._mean)
        return weights[0] if self._flat else weights

    @property
    def intercept_(self) -> Floats | float:
        """This is the posterior mean of the intercept for each output, or zero without `fit_intercept`."""
        self._require_fit()
        offsets = self._regression.weights[:, -1].copy() if self._has_offset else np.zeros(self.n_outputs_)
        return float(offsets[0]) if self._flat else offsets

    @property
    def noise_variance_(self) -> Floats | float:
        """This is the given or estimated noise variance: a number for a 1-D y, or else one for each output."""
        self._require_fit()
        variances = self._regression.noise_variance
        return float(variances[0]) if self._flat else variances.copy()

    @property
    def n_samples_seen_(self) -> int:
        """This is the number of samples seen so far, including those that have left the window."""
        self._require_fit()
        return int(self._regression.seen[0])

    def _train(self, X: Any, y: Any, afresh: bool) -> Self:
        trusted = self._trusted
        if (
            not afresh
            and trusted is not None
            and trusted[0] is self.window
            and trusted[1] is self.prior_variance
            and trusted[2] is self.noise_variance
            and trusted[3] is self.fit_intercept
            and self.prior_mean is None
            and type(y) is np.ndarray
        ):
            Y = y[:, None] if y.ndim == 1 else y
            if _is_plain(X) and _is_plain(Y) and train_rows(*self._regression, self._variances, self._design(X), Y):
                return self
        return super()._train(X, y, afresh)  # which converts the samples, or says what is wrong with them

    def _checked_predict(self, X: Any, return_std: bool) -> Floats | tuple[Floats, Floats]:
        if self._trusted is not None and return_std and _is_plain(X):
            shape = len(X) if self._flat else (len(X), self.n_outputs_)
            mean, std = np.empty(shape), np.empty(shape)
            if self._fill_predictions(X, mean, std):
                return mean, std
        return super()._checked_predict(X, return_std)

    def _learn(self, X: Floats, Y: Floats, afresh: bool) -> None:
        window = None if self.window is None else whole_number("window", self.window, 1, MAX_WINDOW)
        require_truth_value("fit_intercept", self.fit_intercept)
        if not afresh and ((window or 0) != len(self._regression.samples) or self.fit_intercept != self._has_offset):
            raise InputError("window and fit_intercept cannot change between samples; fit() starts afresh")
        prior_variance = _for_each_output("prior_variance", self.prior_variance, Y.shape[1])
        noise_variance = np.full(Y.shape[1], ESTIMATED)
        if self.noise_variance is not None:
            noise_variance = _for_each_output("noise_variance", self.noise_variance, Y.shape[1])
        if afresh:
            self._has_offset = bool(self.fit_intercept)
            self._regression = new_regression(X.shape[1] + self._has_offset, Y.shape[1], window)
        self._variances = np.array([prior_variance, noise_variance])
        train_rows(*self._regression, self._variances, self._design(X), Y)
        given = (self.window, self.prior_variance, self.noise_variance, self.fit_intercept)
        fixed = all(isinstance(value, int | float | tuple | np.generic | None) for value in given)
        self._trusted = given if fixed and self.prior_mean is None and not hasattr(self, "feature_names_in_") else None

    def _predict(self, X: Floats, with_std: bool) -> tuple[Floats, Floats]:
        mean = np.empty((len(X), self.n_outputs_))
        std = np.empty((len(X) if with_std else 0, self.n_outputs_))
        self._fill_predictions(X, mean, std)
        return mean, std

    def _fill_predictions(self, X: Floats, mean: Floats, std: Floats) -> bool:
        _, _, _, _, factors, weights, noise_variance = self._regression
        scratch = np.empty(self.n_features_in_ + 1)
        return predict_rows(factors, weights, noise_variance, self._design(X), mean, std, scratch)

    def _design(self, X: Any) -> Floats:
        return np.hstack([X, np.ones((len(X), 1))]) if self._has_offset else X

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        # joblib may hand the arrays over read-only, and `copy.copy` would share them.
        if self.__sklearn_is_fitted__():
            self._regression = self._regression._make(np.array(array) for array in self._regression)
            self._variances = np.array(self._variances)


def _is_plain(array: Any) -> bool:
    """Whether the kernels take it as it is. They check its shape and its values themselves."""
    return type(array) is np.ndarray and array.dtype is _FLOAT64 and array.ndim == 2 and array.flags.carray


def _for_each_output(name: str, variance: Any, outputs: int) -> Floats:
    if isinstance(variance, float) and 1 / MAX_VALUE <= variance <= MAX_VALUE:
        return np.array([variance] * outputs)
    try:
        given = np.asarray(variance)
    except ValueError:
        given = np.array(None)
    if given.dtype.kind not in "iuf" or given.shape not in ((), (outputs,)):
        raise InputError(f"{name} must be a number, or one for each of {outputs} outputs, not {variance!r}")
    variances = np.full(outputs, given, np.float64)
    if not all(1 / MAX_VALUE <= value <= MAX_VALUE for value in variances.tolist()):
        raise InputError(f"{name} must be positive ({1 / MAX_VALUE:g} to {MAX_VALUE:g}), not {variance!r}")
    return variances
