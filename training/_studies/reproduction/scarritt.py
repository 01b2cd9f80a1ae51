"""The experiments of Scarritt and Swartwout: sorties and a hold, on their Kalman filter."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bandit_gym.config import Vehicle

from ....agents._potential.agent import shared_agent
from .findings import RELIABLE, Claim, Experiment, Findings, Row, Samples, failures, median, share
from .flights import Flights, estimate_errors

_PAPER = "Scarritt and Swartwout"
_READINGS = ("jitter", "calibration")  # of the paper's "thruster variance"
_WAYPOINTS = {1: (2.0, 0.0, 0.0), 2: (1.25, 1.25, 1.25)}
_SORTIES = {(10, 1): "docks", (10, 2): "docks", (15, 1): "docks", (15, 2): "docks", (20, 1): "barely", (20, 2): None}
_BARELY = 0.75  # of flights that dock
_HOLDS = (10, 15)
_ADRIFT = 2 * Vehicle().radius
_NO_CAMERA = "10% jitter, no camera"
_EXACT_VALVES = "no thruster error, waypoint 1"
_PATTERNS = {14: "14 patterns of LEDs, several of which are always in view", 6: "6 patterns, one on each side"}
_ON_JOINT = "10% calibration, 6 patterns, joint filter"
_SHARED_SETUP = (
    "The potential controller flies on the Kalman filter of the paper's Table 1, with the slow camera, at 400 km. "
    "The paper's thruster variance is read as a standard deviation, once as jitter (drawn for each firing) and once "
    "as calibration (for each flight); the vehicle has no other error."
)


def _flights(env_id: str, reading: str, percent: int, **sections: Any) -> Flights:
    config = {"base": "ideal", "navigation": "kalman", "errors": {reading: percent / 100}, **sections}
    return Flights(env_id, config, shared_agent, estimate_errors)


def _sortie_name(reading: str, percent: int, waypoint: int) -> str:
    return f"{percent}% {reading}, waypoint {waypoint}"


def _lost_sight(pieces: list[Samples]) -> str:
    docked, lost = (np.concatenate([piece[key] for piece in pieces]) for key in ("is_success", "lost_sight"))
    return (
        f"The camera lost the host for over 10 s in {lost[~docked].sum():,} of those, and in "
        f"{lost[docked].sum():,} of the {docked.sum():,} others."
    )


def _judge_sorties(samples: Mapping[str, Samples]) -> Findings:
    docks = {name: share(piece["is_success"]) for name, piece in samples.items()}
    errors = {}
    for reading in _READINGS:
        names = {case: _sortie_name(reading, *case) for case in _SORTIES}
        yield from (Row(f"docks, {name}", "%", docks[name], _SORTIES[case]) for case, name in names.items())
        claimed = [name for case, name in names.items() if _SORTIES[case] == "docks"]
        pieces, worst = [samples[name] for name in claimed], min(claimed, key=lambda name: docks[name].value)
        yield Claim(
            f"The drone docks again from both waypoints at 10% and 15% variance, read as {reading}.",
            f"At least {RELIABLE:.0%} of flights dock in each of the four cases.",
            docks[worst].value >= RELIABLE,
            f"At {worst}, {docks[worst].value:.1%} dock. {failures(*pieces)} {_lost_sight(pieces)}",
        )
        errors |= {names[case]: median(samples[names[case]]["position_error"]) for case in ((10, 1), (20, 1))}
    errors[_EXACT_VALVES] = median(samples[_EXACT_VALVES]["position_error"])
    yield from (Row(f"RMS error of the estimate, {name}", "cm", error) for name, error in errors.items())
    pairs = [(_sortie_name(reading, 10, 1), _sortie_name(reading, 20, 1)) for reading in _READINGS]
    changes = "; ".join(
        f"as {reading}, {docks[low].value:.1%} and {docks[high].value:.1%} dock, on an estimate that is off by "
        f"{100 * errors[low].value:.1f} and {100 * errors[high].value:.1f} cm"
        for reading, (low, high) in zip(_READINGS, pairs, strict=True)
    )
    yield Claim(
        "At 20% the drone barely docks.",
        f"From waypoint 1, on either reading, fewer than {_BARELY:.0%} of flights dock at 20%, and more at 10%.",
        any(docks[high].value < _BARELY <= docks[low].value for low, high in pairs),
        f"At 10% and 20%: {changes}. With exact valves it is still off by "
        f"{100 * errors[_EXACT_VALVES].value:.1f} cm, so the camera is likely the main cause.",
    )


def _hold(reading: str, percent: int, **sections: Any) -> Flights:
    return _flights("Bandit/Hold-v0", reading, percent, task={"tolerance": 100.0}, **sections)


def _judge_holds(samples: Mapping[str, Samples]) -> Findings:
    adrift = {name: share(piece["last_position_error"] > _ADRIFT) for name, piece in samples.items()}
    errors = {name: median(piece["last_position_error"]) for name, piece in samples.items()}
    yield from (Row(f"adrift, {name}", "%", adrift[name], None if name == _NO_CAMERA else "drifts") for name in samples)
    yield from (Row(f"last error of the estimate, {name}", "cm", error) for name, error in errors.items())
    worst = {reading: max(adrift[f"{percent}% {reading}"].value for percent in _HOLDS) for reading in _READINGS}
    yield Claim(
        "At 2 m the estimate drifts away for good within minutes.",
        "On either reading, most flights end adrift at both 10% and 15%.",
        any(all(adrift[f"{percent}% {reading}"].value > 0.5 for percent in _HOLDS) for reading in _READINGS),
        f"At most {worst['jitter']:.1%} end adrift with jitter, and {worst['calibration']:.1%} with calibration "
        f"error. With the camera off, {adrift[_NO_CAMERA].value:.1%} do. The paper gives no coefficients for its "
        "camera, and ours is likely better. `led-hold` derives the camera from its LEDs instead.",
    )


def _led_name(reading: str, percent: int, patterns: int) -> str:
    return f"{percent}% {reading}, {patterns} patterns"


def _led_hold(reading: str, percent: int, patterns: int, **sections: Any) -> Flights:
    sensors = {"camera": {"preset": "leds", "delay": 3.0}, "leds": {"patterns": patterns}}
    return _hold(reading, percent, sensors=sensors, **sections)


def _judge_led_holds(samples: Mapping[str, Samples]) -> Findings:
    adrift = {name: share(piece["last_position_error"] > _ADRIFT) for name, piece in samples.items()}
    rates = {name: median(60 * piece["fixes"] / piece["time_s"]) for name, piece in samples.items()}
    yield from (Row(f"adrift, {name}", "%", adrift[name], None if name == _ON_JOINT else "drifts") for name in samples)
    yield from (Row(f"fixes a minute, of 20 images, {name}", "", rates[name]) for name in samples)
    for patterns, meaning in _PATTERNS.items():
        names = [[_led_name(reading, percent, patterns) for percent in _HOLDS] for reading in _READINGS]
        every = [name for pair in names for name in pair]
        yield Claim(
            f"At 2 m the estimate drifts away for good within minutes, with {meaning}.",
            "On either reading, most flights end adrift at both 10% and 15%.",
            any(all(adrift[name].value > 0.5 for name in pair) for pair in names),
            f"At most {max(adrift[name].value for name in every):.1%} end adrift, and the median flight has "
            f"{min(rates[name].value for name in every):.1f} fixes a minute or more.",
        )


SORTIE = Experiment(
    _PAPER,
    "Sorties on the Kalman filter",
    f"From the dock to within 0.25 m of waypoint 1, (2, 0, 0) m, or waypoint 2, (1.25, 1.25, 1.25) m, and back, "
    f"within 600 s. {_SHARED_SETUP}",
    200,
    {
        _sortie_name(reading, percent, waypoint): _flights(
            "Bandit/Sortie-v0", reading, percent, task={"waypoints": [_WAYPOINTS[waypoint]]}
        )
        for reading in _READINGS
        for percent, waypoint in _SORTIES
    }
    | {_EXACT_VALVES: _flights("Bandit/Sortie-v0", "jitter", 0, task={"waypoints": [_WAYPOINTS[1]]})},
    _judge_sorties,
)
HOLD = Experiment(
    _PAPER,
    "Holding a waypoint on the Kalman filter",
    "600 s at (2, 0, 0) m, from 0.5 m away. Straying does not end a flight, but contact or passing 5 m from the host "
    f"does. A flight is adrift if its estimate ends more than the drone's width, {_ADRIFT} m, from the truth. "
    f"{_SHARED_SETUP} As a check, the same seeds fly with the camera off.",
    200,
    {f"{percent}% {reading}": _hold(reading, percent) for reading in _READINGS for percent in _HOLDS}
    | {_NO_CAMERA: _hold("jitter", 10, sensors={"camera": {"dropout": 1}})},
    _judge_holds,
)
LED_HOLD = Experiment(
    _PAPER,
    "Holding a waypoint on LED vision that is 3 s late",
    "As `hold`, but each fix is solved from the pixels of the host's LEDs, and arrives 3 s after its image. The paper "
    "gives neither the LEDs nor the lens, so they are ours: squares of 10 cm, a 60° view of 480 pixels, and 1 pixel of "
    "noise. One flat square at 2 m fits two tilts about equally well, and then gives no fix. As a check, the same "
    "seeds fly on the joint filter.",
    100,
    {
        _led_name(reading, percent, patterns): _led_hold(reading, percent, patterns)
        for patterns in _PATTERNS
        for reading in _READINGS
        for percent in _HOLDS
    }
    | {_ON_JOINT: _led_hold("calibration", 10, 6, navigation="joint")},
    _judge_led_holds,
)
