"""Flying a policy that chooses a change of velocity or a twist, together with the valve rule that it carries."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._compute.blocks import LANES, Blocks, block_dtype, fill, gather
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._compute.vectors import norm, store3, sub, vec3
from bandit_gym._flight.actions import GUIDED
from bandit_gym._flight.body_beliefs import Belief, BodyBlock, clear_rows, hill_motion, move_to_host_frame
from bandit_gym._flight.commands import Commands
from bandit_gym._flight.scales import scales_of
from bandit_gym._flight.valve_rule import PlanBlock
from bandit_gym._flight.velocity_actions import VelocityGuidance
from bandit_gym._io.errors import InputError
from bandit_gym._stages.commands import demands_of
from bandit_gym._stages.observation import layout_of
from bandit_gym.config import Guidance

from .._agent import Agent, ChainAgent, env_attribute
from .agent import PolicyAgent, fitted_inputs
from .network import TWIST_CHANGE, Policy

# A row of the state is the drone's clock, and then its plan. The clock is its last position, and the steps until its
# next decision.
_STEPS_LEFT = 3
_CLOCK_WIDTH = 4
_PLAN = np.asarray(PlanBlock.allocate(1)).dtype
_PLAN_NUMBERS = block_dtype(numbers=(np.float64, (_PLAN.itemsize // (8 * LANES),)))  # all its fields as one
_STATE_WIDTH = _CLOCK_WIDTH + _PLAN_NUMBERS["numbers"].shape[0]
_JUMP = 0.2  # m in one step of the default vehicle, which only a new episode makes


def policy_agent(env: Any, policy: Policy, seed: int | None = None) -> Agent:
    in_environment = env_attribute(env, "action_type") in GUIDED or policy.needs.get("action_type") in GUIDED
    carries_rule = policy.guided and not in_environment
    agent = GuidedAgent(env, policy) if carries_rule else PolicyAgent(env, policy, seed)
    if policy.trained_in:
        policy.trained_in.note_differences(env_attribute(env, "task"), agent.config)
    return agent


class GuidedAgent(ChainAgent):
    """On plain valves. It decides at the policy's own interval, and flies the rule at every step."""

    decision_interval = 1

    def __init__(self, env: Any, policy: Policy) -> None:
        super().__init__(env)
        task = env_attribute(env, "task")
        rule = policy.guidance or Guidance()
        self._inputs = layout_of(task, self.config.model_copy(update={"guidance": rule}), policy.observation_type)
        self._policy = fitted_inputs(policy, self._inputs)
        twist = policy.output == TWIST_CHANGE
        self._guidance = VelocityGuidance(rule, self.config, demands_of(task), twist)
        if self._guidance.constants.precise:
            self._allocate_precisely()
        self._jump = _JUMP * self.config.length_scale
        self._interval = max(round(policy.decision_interval * scales_of(self.config).pace / policy.pace), 1)
        self._adopt(np.zeros((0, _STATE_WIDTH)))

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
            if not isinstance(state, np.ndarray) or state.shape[1:] != (_STATE_WIDTH,):
                raise InputError("state must be None, or what predict last returned")
            self._adopt(state)
        clear_rows(self._clocks, episode_start)
        action = super().predict(observation, None, episode_start)[0]
        return action, np.concatenate([self._clocks, gather(self._plan_numbers, "numbers", len(self._clocks))], axis=1)

    def _adopt(self, state: Floats) -> None:
        self._clocks = np.array(state[:, :_CLOCK_WIDTH], np.float64, order="C")
        self._plan_numbers = np.empty(-(-len(state) // LANES), _PLAN_NUMBERS)
        fill(self._plan_numbers, "numbers", state[:, _CLOCK_WIDTH:])

    @property
    def _plans(self) -> Any:
        return self._plan_numbers.view(_PLAN)

    def _believe(self, observations: NDArray[np.float32]) -> Belief:
        """Also let the network replace the plans that are due, since in training it saw no anticipation."""
        belief = super()._believe(observations)
        if len(belief.host) and self._policy.inputs <= self._inputs.common_size:  # it was trained beside a still host
            move_to_host_frame(belief)
            if self._policy.observation_type == "estimate":
                observations = self._layout.with_motion(observations, belief)
        if len(self._clocks) != belief.size:
            self._adopt(np.zeros((belief.size, _STATE_WIDTH)))
        due = np.empty(belief.size, np.int64)
        due = due[: _tick(belief.body, self._clocks, self._jump, self._interval, due)]
        if len(due):
            on_guidance = self._policy.observation_type != "estimate"
            seen = self._inputs.view(belief, observations, due) if on_guidance else observations[due]
            self._guidance.plan(self._policy.outputs(seen), belief, due, self._plans)
        return belief

    def _guide(self, belief: Belief) -> Commands:
        return self._guidance.follow(self._plans, belief)


@kernel
def _tick(bodies: Blocks[BodyBlock], clocks: Floats, jump: float, interval: int, due: Ints) -> int:
    """Advance the clocks by a step, list the drones that must decide now, and return their number."""
    count = 0
    for env in range(len(clocks)):
        clock, position_H = clocks[env], hill_motion(bodies[env // LANES], env % LANES)[0]
        if clock[_STEPS_LEFT] <= 0 or norm(sub(position_H, vec3(clock))) > jump:
            clock[_STEPS_LEFT] = interval
            due[count] = env
            count += 1
        store3(clock, position_H)
        clock[_STEPS_LEFT] -= 1
    return count
