"""The table of experiments, and running them. To add one, write an `Experiment` and name it here."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bandit_gym._errors import InputError, suggest

from . import alarfaj, neubauer, neubauer_swarms, scarritt
from .findings import Experiment, Finding, Piece, Samples

EXPERIMENTS = {
    "blr": alarfaj.IDENTIFICATION,
    "ukf-docking": alarfaj.DOCKING,
    "sortie": scarritt.SORTIE,
    "hold": scarritt.HOLD,
    "orbits": neubauer.ORBITS,
    "calibration": neubauer.CALIBRATION,
    "swarm": neubauer_swarms.MANOEUVRES,
    "recon": neubauer_swarms.RECONNAISSANCE,
    "inspect": neubauer.CIRCUIT,
}
_BATCH = 200  # seeds at once, which is the most that `compare_models` takes


class Result(NamedTuple):
    name: str
    experiment: Experiment
    seeds: range
    finding: Finding
    seconds: float


def chosen_experiments(name: str | None) -> list[str]:
    if name is not None and name not in EXPERIMENTS:
        raise InputError(f"unknown experiment {name!r:.200}; {suggest(name, EXPERIMENTS)}")
    return list(EXPERIMENTS) if name is None else [name]


def run_experiment(
    name: str, seed: int, count: int | None = None, on_progress: Callable[[int], None] = lambda done: None
) -> Result:
    """Every piece flies the same seeds. `on_progress` is told how many pieces are done."""
    experiment, started, samples = EXPERIMENTS[name], time.perf_counter(), {}
    seeds = range(seed, seed + (count or experiment.seeds))
    for label, piece in experiment.pieces.items():
        samples[label] = _in_batches(piece, seeds)
        on_progress(len(samples))
    return Result(name, experiment, seeds, experiment.judge(samples), time.perf_counter() - started)


def _in_batches(piece: Piece, seeds: range) -> Samples:
    batches = [piece(first, min(_BATCH, seeds.stop - first)) for first in seeds[::_BATCH]]
    return {key: np.concatenate([batch[key] for batch in batches]) for key in batches[0]}
