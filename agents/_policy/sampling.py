"""Agents that open valves by chance."""

import secrets
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.jit import kernel
from bandit_gym._compute.random_numbers import MAX_SEED, Stream, derive, stream, uniform
from bandit_gym._flight.actions import GUIDED, action_width
from bandit_gym._io.errors import whole_number
from bandit_gym._physics.valve_masks import Masks, masks_of

from .._agent import Agent, env_attribute, swarm_size


class Dice:
    """Row i draws from the stream of `seed + i`, as environments do, so the batch size changes no episode."""

    def __init__(self, env: Any, seed: int | None) -> None:
        self._seed = np.uint64(secrets.randbits(63) if seed is None else whole_number("seed", seed, 0, MAX_SEED))
        self._group = swarm_size(env) or 1  # the drones of a swarm share a seed
        self._throws = 0

    def throw(self, rows: int, width: int) -> NDArray[np.float64]:
        """Uniform numbers from [0, 1)."""
        numbers = np.empty((rows, width))
        _throw(np.array([self._seed]), self._group, self._throws, numbers)
        self._throws += 1
        return numbers

    def open_valves(self, probabilities: NDArray[np.float64]) -> Masks:
        return masks_of(self.throw(*probabilities.shape) < probabilities)


@kernel
def _throw(seed: NDArray[np.uint64], group: int, throw: int, numbers: NDArray[np.float64]) -> None:
    rows, width = numbers.shape
    for i in range(rows):
        key = stream(derive(seed[0] + np.uint64(i // group), 1 + i % group), Stream.AGENT)
        for k in range(width):
            numbers[i, k] = uniform(key, throw * width + k)


class RandomAgent(Agent):
    """Opens each valve with probability one half, or draws a velocity or twist action uniformly."""

    _gives_changes = True

    def __init__(self, env: Any, seed: int | None = None) -> None:
        self.observation_type = env_attribute(env, "observation_type")  # it reads neither
        super().__init__(env)
        self._dice = Dice(env, seed)

    def _act(self, observations: NDArray[np.float32], deterministic: bool) -> NDArray[Any]:
        if self.action_type not in GUIDED:
            return super()._act(observations, deterministic)
        width = action_width(self.action_type, self.config.guidance)
        return (2.0 * self._dice.throw(len(observations), width) - 1.0).astype(np.float32)

    def _choose(self, observations: NDArray[np.float32], deterministic: bool) -> Masks:
        return self._dice.open_valves(np.full((len(observations), self.config.vehicle.valve_count), 0.5))
