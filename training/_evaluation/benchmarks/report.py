"""A benchmark as one self-contained HTML page."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bandit_gym._config.files import config_to_toml
from bandit_gym._io.files import write_atomically
from bandit_gym.tasks._registry import is_swarm, profile

from ..._learning.learning_curve import learning_figure
from ..._learning.run import Run
from ..._reports.pages import data_url, render_page
from ..._reports.plotting import colour, new_figure
from ..._reports.tables import TextTable
from ..flights.flight import Flight
from ..flights.flight_figures import flight_figure, trajectory_figure
from ..flights.navigation_figures import plot_learning
from ..flights.recording import record_flight
from ..flights.replay import replay_gif
from ..statistics import PRODUCT
from .benchmark import Benchmark
from .benchmark_tables import benchmark_tables, collision_risk, percentage, shown_name
from .trade_off import (
    CurvePoint,
    bound_table,
    curve_is_tuned,
    firings_on_curve,
    fly_curve,
    fuel_bound,
    trade_off_figure,
)

if TYPE_CHECKING:
    from ..._studies.identification.comparison import Comparison

_REPLAYS = 6
_FRAMES = 60
_DEMO_FRAMES = 40  # it has five replays, which take most of the time of drawing


def write_report(
    folder: Path,
    benchmark: Benchmark,
    runs: Mapping[str, Run],
    comparison: "Comparison | None" = None,
    weak_valve: Any = None,
    miswired: Benchmark | None = None,
) -> Path:
    """`runs` holds the training record of each agent that has one, by its name or by that of one of its entries."""
    env_id, entries = benchmark.env_id, list(benchmark.entries.items())
    task, swarm = profile(env_id), is_swarm(env_id)
    seeds = range(benchmark.seed, benchmark.seed + min(benchmark.count, 1 if swarm else task.recorded))
    flights: dict[str, list[Any]] = {
        name: [record_flight(env_id, factory, seed, config) for seed in seeds]
        for name, (_, factory, config, _) in (entries[:_REPLAYS] if swarm else entries)
    }
    firsts = {name: flights[name][0] for name, _ in entries[:_REPLAYS]}
    trajectories = [flight_figure(firsts[name], name) for name in firsts] if swarm else [trajectory_figure(flights)]
    curve, bound = fly_curve(benchmark), fuel_bound(benchmark)
    learners = [name if name in runs else entry.agent for name, entry in entries]
    page = render_page(
        "benchmark",
        benchmark=benchmark,
        cards=[_card(index, agent, benchmark, curve) for index, agent in enumerate(benchmark.agents)],
        tables=benchmark_tables(benchmark),
        task=task,
        drones=benchmark.config.swarm.drones if swarm else None,
        trade_off=trade_off_figure(benchmark, curve, bound) if task.time_label else None,
        bounds=None if bound is None else bound_table(bound),
        curve_is_tuned=not swarm and curve_is_tuned(benchmark),
        runs=runs,
        learning=learning_figure(runs, learners, _baseline_cost(benchmark)) if runs else None,
        trajectories=trajectories,
        trajectory_count=len(seeds),
        replays=[_replay(name, first, _DEMO_FRAMES if miswired else _FRAMES) for name, first in firsts.items()],
        identification=comparison,
        weak_valve=weak_valve,
        miswired=None if miswired is None else _miswired_section(miswired),
        config=config_to_toml(benchmark.config),
    )
    write_atomically(path := folder / "report.html", page)
    return path


def miswired_table(miswired: Benchmark) -> TextTable:
    """Return the results of the demo's miswired drones, with a caption that names the fault."""
    results = benchmark_tables(miswired)[0]
    return results._replace(caption=f"All valves are shuffled, and BLR starts with no prior. {results.caption}")


def _miswired_section(miswired: Benchmark) -> dict[str, Any]:
    """Fly the first seed again with each thruster model, of which the last learns."""
    flights: dict[str, Any] = {
        name: record_flight(miswired.env_id, entry.factory, miswired.seed, entry.config)
        for name, entry in miswired.entries.items()
    }
    *_, learner = flights.values()
    figure, (panels,) = new_figure(1, 2, height=3.0)
    plot_learning(panels, learner, learner.learning)
    replays = [_replay(name, flight, _DEMO_FRAMES) for name, flight in flights.items()]
    return {"replays": replays, "table": miswired_table(miswired), "figure": figure}


def _replay(name: str, flight: Flight, frames: int) -> dict[str, str]:
    image = data_url("gif", replay_gif(flight, name, frames))
    return {"name": name, "outcome": flight.describe_outcome(), "image": image}


def _baseline_cost(benchmark: Benchmark) -> float | None:
    """The potential controller's median time × median firings over its share of successes, if the task has a cost."""
    own = (each for each in benchmark.agents if each["agent"] == "potential" and profile(benchmark.env_id).has_curve)
    costs = (each["medians"][PRODUCT]["value"] / each["success_rate"]["value"] for each in own if each["successes"])
    return next(costs, None)


def _card(index: int, agent: dict[str, Any], benchmark: Benchmark, curve: list[CurvePoint]) -> dict[str, Any]:
    success, _, interval = percentage(agent["success_rate"], benchmark.count).partition("\n")
    time_s, firings = (agent["medians"][key]["value"] for key in ("time_s", "firings"))
    first = benchmark.agents[0]
    alike = all(agent.get(key) == first.get(key) for key in ("navigation", "thruster_model"))
    comparable = agent["agent"] != "potential" and alike
    return {
        "name": shown_name(agent),
        "colour": colour(index),
        "success": success,
        "interval": interval,
        "risk": collision_risk(agent),
        "interventions": agent["interventions"],
        "time_s": time_s,
        "firings": firings,
        "curve_firings": firings_on_curve(curve, time_s) if comparable and time_s is not None else None,
    }
