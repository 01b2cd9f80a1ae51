"""Reasons to distrust a fit as a whole, or single valves in it."""

import numpy as np

from bandit_gym._io.errors import listed
from bandit_gym.config import Config

from .fitting import LogFit
from .valve_estimates import VERDICTS, ValveEstimate

_NOTED, _UNDERMINING = 0.3, 0.5  # shares of the motion that nothing explains
_ABSURD_LINEAR, _ABSURD_ANGULAR = 1.0, 50.0  # m/s² and rad/s², from one valve
_ASTRAY = 25.0  # degrees from a designed direction, beyond four σ
_OUTSIZED = 3.0  # times the median valve
_LOOSE = 0.1  # a σ, as a share of a valve's effect
_CAUSES = "Check the columns, their units and the attitude's sense, and whether the vehicle floated freely."


def review(
    valves: list[ValveEstimate], fit: LogFit, has_nominal: bool, design: Config | None
) -> tuple[set[int], list[str]]:
    """Return the valves whose estimates the rest of the fit undermines, and notes that say why."""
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
    if not fit.delay_is_plausible:
        notes.append(
            f"The delay of {fit.valves.model.delay:.2f} s is none that a valve has, so no valve is judged. "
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
    point_sd = 0.0 if fit.point is None or has_design else np.sqrt(np.trace(fit.point.covariance))
    if turn * point_sd > 2 * _LOOSE * push > 0:
        notes.append(
            "The log leaves the tracked point in doubt, which widens the error bars; spin the vehicle, or "
            "give that point if you know it."
        )
    return withheld, notes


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
