"""What the trainer asks of every way of learning."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from bandit_gym._flight.scales import scales_of
from bandit_gym.config import Config

from ...agents._policy.network import POLICY_FILE, Layer, Policy
from .._evaluation.agent_specs import NamedAgent, policy_factory
from .board import Board
from .phases import Phase
from .recipes import Recipe

Arrays = dict[str, NDArray[Any]]
Progress = Callable[[int, Any], None]  # takes the steps of the run so far, and whether recent episodes succeeded


class Learner(ABC):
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
    layers: list[Layer], output: str, recipe: Recipe, config: Config, wrappers: tuple[str, ...] = ()
) -> Policy:
    """Return a policy that records the interface, the valve rule and the pace that it was trained with."""
    observation_type = recipe.observation_type or "estimate"
    on_velocity = recipe.actions == "velocity"
    guidance = config.guidance if on_velocity else None
    pace = scales_of(config).pace if on_velocity and not recipe.random_vehicles else 1.0
    return Policy(layers, {}, output, observation_type, recipe.decision_interval or 1, wrappers, guidance, pace)
