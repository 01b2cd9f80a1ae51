"""What all agents share: Stable-Baselines3's `predict`, and the chain from a belief through guidance to valves."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._compute.records import Floats
from bandit_gym._config.thruster_model import DESIGN
from bandit_gym._flight.actions import GUIDED, TWIST, VELOCITY, action_width, make_actions
from bandit_gym._flight.allocators import Allocator, threshold_rule
from bandit_gym._flight.body_beliefs import Anticipation, Belief, effects_of
from bandit_gym._flight.commands import Commands
from bandit_gym._flight.observations import Layout, Observation
from bandit_gym._flight.plume_cost import PlumeCost
from bandit_gym._flight.precision import FINE, precise_allocator
from bandit_gym._flight.scales import turn_bit
from bandit_gym._flight.velocity_actions import VelocityGuidance, must_point
from bandit_gym._io.errors import InputError, Note
from bandit_gym._physics.valve_masks import Masks, masks_of
from bandit_gym._stages.commands import demands_of
from bandit_gym.config import Config

from ._environment import ObservationReader, env_attribute, swarm_size

__all__ = ["Agent", "ChainAgent", "env_attribute", "swarm_size"]

_SHARED_SUPPLY = 0.25  # of droop
_LONGEST_INTERVAL = {VELOCITY: 30, TWIST: 10}  # steps, up to which the guidance laws fly well on these actions


class Agent:
    """An agent chooses valves from observations. To write one, subclass this class and implement `choose_valves`.

    The agent keeps its environment's nominal config as `config`, and never sees the true state. A subclass may set the
    attributes below to declare what it needs, and `benchmark` and `fly` then build its environment to match. An
    instance takes each of the first three from its environment if the class leaves it as `None`.

    Args:
        env: The environment that the agent will act in.

    Attributes:
        action_type: The action space that the agent needs: `"binary"`, `"discrete"`, `"box"`, `"velocity"` or
            `"twist"`.
        observation_type: The observation that the agent needs: `"estimate"`, `"readings"`, `"guidance"` or
            `"oriented"`.
        decision_interval: The number of simulation steps for which each action is held.
        wrappers: Functions that each take an environment and return a wrapped one, innermost first.
    """

    action_type: str | None = None
    observation_type: str | None = None
    decision_interval: int | None = None
    wrappers: Sequence[Callable[[Any], Any]] | None = None
    _gives_changes = False  # whether it also flies velocity and twist actions

    def __init__(self, env: Any) -> None:
        name = type(self).__name__
        self.config: Config = env_attribute(env, "config").model_copy(update={"faults": ()})
        self._read = self._reader(env)
        self._layout = env_attribute(env, "_layout")
        needed = {need: getattr(self, need) for need in ("action_type", "observation_type", "decision_interval")}
        for need, wanted in needed.items():
            given = env_attribute(env, need)
            if wanted not in (None, given):
                raise InputError(f"{name} needs an environment with {need}={wanted!r}, and this one has {given!r}")
            setattr(self, need, given)
        vehicle = self.config.vehicle
        chooses_valves = not (self.action_type in GUIDED and (self._gives_changes or needed["action_type"]))
        self._actions = make_actions(env_attribute(env, "action_type") if chooses_valves else "binary", vehicle, ())
        self._held_steps: int = env_attribute(env, "decision_interval")
        self._anticipation = Anticipation(vehicle, self._held_steps)

    def _reader(self, env: Any) -> Callable[[ArrayLike], NDArray[np.float32]]:
        return ObservationReader(env, type(self).__name__, self.observation_type or "estimate")

    def choose_valves(self, seen: Observation, /) -> ArrayLike:
        """Choose the valves to open for a batch of observations. A subclass implements this, and `predict` calls it.

        Args:
            seen: A batch of N decoded observations in SI units; N is 1 for a single environment. It is an
                `Observation`, or has the fields of the agent's `observation_type` if that is not `"estimate"`.

        Returns:
            An array of zeros and ones, or of booleans, with shape (N, valves).
        """
        raise InputError(f"{type(self).__name__} must implement choose_valves(self, seen)")

    def predict(
        self,
        observation: ArrayLike | Mapping[str, ArrayLike],
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """Compute the action for an observation, with the same interface as a Stable-Baselines3 model.

        Args:
            observation: One observation, a batch of them, or a swarm's dict of observations by drone.
            state: The state that the previous call returned. Only a policy that outputs duty cycles has one.
            episode_start: A flag for each observation that is true at the first step of an episode.
            deterministic: Whether a learned policy takes its most likely action. By default it samples, as in training.
                Other agents ignore this argument.

        Returns:
            The pair `(action, state)`. The action is in the environment's action space, and is a batch or a dict if the
                observation is one. The state is `None` for agents that have none.
        """
        if not hasattr(self, "_read"):
            raise InputError(f"{type(self).__name__}.__init__ must call super().__init__(env)")
        if isinstance(observation, Mapping):
            rows: Any = list(observation.values())
            actions = self.predict(rows, None, episode_start, deterministic)[0] if rows else ()
            return dict(zip(observation, actions, strict=True)), None
        observations = self._read(observation)
        self._anticipation.forget(episode_start)
        actions = self._act(np.atleast_2d(observations), deterministic)
        return (actions if observations.ndim == 2 else actions[0]), None

    def _act(self, observations: NDArray[np.float32], deterministic: bool) -> NDArray[Any]:
        self._anticipation.note(valves := self._choose(observations, deterministic))
        return self._actions.from_masks(valves) if valves.ndim == 1 else (2.0 * valves - 1.0).astype(np.float32)

    def _choose(self, observations: NDArray[np.float32], deterministic: bool) -> Masks:
        """Return a mask of valves for each row, or a row of duties. The built-in agents replace this."""
        method = f"{type(self).__name__}.choose_valves"
        answer = self.choose_valves(self._decode(observations))
        shape = (len(observations), self.config.vehicle.valve_count)
        try:
            valves = np.asarray(answer)
        except ValueError:
            raise InputError(f"{method} must return shape {shape}, but its rows differ in length") from None
        if valves.shape != shape:
            found = "None" if answer is None else valves.shape
            raise InputError(f"{method} must return shape {shape}, a row of valves for each observation, not {found}")
        wrong = np.argwhere((valves != 0) & (valves != 1))
        if len(wrong):
            row, valve = wrong[0]
            found = str(valves[row, valve]).replace("nan", "NaN")
            raise InputError(f"{method} must return zeros and ones, but valve {valve} of row {row} is {found}")
        return masks_of(valves != 0)

    def _decode(self, observations: NDArray[np.float32]) -> Any:
        layout = self._layout
        if isinstance(layout, Layout):
            return layout.decode(observations)
        columns = layout.named(layout.in_si_units(observations))
        common = {field.name: columns.pop(field.name) for field in layout.common}
        return SimpleNamespace(**common, extra=columns)


class ChainAgent(Agent):
    """Runs the flight software's chain: belief, guidance, allocator. A subclass is a guidance law, in `_guide`."""

    _allocate: Allocator = staticmethod(threshold_rule)
    _adaptive = True  # whether the allocator uses the thrust scale factors that the navigator has learned

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        self._effects = effects_of(self._held_steps * self.config.vehicle.impulses)
        self._plume_cost = PlumeCost(self.config)
        self._outer_rule = self._rule_of(env_attribute(env, "task")) if self.action_type in GUIDED else None

    def _rule_of(self, task: str) -> VelocityGuidance:
        """Return the rule by which the environment chooses the valves, and say so if it suits this agent badly."""
        demands, twist = demands_of(task), self.action_type == TWIST
        if demands.pose and not twist:
            raise InputError(f'on {task} this agent must steer the attitude too; use action_type="twist"')
        longest = _LONGEST_INTERVAL[str(self.action_type)]
        if self._held_steps > longest:
            if demands.pose:
                raise InputError(f"on {task} this agent needs a decision_interval of at most {longest}")
            warnings.warn(f"This agent may miss its goal at a decision_interval above {longest}.", Note, stacklevel=1)
        if demands.pose or self.config.host._has_port:
            note = "This agent was tuned to choose valves, and may miss tight tolerances through the valve rule."
            warnings.warn(note, Note, stacklevel=1)
        elif twist and not self.config.guidance.any_task and must_point(self.config):
            note = 'Through twists this agent may lose the host from its camera; use action_type="velocity".'
            warnings.warn(note, Note, stacklevel=1)
        return VelocityGuidance(self.config.guidance, self.config, demands, twist)

    def _allocate_precisely(self, fine: float = FINE) -> None:
        """Take the allocator for tight tolerances, and say so if its firings are too coarse for them."""
        vehicle, may_pulse = self.config.vehicle, self.action_type in ("box", *GUIDED)
        self._allocate = precise_allocator(self.config, may_pulse, fine)
        if vehicle._pulses and not may_pulse:
            note = 'These actions open valves for whole steps, which may be too coarse here; use action_type="box".'
            warnings.warn(note, Note, stacklevel=1)
        elif not vehicle._pulses and turn_bit(vehicle) > 2.0 * (self.config.host.capture_rate or math.inf):
            note = "One firing changes this vehicle's spin by more than the dock's whole range, so it will often miss."
            warnings.warn(note, Note, stacklevel=1)
        if self.config.errors.droop >= _SHARED_SUPPLY and self.config.thruster_model.kind == DESIGN:
            note = (
                'These valves share their supply, which the design leaves out; for precision use thruster_model="gp".'
            )
            warnings.warn(note, Note, stacklevel=1)

    def _guide(self, belief: Belief) -> Commands:
        """Return a command for each drone. The belief already allows for late valves, and may be changed."""
        raise NotImplementedError

    def _changes(self, belief: Belief) -> Floats:
        """Return the Δv and Δω that each drone wants, in the body frame. An agent that `_gives_changes` has this."""
        raise NotImplementedError

    def _act(self, observations: NDArray[np.float32], deterministic: bool) -> NDArray[Any]:
        if self._outer_rule is None:
            return super()._act(observations, deterministic)
        belief = self._believe(observations)  # the environment's rule allows for late valves
        frames = self._outer_rule.frames(belief)
        changes = self._changes(belief)
        self._spare = belief
        width = action_width(str(self.action_type), self.config.guidance)
        return self._outer_rule.actions_for(frames, changes[:, :3], changes[:, 3:], width).astype(np.float32)

    def _believe(self, observations: NDArray[np.float32]) -> Belief:
        spare = vars(self).pop("_spare", None)  # one thread gets it
        return self._layout.believe(observations, self._effects, spare, self._held_steps)

    def _choose(self, observations: NDArray[np.float32], deterministic: bool) -> Masks:
        belief = self._believe(observations)
        self._anticipation.apply(belief)
        commands = self._guide(belief)
        trusted = belief if self._adaptive or belief.learned else belief.with_healthy_valves()
        masks = self._allocate(commands, self._plume_cost.added_to(trusted))
        self._spare = belief
        return masks
