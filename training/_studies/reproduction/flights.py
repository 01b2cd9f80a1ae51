"""Batches of seeded flights, and watchers for what the papers measure and an episode's `info` does not hold."""

from collections.abc import Callable, Iterable, Iterator, Mapping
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

# A watcher loops over the counts of steps, which flies the batch, and returns a row for each sub-environment.
Watcher = Callable[[Simulator, Iterable[int]], Samples]


def no_measures(simulator: Simulator, flying: Iterable[int]) -> Samples:
    for _ in flying:
        pass
    return {}


@dataclass(frozen=True)
class Flights:
    """Gives the keys of each episode's last `info` and the watcher's measures. A swarm's have a column a drone."""

    env_id: str
    config: Mapping[str, Any]  # overrides, as in a config file
    agent: Callable[[Any], Agent]  # from the environment
    watcher: Watcher = no_measures

    def __call__(self, seed: int, count: int) -> Samples:
        config = load_config(self.config)
        env = batch_of(self.env_id, config, count)
        agent, simulator = self.agent(env), env._simulator
        env.reset(seed=seed)

        def flying() -> Iterator[int]:
            steps = 0
            while not simulator.outcomes.all():
                simulator.step(agent.predict(simulator.observe())[0])
                yield (steps := steps + 1)

        measures = self.watcher(simulator, flying())
        columns = as_columns([simulator.summary(row) for row in range(env.num_envs)]) | measures
        drones = drones_in(self.env_id, config)
        shape = (count,) if drones == 1 else (count, drones)
        return {key: column.reshape(*shape, *column.shape[1:]) for key, column in columns.items()}


def estimate_errors(simulator: Simulator, flying: Iterable[int]) -> Samples:
    """Measure the estimate's largest error on any axis and its last one, and whether the camera lost the host."""

    def errors() -> np.ndarray:
        return (simulator.navigation.estimate() - simulator.truth("state"))[:, :6]

    largest = np.abs(errors())
    last_ages, longest_gap, fixes = np.zeros((3, simulator.size))
    for _ in flying:
        largest = np.maximum(largest, np.abs(errors()))
        ages = gather(simulator.navigation.beliefs, "fix_age", simulator.size)
        longest_gap = np.maximum(longest_gap, ages)
        fixes += ages < last_ages
        last_ages = ages
    return {
        "largest_position_error": largest[:, :3].max(axis=1),
        "largest_velocity_error": largest[:, 3:].max(axis=1),
        "last_position_error": np.linalg.norm(errors()[:, :3], axis=1),
        "lost_sight": longest_gap > _BLIND_S,
        "fixes": fixes,  # of a camera that is slower than the step
    }


def keeping_errors(simulator: Simulator, flying: Iterable[int]) -> Samples:
    """Measure the true errors of distance and pointing: their means over the flight, and their peaks after settling."""
    vehicle = simulator.config.vehicle
    weakest = (simulator.truth("valve_thrust") / [thruster.thrust for thruster in vehicle.thrusters]).min(axis=1)
    settled = vehicle._steps_in(SETTLING_S)
    sums, peaks = np.zeros((2, 2, simulator.size))
    for steps in flying:
        state = simulator.truth("state").T
        (rx, ry, rz), (x, y, z, w) = state[:3], state[6:10]
        distance = np.sqrt(rx * rx + ry * ry + rz * rz)
        # The camera looks along body −z, so it is on the host when body +z lies along the position.
        along = 2 * (rx * (x * z + w * y) + ry * (y * z - w * x)) + rz * (1 - 2 * (x * x + y * y))
        errors = np.array([np.abs(distance - STANDOFF_DISTANCE), np.arccos(np.clip(along / distance, -1, 1))])
        sums += errors * (simulator.truth("steps") == steps)  # an ended flight's count stands still
        if steps >= settled:
            peaks = np.maximum(peaks, errors)
    lengths = simulator.truth("steps")
    peaks[:, lengths < settled] = np.inf
    return {
        "mean_distance_error": sums[0] / lengths,
        "mean_pointing_error": sums[1] / lengths,
        "peak_distance_error": peaks[0],  # infinite for a flight that ended before it could settle
        "peak_pointing_error": peaks[1],
        "weakest_valve": weakest,
    }


def phase_costs(simulator: Simulator, flying: Iterable[int]) -> Samples:
    """Measure each drone's Δv in the four phases of a reconnaissance. A phase ends when the swarm is on station."""
    group, stations = simulator.rules.group, np.arange(len(simulator.rules.landmarks.centres_H))
    spent = np.full((simulator.size, len(stations)), np.nan)
    for _ in flying:
        stages = gather(simulator.missions, "stage", simulator.size)[::group].repeat(group)  # kept by the first drone
        if (reached := np.isnan(spent) & (stages[:, None] > stations)).any():
            spent = np.where(reached, simulator.truth("delta_v")[:, None], spent)
    return {"phase_delta_v": np.diff(np.column_stack([spent, simulator.truth("delta_v")]), axis=1, prepend=0.0)}
