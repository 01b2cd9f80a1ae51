"""The swarm missions: leave the dock in turn, go on station around one centre after another, and perhaps dock.

A swarm is a group of neighbouring members, which end together. Its progress is kept in the record of its first.
The host releases a drone when none is near the dock. All else that moves a goal follows the drones' beliefs,
while success and collisions follow the truth.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, Blocks, get3, scatter
from bandit_gym._compute.jit import inline, kernel, routine
from bandit_gym._compute.random_numbers import Stream, stream
from bandit_gym._compute.records import as_record
from bandit_gym._compute.vectors import ZERO, Vec3, norm, sub, vec3
from bandit_gym._io.errors import InputError
from bandit_gym._physics.constants import DRONE_RADIUS, HOST_RADIUS
from bandit_gym._physics.contact import entry_fraction
from bandit_gym._physics.dynamics import put_state
from bandit_gym._physics.parameters import Parameters
from bandit_gym._sim.navigators import TRUTH
from bandit_gym._sim.neighbours import NOBODY, NearestSearch
from bandit_gym._sim.outcomes import GoalKind, Mode, Outcome
from bandit_gym.config import Config
from bandit_gym.tasks._landmarks import Landmarks
from bandit_gym.tasks._rules import (
    DOCK_H,
    Rules,
    count_visit,
    docked_start,
    nearest_on_sphere,
    range_for,
    set_goal,
    steps_in,
)
from bandit_gym.tasks._scoring import physical_outcome

_COLLISION_CANDIDATES = 2
_CLEAR_OF_DOCK = 1.0  # m, at most, that the last drone must have gone before the next is released
_SPARE_DWELL = 1.25  # on an estimate, the swarm waits this much longer, to be surer of the truth


def station_radius(config: Config) -> float:
    """2 m for up to six drones. For more, each keeps the same share of the sphere."""
    return config.task.distance or 2.0 * math.sqrt(max(config.swarm.drones / 6, 1.0))


class SwarmMission(Rules):
    time_weight = 0.0  # hours of flight would outweigh any failure

    def __init__(self, config: Config, centres: list[Vec3], docks: bool) -> None:
        self.group = config.swarm.drones
        self.centres = np.array(centres, np.float64)
        self.radius = station_radius(config)
        self.farthest_goal = float(np.linalg.norm(self.centres, axis=1).max()) + self.radius
        self.range = 2.0 * range_for(self.farthest_goal)
        target_H = np.array(config.swarm.target) if self.centres.any() else None
        self.landmarks = Landmarks(self.centres, self.radius, config.task.tolerance, target_H=target_H)
        dwell = max(steps_in(config.task.dwell, 60.0), 1)
        self._rules = as_record(
            radius=self.radius,
            tolerance=config.task.tolerance,
            spacing=config.swarm.spacing,
            dwell=dwell,
            believed_dwell=dwell if config.navigation == TRUTH else round(_SPARE_DWELL * dwell),
            clearance=min(_CLEAR_OF_DOCK, 0.6 * (self.radius - DOCK_H[2])),
            target=np.array(config.swarm.target),
            has_target=bool(self.centres.any()),
            docks=docks,
            group=self.group,
        )
        self._searches: list[NearestSearch] = []

    def begin(self, drones: Blocks, missions: Blocks, members: NDArray[np.int64]) -> None:
        _begin(drones, members, self.group)

    def check_starts(self, positions_H: NDArray[np.float64]) -> None:
        from scipy.spatial import KDTree

        for swarm in positions_H.reshape(-1, self.group, 3):
            if pairs := KDTree(swarm).query_pairs(2.0 * DRONE_RADIUS - 1e-9):
                first, second = min(pairs)
                raise InputError(
                    f"drones {first} and {second} overlap in the start state; "
                    f"their centres must be {2.0 * DRONE_RADIUS:g} m apart"
                )
        gaps = np.linalg.norm(positions_H - self._rules["target"], axis=1) - HOST_RADIUS - DRONE_RADIUS
        if self.centres.any() and (gaps < -1e-9).any():
            raise InputError(f"drone {gaps.argmin() % self.group} is inside the target in the start state")

    def take_start(self, drones: Blocks, missions: Blocks, members: NDArray[np.int64]) -> None:
        scatter(drones, "mode", members, Mode.FLYING.value)

    def aim(self, missions: Blocks, beliefs: Blocks, members: NDArray[np.int64]) -> None:
        _aim_first(missions, beliefs, members, self.centres, self.radius)

    def advance(self, simulator: Any) -> None:
        drones, beliefs = simulator.drones, simulator.navigation.beliefs
        if not self._searches:
            self._searches = [NearestSearch(simulator.size, self.group, n) for n in (_COLLISION_CANDIDATES, 1)]
        true, believed = self._searches
        true.update(drones, drones)
        believed.update(drones, beliefs)
        searches = (true.members, true.squares, believed.squares)
        _advance(drones, simulator.missions, beliefs, simulator.parameters, *searches, self.centres, self._rules)


def deploy(config: Config) -> Rules:
    return SwarmMission(config, [ZERO], docks=False)


def rendezvous(config: Config) -> Rules:
    return SwarmMission(config, [config.swarm.target], docks=False)


def recon(config: Config) -> Rules:
    return SwarmMission(config, [ZERO, config.swarm.target, ZERO], docks=True)


@kernel
def _begin(drones: Blocks, members: NDArray[np.int64], group: int) -> None:
    for member in members:
        drone, i = drones[member // LANES], member % LANES
        put_state(drone.state, i, docked_start(stream(drone.key[i], Stream.START)))
        drone.mode[i] = Mode.STOWED.value if member % group else Mode.FLYING.value


@inline
def _position(blocks: Blocks, member: int) -> Vec3:
    return get3(blocks[member // LANES].state, member % LANES)


@inline
def _mode(drones: Blocks, member: int) -> int:
    return drones[member // LANES].mode[member % LANES]


@inline
def _aim_at_station(missions: Blocks, beliefs: Blocks, member: int, centre_H: Vec3, radius: float) -> None:
    goal_H = nearest_on_sphere(_position(beliefs, member), centre_H, radius)
    set_goal(missions[member // LANES], member % LANES, goal_H, GoalKind.STANDOFF)


@kernel
def _aim_first(missions: Blocks, beliefs: Blocks, members: NDArray[np.int64], centres: Any, radius: float) -> None:
    for member in members:
        _aim_at_station(missions, beliefs, member, vec3(centres[0]), radius)


@kernel
def _advance(
    drones: Blocks,
    missions: Blocks,
    beliefs: Blocks,
    parameters: Any,
    nearest: Any,
    true_squares: Any,
    believed_squares: Any,
    centres: Any,
    all_rules: Any,
) -> None:
    rules, stations = all_rules[0], len(centres)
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
        for member in range(first, end):
            mission, lane = missions[member // LANES], member % LANES
            outcome = _own_outcome(drones, parameters[0], nearest, member, rules)
            if outcome == Outcome.DOCKED.value and not (complete and mission.goal_kind[lane] == GoalKind.DOCK.value):
                outcome = Outcome.INCOMPLETE.value
            mission.bonuses[lane] = reached  # the last station too, or its fuel would cost more than failing
            if outcome == Outcome.DOCKED.value:
                drones[member // LANES].mode[lane], outcome = Mode.STOWED.value, Outcome.RUNNING.value
            mission.verdict[lane] = outcome
            failed |= outcome != Outcome.RUNNING.value
            flying += _mode(drones, member) == Mode.FLYING.value

        if failed:
            _end_swarm(missions, first, end, Outcome.ABORTED.value)
        elif complete and not (rules.docks and flying):
            _end_swarm(missions, first, end, Outcome.DOCKED.value if rules.docks else Outcome.ON_STATION.value)
        elif not docking:
            _release_next(drones, first, end, rules.clearance)
        centre_H = vec3(centres[min(log.stage[i], stations - 1)])
        _aim_swarm(drones, missions, beliefs, first, end, centre_H, rules.radius, docking)


@inline
def _on_station(drones: Blocks, positions: Blocks, squares: Any, first: int, centre_H: Vec3, rules: Any) -> bool:
    for member in range(first, first + rules.group):
        error = abs(norm(sub(_position(positions, member), centre_H)) - rules.radius)
        crowded = squares[member, 0] < rules.spacing * rules.spacing
        if _mode(drones, member) != Mode.FLYING.value or error > rules.tolerance or crowded:
            return False
    return True


@inline
def _own_outcome(drones: Blocks, p: Parameters, nearest: Any, member: int, rules: Any) -> int:
    drone, i = drones[member // LANES], member % LANES
    if drone.mode[i] != Mode.FLYING.value:
        return Outcome.RUNNING.value
    start_H, end_H = get3(drone.last_position_H, i), get3(drone.state, i)
    for other in nearest[member]:
        if other != NOBODY:
            offset_H = sub(start_H, get3(drones[other // LANES].last_position_H, other % LANES))
            if _touches(offset_H, sub(end_H, _position(drones, other)), 2.0 * DRONE_RADIUS):
                return Outcome.COLLIDED.value
    target_H = vec3(rules.target)  # as large as the host
    if rules.has_target and _touches(sub(start_H, target_H), sub(end_H, target_H), HOST_RADIUS + DRONE_RADIUS):
        return Outcome.COLLIDED.value
    return physical_outcome(drone, i, p)


@inline
def _touches(start: Vec3, end: Vec3, distance: float) -> bool:
    return norm(end) < distance or entry_fraction(start, sub(end, start), distance) <= 1.0


@routine
def _end_swarm(missions: Blocks, first: int, end: int, outcome: int) -> None:
    for member in range(first, end):
        verdicts, lane = missions[member // LANES].verdict, member % LANES
        if verdicts[lane] == Outcome.RUNNING.value:
            verdicts[lane] = outcome


@routine
def _release_next(drones: Blocks, first: int, end: int, clearance: float) -> None:
    for member in range(first, end):
        if _mode(drones, member) == Mode.STOWED.value:
            drones[member // LANES].mode[member % LANES] = Mode.FLYING.value
            return
        if norm(sub(_position(drones, member), DOCK_H)) < clearance:
            return


@routine
def _aim_swarm(
    drones: Blocks,
    missions: Blocks,
    beliefs: Blocks,
    first: int,
    end: int,
    centre_H: Vec3,
    radius: float,
    docking: bool,
) -> None:
    """All go on station, but for the one whose turn it is to dock: the nearest, when the dock falls free."""
    chosen, least = NOBODY, math.inf
    for member in range(first, end):
        called = missions[member // LANES].goal_kind[member % LANES] == GoalKind.DOCK.value
        if not called:
            _aim_at_station(missions, beliefs, member, centre_H, radius)
        if docking and _mode(drones, member) == Mode.FLYING.value:
            distance = -1.0 if called else norm(sub(_position(beliefs, member), DOCK_H))
            if distance < least:
                chosen, least = member, distance
    if chosen != NOBODY:
        set_goal(missions[chosen // LANES], chosen % LANES, DOCK_H, GoalKind.DOCK)
