"""Any scikit-learn regressor as the thruster model of a batch of drones."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.multioutput import MultiOutputRegressor
from sklearn.utils import get_tags

from bandit_gym._compute.records import Floats, Ints
from bandit_gym._flight.thruster_effects import FiringSamples, supply_share, units_of
from bandit_gym._io.errors import InputError
from bandit_gym.config import Config

from .explanations import WIDE

WINDOW = 256  # firings
_GROWTH = 0.15  # of the samples, after which it is fitted again
_SURPRISING = 4.0  # σ
_DESIGN_SD = 0.1
_LARGEST = 1e3  # mean firings


class CheckedRegressor:
    """A user's regressor, with several outputs, and with its failures reported as an `InputError`."""

    def __init__(self, regressor: Any) -> None:
        self._name = type(regressor).__name__
        if isinstance(regressor, type) or not all(hasattr(regressor, name) for name in ("fit", "predict")):
            raise InputError(
                f"thruster_model takes a name or a scikit-learn regressor, such as Ridge(), not {regressor!r:.60}"
            )
        self._regressor = clone(regressor, safe=False)
        if hasattr(regressor, "__sklearn_tags__") and not get_tags(regressor).target_tags.multi_output:
            self._regressor = MultiOutputRegressor(self._regressor)

    def answers(self, X: Floats, y: Floats, asked: Floats) -> Floats:
        """Fit a new copy, and return its predictions for the rows of `asked`."""
        label = f"the thruster model {self._name}"
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)  # the first few samples often settle nothing
                model: Any = clone(self._regressor, safe=False)
                model.fit(X.copy(), y)
                answers = np.asarray(model.predict(asked.copy()), np.float64)
        except Exception as error:
            raise InputError(f"{label} failed on {len(X)} samples: {type(error).__name__}: {error}") from error
        if answers.shape != (len(asked), y.shape[1]):
            raise InputError(f"{label} predicts the shape {answers.shape}, and needs {(len(asked), y.shape[1])}")
        if not (np.abs(answers) < _LARGEST).all():
            raise InputError(f"{label} predicts NaN, infinity, or over {_LARGEST:g} times the effect of a valve")
        return answers


class RegressorThrusters:
    """A copy of the regressor is fitted to each drone's latest firings: from the open valves to what the prior misses.

    Only the samples are kept, so that a snapshot needs no regressor.
    """

    def __init__(self, config: Config, size: int, regressor: Any) -> None:
        self._regressor = CheckedRegressor(regressor)
        vehicle, has_prior = config.vehicle, config.thruster_model.prior == "design"
        valves = vehicle.valve_count
        self._free = vehicle._freedoms
        self._prior = vehicle.impulses / units_of(vehicle) * has_prior
        self._prior_sd = _DESIGN_SD if has_prior else WIDE
        self._shares, self._changes = np.zeros((size, WINDOW, valves)), np.zeros((size, WINDOW, 6))
        self._counts = np.zeros((size, 2), np.int64)  # of the samples so far, and at the last fit
        self._noise = np.zeros((size, 2))  # the σ of the samples about the last fit
        self.mean = self.assumed = np.zeros((size, valves, 6))
        self.sd = self.assumed_sd = np.zeros((size, valves, 2))
        self.supply = np.ones((size, 2))

    def reset(self, envs: Ints) -> None:
        self._counts[envs] = 0
        self.mean[envs], self.sd[envs], self.supply[envs] = self._prior, self._prior_sd, 1.0

    def update(self, samples: FiringSamples) -> None:
        for env, shares, changes, variances in zip(*samples, strict=True):
            count, fitted = self._counts[env]
            self._shares[env, count % WINDOW], self._changes[env, count % WINDOW] = shares, changes
            self._counts[env, 0] += 1
            two, four = self.supply[env]
            miss = changes - supply_share(two, four, shares.sum()) * shares @ self.mean[env]
            variance = np.maximum(variances, self._noise[env] ** 2) + shares**2 @ self.sd[env] ** 2
            is_surprised = (miss**2 > _SURPRISING**2 * variance.repeat(3)).any()
            if count > 0 and (is_surprised or count - fitted >= _GROWTH * min(fitted, WINDOW)):
                self._fit(env, min(count + 1, WINDOW), variances)
                self._counts[env, 1] = count

    def state_arrays(self) -> dict[str, Any]:
        samples = {"shares": self._shares, "changes": self._changes, "counts": self._counts, "noise": self._noise}
        return samples | {"mean": self.mean, "sd": self.sd, "supply": self.supply}

    def _fit(self, env: int, count: int, variances: Floats) -> None:
        """Read the regressor's answer for each valve alone, and fit the supply to its answers for the samples."""
        shares, changes = self._shares[env, :count], self._changes[env, :count]
        valves = shares.shape[1]
        asked = np.vstack([np.eye(valves), shares])
        predicted = asked @ self._prior
        unexplained = (changes - shares @ self._prior)[:, self._free]
        predicted[:, self._free] += self._regressor.answers(shares, unexplained, asked)
        uses = (shares**2).sum(axis=0)
        self.mean[env] = np.where(uses[:, None] > 0, predicted[:valves], self._prior)
        misses = ((changes - predicted[valves:]) ** 2).mean(axis=0)
        noise = np.maximum(misses.reshape(2, 3).sum(axis=1) / self._free.reshape(2, 3).sum(axis=1), variances)
        self._noise[env] = noise**0.5
        self.sd[env] = np.where(uses[:, None] > 0, np.sqrt(noise / np.maximum(uses, 0.1)[:, None]), self._prior_sd)

        added, counts = shares @ self.mean[env], shares.sum(axis=1)
        slopes = [supply_share(1.1, 1.0, counts) - 1.0, supply_share(1.0, 1.1, counts) - 1.0]
        columns = np.column_stack([(10.0 * slope[:, None] * added).ravel() for slope in slopes])
        losses = np.linalg.solve(columns.T @ columns + np.eye(2), columns.T @ (predicted[valves:] - added).ravel())
        self.supply[env] = np.clip(1.0 + losses, 0.05, 2.0)
