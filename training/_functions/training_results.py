"""What `train` returns."""

import html
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from .._evaluation.agent_specs import NamedAgent
from .._learning.learning_curve import learning_figure
from .._learning.multi_seed import Spread, seed_folder, spread_table, trained_agent
from .._learning.phases import Trusted
from .._learning.run import Checkpoint, Run
from .._reports.output import table_text
from .._reports.tables import TextTable
from .shared import figure_html, table_html

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class TrainingResult:
    """A run. It stands for its folder wherever a path is taken, and shows in a notebook as its learning curve.

    Given to `benchmark` or `fly` itself, and not as its `path`, it brings along its wrappers and its own model.
    """

    path: Path

    def __init__(self, _folder: Path, _run: Run, _trusted: Trusted) -> None:
        self.path, self._run, self._trusted = _folder, _run, _trusted

    @property
    def best(self) -> Checkpoint:
        """The checkpoint whose policy is kept."""
        return self._run.best

    @cached_property
    def curve(self) -> "DataFrame":
        """A row for each checkpoint."""
        import pandas as pd

        rows = [point.model_dump() | {"success_rate": point.success_rate} for point in self._run.curve]
        return pd.DataFrame(rows).astype({"time_s": float, "firings": float})

    def figure(self) -> "Figure":
        """The learning curve."""
        return learning_figure({str(self.path): self._run}, [str(self.path)])

    @property
    def _agent(self) -> NamedAgent:
        return trained_agent(self.path, self._run, self._trusted)

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        best = self.best
        return (
            f"Kept the policy of step {best.steps:,} ({best.phase}): "
            f"{best.successes} of {best.episodes} validation episodes succeed."
        )

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(f'{self.path}. {self!r}')}</p>{figure_html(self.figure(), 'The learning curve')}"


class SeedsResult:
    """The runs of several seeds, and how each flew the same unseen episodes."""

    path: Path
    runs: dict[int, TrainingResult]

    def __init__(self, _folder: Path, _spread: Spread, _trusted: Trusted) -> None:
        self.path, self._spread = _folder, _spread
        folders = {seed: seed_folder(_folder, seed) for seed in _spread.seeds}
        self.runs = {seed: TrainingResult(each, Run.load(each), _trusted) for seed, each in folders.items()}

    @cached_property
    def summary(self) -> "DataFrame":
        """A row for each seed: its rate of success, and the medians of its successes."""
        import pandas as pd

        rows = {row["seed"]: {"success_rate": row["success_rate"], **row["medians"]} for row in self._spread.runs}
        values = {seed: {key: estimate["value"] for key, estimate in row.items()} for seed, row in rows.items()}
        return pd.DataFrame.from_dict(values, orient="index", dtype=float).rename_axis("seed")

    def __repr__(self) -> str:
        return table_text(*spread_table(self._spread))

    def _repr_html_(self) -> str:
        return table_html(TextTable(*spread_table(self._spread)))
