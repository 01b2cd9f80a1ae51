"""From a fit to a verdict on each valve, and to the valves that a twin should have."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandit_gym.config import Config

from ..motion_log import MotionLog
from .fitting import LogFit
from .leaks import LeakSearch, find_leak, without_leak
from .posterior import Posterior
from .review import review
from .strengths import (
    Pool,
    Strength,
    magnitude,
    strength_by_design,
    strength_by_length,
    typical_strength,
    with_like_arms,
)
from .valve_estimates import ValveEstimate, status_of, vector_fields

_THRUST_SPREAD = 0.12  # the σ among healthy valves, as a share of the reference
_NO_INFORMATION = 10.0  # a σ, as such a share, at which the estimate is not worth printing
_TOGETHER = 0.98  # the share of their firings that inseparable valves have in common


class Verdicts(NamedTuple):
    valves: list[ValveEstimate]
    likeliest: list[ValveEstimate]  # in which what the log barely shows is near its prior
    posterior: Posterior  # of those
    withheld: set[int]  # the valves whose estimates something undermines
    notes: list[str]


def fit_and_judge(
    log: MotionLog,
    fit_to: Callable[[MotionLog], LogFit],
    mass: float | None,
    nominal: float | None,
    design: Config | None,
) -> tuple[LogFit, Verdicts]:
    fit = fit_to(log)
    search = _search_for_leak(fit)
    if search.leak is not None and search.leak.is_stuck and fit.valves.model.droop and not fit.has_bias:
        # That valve always draws on the supply, so fit the log again with it open.
        opened = log.valves.copy()
        opened[:, search.leak.valve] = 1
        fit = replace(fit_to(replace(log, valves=opened)), log=log)
        search = search._replace(posterior=without_leak(fit.posterior, len(opened.T), _typical_effects(fit)))
    return fit, _judge(fit, search, mass, nominal, design)


def _search_for_leak(fit: LogFit) -> LeakSearch:
    posterior = with_like_arms(fit.posterior, fit.log.valves.shape[1])
    scale = _ThrustScale(fit, posterior, None, None, None)
    likeliest = Pool(posterior, scale.strengths, scale.references, _THRUST_SPREAD).likeliest()
    return find_leak(fit, likeliest, _typical_effects(fit))


def _judge(
    fit: LogFit, search: LeakSearch, mass: float | None, nominal_thrust: float | None, design: Config | None
) -> Verdicts:
    posterior = search.posterior if design else with_like_arms(search.posterior, fit.log.valves.shape[1])
    scale = _ThrustScale(fit, posterior, mass, nominal_thrust, design)
    spread = _THRUST_SPREAD if design is None else max(_THRUST_SPREAD, design.errors.calibration)
    pool = Pool(posterior, scale.strengths, scale.references, spread)
    everyone = range(fit.log.valves.shape[1])
    posterior = pool.likeliest()
    if design is None and nominal_thrust is None:
        scale.compare_with(posterior)

    valves = [scale.estimate(pool.for_judging(k), k) for k in everyone]
    if (leak := search.leak) is not None:
        status = "stuck" if leak.is_stuck else "leaking"
        valves[leak.valve] = replace(valves[leak.valve], status=status, leak=leak.share, leak_sd=leak.sd)
    withheld, notes = review(valves, fit, nominal_thrust is not None, design)
    withheld.update(search.suspects)
    valves = [_without_verdict(valve) if valve.valve in withheld else valve for valve in valves]
    # With a design, the twin weighs each valve against that.
    likeliest = valves if design else [replace(scale.estimate(posterior, v.valve), status=v.status) for v in valves]
    if not scale.in_newtons:
        lacking = "the mass" if "translation" in fit.channels else "translation"
        notes.append(f"Without {lacking}, thrust is known only against the median valve.")
    if nominal_thrust is not None and all(valve.status == "dead" for valve in valves):
        notes.append(
            "Every valve is far below the nominal thrust; check that thrust, mass and motion are in N, kg and m."
        )
    return Verdicts(valves, likeliest, posterior, withheld, [*search.notes, *notes])


def _typical_effects(fit: LogFit) -> dict[str, float]:
    """Return the size of a healthy valve's effect on each motion, or a rough one if none stands out from the noise."""
    sizes, fired = {}, np.flatnonzero(fit.log.valves.any(axis=0)).tolist()
    for kind in fit.channels:
        strengths = [strength_by_length(fit.posterior, k, kind) for k in fired]
        typical = typical_strength(strengths)
        sizes[kind] = typical if typical > 0 else float(np.median([each.value for each in strengths]))
    return sizes


def _without_verdict(valve: ValveEstimate) -> ValveEstimate:
    return valve if valve.status == "inseparable" else replace(valve, status="unobserved", leak=None, leak_sd=None)


class _ThrustScale:
    """Measures valves against their references. Without a mass or without translation, only the ratios mean much."""

    def __init__(
        self, fit: LogFit, posterior: Posterior, mass: float | None, nominal: float | None, design: Config | None
    ) -> None:
        self._commands, self._design = fit.log.valves, design
        self._mass = mass if "translation" in fit.channels else None
        self._kind = next(iter(fit.channels))
        self._factor = 1.0 if design else self._mass or 1.0  # from a strength to newtons
        self.in_newtons = design is not None or self._mass is not None
        durations = fit.log.command_durations()
        self._open_times = [float(durations @ commands) for commands in self._commands.T]
        self.strengths = [self._strength(posterior, k) for k in range(len(self._open_times))]
        if nominal is not None:
            self.references = np.full(len(self.strengths), nominal / self._factor)
        elif design is not None:
            self.references = np.array([thruster.thrust for thruster in design.vehicle.thrusters])
        else:
            self.compare_with(posterior)

    def compare_with(self, posterior: Posterior) -> None:
        """Take the median valve for the reference."""
        fired = [self._strength(posterior, k) for k, seconds in enumerate(self._open_times) if seconds]
        self.references = np.full(len(self._open_times), typical_strength(fired))

    def _strength(self, posterior: Posterior, valve: int) -> Strength:
        if self._design is None:
            return strength_by_length(posterior, valve, self._kind)
        return strength_by_design(posterior, valve, self._design)

    def estimate(self, posterior: Posterior, valve: int) -> ValveEstimate:
        strength, sd = self._strength(posterior, valve)[:2]
        strength, open_s = max(strength, 0.0), self._open_times[valve]
        share, share_sd = strength / float(self.references[valve]), sd / float(self.references[valve])
        status = status_of(share, share_sd) if open_s else "unobserved"
        known: dict[str, Any] = {}
        if open_s and share_sd < _NO_INFORMATION:
            effects = posterior.effect("translation", valve), posterior.effect("rotation", valve)
            known |= {"relative_thrust": share, "relative_thrust_sd": share_sd, **vector_fields(*effects)}
            if self.in_newtons:
                known |= {"thrust_n": self._factor * strength, "thrust_sd_n": self._factor * sd}
        if open_s and status == "unobserved" and (group := _companions(self._commands > 0, valve)):
            status, known["fires_with"] = "inseparable", group
            if self._mass is not None and (together := posterior.effect("translation", valve, *group)):
                net, net_sd = magnitude(*together)
                known |= {"group_thrust_n": self._mass * net, "group_thrust_sd_n": self._mass * net_sd}
        return ValveEstimate(valve, status, open_s, **known)


def _companions(commands: NDArray[np.bool_], valve: int) -> list[int]:
    own = commands[:, valve, None]
    common, either = (commands & own).sum(axis=0), (commands | own).sum(axis=0)
    return [int(other) for other in np.flatnonzero(common >= _TOGETHER * either) if other != valve]
