"""Flying a policy that chooses a change of velocity, together with the valve rule that it carries."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._compute.blocks import Singles
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.records import Floats, Ints, Packed
from bandit_gym._compute.vectors import norm, store3, sub, transposed_matvec, vec3
from bandit_gym._flight.actions import VELOCITY
from bandit_gym._flight.guidance import hill_axes_of, motion_of, plain3
from bandit_gym._flight.observations import (
    GAINS,
    POSITION,
    POSITION_SCALE,
    RATE,
    RATE_SCALE,
    VELOCITY_SCALE,
    VELOCITY_SD_SCALE,
)
from bandit_gym._flight.observations import VELOCITY as VELOCITY_COLUMN
from bandit_gym._flight.scales import scales_of
from bandit_gym._flight.valve_health import any_leak
from bandit_gym._flight.velocity_actions import PLAN_SIZE, Rule, follow_plan, make_plan, rule_of
from bandit_gym._io.errors import InputError
from bandit_gym._physics.valve_masks import Masks
from bandit_gym._stages.observation import layout_of
from bandit_gym.config import Guidance

from .._agent import Agent, env_attribute
from .._host_frame import in_host_frame
from .agent import PolicyAgent, check_inputs, wrapped_reader
from .network import VELOCITY_CHANGE, Policy

# A row of the state: the plan, the position in the last step, and the steps until the next decision.
_POSITION, _STEPS_LEFT, STATE_WIDTH = PLAN_SIZE, PLAN_SIZE + 3, PLAN_SIZE + 4
_JUMP = 0.2  # m in one step of the default vehicle, which only a new episode makes


def policy_agent(env: Any, policy: Policy, seed: int | None = None) -> Agent:
    if policy.output != VELOCITY_CHANGE:
        return PolicyAgent(env, policy, seed)
    return (
        VelocityAgent if VELOCITY in (env_attribute(env, "action_type"), policy.needs["action_type"]) else GuidedAgent
    )(env, policy)


class GuidedAgent(Agent):
    """On plain valves. It decides at the policy's own interval, and flies the rule at every step."""

    decision_interval = 1

    def __init__(self, env: Any, policy: Policy) -> None:
        super().__init__(env)
        task, self._policy = env_attribute(env, "task"), policy
        self._inputs = layout_of(task, self.config, policy.observation_type)
        check_inputs(policy, self._inputs)
        self._rule = rule_of(policy.guidance or Guidance(), task, self.config)
        self._jump = _JUMP * self.config.length_scale
        self._interval = max(round(policy.decision_interval * scales_of(self.config).pace / policy.pace), 1)
        self._state = np.zeros((0, STATE_WIDTH))

    def predict(
        self,
        observation: ArrayLike | Mapping[str, ArrayLike],
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """As `Agent.predict`. The state holds the velocity that it wants. Given none, it goes on from its last call.

        `episode_start` makes a row decide afresh, and so does a jump in its position.
        """
        if state is not None:
            if not isinstance(state, np.ndarray) or state.shape[1:] != self._state.shape[1:]:
                raise InputError("state must be None, or what predict last returned")
            self._state = state.astype(np.float64)
        if episode_start is not None and np.size(episode_start) in (1, len(self._state)):
            self._state[np.broadcast_to(np.ravel(episode_start), len(self._state)).astype(np.bool_), _STEPS_LEFT] = 0
        return super().predict(observation, None, episode_start)[0], self._state.copy()

    def _choose(self, observations: NDArray[np.float32], deterministic: bool) -> Masks:
        if self._policy.inputs <= self._inputs.common_size:  # it was trained beside a still host
            observations = in_host_frame(observations, self._layout.columns)
        if len(self._state) != len(observations):
            self._state = np.zeros((len(observations), STATE_WIDTH))
        due = np.empty(len(observations), np.int64)
        if len(due := due[: _find_due(observations, self._state, self._jump, due)]):
            seen = observations[due]
            outputs = self._policy.outputs(
                self._inputs.of(seen) if self._policy.observation_type == "guidance" else seen
            )
            _decide(self._rule, observations, due, outputs, self._interval, self._state)
        masks = np.empty(len(observations), np.uint32)
        follow_plans(
            self._rule, self._anticipation.ahead(observations), self._layout.columns.velocity_sd, self._state, masks
        )
        return masks


class VelocityAgent(Agent):
    """On velocity actions, where the environment flies the rule."""

    action_type = VELOCITY

    def __init__(self, env: Any, policy: Policy) -> None:
        self._policy = policy
        self.observation_type, self.decision_interval = policy.observation_type, policy.decision_interval
        super().__init__(env)
        check_inputs(policy, self._layout)
        if policy.guidance != self.config.guidance:
            raise InputError(
                "the policy's valve rule is not that of this config's `guidance`; fly it on the default actions"
            )

    def _reader(self, env: Any) -> Callable[[ArrayLike], NDArray[np.float32]]:
        return wrapped_reader(self._policy, env) or super()._reader(env)

    def _act(self, observations: NDArray[np.float32], deterministic: bool) -> NDArray[np.float32]:
        return self._policy.outputs(observations).clip(-1.0, 1.0).astype(np.float32)


@kernel
def _find_due(observations: Singles, states: Floats, jump: float, due: Ints) -> int:
    count = 0
    for row in range(len(states)):
        position_H, state = motion_of(observations[row])[0], states[row]
        if state[_STEPS_LEFT] <= 0 or norm(sub(position_H, vec3(state[_POSITION:]))) > jump:
            due[count] = row
            count += 1
        store3(state[_POSITION:], position_H)
    return count


@kernel
def _decide(rules: Packed[Rule], observations: Singles, due: Ints, outputs: Floats, steps: int, states: Floats) -> None:
    for index, row in enumerate(due):
        position_H, velocity_H, goal_H = motion_of(observations[row])
        make_plan(rules[0], outputs[index], position_H, velocity_H, goal_H, states[row])
        states[row, _STEPS_LEFT] = steps


@kernel
def follow_plans(rules: Packed[Rule], observations: Singles, sd_column: int, states: Floats, masks: Masks) -> None:
    rule = rules[0]
    for row in range(len(masks)):
        x, plan = observations[row], states[row]
        wanted_B, position_B = transposed_matvec(hill_axes_of(x), vec3(plan)), plain3(x, POSITION, POSITION_SCALE)
        velocity_B, rate_B = plain3(x, VELOCITY_COLUMN, VELOCITY_SCALE), plain3(x, RATE, RATE_SCALE)
        sd = VELOCITY_SD_SCALE * x[sd_column] / max(1.0 - x[sd_column], 1e-8)
        leaky = any_leak(x[GAINS:], len(rule.effects.pushes))
        masks[row] = follow_plan(
            rule, rule.points, leaky, plan, wanted_B, position_B, velocity_B, rate_B, x[GAINS:], sd
        )
        plan[_STEPS_LEFT] -= 1
