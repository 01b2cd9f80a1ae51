"""The table of experiments, and running them. To add one, write an `Experiment` and name it here."""

import time
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from bandit_gym._io.errors import InputError, suggest

from ..._campaigns.campaign import SERIAL, Campaign
from ..._evaluation.episodes import joined
from . import alarfaj, neubauer, scarritt
from .findings import Experiment, Finding, Piece, Samples

EXPERIMENTS = {
    "blr": alarfaj.IDENTIFICATION,
    "ukf-docking": alarfaj.DOCKING,
    "sortie": scarritt.SORTIE,
    "hold": scarritt.HOLD,
    "led-hold": scarritt.LED_HOLD,
    "orbits": neubauer.ORBITS,
    "calibration": neubauer.CALIBRATION,
    "swarm": neubauer.MANOEUVRES,
    "recon": neubauer.RECONNAISSANCE,
    "inspect": neubauer.CIRCUIT,
}
_BATCH = 200  # seeds at once, which is the most that `compare_models` takes
_SECONDS = "seconds of work"  # a chunk's own, kept beside its samples


class Result(NamedTuple):
    name: str
    experiment: Experiment
    seeds: range
    finding: Finding
    seconds: float  # summed over its chunks, wherever they were flown


def chosen_experiments(name: str | None) -> list[str]:
    if name is not None and name not in EXPERIMENTS:
        raise InputError(f"unknown experiment {name!r:.200}; {suggest(name, EXPERIMENTS)}")
    return list(EXPERIMENTS) if name is None else [name]


def run_experiments(
    names: Sequence[str], seed: int, count: int | None = None, campaign: Campaign = SERIAL
) -> list[Result]:
    """As one campaign. Every piece of an experiment flies the same seeds."""
    seeds = {name: range(seed, seed + (count or EXPERIMENTS[name].seeds)) for name in names}
    jobs = [
        partial(_timed, piece, first, min(_BATCH, seeds[name].stop - first))
        for name in names
        for piece in EXPERIMENTS[name].pieces.values()
        for first in seeds[name][::_BATCH]
    ]
    settings = {
        "command or experiments": list(names),
        "--seed": seed,
        "--seeds": [len(each) for each in seeds.values()],
    }
    chunks, results = iter(campaign.gather("Reproduce", jobs, settings)), []
    for name in names:
        experiment = EXPERIMENTS[name]
        samples = {label: joined(next(chunks) for _ in seeds[name][::_BATCH]) for label in experiment.pieces}
        seconds = sum(float(each.pop(_SECONDS).sum()) for each in samples.values())
        results.append(Result(name, experiment, seeds[name], experiment.judge(samples), seconds))
    return results


def _timed(piece: Piece, seed: int, count: int) -> Samples:
    started = time.perf_counter()
    return piece(seed, count) | {_SECONDS: np.array([time.perf_counter() - started])}
