"""Time against fuel: the potential controller's whole curve, a lower bound, and where agents stand beside them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter
from numpy.typing import NDArray

from bandit_gym._config.files import load_config, with_thruster_model
from bandit_gym._config.navigators import TRUTH
from bandit_gym._config.thruster_model import DESIGN
from bandit_gym._physics.valve_masks import MOST_ENUMERATED, to_valves
from bandit_gym.config import Config, Randomize
from bandit_gym.tasks._registry import is_swarm, profile, task_config, tuned_task

from ....agents._potential.agent import PotentialGains, is_precise, tuned_navigation, tuning_results
from ..._reports.plotting import GREY, colour, literal, new_figure
from ..._reports.tables import TextTable
from ..agent_specs import gains_factory
from ..episodes import Episodes, batch_of, fly_episodes
from ..setup import Interface
from ..statistics import median, rate
from .benchmark import Benchmark
from .benchmark_tables import with_interval
from .relaxed_docking import Array, least_firings

_MAX_EPISODES = 1000
_MAX_DOTS = 400
_BOUND_TIMES = 20
_RELIABLE = 0.95  # a setting that docks less often is drawn, but is not part of the curve
_SPEEDS = ("keep_out_speed", "approach_speed", "circulation_speed")
_SPEED_FACTORS = (0.6, 0.8, 1.0, 1.3, 1.7, 2.2)

_CURVE_STARTS = 100


class CurvePoint(NamedTuple):
    time_s: float  # medians of the successful episodes
    firings: float
    successes: int
    episodes: int

    @property
    def reliable(self) -> bool:
        return self.successes >= _RELIABLE * self.episodes


def curve_gains(env_id: str, navigation: str) -> list[PotentialGains]:
    """A setting for each pace. Those tuned on the truth do not point the camera, which a filter needs."""
    if navigation == TRUTH and "curve" in (results := tuning_results(env_id)):
        return [PotentialGains(**values) for values in [results["best"], *results["curve"]]]
    tuned = PotentialGains.tuned(env_id, navigation)
    return [tuned.replace(**{name: factor * getattr(tuned, name) for name in _SPEEDS}) for factor in _SPEED_FACTORS]


def curve_is_tuned(benchmark: Benchmark) -> bool:
    config = task_config(benchmark.env_id, benchmark.config)
    return config.navigation == TRUTH and "curve" in tuning_results(tuned_task(benchmark.env_id, config))


def curve_label(benchmark: Benchmark) -> str:
    navigation = benchmark.config.navigation
    if curve_is_tuned(benchmark):
        return "potential controller on the truth, tuned for each pace"
    return f"potential controller on {navigation}, speeds scaled {_SPEED_FACTORS[0]}× to {_SPEED_FACTORS[-1]}×"


def fly_curve(benchmark: Benchmark) -> list[CurvePoint]:
    """The potential controller at each pace, with the first entry's navigator and model; fastest first."""
    if not profile(benchmark.env_id).has_curve:
        return []
    points, count = [], min(benchmark.count, _MAX_EPISODES)
    interface = Interface(regressor=next(iter(benchmark.entries.values())).factory.interface.regressor)
    env_id, config = benchmark.env_id, task_config(benchmark.env_id, benchmark.config)
    for gains in curve_gains(tuned_task(env_id, config), tuned_navigation(config)):
        factory = gains_factory(gains._scaled_to(config, is_precise(env_id, config)))
        flown = fly_episodes(env_id, replace(factory, interface=interface), config, benchmark.seed, count)
        success = flown["is_success"]
        if success.any():
            time_s, firings = (float(np.median(flown[key][success])) for key in ("time_s", "firings"))
            points.append(CurvePoint(time_s, firings, int(success.sum()), count))
    return sorted(points)


def firings_on_curve(curve: list[CurvePoint], time_s: float) -> float | None:
    """What the potential controller fires at this pace, or None if its curve does not reach there."""
    points = [point[:2] for point in curve if point.reliable]
    if not points or not points[0][0] <= time_s <= points[-1][0]:
        return None
    times, firings = np.log(np.maximum(points, 1)).T
    return float(np.exp(np.interp(np.log(time_s), times, firings)))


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
    # The bound takes the valves and the mass as they are in the first step, and a later change may help.
    varies |= any(fault.time > 0 and (fault.angle or (fault.mass or 1) < 1) for fault in config.faults)
    if switches or varies or vehicle.planar or config.host._has_attitude or vehicle.valve_count > MOST_ENUMERATED:
        return None  # the relaxed problem has no table, short pulses or moving dock, and lists every set of valves
    starts = read_starts(benchmark.env_id, benchmark.config, benchmark.seed, min(benchmark.count, _MAX_EPISODES))
    return FuelBound(starts, {name: excess(starts, flown) for name, flown in benchmark.episodes.items()})


def read_starts(env_id: str, config: Config, first_seed: int, count: int) -> Starts:
    env = batch_of(env_id, with_thruster_model(load_config(config, TRUTH), DESIGN), count)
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
    per_mass /= simulator.truth("mass_factor")[:, None]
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


def trade_off_figure(benchmark: Benchmark, curve: list[CurvePoint], bound: FuelBound | None = None) -> Figure:
    figure, ((ax,),) = new_figure(height=4.4 if bound is None else 5.4)
    for index, agent in enumerate(benchmark.agents):
        flown = benchmark.episodes[agent["name"]]
        times, firings = (flown[key][flown["is_success"]][:_MAX_DOTS] for key in ("time_s", "firings"))
        median = [[agent["medians"][key]["value"]] if len(times) else [] for key in ("time_s", "firings")]
        label = literal(agent["name"]) + ("" if len(times) else " (no success)")
        ax.scatter(times, firings, s=8, color=colour(index), alpha=0.25, linewidths=0)
        ax.scatter(*median, s=90, color=colour(index), edgecolors="white", linewidths=1.5, zorder=4, label=label)
    task = profile(benchmark.env_id)
    if task.has_curve:
        line = np.reshape([point[:2] for point in curve if point.reliable], (-1, 2))
        ax.plot(*line.T, "o-", color=GREY, markersize=4, label=curve_label(benchmark))
    for point in curve:
        if not point.reliable:
            docks = rate(point.successes, point.episodes)
            ax.plot(*point[:2], "o", color=GREY, markerfacecolor="white")
            note = f"{docks['low']:.0%} to {docks['high']:.0%} dock"
            ax.annotate(note, point[:2], xytext=(5, 5), textcoords="offset points", fontsize=8, color=GREY)
    ax.set(xlabel=f"{task.time_label}, s", ylabel="firings a drone" if is_swarm(benchmark.env_id) else "firings")
    if not task.has_curve:
        ax.set(xlim=(0, 1.1 * ax.get_xlim()[1]), ylim=(0, 1.1 * ax.get_ylim()[1]))
    elif ax.dataLim.x1 > 0 and ax.dataLim.y1 > 0:
        ax.set(xscale="log", yscale="log")
        if bound is not None:
            _draw_bound(ax, bound)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 4, 5, 7)))
            axis.set_major_formatter(ScalarFormatter())
            axis.set_minor_formatter(NullFormatter())
    figure.legend(frameon=False, loc="outside lower center", ncols=2)
    return figure


def _draw_bound(ax: Axes, bound: FuelBound) -> None:
    """Across the times that the figure already spans."""
    span = ax.get_xlim()
    times = np.geomspace(*span, _BOUND_TIMES).round(1)
    low, middle, high = np.nan_to_num(bound.across_starts(times, (0.1, 0.5, 0.9)), posinf=np.nan).clip(min=1)
    ax.fill_between(times, low, high, color="black", alpha=0.07, linewidth=0)
    ax.plot(times, middle, "--", color="black", linewidth=1.2, label="lower bound: median start, and middle 80%")
    for index, each in enumerate(bound.entries.values()):
        if len(each.times):
            point = np.median(each.times), max(np.median(each.bounds), 1)
            ax.plot(*point, "^", color=colour(index), markersize=8, markeredgecolor="white", zorder=4)
    ax.set_xlim(span)
