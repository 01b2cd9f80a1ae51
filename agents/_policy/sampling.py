"""Agents that open valves by chance."""

import secrets
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.jit import kernel
from bandit_gym._compute.random_numbers import MAX_SEED, Stream, derive, stream, uniform
from bandit_gym._envs.actions import Masks
from bandit_gym._io.errors import whole_number

from .._agent import Agent, env_attribute, swarm_size


class Dice:
    """Row i draws from the stream of `seed + i`, as environments do, so the batch size changes no episode."""

    def __init__(self, env: Any, seed: int | None) -> None:
        self._seed = np.uint64(secrets.randbits(63) if seed is None else whole_number("seed", seed, 0, MAX_SEED))
        self._group = swarm_size(env) or 1  # the drones of a swarm share a seed
        self._throws = 0

    def open_valves(self, probabilities: NDArray[np.float64]) -> Masks:
        masks = np.empty(len(probabilities), np.uint8)
        _throw(np.array([self._seed]), self._group, self._throws, probabilities, masks)
        self._throws += 1
        return masks


@kernel
def _throw(seed: NDArray[np.uint64], group: int, throw: int, probabilities: NDArray[np.float64], masks: Masks) -> None:
    valves = probabilities.shape[1]
    for i in range(len(masks)):
        key = stream(derive(seed[0] + np.uint64(i // group), 1 + i % group), Stream.AGENT)
        mask = 0
        for k in range(valves):
            mask |= (uniform(key, throw * valves + k) < probabilities[i, k]) << k
        masks[i] = mask


class RandomAgent(Agent):
    """Opens each valve with probability one half."""

    def __init__(self, env: Any, seed: int | None = None) -> None:
        self.observation_type = env_attribute(env, "observation_type")  # it reads neither
        super().__init__(env)
        self._dice = Dice(env, seed)

    def _choose(self, observations: NDArray[np.float32], deterministic: bool) -> Masks:
        return self._dice.open_valves(np.full((len(observations), self.config.vehicle.valve_count), 0.5))
