"""The table of the study's thruster models.

To add one, write an `OnlineRegressor` in `models/` and name it in `MODELS`.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Kernel, WhiteKernel

from bandit_gym.config import Errors

from ....models import BayesLinearRegression, GaussianProcessRegression
from ....models._regression.gaussian_process import default_kernel
from .firings import Floats

GP_TUNE_EVERY = 50  # on tuning seeds, every 5 firings moved no correlation by more than 0.01
# As a share of the readings' mean square. With less, a GP on a short window can take the noise for signal.
_GP_NOISE_BOUNDS = (2e-3, 10.0)


class NominalModel:
    """The design's Δv for each valve. It learns only its spread: the RMS of its residuals on the window."""

    def __init__(self, effects: Floats, window: int) -> None:
        self._effects, self._window = effects, window
        self._residuals = np.empty((0, effects.shape[1]))

    def partial_fit(self, X: Floats, y: Floats) -> Self:
        self._residuals = np.vstack([self._residuals, y - X @ self._effects])[-self._window :]
        return self

    def predict(self, X: Floats, return_std: bool) -> tuple[Floats, Floats]:
        mean = X @ self._effects
        return mean, np.broadcast_to(np.sqrt(np.mean(self._residuals**2, axis=0)), mean.shape)


class ScaleFactorModel:
    """BLR on each valve's thrust scale factor, with the design, a factor of 1, as its prior mean.

    The design gives each valve's direction, so the three axes of a reading are three samples of the same weights.
    """

    def __init__(self, effects: Floats, window: int) -> None:
        self._effects, (valves, axes) = effects, effects.shape
        self._blr = BayesLinearRegression(axes * window, Errors().calibration ** 2, prior_mean=np.ones(valves))

    def partial_fit(self, X: Floats, y: Floats) -> Self:
        self._blr.partial_fit(self._rows(X), y.ravel())
        return self

    def predict(self, X: Floats, return_std: bool) -> tuple[Floats, Floats]:
        mean, std = self._blr.predict(self._rows(X), return_std=True)
        return mean.reshape(len(X), -1), std.reshape(len(X), -1)

    def _rows(self, X: Floats) -> Floats:
        return (X[:, None, :] * self._effects.T).reshape(-1, X.shape[1])


class Model(NamedTuple):
    label: str
    # From the design's Δv for each valve and the window, to anything with `partial_fit` and `predict(X, return_std)`.
    build: Callable[[Floats, int], Any]


def _blr(effects: Floats, window: int) -> BayesLinearRegression:
    """Build a BLR that knows only the mean square of the design's effects."""
    return BayesLinearRegression(window, prior_variance=float(np.mean(effects**2)))


def online_gp(window: int, kernel: Kernel | None = None) -> GaussianProcessRegression:
    return GaussianProcessRegression(window, kernel, tune_every=GP_TUNE_EVERY, share_kernel=True, fit_intercept=False)


def _rbf_gp(effects: Floats, window: int) -> GaussianProcessRegression:
    distance = math.sqrt(len(effects))
    rbf = ConstantKernel(1.0, (1e-4, 1e4)) * RBF(distance, (0.03 * distance, 100 * distance))
    return online_gp(window, rbf + WhiteKernel(0.1, _GP_NOISE_BOUNDS))


def _linear_rbf_gp(effects: Floats, window: int) -> GaussianProcessRegression:
    return online_gp(window, default_kernel(len(effects), offset=False, noise_bounds=_GP_NOISE_BOUNDS))


def _design_gp(effects: Floats, window: int) -> GaussianProcessRegression:
    return _linear_rbf_gp(effects, window).set_params(prior_mean=effects.T)


MODELS = {
    "nominal": Model("nominal", NominalModel),
    "blr": Model("BLR", _blr),
    "gp_rbf": Model("GP (RBF)", _rbf_gp),
    "gp_linear_rbf": Model("GP (linear + RBF)", _linear_rbf_gp),
    "blr_design": Model("BLR from the design", ScaleFactorModel),
    "gp_design": Model("GP from the design", _design_gp),
}
