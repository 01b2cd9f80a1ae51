"""What an experiment is made of, and what it finds: measured values, and claims judged by a rule."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._sim.swarm_state import swarm_outcome

from ..._evaluation import statistics as _statistics
from ..._evaluation.statistics import Estimate, rate, ratio_of_medians

Samples = dict[str, NDArray[Any]]  # columns with a row for each seed
# From a first seed and a count. A piece pickles and shares nothing, so any process may run any range of its seeds.
Piece = Callable[[int, int], Samples]

RELIABLE = 0.9  # the share of flights that must succeed for a paper's one successful flight to count as typical
_FROM_SI = {"%": 100, "cm": 100, "cm/s": 100, "°": 180 / math.pi, "h": 1 / 3600, "µs": 1e6}


class Measured(NamedTuple):
    """In SI units, with its 95% interval. What is unknown is NaN, which fails every rule."""

    value: float
    low: float = math.nan
    high: float = math.nan


class Row(NamedTuple):
    quantity: str
    unit: str
    measured: Measured
    published: float | str | None = None  # in SI units; or the paper's words; or None for a row of our own
    digits: int = 1

    def in_unit(self, value: float) -> float:
        return value * _FROM_SI.get(self.unit, 1)

    def text(self, value: float) -> str:
        return "n/a" if math.isnan(value) else f"{self.in_unit(value):,.{self.digits}f}"


class Claim(NamedTuple):
    statement: str  # the paper's, in our words
    rule: str
    holds: bool
    reason: str  # shown only if it does not hold. It quotes measurements, or says "likely"
    better: bool = False  # whether it holds only in that we need under half of a published amount

    @property
    def verdict(self) -> str:
        return "does not hold" if not self.holds else "better than published" if self.better else "holds"


class Finding(NamedTuple):
    rows: Sequence[Row]
    claims: Sequence[Claim]

    @property
    def verdict(self) -> str:
        held = [claim.holds for claim in self.claims]
        if all(held) and any(claim.better for claim in self.claims):
            return "better than published"
        return "holds" if all(held) else "holds in part" if any(held) else "does not hold"


Findings = Iterator[Row | Claim]


@dataclass(frozen=True)
class Experiment:
    paper: str
    title: str
    setup: str
    seeds: int  # of each piece, by default
    pieces: Mapping[str, Piece]
    findings: Callable[[Mapping[str, Samples]], Findings]  # from each piece's samples

    def judge(self, samples: Mapping[str, Samples]) -> Finding:
        found = list(self.findings(samples))
        return Finding([row for row in found if isinstance(row, Row)], [c for c in found if isinstance(c, Claim)])


def share(flags: ArrayLike) -> Measured:
    return _measured(rate(int(np.sum(flags)), np.size(flags)))


def median(values: NDArray[Any]) -> Measured:
    return _measured(_statistics.median(values))


def largest(values: NDArray[Any]) -> Measured:
    """It has no interval: no resample can exceed it."""
    return Measured(float(values.max()))


def ratio(values: NDArray[Any], reference: NDArray[Any]) -> Measured:
    return _measured(ratio_of_medians(values, reference))


def failures(*pieces: Samples) -> str:
    """How the failed flights ended, as a sentence. A swarm counts once, by the drone that ended its mission."""
    failed = [outcome for piece in pieces for outcome in piece["outcome"][~succeeded(piece)]]
    counts = Counter(swarm_outcome(np.atleast_1d(outcome).tolist()) for outcome in failed)
    total = sum(len(piece["outcome"]) for piece in pieces)
    ends = ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in counts.most_common())
    return f"Of {total:,} flights, {len(failed):,} failed: {ends}." if failed else f"None of {total:,} flights failed."


def succeeded(piece: Samples) -> NDArray[np.bool_]:
    return np.asarray(piece["is_success"].reshape(len(piece["is_success"]), -1).all(axis=1))


def _measured(estimate: Estimate) -> Measured:
    parts = (estimate["value"], estimate["low"], estimate["high"])
    return Measured(*(math.nan if part is None else float(part) for part in parts))
