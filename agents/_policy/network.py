"""A learned policy: its file, and how it flies without torch."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._envs.actions import Masks, pay_owed_firings
from bandit_gym._envs.observations import LAYOUT_VERSION
from bandit_gym._io.errors import InputError
from bandit_gym._io.tensor_files import load_tensors, save_tensors

from .._agent import Agent
from .sampling import Dice

POLICY_FILE = "policy.safetensors"
_FORMAT, _VERSION = "policy", 1

# What the last layer gives: each valve's log-odds of opening; the value of each set of valves, by its mask;
# or for each valve an x, whose duty cycle is (1 + tanh x) / 2.
LOG_ODDS, SET_VALUES, DUTIES = "log_odds", "set_values", "duties"

Layer = tuple[NDArray[Any], NDArray[Any]]  # weights of shape (outputs, inputs), and biases


@dataclass(frozen=True)
class Policy:
    """A perceptron with tanh between its layers, from the observation to one of the kinds of output."""

    layers: list[Layer]
    notes: dict[str, Any] = field(default_factory=dict)  # where it came from; flying does not use them
    output: str = LOG_ODDS

    @property
    def inputs(self) -> int:
        """How much of an observation it reads: a policy that was trained alone ignores its neighbours."""
        return self.layers[0][0].shape[1]

    @property
    def valves(self) -> int:
        """How many valves it commands."""
        width = len(self.layers[-1][1])
        return width.bit_length() - 1 if self.output == SET_VALUES else width

    def outputs(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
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
        header = {"observation_layout": LAYOUT_VERSION, "output": self.output, "notes": self.notes}
        save_tensors(path, _FORMAT, _VERSION, tensors, header)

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
            raise InputError(
                f"{path} is for observation layout {layout!r:.60}, and this release has {LAYOUT_VERSION}; "
                "fly it with the release that trained it, or train it again"
            )
        output = str(header.get("output", LOG_ODDS))
        if output not in (LOG_ODDS, SET_VALUES, DUTIES):
            raise InputError(f"{path} has the kind of output {output!r:.60}; upgrade bandit-gym to read it")
        layers, width = [], tensors.get("weights.0", np.empty(0)).shape[-1:]
        width = width[0] if width else 0
        for index in itertools.takewhile(lambda n: f"weights.{n}" in tensors, itertools.count()):
            weights, biases = tensors[f"weights.{index}"], tensors.get(f"biases.{index}", np.empty(()))
            if biases.ndim != 1 or weights.shape != (len(biases), width):
                raise InputError(f"{path} is damaged: layer {index} has shape {weights.shape}, for {width} inputs")
            if not (np.isfinite(weights).all() and np.isfinite(biases).all()):
                raise InputError(f"{path} is damaged: layer {index} holds NaN or infinity")
            layers.append((weights, biases))
            width = len(biases)
        if not layers or not width or (output == SET_VALUES and width.bit_count() != 1):
            raise InputError(f"{path} is damaged: it has {width if layers else 0} outputs, which {output} cannot have")
        return cls(layers, header.get("notes", {}), output)


class PolicyAgent(Agent):
    """Flies a `Policy`. It samples log-odds unless told not to: rounding removes dithering that they may need.

    Of set values it takes the best. Duties become pulses as they do in a `"box"` environment.
    """

    def __init__(self, env: Any, policy: Policy, seed: int | None = None) -> None:
        super().__init__(env)
        self._policy = policy
        layout, valves = self._layout, self.config.vehicle.valve_count
        if not layout.common_size <= policy.inputs <= layout.size:
            raise InputError(
                f"the policy has {policy.inputs} inputs, and this observation has {layout.size} numbers; "
                "it needs the task, or the swarm's number of neighbours, that it was trained with"
            )
        if policy.valves != valves:
            raise InputError(f"the policy has outputs for {policy.valves} valves, and this vehicle has {valves}")
        self._dice = Dice(env, seed)
        self._owed = np.zeros((0, valves))  # the firings that duties have asked for, less those made

    def predict(
        self,
        observation: ArrayLike | Mapping[str, ArrayLike],
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """As `Agent.predict`. A duty policy's state is the firings that it owes, which `episode_start` clears.

        Given no state, it goes on from what it owed after its last call.
        """
        if self._policy.output != DUTIES or (isinstance(observation, Mapping) and not observation):
            return super().predict(observation, deterministic=deterministic)
        rows: Any = list(observation.values()) if isinstance(observation, Mapping) else observation
        self._owed = self._owed_at_start(len(np.atleast_2d(self._layout.checked(rows))), state, episode_start)
        actions, _ = super().predict(rows)
        if isinstance(observation, Mapping):
            actions = dict(zip(observation, actions, strict=True))
        return actions, self._owed.copy()

    def _owed_at_start(self, count: int, state: Any, episode_start: ArrayLike | None) -> NDArray[np.float64]:
        if state is None:
            state = self._owed if len(self._owed) == count else np.zeros((count, self._policy.valves))
        elif not isinstance(state, np.ndarray) or state.shape != (count, self._policy.valves):
            raise InputError(f"state must be None, or what predict last returned for a batch of {count}")
        starts = np.asarray(False if episode_start is None else episode_start, np.bool_).reshape(-1, 1)
        if len(starts) not in (1, count):
            raise InputError(f"episode_start must have a flag for each of {count} observations, not {len(starts)}")
        return np.where(starts, 0.0, state)

    def _choose(self, observations: NDArray[np.float32], deterministic: bool) -> Masks:
        outputs = self._policy.outputs(observations)
        if self._policy.output == SET_VALUES:
            return outputs.argmax(axis=1).astype(np.uint8)
        if self._policy.output == DUTIES:
            self._owed = self._owed_at_start(len(outputs), None, None) + 0.5 + 0.5 * np.tanh(outputs)
            return pay_owed_firings(self._owed)
        probabilities = (outputs > 0).astype(np.float64) if deterministic else 0.5 + 0.5 * np.tanh(0.5 * outputs)
        return self._dice.open_valves(probabilities)
