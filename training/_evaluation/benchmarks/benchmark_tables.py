"""A benchmark as tables of text, for the terminal and the report."""

import math
from collections.abc import Mapping
from typing import Any

from bandit_gym._physics.outcomes import OUTCOME_NAMES, SUCCESSES
from bandit_gym.tasks._registry import is_swarm, profile

from ..._reports.tables import TextTable
from ..statistics import PRODUCT, Estimate, ideal_nees
from .benchmark import Benchmark

RISK_TITLE = "collision risk"
RISK_CAPTION = (
    "Collision risk is the exact one-sided 95% upper bound on the chance that an episode ends collided or missed."
)

# Each metric's title, its factor from SI units, and its format.
_COLUMNS = {
    "time_s": ("time, s", 1, ".1f"),
    "firings": ("firings", 1, ",.0f"),
    "delta_v": ("Δv, mm/s", 1000, ",.1f"),
    "closing_speed": ("closing, cm/s", 100, ".2f"),
    PRODUCT: ("time × firings", 1, ",.0f"),
}
_ERROR_COLUMNS = {
    "position_error": ("position, mm", 1000, ",.1f"),
    "velocity_error": ("velocity, mm/s", 1000, ",.2f"),
    "attitude_error": ("attitude, °", 180 / math.pi, ".2f"),
    "nees": ("NEES", 1, ",.1f"),
}


def with_interval(estimate: Estimate, factor: float, style: str, unit: str = "") -> str:
    """The value, and its interval on a second line."""
    value, low, high = estimate["value"], estimate["low"], estimate["high"]
    if value is None:
        return "-"
    text = f"{factor * value:{style}}{unit}"
    return text if low is None or high is None else f"{text}\n[{factor * low:{style}}, {factor * high:{style}}]"


def cells_of(estimates: dict[str, Estimate], columns: Mapping[str, tuple[str, float, str]]) -> list[str]:
    return [with_interval(estimates[key], factor, style) for key, (_, factor, style) in columns.items()]


def percentage(estimate: Estimate, episodes: int) -> str:
    """With enough digits that one failure does not round to 100%."""
    return with_interval(estimate, 100, f".{max(len(str(episodes - 1)) - 2, 1)}f", "%")


def collision_risk(agent: dict[str, Any]) -> str:
    """To three digits, and rounded up, so that it stays a bound."""
    percent = 100 * agent["collision_risk"]["upper_bound"]
    digits = max(2 - math.floor(math.log10(percent)), 0)
    return f"≤ {math.ceil(percent * 10**digits) / 10**digits:.{digits}f}%"


def describe_failures(agent: dict[str, Any]) -> str:
    """The kinds that occurred, the commonest first."""
    successes = {OUTCOME_NAMES[outcome] for outcome in SUCCESSES}
    counts = {name: each["count"] for name, each in agent["outcomes"].items() if name not in successes}
    return ", ".join(f"{counts[name]:,} {name}" for name in sorted(counts, key=lambda n: -counts[n]) if counts[name])


def benchmark_tables(benchmark: Benchmark) -> list[TextTable]:
    """The results; with several entries, each against the first; with navigators, their errors; and safety."""
    columns = metric_columns(benchmark.env_id)
    titles = [title for title, _, _ in columns.values()]
    results = [
        [
            agent["name"] + " (saw the truth)" * agent["saw_truth"],
            percentage(agent["success_rate"], benchmark.count),
            *cells_of(agent["medians"], columns),
            *(with_interval(mean, 1, ".3g") for mean in agent["metrics"].values()),
        ]
        for agent in benchmark.agents
    ]
    own = [f"mean {name}" for name in benchmark.agents[0]["metrics"]]
    last_seed = benchmark.seed + benchmark.count - 1
    swarm = ""
    if is_swarm(benchmark.env_id):
        swarm = (
            f"An episode is one mission of a swarm of {benchmark.config.swarm.drones:,}, and succeeds only as a whole; "
            "its other figures are means over the drones. "
        )
    caption = (
        f"{benchmark.env_id}, navigation {', '.join(benchmark.navigations)}, seeds {benchmark.seed} to {last_seed}. "
        f"{swarm}Values are medians of the successful episodes. "
        f"The 95% intervals are exact for rates and bootstrapped for medians. {_failures(benchmark)}"
    )
    caption = " ".join([caption, *["Means are of all episodes."] * bool(own), *agent_notes(benchmark)])
    tables = [TextTable(["agent", "success", *titles, *own], results, caption)]
    reference, *others = benchmark.agents
    if others:
        ratios = [
            [
                agent["name"],
                f"{agent['paired']['both_succeed']:,}",
                *(with_interval(agent["paired"]["ratio"][key], 1, ".2f", "×") for key in columns),
            ]
            for agent in others
        ]
        caption = f"Ratios to {reference['name']}, on the seeds where both succeed, with paired bootstrap intervals."
        tables.append(TextTable(["agent", "pairs", *(title.partition(",")[0] for title in titles)], ratios, caption))
    if any(agent["estimation"] for agent in benchmark.agents):
        tables.append(_estimation_table(benchmark))
    return [*tables, _safety_table(benchmark)]


def agent_notes(benchmark: Benchmark) -> list[str]:
    """A sentence for whatever makes an agent's row less comparable with the others."""
    notes = []
    for agent in benchmark.agents:
        if parts := [f"{key} {' and '.join(v) if key == 'wrappers' else v}" for key, v in agent["interface"].items()]:
            notes.append(f"{agent['name']} flies with {', '.join(parts)}.")
        if agent["saw_truth"]:
            notes.append(f"{agent['name']} read the true state from the environment, which no real drone can.")
    return notes


def metric_columns(env_id: str) -> dict[str, tuple[str, int, str]]:
    """Only the metrics that mean something on this task."""
    task = profile(env_id)
    shown = {"time_s": task.time_label is not None, "closing_speed": task.docks, PRODUCT: task.has_curve}
    return {key: column for key, column in _COLUMNS.items() if shown.get(key, True)}


def _estimation_table(benchmark: Benchmark) -> TextTable:
    estimated = [agent for agent in benchmark.agents if agent["estimation"]]
    rows = [[agent["name"], *cells_of(agent["estimation"], _ERROR_COLUMNS)] for agent in estimated]
    caption = (
        "Estimation error over all episodes, with bootstrap intervals: the median of each episode's RMS error, and "
        f"the mean NEES of position and velocity. A NEES of {ideal_nees(benchmark.config)} is ideal; above it, the "
        "filter is overconfident."
    )
    if any(row[-1] == "-" for row in rows):
        caption += " A dash means that the covariance was not always positive definite."
    return TextTable(["agent", *(title for title, _, _ in _ERROR_COLUMNS.values())], rows, caption)


def _safety_table(benchmark: Benchmark) -> TextTable:
    header, caption = ["agent", "collided or missed", RISK_TITLE], RISK_CAPTION
    rows = [[each["name"], f"{each['collision_risk']['count']:,}", collision_risk(each)] for each in benchmark.agents]
    if any(agent["interventions"] for agent in benchmark.agents):
        header += ["interventions", "in episodes"]
        caption += " Interventions are the steps that the safety filter overrode, as the mean of all episodes."
        for row, agent in zip(rows, benchmark.agents, strict=True):
            each = agent["interventions"]
            row += [f"{each['mean']:,.1f}", f"{each['episodes']:,}"] if each else ["-", "-"]
    return TextTable(header, rows, caption)


def _failures(benchmark: Benchmark) -> str:
    parts = [f"{agent['name']}: {kinds}" for agent in benchmark.agents if (kinds := describe_failures(agent))]
    return f"Failures: {'; '.join(parts)}." if parts else "No episode failed."
