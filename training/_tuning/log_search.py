"""CMA-ES over the logarithms of positive settings."""

from collections.abc import Callable, Mapping
from typing import Any

import cma
import numpy as np

from .._evaluation.seeds import TUNING

Settings = dict[str, float]
# The loss of each candidate, given the generation's number and the first of its seeds.
Losses = Callable[[list[Settings], int, int], list[float]]

_SEEDS_PER_GENERATION = 1000


def search_means(
    start: Settings,
    limits: Mapping[str, tuple[float, float]],
    losses: Losses,
    generations: int,
    population: int,
    spread: float,
    seed: int = 0,
) -> list[Settings]:
    """The mean at the start and after each generation, to three digits. A setting without limits stays as it is.

    The first σ of each logarithm is `spread` times the distance between its limits.
    """

    def as_settings(logs: Any) -> Settings:
        return start | {name: float(f"{value:.3g}") for name, value in zip(limits, np.exp(logs), strict=True)}

    low, high = np.log(list(limits.values())).T
    first = np.clip(np.log([start[name] for name in limits]), low + 0.01, high - 0.01)
    options = {"bounds": [low, high], "seed": 1 + seed, "popsize": population, "verbose": -9, "CMA_stds": high - low}
    strategy: Any = cma.CMAEvolutionStrategy(first, spread, options)
    means = [as_settings(first)]
    for generation in range(generations):
        candidates, first_seed = strategy.ask(), TUNING + _SEEDS_PER_GENERATION * (generation + generations * seed)
        strategy.tell(candidates, losses([as_settings(logs) for logs in candidates], generation, first_seed))
        means.append(as_settings(strategy.result.xfavorite))
    return means
