"""The relaxed problem's bound on firings, for the starts and the true valves of a benchmark's episodes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandit_gym._config.files import load_config
from bandit_gym._config.navigators import TRUTH
from bandit_gym._physics.valve_masks import MOST_ENUMERATED, to_valves
from bandit_gym.config import Config, Randomize
from bandit_gym.tasks._registry import profile

from ..._reports.tables import TextTable
from ..episodes import Episodes, batch_of
from ..statistics import median
from .benchmark import Benchmark
from .benchmark_tables import with_interval
from .relaxed_docking import Array, least_firings

_MAX_EPISODES = 1000
_CURVE_STARTS = 100


class Starts(NamedTuple):
    """What the relaxed problem keeps of the episodes of consecutive seeds."""

    states: Array  # (n, 6)
    accelerations: Array  # (n, valves) m/s²: the most that one, two, ... valves give together, before jitter
    config: Config

    def bounds(self, rows: NDArray[np.intp], times: Array) -> Array:
        steps = np.maximum(np.rint(times / self.config.vehicle.step), 1).astype(np.int64)
        return least_firings(self.states[rows], self.accelerations[rows], steps, self.config)


class Excess(NamedTuple):
    """An entry's successful episodes, each beside the bound for its own start and time."""

    times: Array
    firings: Array
    bounds: Array


class FuelBound(NamedTuple):
    starts: Starts
    entries: dict[str, Excess]

    def across_starts(self, times: Array, shares: tuple[float, ...]) -> Array:
        """A row for each quantile of the starts, with its bound at each time; inf if it cannot dock by then."""
        count = min(len(self.starts.states), _CURVE_STARTS)
        bounds = self.starts.bounds(np.tile(np.arange(count), len(times)), np.repeat(times, count))
        return np.quantile(bounds.reshape(-1, count), shares, axis=1, method="inverted_cdf")


def fuel_bound(benchmark: Benchmark) -> FuelBound | None:
    """None unless the task is only to dock, and every push is a firing: a valve that is stuck open pushes for free."""
    if not profile(benchmark.env_id).has_curve or any(
        fault.kind in ("open", "leak") for fault in benchmark.config.faults
    ):
        return None
    config = benchmark.config
    vehicle = config.vehicle
    switches = vehicle._lags or vehicle._shortest_pulse < vehicle.step
    varies = config.thermal is not None or config.randomize != Randomize()
    if switches or varies or vehicle.planar or config.host._has_attitude or vehicle.valve_count > MOST_ENUMERATED:
        return None  # the relaxed problem has no table, short pulses or moving dock, and lists every set of valves
    starts = read_starts(benchmark.env_id, benchmark.config, benchmark.seed, min(benchmark.count, _MAX_EPISODES))
    return FuelBound(starts, {name: excess(starts, flown) for name, flown in benchmark.episodes.items()})


def read_starts(env_id: str, config: Config, first_seed: int, count: int) -> Starts:
    env = batch_of(env_id, load_config(config, TRUTH), count)
    env.reset(seed=first_seed)
    simulator, errors, vehicle = env._simulator, config.errors, config.vehicle
    states = simulator.truth("state")[:, :6]
    simulator.step(np.zeros((count, vehicle.valve_count), np.int8))  # a fault at time 0 strikes in the first step
    forces = simulator.truth("valve_thrust")[..., None] * simulator.truth("valve_direction")
    sets = to_valves(np.arange(2**vehicle.valve_count), vehicle.valve_count)
    pushes, sizes = np.linalg.norm(sets @ forces, axis=-1), np.arange(1, vehicle.valve_count + 1)
    strongest = np.stack([pushes[:, sets.sum(axis=1) == size].max(axis=1) for size in sizes], axis=1)
    # Thrust and mass both fall with the propellant, so their ratio is highest with a full tank or an empty one.
    per_mass = max(1 / vehicle.mass, (1 - errors.thrust_decay) / (vehicle.mass - errors.mass_loss * vehicle.propellant))
    return Starts(states, per_mass * strongest / (1 + errors.droop * (sizes - 1)), config)


def excess(starts: Starts, flown: Episodes) -> Excess:
    rows = np.flatnonzero(flown["is_success"][: len(starts.states)])
    times = flown["time_s"][rows]
    return Excess(times, flown["firings"][rows].astype(np.float64), starts.bounds(rows, times))


def bound_table(bound: FuelBound) -> TextTable:
    rows = [
        [
            name,
            *(with_interval(median(values), 1, ",.0f") for values in (each.firings, each.bounds)),
            with_interval(median(np.maximum(each.firings, 1) / np.maximum(each.bounds, 1)), 1, ".2f", "×"),
        ]
        for name, each in bound.entries.items()
    ]
    caption = (
        f"Medians of the successful episodes among the first {len(bound.starts.states):,}, with bootstrap intervals. "
        "Each episode has the bound for its own start, valves and time."
    )
    return TextTable(["agent", "firings", "lower bound", "firings over bound"], rows, caption)
