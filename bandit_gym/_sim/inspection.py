"""What can be read off a simulator without changing it."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from bandit_gym._compute.blocks import Blocks, Bytes, Keys, gather
from bandit_gym._compute.random_numbers import seeds_of_episodes
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._compute.vectors import ZERO
from bandit_gym._physics.host_motion import LAST_ATTITUDE, UNTURNED
from bandit_gym._physics.outcomes import OUTCOME_NAMES, SUCCESSES
from bandit_gym._physics.sensors import Instruments, Readings
from bandit_gym._physics.vehicle import DroneBlock
from bandit_gym._physics.vision import Fix
from bandit_gym._sim.general_plant import GeneralPlant
from bandit_gym._sim.hosts import Hosts
from bandit_gym._sim.navigation import Navigation
from bandit_gym._sim.totals import totals
from bandit_gym.config import Config
from bandit_gym.tasks._numpy_methods import NumpyMethods
from bandit_gym.tasks._rules import Rules


class Inspection:
    config: Config
    size: int
    decision_interval: int
    started: bool
    drones: Blocks[DroneBlock]
    outcomes: Bytes
    rules: Rules
    instruments: Instruments
    navigation: Navigation
    plant: GeneralPlant | None
    hosts: Hosts | None
    methods: NumpyMethods | None
    _seeds: Keys
    _episodes: Ints
    _steps_per_second: float

    def readings(self) -> Readings:
        """What the instruments say now. They change only with a step, however often they are read."""
        self.require_start("reading the sensors")
        return self.instruments.read(self.drones, self.plant and self.plant.duties)

    def latest_images(self) -> Fix | None:
        """Those of the drone's camera, if it looks for LEDs."""
        if self.config.sensors.camera.preset != "leds":
            return None
        return self.instruments.cameras[0].read(self.drones, np.ones(self.size, np.bool_), latest=True)

    def truth(self, field: str) -> NDArray[Any]:
        """A copy of one field of the true drones, with a row for each."""
        self.require_start(f"reading {field}")
        return gather(self.drones, field, self.size)

    def host_states(self) -> Floats:
        self.require_start("reading the host")
        return self.hosts.truth[:, :LAST_ATTITUDE].copy() if self.hosts else np.tile((*UNTURNED, *ZERO), (self.size, 1))

    def drawn_values(self) -> dict[str, Floats]:
        """What the config's `randomize` has drawn for each episode."""
        self.require_start("reading the drawn values")
        return {**self.plant.drawn_values(), "valve_direction": self.truth("valve_direction")} if self.plant else {}

    def summary(self, env: int) -> dict[str, Any]:
        """An episode's `info`."""
        steps, firings, delta_v, closing_speed = totals(self.drones, env)
        outcome = self.outcomes.item(env)
        summary = {
            "is_success": outcome in SUCCESSES,
            "outcome": OUTCOME_NAMES[outcome],
            "time_s": steps / self._steps_per_second,
            "firings": firings,
            "delta_v": delta_v,
            "closing_speed": closing_speed,
            **self.navigation.summary(env),
        }
        if self.methods:
            summary |= {name: values.item(env) for name, values in self.methods.metrics.items()}
        return summary

    def decisions(self, env: int) -> int:
        """How many an episode has taken. Its last may be cut short."""
        return -(-totals(self.drones, env)[0] // self.decision_interval)

    def episode_seeds(self) -> Keys | None:
        """Those with which a reset would begin the present episodes again. Only a swarm's first episode has one."""
        past = np.maximum(self._episodes - 1, 0)
        return None if self.rules.group > 1 and past.any() else seeds_of_episodes(self._seeds, past)

    def require_start(self, doing: str) -> None:
        if not self.started:
            raise ResetNeeded(f"call reset() before {doing}")
