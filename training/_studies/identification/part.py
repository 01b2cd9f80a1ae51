"""What `study` needs of a part. To add a part, write a subclass and name it in `PARTS` in study.py."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.figure import Figure

from ..._reports.tables import TextTable


@dataclass(frozen=True)
class Part(ABC):
    """A question that the study answers by running each of its conditions on the same seeds."""

    title: str
    setup: str
    varied: str  # what differs between the conditions
    conditions: Sequence[Any]

    @abstractmethod
    def run(self, condition: Any, seeds: range) -> Any:
        """Return the result under one condition, which has a `to_dict` for the JSON."""

    @abstractmethod
    def table(self, results: list[Any]) -> TextTable:
        """Tabulate the results. The second line of a cell is its interval, which only the page shows."""

    def figures(self, results: list[Any]) -> list[tuple[Figure, str]]:
        """Return any figures of the results, each with its description."""
        return []

    def findings(self, results: list[Any]) -> list[str]:
        """Return the sentences that this part adds to the study's answer."""
        return []
