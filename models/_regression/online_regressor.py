"""The scikit-learn interface that the thruster models share: every check comes before any change."""

import copy
from abc import ABC, abstractmethod
from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from bandit_gym._io.errors import InputError

from .information_form import MAX_VALUE

Floats = NDArray[np.float64]


class OnlineRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator, ABC):
    """A regression that learns sample by sample. A subclass sees only finite float64 matrices."""

    n_features_in_: int
    n_outputs_: int
    prior_mean: ArrayLike | None = None
    _mean: Floats | None = None  # `prior_mean` as checked: (outputs, inputs). A subclass learns what is left of y.

    @abstractmethod
    def _learn(self, X: Floats, Y: Floats, afresh: bool) -> None:
        """Check the hyperparameters, and then add these samples, or start `afresh`. A failure changes nothing."""

    @abstractmethod
    def _predict(self, X: Floats, with_std: bool) -> tuple[Floats, Floats]:
        """The mean and, if asked for, the standard deviation, with a column for each output."""

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the model from scratch, discarding all earlier samples.

        Args:
            X: The inputs, with shape (samples, inputs), oldest first.
            y: The targets, with shape (samples,) or (samples, outputs).

        Returns:
            The model itself.
        """
        return self._train(X, y, afresh=True)

    def partial_fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Update the model with new samples, and drop the oldest ones that no longer fit in the window.

        Args:
            X: The inputs, with shape (samples, inputs), oldest first.
            y: The targets, with shape (samples,) or (samples, outputs).

        Returns:
            The model itself.
        """
        return self._train(X, y, afresh=not hasattr(self, "n_outputs_"))

    @overload
    def predict(self, X: ArrayLike, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, X: ArrayLike, return_std: Literal[True]) -> tuple[Floats, Floats]: ...
    def predict(self, X: ArrayLike, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """Predict the targets for a batch of inputs.

        Args:
            X: The inputs, with shape (samples, inputs).
            return_std: Whether to return the predictive standard deviation too, which includes the measurement noise.
                It defaults to `False`.

        Returns:
            The predictive mean, shaped like y, or the pair `(mean, std)` with `return_std`.
        """
        return self._checked_predict(X, return_std)

    def _checked_predict(self, X: Any, return_std: bool) -> Floats | tuple[Floats, Floats]:
        self._require_fit()
        inputs: Any = X if self._fits_as_it_is(X) else _as_floats("X", validate_data(self, X, reset=False))
        mean, std = self._predict(inputs, return_std)
        if self._mean is not None:
            mean += inputs @ self._mean.T
        if self._flat:
            mean, std = mean[:, 0], std[:, 0]
        return (mean, std) if return_std else mean

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_outputs_")

    def _require_fit(self) -> None:
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)

    def _train(self, X: Any, y: Any, afresh: bool) -> Self:
        clean = not afresh and self._fits_as_it_is(X) and _is_clean(y) and len(y) == len(X)
        inputs, targets = X, y
        if not clean:
            # It records the features on the estimator, so it is given a copy.
            checked = copy.copy(self)
            inputs, targets = validate_data(checked, X, y, reset=afresh, multi_output=True, y_numeric=True)
            inputs, targets = _as_floats("X", inputs), _as_floats("y", targets)
        Y = targets.reshape(len(targets), -1)
        if not afresh and Y.shape[1] != self.n_outputs_:
            raise InputError(
                f"y has {Y.shape[1]} outputs, but earlier samples had {self.n_outputs_}; fit() starts afresh"
            )
        mean = self._checked_mean(inputs.shape[1], Y.shape[1], afresh)
        self._learn(inputs, Y if mean is None else Y - inputs @ mean.T, afresh)
        if afresh:
            self._mean = mean
            validate_data(self, X, skip_check_array=True)
            self.n_outputs_, self._flat = Y.shape[1], targets.ndim == 1
        return self

    def _checked_mean(self, inputs: int, outputs: int, afresh: bool) -> Floats | None:
        mean = None if self.prior_mean is None else np.atleast_2d(_as_floats("prior_mean", self.prior_mean)).copy()
        if mean is not None and mean.shape != (outputs, inputs):
            raise InputError(f"prior_mean must have the shape (outputs, inputs), {(outputs, inputs)}, not {mean.shape}")
        if not (afresh or mean is self._mean or np.array_equal(mean, self._mean)):  # pyright: ignore[reportArgumentType]
            raise InputError("prior_mean cannot change between samples; fit() starts afresh")
        return mean

    def _fits_as_it_is(self, X: Any) -> bool:
        """Whether X can go round scikit-learn's validation, which costs many times an update."""
        return _is_clean(X) and X.shape[1:] == (self.n_features_in_,) and not hasattr(self, "feature_names_in_")


def require_truth_value(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")


def _is_clean(array: Any) -> bool:
    return (
        type(array) is np.ndarray
        and array.dtype == np.float64
        and array.ndim in (1, 2)
        and array.size > 0
        and array.flags.carray
        and float(np.vdot(array, array)) <= MAX_VALUE**2  # one quick pass, and false for NaN
    )


def _as_floats(name: str, array: Any) -> Floats:
    """The one layout that the kernels are compiled for."""
    try:
        floats = np.require(array, np.float64, ["C", "A", "W", "E"])
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a dense array of numbers") from None
    largest = np.abs(floats).max()
    if not largest <= MAX_VALUE:
        raise InputError(f"{name} holds a value of size {largest:g}, and the limit is {MAX_VALUE:g}")
    return floats
