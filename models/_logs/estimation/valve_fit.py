"""Fitting what the valves share: their delays, their dead time and the droop of their supply.

The valves' effects are linear, and are fitted anew for each trial of these. Gauss-Newton steps then move them, from
what is left of their derivatives once the effects have taken up what they can (variable projection).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..motion_log import Floats
from ..valve_model import ValveModel
from .channels import Change, Channel, samples
from .clock_search import LONGEST_DELAY
from .regression import Sums

_STEPS = ValveModel(delay=0.005, stretch=0.004, dead_time=0.003, droop=0.02)  # of the finite differences
# Carleton's valves ignore pulses of up to 7 ms, and those of SPHERES take 6 ms to open.
_PRIOR = ValveModel(dead_time=0.006)
_PRIOR_SD = ValveModel(delay=LONGEST_DELAY / 2, stretch=0.015, dead_time=0.008, droop=0.07)
_LEAST = ValveModel(delay=-np.inf, stretch=-0.09, dead_time=0.0, droop=0.0)
_MOST = ValveModel(delay=np.inf, stretch=0.5, dead_time=0.03, droop=1.0)
# A value counts as zero if it is negligible, or small and within one σ.
_NEGLIGIBLE = ValveModel(delay=0.0, stretch=0.001, dead_time=0.0005, droop=0.005)
_SMALL = ValveModel(delay=np.inf, stretch=0.005, dead_time=0.0005, droop=0.02)
_UNLIKE = ValveModel(delay=0.0, stretch=0.2, dead_time=0.3, droop=0.2)  # a valve's own σ, as a share of the value
_DEAD_TIMES = (0.004, 0.008, 0.013, 0.02)  # s, to start from
_ROUNDS = 8
_SETTLED = 0.3  # σ
_EVIDENCE = 2.0  # the log-likelihood ratio that a delay needs over none: 95% confidence


class ValveFit(NamedTuple):
    model: ValveModel
    covariance: Floats

    @property
    def sd(self) -> ValveModel:
        return ValveModel(*np.sqrt(self.covariance.diagonal()).tolist())

    @property
    def closing_delay_sd(self) -> float:
        return float(np.sqrt(max(self.covariance[:2, :2].sum(), 0.0)))

    def shifts(self, sums: Sums) -> tuple[Floats, Floats]:
        """Return what one σ does to the weights: along each axis of this fit, and of each valve's own deviations.

        The latter stand for the model's misfit. Real valves do not switch at an instant, nor all alike.
        """
        deviations = np.abs(self.model) * _UNLIKE
        if not self.covariance.any():
            return np.zeros((2, 0, sums.weights.size))  # pyright: ignore[reportReturnType]
        by_valve = _Slopes(sums).shifts
        variances, axes = np.linalg.eigh(self.covariance)
        shared = (axes * np.sqrt(variances.clip(0))).T @ by_valve.sum(axis=1)
        return shared, (deviations[:, None, None] * by_valve).reshape(-1, sums.weights.size)


class _Slopes:
    """How the prediction of one channel changes with each number of the valves' model."""

    def __init__(self, sums: Sums) -> None:
        channel, effects, (inputs, outputs) = sums.channel, sums.of_valves(sums.weights), sums.weights.shape
        changes, steps = zip(*(_change(sums.model, name, effects) for name in ValveModel._fields), strict=True)
        # In the world frame, the effects are already in the inputs.
        sizes = (np.ones((len(effects), 1)) if channel.turns else effects) / np.array(steps)[:, None, None]
        rows, X, y = (
            np.concatenate(each) for each in zip(*samples(channel, sums.model, sums.span, (), changes), strict=True)
        )
        X, changed = X[..., :inputs].reshape(-1, inputs), X[..., inputs:].reshape(-1, *sizes.shape[:2])
        absorbed = (sums.inverse @ (X.T @ changed.reshape(len(X), -1))).T.reshape(*sizes.shape[:2], inputs)
        shifts = absorbed[..., None] * sizes[:, :, None]
        self.shifts = -shifts.reshape(*sizes.shape[:2], -1)  # (4, K, weights)
        slopes = (changed.swapaxes(0, 1) @ sizes - X @ shifts.sum(axis=1)).reshape(len(steps), len(rows), -1)
        residuals = (y.reshape(-1, outputs) - X @ sums.weights).reshape(len(rows), -1)
        information = np.einsum("ina,jna->ij", slopes, slopes) / sums.noise
        by_row = np.einsum("ina,na->ni", slopes, residuals) / sums.noise
        scores = np.array([each.sum(axis=0) for each in np.split(by_row, np.searchsorted(rows, sums.edges[1:-1]))])
        # The blocks' scatter shows how far correlated residuals make that information too hopeful.
        seen = information.diagonal() * np.square(_PRIOR_SD) > 1e-3
        scatter = len(scores) * scores.var(axis=0, ddof=1)[seen] / information.diagonal()[seen]
        inflation = float(scatter.max(initial=0.25))
        self.information, self.score = information / inflation, scores.sum(axis=0) / inflation


def _change(model: ValveModel, name: str, effects: Floats) -> tuple[Change, float]:
    value, step = getattr(model, name), getattr(_STEPS, name)
    before = max(value - step, getattr(_LEAST, name))
    after = before + 2 * step
    return Change(model._replace(**{name: before}), model._replace(**{name: after}), effects), 2 * step


def _cost(fits: Sequence[Sums]) -> float:
    """Return minus the log-likelihood. A window's samples count as one."""
    return sum(0.5 * sums.count * sums.channel.axes / sums.span * np.log(sums.misfit) for sums in fits)


def fit_valves(channels: Sequence[Channel], spans: Sequence[int], start: ValveModel, delay_is_given: bool) -> ValveFit:
    """Find the likeliest model near `start`. A number that the log does not tell from zero stays there."""

    def sums_of(model: ValveModel, among: Sequence[float] = ()) -> list[Sums]:
        every = (Sums(channel, model, span, among) for channel, span in zip(channels, spans, strict=True))
        return [sums for sums in every if sums.count > sums.weights.size]

    # Lengthening every pulse fits badly until the shortest are dropped, so the steps alone would not get there.
    lengths = channels[0].log.pulse_lengths()
    starts = [
        start._replace(stretch=_PRIOR_SD.stretch, dead_time=time) for time in _DEAD_TIMES if (lengths < time).any()
    ]
    if starts:
        start = min([start, *starts], key=lambda model: _cost(sums_of(model)))
    values, free = np.array(start), np.array([not delay_is_given, True, True, True])
    covariance = np.diag(np.square(_PRIOR_SD) * free)
    for _ in range(_ROUNDS):
        slopes = [_Slopes(sums) for sums in sums_of(ValveModel(*values.tolist()))]
        # A prior that widens with the value has the heavy tails of Student's t, so a shared supply is still found.
        prior = 1 / (np.square(_PRIOR_SD) + (values - _PRIOR) ** 2 / 4)
        information = sum((each.information for each in slopes), np.diag(prior))
        score = sum((each.score for each in slopes), prior * (np.array(_PRIOR) - values))
        covariance[np.ix_(free, free)] = np.linalg.inv(information[np.ix_(free, free)])
        moving = free & ~((values <= _LEAST) & (covariance @ score < 0))
        step = np.zeros(len(values))
        step[moving] = np.linalg.solve(information[np.ix_(moving, moving)], score[moving])
        values = np.clip(values + step, _LEAST, _MOST)
        if (np.abs(step) <= np.maximum(_SETTLED * np.sqrt(covariance.diagonal()), 0.05 * np.array(_STEPS))).all():
            break

    shown = np.abs(values) > np.clip(np.sqrt(covariance.diagonal()), _NEGLIGIBLE, _SMALL)
    shown[2] &= shown[1] or bool(starts)  # or else nothing suggests that these valves are other than ideal
    best = ValveModel(*values.tolist())
    # In a short or noisy log the best delay is mostly chance, which its σ does not tell.
    if free[0]:
        shown[0] &= _cost(sums_of(best._replace(delay=0.0), [best.delay])) - _cost(sums_of(best)) > _EVIDENCE
    dropped = np.where(shown | ~free, 0.0, values)
    return ValveFit(ValveModel(*(values - dropped).tolist()), covariance + np.outer(dropped, dropped))
