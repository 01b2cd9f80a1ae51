"""Batches of seeded flights, and watchers for what the papers measure and an episode's `info` does not hold."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bandit_gym._compute.blocks import gather
from bandit_gym._config.files import load_config
from bandit_gym._sim.simulator import Simulator
from bandit_gym.tasks._registry import drones_in

from ....agents._agent import Agent
from ..._evaluation.episodes import as_columns, batch_of
from .findings import Samples

SETTLING_S = 300
STANDOFF_DISTANCE = 2.0  # m
_BLIND_S = 10  # without a fix, where the slow camera gives one every 3 s


class Watcher:
    """Measures nothing. A subclass looks at the batch after each step, and gives a row for each sub-environment."""

    def __init__(self, simulator: Simulator) -> None:
        self.simulator = simulator

    def watch(self, steps: int) -> None:
        pass

    def measures(self) -> Samples:
        return {}


@dataclass(frozen=True)
class Flights:
    """Gives the keys of each episode's last `info` and the watcher's measures. A swarm's have a column a drone."""

    env_id: str
    config: Mapping[str, Any]  # overrides, as in a config file
    agent: Callable[[Any], Agent]  # from the environment
    watcher: type[Watcher] = Watcher

    def __call__(self, seed: int, count: int) -> Samples:
        config = load_config(self.config)
        env = batch_of(self.env_id, config, count)
        agent, simulator, running = self.agent(env), env._simulator, env.num_envs
        observations, _ = env.reset(seed=seed)
        watcher, steps = self.watcher(simulator), 0
        while running:
            running -= simulator.step(agent.predict(observations)[0])[1]
            observations, steps = simulator.observe(), steps + 1
            watcher.watch(steps)
        columns = as_columns([simulator.summary(row) for row in range(env.num_envs)]) | watcher.measures()
        drones = drones_in(self.env_id, config)
        shape = (count,) if drones == 1 else (count, drones)
        return {key: column.reshape(*shape, *column.shape[1:]) for key, column in columns.items()}


class EstimateErrors(Watcher):
    """The largest error of the estimate on any axis, the last one's length, and whether the camera lost the host."""

    def __init__(self, simulator: Simulator) -> None:
        super().__init__(simulator)
        self._largest, self._longest_gap = np.abs(self._errors()), np.zeros(simulator.size)
        self._ages, self._fixes = np.zeros((2, simulator.size))

    def _errors(self) -> np.ndarray:
        return (self.simulator.navigation.estimate() - self.simulator.truth("state"))[:, :6]

    def watch(self, steps: int) -> None:
        simulator = self.simulator
        np.maximum(self._largest, np.abs(self._errors()), out=self._largest)
        ages = gather(simulator.navigation.beliefs, "fix_age", simulator.size)
        np.maximum(self._longest_gap, ages, out=self._longest_gap)
        self._ages, self._fixes = ages, self._fixes + (ages < self._ages)

    def measures(self) -> Samples:
        return {
            "largest_position_error": self._largest[:, :3].max(axis=1),
            "largest_velocity_error": self._largest[:, 3:].max(axis=1),
            "last_position_error": np.linalg.norm(self._errors()[:, :3], axis=1),
            "lost_sight": self._longest_gap > _BLIND_S,
            "fixes": self._fixes,  # of a camera that is slower than the step
        }


class KeepingErrors(Watcher):
    """The true errors of distance and pointing: their means over the flight, and their peaks after settling."""

    def __init__(self, simulator: Simulator) -> None:
        super().__init__(simulator)
        self._sums, self._peaks = np.zeros((2, 2, simulator.size))
        self._settling_steps = simulator.config.vehicle._steps_in(SETTLING_S)
        nominal = [thruster.thrust for thruster in simulator.config.vehicle.thrusters]
        self._weakest = (simulator.truth("valve_thrust") / nominal).min(axis=1)

    def watch(self, steps: int) -> None:
        simulator = self.simulator
        state = simulator.truth("state").T
        (rx, ry, rz), (x, y, z, w) = state[:3], state[6:10]
        distance = np.sqrt(rx * rx + ry * ry + rz * rz)
        # The camera looks along body −z, so it is on the host when body +z lies along the position.
        along = 2 * (rx * (x * z + w * y) + ry * (y * z - w * x)) + rz * (1 - 2 * (x * x + y * y))
        errors = np.array([np.abs(distance - STANDOFF_DISTANCE), np.arccos(np.clip(along / distance, -1, 1))])
        self._sums += errors * (simulator.truth("steps") == steps)  # an ended flight's count stands still
        if steps >= self._settling_steps:
            np.maximum(self._peaks, errors, out=self._peaks)

    def measures(self) -> Samples:
        steps = self.simulator.truth("steps")
        means, peaks = self._sums / steps, np.where(steps >= self._settling_steps, self._peaks, np.inf)
        return {
            "mean_distance_error": means[0],
            "mean_pointing_error": means[1],
            "peak_distance_error": peaks[0],  # infinite for a flight that ended before it could settle
            "peak_pointing_error": peaks[1],
            "weakest_valve": self._weakest,
        }


class PhaseCosts(Watcher):
    """Each drone's Δv in the four phases of a reconnaissance. A phase ends when the swarm is on station."""

    _STATIONS = 3

    def __init__(self, simulator: Simulator) -> None:
        super().__init__(simulator)
        self._stages = simulator.missions["stage"].copy()
        self._spent = np.full((simulator.size, self._STATIONS), np.nan)

    def watch(self, steps: int) -> None:
        simulator, group = self.simulator, self.simulator.rules.group
        if (simulator.missions["stage"] == self._stages).all():
            return
        self._stages = simulator.missions["stage"].copy()
        stages = gather(simulator.missions, "stage", simulator.size)[::group].repeat(group)  # kept by the first drone
        new = np.isnan(self._spent) & (stages[:, None] > np.arange(self._STATIONS))
        self._spent = np.where(new, simulator.truth("delta_v")[:, None], self._spent)

    def measures(self) -> Samples:
        spent = np.column_stack([self._spent, self.simulator.truth("delta_v")])
        return {"phase_delta_v": np.diff(spent, axis=1, prepend=0.0)}
