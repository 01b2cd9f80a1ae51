"""Entries side by side: the ranking, one entry's cells, and the performance profiles."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from .._evaluation.benchmarks.benchmark_tables import with_interval
from .._evaluation.statistics import rate
from .._reports.tables import TextTable
from .aggregates import THRESHOLDS, episode_scores, summarize_record
from .records import ScoreRecord
from .tracks import TRACKS, VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SCORES = {"score": "score", "IQM": "interquartile_mean", "open": "open", "held out": "held_out"}


class Standing(NamedTuple):
    record: ScoreRecord
    summary: dict[str, Any]
    is_own: bool  # whether it is the entry that the user has just given
    rank: int | None = None

    @property
    def label(self) -> str:
        return self.record.name + " (this entry)" * self.is_own

    @property
    def score(self) -> float:
        return self.summary["score"]["value"]


def ranked(others: Iterable[ScoreRecord], own: ScoreRecord | None = None) -> list[Standing]:
    """Order the entries by their scores. Those that broke a rule come last, and have no rank."""
    records = [record for record in others if record != own] + ([] if own is None else [own])
    standings = [Standing(record, summarize_record(record), record is own) for record in records]
    standings.sort(key=lambda each: -each.score)
    lawful = [each for each in standings if not each.summary["unranked_because"]]
    placed = [each._replace(rank=1 + sum(other.score > each.score for other in lawful)) for each in lawful]
    return placed + [each for each in standings if each.summary["unranked_because"]]


def ranking_table(standings: Sequence[Standing]) -> TextTable:
    rows = [
        [
            each.label,
            str(each.rank or "unranked"),
            *(with_interval(each.summary[key], 1, ".3f") for key in _SCORES.values()),
            with_interval(each.summary["success_rate"], 100, ".1f", "%"),
            _training_cost(each.record),
        ]
        for each in standings
    ]
    track = TRACKS[standings[0].record.track]
    caption = (
        f"The track {track.name} of protocol {VERSION} has {len(track.cells)} cells of {track.episodes} episodes. "
        "Brackets hold 95% intervals. The cost of training is that of the costliest seed."
    )
    return TextTable(["entry", "rank", *_SCORES, "success", "training"], rows, caption)


def _training_cost(record: ScoreRecord) -> str:
    trainings = [run.training for run in record.runs if run.training is not None]
    if not trainings:
        return "none"
    decisions = [each.decisions for each in trainings if each.decisions is not None]
    seconds = [each.cpu_seconds for each in trainings if each.cpu_seconds is not None]
    count = f"{max(decisions) / 1e6:.3g} M decisions" if len(decisions) == len(trainings) else "decisions unknown"
    time = f"{max(seconds) / 60:.1f} min" if len(seconds) == len(trainings) else "time unknown"
    return f"{count}\n({time})"


def remarks(standings: Sequence[Standing]) -> list[str]:
    """Say which entries are unranked, were not checked, or refused cells."""
    sentences = []
    for each in standings:
        runs = each.record.runs
        if reasons := each.summary["unranked_because"]:
            sentences.append(f"{each.label} is unranked, because {'; '.join(reasons)}.")
        elif any(run.training and run.training.held_out is None for run in runs):
            sentences.append(f"{each.label} has no recipe to show that it kept away from the held-out sets.")
        if refused := {name for run in runs for name, cell in run.cells.items() if cell.refusal}:
            sentences.append(f"{each.label} refused {len(refused)} of {len(runs[0].cells)} cells, which earn 0.")
    return sentences


def refusals(record: ScoreRecord) -> list[str]:
    """Return each reason for a refusal once, with its cells."""
    cells: dict[str, dict[str, None]] = {}
    for run in record.runs:
        for name, cell in run.cells.items():
            if cell.refusal:
                cells.setdefault(cell.refusal, {})[name] = None
    return [f"Refused {', '.join(names)}: {reason}" for reason, names in cells.items()]


def cell_table(record: ScoreRecord) -> TextTable:
    rows = []
    for cell, scores in zip(TRACKS[record.track].cells, episode_scores(record).swapaxes(0, 1), strict=True):
        failures = sum((Counter(run.cells[cell.name].failures) for run in record.runs), Counter())
        rows.append(
            [
                cell.name,
                "held out" if cell.held_out else "open",
                f"{scores.mean():.3f}",
                with_interval(rate(int((scores > 0).sum()), scores.size), 100, ".1f", "%").replace("\n", " "),
                ", ".join(f"{count} {outcome}" for outcome, count in failures.most_common()),
            ]
        )
    caption = f"These are the cells of {record.name}, with the episodes of any training seeds pooled."
    return TextTable(["cell", "set", "score", "success", "failures"], rows, caption)


def profile_figure(standings: Sequence[Standing]) -> "Figure":
    from .._reports.plotting import GREY, colour, literal, new_figure

    figure, axes = new_figure(height=4.2)
    ax = axes[0, 0]
    for index, each in enumerate(standings):
        ax.plot(
            THRESHOLDS,
            each.summary["profile"],
            color=colour(index),
            linewidth=3 if each.is_own else 1.4,
            linestyle="-" if each.rank else "--",
            label=literal(each.label + ", unranked" * (each.rank is None)),
        )
    ax.axvline(0.5, color=GREY, linewidth=0.8, linestyle=":")
    ax.set(xlim=(0, 1), ylim=(0, 1.02), ylabel="share of episodes that earn more than τ")
    ax.set_xlabel("τ, which is 0.5 at the reference cost")
    figure.legend(loc="outside right upper", frameon=False)
    return figure
