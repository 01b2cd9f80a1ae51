"""The stage in which a drone turns home, is recharged and refuelled on the dock, and leaves on its next sortie."""

from typing import Any

import numpy as np

from bandit_gym._compute.blocks import LANES, Blocks, put3
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._compute.vectors import ZERO
from bandit_gym._flight.beliefs import BeliefBlock
from bandit_gym._flight.missions import NO_VERDICT, MissionBlock, set_goal
from bandit_gym._io.errors import InputError
from bandit_gym._physics.host import dock_position
from bandit_gym._physics.outcomes import GoalKind, Mode, Outcome
from bandit_gym._physics.vehicle import DroneBlock, flies
from bandit_gym._stages.base import Batch, InfoColumns, Stage
from bandit_gym._stages.battery import BatteryCharge
from bandit_gym.tasks._scoring import Scoring


class _Service(Record):
    reserve: float  # of the capacity
    charging: float  # of the capacity, in a step
    refuelling: float  # kg in a step
    tank: float  # kg
    waypoints: int


class Servicing(Stage):
    """It overrules a tour, which would end at its first docking. The dock lets go once battery and tank are full."""

    def __init__(self, batch: Batch) -> None:
        config, battery = batch.config, batch.config.battery
        assert battery is not None
        if config.host._fastest_spin:
            raise InputError(f"host: {batch.task_id} keeps a drone on the dock, which needs a host that does not turn")
        if config.task.start and not config.task.start.docked:
            raise InputError(f"task.start: every sortie of {batch.task_id} starts on the dock")
        self._service = _Service(
            reserve=battery.reserve,
            charging=config.step * battery.charging / battery.capacity,
            refuelling=config.step * battery.refuelling * config.vehicle.propellant,
            tank=config.vehicle.propellant,
            waypoints=len(batch.rules.landmarks.centres_H),
        ).packed()
        self._sorties = np.zeros(batch.size, np.int64)

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return batch.task._recharges

    def restart(self, batch: Batch, envs: Ints) -> None:
        self._sorties[envs] = 1

    def step(self, batch: Batch) -> None:
        charges, ready = batch.stage(BatteryCharge).charges, np.empty(batch.size, np.int64)
        count = _serve(batch.drones, batch.beliefs, batch.missions, batch.scoring, self._service, charges, ready)
        if count:
            self._sorties[ready[:count]] += 1
            batch.rules.begin(batch.drones, ready[:count])
            for stage in batch.stages:
                stage.relaunch(batch, ready[:count])

    def state_arrays(self) -> dict[str, Any]:
        return {"sorties": self._sorties}

    def summary(self, batch: Batch, env: int) -> dict[str, Any]:
        return {"sorties": self._sorties.item(env)}

    def info(self, batch: Batch) -> InfoColumns:
        return {"sorties": self._sorties.copy()}


@kernel
def _serve(
    drones: Blocks[DroneBlock],
    beliefs: Blocks[BeliefBlock],
    missions: Blocks[MissionBlock],
    scoring: Packed[Scoring],
    services: Packed[_Service],
    charges: Floats,
    ready: Ints,
) -> int:
    """List the drones that leave the dock now, and return their number."""
    service, count = services[0], 0
    for env in range(len(charges)):
        b, i = env // LANES, env % LANES
        drone, mission = drones[b], missions[b]
        if drone.mode[i] == Mode.STOWED.value:
            mission.bonuses[i] = 0.0
            charges[env] = min(charges[env] + service.charging, 1.0)
            drone.propellant[i] = min(drone.propellant[i] + service.refuelling, service.tank)
            beliefs[b].propellant[i] = drone.propellant[i] / service.tank
            if charges[env] == 1.0 and drone.propellant[i] == service.tank:
                drone.mode[i], drone.contact[i], drone.closing_speed[i] = Mode.FLYING.value, Outcome.RUNNING.value, 0.0
                mission.verdict[i] = NO_VERDICT
                ready[count] = env
                count += 1
        elif flies(drone, i) and drone.contact[i] == Outcome.DOCKED.value and mission.stage[i] < service.waypoints:
            drone.mode[i], mission.verdict[i] = Mode.STOWED.value, Outcome.RUNNING.value
            for state in (drone.state, beliefs[b].state):
                put3(state[3:], i, ZERO)
                put3(state[10:], i, ZERO)
            set_goal(mission, i, dock_position(scoring[0].host), GoalKind.DOCK)
        elif flies(drone, i) and charges[env] < service.reserve:
            set_goal(mission, i, dock_position(scoring[0].host), GoalKind.DOCK)
    return count
