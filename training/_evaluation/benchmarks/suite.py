"""The robustness suite: agents in the nominal world, and in worlds with one thing made worse.

Agents are told of another camera or host, and never of a fault.
"""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from bandit_gym._config.files import load_config, merged
from bandit_gym._config.navigators import TRUTH
from bandit_gym._io.errors import InputError, Note
from bandit_gym.config import Camera, Config
from bandit_gym.tasks._registry import believed_config

from ..._campaigns.campaign import SERIAL, Campaign
from ..agent_specs import AgentFactory, NamedAgent
from ..episodes import Episodes, tried
from ..setup import PLAIN, Interface
from .benchmark import Benchmark, Entry, Trial, checked_entries, fly_trials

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
        Condition("dead-valve", "dead valve", "a random valve never opens", fault("closed")),
        Condition(
            "weak-valve",
            "weak valve",
            f"a random valve gives {_WEAK_FACTOR:.0%} of its thrust",
            fault("weak", factor=_WEAK_FACTOR),
        ),
        Condition("stuck-open", "valve stuck open", "a random valve never shuts", fault("open")),
        Condition(
            "leaking-valve",
            "leaking valve",
            f"a random valve gives {_LEAK:.0%} of its thrust while shut",
            fault("leak", factor=_LEAK),
        ),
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


class Cell(NamedTuple):
    """One entry under one condition."""

    episodes: Episodes
    statistics: dict[str, Any]
    moot: str | None  # why the condition cannot matter; the episodes are then the nominal ones


@dataclass(frozen=True)
class Suite:
    nominal: Benchmark
    conditions: list[Condition]
    cells: dict[tuple[str, str], Cell]  # by the names of the condition and the entry

    def __iter__(self) -> Iterator[tuple[Condition, str, Cell]]:
        for condition in self.conditions:
            for name in self.nominal.entries:
                yield condition, name, self.cells[condition.name, name]

    @property
    def agents(self) -> list[dict[str, Any]]:
        return [
            {"name": name, **self._labels(condition, name), "same_as_nominal": cell.moot, **cell.statistics}
            for condition, name, cell in self
        ]

    def to_dict(self) -> dict[str, Any]:
        conditions = [{"name": each.name, "meaning": each.meaning, "changes": each.changes} for each in self.conditions]
        return self.nominal.document("suite", {"conditions": conditions, "results": self.agents})

    def rows(self) -> list[tuple[dict[str, str], Episodes]]:
        return [(self._labels(condition, name), cell.episodes) for condition, name, cell in self]

    def _labels(self, condition: Condition, name: str) -> dict[str, str]:
        agent, config = self.nominal.entries[name]
        return {"condition": condition.name, "agent": agent, "navigation": config.navigation}


def run_suite(
    env_id: str,
    factories: Mapping[str, AgentFactory],
    config: Config,
    seed: int,
    count: int,
    navigations: Sequence[str] = (),
    campaign: Campaign = SERIAL,
    defaults: Interface = PLAIN,
) -> Suite:
    """Every agent on each of `navigations`, under each condition, on the same seeds."""
    entries, named = checked_entries(env_id, factories, config, navigations, defaults)
    conditions = [each for each in suite_conditions(env_id, config) if _all_can_fly(env_id, each, entries, named)]
    trials = {
        (condition.name, name): Trial(
            name, named[agent], condition.applied_to(world), shown=None if condition.by_design else world
        )
        for condition in conditions
        for name, (agent, world) in entries.items()
        if not condition.why_moot(world)
    }
    flown = dict(zip(trials, fly_trials("Suite", env_id, list(trials.values()), seed, count, campaign), strict=True))
    nominal = Benchmark(env_id, seed, count, entries, {name: flown[NOMINAL, name] for name in entries}, named)
    cells = {key: Cell(episodes, nominal.summarized(episodes), None) for key, episodes in flown.items()}
    for condition in conditions:
        for name, (_, world) in entries.items():
            if moot := condition.why_moot(world):
                cells[condition.name, name] = cells[NOMINAL, name]._replace(moot=moot)
    return Suite(nominal, conditions, cells)


def _all_can_fly(env_id: str, condition: Condition, entries: dict[str, Entry], named: dict[str, NamedAgent]) -> bool:
    """Another camera or host may not suit the task, or may widen an observation that an agent was trained on."""
    for name, (agent, world) in entries.items() if condition.by_design else ():
        try:
            if not condition.why_moot(world):
                tried(env_id, named[agent], condition.applied_to(world))
        except Exception as error:  # a user's agent may raise anything
            reason = " ".join(str(error).split())
            warnings.warn(f'The suite leaves out "{condition.title}", which {name} cannot fly: {reason}', Note, 1)
            return False
    return True
