"""The outcome and the reward of a step, from the truth."""

import numpy as np
from numpy.typing import NDArray

from bandit_gym._blocks import LANES, Block, Blocks, lanes_in_use
from bandit_gym._constants import MAX_RATE, Outcome
from bandit_gym._dynamics import get_state
from bandit_gym._jit import inline, kernel
from bandit_gym._parameters import Parameters
from bandit_gym._tasks.shaping import potential
from bandit_gym._vectors import dot, norm


@kernel
def begin_scoring(drones: Blocks, missions: Blocks, members: NDArray[np.int64]) -> None:
    for member in members:
        b, i = member // LANES, member % LANES
        missions[b].last_potential[i] = potential(get_state(drones[b].state, i))


@kernel
def score(
    drones: Blocks,
    missions: Blocks,
    parameters: NDArray[np.void],
    max_steps: int,
    outcomes: NDArray[np.int8],
    rewards: NDArray[np.float64],
) -> int:
    """Fill in each member's outcome and reward, and count the episodes that have ended."""
    p = parameters[0]
    ended = 0
    for b in range(len(drones)):
        drone, mission, lanes = drones[b], missions[b], lanes_in_use(len(rewards), b)
        for i in range(lanes):
            mission.potential[i] = potential(get_state(drone.state, i))
        for i in range(lanes):
            outcome = _outcome(drone, i, p, max_steps)
            reward = p.reward_step + p.reward_firing * drone.step_firings[i]
            # The potential of a terminal state is zero, so that shaping changes no ranking of policies.
            new_potential = 0.0
            if outcome == Outcome.RUNNING.value or outcome == Outcome.TIMEOUT.value:
                new_potential = mission.potential[i]
            else:
                reward += p.reward_success if outcome == Outcome.DOCKED.value else p.reward_failure
            reward += p.shaping * (p.shaping_discount * new_potential - mission.last_potential[i])
            mission.last_potential[i] = new_potential
            outcomes[b * LANES + i], rewards[b * LANES + i] = outcome, reward
            ended += outcome != Outcome.RUNNING.value
    return ended


@kernel
def totals(drones: Blocks, member: int) -> tuple[int, int, float, float]:
    """Steps, firings and Δv so far, and the speed at contact (0 without one)."""
    drone, i = drones[member // LANES], member % LANES
    touched = drone.contact[i] != Outcome.RUNNING.value
    closing_speed = norm(get_state(drone.state, i).velocity_H) if touched else 0.0
    return drone.steps[i], drone.firings[i], drone.delta_v[i], closing_speed


@inline
def _outcome(drone: Block, i: int, p: Parameters, max_steps: int) -> int:
    position_H, _, _, rate_B = get_state(drone.state, i)
    if drone.contact[i] != Outcome.RUNNING.value:
        return drone.contact[i]
    if not (dot(position_H, position_H) <= p.range * p.range and dot(rate_B, rate_B) <= MAX_RATE**2):
        return Outcome.LOST.value
    if drone.propellant[i] <= 0.0:
        return Outcome.OUT_OF_FUEL.value
    return Outcome.TIMEOUT.value if drone.steps[i] >= max_steps else Outcome.RUNNING.value
