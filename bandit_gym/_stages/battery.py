"""The stage for the battery, whose gauge the drone reads without error."""

from typing import Any

import numpy as np

from bandit_gym._compute.blocks import LANES, Blocks, Singles
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._flight.layout import Slot
from bandit_gym._flight.missions import NO_VERDICT, MissionBlock
from bandit_gym._physics.outcomes import Outcome
from bandit_gym._physics.outside_forces import is_free
from bandit_gym._physics.vehicle import DroneBlock
from bandit_gym._stages.base import Batch, InfoColumns, Stage

CHARGE = Slot("charge", 1, "what is left in the battery, as a share of its capacity", low=0.0, centre=1.0)


class _Drain(Record):
    """These are shares of the capacity in one step."""

    always: float
    imaging: float
    valve: float


class BatteryCharge(Stage):
    def __init__(self, batch: Batch) -> None:
        battery = batch.config.battery
        assert battery is not None
        per_watt = batch.config.step / battery.capacity
        self._drain = _Drain(
            always=per_watt * (battery.avionics + battery.camera),
            imaging=per_watt * battery.imaging * bool(batch.rules.landmarks.pointing),
            valve=per_watt * battery.valve,
        ).packed()
        self.charges = np.ones(batch.size)

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return batch.config.battery is not None

    def restart(self, batch: Batch, envs: Ints) -> None:
        self.charges[envs] = 1.0

    def step(self, batch: Batch) -> None:
        _discharge(batch.drones, batch.missions, self._drain, batch.rules.group, self.charges)

    def state_arrays(self) -> dict[str, Any]:
        return {"charges": self.charges}

    def observe(self, batch: Batch, envs: Ints) -> Singles:
        return self.charges[envs, None].astype(np.float32)

    def summary(self, batch: Batch, env: int) -> dict[str, Any]:
        return {CHARGE.name: self.charges.item(env)}

    def info(self, batch: Batch) -> InfoColumns:
        return {CHARGE.name: self.charges.copy()}


@kernel
def _discharge(
    drones: Blocks[DroneBlock], missions: Blocks[MissionBlock], drains: Packed[_Drain], group: int, charges: Floats
) -> None:
    drain = drains[0]
    for env in range(len(charges)):
        drone, mission, i = drones[env // LANES], missions[env // LANES], env % LANES
        if not is_free(drone, i):
            continue
        used = drain.always + drain.imaging * (mission.dwell[i] > 0) + drain.valve * drone.step_firings[i]
        charges[env] = max(charges[env] - used, 0.0)
        if charges[env] == 0.0 and mission.verdict[i] in (NO_VERDICT, Outcome.RUNNING.value, Outcome.ABORTED.value):
            for other in range(env - env % group, env - env % group + group):
                verdicts, j = missions[other // LANES].verdict, other % LANES
                if verdicts[j] in (NO_VERDICT, Outcome.RUNNING.value):
                    verdicts[j] = Outcome.ABORTED.value
            mission.verdict[i] = Outcome.OUT_OF_POWER.value
