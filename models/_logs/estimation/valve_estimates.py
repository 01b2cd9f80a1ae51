"""From fitted accelerations to what an engineer asks of each valve: thrust, direction, and its health."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from bandit_gym.config import Config

from ..motion_log import Floats
from .regression import Effects

Status = Literal["ok", "weak", "dead", "inseparable", "unobserved"]

# As shares of the reference thrust.
_DEAD_BELOW, _WEAK_BELOW = 0.25, 0.75
_BORDER = 0.05  # just below the limit of weakness, a valve has the benefit of one σ, up to this much
_VAGUE = 0.25  # a σ at which a dead valve and a healthy one cannot be told apart
_NO_INFORMATION = 10.0  # a σ at which the estimate is not worth printing
_TOGETHER = 0.98  # the share of their firings that inseparable valves have in common
_SURE = 1.645  # σ, for 95% on one side


@dataclass(frozen=True)
class ValveEstimate:
    """A valve estimate describes the effect of one valve while it is open.

    Vectors are in the body frame; a planar log gives two linear components and one angular. A value is `None` if the
    log and the given mass do not determine it. The reference thrust is `nominal_thrust`, or else the config's, or else
    the median valve's.

    Attributes:
        valve: The valve's index, from 0.
        status: `"ok"` from about 75% of the reference thrust, `"weak"` below that, and `"dead"` below 25%. If the log
            cannot tell, it is `"inseparable"` for a valve that almost always fires with others, and `"unobserved"`
            otherwise.
        open_s: The total time for which the valve was commanded open, in s.
        thrust_n, thrust_sd_n: The thrust and its standard deviation, in N.
        relative_thrust, relative_thrust_sd: The thrust as a fraction of the reference, and its standard deviation.
        direction, direction_sd_deg: The unit vector of the force on the vehicle, and its standard deviation in degrees.
        acceleration, acceleration_sd: The linear acceleration and its standard deviation, in m/s².
        angular_acceleration, angular_acceleration_sd: The angular acceleration and its standard deviation, in rad/s².
        fires_with: The indices of the other valves in an inseparable group.
        group_thrust_n, group_thrust_sd_n: The net force of that group and its standard deviation, in N.
    """

    valve: int
    status: Status
    open_s: float
    thrust_n: float | None = None
    thrust_sd_n: float | None = None
    relative_thrust: float | None = None
    relative_thrust_sd: float | None = None
    direction: list[float] | None = None
    direction_sd_deg: float | None = None
    acceleration: list[float] | None = None
    acceleration_sd: list[float] | None = None
    angular_acceleration: list[float] | None = None
    angular_acceleration_sd: list[float] | None = None
    fires_with: list[int] = field(default_factory=list)
    group_thrust_n: float | None = None
    group_thrust_sd_n: float | None = None


def magnitude(mean: Floats, covariance: Floats) -> tuple[float, float]:
    """The length of a noisy vector, and its σ. Noise across a vector only ever lengthens it, so that is taken off."""
    length = float(np.linalg.norm(mean))
    along = float(mean @ covariance @ mean) / length**2 if length else float(covariance.diagonal().max())
    across = float(np.trace(covariance)) - along
    # Where the direction is unknown, so is which σ applies.
    doubt = across / (across + length**2) if across > 0 else 0.0
    variance = (1 - doubt) * along + doubt * float(np.linalg.eigvalsh(covariance)[-1])
    return math.sqrt(max(length**2 - across, 0.0)), math.sqrt(max(variance, 0.0))


def gain_by_design(
    design: Config, valve: int, linear: tuple[Floats, Floats] | None, angular: tuple[Floats, Floats] | None
) -> tuple[float, float]:
    """A valve's thrust over its design's, and the σ of that, from its force and torque (each a mean and covariance).

    A gyro sees a valve far better than an accelerometer does, but only through an inertia and a lever arm that
    are as uncertain as the design's `errors` say.
    """
    vehicle, errors = design.vehicle, design.errors
    push, turn = vehicle.impulses[valve].reshape(2, 3) / vehicle.step
    thruster, inertia = vehicle.thrusters[valve], vehicle._felt_inertia
    axes = np.linalg.eigh(inertia)[1]
    moments_error = axes * (turn @ axes) * errors.inertia
    tilted = errors.misalignment * np.cross(np.eye(3), thruster.force)
    arm_error = np.linalg.solve(inertia, np.cross(thruster.position, tilted).T)
    turn_error = moments_error @ moments_error.T + arm_error @ arm_error.T
    if vehicle.planar:
        push, turn, turn_error = push[:2], turn[2:], turn_error[2:, 2:]
    gain, information = 1.0, 0.0
    for _ in range(2):  # the design's errors scale with the gain, which the first round finds
        match = information = 0.0
        for fit, nominal, error in ((linear, push, 0.0), (angular, turn, turn_error)):
            if fit is not None:
                weights = np.linalg.lstsq(fit[1] + gain**2 * error, nominal)[0]
                match, information = match + weights @ fit[0], information + weights @ nominal
        gain = float(match / information) if information > 0 else 0.0
    return max(gain, 0.0), 1 / math.sqrt(information) if information > 0 else math.inf


def estimate_valves(
    commands: NDArray[Any],
    durations: Floats,
    linear: Effects | None,
    angular: Effects | None,
    mass: float | None,
    nominal_thrust: float | None,
    design: Config | None,
) -> list[ValveEstimate]:
    """`durations` is how long each row of `commands` held."""
    count = commands.shape[1]
    fits = [[None if effects is None else effects.of_sum([k]) for effects in (linear, angular)] for k in range(count)]
    # Strengths are in newtons where they can be; without a mass, or without translation, only their ratios mean much.
    if design is not None:
        nominal = np.array([thruster.thrust for thruster in design.vehicle.thrusters])
        strengths = np.array([gain_by_design(design, k, *fit) for k, fit in enumerate(fits)]) * nominal[:, None]
    else:
        nominal = None
        strengths = np.array([magnitude(*next(each for each in fit if each is not None)) for fit in fits]) * (mass or 1)
    in_newtons = design is not None or (linear is not None and mass is not None)
    open_times = np.array([durations @ commands[:, k] for k in range(count)])
    if nominal_thrust is not None or nominal is None:
        nominal = np.full(count, nominal_thrust or _typical(strengths[open_times > 0]))

    estimates = []
    for k, ((strength, sd), (push, turn)) in enumerate(zip(strengths.tolist(), fits, strict=True)):
        share, share_sd = strength / float(nominal[k]), sd / float(nominal[k])
        estimate = ValveEstimate(k, _status(share, share_sd) if open_times[k] else "unobserved", float(open_times[k]))
        if open_times[k] and share_sd < _NO_INFORMATION:
            estimate = _with_vectors(replace(estimate, relative_thrust=share, relative_thrust_sd=share_sd), push, turn)
            if in_newtons:
                estimate = replace(estimate, thrust_n=strength, thrust_sd_n=sd)
        if open_times[k] and estimate.status == "unobserved" and (group := _companions(commands > 0, k)):
            estimate = replace(estimate, status="inseparable", fires_with=group)
            if linear is not None and mass is not None:
                net, net_sd = magnitude(*linear.of_sum([k, *group]))
                estimate = replace(estimate, group_thrust_n=mass * net, group_thrust_sd_n=mass * net_sd)
        estimates.append(estimate)
    return estimates


def _typical(strengths: Floats) -> float:
    """The median of the valves that clearly push, so that it serves even if most are dead or unseen."""
    clear = strengths[strengths[:, 0] > 3 * strengths[:, 1], 0]
    return float(np.median(clear)) if len(clear) else math.nan


def _status(share: float, sd: float) -> Status:
    if not sd < _VAGUE:
        return "unobserved"
    if share + min(sd, _BORDER) >= _WEAK_BELOW:
        return "ok" if share - _SURE * sd > 0.5 else "unobserved"
    if share + _SURE * sd >= 1.0:
        return "unobserved"
    return "dead" if share < _DEAD_BELOW else "weak"


def _companions(commands: NDArray[np.bool_], valve: int) -> list[int]:
    own = commands[:, valve, None]
    common, either = (commands & own).sum(axis=0), (commands | own).sum(axis=0)
    return [int(other) for other in np.flatnonzero(common >= _TOGETHER * either) if other != valve]


def _with_vectors(
    estimate: ValveEstimate, push: tuple[Floats, Floats] | None, turn: tuple[Floats, Floats] | None
) -> ValveEstimate:
    if turn is not None:
        sd = np.sqrt(turn[1].diagonal())
        estimate = replace(estimate, angular_acceleration=turn[0].tolist(), angular_acceleration_sd=sd.tolist())
    if push is not None:
        mean, covariance = push
        estimate = replace(
            estimate, acceleration=mean.tolist(), acceleration_sd=np.sqrt(covariance.diagonal()).tolist()
        )
        length, sd = magnitude(mean, covariance)
        if length > 2 * sd:
            direction = mean / np.linalg.norm(mean)
            across = max(np.trace(covariance) - direction @ covariance @ direction, 0.0) / (len(mean) - 1)
            angle = math.degrees(math.sqrt(across) / length)
            estimate = replace(estimate, direction=direction.tolist(), direction_sd_deg=angle)
    return estimate
