"""The plant alone, with no task, host or errors: what a vehicle as designed does under given commands."""

import numpy as np

from bandit_gym._compute.blocks import gather, scatter
from bandit_gym._compute.records import Floats
from bandit_gym._config.files import PRESETS, config_to_dict, load_config
from bandit_gym._config.vehicle import SHORTEST_STEP
from bandit_gym._flight.beliefs import BeliefBlock
from bandit_gym._physics.error_model import build_drones
from bandit_gym._physics.host_motion import NO_HOSTS
from bandit_gym._physics.parameters import parameters_of
from bandit_gym._physics.valve_masks import masks_of
from bandit_gym._physics.vehicle import DroneBlock
from bandit_gym._sim.general_plant import GeneralPlant
from bandit_gym.config import Config

STEP = SHORTEST_STEP
_AWAY = 1e4  # m along the track, where the orbit's forces are the same and the host is out of reach


class OpenLoop:
    """Its steps are `STEP` long. The valves act at once, so the caller delays the commands."""

    def __init__(self, config: Config, size: int) -> None:
        settings = config_to_dict(config)
        timing = {"valve_delay": 0.0, "minimum_on_time": 0.0}
        errors = {**PRESETS["ideal"]["errors"], "droop": config.errors.droop}
        kept = {name: settings[name] for name in ("table", "orbit")}
        self._config = load_config({**kept, "step": STEP, "vehicle": settings["vehicle"] | timing, "errors": errors})
        valves, self._parameters = config.vehicle.valve_count, parameters_of(self._config).packed()
        self._plant, self._everyone = GeneralPlant(self._config, self._parameters, size, 1), np.arange(size)
        self._drones, self._beliefs = (
            DroneBlock.allocate(size, valves=valves),
            BeliefBlock.allocate(size, valves=valves),
        )

    def fly(self, starts: Floats, duties: Floats) -> Floats:
        """From states (size, 13) and duty cycles (steps, size, valves), the states before and after every step."""
        size, blocks = len(starts), np.arange(len(self._drones))
        build_drones(
            self._drones, self._parameters, self._everyone, np.zeros(size, np.uint64), np.zeros(size, np.int64)
        )
        self._plant.restart(self._drones, self._everyone)
        shifts = np.zeros_like(starts)
        shifts[:, 1] = _AWAY - starts[:, 1]
        scatter(self._drones, "state", self._everyone, starts + shifts)
        states = [starts]
        for each in duties:
            self._plant.duties[:] = each
            self._plant.fly(self._drones, self._beliefs, NO_HOSTS, False, masks_of(each > 1e-9), blocks, 0)
            states.append(gather(self._drones, "state", size) - shifts)
        return np.array(states)
