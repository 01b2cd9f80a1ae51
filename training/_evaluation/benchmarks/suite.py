"""The conditions of the robustness suite: the nominal world, and worlds with one thing made worse.

Agents are told of another camera or host, and never of a fault.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from bandit_gym._config.files import load_config, merged
from bandit_gym._config.navigators import TRUTH
from bandit_gym._io.errors import InputError
from bandit_gym.config import Camera, Config, Fault
from bandit_gym.tasks._registry import believed_config

NOMINAL = "nominal"
_CALIBRATIONS = (0.30, 0.45)
_WEAK_FACTOR = 0.5
_SLOWER = 3  # times the period, for a camera that is slow already
_DROPOUT = 0.8
_LEAK = 0.25
_COLD_TANK = 200.0  # J/K for each kg of propellant: a seventh of the liquid, as if only its surface cooled
_DELAY, _FALSE_FIXES = 3.0, 0.05
_SPIN = math.radians(1)
_PANELS = (1.6, 1.2)  # of the host's radius


class Condition(NamedTuple):
    name: str  # in files
    title: str
    meaning: str
    changes: dict[str, Any]  # to the nominal config
    camera_only: bool = False
    by_design: bool = False  # whether agents are built for it, as for another camera or host; no fault is

    def applied_to(self, config: Config) -> Config:
        try:
            return load_config(merged(config.model_dump(), self.changes)) if self.changes else config
        except InputError as error:
            raise InputError(f'the suite cannot add "{self.title}" to this {error}') from None

    def beside(self, faults: Sequence[Fault]) -> "Condition":
        """Return this condition of faulty valves, for a config that has these faults already."""
        return self._replace(changes={"faults": [*(each.model_dump() for each in faults), *self.changes["faults"]]})

    def why_moot(self, config: Config) -> str | None:
        """Why this condition can make no difference to a nominal config, if so."""
        if self.camera_only and config.navigation == TRUTH:
            return "the true state uses no camera"
        return "the config has it already" if self.changes and self.applied_to(config) == config else None


def random_faults(*faults: dict[str, Any]) -> dict[str, Any]:
    """Return the changes to a config that give each of these faults to a random valve."""
    return {"faults": [{"valve": "random", **fault} for fault in faults]}


DEAD_VALVE = Condition("dead-valve", "dead valve", "a random valve never opens", random_faults({"kind": "closed"}))
WEAK_VALVE = Condition(
    "weak-valve",
    "weak valve",
    f"a random valve gives {_WEAK_FACTOR:.0%} of its thrust",
    random_faults({"kind": "weak", "factor": _WEAK_FACTOR}),
)
STUCK_OPEN = Condition("stuck-open", "valve stuck open", "a random valve never shuts", random_faults({"kind": "open"}))
LEAKING_VALVE = Condition(
    "leaking-valve",
    "leaking valve",
    f"a random valve gives {_LEAK:.0%} of its thrust while shut",
    random_faults({"kind": "leak", "factor": _LEAK}),
)


def suite_conditions(env_id: str, config: Config) -> list[Condition]:
    """The nominal one is first."""

    def camera(**changes: Any) -> dict[str, Any]:
        return {"sensors": {"camera": changes}}

    now, slow = believed_config(config, env_id).sensors.camera, Camera()._filled("slow")
    assert now.period is not None and slow.period is not None
    if now.period < slow.period:
        slower = f"the slow preset, with a fix every {slow.period:g} s", camera(preset="slow", period=slow.period)
    else:
        period = _SLOWER * now.period
        slower = f"a fix every {period:g} s, not every {now.period:g} s", camera(period=period)
    dropout, host = max(_DROPOUT, now.dropout), config.host
    leds = {"preset": "leds", "delay": max(_DELAY, now.delay)}
    leds |= {} if now.preset == "leds" else {"period": None, "half_angle": slow.half_angle}
    cold = max(_COLD_TANK * config.vehicle.propellant, 0.1)
    turning = {"random_spin": [max(_SPIN, each) for each in host.random_spin]}
    box = {"shape": "box", "panels": host.panels or [host.radius * each for each in _PANELS]}
    return [
        Condition(NOMINAL, NOMINAL, f"σ of each valve's thrust is {config.errors.calibration:.0%}", {}),
        *(
            Condition(
                f"calibration-{100 * size:.0f}",
                f"{size:.0%} calibration",
                f"σ of each valve's thrust is {size:.0%}",
                {"errors": {"calibration": size}},
            )
            for size in _CALIBRATIONS
        ),
        *(each.beside(config.faults) for each in (DEAD_VALVE, WEAK_VALVE, STUCK_OPEN, LEAKING_VALVE)),
        Condition(
            "cooling-gas",
            "cooling gas",
            f"the boiling propellant draws its heat from {cold:g} J/K, and thrust follows its vapour pressure",
            {"thermal": {"heat_capacity": cold}},
        ),
        Condition("slow-camera", "slow camera", *slower, camera_only=True),
        Condition("dropouts", "camera dropouts", f"{dropout:.0%} of fixes are lost", camera(dropout=dropout), True),
        Condition(
            "late-leds", "late LEDs", f"fixes come from LEDs, {leds['delay']:g} s late", camera(**leds), True, True
        ),
        Condition(
            "false-fixes",
            "false fixes",
            f"LED fixes come late, and {_FALSE_FIXES:.0%} of fixes are false",
            camera(**leds, false_fixes=_FALSE_FIXES),
            camera_only=True,
            by_design=True,
        ),
        Condition(
            "turning-host", "turning host", "the host turns at 1°/s about a random axis", {"host": turning}, False, True
        ),
        Condition(
            "turning-box", "turning box", "the turning host is a box with panels", {"host": turning | box}, False, True
        ),
    ]
