"""The plant alone, with no task, host or errors: what a vehicle as designed does under given commands."""

import math

import numpy as np

from bandit_gym._compute.blocks import gather, scatter
from bandit_gym._compute.records import Floats
from bandit_gym._config.files import PRESETS, config_to_dict, load_config
from bandit_gym._config.vehicle import SHORTEST_STEP
from bandit_gym._physics.valve_masks import masks_of
from bandit_gym._stages.base import Batch
from bandit_gym._stages.compiled import Plant
from bandit_gym._stages.episodes import NewEpisodes
from bandit_gym._stages.faults import ValveFaults
from bandit_gym._stages.valve_lag import ValvePulses
from bandit_gym.config import Config, Fault
from bandit_gym.tasks._scoring import scoring_of

STEP = SHORTEST_STEP
_AWAY = 1e4  # m along the track, where the orbit's forces are the same and the host is out of reach


def _is_a_known_leak(fault: Fault) -> bool:
    leaks = fault.kind in ("open", "leak")
    return leaks and fault.valve != "random" and not fault.time and fault.chance in (None, 1)


class OpenLoop:
    """Its steps are `STEP` long. The valves act at once, so the caller times the commands.

    Of the faults, it flies only a twin's: a leak that every episode has from its start.
    """

    def __init__(self, config: Config, size: int) -> None:
        settings = config_to_dict(config)
        timing = {"valve_delay": 0.0, "closing_delay": None, "dead_time": 0.0, "minimum_on_time": 0.0}
        errors = {**PRESETS["ideal"]["errors"], "droop": config.errors.droop}
        kept = {name: settings[name] for name in ("table", "orbit")}
        kept["faults"] = [fault.model_dump() for fault in config.faults if _is_a_known_leak(fault)]
        world = load_config({**kept, "step": STEP, "vehicle": settings["vehicle"] | timing, "errors": errors})
        self._batch = Batch("Bandit/Dock-v0", world, (size,))
        self._batch.scoring = scoring_of(world, math.inf, {}).packed()  # unused, and so are the task's rules
        self._stages = [
            kind(self._batch) for kind in (NewEpisodes, ValveFaults, ValvePulses, Plant) if kind.is_needed(self._batch)
        ]

    def fly(self, starts: Floats, duties: Floats) -> Floats:
        """From states (size, 13) and duty cycles (steps, size, valves), the states before and after every step."""
        batch = self._batch
        assert batch.duties is not None
        for stage in self._stages:
            stage.restart(batch, batch.everyone)
        shifts = np.zeros_like(starts)
        shifts[:, 1] = _AWAY - starts[:, 1]
        scatter(batch.drones, "state", batch.everyone, starts + shifts)
        states = [starts]
        for each in duties:
            batch.duties[:] = each
            batch.commands = masks_of(each > 1e-9)
            for stage in self._stages:
                stage.step(batch)
            states.append(gather(batch.drones, "state", batch.size) - shifts)
        return np.array(states)
