"""The conditions of the study. Each part varies one thing about a baseline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from bandit_gym._config.files import load_config, merged
from bandit_gym._io.errors import InputError
from bandit_gym.config import Config, Vehicle

BATCH = 5  # firings that are predicted between two updates
SPEED = "speed"  # the one part that flies nothing
TEMPERATURE = "temperature"  # its conditions are pairs: a sliding window, and then none

_LEARNED, _SCORED = 200, 150
_SMALL_TANK = 0.0035  # kg: random firing uses most of it in one flight


@dataclass(frozen=True)
class StudyCondition:
    """A flight, a window, and which of the firings are scored."""

    label: str
    overrides: Mapping[str, Any] = field(default_factory=dict)  # as in a config file
    window: int = 50
    learned: int = _LEARNED  # firings before the first that is scored
    scored: int = _SCORED
    batch: int = BATCH
    firing: Literal["random", "closed-loop", "closed-loop, then random"] = "random"

    def config(self) -> Config:
        return load_config(merged(_noise(0.25), dict(self.overrides)))


class Part(NamedTuple):
    title: str
    setup: str
    varied: str  # what the labels of the conditions give
    conditions: tuple[StudyCondition, ...]


def _noise(relative: float, floor: float = 0.0) -> dict[str, Any]:
    return {"sensors": {"accelerometer": {"relative": relative, "floor": floor}}}


def _decay(share: float) -> dict[str, Any]:
    return {"errors": {"thrust_decay": share}, "vehicle": {"propellant": _SMALL_TANK}}


def _after_fault(first: int, last: int) -> StudyCondition:
    fault = {"valve": "random", "kind": "closed", "time": Vehicle()._seconds(_LEARNED)}
    return StudyCondition(
        f"{first} to {last}", {"faults": [fault]}, learned=_LEARNED + first - 1, scored=last - first + 1
    )


def _droop(droop: float, noise: float, window: int) -> StudyCondition:
    return StudyCondition(
        f"{droop:g}, noise {noise:.0%}, window {window}", {"errors": {"droop": droop}} | _noise(noise), window
    )


def _cooling(heat_capacity: float, window: int, floor: float = 0.0) -> StudyCondition:
    label = f"{heat_capacity:g} J/K{', floor' * bool(floor)}, window {window}"
    return StudyCondition(label, {"thermal": {"heat_capacity": heat_capacity}} | _noise(0.25, floor), window)


PARTS = {
    "samples": Part(
        "Sample count",
        f"Each model is fitted once on the first firings, and predicts the next {_SCORED}.",
        "firings learned",
        tuple(StudyCondition(str(n), window=n, learned=n, batch=_SCORED) for n in (10, 20, 50, 100, 200)),
    ),
    "window": Part(
        "Window",
        "Thrust decays as in the 50% case of the decay part, so a longer window has less noise but more lag.",
        "window",
        tuple(StudyCondition(str(window), _decay(0.5), window) for window in (20, 50, 100, 200)),
    ),
    "noise": Part(
        "Sensor noise",
        "The accelerometer's noise is a share of its reading. The floor is the default config's 5 mm/s².",
        "noise",
        (
            *(StudyCondition(f"{noise:.0%}", _noise(noise)) for noise in (0.02, 0.1, 0.25, 0.5)),
            StudyCondition("25% + floor", _noise(0.25, 0.005)),
        ),
    ),
    "decay": Part(
        "Thrust decay",
        f"The tank holds only {1e3 * _SMALL_TANK:g} g, and thrust falls as it drains.",
        "thrust lost at an empty tank",
        tuple(StudyCondition(f"{share:.0%}", _decay(share)) for share in (0.2, 0.5, 0.8)),
    ),
    TEMPERATURE: Part(
        "Propellant temperature",
        "The gas cools as it flows, and thrust follows its vapour pressure. The whole liquid has 140 J/K, and 20 J/K "
        f"stands for a tank in which only the surface cools. A window of {_LEARNED + _SCORED} forgets nothing.",
        "heat capacity and window",
        tuple(
            _cooling(heat_capacity, window, floor)
            for heat_capacity, floor in ((140, 0.0), (20, 0.0), (20, 0.005))
            for window in (50, _LEARNED + _SCORED)
        ),
    ),
    "fault": Part(
        "Sudden fault",
        f"A random valve sticks closed after {_LEARNED} firings. No model is told.",
        "firings since the fault",
        (_after_fault(1, 20), _after_fault(21, 50), _after_fault(51, 150)),
    ),
    "closed-loop": Part(
        "Closed-loop firing",
        "The potential agent flies a sortie on the true state, and only steps that open a valve count. After 50 of "
        "them the models predict up to 100 more; or, with no further update, random sets on the same drone.",
        "firings after a closed loop",
        (
            StudyCondition("the agent's", learned=50, scored=100, firing="closed-loop"),
            StudyCondition("random", learned=50, scored=100, batch=100, firing="closed-loop, then random"),
        ),
    ),
    "droop": Part(
        "Supply droop",
        "With n valves open, each gives 1 / (1 + droop (n − 1)) of its thrust, so the plant is not linear.",
        "droop",
        (_droop(0.1, 0.25, 50), _droop(0.3, 0.25, 50), _droop(0.3, 0.02, 50), _droop(0.3, 0.02, 200)),
    ),
}


def chosen_parts(names: Sequence[str] | None) -> list[str]:
    """In the study's order; all of them if none is named."""
    known = [*PARTS, SPEED]
    for name in names or ():
        if name not in known:
            raise InputError(f"the study has no part {name!r}; choose from {', '.join(known)}")
    return [name for name in known if not names or name in names]
