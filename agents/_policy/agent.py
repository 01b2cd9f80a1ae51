"""Flying a learned policy, without torch."""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._flight.actions import pay_owed_firings
from bandit_gym._flight.allocators import SetSearch
from bandit_gym._flight.commands import commands_for
from bandit_gym._flight.layout import FieldLayout, Slot
from bandit_gym._flight.thruster_effects import units_of
from bandit_gym._io.errors import InputError
from bandit_gym._physics.valve_masks import Masks, masks_of, to_valves
from bandit_gym._stages.battery import CHARGE

from .._agent import Agent
from .._environment import wrapper_names
from .network import ACTION_TYPE_OF, DUTIES, LOG_ODDS, OPENINGS, SET_VALUES, Policy
from .sampling import Dice

_SHIFTING = ("host_", "led_", "guidance_frame")  # fields that come before others, or after all
_VALVE_COST = 0.1  # in squared mean firings; it only breaks ties between sets of like effect


def beside_a_battery(policy: Policy, layout: FieldLayout) -> Policy:
    """Give a policy that was trained without a battery an input for the charge, with no weight."""
    has_charge = CHARGE in layout.fields
    if policy.battery and not (has_charge or policy.wrappers):
        raise InputError("the policy was trained with a battery, whose charge it reads; give the config one")
    if policy.battery or policy.wrappers or not has_charge:
        return policy
    column = sum(field.size for field in layout.fields[: layout.fields.index(CHARGE)])
    if column >= policy.inputs:
        return policy
    (weights, biases), *rest = policy.layers
    return replace(policy, layers=[(np.insert(weights, column, 0.0, axis=1), biases), *rest], battery=True)


def fitted_inputs(policy: Policy, layout: FieldLayout) -> Policy:
    """It may leave out the last of the appended fields, unless those of a host or a camera have come before them."""
    policy = beside_a_battery(policy, layout)
    shifted = any(field.name.startswith(_SHIFTING) for field in layout.fields[len(layout.common) :])
    last = itertools.takewhile(lambda field: field.name.startswith("valve_"), reversed(layout.fields))
    model = sum(field.size for field in last)
    unread = int(CHARGE in layout.fields and not policy.battery)
    widths = (
        (layout.common_size, layout.size - model - unread, layout.size - unread)
        if shifted
        else range(layout.common_size, layout.size + 1)
    )
    if not (policy.wrappers or policy.inputs in widths):
        raise InputError(
            f"the policy has {policy.inputs} inputs, and this observation has {layout.size} numbers; "
            "it needs the task, host, camera, thruster model and swarm's number of neighbours that it was trained with"
        )
    return policy


class PolicyAgent(Agent):
    """Flies a `Policy`. It samples log-odds unless told not to: rounding removes dithering that they may need.

    Of set values it takes the best. Duties become pulses as they do in a `"box"` environment. A change of
    velocity goes to an environment that flies the valve rule.
    """

    def __init__(self, env: Any, policy: Policy, seed: int | None = None) -> None:
        self._policy = policy
        guided = policy.guided
        vars(self).update(policy.velocity_needs if guided else policy.needs)
        super().__init__(env)
        self._policy = fitted_inputs(policy, self._layout)
        valves = self.config.vehicle.valve_count
        if guided and policy.guidance != self.config.guidance:
            raise InputError(
                "the policy's valve rule is not that of this config's `guidance`; fly it on the default actions"
            )
        if not guided and policy.valves != valves:
            raise InputError(f"the policy has outputs for {policy.valves} valves, and this vehicle has {valves}")
        self._dice = Dice(env, seed)
        self._owed = np.zeros((0, valves))  # the firings that duties have asked for, less those made

    def _reader(self, env: Any) -> Callable[[ArrayLike], NDArray[np.float32]]:
        """A policy that was trained behind wrappers that change the observation needs those same wrappers."""
        wrappers = self._policy.wrappers
        if not set(wrappers) <= set(wrapper_names(env)):
            raise InputError(f"the policy was trained behind {', '.join(wrappers)}, and needs those wrappers")
        if not wrappers:
            return super()._reader(env)
        return FieldLayout([Slot("wrapped", self._policy.inputs, "as the wrappers show it")]).checked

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
        if ACTION_TYPE_OF[self._policy.output] != "box" or (isinstance(observation, Mapping) and not observation):
            return super().predict(observation, deterministic=deterministic)
        rows: Any = list(observation.values()) if isinstance(observation, Mapping) else observation
        self._owed = self._owed_at_start(len(np.atleast_2d(self._read(rows))), state, episode_start)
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

    def _act(self, observations: NDArray[np.float32], deterministic: bool) -> NDArray[Any]:
        if "action_type" in self._policy.needs:
            return self._duties(self._policy.outputs(observations)).astype(np.float32)
        return super()._act(observations, deterministic)

    def _duties(self, outputs: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.tanh(outputs) if self._policy.output == DUTIES else outputs.clip(-1.0, 1.0)

    def _choose(self, observations: NDArray[np.float32], deterministic: bool) -> Masks:
        masks = self._wanted_valves(observations, deterministic)
        model = getattr(self._layout, "model_size", 0)
        if model and not self._policy.wrappers and self._policy.inputs <= self._layout.size - model:
            return self._nearest_in_effect(masks, observations)
        return masks

    def _nearest_in_effect(self, masks: Masks, observations: NDArray[np.float32]) -> Masks:
        """A policy that knows only the design asks for what its valves would do, and the learned model supplies it."""
        vehicle = self.config.vehicle
        wanted = to_valves(masks, vehicle.valve_count).astype(float) @ vehicle.impulses
        commands = commands_for(wanted[:, :3], wanted[:, 3:], *units_of(vehicle)[::3] ** -2.0, valve_cost=_VALVE_COST)
        belief = self._layout.believe(observations)
        return SetSearch.over_all(vehicle.valve_count, sweeps=3)(commands, belief)

    def _wanted_valves(self, observations: NDArray[np.float32], deterministic: bool) -> Masks:
        outputs = self._policy.outputs(observations)
        if self._policy.output == SET_VALUES:
            return outputs.argmax(axis=1).astype(np.uint32)
        if self._policy.output == OPENINGS:
            return masks_of(outputs > 0)
        if self._policy.output != LOG_ODDS:
            self._owed = self._owed_at_start(len(outputs), None, None) + 0.5 + 0.5 * self._duties(outputs)
            return pay_owed_firings(self._owed)
        probabilities = (outputs > 0).astype(np.float64) if deterministic else 0.5 + 0.5 * np.tanh(0.5 * outputs)
        return self._dice.open_valves(probabilities)
