"""The outcome and the reward of a step, from the truth."""

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, Block, Blocks, get3
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.vectors import dot, norm
from bandit_gym._physics.constants import MAX_RATE
from bandit_gym._physics.dynamics import get_state
from bandit_gym._physics.parameters import Parameters
from bandit_gym._sim.outcomes import GoalKind, Mode, Outcome
from bandit_gym.tasks._rules import NO_VERDICT
from bandit_gym.tasks._shaping import potential


@kernel
def clear_missions(missions: Blocks, members: NDArray[np.int64]) -> None:
    for member in members:
        mission, i = missions[member // LANES], member % LANES
        mission.stage[i] = mission.dwell[i] = mission.true_stage[i] = mission.true_dwell[i] = 0
        mission.verdict[i], mission.at_timeout[i], mission.bonuses[i] = NO_VERDICT, Outcome.TIMEOUT.value, 0.0


@kernel
def begin_scoring(drones: Blocks, missions: Blocks, members: NDArray[np.int64]) -> None:
    for member in members:
        b, i = member // LANES, member % LANES
        missions[b].last_potential[i] = _potential(drones[b], missions[b], i)


@inline
def score(
    drone: Block,
    mission: Block,
    lanes: int,
    p: Parameters,
    max_steps: int,
    outcomes: NDArray[np.int8],
    rewards: NDArray[np.float64],
) -> int:
    """Set the outcomes of a block, add to its rewards, and count the episodes that have just ended."""
    ended = 0
    for i in range(lanes):
        mission.potential[i] = _potential(drone, mission, i)
    for_step, for_firing, for_waypoint = p.reward_step, p.reward_firing, p.reward_waypoint
    for_success, for_failure, shaping, discount = p.reward_success, p.reward_failure, p.shaping, p.shaping_discount
    # Every value is read and then chosen from, since a branch would keep this loop from vector instructions.
    for i in range(lanes):
        physical, verdict, at_timeout = physical_outcome(drone, i, p), mission.verdict[i], mission.at_timeout[i]
        outcome = physical if verdict == NO_VERDICT else verdict
        terminal = outcome != Outcome.RUNNING.value
        success = (outcome == Outcome.DOCKED.value) | (outcome == Outcome.ON_STATION.value)
        outcome = at_timeout if (drone.steps[i] >= max_steps) & (not terminal) else outcome
        reward = for_step + for_firing * drone.step_firings[i] + for_waypoint * mission.bonuses[i]
        reward = reward + (for_success if success else for_failure) if terminal else reward
        # The potential of a terminal state is zero, so that shaping changes no ranking of policies.
        now, before = mission.potential[i], mission.last_potential[i]
        now = 0.0 if terminal else now
        reward += shaping * (discount * now - before)
        if drone.mode[i] != Mode.FROZEN.value:
            mission.last_potential[i], outcomes[i] = now, outcome
            rewards[i] += reward
            if outcome != Outcome.RUNNING.value:
                drone.mode[i] = Mode.FROZEN.value
                ended += 1
    return ended


@kernel
def totals(drones: Blocks, missions: Blocks, member: int) -> tuple[int, int, float, float, int]:
    """Steps, firings and Δv so far, the speed at contact (0 without one), and the outcome should time run out."""
    drone, i = drones[member // LANES], member % LANES
    touched = drone.contact[i] != Outcome.RUNNING.value
    closing_speed = norm(get_state(drone.state, i).velocity_H) if touched else 0.0
    return drone.steps[i], drone.firings[i], drone.delta_v[i], closing_speed, missions[member // LANES].at_timeout[i]


@inline
def physical_outcome(drone: Block, i: int, p: Parameters) -> int:
    """What ends an episode of any task."""
    position_H, _, _, rate_B = get_state(drone.state, i)
    within = (dot(position_H, position_H) <= p.range * p.range) & (dot(rate_B, rate_B) <= MAX_RATE**2)
    in_flight = Outcome.OUT_OF_FUEL.value if drone.propellant[i] <= 0.0 else Outcome.RUNNING.value
    in_flight = in_flight if within else Outcome.LOST.value
    return drone.contact[i] if drone.contact[i] != Outcome.RUNNING.value else in_flight


@inline
def _potential(drone: Block, mission: Block, i: int) -> float:
    docking = mission.goal_kind[i] == GoalKind.DOCK.value
    return potential(get_state(drone.state, i), get3(mission.goal_H, i), docking)
