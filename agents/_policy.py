"""A learned policy: its file, and how it flies without torch."""

import itertools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._actions import Masks
from bandit_gym._constants import VALVES
from bandit_gym._errors import InputError
from bandit_gym._observation import LAYOUT_VERSION, NEIGHBOUR_SIZE, SIZE

from ._agent import Agent, swarm_size
from ._sampling import Dice
from ._tensor_files import load_tensors, save_tensors

POLICY_FILE = "policy.safetensors"
_FORMAT, _VERSION = "policy", 1

Layer = tuple[NDArray[Any], NDArray[Any]]  # weights of shape (outputs, inputs), and biases


@dataclass(frozen=True)
class Policy:
    """A perceptron with tanh between its layers, from the observation to each valve's log-odds of opening."""

    layers: list[Layer]
    notes: dict[str, Any] = field(default_factory=dict)  # where it came from; flying does not use them

    @property
    def inputs(self) -> int:
        """How much of an observation it reads: a policy that was trained alone ignores its neighbours."""
        return self.layers[0][0].shape[1]

    def log_odds(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        # In double precision, the rounding that varies with the batch size is too small to flip a valve.
        x = observations[:, : self.inputs].astype(np.float64)
        for weights, biases in self.layers[:-1]:
            x = np.tanh(x @ weights.T + biases)
        weights, biases = self.layers[-1]
        return x @ weights.T + biases

    def save(self, path: Path) -> None:
        tensors = {}
        for index, (weights, biases) in enumerate(self.layers):
            tensors |= {f"weights.{index}": weights, f"biases.{index}": biases}
        save_tensors(path, _FORMAT, _VERSION, tensors, {"observation_layout": LAYOUT_VERSION, "notes": self.notes})

    @classmethod
    def load(cls, path: Path) -> "Policy":
        """From a policy file, or from the folder of a training run."""
        if path.is_dir():
            if not (path / POLICY_FILE).exists():
                raise InputError(f"{path} holds no {POLICY_FILE}: it is no training run, or has no checkpoint yet")
            path = path / POLICY_FILE
        tensors, header = load_tensors(path, _FORMAT, _VERSION)
        layout = header.get("observation_layout")
        if layout != LAYOUT_VERSION:
            raise InputError(f"{path} is for observation layout {layout!r}, and this release has {LAYOUT_VERSION}")
        layers, width = [], tensors.get("weights.0", np.empty(0)).shape[-1:]
        width = max(width[0] if width else 0, SIZE)
        for index in itertools.takewhile(lambda n: f"weights.{n}" in tensors, itertools.count()):
            weights, biases = tensors[f"weights.{index}"], tensors.get(f"biases.{index}", np.empty(()))
            if biases.ndim != 1 or weights.shape != (len(biases), width):
                raise InputError(f"{path} is damaged: layer {index} has shape {weights.shape}, for {width} inputs")
            if not (np.isfinite(weights).all() and np.isfinite(biases).all()):
                raise InputError(f"{path} is damaged: layer {index} holds NaN or infinity")
            layers.append((weights, biases))
            width = len(biases)
        if width != VALVES:
            raise InputError(f"{path} is damaged: it has {width} outputs for {VALVES} valves")
        return cls(layers, header.get("notes", {}))


class PolicyAgent(Agent):
    """Flies a `Policy`. It samples each valve unless told not to: rounding removes dithering that it may need."""

    def __init__(self, env: Any, policy: Policy, seed: int | None = None) -> None:
        super().__init__(env)
        self.policy = policy
        neighbours = self.config.swarm.neighbours if swarm_size(env) else 0
        if policy.inputs > SIZE + neighbours * NEIGHBOUR_SIZE:
            needed = (policy.inputs - SIZE) // NEIGHBOUR_SIZE
            raise InputError(
                f"the policy is a swarm's, and needs {needed} neighbours; this observation has {neighbours}"
            )
        self._dice = Dice(env, seed)

    def _choose(self, observations: NDArray[np.float32], deterministic: bool) -> Masks:
        log_odds = self.policy.log_odds(observations)
        probabilities = (log_odds > 0).astype(np.float64) if deterministic else 0.5 + 0.5 * np.tanh(0.5 * log_odds)
        return self._dice.open_valves(probabilities)
