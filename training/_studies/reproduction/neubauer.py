"""The experiments of Neubauer: distance keeping under disturbances, the inspection circuit, and swarms."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from bandit_gym.config import Orbit, Vehicle

from ....agents import NeubauerAgent
from ....agents.design import bounds, design_for_errors
from .findings import (
    RELIABLE,
    Claim,
    Experiment,
    Findings,
    Measured,
    Row,
    Samples,
    failures,
    largest,
    median,
    ratio,
    share,
    succeeded,
)
from .flights import SETTLING_S, Flights, keeping_errors, phase_costs

_PAPER = "Neubauer"
_DISTANCE_ERROR, _POINTING_ERROR_DEG = 0.25, 15
_RADII = {"inertial": math.inf, "GEO": 42_164e3, "1,000 km": 7_378e3, "400 km": 6_778e3}
# Δv [m/s], and the mean errors of distance [m] and of pointing [°].
_BY_ORBIT = {
    "inertial": (0.1373, 0.1214, 1.34),
    "GEO": (0.1368, 0.1067, 1.46),
    "1,000 km": (0.1643, 0.1484, 1.31),
    "400 km": (0.1940, 0.1670, 1.34),
}
_BY_CALIBRATION = {
    0: (0.1940, 0.1670, 1.34),
    15: (0.2325, 0.1468, 1.27),
    30: (0.1843, 0.1099, 1.43),
    45: (4.4575, 0.2081, 3.22),
}
_CIRCUIT_DELTA_V, _CIRCUIT_TIME_S = 1.547, 0.56 * 3600
_KEEPING_SETUP = (
    "Standoff: from 0.75 m, keep 2 m from the host for 1 h with the camera on it. The paper gives neither distance "
    "nor duration. Neubauer's controller flies on the true state, with μ_H = 3 cm/s and gains computed from 0.25 m "
    f"and 15°. A mean error is over the whole flight; a settled one is from {SETTLING_S} s on, at every step. "
    "Straying does not end a flight."
)
_MANOEUVRES = {"deployment": 0.2823, "rendezvous": 0.3294}  # m/s
_PHASES = {"deploy": 0.3671, "rendezvous": 0.7812, "return": 0.7903, "dock": 0.3081}
_TOTAL = 2.2466
_HIGH_ORBIT = Orbit(radius=7_378e3)  # 1,000 km up
_TARGET_DISTANCE = 100  # m
_SWARM_SETUP = (
    "Six drones with the default thruster errors leave the dock in turn, and fly Neubauer's controller on the true "
    "state with μ_H = 3 cm/s. Its inter-vehicle potential has a finite reach here, and pushes mostly across the line "
    "to the goal. Δv is the mean over the drones, in the missions that succeed."
)


def _controller(distance_error: float, pointing_error_deg: float, env: Any) -> NeubauerAgent:
    """Build the controller with gains computed from these steady-state errors."""
    return NeubauerAgent(env, design_for_errors(env.config.vehicle, distance_error, math.radians(pointing_error_deg)))


_USUAL_CONTROLLER = partial(_controller, _DISTANCE_ERROR, _POINTING_ERROR_DEG)


def _keeping(orbit: str, calibration_percent: int = 0) -> Flights:
    config = {
        "base": "ideal",
        "orbit": {"radius": _RADII[orbit]},
        "errors": {"calibration": calibration_percent / 100},
        "task": {"tolerance": 100.0, "pointing_tolerance": math.pi},
    }
    return Flights("Bandit/Standoff-v0", config, _USUAL_CONTROLLER, keeping_errors)


def _keeping_rows(name: str, piece: Samples, published: tuple[float, float, float]) -> list[Row]:
    delta_v, distance, pointing_deg = published
    return [
        Row(f"Δv, {name}", "m/s", median(piece["delta_v"]), delta_v, 3),
        Row(f"mean distance error, {name}", "cm", median(piece["mean_distance_error"]), distance),
        Row(f"mean pointing error, {name}", "°", median(piece["mean_pointing_error"]), math.radians(pointing_deg), 2),
    ]


def _within_bounds(piece: Samples) -> np.ndarray:
    pointed = piece["peak_pointing_error"] <= math.radians(_POINTING_ERROR_DEG)
    return piece["is_success"] & pointed & (piece["peak_distance_error"] <= _DISTANCE_ERROR)


def _pointing_deadband_deg() -> float:
    """The error below which the desired rate, μ_ω √(1 − cos θ), is too small to fire a valve of a drone at rest."""
    design = design_for_errors(Vehicle(), _DISTANCE_ERROR, math.radians(_POINTING_ERROR_DEG))
    deadband = bounds(Vehicle(), design.rate_weight, design.valve_cost).deadband
    return math.degrees(math.acos(1 - (deadband / (design.rate_weight * design.rate)) ** 2))


def _mean_errors_claim(samples: Mapping[str, Samples]) -> Claim:
    distances = np.array([np.median(samples[name]["mean_distance_error"]) for name in _BY_ORBIT])
    angles = np.degrees([np.median(samples[name]["mean_pointing_error"]) for name in _BY_ORBIT])
    _, published_distances, published_angles = np.array(list(_BY_ORBIT.values())).T
    return Claim(
        "The mean errors are as small as 11 to 17 cm and 1.3 to 1.5°.",
        "In each orbit, neither median is above the paper's.",
        bool((distances <= published_distances).all() and (angles <= published_angles).all()),
        f"They are {100 * distances.min():.1f} to {100 * distances.max():.1f} cm and {angles.min():.1f} to "
        f"{angles.max():.1f}°. Our gains take the widest deadband that the chosen errors allow, in which a pointing "
        f"error under {_pointing_deadband_deg():.1f}° fires nothing by itself. The paper's was likely narrower.",
    )


def _judge_orbits(samples: Mapping[str, Samples]) -> Findings:
    for name, piece in samples.items():
        distance, pointing = (largest(piece[f"peak_{key}_error"]) for key in ("distance", "pointing"))
        yield from _keeping_rows(name, piece, _BY_ORBIT[name])
        yield Row(f"largest settled distance error, {name}", "cm", distance, f"chosen: {100 * _DISTANCE_ERROR:g}")
        yield Row(f"largest settled pointing error, {name}", "°", pointing, f"chosen: {_POINTING_ERROR_DEG}")
    outside = {name: int((~_within_bounds(piece)).sum()) for name, piece in samples.items()}
    rise = ratio(samples["400 km"]["delta_v"], samples["inertial"]["delta_v"])
    yield Row("Δv, 400 km over inertial", "", rise, _BY_ORBIT["400 km"][0] / _BY_ORBIT["inertial"][0], 2)
    yield Claim(
        "The settled errors stay inside the chosen 0.25 m and 15° in all four orbits.",
        "No flight passes either at any step after settling.",
        not any(outside.values()),
        f"Flights that pass one: {'; '.join(f'{name}, {count:,}' for name, count in outside.items())}. "
        "The bounds leave out the orbit's pull, which is the likely cause.",
    )
    yield _mean_errors_claim(samples)
    yield Claim(
        "A low orbit costs little more fuel than free space.",
        "The median Δv at 400 km is at most twice the inertial one.",
        rise.value <= 2,
        f"It is {rise.value:.2f} times as much. The orbit's pull grows with distance, and its cost with time, so "
        "the paper's flights were likely closer or shorter.",
    )


def _judge_calibration(samples: Mapping[str, Samples]) -> Findings:
    pieces = {percent: samples[f"{percent}%"] for percent in _BY_CALIBRATION}
    inside = {percent: share(_within_bounds(piece)) for percent, piece in pieces.items()}
    rises = {percent: ratio(piece["delta_v"], pieces[0]["delta_v"]).value for percent, piece in pieces.items()}
    for percent, piece in pieces.items():
        yield from _keeping_rows(f"{percent}% error", piece, _BY_CALIBRATION[percent])
        yield Row(f"settled inside 0.25 m and 15°, {percent}% error", "%", inside[percent])
    worst = pieces[45]
    yield Row("largest Δv, 45% error", "m/s", largest(worst["delta_v"]), digits=3)
    multiples = worst["delta_v"] / np.median(pieces[0]["delta_v"])
    troubled = (multiples > 10) | ~_within_bounds(worst)
    weakest = (
        f" In those, the weakest valve has a median {np.median(worst['weakest_valve'][troubled]):.0%} of its thrust, "
        f"against {np.median(worst['weakest_valve']):.0%} in all."
        if troubled.any()
        else ""
    )
    yield Claim(
        "Calibration error of up to 30% hardly matters.",
        f"At 15% and 30%, at least {RELIABLE:.0%} of flights settle inside the bounds, on a median Δv of at most "
        "1.5 times that with no error.",
        all(inside[percent].value >= RELIABLE and rises[percent] <= 1.5 for percent in (15, 30)),
        f"{inside[15].value:.0%} and {inside[30].value:.0%} settle inside, on {rises[15]:.2f} and {rises[30]:.2f} "
        "times the Δv. The gains assume nominal valves, so a weak one likely voids the bounds.",
    )
    yield Claim(
        "At 45% the fuel rises more than twentyfold.",
        "The median Δv is at least 10 times that with no error.",
        rises[45] >= 10,
        f"It is {rises[45]:.2f} times as much. Of {len(troubled):,} flights, {troubled.sum():,} leave the bounds "
        f"or use over 10 times the fuel.{weakest} The costliest takes {multiples.max():.1f} times the fuel, and "
        "the paper's figure likely comes from one unlucky draw of the valves.",
    )


def _judge_circuit(samples: Mapping[str, Samples]) -> Findings:
    piece = samples["circuit"]
    done = piece["is_success"]
    success, delta_v, time_s = share(done), median(piece["delta_v"][done]), median(piece["time_s"][done])
    yield Row("completes and docks", "%", success, "docks")
    yield Row("Δv", "m/s", delta_v, _CIRCUIT_DELTA_V, 3)
    yield Row("time", "h", time_s, _CIRCUIT_TIME_S, 2)
    yield Claim(
        "One drone visits six waypoints and docks.",
        f"At least {RELIABLE:.0%} of flights do.",
        success.value >= RELIABLE,
        failures(piece),
    )
    yield Claim(
        "1.547 m/s and 0.56 h are enough.",
        "Neither median is above the paper's.",
        delta_v.value <= _CIRCUIT_DELTA_V and time_s.value <= _CIRCUIT_TIME_S,
        f"They are {delta_v.value:.3f} m/s and {time_s.value / 3600:.2f} h. The paper's circuit likely differs.",
        better=delta_v.value < _CIRCUIT_DELTA_V / 2,
    )


def _manoeuvre(env_id: str) -> Flights:
    config = {"orbit": {"radius": _HIGH_ORBIT.radius}, "task": {"tolerance": 0.5}}
    return Flights(env_id, config, partial(_controller, 0.5, 10))


def _delta_v(piece: Samples) -> Measured:
    return median(piece["delta_v"][succeeded(piece)].mean(axis=1))


def _completion(statement: str, *pieces: Samples) -> Claim:
    reliable = all(succeeded(piece).mean() >= RELIABLE for piece in pieces)
    collided = any((piece["outcome"] == "collided").any() for piece in pieces)
    rule = f"At least {RELIABLE:.0%} of missions succeed, and no drone collides."
    return Claim(statement, rule, bool(reliable and not collided), failures(*pieces))


def _enough(purpose: str, published: float, delta_v: Measured, reason: str) -> Claim:
    return Claim(
        f"{published:.3f} m/s a drone is enough{purpose}.",
        "The median is not above that.",
        delta_v.value <= published,
        f"It is {delta_v.value:.3f} m/s. {reason}",
        better=delta_v.value < published / 2,
    )


def _judge_manoeuvres(samples: Mapping[str, Samples]) -> Findings:
    yield _completion("A swarm deploys, and meets a target.", *samples.values())
    coriolis = 2 * _HIGH_ORBIT.rate * _TARGET_DISTANCE
    reasons = {
        "deployment": "The paper's swarm likely differs in size or distance.",
        "rendezvous": f"A straight path of {_TARGET_DISTANCE} m along the track takes a net {coriolis:.2f} m/s against "
        "the Coriolis force alone, and valves canted as ours are spend about √3 times that. The paper's target was "
        "likely nearer, since its own rendezvous over 100 m, at 400 km, took "
        f"{_PHASES['rendezvous']:.3f} m/s.",
    }
    for name, published in _MANOEUVRES.items():
        delta_v = _delta_v(samples[name])
        yield Row(f"succeeds, {name}", "%", share(succeeded(samples[name])), "succeeds")
        yield Row(f"Δv, {name}", "m/s", delta_v, published, 3)
        yield _enough(f" for the {name}", published, delta_v, reasons[name])


def _judge_reconnaissance(samples: Mapping[str, Samples]) -> Findings:
    piece = samples["reconnaissance"]
    done, total = succeeded(piece), _delta_v(piece)
    phases = dict(zip(_PHASES, map(median, piece["phase_delta_v"][done].mean(axis=1).T), strict=True))
    yield Row("succeeds", "%", share(done), "succeeds")
    yield from (Row(f"Δv, {name}", "m/s", phases[name], published, 3) for name, published in _PHASES.items())
    yield Row("Δv, in all", "m/s", total, _TOTAL, 3)
    yield Row("time", "h", median(piece["time_s"][done, 0]), digits=2)
    dearest = max(_PHASES, key=lambda name: phases[name].value - _PHASES[name])
    yield _completion("Six drones deploy, visit a target, return and dock.", piece)
    yield _enough("", _TOTAL, total, f"The phase most above the paper's is {dearest}, at {phases[dearest].value:.3f}.")


ORBITS = Experiment(
    _PAPER,
    "Distance keeping in four orbits",
    f"{_KEEPING_SETUP} The vehicle has no errors, since the paper's 400 km row is also its row for 0% error.",
    100,
    {name: _keeping(name) for name in _BY_ORBIT},
    _judge_orbits,
)
CALIBRATION = Experiment(
    _PAPER,
    "Distance keeping with calibration error",
    f"{_KEEPING_SETUP} The orbit is at 400 km. The percentage is the standard deviation of each valve's thrust, "
    "which is drawn for each flight and is never below zero; the vehicle has no other error.",
    100,
    {f"{percent}%": _keeping("400 km", percent) for percent in _BY_CALIBRATION},
    _judge_calibration,
)
CIRCUIT = Experiment(
    _PAPER,
    "Six waypoints, then the dock",
    "Inspect, at 400 km: 10 s within 0.25 m and 15° at 1.5 m along each of ±x, ±y and ±z. The paper gives no "
    "waypoints. Neubauer's controller flies on the true state, with the default thruster errors, μ_H = 3 cm/s and "
    "gains computed from 0.25 m and 15°. It docks on Scarritt and Swartwout's field. Δv and time are of the flights "
    "that succeed.",
    200,
    {"circuit": Flights("Bandit/Inspect-v0", {}, _USUAL_CONTROLLER)},
    _judge_circuit,
)
MANOEUVRES = Experiment(
    _PAPER,
    "A swarm's deployment and rendezvous",
    "At 1,000 km, with gains computed from 0.5 m and 10°. Each mission starts on the dock, and ends when all drones "
    "have been 2 ± 0.5 m from the host, or from a target 100 m along the track, and 1 m apart for 60 s. The paper "
    f"gives neither the swarm's size nor these distances. {_SWARM_SETUP}",
    50,
    {"deployment": _manoeuvre("Bandit/Deploy-v0"), "rendezvous": _manoeuvre("Bandit/Rendezvous-v0")},
    _judge_manoeuvres,
)
RECONNAISSANCE = Experiment(
    _PAPER,
    "Reconnaissance by six drones",
    "At 400 km, with gains computed from 0.25 m and 15°, within 4 h. The swarm goes on station around the host, a "
    "target 100 m along the track and the host again, and then docks in turn. A phase ends when all drones have been "
    f"2 ± 0.25 m from its centre and 1 m apart for 60 s. {_SWARM_SETUP}",
    50,
    {"reconnaissance": Flights("Bandit/Recon-v0", {}, _USUAL_CONTROLLER, phase_costs)},
    _judge_reconnaissance,
)
