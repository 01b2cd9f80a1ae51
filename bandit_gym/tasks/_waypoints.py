"""Sortie and Inspect: leave the dock, visit waypoints in order, and dock again.

The goal moves on when the drone believes that it has made a visit. Success needs it to have truly made them all.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, Blocks
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.random_numbers import Stream, stream
from bandit_gym._compute.records import as_record
from bandit_gym._compute.vectors import vec3
from bandit_gym._physics.dynamics import get_state, put_state
from bandit_gym._sim.outcomes import GoalKind, Mode, Outcome
from bandit_gym.config import Config
from bandit_gym.tasks._landmarks import Landmarks
from bandit_gym.tasks._rules import (
    ANY_POINTING,
    DOCK_H,
    Rules,
    cautious,
    count_visit,
    docked_start,
    is_at,
    range_for,
    set_goal,
    steps_in,
)

# From the dock outward, with each a quarter turn from the last.
_FACES = np.array([(0, 0, 1), (1, 0, 0), (0, 1, 0), (0, 0, -1), (-1, 0, 0), (0, -1, 0)])


class Tour(Rules):
    def __init__(self, config: Config, waypoints: Any, dwell: float, imaging: bool) -> None:
        task = config.task
        self.waypoints = np.array(task.waypoints or waypoints, np.float64)
        self.farthest_goal = float(np.linalg.norm(self.waypoints, axis=1).max())
        self.range = range_for(self.farthest_goal)
        self.landmarks = Landmarks(self.waypoints, 0.0, task.tolerance, task.pointing_tolerance if imaging else None)
        self._rules = as_record(
            tolerance=task.tolerance,
            dwell=max(steps_in(task.dwell, dwell), 1),
            pointing=math.cos(task.pointing_tolerance) if imaging else ANY_POINTING,
            cautious_pointing=math.cos(0.75 * task.pointing_tolerance) if imaging else ANY_POINTING,
        )

    def begin(self, drones: Blocks, missions: Blocks, members: NDArray[np.int64]) -> None:
        _begin(drones, missions, members, self.waypoints)

    def advance(self, simulator: Any) -> None:
        beliefs = simulator.navigation.beliefs
        _advance(simulator.drones, simulator.missions, beliefs, simulator.size, self.waypoints, self._rules)


def sortie(config: Config) -> Rules:
    return Tour(config, [(config.task.distance or 2.0, 0.0, 0.0)], dwell=0.0, imaging=False)


def inspect(config: Config) -> Rules:
    return Tour(config, (config.task.distance or 1.5) * _FACES, dwell=10.0, imaging=True)


@kernel
def _begin(drones: Blocks, missions: Blocks, members: NDArray[np.int64], waypoints: Any) -> None:
    for member in members:
        drone, i = drones[member // LANES], member % LANES
        put_state(drone.state, i, docked_start(stream(drone.key[i], Stream.START)))
        set_goal(missions[member // LANES], i, vec3(waypoints[0]), GoalKind.WAYPOINT)


@kernel
def _advance(drones: Blocks, missions: Blocks, beliefs: Blocks, size: int, waypoints: Any, all_rules: Any) -> None:
    rules, count = all_rules[0], len(waypoints)
    for member in range(size):
        b, i = member // LANES, member % LANES
        drone, mission, belief = drones[b], missions[b], beliefs[b]
        if drone.mode[i] != Mode.FLYING.value:
            continue
        mission.bonuses[i] = 0.0
        if mission.true_stage[i] < count:
            goal_H = vec3(waypoints[mission.true_stage[i]])
            there = is_at(get_state(drone.state, i), goal_H, rules.tolerance, rules.pointing)
            mission.bonuses[i] = count_visit(mission.true_stage, mission.true_dwell, i, there, rules.dwell)
        if mission.stage[i] < count:
            sd = belief.position_sd[i]
            pointing = rules.cautious_pointing if sd > 0.0 else rules.pointing
            goal_H = vec3(waypoints[mission.stage[i]])
            there = is_at(get_state(belief.state, i), goal_H, cautious(rules.tolerance, sd), pointing)
            count_visit(mission.stage, mission.dwell, i, there, rules.dwell)
        if mission.stage[i] < count:
            set_goal(mission, i, vec3(waypoints[mission.stage[i]]), GoalKind.WAYPOINT)
        else:
            set_goal(mission, i, DOCK_H, GoalKind.DOCK)
        if drone.contact[i] == Outcome.DOCKED.value and mission.true_stage[i] < count:
            mission.verdict[i] = Outcome.INCOMPLETE.value
