"""What the trainer asks of every way of learning, and the board on which a learner logs."""

import importlib.util
import numbers
import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

from numpy.typing import NDArray

from bandit_gym._flight.actions import GUIDED
from bandit_gym._flight.layout import FieldLayout
from bandit_gym._flight.scales import scales_of
from bandit_gym._stages.battery import CHARGE
from bandit_gym.config import Config

from ...agents._policy.network import POLICY_FILE, Layer, Policy
from .._evaluation.agent_specs import NamedAgent, policy_factory
from .phases import Phase
from .recipes import Recipe

Arrays = dict[str, NDArray[Any]]
Progress = Callable[[int, Any], None]  # takes the steps of the run so far, and whether recent episodes succeeded


class Board:
    """Scalars for TensorBoard, with the methods of Stable-Baselines3's Logger that we need, and without torch.

    With no folder, or without TensorBoard installed, it writes nothing.
    """

    def __init__(self, folder: Path | None = None) -> None:
        self._values: defaultdict[str, list[float]] = defaultdict(list)
        self._writer = None
        if folder is not None and importlib.util.find_spec("tensorboard") is not None:
            from tensorboard.summary.writer.event_file_writer import EventFileWriter

            self._writer = EventFileWriter(str(folder))

    def record(self, key: str, value: Any, exclude: Any = None) -> None:
        if isinstance(value, numbers.Real) and "tensorboard" not in (exclude or ()):
            self._values[key] = [float(value)]

    def record_mean(self, key: str, value: float) -> None:
        self._values[key].append(value)

    def dump(self, step: int = 0) -> None:
        if self._writer is not None:
            from tensorboard.compat.proto import event_pb2

            values = [{"tag": key, "simple_value": fmean(each)} for key, each in self._values.items()]
            self._writer.add_event(event_pb2.Event(wall_time=time.time(), step=step, summary={"value": values}))  # pyright: ignore[reportAttributeAccessIssue]
            self._writer.flush()
        self._values.clear()

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()


class Learner(ABC):
    """A way of learning. It is made from a recipe, the first phase, the run's seed and what the user trusted."""

    @abstractmethod
    def enter(self, phase: Phase, done: int, seed: int, board: Board) -> None:
        """Go on from step `done`."""

    @abstractmethod
    def learn(self, steps: int, progress: Progress) -> int:
        """Train for at least `steps` more steps, and return the run's total."""

    @abstractmethod
    def agent(self) -> NamedAgent:
        """Return an agent that flies what has been learned so far."""

    @abstractmethod
    def kept_file(self, notes: dict[str, Any]) -> dict[str, bytes]:
        """Return the files that hold `agent`, by their names in a run's folder."""


class PolicyLearner(Learner):
    """A learner whose result is a `Policy`, and which can go on from a checkpoint."""

    @abstractmethod
    def policy(self) -> Policy: ...

    @abstractmethod
    def adopt(self, policy: Policy) -> None:
        """Start from the weights of a policy."""

    @abstractmethod
    def state(self) -> Arrays:
        """Return the arrays that a checkpoint holds."""

    @abstractmethod
    def restore(self, arrays: Arrays) -> None: ...

    def agent(self) -> NamedAgent:
        return policy_factory(self.policy())

    def kept_file(self, notes: dict[str, Any]) -> dict[str, bytes]:
        return {POLICY_FILE: replace(self.policy(), notes=notes).to_bytes()}


def trained_policy(
    layers: list[Layer],
    output: str,
    recipe: Recipe,
    config: Config,
    layout: FieldLayout,
    wrappers: tuple[str, ...] = (),
) -> Policy:
    """Return a policy that records the interface, the valve rule and the pace that it was trained with."""
    observation_type = recipe.observation_type or "estimate"
    guidance = config.guidance if recipe.actions in GUIDED else None
    pace = scales_of(config).pace if guidance and not recipe.random_vehicles else 1.0
    interface = (observation_type, recipe.decision_interval or 1, wrappers, guidance, pace, CHARGE in layout.fields)
    return Policy(layers, {}, output, *interface)
