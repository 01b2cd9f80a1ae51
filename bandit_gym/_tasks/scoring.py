"""The outcome and the reward of a step, from the truth."""

import numpy as np
from numpy.typing import NDArray

from bandit_gym._blocks import LANES, Block, Blocks, get3, lanes_in_use
from bandit_gym._constants import MAX_RATE, GoalKind, Mode, Outcome
from bandit_gym._dynamics import get_state
from bandit_gym._jit import inline, kernel
from bandit_gym._parameters import Parameters
from bandit_gym._tasks.mission import NO_VERDICT
from bandit_gym._tasks.shaping import potential
from bandit_gym._vectors import dot, norm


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


@kernel
def score(
    drones: Blocks,
    missions: Blocks,
    parameters: NDArray[np.void],
    max_steps: int,
    outcomes: NDArray[np.int8],
    rewards: NDArray[np.float64],
) -> int:
    """Set each member's outcome, add to its reward, and count the episodes that have just ended."""
    p = parameters[0]
    ended = 0
    for b in range(len(drones)):
        drone, mission, lanes = drones[b], missions[b], lanes_in_use(len(rewards), b)
        for i in range(lanes):
            mission.potential[i] = _potential(drone, mission, i)
        for i in range(lanes):
            if drone.mode[i] == Mode.FROZEN.value:
                continue
            outcome = physical_outcome(drone, i, p) if mission.verdict[i] == NO_VERDICT else mission.verdict[i]
            reward = p.reward_step + p.reward_firing * drone.step_firings[i] + p.reward_waypoint * mission.bonuses[i]
            # The potential of a terminal state is zero, so that shaping changes no ranking of policies.
            new_potential = 0.0
            if outcome == Outcome.RUNNING.value:
                new_potential = mission.potential[i]
                if drone.steps[i] >= max_steps:
                    outcome = mission.at_timeout[i]
            else:
                success = outcome == Outcome.DOCKED.value or outcome == Outcome.ON_STATION.value
                reward += p.reward_success if success else p.reward_failure
            reward += p.shaping * (p.shaping_discount * new_potential - mission.last_potential[i])
            mission.last_potential[i] = new_potential
            outcomes[b * LANES + i] = outcome
            rewards[b * LANES + i] += reward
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
    if drone.contact[i] != Outcome.RUNNING.value:
        return drone.contact[i]
    if not (dot(position_H, position_H) <= p.range * p.range and dot(rate_B, rate_B) <= MAX_RATE**2):
        return Outcome.LOST.value
    return Outcome.OUT_OF_FUEL.value if drone.propellant[i] <= 0.0 else Outcome.RUNNING.value


@inline
def _potential(drone: Block, mission: Block, i: int) -> float:
    docking = mission.goal_kind[i] == GoalKind.DOCK.value
    return potential(get_state(drone.state, i), get3(mission.goal_H, i), docking)
