"""The conditions under which `study` scores the models. Each part varies one thing about a baseline."""

from typing import Any

from bandit_gym.config import Vehicle

from .accuracy import LEARNED, SCORED, AccuracyPart, ConditionResult, StudyCondition, noise

_SMALL_TANK = 0.0035  # kg: random firing uses most of it in one flight


class _CoolingPart(AccuracyPart):
    """Its conditions are pairs: a sliding window, and then none."""

    def findings(self, results: list[ConditionResult]) -> list[str]:
        cases = "; ".join(map(_window_effect, results[::2], results[1::2]))
        return [
            "Alarfaj and Rogers-Marcovitz say that a sliding window lets BLR follow thrust that changes. As the gas "
            f"cools, their BLR's RMSE with the window is this many times that without, and the design's: {cases}."
        ]


def _window_effect(sliding: ConditionResult, whole: ConditionResult) -> str:
    ratios = (sliding.rmse_ratio("blr", "blr", whole), sliding.rmse_ratio("blr", "nominal"))
    text = " and ".join("{:.2f} [{:.2f}, {:.2f}]".format(*each) for each in ratios)
    return f"{text} at {sliding.condition.label.rpartition(',')[0]}"


def _decay(share: float) -> dict[str, Any]:
    return {"errors": {"thrust_decay": share}, "vehicle": {"propellant": _SMALL_TANK}}


def _after_fault(first: int, last: int) -> StudyCondition:
    fault = {"valve": "random", "kind": "closed", "time": Vehicle()._seconds(LEARNED)}
    return StudyCondition(
        f"{first} to {last}", {"faults": [fault]}, learned=LEARNED + first - 1, scored=last - first + 1
    )


def _droop(droop: float, relative: float, window: int) -> StudyCondition:
    return StudyCondition(
        f"{droop:g}, noise {relative:.0%}, window {window}", {"errors": {"droop": droop}} | noise(relative), window
    )


def _cooling(heat_capacity: float, window: int, floor: float = 0.0) -> StudyCondition:
    label = f"{heat_capacity:g} J/K{', floor' * bool(floor)}, window {window}"
    return StudyCondition(label, {"thermal": {"heat_capacity": heat_capacity}} | noise(0.25, floor), window)


ACCURACY_PARTS = {
    "samples": AccuracyPart(
        "Sample count",
        f"Each model is fitted once on the first firings, and predicts the next {SCORED}.",
        "firings learned",
        tuple(StudyCondition(str(n), window=n, learned=n, batch=SCORED) for n in (10, 20, 50, 100, 200)),
    ),
    "window": AccuracyPart(
        "Window",
        "Thrust decays as in the 50% case of the decay part, so a longer window has less noise but more lag.",
        "window",
        tuple(StudyCondition(str(window), _decay(0.5), window) for window in (20, 50, 100, 200)),
    ),
    "noise": AccuracyPart(
        "Sensor noise",
        "The accelerometer's noise is a share of its reading. The floor is the default config's 5 mm/s².",
        "noise",
        (
            *(StudyCondition(f"{relative:.0%}", noise(relative)) for relative in (0.02, 0.1, 0.25, 0.5)),
            StudyCondition("25% + floor", noise(0.25, 0.005)),
        ),
    ),
    "decay": AccuracyPart(
        "Thrust decay",
        f"The tank holds only {1e3 * _SMALL_TANK:g} g, and thrust falls as it drains.",
        "thrust lost at an empty tank",
        tuple(StudyCondition(f"{share:.0%}", _decay(share)) for share in (0.2, 0.5, 0.8)),
    ),
    "temperature": _CoolingPart(
        "Propellant temperature",
        "The gas cools as it flows, and thrust follows its vapour pressure. The whole liquid has 140 J/K, and 20 J/K "
        f"stands for a tank in which only the surface cools. A window of {LEARNED + SCORED} forgets nothing.",
        "heat capacity and window",
        tuple(
            _cooling(heat_capacity, window, floor)
            for heat_capacity, floor in ((140, 0.0), (20, 0.0), (20, 0.005))
            for window in (50, LEARNED + SCORED)
        ),
    ),
    "fault": AccuracyPart(
        "Sudden fault",
        f"A random valve sticks closed after {LEARNED} firings. No model is told.",
        "firings since the fault",
        (_after_fault(1, 20), _after_fault(21, 50), _after_fault(51, 150)),
    ),
    "closed-loop": AccuracyPart(
        "Closed-loop firing",
        "The potential agent flies a sortie on the true state, and only steps that open a valve count. After 50 of "
        "them the models predict up to 100 more; or, with no further update, random sets on the same drone.",
        "firings after a closed loop",
        (
            StudyCondition("the agent's", learned=50, scored=100, firing="closed-loop"),
            StudyCondition("random", learned=50, scored=100, batch=100, firing="closed-loop, then random"),
        ),
    ),
    "droop": AccuracyPart(
        "Supply droop",
        "With n valves open, each gives 1 / (1 + droop (n − 1)) of its thrust, so the plant is not linear.",
        "droop",
        (_droop(0.1, 0.25, 50), _droop(0.3, 0.25, 50), _droop(0.3, 0.02, 50), _droop(0.3, 0.02, 200)),
    ),
}
