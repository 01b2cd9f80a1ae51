"""Measure the protocol's reference costs, and compare them with the frozen ones. It takes about a minute.

    .venv/bin/python scripts/measure_references.py

The file is written only if it does not exist, since every score of this version of the protocol depends on it.
"""

# pyright: reportMissingImports=false

from functools import cache

import numpy as np

from bandit_gym.training._evaluation.seeds import REFERENCE
from bandit_gym.training._protocol import tracks
from bandit_gym.training._protocol.entrants import EntryOptions, given_entrants
from bandit_gym.training._protocol.flying import fly_cell
from bandit_gym.training._protocol.predicting import model_builder, predict_cell

EPISODES = 256
CONTROL, IDENTIFICATION = (tracks.TRACKS[name]._replace(episodes=EPISODES) for name in ("control", "identification"))


@cache
def flown_reference(task: str, vehicle: str) -> float:
    """Return the baseline's median cost without a fault, since under some faults it hardly ever succeeds."""
    (baseline,) = given_entrants("potential", EntryOptions(CONTROL, None, untrained=False, allow_pickle=False))
    cell = tracks.Cell(task, vehicle)
    return float(np.nanmedian(fly_cell(baseline, cell, CONTROL.seeds(cell, REFERENCE))["cost"]))


def reference(cell: tracks.Cell) -> float:
    if cell.task != tracks.PREDICT:
        return flown_reference(cell.task, cell.vehicle)
    return float(np.median(predict_cell(model_builder("design"), cell, IDENTIFICATION.seeds(cell, REFERENCE))["cost"]))


if __name__ == "__main__":
    frozen = tracks.reference_costs() if tracks.REFERENCES_FILE.exists() else {}
    cells = {}
    for track in tracks.TRACKS.values():
        for cell in track.cells:
            cost = float(f"{reference(cell):.4g}")
            cells[cell.name] = {"cost": cost, "config": cell.settings}
            print(f"{cell.name}: {cost:g}, frozen as {frozen.get(cell.name, cost):g}", flush=True)
    if not frozen:
        tracks.REFERENCES_FORMAT.write(tracks.REFERENCES_FILE, {"protocol": tracks.VERSION, "cells": cells})
