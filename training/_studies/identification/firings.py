"""Flights that give firings to learn from: random sets of valves, or the choices of an agent."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandit_gym._io.errors import InputError
from bandit_gym._physics.valve_masks import MOST_ENUMERATED, to_valves
from bandit_gym._sim.simulator import Simulator
from bandit_gym.config import Config, Task

from ....agents import PotentialAgent
from ..._evaluation.episodes import batch_of

Floats = NDArray[np.float64]

MM = 1e3  # in a metre
LINEAR, ANGULAR = slice(0, 3), slice(3, 6)  # of a change

# Left free, the drone spins up, and the gyro's noise grows with the rate until it hides a firing.
RATE_LIMIT = 0.05  # rad/s

# At rest, and so far along the track that the drone cannot drift into the host.
_START = (0.0, 1000.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0)


class FiringRecord(NamedTuple):
    """A flight, with a row for each firing and the change that it made in the body frame."""

    valves: Floats  # as commanded
    measured: Floats  # by the accelerometer and the gyro
    true: Floats  # for scoring only

    def after(self, skipped: int) -> "FiringRecord":
        return FiringRecord(*(column[skipped:] for column in self))

    def along(self, axes: slice, scale: float = 1.0) -> "FiringRecord":
        return FiringRecord(self.valves, scale * self.measured[:, axes], scale * self.true[:, axes])


def fire_at_random(config: Config, seeds: range, samples: int) -> tuple[list[FiringRecord], float]:
    """Fly as Alarfaj and Rogers-Marcovitz did, and return the flights and their highest true body rate [rad/s].

    Each step fires a set that is chosen on the gyro and the design alone. A change is Δv [m/s] and then Δω [rad/s].
    """
    simulator = Simulator("Bandit/Dock-v0", config.model_copy(update={"task": Task(range=10_000)}), (len(seeds),))
    simulator.reset(simulator.everyone, seeds.start, _START)
    draws = np.array([np.random.default_rng(seed).random(samples) for seed in seeds])
    count, duration = config.vehicle.valve_count, config.vehicle.step
    every = np.arange(1, 2**count) if count <= MOST_ENUMERATED else np.random.default_rng(0).integers(1, 2**count, 4096)
    sets = to_valves(every, count).astype(np.float64)  # those that open a valve, or a sample of them
    nominal_turns = sets @ config.vehicle.impulses[:, ANGULAR]
    firings = FiringRecord(*(np.empty((len(seeds), samples, width)) for width in (count, 6, 6)))
    highest_rate = 0.0

    gyro, rate_B = simulator.readings().gyro, simulator.truth("state")[:, 10:]
    for step in range(samples):
        valves = sets[_choose(gyro, nominal_turns, draws[:, step])]
        simulator.step(valves)
        last_gyro, last_rate_B = gyro, rate_B
        readings, rate_B = simulator.readings(), simulator.truth("state")[:, 10:]
        accelerometer, gyro = readings.accelerometer, readings.gyro
        if (simulator.truth("propellant") <= 0).any():
            raise InputError(
                f"the propellant ran out at firing {step + 1:,} of {samples:,}; "
                "ask for fewer samples, or raise vehicle.propellant"
            )
        firings.valves[:, step] = valves
        firings.measured[:, step] = np.hstack([duration * accelerometer, gyro - last_gyro])
        firings.true[:, step] = np.hstack([duration * simulator.truth("acceleration_B"), rate_B - last_rate_B])
        highest_rate = max(highest_rate, float(np.linalg.norm(rate_B, axis=1).max()))
    return list(map(FiringRecord, *firings)), highest_rate


def _choose(gyro: Floats, nominal_turns: Floats, draws: Floats) -> NDArray[np.intp]:
    """Choose for each flight any of the sets that should keep the rate in bounds, or else the one nearest to it."""
    rates = np.linalg.norm(gyro[:, None] + nominal_turns, axis=2)
    allowed = rates <= np.maximum(RATE_LIMIT, rates.min(axis=1, keepdims=True))
    counts = allowed.cumsum(axis=1)
    return (counts > draws[:, None] * counts[:, -1:]).argmax(axis=1)


def fire_in_closed_loop(config: Config, seeds: range, count: int) -> list[FiringRecord]:
    """Return the Δv [mm/s] of the potential agent's first `count` firings on a sortie, or of as many as it has."""
    env = batch_of("Bandit/Sortie-v0", config, len(seeds))
    agent, simulator = PotentialAgent(env), env._simulator
    to_mm_s = MM * config.vehicle.step
    observations, _ = env.reset(seed=seeds.start)
    rows: list[list[tuple[Floats, Floats, Floats]]] = [[] for _ in seeds]
    while (wanted := (simulator.outcomes == 0) & (np.array([len(each) for each in rows]) < count)).any():
        valves = np.array(agent.predict(observations)[0], np.float64)
        simulator.step(valves)
        observations = simulator.observe()
        measured, true = to_mm_s * simulator.readings().accelerometer, to_mm_s * simulator.truth("acceleration_B")
        for flight in np.flatnonzero(wanted & valves.any(axis=1)):
            rows[flight].append((valves[flight], measured[flight], true[flight]))
    return [FiringRecord(*map(np.array, zip(*each, strict=True))) for each in rows]
