"""Sortie, Inspect and Service: leave the dock, visit waypoints in order, and dock again.

The goal moves on when the drone believes that it has made a visit. Success needs it to have truly made them all.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from bandit_gym._compute.blocks import LANES, Blocks
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._compute.vectors import vec3
from bandit_gym._flight.beliefs import BeliefBlock
from bandit_gym._flight.missions import MissionBlock, set_goal
from bandit_gym._physics.dynamics import get_state
from bandit_gym._physics.host import dock_position
from bandit_gym._physics.outcomes import GoalKind, Mode, Outcome
from bandit_gym._physics.vehicle import DroneBlock
from bandit_gym.config import Config
from bandit_gym.tasks._landmarks import Landmarks
from bandit_gym.tasks._rules import (
    ANY_POINTING,
    Rules,
    World,
    beside_host,
    cautious,
    count_visit,
    is_at,
    steps_in,
    task_distance,
)
from bandit_gym.tasks._scoring import Scoring
from bandit_gym.tasks._task import Task

# From the dock outward, with each a quarter turn from the last.
_FACES = np.array([(0, 0, 1), (1, 0, 0), (0, 1, 0), (0, 0, -1), (-1, 0, 0), (0, -1, 0)])
_PLANAR_FACES = np.array([(1, 0, 0), (0, 1, 0), (-1, 0, 0), (0, -1, 0)])


class _Visit(Record):
    tolerance: float  # m
    dwell: int  # steps
    pointing: float  # the cosine of the camera's tolerance
    cautious_pointing: float  # that which a drone asks of its estimate


class Tour(Rules):
    def __init__(self, task: type[Task], config: Config, waypoints: ArrayLike, dwell: float, imaging: bool) -> None:
        settings = config.task
        self.waypoints = np.array(settings.waypoints or waypoints, np.float64)
        landmarks = Landmarks(self.waypoints, 0.0, settings.tolerance, settings.pointing_tolerance if imaging else None)
        super().__init__(task, config, {"docked": True}, landmarks)
        self._visit = _Visit(
            tolerance=settings.tolerance,
            dwell=max(steps_in(config, settings.dwell, dwell), 1),
            pointing=math.cos(settings.pointing_tolerance) if imaging else ANY_POINTING,
            cautious_pointing=math.cos(0.75 * settings.pointing_tolerance) if imaging else ANY_POINTING,
        ).packed()

    def aim(self, world: World, envs: Ints) -> None:
        _aim(world.missions, envs, self.waypoints)

    def advance(self, world: World) -> None:
        _advance(*world[:4], self.scoring, self.waypoints, self._visit)


def sortie(task: type[Task], config: Config) -> Rules:
    return Tour(task, config, [beside_host(config, 2.0)], dwell=0.0, imaging=False)


def inspect(task: type[Task], config: Config, dwell: float = 10.0) -> Rules:
    faces = _PLANAR_FACES if config.vehicle.planar else _FACES
    return Tour(task, config, task_distance(config, 1.5) * faces, dwell, imaging=True)


def service(task: type[Task], config: Config) -> Rules:
    return inspect(task, config, dwell=20.0 if not config.vehicle.planar else 30.0)  # a table has only four sides


@kernel
def _aim(missions: Blocks[MissionBlock], envs: Ints, waypoints: Floats) -> None:
    for env in envs:
        mission, i = missions[env // LANES], env % LANES
        set_goal(mission, i, vec3(waypoints[mission.stage[i]]), GoalKind.WAYPOINT)


@kernel
def _advance(
    drones: Blocks[DroneBlock],
    beliefs: Blocks[BeliefBlock],
    missions: Blocks[MissionBlock],
    size: int,
    scoring: Packed[Scoring],
    waypoints: Floats,
    visits: Packed[_Visit],
) -> None:
    visit, s, count = visits[0], scoring[0], len(waypoints)
    for env in range(size):
        b, i = env // LANES, env % LANES
        drone, mission, belief = drones[b], missions[b], beliefs[b]
        if drone.mode[i] != Mode.FLYING.value:
            continue
        mission.bonuses[i] = 0.0
        if mission.true_stage[i] < count:
            goal_H = vec3(waypoints[mission.true_stage[i]])
            there = is_at(get_state(drone.state, i), goal_H, visit.tolerance, s.camera_axis_B, visit.pointing)
            mission.bonuses[i] = count_visit(mission.true_stage, mission.true_dwell, i, there, visit.dwell)
        if mission.stage[i] < count:
            sd = belief.position_sd[i]
            pointing = visit.cautious_pointing if sd > 0.0 else visit.pointing
            goal_H = vec3(waypoints[mission.stage[i]])
            there = is_at(get_state(belief.state, i), goal_H, cautious(visit.tolerance, sd), s.camera_axis_B, pointing)
            count_visit(mission.stage, mission.dwell, i, there, visit.dwell)
        if mission.stage[i] < count:
            set_goal(mission, i, vec3(waypoints[mission.stage[i]]), GoalKind.WAYPOINT)
        else:
            set_goal(mission, i, dock_position(s.host), GoalKind.DOCK)
        if drone.contact[i] == Outcome.DOCKED.value and mission.true_stage[i] < count:
            mission.verdict[i] = Outcome.INCOMPLETE.value
