"""Hold and Standoff: settle at a waypoint, or at a distance, and stay until time runs out."""

import functools
import math

import numpy as np

from bandit_gym._compute.blocks import LANES, Blocks, get3
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._compute.vectors import ZERO, Vec3, vec3
from bandit_gym._flight.beliefs import BeliefBlock
from bandit_gym._flight.missions import MissionBlock, set_goal
from bandit_gym._io.errors import InputError
from bandit_gym._physics.dynamics import get_state
from bandit_gym._physics.host import host_shape
from bandit_gym._physics.outcomes import GoalKind, Mode, Outcome
from bandit_gym._physics.vehicle import DroneBlock
from bandit_gym.config import Config
from bandit_gym.tasks._landmarks import Landmarks
from bandit_gym.tasks._rules import (
    ANY_POINTING,
    Rules,
    World,
    beside_host,
    is_at,
    nearest_on_sphere,
    steps_in,
    task_distance,
)
from bandit_gym.tasks._scoring import Scoring, physical_outcome
from bandit_gym.tasks._starts import TouchingStart
from bandit_gym.tasks._task import Task


class _Station(Record):
    centre: Floats  # m
    radius: float  # m
    tolerance: float  # m
    pointing: float  # the cosine of the camera's tolerance
    settling: int  # steps


class Stay(Rules):
    """The goal is the sphere of `radius` around `centre`; a waypoint is one of no radius."""

    def __init__(
        self, task: type[Task], config: Config, centre: Vec3, radius: float, start: float, settling: float
    ) -> None:
        settings, centres_H = config.task, np.array([centre], np.float64)
        steps = steps_in(config, settings.settling_time, settling)
        pointing = settings.pointing_tolerance if radius else None
        landmarks = Landmarks(centres_H, float(radius), settings.tolerance, pointing, config.vehicle.step * steps)
        super().__init__(task, config, {"centre": centre, "distance": (start, start)}, landmarks)
        cosine = ANY_POINTING if pointing is None else math.cos(pointing)
        self._station = _Station(
            centre=centres_H[0], radius=radius, tolerance=settings.tolerance, pointing=cosine, settling=steps
        ).packed()

    def aim(self, world: World, envs: Ints) -> None:
        _aim(world.missions, world.beliefs, envs, self._station)

    def advance(self, world: World) -> None:
        _advance(*world[:4], self.scoring, self._station)


def hold(task: type[Task], config: Config) -> Rules:
    waypoint, *others = config.task.waypoints or [beside_host(config, 2.0)]
    if others:
        raise InputError(f"config: task.waypoints: Hold stays at one waypoint, not at {1 + len(others)}")
    start = min(0.5 * config.length_scale, math.hypot(*waypoint) - 0.55 * config.length_scale)
    return Stay(task, config, waypoint, radius=0.0, start=max(start, 0.0), settling=120.0)


def standoff(task: type[Task], config: Config) -> Rules:
    stay = functools.partial(Stay, task, config, ZERO, radius=task_distance(config, 2.0), settling=300.0)
    try:
        return stay(start=0.75 * config.length_scale)
    except TouchingStart:
        return stay(start=1.05 * host_shape(config).reach)


@inline
def _goal(station: _Station, states: Floats, i: int) -> Vec3:
    return nearest_on_sphere(get3(states, i), vec3(station.centre), station.radius)


@inline
def _aim_one(mission: MissionBlock, belief: BeliefBlock, i: int, station: _Station) -> None:
    set_goal(mission, i, _goal(station, belief.state, i), GoalKind.STANDOFF if station.radius else GoalKind.WAYPOINT)


@kernel
def _aim(missions: Blocks[MissionBlock], beliefs: Blocks[BeliefBlock], envs: Ints, stations: Packed[_Station]) -> None:
    for env in envs:
        _aim_one(missions[env // LANES], beliefs[env // LANES], env % LANES, stations[0])


@kernel
def _advance(
    drones: Blocks[DroneBlock],
    beliefs: Blocks[BeliefBlock],
    missions: Blocks[MissionBlock],
    size: int,
    scoring: Packed[Scoring],
    stations: Packed[_Station],
) -> None:
    station, s = stations[0], scoring[0]
    for env in range(size):
        drone, mission, i = drones[env // LANES], missions[env // LANES], env % LANES
        _aim_one(mission, beliefs[env // LANES], i, station)
        if drone.mode[i] != Mode.FLYING.value:
            continue
        outcome = physical_outcome(drone, i, s)
        if outcome == Outcome.DOCKED.value:
            outcome = Outcome.STRAYED.value
        elif outcome == Outcome.RUNNING.value and drone.steps[i] >= station.settling:
            mission.at_timeout[i] = Outcome.HELD.value
            goal_H = _goal(station, drone.state, i)
            if not is_at(get_state(drone.state, i), goal_H, station.tolerance, s.camera_axis_B, station.pointing):
                outcome = Outcome.STRAYED.value
        mission.verdict[i] = outcome
