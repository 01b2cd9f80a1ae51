"""The swarm missions: leave the dock in turn, go on station around one centre after another, and perhaps dock.

A swarm is a group of neighbouring sub-environments, which end together. The first one's record holds its progress.
The host releases a drone when none is near the dock. All else that moves a goal follows the drones' beliefs,
while success and collisions follow the truth.
"""

import math
from typing import Any

import numpy as np

from bandit_gym._compute.blocks import LANES, Blocks, get3, scatter
from bandit_gym._compute.jit import inline, kernel, routine
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._compute.vectors import ZERO, Vec3, norm, sub, vec3
from bandit_gym._config.navigators import TRUTH
from bandit_gym._flight.beliefs import BeliefBlock
from bandit_gym._flight.missions import MissionBlock, set_goal
from bandit_gym._flight.neighbours import NOBODY, NearestSearch
from bandit_gym._io.errors import InputError
from bandit_gym._physics.contact import entry_fraction
from bandit_gym._physics.host import dock_position
from bandit_gym._physics.outcomes import GoalKind, Mode, Outcome
from bandit_gym._physics.vehicle import DroneBlock
from bandit_gym.config import Config
from bandit_gym.tasks._landmarks import Landmarks
from bandit_gym.tasks._rules import (
    Rules,
    World,
    count_visit,
    nearest_on_sphere,
    steps_in,
    task_distance,
)
from bandit_gym.tasks._scoring import Scoring, physical_outcome
from bandit_gym.tasks._task import Task

_COLLISION_CANDIDATES = 2
_CLEAR_OF_DOCK = 1.0  # m, at most, that the last drone must have gone before the next is released
_SPARE_DWELL = 1.25  # on an estimate, the swarm waits this much longer, to be surer of the truth


def station_radius(config: Config) -> float:
    """2 m for up to six drones. For more, each keeps the same share of the sphere, or of the circle."""
    crowd = max(config.swarm.drones / 6, 1.0)
    return task_distance(config, 2.0 * (crowd if config.vehicle.planar else math.sqrt(crowd)))


class _Formation(Record):
    group: int
    radius: float  # m
    tolerance: float  # m
    spacing: float  # m
    dwell: int  # steps
    believed_dwell: int
    clearance: float  # m from the dock, before the next drone is released
    target: Floats  # m
    has_target: bool
    docks: bool


class SwarmMission(Rules):
    def __init__(self, task: type[Task], config: Config, centres: list[Vec3], docks: bool) -> None:
        self.group, self._config = config.swarm.drones, config
        self.centres = np.array(centres, np.float64)
        self.radius = station_radius(config)
        target_H = np.array(config.swarm.target) if self.centres.any() else None
        landmarks = Landmarks(self.centres, self.radius, config.task.tolerance, target_H=target_H)
        super().__init__(task, config, {"docked": True}, landmarks, range_factor=2.0)
        dwell = max(steps_in(config, config.task.dwell, 60.0), 1)
        self._formation = _Formation(
            group=self.group,
            radius=self.radius,
            tolerance=config.task.tolerance,
            spacing=config.swarm.spacing,
            dwell=dwell,
            believed_dwell=dwell if config.navigation == TRUTH else round(_SPARE_DWELL * dwell),
            clearance=min(_CLEAR_OF_DOCK * config.length_scale, 0.6 * (self.radius - config._dock_height)),
            target=np.array(config.swarm.target),
            has_target=target_H is not None,
            docks=docks,
        ).packed()
        self._searches: list[NearestSearch] = []

    def begin(self, drones: Blocks[DroneBlock], envs: Ints) -> None:
        super().begin(drones, envs)
        scatter(drones, "mode", envs[envs % self.group > 0], Mode.STOWED.value)

    def check_starts(self, positions_H: Floats) -> None:
        from scipy.spatial import KDTree

        radius, target_H = self._config.vehicle.radius, self.landmarks.target_H
        for swarm in positions_H.reshape(-1, self.group, 3):
            if pairs := KDTree(swarm).query_pairs(2.0 * radius - 1e-9):
                first, second = min(pairs)
                raise InputError(
                    f"drones {first} and {second} overlap in the start state; "
                    f"their centres must be {2.0 * radius:g} m apart"
                )
        if target_H is not None:
            gaps = np.linalg.norm(positions_H - target_H, axis=1) - self._config.host.radius - radius
            if (gaps < -1e-9).any():
                raise InputError(f"drone {gaps.argmin() % self.group} is inside the target in the start state")

    def take_start(self, drones: Blocks[DroneBlock], envs: Ints) -> None:
        scatter(drones, "mode", envs, Mode.FLYING.value)

    def aim(self, world: World, envs: Ints) -> None:
        _aim_first(world.missions, world.beliefs, envs, self.centres, self.radius)

    def advance(self, world: World) -> None:
        drones, beliefs, missions, size, _ = world
        if not self._searches:
            self._searches = [NearestSearch(size, self.group, n) for n in (_COLLISION_CANDIDATES, 1)]
        true, believed = self._searches
        true.update(drones, drones)
        believed.update(drones, beliefs)
        searches = (true.nearest, true.squares, believed.squares)
        _advance(drones, missions, beliefs, self.scoring, *searches, self.centres, self._formation)


def deploy(task: type[Task], config: Config) -> Rules:
    return SwarmMission(task, config, [ZERO], docks=False)


def rendezvous(task: type[Task], config: Config) -> Rules:
    return SwarmMission(task, config, [config.swarm.target], docks=False)


def recon(task: type[Task], config: Config) -> Rules:
    return SwarmMission(task, config, [ZERO, config.swarm.target, ZERO], docks=True)


@inline
def _position(blocks: Blocks[Any], env: int) -> Vec3:
    return get3(blocks[env // LANES].state, env % LANES)


@inline
def _mode(drones: Blocks[DroneBlock], env: int) -> int:
    return drones[env // LANES].mode[env % LANES]


@inline
def _aim_at_station(
    missions: Blocks[MissionBlock], beliefs: Blocks[BeliefBlock], env: int, centre_H: Vec3, radius: float
) -> None:
    goal_H = nearest_on_sphere(_position(beliefs, env), centre_H, radius)
    set_goal(missions[env // LANES], env % LANES, goal_H, GoalKind.STANDOFF)


@kernel
def _aim_first(
    missions: Blocks[MissionBlock], beliefs: Blocks[BeliefBlock], envs: Ints, centres: Floats, radius: float
) -> None:
    for env in envs:
        _aim_at_station(missions, beliefs, env, vec3(centres[0]), radius)


@kernel
def _advance(
    drones: Blocks[DroneBlock],
    missions: Blocks[MissionBlock],
    beliefs: Blocks[BeliefBlock],
    scoring: Packed[Scoring],
    nearest: Ints,
    true_squares: Floats,
    believed_squares: Floats,
    centres: Floats,
    formations: Packed[_Formation],
) -> None:
    rules, stations, dock_H = formations[0], len(centres), dock_position(scoring[0].host)
    for first in range(0, len(nearest), rules.group):
        if _mode(drones, first) == Mode.FROZEN.value:
            continue
        end, log, i = first + rules.group, missions[first // LANES], first % LANES
        reached = False
        if log.true_stage[i] < stations:
            centre_H = vec3(centres[log.true_stage[i]])
            there = _on_station(drones, drones, true_squares, first, centre_H, rules)
            reached = count_visit(log.true_stage, log.true_dwell, i, there, rules.dwell)
        if log.stage[i] < stations - 1 + rules.docks:  # the last goal stays, until the truth agrees
            there = _on_station(drones, beliefs, believed_squares, first, vec3(centres[log.stage[i]]), rules)
            count_visit(log.stage, log.dwell, i, there, rules.believed_dwell)
        docking, complete = log.stage[i] == stations, log.true_stage[i] == stations

        failed, flying = False, 0
        for env in range(first, end):
            mission, lane = missions[env // LANES], env % LANES
            outcome = _own_outcome(drones, scoring[0], nearest, env, rules)
            if outcome == Outcome.DOCKED.value and not (complete and mission.goal_kind[lane] == GoalKind.DOCK.value):
                outcome = Outcome.INCOMPLETE.value
            mission.bonuses[lane] = reached  # the last station too, or its fuel would cost more than failing
            if outcome == Outcome.DOCKED.value:
                drones[env // LANES].mode[lane], outcome = Mode.STOWED.value, Outcome.RUNNING.value
            mission.verdict[lane] = outcome
            failed |= outcome != Outcome.RUNNING.value
            flying += _mode(drones, env) == Mode.FLYING.value

        if failed:
            _end_swarm(missions, first, end, Outcome.ABORTED.value)
        elif complete and not (rules.docks and flying):
            _end_swarm(missions, first, end, Outcome.DOCKED.value if rules.docks else Outcome.ON_STATION.value)
        elif not docking:
            _release_next(drones, first, end, dock_H, rules.clearance)
        centre_H = vec3(centres[min(log.stage[i], stations - 1)])
        _aim_swarm(drones, missions, beliefs, first, end, centre_H, rules.radius, dock_H, docking)


@inline
def _on_station(
    drones: Blocks[DroneBlock], positions: Blocks[Any], squares: Floats, first: int, centre_H: Vec3, rules: _Formation
) -> bool:
    for env in range(first, first + rules.group):
        error = abs(norm(sub(_position(positions, env), centre_H)) - rules.radius)
        crowded = squares[env, 0] < rules.spacing * rules.spacing
        if _mode(drones, env) != Mode.FLYING.value or error > rules.tolerance or crowded:
            return False
    return True


@inline
def _own_outcome(drones: Blocks[DroneBlock], s: Scoring, nearest: Ints, env: int, rules: _Formation) -> int:
    drone, i = drones[env // LANES], env % LANES
    if drone.mode[i] != Mode.FLYING.value:
        return Outcome.RUNNING.value
    start_H, end_H = get3(drone.last_position_H, i), get3(drone.state, i)
    for other in nearest[env]:
        if other != NOBODY:
            offset_H = sub(start_H, get3(drones[other // LANES].last_position_H, other % LANES))
            if _touches(offset_H, sub(end_H, _position(drones, other)), 2.0 * s.host.drone_radius):
                return Outcome.COLLIDED.value
    target_H = vec3(rules.target)  # as large as the host
    if rules.has_target and _touches(sub(start_H, target_H), sub(end_H, target_H), s.host.radius + s.host.drone_radius):
        return Outcome.COLLIDED.value
    return physical_outcome(drone, i, s)


@inline
def _touches(start: Vec3, end: Vec3, distance: float) -> bool:
    return norm(end) < distance or entry_fraction(start, sub(end, start), distance) <= 1.0


@routine
def _end_swarm(missions: Blocks[MissionBlock], first: int, end: int, outcome: int) -> None:
    for env in range(first, end):
        verdicts, lane = missions[env // LANES].verdict, env % LANES
        if verdicts[lane] == Outcome.RUNNING.value:
            verdicts[lane] = outcome


@routine
def _release_next(drones: Blocks[DroneBlock], first: int, end: int, dock_H: Vec3, clearance: float) -> None:
    for env in range(first, end):
        if _mode(drones, env) == Mode.STOWED.value:
            drones[env // LANES].mode[env % LANES] = Mode.FLYING.value
            return
        if norm(sub(_position(drones, env), dock_H)) < clearance:
            return


@routine
def _aim_swarm(
    drones: Blocks[DroneBlock],
    missions: Blocks[MissionBlock],
    beliefs: Blocks[BeliefBlock],
    first: int,
    end: int,
    centre_H: Vec3,
    radius: float,
    dock_H: Vec3,
    docking: bool,
) -> None:
    """All go on station, but for the one whose turn it is to dock: the nearest, when the dock falls free."""
    chosen, least = NOBODY, math.inf
    for env in range(first, end):
        called = missions[env // LANES].goal_kind[env % LANES] == GoalKind.DOCK.value
        if not called:
            _aim_at_station(missions, beliefs, env, centre_H, radius)
        if docking and _mode(drones, env) == Mode.FLYING.value:
            distance = -1.0 if called else norm(sub(_position(beliefs, env), dock_H))
            if distance < least:
                chosen, least = env, distance
    if chosen != NOBODY:
        set_goal(missions[chosen // LANES], chosen % LANES, dock_H, GoalKind.DOCK)
