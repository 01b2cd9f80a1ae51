"""A learned policy: a small network, and its file."""

import itertools
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, PositiveFloat, PositiveInt, ValidationError

from bandit_gym._flight.actions import TWIST, VELOCITY, action_width
from bandit_gym._flight.observations import LAYOUT_VERSION
from bandit_gym._io.errors import InputError
from bandit_gym._io.files import write_atomically
from bandit_gym._io.formats import Format
from bandit_gym._io.tensor_files import load_tensors, tensor_bytes
from bandit_gym._io.validation import describe_invalid
from bandit_gym.config import Guidance

from .training_world import TrainingWorld

POLICY_FILE = "policy.safetensors"
_FORMAT, _VERSION = "policy", 2

# What the last layer gives: each valve's log-odds of opening; the value of each set of valves, by its mask;
# or for each valve an x, whose duty cycle is (1 + tanh x) / 2, or else (1 + x) / 2 within 0 and 1.
LOG_ODDS, SET_VALUES, DUTIES, CLIPPED_DUTIES = "log_odds", "set_values", "duties", "clipped_duties"
# Or for each valve a number that is positive where it opens.
OPENINGS = "openings"
# Or an action that the valve rule flies.
VELOCITY_CHANGE, TWIST_CHANGE = "velocity_change", "twist_change"
GUIDED_OUTPUTS = {VELOCITY: VELOCITY_CHANGE, TWIST: TWIST_CHANGE}
ACTION_TYPE_OF = {
    VELOCITY_CHANGE: VELOCITY,
    TWIST_CHANGE: TWIST,
    LOG_ODDS: "binary",
    OPENINGS: "binary",
    SET_VALUES: "discrete",
    DUTIES: "box",
    CLIPPED_DUTIES: "box",
}

Layer = tuple[NDArray[Any], NDArray[Any]]  # weights of shape (outputs, inputs), and biases


class _Interface(BaseModel):
    """What version 2 adds to the header."""

    observation_type: str = "estimate"
    decision_interval: PositiveInt = 1
    wrappers: tuple[str, ...] = ()
    guidance: Guidance | None = None
    pace: PositiveFloat = 1.0
    battery: bool = False


@dataclass(frozen=True)
class Policy:
    """A perceptron with tanh between its layers, from the observation to one of the kinds of output."""

    layers: list[Layer]
    notes: dict[str, Any] = field(default_factory=dict)  # where it came from; flying does not use them
    output: str = LOG_ODDS
    observation_type: str = "estimate"
    decision_interval: int = 1  # that it was trained with; a policy of 1 also flies on any other
    wrappers: tuple[str, ...] = ()  # the names of those that changed its observations in training
    guidance: Guidance | None = None  # the valve rule that flies its change of velocity
    pace: float = 1.0  # of the vehicle that it was trained on; on another, the decision interval stretches with it
    battery: bool = False  # whether its inputs have the charge
    trained_in: TrainingWorld | None = field(default=None, compare=False)  # if its file lies in a run's folder

    @property
    def guided(self) -> bool:
        """Whether the valve rule flies its outputs."""
        return self.output in GUIDED_OUTPUTS.values()

    @property
    def needs(self) -> dict[str, Any]:
        """The attributes of its `Agent`. Within a longer decision, only the environment can pulse a duty."""
        if self.guided and (self.wrappers or self.observation_type == "readings"):
            return self.velocity_needs
        if self.guided:  # it carries the rule, and counts the steps itself
            return {"action_type": "binary", "observation_type": "estimate", "decision_interval": 1}
        needs: dict[str, Any] = {"observation_type": self.observation_type}
        if self.decision_interval > 1:
            needs["decision_interval"] = self.decision_interval
            needs |= {"action_type": "box"} if ACTION_TYPE_OF[self.output] == "box" else {}
        return needs

    @property
    def velocity_needs(self) -> dict[str, Any]:
        """The attributes of its `Agent` where the environment flies the valve rule."""
        own = {"observation_type": self.observation_type, "decision_interval": self.decision_interval}
        return {"action_type": ACTION_TYPE_OF[self.output]} | own

    @property
    def inputs(self) -> int:
        """How much of an observation it reads: a policy that was trained alone ignores its neighbours."""
        return self.layers[0][0].shape[1]

    @property
    def valves(self) -> int:
        """How many valves it commands."""
        width = len(self.layers[-1][1])
        return width.bit_length() - 1 if self.output == SET_VALUES else width

    @property
    def turns(self) -> bool:
        """Whether the last layer's inputs are vectors, which are turned from the guidance frame into the body frame."""
        return self.output == OPENINGS and self.observation_type == "oriented"

    def outputs(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        # In double precision, the rounding that varies with the batch size is too small to flip a valve.
        x: Any = observations[:, : self.inputs].astype(np.float64)
        for weights, biases in self.layers[:-1]:
            x = np.tanh(x @ weights.T + biases)
        if self.turns:
            frames = observations[:, self.inputs - 9 : self.inputs].reshape(-1, 3, 3)
            x = (x.reshape(len(x), x.shape[1] // 3, 3) @ frames).reshape(x.shape)
        weights, biases = self.layers[-1]
        return x @ weights.T + biases

    def interface(self) -> dict[str, Any]:
        return _Interface(**{key: getattr(self, key) for key in _Interface.model_fields}).model_dump()

    def save(self, path: Path) -> None:
        write_atomically(path, self.to_bytes())

    def to_bytes(self) -> bytes:
        tensors = {}
        for index, (weights, biases) in enumerate(self.layers):
            tensors |= {f"weights.{index}": weights, f"biases.{index}": biases}
        header = {"observation_layout": LAYOUT_VERSION, "output": self.output, "notes": self.notes}
        # The first version, wherever it can say all, so that earlier releases fly the policy too.
        plain = self.interface() == _Interface().model_dump() and self.output in (LOG_ODDS, SET_VALUES, DUTIES)
        return tensor_bytes(
            Format(_FORMAT, 1 if plain else _VERSION), tensors, header if plain else header | self.interface()
        )

    @classmethod
    def load(cls, path: Path) -> "Policy":
        """From a policy file, or from the folder of a training run."""
        if path.is_dir():
            if not (path / POLICY_FILE).exists():
                raise InputError(f"{path} holds no {POLICY_FILE}: it is not a training run, or has no checkpoint yet")
            path = path / POLICY_FILE
        tensors, header = load_tensors(path, Format(_FORMAT, _VERSION))
        layout = header.get("observation_layout")
        if layout != LAYOUT_VERSION:
            raise InputError(
                f"{path} is for observation layout {layout!r:.60}, and this release has {LAYOUT_VERSION}; "
                "fly it with the release that trained it, or train it again"
            )
        output = str(header.get("output", LOG_ODDS))
        if output not in ACTION_TYPE_OF:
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
        try:
            interface = _Interface.model_validate(header)
        except ValidationError as error:
            raise InputError(f"{path} is damaged: {describe_invalid(error, _Interface)}") from None
        fits = output != SET_VALUES or width.bit_count() == 1
        if output in GUIDED_OUTPUTS.values():
            fits = width == action_width(ACTION_TYPE_OF[output], interface.guidance or Guidance())
        if not (layers and width and fits):
            raise InputError(f"{path} is damaged: it has {width if layers else 0} outputs, which {output} cannot have")
        policy = cls(layers, header.get("notes", {}), output, **dict(interface))
        if policy.turns and layers[-1][0].shape[1] % 3:
            raise InputError(f"{path} is damaged: the inputs of its last layer are not whole vectors")
        return replace(policy, trained_in=TrainingWorld.of(path.parent))
