"""Flying the candidates of an evolution strategy. A candidate flies the same in any batch."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import Singles
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._physics.outcomes import SUCCESSES

from .._evaluation.setup import EnvSetup


class Flown(NamedTuple):
    """Each but the last has a row for each candidate, and a column for each of its episodes."""

    success: NDArray[np.bool_]
    steps: Ints
    firings: Floats  # for a swarm, this and the return are means over its drones
    returns: Floats
    nonzero: NDArray[np.bool_]  # for each input, whether it ever was


def fly_population(
    setup: EnvSetup, sizes: Sequence[int], weights: Floats, seeds: NDArray[np.uint64], most_steps: int
) -> Flown:
    """`weights` and `seeds` have a row for each candidate. `sizes` are those of the layers, from the inputs on."""
    simulator = setup.batch(seeds.size)._simulator
    simulator.max_steps = min(simulator.max_steps, most_steps)
    simulator.reset(simulator.everyone, seeds.repeat(setup.drones).tolist())
    outputs, returns = np.zeros((simulator.size, sizes[-1])), np.zeros(simulator.size)
    layers, work, nonzero = np.array(sizes), np.empty((2, max(sizes))), np.zeros(sizes[0], np.bool_)
    while not simulator.outcomes.all():
        _forward(layers, weights, simulator.observe(), simulator.outcomes, work, outputs, nonzero)
        returns += simulator.step(outputs)[0]
    success = np.isin(simulator.outcomes, list(SUCCESSES)).reshape(*seeds.shape, -1).all(axis=2)
    steps, firings, returns = (
        each.reshape(*seeds.shape, -1) for each in (simulator.truth("steps"), simulator.truth("firings"), returns)
    )
    return Flown(success, steps[..., 0], firings.mean(axis=2), returns.mean(axis=2), nonzero)  # pyright: ignore[reportArgumentType]


@kernel
def _forward(
    sizes: Ints,
    weights: Floats,
    observations: Singles,
    outcomes: NDArray[np.int8],
    work: Floats,
    outputs: Floats,
    nonzero: NDArray[np.bool_],
) -> None:
    """Each layer's weights are stored input by input, and then its biases."""
    rows_each = len(observations) // len(weights)
    for row in range(len(observations)):
        if outcomes[row]:
            continue
        x, y, own = work[0], work[1], weights[row // rows_each]
        for j in range(sizes[0]):
            x[j] = observations[row, j]
            nonzero[j] |= x[j] != 0.0
        for layer in range(1, len(sizes)):
            inputs, width = sizes[layer - 1], sizes[layer]
            for k in range(width):
                y[k] = own[inputs * width + k]
            for j in range(inputs):
                line = own[j * width :]
                for k in range(width):
                    y[k] += x[j] * line[k]
            own = own[(inputs + 1) * width :]
            for k in range(width):
                x[k] = 1.0 - 2.0 / (1.0 + math.exp(2.0 * y[k])) if layer < len(sizes) - 1 else y[k]
        for k in range(sizes[-1]):
            outputs[row, k] = x[k]
