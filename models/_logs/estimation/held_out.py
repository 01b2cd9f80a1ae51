"""BLR against a GP on a log: both learn from its earlier part, and predict the later."""

import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from ..._regression.bayes_linear import BayesLinearRegression
from ..._regression.gaussian_process import GaussianProcessRegression
from ..motion_log import Floats
from ..valve_model import ValveModel
from .channels import Channel, Samples, samples
from .regression import MIN_SAMPLES, Sums

TRAINING_SHARE = 0.7
GP_ROWS = 600  # the GP's time grows as the cube of this
_NEAR_ROWS = 5  # to either side, for the speed at a row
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


def score_models(earlier: Channel, later: Channel, valves: ValveModel, span: int) -> HeldOut | None:
    """The two parts share no row. Both models get the same inputs. None if either part is too short."""
    axes, own = earlier.axes, earlier.valve_inputs
    train = _thinned(earlier, valves, span, _BLR_VALUES // earlier.values_per_sample)
    test = _thinned(later, valves, span, _TEST_ROWS // axes)
    if train is None or test is None:
        return None
    # What is not the valves' doing is fitted once, on the earlier part, and given to both models.
    sums, measured = Sums(earlier, valves, span), test.y.reshape(-1, axes)
    other_weights, widening = sums.weights[own:], _widening(sums, later, train, test).reshape(-1, axes)
    train, test = (Samples(rows, X[..., :own], y - X[..., own:] @ other_weights) for rows, X, y in (train, test))
    if not train.X.any():
        return None
    few = np.unique(np.linspace(0, len(train.y) - 1, GP_ROWS // train.y.shape[1]).astype(int))
    if not train.X[few].any():  # the valves fire so rarely that an even subset misses them
        few[0] = np.abs(train.X).sum(axis=(1, 2)).argmax()
    subset = Samples(train.rows[few], train.X[few], train.y[few])
    # On inputs and outputs of unit size, a prior of 10 σ leaves the weights to the data.
    blr = BayesLinearRegression(window=None, prior_variance=100.0, noise_variance=None)
    gp = GaussianProcessRegression(window=None, tune_every=GP_ROWS, share_kernel=True)
    trials = {"blr": (blr, train), "gp": (gp, subset)}
    if len(few) < len(train.y):
        trials["blr_on_gp_subset"] = blr, subset
    models = {name: _predict(model, part, test, measured, widening) for name, (model, part) in trials.items()}
    return HeldOut(earlier.half_width(span), later.log.time[test.rows], measured, models)


def _widening(sums: Sums, later: Channel, train: Samples, test: Samples) -> Floats:
    """The factor on either model's σ, for what neither knows.

    Both assume one noise for all samples and axes, and take overlapping windows for independent. But noise grows with
    the firings and the spin, and the terms that they are given have errors too. The earlier part shows how much.
    """
    squares = (train.y - train.X @ sums.weights) ** 2
    known, asked = _causes_of_noise(sums.channel, train), _causes_of_noise(later, test)
    by_axis = squares.reshape(len(squares), -1).T
    noise = [new @ nnls(old, own)[0] for old, new, own in zip(known, asked, by_axis, strict=True)]
    inputs, outputs = sums.weights.shape
    covariance, prior = sums.block_covariance().reshape(inputs, outputs, inputs, outputs), sums.prior_covariance()
    doubts = np.dstack([((test.X @ (covariance[:, k, :, k] + prior)) * test.X).sum(axis=2) for k in range(outputs)])
    return np.sqrt((np.transpose(noise).reshape(doubts.shape) + doubts) / max(float(squares.mean()), 1e-300))


def _causes_of_noise(channel: Channel, part: Samples) -> list[Floats]:
    """For each axis: a constant, the valves' activity, and the square of the speed or the rate."""
    activity = np.sqrt((part.X[..., : channel.valve_inputs] ** 2).sum(axis=1)).sum(axis=1)
    around = np.clip(part.rows[:, None] + [-_NEAR_ROWS, _NEAR_ROWS], 0, len(channel.log.time) - 1)
    if channel.order == 2:  # jitter in time
        sizes = np.diff(channel.signal[around], axis=1)[:, 0] / np.diff(channel.log.time[around])
    else:  # a gyro's scale factor
        sizes = channel.signal[around].mean(axis=1) * (channel.source == "gyro")
    return [np.column_stack([np.ones_like(activity), activity, size**2]) for size in sizes.T]


def _thinned(channel: Channel, valves: ValveModel, span: int, most: int) -> Samples | None:
    stride = -(-len(channel.log.time) // most)
    parts = [[array[::stride].copy() for array in part] for part in samples(channel, valves, span)]
    if sum(len(rows) for rows, _, _ in parts) < MIN_SAMPLES:
        return None
    return Samples(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def _predict(model: Any, train: Samples, test: Samples, measured: Floats, widening: Floats) -> Prediction:
    X, y, X_test = (array.reshape(-1, array.shape[2]) for array in (train.X, train.y, test.X))
    used = X.any(axis=0)  # a valve that has not fired yet predicts nothing
    input_size, output_size = np.sqrt(np.mean(X[:, used] ** 2, axis=0)), float(np.sqrt(np.mean(y**2))) or 1.0
    started = time.perf_counter()
    X, y, first = X[:, used] / input_size, y / output_size, np.ones(len(y), np.bool_)
    if isinstance(model, GaussianProcessRegression) and len(y) > GP_ROWS // 2:
        # The search for its kernel takes most of the time, and neighbouring windows tell it nearly the same.
        first = np.repeat(np.arange(len(train.y)) % 2 == 0, train.y.shape[1])
        first[-1] = first[-2] = True
    model.fit(X[first], y[first])
    if not first.all():
        model.partial_fit(X[~first], y[~first])
    seconds = time.perf_counter() - started
    predicted = model.predict(X_test[:, used] / input_size, return_std=True)
    mean, sd = (output_size * values.reshape(len(test.y), -1) for values in predicted)
    mean += measured - test.y.reshape(mean.shape)
    misfit, spread = float(np.mean((measured - mean) ** 2)), float(measured.var(axis=0).mean())
    coverage = float(np.mean(np.abs(measured - mean) <= 1.96 * sd * widening))
    return Prediction(1 - misfit / spread if spread else None, misfit**0.5, coverage, len(train.y), seconds, mean)
