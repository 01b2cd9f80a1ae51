"""A cell of the offline track, in which a model predicts each firing's Δv before it learns from it."""

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np
from threadpoolctl import threadpool_limits

from bandit_gym._config.navigators import names_code
from bandit_gym._io.errors import InputError, suggest

from ...models._thrusters.regressor import CheckedRegressor
from .._campaigns.campaign import Columns
from .._evaluation.users_code import import_named, users_code
from .._studies.identification.accuracy import StudyCondition
from .._studies.identification.firings import Floats
from .._studies.identification.harness import run_trial
from .._studies.identification.study_models import MODELS
from .tracks import Cell

LEARNED, SCORED, BATCH, WINDOW = 100, 50, 10, 100  # firings
# From the names of entries to those of the study.
BUILT_IN = {
    "design": "nominal",
    "blr": "blr",
    "gp": "gp_linear_rbf",
    "blr-design": "blr_design",
    "gp-design": "gp_design",
}

ModelBuilder = Callable[[Floats, int], Any]  # from the design's Δv for each valve, and the window


class _Refitted:
    """A user's regressor, fitted anew on the window to what the design misses, in units of a typical firing."""

    def __init__(self, regressor: CheckedRegressor, effects: Floats, window: int) -> None:
        self._regressor, self._effects, self._window = regressor, effects, window
        self._unit = np.linalg.norm(effects, axis=1).mean()
        self._valves = np.empty((0, len(effects)))
        self._misses = np.empty((0, effects.shape[1]))

    def partial_fit(self, X: Floats, y: Floats) -> Self:
        self._valves = np.vstack([self._valves, X])[-self._window :]
        self._misses = np.vstack([self._misses, y - X @ self._effects])[-self._window :]
        return self

    def predict(self, X: Floats, return_std: bool) -> tuple[Floats, Floats]:
        misses = self._unit * self._regressor.answers(self._valves, self._misses / self._unit, X)
        return X @ self._effects + misses, np.full_like(misses, np.nan)  # the score takes no σ


def model_builder(given: Any) -> ModelBuilder:
    """Take a built-in model's name, a regressor, a function that makes one, or `module:name` of either."""
    if isinstance(given, str) and given in BUILT_IN:
        return MODELS[BUILT_IN[given]].build
    if isinstance(given, str) and not names_code(given):
        raise InputError(f"{given!r:.60} is neither module:name nor a built-in regressor; {suggest(given, BUILT_IN)}")
    regressor = import_named("regressor", given) if isinstance(given, str) else given
    if isinstance(regressor, type) or (callable(regressor) and not hasattr(regressor, "fit")):
        with users_code("regressor", getattr(regressor, "__name__", "")):
            regressor = regressor()
    if not all(hasattr(regressor, method) for method in ("fit", "predict")):
        raise InputError(f"the identification track takes one regressor, with fit and predict, not {regressor!r:.60}")
    return partial(_Refitted, CheckedRegressor(regressor))


def predict_cell(build: ModelBuilder, cell: Cell, seeds: range) -> Columns:
    """Return each flight's RMSE [mm/s] as its `cost`, which is NaN if the model failed; or a `refusal` if all are."""
    condition = StudyCondition(cell.name, cell.settings, WINDOW, LEARNED, SCORED, BATCH)
    effects, costs, errors = condition.effects(), np.full(len(seeds), np.nan), []
    with threadpool_limits(1):
        for index, flight in enumerate(condition.fly(seeds)):
            try:
                costs[index] = run_trial([build(effects, WINDOW)], [flight], LEARNED, BATCH).rmse.item()
            except InputError as error:
                errors.append(str(error))
    if len(errors) == len(seeds):
        return {"refusal": np.array(errors[:1])}
    return {"cost": costs, "outcome": np.where(np.isnan(costs), "error", "predicted")}
