"""The conditions of the robustness suite: each is the nominal world with one thing made worse."""

from typing import Any, NamedTuple

from bandit_gym._io.config_files import load_config, merged
from bandit_gym._io.errors import InputError
from bandit_gym._sim.navigation import believed_config
from bandit_gym._sim.navigators import TRUTH
from bandit_gym.config import Camera, Config

NOMINAL = "nominal"
_CALIBRATIONS = (0.30, 0.45)
_WEAK_FACTOR = 0.5
_SLOWER = 3  # times the period, for a camera that is slow already
_DROPOUT = 0.8


class Condition(NamedTuple):
    name: str  # in files
    title: str
    meaning: str
    changes: dict[str, Any]  # to the nominal config
    camera_only: bool = False

    def applied_to(self, config: Config) -> Config:
        try:
            return load_config(merged(config.model_dump(), self.changes))
        except InputError as error:
            raise InputError(f'the suite cannot add "{self.title}" to this {error}') from None

    def why_moot(self, config: Config) -> str | None:
        """Why this condition can make no difference to a nominal config, if so."""
        if self.camera_only and config.navigation == TRUTH:
            return "the true state uses no camera"
        return "the config has it already" if self.changes and self.applied_to(config) == config else None


def suite_conditions(env_id: str, config: Config) -> list[Condition]:
    """The nominal one is first."""

    def fault(kind: str, **more: float) -> dict[str, Any]:
        return {"faults": [*(each.model_dump() for each in config.faults), {"valve": "random", "kind": kind, **more}]}

    def camera(**changes: Any) -> dict[str, Any]:
        return {"sensors": {"camera": changes}}

    now, slow = believed_config(config, env_id).sensors.camera, Camera()._filled("slow")
    assert now.period is not None and slow.period is not None
    if now.period < slow.period:
        slower = f"the slow preset, with a fix every {slow.period:g} s", camera(preset="slow", period=slow.period)
    else:
        period = _SLOWER * now.period
        slower = f"a fix every {period:g} s, not every {now.period:g} s", camera(period=period)
    dropout = max(_DROPOUT, now.dropout)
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
        Condition("dead-valve", "dead valve", "a random valve never opens", fault("closed")),
        Condition(
            "weak-valve",
            "weak valve",
            f"a random valve gives {_WEAK_FACTOR:.0%} of its thrust",
            fault("weak", factor=_WEAK_FACTOR),
        ),
        Condition("stuck-open", "valve stuck open", "a random valve never shuts", fault("open")),
        Condition("slow-camera", "slow camera", *slower, camera_only=True),
        Condition("dropouts", "camera dropouts", f"{dropout:.0%} of fixes are lost", camera(dropout=dropout), True),
    ]
