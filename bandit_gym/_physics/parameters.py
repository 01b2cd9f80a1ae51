"""A config as one flat record, which is how compiled code reads it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.records import as_record
from bandit_gym._physics.constants import STANDARD_GRAVITY, STEP, VALVES
from bandit_gym._physics.host import host_shape
from bandit_gym.config import Config

Parameters = Any  # the record, inside compiled code
RANDOM_VALVE = -1


def pack_parameters(config: Config, task_range: float, time_weight: float) -> NDArray[np.void]:
    """`task_range` is the task's own, which the config may replace, and `time_weight` multiplies the cost of time."""
    vehicle, errors, reward = config.vehicle, config.errors, config.reward
    # At constant mass, the propellant counts as part of the structure.
    loose_mass = vehicle.propellant if errors.mass_loss else 0.0
    dry_centre, dry_inertia = vehicle._without(loose_mass)
    moments, axes = np.linalg.eigh(dry_inertia)
    faults = sorted(config.faults, key=lambda fault: fault.time)

    def per_fault(values: list[Any], kind: type) -> NDArray[Any]:
        return np.array(values + [0] * (VALVES - len(values)), kind)

    return as_record(
        host=host_shape(config).packed()[0],
        orbit_rate=config.orbit.rate,
        propellant=vehicle.propellant,
        exhaust_speed=vehicle.isp * STANDARD_GRAVITY,
        mass_loss=float(errors.mass_loss),
        dry_mass=vehicle.mass - loose_mass,
        dry_centre=dry_centre,
        dry_moments=moments,
        dry_axes=axes.T,
        tank_position=vehicle.tank_position,
        tank_radius=vehicle.tank_radius,
        valve_position=[thruster.position for thruster in vehicle.thrusters],
        valve_direction=[thruster.force / thruster.thrust for thruster in vehicle.thrusters],
        valve_thrust=[thruster.thrust for thruster in vehicle.thrusters],
        calibration=errors.calibration,
        jitter=errors.jitter,
        misalignment=errors.misalignment,
        inertia_error=errors.inertia,
        thrust_decay=errors.thrust_decay,
        droop=errors.droop,
        fault_count=len(faults),
        fault_valve=per_fault([RANDOM_VALVE if f.valve == "random" else f.valve for f in faults], np.int64),
        fault_step=per_fault([math.ceil(f.time / STEP - 1e-6) for f in faults], np.int64),
        fault_opens=per_fault([f.kind == "open" for f in faults], np.int64),
        fault_factor=per_fault([f.factor or float(f.kind == "open") for f in faults], np.float64),
        range=config.task.range or task_range,
        reward_success=reward.success,
        reward_failure=reward.failure,
        reward_firing=reward.firing,
        reward_step=time_weight * reward.second * STEP,
        reward_waypoint=reward.waypoint,
        shaping=float(reward.shaping),
        shaping_discount=reward.shaping_discount,
    )
