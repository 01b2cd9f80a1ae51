"""Hold and Standoff: settle at a waypoint, or at a distance, and stay until time runs out."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, Block, Blocks, get3
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.random_numbers import Stream, derive, stream
from bandit_gym._compute.records import as_record
from bandit_gym._compute.vectors import add_scaled, vec3
from bandit_gym._io.errors import InputError
from bandit_gym._physics.constants import STEP
from bandit_gym._physics.dynamics import get_state, put_state
from bandit_gym._sim.outcomes import GoalKind, Mode, Outcome
from bandit_gym.config import Config
from bandit_gym.tasks._landmarks import Landmarks
from bandit_gym.tasks._rules import (
    ANY_POINTING,
    Rules,
    direction_in_cone,
    free_start,
    is_at,
    nearest_on_sphere,
    range_for,
    set_goal,
    steps_in,
)
from bandit_gym.tasks._scoring import physical_outcome


class Stay(Rules):
    """The goal is the sphere of `radius` around `centre`; a waypoint is one of no radius."""

    time_weight = -1.0  # if time cost anything, crashing at once would pay

    def __init__(self, config: Config, centre: Any, radius: float, start: float, settling: float) -> None:
        task, centres_H = config.task, np.array([centre], np.float64)
        settling_steps = steps_in(task.settling_time, settling)
        self.farthest_goal = math.hypot(*centre) + radius
        self.range = range_for(self.farthest_goal)
        pointing = task.pointing_tolerance if radius else None
        self.landmarks = Landmarks(centres_H, float(radius), task.tolerance, pointing, STEP * settling_steps)
        self._rules = as_record(
            centre=centres_H[0],
            radius=float(radius),
            start=float(start),
            tolerance=task.tolerance,
            pointing=ANY_POINTING if pointing is None else math.cos(pointing),
            settling=settling_steps,
        )

    def begin(self, drones: Blocks, missions: Blocks, members: NDArray[np.int64]) -> None:
        _begin(drones, members, self._rules)

    def aim(self, missions: Blocks, beliefs: Blocks, members: NDArray[np.int64]) -> None:
        _aim(missions, beliefs, members, self._rules)

    def advance(self, simulator: Any) -> None:
        self.aim(simulator.missions, simulator.navigation.beliefs, simulator.everyone)
        _judge(simulator.drones, simulator.missions, simulator.parameters, simulator.size, self._rules)


def hold(config: Config) -> Rules:
    waypoint, *others = config.task.waypoints or [(config.task.distance or 2.0, 0.0, 0.0)]
    if others:
        raise InputError(f"config: task.waypoints: Hold stays at one waypoint, not at {1 + len(others)}")
    return Stay(config, waypoint, radius=0.0, start=min(0.5, math.hypot(*waypoint) - 0.55), settling=120.0)


def standoff(config: Config) -> Rules:
    return Stay(config, (0.0, 0.0, 0.0), radius=config.task.distance or 2.0, start=0.75, settling=300.0)


@kernel
def _begin(drones: Blocks, members: NDArray[np.int64], all_rules: Any) -> None:
    rules = all_rules[0]
    for member in members:
        drone, i = drones[member // LANES], member % LANES
        key = stream(drone.key[i], Stream.START)
        position_H = add_scaled(vec3(rules.centre), rules.start, direction_in_cone(derive(key, 1), math.pi))
        put_state(drone.state, i, free_start(derive(key, 2), position_H))


@inline
def _goal(rules: Any, block: Block, i: int) -> Any:
    return nearest_on_sphere(get3(block.state, i), vec3(rules.centre), rules.radius)


@kernel
def _aim(missions: Blocks, beliefs: Blocks, members: NDArray[np.int64], all_rules: Any) -> None:
    rules = all_rules[0]
    kind = GoalKind.STANDOFF if rules.radius else GoalKind.WAYPOINT
    for member in members:
        b, i = member // LANES, member % LANES
        set_goal(missions[b], i, _goal(rules, beliefs[b], i), kind)


@kernel
def _judge(drones: Blocks, missions: Blocks, parameters: Any, size: int, all_rules: Any) -> None:
    rules = all_rules[0]
    for member in range(size):
        drone, mission, i = drones[member // LANES], missions[member // LANES], member % LANES
        if drone.mode[i] != Mode.FLYING.value:
            continue
        outcome = physical_outcome(drone, i, parameters[0])
        if outcome == Outcome.DOCKED.value:
            outcome = Outcome.STRAYED.value
        elif outcome == Outcome.RUNNING.value and drone.steps[i] >= rules.settling:
            mission.at_timeout[i] = Outcome.HELD.value
            if not is_at(get_state(drone.state, i), _goal(rules, drone, i), rules.tolerance, rules.pointing):
                outcome = Outcome.STRAYED.value
        mission.verdict[i] = outcome
