"""The stage for a host whose attitude matters: its motion, its reports, and a goal that follows its dock."""

import numpy as np

from bandit_gym._compute.blocks import LANES, Blocks, get3, put3
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.random_numbers import Stream, normal3, stream
from bandit_gym._compute.records import Floats, Ints, Packed
from bandit_gym._compute.vectors import (
    add,
    cross,
    norm,
    quat,
    rotate,
    store3,
    store4,
    sub,
    turned,
    vec3,
)
from bandit_gym._config.navigators import TRUTH
from bandit_gym._flight.missions import MissionBlock
from bandit_gym._physics.dynamics import get_state
from bandit_gym._physics.host import dock_position
from bandit_gym._physics.host_motion import HOST_SIZE, LAST_ATTITUDE, SPIN, HostMotion, begin_turning, seen_from, turn
from bandit_gym._physics.outcomes import GoalKind
from bandit_gym._physics.vehicle import DroneBlock, flies
from bandit_gym.config import Config
from bandit_gym.tasks._rules import World
from bandit_gym.tasks._scoring import Scoring, potential_of, progress_of
from bandit_gym.tasks._shaping import potential, shape_values


class Hosts:
    """One for each sub-environment. `truth` and `reported` have the rows of `host_motion`."""

    def __init__(self, config: Config, size: int) -> None:
        self.truth, self.reported = np.zeros((size, HOST_SIZE)), np.zeros((size, HOST_SIZE))
        self._motion, self._dock_H = HostMotion.of(config).packed(), np.array(config.dock_position)
        telemetry, exact = config.sensors.host_telemetry, config.navigation == TRUTH or not config.host._fastest_spin
        self._noise = np.outer([telemetry.attitude, telemetry.rate], config.vehicle._freedoms[3:]) * (not exact)

    def restart(self, drones: Blocks[DroneBlock], envs: Ints) -> None:
        """After the task has placed the drones."""
        _restart(drones, self._motion, self._noise, self._dock_H, envs, self.truth, self.reported)

    def turn(self, drones: Blocks[DroneBlock]) -> None:
        """Before the plant's step."""
        _turn(drones, self._motion, self._noise, self.truth, self.reported)

    def aim(self, world: World, scoring: Packed[Scoring], envs: Ints, beginning: bool = False) -> None:
        """Move each goal that is the dock to where the host reports it, and find the potential of the reward."""
        _aim(world.drones, world.missions, scoring, envs, beginning, self.truth, self.reported)


@inline
def _report(drone: DroneBlock, i: int, step: int, noise: Floats, host: Floats, report: Floats) -> None:
    key = stream(drone.key[i], Stream.HOST_TELEMETRY)
    report[:] = 0.0
    for part in range(2 if noise[0, 2] + noise[1, 2] > 0.0 else 0):
        draws = normal3(key, 2 * step + part)
        for axis in range(3):
            report[SPIN * part + axis] = noise[part, axis] * draws[axis]
    store4(report, turned(quat(host), vec3(report)))
    store3(report[SPIN:], add(vec3(host[SPIN:]), vec3(report[SPIN:])))


@kernel
def _restart(
    drones: Blocks[DroneBlock],
    motions: Packed[HostMotion],
    noise: Floats,
    dock_H: Floats,
    envs: Ints,
    hosts: Floats,
    reports: Floats,
) -> None:
    for env in envs:
        drone, i = drones[env // LANES], env % LANES
        begin_turning(hosts[env], motions[0], drone.key[i])
        _report(drone, i, 0, noise, hosts[env], reports[env])
        if get3(drone.state, i) == vec3(dock_H):  # it leaves a moving dock
            put3(drone.state[3:], i, add(get3(drone.state[3:], i), cross(vec3(hosts[env, SPIN:]), vec3(dock_H))))


@kernel
def _turn(
    drones: Blocks[DroneBlock], motions: Packed[HostMotion], noise: Floats, hosts: Floats, reports: Floats
) -> None:
    for env in range(len(hosts)):
        drone, i = drones[env // LANES], env % LANES
        if flies(drone, i):
            turn(hosts[env], motions[0])
            _report(drone, i, drone.steps[i] + 1, noise, hosts[env], reports[env])


@kernel
def _aim(
    drones: Blocks[DroneBlock],
    missions: Blocks[MissionBlock],
    scoring: Packed[Scoring],
    envs: Ints,
    beginning: bool,
    hosts: Floats,
    reports: Floats,
) -> None:
    s = scoring[0]
    shape, dock_T = shape_values(s.shape), dock_position(s.host)
    for env in envs:
        drone, mission, i, host = drones[env // LANES], missions[env // LANES], env % LANES, hosts[env]
        by_progress = s.by_progress and not beginning
        if not flies(drone, i) and not beginning:
            continue
        if mission.goal_kind[i] != GoalKind.DOCK.value:
            now = progress_of(drone, mission, i) if by_progress else potential_of(drone, mission, i, shape)
        else:
            put3(mission.goal_H, i, rotate(quat(reports[env]), dock_T))
            if by_progress:  # against the dock's own motion, or else following it for ever would pay
                before_H = sub(get3(drone.last_position_H, i), rotate(quat(host[LAST_ATTITUDE:]), dock_T))
                now = norm(before_H) - norm(sub(get3(drone.state, i), rotate(quat(host), dock_T)))
            else:
                now = potential(seen_from(host, get_state(drone.state, i)), dock_T, True, shape)
        (mission.last_potential if beginning else mission.potential)[i] = now
