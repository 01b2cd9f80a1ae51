"""The stages for a host whose attitude matters: its motion, its reports, and a goal that follows its dock."""

from typing import Any

import numpy as np

from bandit_gym._compute.blocks import LANES, Blocks, Singles, get3, put3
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
from bandit_gym._flight.encoders import observe_hosts
from bandit_gym._flight.missions import MissionBlock
from bandit_gym._physics.dynamics import get_state
from bandit_gym._physics.host import dock_position
from bandit_gym._physics.host_motion import HOST_SIZE, LAST_ATTITUDE, SPIN, HostMotion, begin_turning, seen_from, turn
from bandit_gym._physics.outcomes import GoalKind
from bandit_gym._physics.vehicle import DroneBlock, flies
from bandit_gym._stages.base import Batch, InfoColumns, Stage
from bandit_gym.tasks._scoring import Scoring, potential_of, progress_of
from bandit_gym.tasks._shaping import potential, shape_values


class TurningHost(Stage):
    """Each sub-environment has a true host and its report, as rows of `host_motion`."""

    def __init__(self, batch: Batch) -> None:
        config = batch.config
        self._hosts = batch.hosts = np.zeros((batch.size, HOST_SIZE))
        self._reports = batch.host_reports = np.zeros((batch.size, HOST_SIZE))
        self._motion = HostMotion.of(config).packed()
        self._dock_H = np.array(config.dock_position)
        telemetry = config.sensors.host_telemetry
        is_noisy = config.navigation != TRUTH and config.host._fastest_spin > 0
        self._noise = np.outer([telemetry.attitude, telemetry.rate], config.vehicle._freedoms[3:]) * is_noisy

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return batch.config.host._has_attitude

    def restart(self, batch: Batch, envs: Ints) -> None:
        _restart(batch.drones, self._motion, self._noise, self._dock_H, envs, self._hosts, self._reports)

    def step(self, batch: Batch) -> None:
        _turn(batch.drones, self._motion, self._noise, self._hosts, self._reports)

    def state_arrays(self) -> dict[str, Any]:
        return {"hosts": self._hosts, "reports": self._reports}

    def truths(self, batch: Batch) -> InfoColumns:
        return {"host_state": self._hosts[:, :LAST_ATTITUDE].copy()}


class MovingDock(Stage):
    """It moves each goal that is the dock to where the host reports it, and finds the potential of the reward."""

    is_needed = TurningHost.is_needed

    def restart(self, batch: Batch, envs: Ints) -> None:
        _aim(batch.drones, batch.missions, batch.rules.scoring, envs, True, batch.hosts, batch.host_reports)

    def step(self, batch: Batch) -> None:
        _aim(batch.drones, batch.missions, batch.rules.scoring, batch.everyone, False, batch.hosts, batch.host_reports)

    def resume(self, batch: Batch) -> None:
        self.restart(batch, batch.everyone)

    def observe(self, batch: Batch, envs: Ints) -> Singles:
        return observe_hosts(batch.beliefs, batch.host_reports, batch.observation_type != "readings")[envs]


@inline
def _report(drone: DroneBlock, i: int, step: int, noise: Floats, host: Floats, report: Floats) -> None:
    key = stream(drone.noise_key[i], Stream.HOST_TELEMETRY)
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
