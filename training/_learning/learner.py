"""What the trainer asks of every way of learning."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from ...agents._policy.network import POLICY_FILE, Policy
from .._evaluation.agent_specs import NamedAgent, policy_factory
from .board import Board
from .phases import Phase

Arrays = dict[str, NDArray[Any]]
Progress = Callable[[int, Any], None]  # takes the steps of the run so far, and whether recent episodes succeeded


class Learner(ABC):
    @abstractmethod
    def enter(self, phase: Phase, done: int, seed: int, board: Board) -> None:
        """Go on from step `done`."""

    @abstractmethod
    def learn(self, steps: int, progress: Progress) -> int:
        """At least so many more steps. Returns those of the run so far."""

    @abstractmethod
    def agent(self) -> NamedAgent:
        """What it has learned so far."""

    @abstractmethod
    def kept_file(self, notes: dict[str, Any]) -> dict[str, bytes]:
        """What flies as `agent` does, by the name that it has in a run's folder."""


class PolicyLearner(Learner):
    """One whose result is a `Policy`, and which can go on from a checkpoint."""

    @abstractmethod
    def policy(self) -> Policy: ...

    @abstractmethod
    def adopt(self, policy: Policy) -> None:
        """Start from its weights."""

    @abstractmethod
    def state(self) -> Arrays:
        """All that a checkpoint holds."""

    @abstractmethod
    def restore(self, arrays: Arrays) -> None: ...

    def agent(self) -> NamedAgent:
        return policy_factory(self.policy())

    def kept_file(self, notes: dict[str, Any]) -> dict[str, bytes]:
        return {POLICY_FILE: replace(self.policy(), notes=notes).to_bytes()}
