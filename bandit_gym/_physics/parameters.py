"""A config's physics as one record, which is how compiled code reads it."""

from typing import Any

import numpy as np

from bandit_gym._compute.records import Floats, Ints, Record
from bandit_gym._physics.coasting import Surroundings
from bandit_gym._physics.host import HostShape, host_shape
from bandit_gym._physics.temperature import Heat
from bandit_gym._physics.vehicle import VehicleDesign, vehicle_design
from bandit_gym.config import Config

RANDOM_VALVE, NO_VALVE = -1, -2


class Parameters(Record):
    vehicle: VehicleDesign
    host: HostShape
    surroundings: Surroundings
    heat: Heat
    # The config's `errors`.
    calibration: float
    jitter: float
    misalignment: float
    inertia_error: float
    thrust_decay: float
    droop: float
    # Its faults in the order of time, padded to one for each valve.
    fault_count: int
    fault_valve: Ints
    fault_step: Ints
    fault_opens: Ints
    fault_factor: Floats
    fault_leak: Floats
    fault_chance: Floats


def parameters_of(config: Config) -> Parameters:
    vehicle, errors = config.vehicle, config.errors
    faults = sorted(config.faults, key=lambda fault: fault.time)

    def per_fault(values: list[Any]) -> Any:
        return np.array(values + [0] * (vehicle.valve_count - len(values)))

    return Parameters(
        vehicle=vehicle_design(config),
        host=host_shape(config),
        surroundings=Surroundings.of(config),
        heat=Heat.of(config),
        calibration=errors.calibration,
        jitter=errors.jitter,
        misalignment=errors.misalignment,
        inertia_error=errors.inertia,
        thrust_decay=errors.thrust_decay,
        droop=errors.droop,
        fault_count=len(faults),
        fault_valve=per_fault([RANDOM_VALVE if fault.valve == "random" else fault.valve for fault in faults]),
        fault_step=per_fault([vehicle._steps_in(fault.time) for fault in faults]),
        fault_chance=per_fault([1.0 if fault.chance is None else fault.chance for fault in faults]),
        fault_opens=per_fault([fault.kind == "open" for fault in faults]),
        fault_factor=per_fault([{"closed": 0.0, "weak": fault.factor}.get(fault.kind, 1.0) for fault in faults]),
        fault_leak=per_fault([fault.factor if fault.kind == "leak" else 0.0 for fault in faults]),
    )
