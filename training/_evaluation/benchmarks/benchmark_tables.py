"""A benchmark as tables of text, for the terminal and the report."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from operator import itemgetter
from typing import Any

from bandit_gym._physics.outcomes import OUTCOME_NAMES, SUCCESSES
from bandit_gym.tasks._registry import is_swarm, profile

from ..._reports.tables import TableColumns, TextTable
from ..statistics import PRODUCT, Estimate, ideal_nees
from .benchmark import Benchmark

_AGENT = {"agent": itemgetter("name")}
_RISK_CAPTION = (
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
_DEGREES = 180 / math.pi
_CONTACT_COLUMNS = {
    "contact_speed": ("speed, cm/s", 100, ".2f"),
    "contact_offset": ("offset, mm", 1000, ".1f"),
    "contact_angle": ("approach, °", _DEGREES, ".1f"),
    "contact_attitude": ("attitude, °", _DEGREES, ".1f"),
    "contact_spin": ("spin, °/s", _DEGREES, ".2f"),
}
_SHARE_COLUMNS = {
    **{f"within_{size}cm": (f"{size} cm", 100, ".1f", "%") for size in (5, 2, 1)},
    **{f"within_{size}deg": (f"{size}°", 100, ".1f", "%") for size in (5, 2, 1)},
}
_MOTION_COLUMNS = {
    "mean_speed": ("speed, mm/s", 1000, ".1f"),
    "mean_spin": ("spin, °/s", _DEGREES, ".2f"),
    "valves_open": ("valves open", 100, ".1f", "%"),
    "pose_accuracy": ("accuracy", 1, ".3f"),
    "final_distance": ("ends, mm", 1000, ",.1f"),
    "final_angle": ("ends, °", _DEGREES, ".2f"),
}
# Each table's group of statistics, its columns, and its caption.
_GROUP_TABLES = (
    (
        "contact",
        _CONTACT_COLUMNS,
        "At contact, relative to the host: medians of the episodes that touched the tip, docked or missed. The "
        "approach is the angle of the path from the rod's axis, and the attitude that of the camera's axis.",
    ),
    ("pose", _SHARE_COLUMNS, "The share of all steps, with the transit, within each distance and angle of the goal."),
    ("pose", _MOTION_COLUMNS, "Means of all episodes. Speed and spin are relative to the goal."),
)


def with_interval(estimate: Estimate, factor: float, style: str, unit: str = "") -> str:
    """The value, and its interval on a second line."""
    value, low, high = estimate["value"], estimate["low"], estimate["high"]
    if value is None:
        return "-"
    text = f"{factor * value:{style}}{unit}"
    return text if low is None or high is None else f"{text}\n[{factor * low:{style}}, {factor * high:{style}}]"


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


def shown_name(agent: dict[str, Any]) -> str:
    return agent["name"] + " (saw the truth)" * agent["saw_truth"]


def benchmark_tables(benchmark: Benchmark) -> list[TextTable]:
    """Return the suite's table, or else those of a benchmark that have rows."""
    if benchmark.kind == "suite":
        return [_suite_table(benchmark)]
    tables = [_results_table(benchmark), _ratio_table(benchmark)]
    for group, formats, caption in _GROUP_TABLES:
        agents = [agent for agent in benchmark.agents if agent[group]]
        tables.append(TextTable.from_records(agents, {**_AGENT, **_estimates(group, formats)}, caption))
    return [table for table in (*tables, _estimation_table(benchmark), _safety_table(benchmark)) if table.rows]


def _results_table(benchmark: Benchmark) -> TextTable:
    own = {name: (f"mean {name}", 1, ".3g") for name in benchmark.agents[0]["metrics"]}
    columns = {
        "agent": shown_name,
        "success": lambda agent: percentage(agent["success_rate"], benchmark.count),
        **_estimates("medians", _metrics(benchmark.env_id)),
        **_estimates("metrics", own),
    }
    swarm = (
        f"An episode is one mission of a swarm of {benchmark.config.swarm.drones:,}, and succeeds only as a whole; "
        "its other figures are means over the drones."
    )
    failures = [f"{agent['name']}: {kinds}" for agent in benchmark.agents if (kinds := describe_failures(agent))]
    sentences = [
        f"{_what_was_flown(benchmark)}.",
        *[swarm] * is_swarm(benchmark.env_id),
        "Values are medians of the successful episodes.",
        "The 95% intervals are exact for rates and bootstrapped for medians.",
        f"Failures: {'; '.join(failures)}." if failures else "No episode failed.",
        *["Means are of all episodes."] * bool(own),
        *_agent_notes(benchmark),
    ]
    return TextTable.from_records(benchmark.agents, columns, " ".join(sentences))


def _ratio_table(benchmark: Benchmark) -> TextTable:
    reference, *others = benchmark.agents
    ratios = {key: (title.partition(",")[0], 1, ".2f", "×") for key, (title, *_) in _metrics(benchmark.env_id).items()}
    columns = {**_AGENT, "pairs": "{0[both_succeed]:,}".format, **_estimates("ratio", ratios)}
    caption = f"Ratios to {reference['name']}, on the seeds where both succeed, with paired bootstrap intervals."
    return TextTable.from_records([agent | agent["paired"] for agent in others], columns, caption)


def _estimation_table(benchmark: Benchmark) -> TextTable:
    estimated = [agent for agent in benchmark.agents if agent["estimation"]]
    caption = (
        "Estimation error over all episodes, with bootstrap intervals: the median of each episode's RMS error, and "
        f"the mean NEES of position and velocity. A NEES of {ideal_nees(benchmark.config)} is ideal; above it, the "
        "filter is overconfident."
    )
    if any(agent["estimation"]["nees"]["value"] is None for agent in estimated):
        caption += " A dash means that the covariance was not always positive definite."
    return TextTable.from_records(estimated, {**_AGENT, **_estimates("estimation", _ERROR_COLUMNS)}, caption)


def _safety_table(benchmark: Benchmark) -> TextTable:
    columns = {**_AGENT, "collided or missed": "{0[collision_risk][count]:,}".format, "collision risk": collision_risk}
    caption = _RISK_CAPTION
    if any(agent["interventions"] for agent in benchmark.agents):
        columns |= {"interventions": _interventions("{mean:,.1f}"), "in episodes": _interventions("{episodes:,}")}
        caption += " Interventions are the steps that the safety filter overrode, as the mean of all episodes."
    return TextTable.from_records(benchmark.agents, columns, caption)


def _suite_table(suite: Benchmark) -> TextTable:
    guarded = any(agent["interventions"] for agent in suite.agents)
    medians = {key: each for key, each in _metrics(suite.env_id).items() if key in ("time_s", "firings")}
    columns = {
        "success": lambda agent: percentage(agent["success_rate"], suite.count),
        "collision risk": collision_risk,
        **_estimates("medians", medians, intervals=False),
        **({"interventions": _interventions("{mean:,.1f}")} if guarded else {}),
        "failures": lambda agent: describe_failures(agent) or "none",
    }
    titles = {condition.name: condition.title for condition in suite.conditions}  # each is shown in its first row
    not_flown = ["as nominal", *[""] * (len(columns) - 1)]
    rows = []
    for agent in suite.agents:
        cells = not_flown if agent["same_as_nominal"] else [cell(agent) for cell in columns.values()]
        rows.append([titles.pop(agent["condition"], ""), agent["name"], *cells])
    reasons = dict.fromkeys(agent["same_as_nominal"] for agent in suite.agents)
    sentences = [
        f"{_what_was_flown(suite)} under each condition.",
        "Agents are configured for the LED camera and for a different host, and are not told of any other "
        "condition. Success has its exact 95% interval.",
        _RISK_CAPTION,
        *_agent_notes(suite),
        "Time and firings are medians of the successful episodes.",
        *["Interventions are the mean number of safety filter overrides in an episode."] * guarded,
        *(f"{each.title[0].upper()}{each.title[1:]}: {each.meaning}." for each in suite.conditions),
        *(f"As nominal: not flown, since {why}." for why in reasons if why),
    ]
    return TextTable(["condition", "agent", *columns], rows, " ".join(sentences))


def _estimates(group: str, formats: Mapping[str, tuple[Any, ...]], intervals: bool = True) -> TableColumns:
    """Return a column for each of these estimates in one group of an agent's record."""

    def cell(key: str, style: list[Any], agent: dict[str, Any]) -> str:
        text = with_interval(agent[group][key], *style)
        return text if intervals else text.partition("\n")[0]

    return {title: partial(cell, key, style) for key, (title, *style) in formats.items()}


def _interventions(style: str) -> Callable[[Any], str]:
    return lambda agent: style.format(**agent["interventions"]) if agent["interventions"] else "-"


def _metrics(env_id: str) -> dict[str, tuple[str, int, str]]:
    """Return the formats of the metrics that mean something on this task."""
    task = profile(env_id)
    shown = {"time_s": task.time_label is not None, "closing_speed": task.docks, PRODUCT: task.has_curve}
    return {key: column for key, column in _COLUMNS.items() if shown.get(key, True)}


def _what_was_flown(benchmark: Benchmark) -> str:
    seeds = f"seeds {benchmark.seed} to {benchmark.seed + benchmark.count - 1}"
    models = f"thruster model {', '.join(benchmark.models)}, " * bool(benchmark.models)
    return f"{benchmark.env_id}, navigation {', '.join(benchmark.navigations)}, {models}{seeds}"


def _agent_notes(benchmark: Benchmark) -> Iterator[str]:
    """Yield a sentence for whatever makes an agent's row less comparable with the others."""
    for name, entry in benchmark.entries.items():
        unusual = entry.factory.interface.unusual()
        if parts := [f"{key} {' and '.join(value) if key == 'wrappers' else value}" for key, value in unusual.items()]:
            yield f"{name} flies with {', '.join(parts)}."
        if "saw_truth" in benchmark.episodes[name]:
            yield f"{name} read the true state from the environment, which no real drone can."
