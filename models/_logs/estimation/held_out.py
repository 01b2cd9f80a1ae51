"""BLR against a GP on a log: both learn from its earlier part, and predict the later."""

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._regression.bayes_linear import BayesLinearRegression
from ..._regression.gaussian_process import GaussianProcessRegression
from ..motion_log import Channel, Floats
from .differencing import Samples, samples
from .regression import MIN_SAMPLES, Sums

TRAINING_SHARE = 0.7
GP_ROWS = 600  # the GP's time grows as the cube of this
_BLR_VALUES, _TEST_ROWS = 4_000_000, 20_000  # longer logs are thinned evenly


class Prediction(NamedTuple):
    r2: float | None  # None if the later part holds no motion to explain
    rmse: float
    coverage: float  # of the 95% intervals
    training_samples: int
    seconds: float  # to fit
    mean: Floats  # (m, d)


@dataclass(frozen=True)
class HeldOut:
    half_width_s: float  # of the window that the motion was differenced over; R² rises with it
    time: Floats  # (m,)
    measured: Floats  # (m, d)
    models: dict[str, Prediction]  # "blr", "gp", and "blr_on_gp_subset" if the GP had fewer samples

    def to_dict(self) -> dict[str, Any]:
        scores = {name: model._asdict() for name, model in self.models.items()}
        for score in scores.values():
            del score["mean"]
        return {"half_width_s": self.half_width_s, "from_s": float(self.time[0]), "samples": len(self.time), **scores}


def score_models(earlier: Channel, later: Channel, delay: float, span: int) -> HeldOut | None:
    """The two parts share no row. Both models get the same inputs. None if either part is too short."""
    axes = earlier.signal.shape[1]
    width = (earlier.log.valves.shape[1] + earlier.others.shape[1]) * (axes**2 if earlier.turns else 1)
    train, test = _thinned(earlier, delay, span, _BLR_VALUES // width), _thinned(later, delay, span, _TEST_ROWS // axes)
    if train is None or test is None:
        return None
    # What is not the valves' doing is fitted once, on the earlier part, and given to both models.
    own = earlier.log.valves.shape[1] * (axes if earlier.turns else 1)
    other_weights, measured = Sums(earlier, delay, span).weights[own:], test.y.reshape(-1, axes)
    train, test = (Samples(rows, X[..., :own], y - X[..., own:] @ other_weights) for rows, X, y in (train, test))
    if not train.X.any():
        return None
    few = np.unique(np.linspace(0, len(train.y) - 1, GP_ROWS // train.y.shape[1]).astype(int))
    if not train.X[few].any():  # the valves fire so rarely that an even subset misses them
        few[0] = np.abs(train.X).sum(axis=(1, 2)).argmax()
    subset = Samples(train.rows[few], train.X[few], train.y[few])
    # On inputs and outputs of unit size, a prior of 10 σ leaves the weights to the data.
    blr = BayesLinearRegression(window=None, prior_variance=100.0, noise_variance=None)
    gp = GaussianProcessRegression(window=None, share_kernel=True)
    models = {"blr": _predict(blr, train, test, measured), "gp": _predict(gp, subset, test, measured)}
    if len(few) < len(train.y):
        models["blr_on_gp_subset"] = _predict(blr, subset, test, measured)
    half_width = earlier.order * span * earlier.log.step / 2
    return HeldOut(half_width, later.log.time[test.rows], measured, models)


def _thinned(channel: Channel, delay: float, span: int, most: int) -> Samples | None:
    stride = -(-len(channel.log.time) // most)
    parts = [[array[::stride].copy() for array in part] for part in samples(channel, delay, span)]
    if sum(len(rows) for rows, _, _ in parts) < MIN_SAMPLES:
        return None
    return Samples(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def _predict(model: Any, train: Samples, test: Samples, measured: Floats) -> Prediction:
    X, y, X_test = (array.reshape(-1, array.shape[2]) for array in (train.X, train.y, test.X))
    used = X.any(axis=0)  # a valve that has not fired yet predicts nothing
    input_size, output_size = np.sqrt(np.mean(X[:, used] ** 2, axis=0)), float(np.sqrt(np.mean(y**2))) or 1.0
    started = time.perf_counter()
    model.fit(X[:, used] / input_size, y / output_size)
    seconds = time.perf_counter() - started
    predicted = model.predict(X_test[:, used] / input_size, return_std=True)
    mean, sd = (output_size * values.reshape(len(test.y), -1) for values in predicted)
    mean += measured - test.y.reshape(mean.shape)
    misfit, spread = float(np.mean((measured - mean) ** 2)), float(measured.var(axis=0).mean())
    coverage = float(np.mean(np.abs(measured - mean) <= 1.96 * sd))
    return Prediction(1 - misfit / spread if spread else None, misfit**0.5, coverage, len(train.y), seconds, mean)
