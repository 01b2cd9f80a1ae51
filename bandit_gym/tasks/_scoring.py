"""The outcome and the reward of a step, from the truth."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bandit_gym._compute.blocks import LANES, Blocks, Bytes, get3
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._compute.vectors import dot, norm, sub, unit
from bandit_gym._flight.missions import NO_VERDICT, MissionBlock
from bandit_gym._physics.dynamics import MAX_RATE, get_state
from bandit_gym._physics.host import HostShape, host_shape
from bandit_gym._physics.outcomes import GoalKind, Mode, Outcome
from bandit_gym._physics.vehicle import DroneBlock
from bandit_gym.config import Config
from bandit_gym.tasks._shaping import ShapeValues, Shaping, potential, shape_values
from bandit_gym.tasks._task import REWARD_TERMS


class Scoring(Record):
    host: HostShape
    shape: Shaping
    camera_axis_B: Floats
    range: float  # m
    # The config's `reward`, times the task's weights.
    step: float
    firing: float
    waypoint: float
    success: float
    failure: float
    shaping: float
    discount: float
    by_progress: bool  # whether `shaping` is for each metre toward the goal, in place of the potential
    host_has_attitude: bool  # if so, the hosts' own stage finds the potential


def scoring_of(config: Config, lost_beyond: float, weights: Mapping[str, float]) -> Scoring:
    reward, weight = config.reward, {**dict.fromkeys(REWARD_TERMS, 1.0), **weights}
    return Scoring(
        host=host_shape(config),
        shape=Shaping.of(config),
        camera_axis_B=np.array(config.vehicle.camera_axis),
        range=lost_beyond,
        step=weight["time"] * reward.second * config.vehicle.step,
        firing=weight["fuel"] * reward.firing,
        waypoint=weight["waypoint"] * reward.waypoint,
        success=weight["outcome"] * reward.success,
        failure=weight["outcome"] * reward.failure,
        shaping=weight["shaping"] * reward.shaping * (1.0 if reward.progress is None else reward.progress),
        by_progress=reward.progress is not None,
        host_has_attitude=config.host._has_attitude,
        discount=reward.shaping_discount,
    )


@kernel
def begin_scoring(
    drones: Blocks[DroneBlock], missions: Blocks[MissionBlock], scoring: Packed[Scoring], envs: Ints
) -> None:
    if scoring[0].host_has_attitude:
        return
    for env in envs:
        b, i = env // LANES, env % LANES
        missions[b].last_potential[i] = potential_of(drones[b], missions[b], i, shape_values(scoring[0].shape))


@inline
def score(
    drone: DroneBlock,
    mission: MissionBlock,
    lanes: int,
    s: Scoring,
    max_steps: int,
    outcomes: Bytes,
    rewards: Floats,
    terms: Floats,
) -> int:
    """Set the outcomes of a block, add to its rewards and any terms, and count the episodes that have just ended."""
    _update_potentials(drone, mission, lanes, s)
    if terms.size:
        _add_terms(drone, mission, lanes, s, max_steps, terms)
    ended = 0
    for i in range(lanes):
        (time, fuel, waypoint, ending, shaping), outcome, now = _terms(drone, mission, i, s, max_steps)
        if drone.mode[i] != Mode.FROZEN.value:
            mission.last_potential[i], outcomes[i] = now, outcome
            rewards[i] += time + fuel + waypoint + ending + shaping
            if outcome != Outcome.RUNNING.value:
                drone.mode[i] = Mode.FROZEN.value
                ended += 1
    return ended


@inline
def _update_potentials(drone: DroneBlock, mission: MissionBlock, lanes: int, s: Scoring) -> None:
    if s.host_has_attitude:
        return
    if s.by_progress:
        for i in range(lanes):
            mission.potential[i] = progress_of(drone, mission, i)
    else:
        shape = shape_values(s.shape)
        for i in range(lanes):
            mission.potential[i] = potential_of(drone, mission, i, shape)


@inline
def progress_of(drone: DroneBlock, mission: MissionBlock, i: int) -> float:
    """How much nearer the step has brought the drone to its present goal [m], so that a new goal costs nothing.

    A standoff's goal slides along with the drone, so there only the distance across the sphere counts.
    """
    goal_H = get3(mission.goal_H, i)
    before_H, after_H = sub(get3(drone.last_position_H, i), goal_H), sub(get3(drone.state, i), goal_H)
    across = abs(dot(before_H, unit(after_H)))
    return (across if mission.goal_kind[i] == GoalKind.STANDOFF.value else norm(before_H)) - norm(after_H)


@inline
def _add_terms(drone: DroneBlock, mission: MissionBlock, lanes: int, s: Scoring, max_steps: int, terms: Floats) -> None:
    """Add the parts of the reward that `score` is about to give to `terms`, which has a row for each."""
    for i in range(lanes):
        if drone.mode[i] != Mode.FROZEN.value:
            for row, term in enumerate(_terms(drone, mission, i, s, max_steps)[0]):
                terms[row, i] += term


@inline
def _terms(drone: DroneBlock, mission: MissionBlock, i: int, s: Scoring, max_steps: int) -> tuple[Any, int, float]:
    """The `REWARD_TERMS`, the outcome and the potential.

    Every value is read and then chosen from, since a branch would keep the caller's loop from vector instructions.
    """
    outcome, terminal = _outcome(drone, mission, i, s, max_steps)
    success = (
        (outcome == Outcome.DOCKED.value) | (outcome == Outcome.ON_STATION.value) | (outcome == Outcome.SUCCEEDED.value)
    )
    for_success, for_failure, now = s.success, s.failure, mission.potential[i]
    ending = (for_success if success else for_failure) if terminal else 0.0
    progress, now = now, 0.0 if terminal else now  # so that the potential changes no ranking of policies
    change = s.discount * now - mission.last_potential[i]
    shaping = s.shaping * (progress if s.by_progress else change)
    return (s.step, s.firing * drone.step_firings[i], s.waypoint * mission.bonuses[i], ending, shaping), outcome, now


@kernel
def foresee_outcomes(
    drones: Blocks[DroneBlock],
    missions: Blocks[MissionBlock],
    scoring: Packed[Scoring],
    max_steps: int,
    envs: Ints,
    outcomes: Bytes,
) -> None:
    """What `score` would now give these sub-environments."""
    for row, env in enumerate(envs):
        outcomes[row] = _outcome(drones[env // LANES], missions[env // LANES], env % LANES, scoring[0], max_steps)[0]


@inline
def _outcome(drone: DroneBlock, mission: MissionBlock, i: int, s: Scoring, max_steps: int) -> tuple[int, bool]:
    """The outcome, and whether it is a termination."""
    physical, verdict, at_timeout = physical_outcome(drone, i, s), mission.verdict[i], mission.at_timeout[i]
    outcome = physical if verdict == NO_VERDICT else verdict
    terminal = outcome != Outcome.RUNNING.value
    return at_timeout if (drone.steps[i] >= max_steps) & (not terminal) else outcome, terminal


@inline
def physical_outcome(drone: DroneBlock, i: int, s: Scoring) -> int:
    """What ends an episode of any task."""
    position_H, _, _, rate_B = get_state(drone.state, i)
    within = (dot(position_H, position_H) <= s.range * s.range) & (dot(rate_B, rate_B) <= MAX_RATE**2)
    in_flight = Outcome.OUT_OF_FUEL.value if drone.propellant[i] <= 0.0 else Outcome.RUNNING.value
    in_flight = in_flight if within else Outcome.LOST.value
    return drone.contact[i] if drone.contact[i] != Outcome.RUNNING.value else in_flight


@inline
def potential_of(drone: DroneBlock, mission: MissionBlock, i: int, shape: ShapeValues) -> float:
    docking = mission.goal_kind[i] == GoalKind.DOCK.value
    return potential(get_state(drone.state, i), get3(mission.goal_H, i), docking, shape)
