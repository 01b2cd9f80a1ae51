"""How strong each valve is: one number from its force, or with a design from its force and torque."""

import math
from typing import NamedTuple

import numpy as np

from bandit_gym.config import Config

from ..motion_log import Floats
from .posterior import Likeness, Posterior

_VAGUE = 0.6  # of the reference; with such a σ, a valve's strength no longer follows the weights in a straight line
_ARM_SPREADS = (0.07, 0.35)  # the relative σ of the lever arms, on a symmetric vehicle and on any other


class Strength(NamedTuple):
    value: float
    sd: float
    row: Floats  # its derivative by the weights
    error: float  # the variance that this linear model leaves out
    vagueness: float  # the σ of all that the strength rests on


def magnitude(mean: Floats, covariance: Floats) -> tuple[float, float]:
    """The length of a noisy vector, and its σ. Noise across a vector only ever lengthens it, so that is taken off."""
    length = float(np.linalg.norm(mean))
    along = float(mean @ covariance @ mean) / length**2 if length else float(covariance.diagonal().max())
    across = float(np.trace(covariance)) - along
    # Where the direction is unknown, so is which σ applies.
    doubt = across / (across + length**2) if across > 0 else 0.0
    variance = (1 - doubt) * along + doubt * float(np.linalg.eigvalsh(covariance)[-1])
    return math.sqrt(max(length**2 - across, 0.0)), math.sqrt(max(variance, 0.0))


def strength_by_length(posterior: Posterior, valve: int, kind: str) -> Strength:
    """Return the size of a valve's effect on one kind of motion."""
    picker = posterior.picker(valve, kind)
    mean, covariance = posterior.along(picker)
    length, sd = magnitude(mean, covariance)
    direction = mean / (np.linalg.norm(mean) or 1.0)
    across = max(float(np.trace(covariance) - direction @ covariance @ direction), 0.0)
    error = 0.5 * across**2 / (length**2 + across + 1e-300)
    return Strength(length, sd, direction @ picker, error, math.sqrt(max(np.trace(covariance), 0.0)))


def strength_by_design(posterior: Posterior, valve: int, design: Config) -> Strength:
    """Return a valve's thrust, from its force and torque.

    A gyro sees a valve far better than an accelerometer does, but only through an inertia and a lever arm that
    are as uncertain as the design's `errors` say.
    """
    nominal, error = _designed_effect(design, valve, list(posterior.places))
    picker, thrust = posterior.picker(valve), design.vehicle.thrusters[valve].thrust
    mean, covariance = posterior.along(picker)
    factor, weights = 1.0, nominal
    for _ in range(2):  # the design's errors grow with the thrust scale factor, which the first round finds
        weights = np.linalg.lstsq(covariance + factor**2 * error, nominal)[0]
        if not weights @ nominal > 0:
            return Strength(0.0, math.inf, np.zeros(len(posterior.mean)), 0.0, math.inf)
        weights /= weights @ nominal
        factor = float(weights @ mean)
    unseen = thrust**2 * factor**2 * float(weights @ error @ weights)
    sd = math.sqrt(max(thrust**2 * weights @ covariance @ weights + unseen, 0.0))
    return Strength(thrust * factor, sd, thrust * weights @ picker, unseen, sd)


def _designed_effect(design: Config, valve: int, kinds: list[str]) -> tuple[Floats, Floats]:
    """Return a valve's accelerations as designed, and their covariance among real vehicles."""
    vehicle, errors = design.vehicle, design.errors
    effect = vehicle.impulses[valve] / vehicle.step
    thruster, inertia = vehicle.thrusters[valve], vehicle._felt_inertia
    axes = np.linalg.eigh(inertia)[1]
    moments_error = axes * (effect[3:] @ axes) * errors.inertia
    tilted = errors.misalignment * np.cross(np.eye(3), thruster.force)
    arm_error = np.linalg.solve(inertia, np.cross(thruster.position, tilted).T)
    error = np.zeros((6, 6))
    error[3:, 3:] = moments_error @ moments_error.T + arm_error @ arm_error.T
    seen = vehicle._freedoms & np.repeat(["translation" in kinds, "rotation" in kinds], 3)
    return effect[seen], error[np.ix_(seen, seen)]


def typical_strength(strengths: list[Strength]) -> float:
    """Return the median of the valves that clearly act, so that it serves even if most are dead or unseen."""
    clear = [each.value for each in strengths if each.value > 3 * each.sd]
    return float(np.median(clear)) if clear else math.nan


def with_like_arms(posterior: Posterior, count: int) -> Posterior:
    """Let each valve's torque speak for its force, as far as the log shows the lever arms to be alike."""
    if len(posterior.places) < 2:
        return posterior
    forces, torques = ([strength_by_length(posterior, k, kind) for k in range(count)] for kind in posterior.places)
    F, T = typical_strength(forces), typical_strength(torques)
    excesses = [
        Strength(
            1 + torque.value / T - force.value / F,
            math.hypot(torque.sd / T, force.sd / F),
            torque.row / T - force.row / F,
            torque.error / T**2 + force.error / F**2,
            max(torque.vagueness / T, force.vagueness / F),
        )
        for force, torque in zip(forces, torques, strict=True)
    ]
    return Pool(posterior, excesses, np.ones(count), *_ARM_SPREADS).likeliest() if F * T > 0 else posterior


class Pool:
    """The valves that a log has measured well enough to inform each other."""

    def __init__(self, posterior: Posterior, strengths: list[Strength], references: Floats, *spreads: float) -> None:
        self._posterior, self._likeness = posterior, None
        self._members = [k for k, each in enumerate(strengths) if each.vagueness < _VAGUE * references[k]]
        if len(self._members) > 2:
            values, _, rows, errors, _ = map(np.array, zip(*(strengths[k] for k in self._members), strict=True))
            scales = references[self._members]
            self._likeness = Likeness(posterior, rows / scales[:, None], values / scales, errors / scales**2, spreads)

    def likeliest(self) -> Posterior:
        return self._posterior if self._likeness is None else self._likeness.posterior()

    def for_judging(self, valve: int) -> Posterior:
        """Return the weights with a prior on every valve but this one, whose estimate then owes nothing to one."""
        if self._likeness is None or valve not in self._members:
            return self._posterior
        return self._likeness.posterior(without=self._members.index(valve))
