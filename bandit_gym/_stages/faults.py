"""The stage in which valves fail."""

from typing import Any

import numpy as np

from bandit_gym._compute.blocks import LANES, BlockRows, Blocks, scatter
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.random_numbers import Stream, stream, uniform
from bandit_gym._compute.records import Ints, Packed, Record, pack
from bandit_gym._physics.outcomes import Mode
from bandit_gym._physics.vehicle import DroneBlock, LeakBlock, ValveBlock
from bandit_gym._stages.base import Batch, Stage
from bandit_gym.config import Fault, Vehicle

_RANDOM_VALVE, _NO_VALVE = -1, -2


class _Failure(Record):
    valve: int
    step: int
    chance: float
    opens: int  # 1 if the valve sticks open
    factor: float  # on its thrust
    leak: float  # the share of that which it gives while shut

    @classmethod
    def of(cls, fault: Fault, vehicle: Vehicle) -> "_Failure":
        factor = fault.factor or 0.0
        return cls(
            valve=_RANDOM_VALVE if fault.valve == "random" else fault.valve,
            step=vehicle._steps_in(fault.time),
            chance=1.0 if fault.chance is None else fault.chance,
            opens=fault.kind == "open",
            factor={"closed": 0.0, "weak": factor}.get(fault.kind, 1.0),
            leak=factor if fault.kind == "leak" else 0.0,
        )


class ValveFaults(Stage):
    def __init__(self, batch: Batch) -> None:
        config = batch.config
        faults = sorted(config.faults, key=lambda fault: fault.time)
        self._failures = pack(*(_Failure.of(fault, config.vehicle) for fault in faults))
        self.struck = np.zeros((batch.size, len(faults)), np.int64)  # the valve of each fault, in the order of time
        self._leaks = batch.leaks = LeakBlock.allocate_each(batch.size, config.vehicle.valve_count)

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return bool(batch.config.faults)

    def restart(self, batch: Batch, envs: Ints) -> None:
        _draw_valves(batch.drones, self._failures, batch.config.vehicle.valve_count, envs, self.struck)
        scatter(self._leaks, "leak", envs, 0.0)

    def step(self, batch: Batch) -> None:
        _break_valves(batch.drones, batch.valves, self._leaks, self._failures, self.struck)

    def state_arrays(self) -> dict[str, Any]:
        return {"struck valves": self.struck, "leaks": self._leaks}


@kernel
def _draw_valves(drones: Blocks[DroneBlock], failures: Packed[_Failure], valves: int, envs: Ints, struck: Ints) -> None:
    """A random fault strikes a valve that no other fault does."""
    for env in envs:
        key = drones[env // LANES].key[env % LANES]
        taken = draws = 0
        for fault in range(len(failures)):
            if failures[fault].valve != _RANDOM_VALVE:
                taken |= 1 << failures[fault].valve
        for fault in range(len(failures)):
            valve = failures[fault].valve
            while valve == _RANDOM_VALVE:
                candidate = int(valves * uniform(stream(key, Stream.FAULTS), draws))
                draws += 1
                if not taken >> candidate & 1:
                    valve = candidate
            taken |= 1 << valve
            strikes = uniform(stream(key, Stream.FAULT_CHANCE), fault) < failures[fault].chance
            struck[env, fault] = valve if strikes else _NO_VALVE


@kernel
def _break_valves(
    drones: Blocks[DroneBlock],
    valves: BlockRows[ValveBlock],
    leaks: BlockRows[LeakBlock],
    failures: Packed[_Failure],
    struck: Ints,
) -> None:
    for env in range(len(struck)):
        b, i = divmod(env, LANES)
        drone = drones[b]
        for fault in range(len(failures)):
            failure, k = failures[fault], struck[env, fault]
            if drone.steps[i] == failure.step and drone.mode[i] != Mode.FROZEN.value and k != _NO_VALVE:
                valves[b][k].valve_thrust[i] *= failure.factor
                drone.stuck_open[i] |= failure.opens << k
                leaks[b][k].leak[i] = max(leaks[b][k].leak[i], failure.leak)
