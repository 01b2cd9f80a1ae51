"""Each valve's effect on one channel of a log, with a covariance that allows for correlated residuals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve

from ..motion_log import Floats
from ..valve_model import ValveModel
from .channels import Channel, samples

MIN_SAMPLES = 30
_BLOCKS = 40  # stretches of the log, whose errors count as independent
_WINDOWS_PER_BLOCK = 5
_STRETCHES = 6  # for the estimates over time
_LONG_LOG = 100_000  # samples
_RIDGE = 1e-9  # relative; it only keeps valves that the log cannot tell apart from making the sums singular
_PRIOR = 100.0  # times the largest acceleration seen: the σ of what the log says nothing about


class Stretches(NamedTuple):
    """The fits to each of s parts of the log."""

    times: Floats  # (s,): at their middles
    effects: Floats  # (s, K, d)
    variances: Floats  # (s, K, d)


@dataclass(frozen=True)
class Effects:
    """Accelerations in the body frame while a valve is open [m/s² or rad/s²], and the weights of the other inputs."""

    weights: Floats  # (K + q, d)
    covariance: Floats  # of the weights, flattened
    samples: int
    over_time: Stretches
    autocorrelation: Floats  # of the residuals, by the lag in rows

    @property
    def mean(self) -> Floats:
        """These are the valves' effects, shape (K, d)."""
        return self.weights[: self.over_time.effects.shape[1]]


class Sums:
    """XᵀX and Xᵀy for each block of a channel, and the least-squares weights."""

    def __init__(self, channel: Channel, model: ValveModel, span: int, among: Sequence[float] = ()) -> None:
        self.channel, self.model, self.span = channel, model, span
        length, inputs, axes = len(channel.log.time), channel.inputs, channel.axes
        blocks = min(max(length // (_WINDOWS_PER_BLOCK * channel.order * span), 4), _BLOCKS)
        self.edges = np.linspace(0, length, blocks + 1).astype(int)
        self.grams = np.zeros((blocks, inputs, inputs))
        self.moments = np.zeros((blocks, inputs, 1 if channel.turns else axes))
        self.count, self.squares, self.largest = 0, np.zeros(blocks), 0.0
        for rows, X, y in samples(channel, model, span, among):
            cuts = np.searchsorted(rows, self.edges)
            for block in np.flatnonzero(np.diff(cuts)):
                x, target = (a[cuts[block] : cuts[block + 1]].reshape(-1, a.shape[2]) for a in (X, y))
                self.grams[block] += x.T @ x
                self.moments[block] += x.T @ target
                self.squares[block] += np.vdot(target, target)
            self.count, self.largest = self.count + len(rows), max(self.largest, float(np.abs(y).max()))
        self.gram, self.moment = self.grams.sum(axis=0), self.moments.sum(axis=0)
        sizes = np.diag(self.gram)
        self.ridge = _RIDGE * np.where(sizes > 0, sizes, 1.0)
        self._prior = np.zeros(inputs)
        self.weights = self.invert(self.gram) @ self.moment
        # Without a prior, the other inputs would soak up noise, and whatever a controller fires against them.
        self._prior[channel.valve_inputs :] = self.noise / np.repeat(channel.priors, axes if channel.turns else 1) ** 2
        self.inverse = self.invert(self.gram)
        self.weights = self.inverse @ self.moment

    def invert(self, gram: Floats) -> Floats:
        scales = np.outer(*[1 / np.sqrt(self.ridge)] * 2)
        return np.linalg.inv((gram + np.diag(self.ridge + self._prior)) * scales) * scales

    def of_valves(self, weights: Floats) -> Floats:
        """Pick the valves' effects, shape (K, d), from weights. In either layout they come first, axis by axis."""
        return weights.reshape(-1, self.channel.axes)[: self.channel.log.valves.shape[1]]

    @property
    def misfits(self) -> Floats:
        """What each block adds to the mean square of the residuals."""
        explained = np.einsum("io,bio->b", self.weights, 2 * self.moments - self.grams @ self.weights)
        return (self.squares - explained) / max(self.count, 1)

    @property
    def misfit(self) -> float:
        return max(float(self.misfits.sum()), 1e-14 * float(self.squares.sum()) / max(self.count, 1), 1e-300)

    @property
    def noise(self) -> float:
        """This is the variance that a sample would have if all were independent: a window's samples count as one."""
        return self.span * self.misfit / self.channel.axes

    @property
    def shares(self) -> Floats:
        """That of each block in each weight."""
        return np.einsum("ij,bji->bi", self.inverse, self.grams).clip(0, 0.75)

    def block_covariance(self) -> Floats:
        """Of the weights, if the blocks' errors are independent."""
        scores = self.moments - self.grams @ self.weights
        shifts = (self.inverse @ scores).reshape(len(scores), -1)
        shifts /= np.sqrt(1 - np.repeat(self.shares, self.weights.shape[1], axis=1))  # a fit shrinks its own residuals
        return shifts.T @ shifts

    def prior_covariance(self) -> Floats:
        """Of each output's weights, from their having been drawn toward zero."""
        return (self.inverse * self._prior) @ self.inverse * self.noise

    def autocovariance(self) -> Floats:
        """Return that of each output's residuals, over two windows of lags."""
        lags = 2 * self.channel.order * self.span + 2
        products, rows, count = 0.0, 0, 0
        for _, X, y in samples(self.channel, self.model, self.span):
            residuals = y - X @ self.weights
            padded = np.concatenate([residuals, np.zeros((lags, *residuals.shape[1:]))])
            products += fftconvolve(padded, residuals[::-1], "valid", axes=0).sum(axis=1)
            rows, count = rows + len(y), count + y.shape[0] * y.shape[1]
            if rows > _LONG_LOG:
                break
        return np.asarray(products) / max(count - len(self.weights) * self.span, count / 2)

    def stationary_covariance(self, autocovariance: Floats) -> Floats:
        """Return A⁻¹ XᵀΣX A⁻¹, with Σ from the autocovariance: whole over one window, and fading over the next."""
        reach, lags = self.channel.order * self.span, len(autocovariance) - 1
        inputs, outputs = self.weights.shape
        faded = autocovariance * np.clip((lags - np.arange(lags + 1)) / (lags - reach), 0, 1)[:, None]
        kernels = np.concatenate([faded[:0:-1], faded])
        middles = np.zeros((outputs, inputs, inputs))
        for _, X, _ in samples(self.channel, self.model, self.span):
            for output in range(outputs):
                spread = fftconvolve(X, kernels[:, output, None, None], "same", axes=0)
                middles[output] += X.reshape(-1, inputs).T @ spread.reshape(-1, inputs)
        by_output = self.inverse @ middles @ self.inverse
        return np.einsum("oij,op->iojp", by_output, np.eye(outputs)).reshape(inputs * outputs, -1)


def fit_effects(sums: Sums) -> Effects | None:
    """None if the log has too few whole windows.

    There are two estimates of the covariance, and the larger counts. One treats blocks of the log as
    independent, which allows for any correlation within them and for noise that grows with thrust, but needs a
    valve to fire in many. The other takes the residuals as stationary, which serves a valve that fired once.
    """
    channel, axes = sums.channel, sums.channel.axes
    inputs, outputs = sums.weights.shape
    if sums.count < max(MIN_SAMPLES, 2 * inputs * outputs // axes):
        return None
    covariance, autocovariance = sums.block_covariance(), sums.autocovariance()
    if sums.count < _LONG_LOG or sums.shares[:, : channel.valve_inputs].max() > 0.2:  # or else it would only cost time
        covariance = larger(covariance, sums.stationary_covariance(autocovariance))
    autocorrelation = autocovariance.sum(axis=1) / max(autocovariance[0].sum(), 1e-300)
    unseen = sums.inverse * sums.ridge  # the identity on what the log says nothing about, and else nearly zero
    covariance += np.kron(unseen @ unseen.T * (_PRIOR * sums.largest) ** 2 + sums.prior_covariance(), np.eye(outputs))

    over_time = []
    for blocks in np.array_split(np.arange(len(sums.grams)), min(_STRETCHES, len(sums.grams))):
        inverse = sums.invert(sums.grams[blocks].sum(axis=0))
        variances = np.diag(covariance) * np.repeat(np.diag(inverse) / np.diag(sums.inverse), outputs)
        weights = inverse @ sums.moments[blocks].sum(axis=0)
        middle = channel.log.time[(sums.edges[blocks[0]] + sums.edges[blocks[-1] + 1]) // 2]
        over_time.append((middle, sums.of_valves(weights), sums.of_valves(variances)))
    stretches = Stretches(*map(np.array, zip(*over_time, strict=True)))
    return Effects(sums.weights.reshape(-1, axes), covariance, sums.count, stretches, autocorrelation)


def larger(first: Floats, second: Floats) -> Floats:
    """Return the covariance that has the larger of two variances along each principal axis of their mean."""
    sizes = np.sqrt(np.maximum(np.maximum(np.diag(first), np.diag(second)), 1e-300))
    both = np.array([first, second]) / np.outer(sizes, sizes)
    axes = np.linalg.eigh(both.sum(axis=0))[1]
    variances = ((both @ axes) * axes).sum(axis=1).max(axis=0).clip(0)
    return (axes * variances) @ axes.T * np.outer(sizes, sizes)
