"""From fitted accelerations to what an engineer asks of each valve: thrust, direction, and its health."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from bandit_gym._io.errors import listed
from bandit_gym.config import Config

from ..motion_log import Floats
from .fitting import LogFit

Status = Literal["ok", "weak", "dead", "inseparable", "unobserved"]
Gaussian = tuple[Floats, Floats]  # a mean and its covariance

VERDICTS = ("ok", "weak", "dead")  # the statuses of a valve that the log has shown

# As shares of the reference thrust.
_DEAD_BELOW, _WEAK_BELOW = 0.25, 0.75
_BORDER = 0.05  # just below the limit of weakness, a valve has the benefit of one σ, up to this much
_VAGUE = 0.25  # a σ at which a dead valve and a healthy one cannot be told apart
_NO_INFORMATION = 10.0  # a σ at which the estimate is not worth printing
_TOGETHER = 0.98  # the share of their firings that inseparable valves have in common
_SURE = 1.645  # σ, for 95% on one side

_NOTED, _UNDERMINING = 0.3, 0.5  # shares of the motion that nothing explains
_ABSURD_LINEAR, _ABSURD_ANGULAR = 1.0, 50.0  # m/s² and rad/s², from one valve
_ASTRAY = 25.0  # degrees from a designed direction, beyond four σ
_OUTSIZED = 3.0  # times the median valve
_LOOSE = 0.1  # a σ, as a share of a valve's effect
_CAUSES = "Check the columns, their units and the attitude's sense, and whether the vehicle floated freely."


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
    design: Config, valve: int, linear: Gaussian | None, angular: Gaussian | None
) -> tuple[float, float]:
    """A valve's thrust over its design's, and the σ of that, from its force and torque.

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
    fit: LogFit, durations: Floats, mass: float | None, nominal_thrust: float | None, design: Config | None
) -> tuple[list[ValveEstimate], list[str]]:
    """Return an estimate for each valve, and notes on them. `durations` is how long each of the commands held."""
    commands = fit.log.valves
    linear, angular = fit.effects()
    count = commands.shape[1]
    fits = [[None if effects is None else effects.of_sum([k]) for effects in (linear, angular)] for k in range(count)]
    # Strengths are in newtons where they can be; without a mass, or without translation, only their ratios mean much.
    if design is not None:
        nominal = np.array([thruster.thrust for thruster in design.vehicle.thrusters])
        strengths = np.array([gain_by_design(design, k, *own) for k, own in enumerate(fits)]) * nominal[:, None]
    else:
        nominal = None
        strengths = np.array([magnitude(*next(filter(None, own))) for own in fits]) * (mass or 1)
    in_newtons = design is not None or (linear is not None and mass is not None)
    open_times = np.array([durations @ commands[:, k] for k in range(count)])
    if nominal_thrust is not None or nominal is None:
        nominal = np.full(count, nominal_thrust or _typical(strengths[open_times > 0]))

    estimates = []
    for k, (strength, sd) in enumerate(strengths.tolist()):
        share, share_sd = strength / float(nominal[k]), sd / float(nominal[k])
        status = _status(share, share_sd) if open_times[k] else "unobserved"
        known: dict[str, Any] = {}
        if open_times[k] and share_sd < _NO_INFORMATION:
            known |= {"relative_thrust": share, "relative_thrust_sd": share_sd, **_vectors(*fits[k])}
            if in_newtons:
                known |= {"thrust_n": strength, "thrust_sd_n": sd}
        if open_times[k] and status == "unobserved" and (group := _companions(commands > 0, k)):
            status, known["fires_with"] = "inseparable", group
            if linear is not None and mass is not None:
                net, net_sd = magnitude(*linear.of_sum([k, *group]))
                known |= {"group_thrust_n": mass * net, "group_thrust_sd_n": mass * net_sd}
        estimates.append(ValveEstimate(k, status, float(open_times[k]), **known))
    estimates, notes = _reviewed(estimates, fit, nominal_thrust is not None, design)
    if not in_newtons:
        lacking = "the mass" if linear is not None else "translation"
        notes.append(f"Without {lacking}, thrust is known only against the median valve.")
    if nominal_thrust is not None and all(valve.status == "dead" for valve in estimates):
        notes.append(
            "Every valve is far below the nominal thrust; check that thrust, mass and motion are in N, kg and m."
        )
    return estimates, notes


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


def _vectors(linear: Gaussian | None, angular: Gaussian | None) -> dict[str, Any]:
    """Return the fields of a `ValveEstimate` that hold its accelerations and its direction."""
    known = {}
    for name, effect in (("acceleration", linear), ("angular_acceleration", angular)):
        if effect is not None:
            known |= {name: effect[0].tolist(), f"{name}_sd": np.sqrt(effect[1].diagonal()).tolist()}
    if linear is not None:
        mean, covariance = linear
        length, sd = magnitude(mean, covariance)
        if length > 2 * sd:
            direction = mean / np.linalg.norm(mean)
            across = max(np.trace(covariance) - direction @ covariance @ direction, 0.0) / (len(mean) - 1)
            known |= {"direction": direction.tolist(), "direction_sd_deg": math.degrees(math.sqrt(across) / length)}
    return known


def _reviewed(
    valves: list[ValveEstimate], fit: LogFit, has_nominal: bool, design: Config | None
) -> tuple[list[ValveEstimate], list[str]]:
    """Make "unobserved" each status that the rest of the fit undermines, and return notes that say why."""
    has_design = design is not None
    notes, withheld, everyone = [], set(), range(len(valves))
    deciding = list(fit.channels)[: None if has_design else 1]  # the kinds of motion that a thrust rests on
    pushes, turns = (_sizes([getattr(v, name) for v in valves]) for name in ("acceleration", "angular_acceleration"))
    push, turn = (float(np.median(each[each > 0])) if each.any() else 0.0 for each in (pushes, turns))

    for kind, channel in fit.channels.items():
        if channel.unexplained > _NOTED:
            fatal = channel.unexplained > _UNDERMINING and kind in deciding
            outcome = "No valve is judged." if fatal else "Trust the error bars less."
            notes.append(f"The valves do not explain {channel.unexplained:.0%} of the {kind}. {outcome} {_CAUSES}")
            withheld.update(everyone if fatal else ())
    if push > _ABSURD_LINEAR and not (has_nominal and any(0.5 < (valve.relative_thrust or 0) < 2 for valve in valves)):
        notes.append(
            f"A valve seems to give {push:.3g} m/s², which is absurd for cold gas, so none is judged. If lengths are "
            "in millimetres, give the length unit; if the valves are that strong, give the nominal thrust."
        )
        withheld.update(everyone)
    if turn > _ABSURD_ANGULAR:
        notes.append(f"A valve seems to give {turn:.3g} rad/s², which is absurd; check the units of angle and time.")
        withheld.update(everyone if "rotation" in deciding else ())
    if fit.delay.at_limit:
        notes.append(
            f"The delay of {fit.delay.value:.2f} s lies at the end of the search, so no valve is judged. "
            "Check that the commands and the motion share a clock, or give the delay."
        )
        withheld.update(everyone)

    if design is not None and (astray := _astray(valves, design, 0.5 * push)):
        notes.append(
            f"These valves' force directions differ from the config's, so they are not judged: {listed(astray)}. "
            "Check that the config is this vehicle's, with the same body axes and the same order of valves."
        )
        withheld.update(everyone if 2 * len(astray) >= len(valves) else astray)
    turning = [v.valve for v in valves if v.status == "dead" and _clearly_turns(v, turn) and push]
    if has_design and (miswired := sorted(set(turning) - withheld)):
        notes.append(f"These valves turn the vehicle, but not as designed, so check their wires: {listed(miswired)}.")
        withheld.update(miswired)
    if not has_design and not withheld:
        if turning:
            notes.append(f"A torque without a force is implausible, so these valves are not judged: {listed(turning)}.")
        outsized = [v.valve for v in valves if v.status == "ok" and pushes[v.valve] > _OUTSIZED * push > 0]
        if outsized:
            notes.append(f"These valves seem over {_OUTSIZED:g} times as strong as the median one: {listed(outsized)}.")
        withheld.update(turning)
    unseen = [v.valve for v in valves if v.open_s and v.status not in VERDICTS]
    if not (has_design or has_nominal or withheld) and len(unseen) > sum(v.status == "ok" for v in valves):
        if vague := [v.valve for v in valves if v.status in VERDICTS and (v.relative_thrust_sd or 0.0) > _LOOSE]:
            notes.append(
                f"Too few valves are measured well for their median to be a reference for these: {listed(vague)}. "
                "Give the nominal thrust, or fire the valves one at a time."
            )
        withheld.update(vague)
    if fit.point is not None and len(fit.point.shifts) and not has_design:
        doubt = float(np.median(np.linalg.norm(fit.point.shifts, axis=(0, 2))))
        if doubt > _LOOSE * push > 0:
            notes.append(
                "The log leaves the tracked point in doubt, which widens the error bars; spin the vehicle, or "
                "give that point if you know it."
            )
    judged = [replace(v, status="unobserved") if v.valve in withheld and v.status in VERDICTS else v for v in valves]
    return judged, notes


def _astray(valves: list[ValveEstimate], design: Config, least_push: float) -> list[int]:
    """A valve that hardly pushes has the direction of its noise."""
    astray = []
    for valve, thruster in zip(valves, design.vehicle.thrusters, strict=True):
        if valve.direction and valve.direction_sd_deg is not None and _sizes([valve.acceleration])[0] > least_push:
            planned = thruster.force[: len(valve.direction)]
            cosine = np.clip(planned @ valve.direction / max(float(np.linalg.norm(planned)), 1e-300), -1, 1)
            astray += [valve.valve] * bool(np.degrees(np.arccos(cosine)) > _ASTRAY + 4 * valve.direction_sd_deg)
    return astray


def _sizes(vectors: list[list[float] | None]) -> np.ndarray:
    return np.array([np.linalg.norm(vector or [0.0]) for vector in vectors])


def _clearly_turns(valve: ValveEstimate, typical: float) -> bool:
    size, sd = _sizes([valve.angular_acceleration, valve.angular_acceleration_sd])
    return size - 2 * sd > 0.5 * typical > 0
