"""One entry on one track of the protocol, from Python."""

import html
import os
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bandit_gym._config.files import load_config, with_thruster_model
from bandit_gym._config.navigators import names_code
from bandit_gym._config.thruster_model import DESIGN
from bandit_gym._io.errors import InputError

from .._campaigns.campaign import Campaign
from .._evaluation.agent_specs import agent_name, without_filter
from .._evaluation.setup import callable_name, regressor_in
from .._evaluation.users_code import import_named
from .._protocol import leaderboard
from .._protocol.entrants import EntryOptions, given_entrants, trained_entrants
from .._protocol.flying import fly_cell
from .._protocol.predicting import model_builder, predict_cell
from .._protocol.records import (
    SCORE_FILE,
    ScoredRun,
    ScoreRecord,
    checked_name,
    compact_json,
    read_record,
    shipped_records,
)
from .._protocol.scoring import run_track
from .._protocol.tracks import NAVIGATION, VERSION, ProtocolTrack, track_named
from .._reports.output import optional_folder, output_folder
from .._reports.report import replace_files
from .shared import PathLike, figure_html, in_python_terms

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NAME_END = 40  # characters of a default name


class ScoreResult:
    """This result of `score` holds one entry's episodes, and its place among the shipped entries.

    Printing it, or displaying it in a notebook, shows the leaderboard.

    Attributes:
        score: The mean of what the episodes earn, from 0 to 1.
        rank: The entry's place from 1, or `None` if it is not known to have kept the rules.
    """

    score: float
    rank: int | None

    def __init__(self, _record: ScoreRecord, _others: list[ScoreRecord]) -> None:
        self._record = _record
        self._standings = leaderboard.ranked(_others, _record)
        self._own = next(each for each in self._standings if each.is_own)
        self.score, self.rank = self._own.score, self._own.rank

    def to_dict(self) -> dict[str, Any]:
        """Return the content of `score.json` as a dict. Its `summary` has the statistics and their intervals."""
        return self._record.to_dict(self._own.summary)

    def figure(self) -> "Figure":
        """Plot the performance profile of every entry, and return it as a Matplotlib `Figure`."""
        return leaderboard.profile_figure(self._standings)

    @in_python_terms
    def save(self, out: PathLike, *, overwrite: bool = False) -> Path:
        """Write `score.json` and `report.html`, as `bandit-gym score` does.

        Args:
            out: The folder to write to.
            overwrite: Whether to replace earlier results in the folder. It defaults to `False`.

        Returns:
            The path of the folder.
        """
        with output_folder(Path(out), "score", overwrite) as folder:
            self._write(folder)
        return folder

    def _write(self, folder: Path) -> None:
        from .._reports.pages import render_page

        report = render_page(
            "score",
            record=self._record,
            verdict=self._verdict(),
            ranking=leaderboard.ranking_table(self._standings),
            remarks=leaderboard.remarks(self._standings),
            figure=self.figure(),
            cells=leaderboard.cell_table(self._record),
            refusals=leaderboard.refusals(self._record),
        )
        replace_files(folder, {SCORE_FILE: compact_json(self.to_dict()), "report.html": report})

    def _verdict(self) -> str:
        count = sum(each.rank is not None for each in self._standings)
        place = "is unranked" if self.rank is None else f"ranks {self.rank} of {count}"
        return f"{self._record.name} scores {self.score:.3f} under protocol {VERSION}, and {place}."

    def _sentences(self) -> list[str]:
        return [*leaderboard.remarks(self._standings), *leaderboard.refusals(self._record), self._verdict()]

    def __repr__(self) -> str:
        return leaderboard.ranking_table(self._standings).to_text() + "\n".join(self._sentences())

    def _repr_html_(self) -> str:
        text = "".join(f"<p>{html.escape(sentence)}</p>" for sentence in self._sentences())
        profile = figure_html(self.figure(), "The performance profiles")
        return leaderboard.ranking_table(self._standings).to_html() + text + profile


@in_python_terms
def score(
    track: str,
    entry: Any = None,
    *,
    trainer: Any = None,
    name: str | None = None,
    untrained: bool = False,
    thruster_model: Any = None,
    compare: Any = None,
    allow_pickle: bool = False,
    workers: int | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
) -> ScoreResult:
    """Score an entry on one track of the fixed protocol, and place it among the shipped entries.

    This is the function behind `bandit-gym score`. It writes no files unless `out` is given.

    Args:
        track: `"control"`, `"faults"` or `"identification"`.
        entry: Any agent that `benchmark` takes. A list of agents, or the result or folder of `train(seeds=3)`, is the
            training seeds of one learner. On `"identification"` it is `"design"`, `"blr"`, `"gp"`, `"blr-design"`,
            `"gp-design"` or a scikit-learn regressor. The path of a `score.json` is reported without being run again.
        trainer: A training function to enter instead, or `"module:function"`. It is called as `trainer(seed, budget)`
            for the seeds 0, 1 and 2, is timed, and returns an agent. The budget is a dict of `"decisions"` and
            `"cpu_seconds"`.
        name: The entry's name in the table. It defaults to that of the agent, folder, function or regressor.
        untrained: Whether you declare that your own agent has learned nothing beforehand, so that it needs no training
            seeds to be ranked. It defaults to `False`.
        thruster_model: The thruster model that the agent flies on, as for `benchmark`. It defaults to a run's own, and
            otherwise to the design.
        compare: The path of another `score.json`, or a list of them, to show in the table too.
        allow_pickle: Whether to load Stable-Baselines3 zip files. Loading one can run arbitrary code.
        workers: The number of local processes that share the cells. It needs the `cluster` extra. By default the work
            is serial.
        out: The folder for `score.json` and `report.html`.
        overwrite: Whether to replace earlier results in `out`.

    Returns:
        A `ScoreResult`.
    """
    options = EntryOptions(track_named(track), thruster_model, untrained, allow_pickle)
    entry = _unwrapped(entry)
    _check_choices(entry, trainer, options)
    name = None if name is None else checked_name(name)
    others = shipped_records(options.track) + [read_record(path, options.track) for path in _paths(compare)]
    campaign = Campaign.from_flags(workers, None)
    with optional_folder(None if out is None else Path(out), overwrite) as folder:
        if _is_result(entry):
            record = read_record(Path(entry), options.track)
        elif options.track.flies:
            record = _flown(entry, trainer, options, campaign)
        else:
            record = _predicted(entry, options.track, campaign)
        result = ScoreResult(record.model_copy(update={"name": name or record.name}), others)
        if folder is not None:
            result._write(folder)
    return result


def _unwrapped(entry: Any) -> Any:
    return entry[0] if isinstance(entry, list | tuple) and len(entry) == 1 else entry


def _check_choices(entry: Any, trainer: Any, options: EntryOptions) -> None:
    if (entry is None) == (trainer is None):
        raise InputError("give either an entry, such as potential or blr, or a training function as --trainer")
    if trainer is not None and options.untrained:
        raise InputError("--trainer does not go with --untrained")
    for_flying = trainer is not None or options.thruster_model is not None
    if for_flying and not options.track.flies:
        raise InputError("--trainer and --thruster-model are for the tracks that fly; give a regressor as the entry")
    if _is_result(entry) and (for_flying or options.untrained):
        raise InputError("a result file is reported as it is, so it takes neither --thruster-model nor --untrained")
    with_thruster_model(load_config(None, NAVIGATION), options.thruster_model)  # which refuses an unknown model


def _is_result(entry: Any) -> bool:
    if not isinstance(entry, str | os.PathLike):
        return False
    return Path(entry).suffix.lower() == ".json" or os.path.isfile(Path(entry, SCORE_FILE))  # noqa: PTH113


def _paths(given: Any) -> list[Path]:
    several = given if isinstance(given, list | tuple) else [] if given is None else [given]
    if not all(isinstance(each, str | os.PathLike) for each in several):
        raise InputError(f"--compare takes the paths of result files, not {given!r:.60}")
    return [Path(each) for each in several]


def _flown(entry: Any, trainer: Any, options: EntryOptions, campaign: Campaign) -> ScoreRecord:
    if trainer is None:
        entrants = given_entrants(entry, options)
    else:
        entrants = trained_entrants(_training_function(trainer), options)
    needs = [need for each in entrants for need in each.agent.needs]
    flown = run_track(options.track, [partial(fly_cell, each) for each in entrants], campaign, needs)
    runs = [ScoredRun(training=each.training, cells=cells) for each, cells in zip(entrants, flown, strict=True)]
    regressor = regressor_in(entrants[0].thruster_model)
    kind = entrants[0].world(options.track.cells[0]).thruster_model.kind
    model = kind if regressor is None else callable_name(regressor)
    name = _default_name(entry if trainer is None else trainer)
    if model != DESIGN:
        name += f" with {model[:14]}"
    return ScoreRecord(protocol=VERSION, track=options.track.name, name=name, thruster_model=model, runs=runs)


def _predicted(entry: Any, track: ProtocolTrack, campaign: Campaign) -> ScoreRecord:
    (cells,) = run_track(track, [partial(predict_cell, model_builder(entry))], campaign)
    runs = [ScoredRun(training=None, cells=cells)]
    return ScoreRecord(protocol=VERSION, track=track.name, name=_default_name(entry), runs=runs)


def _training_function(given: Any) -> Any:
    function = import_named("training function", given) if isinstance(given, str) and names_code(given) else given
    if not callable(function):
        raise InputError(f"--trainer is a function of a seed and a budget, or module:function; not {given!r:.60}")
    return function


def _default_name(given: Any) -> str:
    """Name a path by its last part, since a result file is meant to be shared."""
    first = given[0] if isinstance(given, list | tuple) else given
    whole = agent_name(first.path if hasattr(first, "_spread") else first)
    inner = without_filter(whole)
    name = whole.removesuffix(inner) + Path(inner).name
    return "".join(filter(str.isprintable, name)).strip()[-_NAME_END:] or "entry"
