"""The identification flight of Alarfaj and Rogers-Marcovitz: random sets of valves, seen by the IMU."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandit_gym._io.errors import InputError
from bandit_gym._physics.valve_masks import MOST_ENUMERATED, to_valves
from bandit_gym._sim.simulator import Simulator
from bandit_gym.config import Config, Task

Floats = NDArray[np.float64]

# Left free, the drone spins up, and the gyro's noise grows with the rate until it hides a firing.
RATE_LIMIT = 0.05  # rad/s

# At rest, and so far along the track that the drone cannot drift into the host.
_START = (0.0, 1000.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0)


class Firings(NamedTuple):
    """Flights by samples. A change is Δv [m/s] from the valves and then Δω [rad/s], in the body frame."""

    valves: Floats  # (flights, samples, valves), as commanded
    measured: Floats  # (flights, samples, 6): the change by the accelerometer and the gyro
    true: Floats  # (flights, samples, 6): the real change, for scoring only
    true_rate: Floats  # (flights, samples): the size of the body rate [rad/s], for reporting only


def fire_at_random(config: Config, seed: int, flights: int, samples: int) -> Firings:
    """Fly the seeds `seed`, `seed + 1`, ... Each step fires a set chosen on the gyro and the design alone."""
    simulator = Simulator("Bandit/Dock-v0", config.model_copy(update={"task": Task(range=10_000)}), (flights,))
    simulator.reset(simulator.everyone, seed, _START)
    draws = np.array([np.random.default_rng(seed + flight).random(samples) for flight in range(flights)])
    count, duration = config.vehicle.valve_count, config.vehicle.step
    every = np.arange(1, 2**count) if count <= MOST_ENUMERATED else np.random.default_rng(0).integers(1, 2**count, 4096)
    sets = to_valves(every, count).astype(np.float64)  # those that open a valve, or a sample of them
    nominal_turns = sets @ config.vehicle.impulses[:, 3:]
    firings = Firings(*(np.empty((flights, samples, *shape)) for shape in ((count,), (6,), (6,), ())))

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
        firings.true_rate[:, step] = np.linalg.norm(rate_B, axis=1)
    return firings


def _choose(gyro: Floats, nominal_turns: Floats, draws: Floats) -> NDArray[np.intp]:
    """For each flight, any of the sets that should keep the rate in bounds, or else the one nearest to it."""
    rates = np.linalg.norm(gyro[:, None] + nominal_turns, axis=2)
    allowed = rates <= np.maximum(RATE_LIMIT, rates.min(axis=1, keepdims=True))
    counts = allowed.cumsum(axis=1)
    return (counts > draws[:, None] * counts[:, -1:]).argmax(axis=1)
