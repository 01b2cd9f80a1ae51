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
    """This result of `train` describes one training run.

    It can be used wherever the path of the run's folder can, and a notebook displays it as its learning curve. If the
    run used wrappers or your own model, pass this object rather than its `path` to `benchmark` or `fly`, since it
    carries them along.

    Attributes:
        path: The run's folder.
    """

    path: Path

    def __init__(self, _folder: Path, _run: Run, _trusted: Trusted) -> None:
        self.path, self._run, self._trusted = _folder, _run, _trusted

    @property
    def best(self) -> Checkpoint:
        """This is the best `Checkpoint`, whose policy the run keeps."""
        return self._run.best

    @cached_property
    def curve(self) -> "DataFrame":
        """This DataFrame has a row for each checkpoint, with the attributes of `Checkpoint` as its columns."""
        import pandas as pd

        rows = [point.model_dump() | {"success_rate": point.success_rate} for point in self._run.curve]
        return pd.DataFrame(rows).astype({"time_s": float, "firings": float})

    def figure(self) -> "Figure":
        """Plot the learning curve, and return it as a Matplotlib `Figure`."""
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
    """This result of `train(seeds=N)` holds one run for each seed, all evaluated on the same held-out episodes.

    Attributes:
        path: The folder that holds the runs.
        runs: A dict from each seed to its `TrainingResult`.
    """

    path: Path
    runs: dict[int, TrainingResult]

    def __init__(self, _folder: Path, _spread: Spread, _trusted: Trusted) -> None:
        self.path, self._spread = _folder, _spread
        folders = {seed: seed_folder(_folder, seed) for seed in _spread.seeds}
        self.runs = {seed: TrainingResult(each, Run.load(each), _trusted) for seed, each in folders.items()}

    @cached_property
    def summary(self) -> "DataFrame":
        """This DataFrame has a row for each seed, with its success rate and the medians of its successful episodes."""
        import pandas as pd

        rows = {row["seed"]: {"success_rate": row["success_rate"], **row["medians"]} for row in self._spread.runs}
        values = {seed: {key: estimate["value"] for key, estimate in row.items()} for seed, row in rows.items()}
        return pd.DataFrame.from_dict(values, orient="index", dtype=float).rename_axis("seed")

    def __repr__(self) -> str:
        return table_text(*spread_table(self._spread))

    def _repr_html_(self) -> str:
        return table_html(TextTable(*spread_table(self._spread)))
