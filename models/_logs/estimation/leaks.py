"""Which valve leaks, if the vehicle has a steady force and torque.

A valve with the effect f that leaks a share λ of it gives λ f all the time, and its commands only add (1 − λ) f. So
the steady effect c and the commanded one e are parallel, with (1 − λ) c = λ e. A valve that is stuck open has λ = 1.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax
from scipy.stats import chi2

from bandit_gym._io.errors import listed

from ..motion_log import Floats
from .fitting import LogFit
from .posterior import Posterior, inverted

# As shares of a typical valve's effect.
_HARMLESS = 0.02  # the σ of the steady effect of a vehicle without leaks, whose air bearings push a little
_SKEWED = 0.05  # the σ, as a share of the leak, by which it may differ in direction from the valve
_UNLIKE = 0.2  # the σ of the strength of the valve that leaks

_STUCK_ABOVE = 0.75  # of a valve's thrust
_SHARES = np.linspace(0.0, 1.0, 101)
_FALSE_ALARM = 3e-4
_MISFIT = 1e-3  # the chance below which a valve does not explain the steady effect
_DECISIVE = 6.0  # the lead in χ² over the next valve: odds of 20 to 1


class Leak(NamedTuple):
    valve: int
    share: float  # of the valve's thrust
    sd: float

    @property
    def is_stuck(self) -> bool:
        return self.share > _STUCK_ABOVE


class LeakSearch(NamedTuple):
    posterior: Posterior  # in which a leaking valve has its whole effect
    leak: Leak | None = None
    suspects: tuple[int, ...] = ()  # valves that may leak
    notes: tuple[str, ...] = ()


def find_leak(fit: LogFit, likeliest: Posterior, typical: dict[str, float]) -> LeakSearch:
    """Search in the `likeliest` weights. `typical` is the size of a healthy valve's effect on each kind of motion."""
    posterior, count = fit.posterior, fit.log.valves.shape[1]
    sizes = _by_axis(posterior, typical)
    if not (sizes > 0).all():
        return LeakSearch(posterior)
    if fit.has_bias:
        bias = posterior.places["translation"][count]
        posterior, likeliest = (_forgetting(each, bias, typical["translation"]) for each in (posterior, likeliest))
    steady, harmless = posterior.picker(count), np.diag((_HARMLESS * sizes) ** 2)
    value, covariance = likeliest.along(steady)
    surprise = value @ inverted(covariance + harmless) @ value - chi2.isf(_FALSE_ALARM, len(value))
    if surprise < 0:
        # A steady effect that is almost certain must not pass for the valves' own.
        return LeakSearch(posterior.given_zero(steady, harmless + expit(surprise / 3 + 2) * np.outer(value, value)))

    trials = [_Trial(likeliest, valve, count, sizes) for valve in range(count)]
    least = min(trial.misfit for trial in trials)
    suspects = tuple(valve for valve, trial in enumerate(trials) if trial.misfit < least + _DECISIVE)
    if least > chi2.isf(_MISFIT, len(value)):
        note = (
            "A steady force or torque acts on the vehicle, which no single leak explains. It may be a hose, the air "
            "bearings or several leaks, so a valve that seems weak or dead may be leaking or stuck open."
        )
        return LeakSearch(posterior, notes=(note,))
    if len(suspects) > 1:
        note = (
            f"A steady force or torque suggests a leak in one of these valves, so none is judged: {listed(suspects)}."
        )
        return LeakSearch(posterior, None, suspects, (note,))
    valve = min(suspects)  # the only one
    found = trials[valve]
    leak = Leak(valve, found.share, found.sd)
    note = f"Valve {leak.valve} gives {100 * leak.share:.0f} ± {100 * leak.sd:.0f}% of its thrust while shut."
    posterior = found.applied_to(posterior)
    # The fit does not count the gas that the leak takes from the supply.
    shift = leak.share * fit.valves.model.droop * posterior.mean
    return LeakSearch(replace(posterior, covariance=posterior.covariance + np.outer(shift, shift)), leak, (), (note,))


def without_leak(posterior: Posterior, count: int, typical: dict[str, float]) -> Posterior:
    """Return the weights of a vehicle whose `count` valves are known to give nothing beyond their commands."""
    return posterior.given_zero(posterior.picker(count), np.diag((_HARMLESS * _by_axis(posterior, typical)) ** 2))


def _by_axis(posterior: Posterior, sizes: dict[str, float]) -> Floats:
    return np.concatenate([np.full(places.shape[1], sizes[kind]) for kind, places in posterior.places.items()])


def _forgetting(posterior: Posterior, places: np.ndarray, sd: float) -> Posterior:
    """An accelerometer's bias hides a steady force."""
    kept = np.diag(np.isin(np.arange(len(posterior.mean)), places, invert=True).astype(np.float64))
    posterior = posterior.transformed(kept)
    return replace(posterior, covariance=posterior.covariance + (np.eye(len(kept)) - kept) * (3 * sd) ** 2)


class _Trial:
    """The hypothesis that one valve leaks."""

    def __init__(self, posterior: Posterior, valve: int, count: int, sizes: Floats) -> None:
        self._posterior, self._sizes = posterior, sizes
        self._own, self._steady = posterior.picker(valve), posterior.picker(count)
        misfits = np.array([self._misfit(share) for share in _SHARES])
        weights = softmax(-0.5 * misfits)
        self.misfit, self.share = float(misfits.min()), float(weights @ _SHARES)
        self.sd = float(np.sqrt(weights @ (_SHARES - self.share) ** 2 + _SHARES[1] ** 2))

    def _constraint(self, share: float) -> tuple[Floats, Floats]:
        """Return the combination of the weights that is zero, and its noise."""
        noise = (1 - share) ** 2 * (_HARMLESS**2 + (_SKEWED * share) ** 2) + (_HARMLESS * share) ** 2
        return (1 - share) * self._steady - share * self._own, np.diag(noise * self._sizes**2)

    def _misfit(self, share: float) -> float:
        """Return the χ² of the constraint, and of the valve's being about as strong as the others."""
        matrix, noise = self._constraint(share)
        value, covariance = self._posterior.along(matrix)
        pull = inverted(covariance + noise) @ value
        axes = next(iter(self._posterior.places.values())).shape[1]
        whole = (self._own + self._steady)[:axes] / self._sizes[0]
        effect = whole @ (self._posterior.mean - self._posterior.covariance @ (matrix.T @ pull))
        variance = float(np.trace(self._posterior.along(self._own[:axes])[1])) / self._sizes[0] ** 2
        known = np.trace(self._posterior.along(whole)[1]) < 1 or share < 0.9  # a stuck valve's force may be hidden
        return float(value @ pull + known * (np.linalg.norm(effect) - 1) ** 2 / (_UNLIKE**2 + variance))

    def applied_to(self, posterior: Posterior) -> Posterior:
        matrix, noise = self._constraint(self.share)
        whole = self._posterior.given_zero(matrix, noise).along(self._own + self._steady)[0]
        # The share is free to move, and each kind of motion tells the other about it.
        posterior = posterior.given_zero(matrix, noise + np.outer(whole, whole))
        return posterior.transformed(np.eye(len(posterior.mean)) + self._own.T @ self._steady)
