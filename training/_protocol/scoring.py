"""Taking an entry through every cell of a track."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bandit_gym._io.errors import InputError

from .._campaigns.campaign import Campaign, Columns
from .._campaigns.cluster import Need
from .._evaluation.seeds import PROTOCOL
from .records import CellResult
from .tracks import Cell, ProtocolTrack

CellRunner = Callable[[Cell, range], Columns]

_FOLDERS = re.compile(r"(?<![\w.])(?:[A-Za-z]:)?(?:[/\\][^\s/\\]+)+[/\\]")  # of an absolute path


def run_track(
    track: ProtocolTrack, runners: Sequence[CellRunner], campaign: Campaign, needs: Sequence[Need] = ()
) -> list[dict[str, CellResult]]:
    """Return the cells of each training seed. An entry that refuses them all is taken for a mistake."""
    jobs = [partial(runner, cell, track.seeds(cell, PROTOCOL)) for runner in runners for cell in track.cells]
    columns = iter(campaign.gather("Score", jobs, {}, needs))
    runs = [{cell.name: _cell_result(next(columns), track.episodes) for cell in track.cells} for _ in runners]
    refusals = [cell.refusal for cells in runs for cell in cells.values()]
    if all(refusals):
        raise InputError(f"the entry can take no cell of the track {track.name}: {refusals[0]}")
    return runs


def _cell_result(columns: Columns, episodes: int) -> CellResult:
    if "refusal" in columns:
        reason = _FOLDERS.sub("", " ".join(columns["refusal"].item().split()))  # the file is meant to be shared
        return CellResult(costs=[None] * episodes, failures={"refused": episodes}, refusal=reason or "no reason given")
    failed = ~np.isfinite(columns["cost"])
    return CellResult(
        costs=[None if lost else float(f"{cost:.5g}") for cost, lost in zip(columns["cost"], failed, strict=True)],
        failures=dict(Counter(columns["outcome"][failed].tolist()).most_common()),
        saw_truth=bool(np.any(columns.get("saw_truth", False))),
    )
