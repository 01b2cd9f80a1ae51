"""A config for the simulator, from the valves that a log has shown."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from bandit_gym._io.config_files import config_to_dict, load_config, merged
from bandit_gym._io.errors import InputError
from bandit_gym.config import Config

from ..motion_log import Floats
from .valve_estimates import ValveEstimate

_NO_THRUST = 1e-9  # N; a config needs some
_PROPELLANT_SHARE = 1 / 30  # of the mass, as in the default vehicle; a log cannot tell


def rebuild_vehicle(valves: Sequence[ValveEstimate], mass: float, inertia: Floats, design: Config | None) -> Config:
    """Each valve is placed so that it gives the measured force and torque. The config's errors are what is unsure.

    With a `design`, what the log says is weighed against it, and a valve that the log did not show stays as designed.
    """
    count = (design or Config()).vehicle.valve_count
    if len(valves) != count:
        raise InputError(f"the simulator's vehicle has {count} valves, and the log has {len(valves)}")
    if any(len(valve.acceleration or ()) == 2 or len(valve.angular_acceleration or ()) == 1 for valve in valves):
        raise InputError("the simulator's vehicle flies in 3-D, and the log is planar")
    if design is not None:
        thrusters, doubts = zip(*(_updated(valve, inertia, design) for valve in valves), strict=True)
        settings = merged(config_to_dict(design), {"faults": []})
    else:
        thrusters, doubts = zip(*(_measured(valve, inertia) for valve in valves), strict=True)
        tilts = [math.radians(valve.direction_sd_deg) for valve in valves if valve.direction_sd_deg is not None]
        errors = {"mass_loss": False, "thrust_decay": 0, "misalignment": min(float(np.median(tilts or [0])), 0.5)}
        settings = {"vehicle": {"propellant": _PROPELLANT_SHARE * mass}, "errors": errors}
    vehicle = {"mass": mass, "inertia": inertia, "thrusters": list(thrusters)}
    # The inertia's own error is in the measured turns already.
    errors = {"calibration": min(float(np.median(doubts)), 1.0), "inertia": 0}
    return load_config(merged(settings, {"vehicle": vehicle, "errors": errors}))


def _measured(valve: ValveEstimate, inertia: Floats) -> tuple[dict[str, Any], float]:
    if valve.status == "dead":
        return {"position": [0, 0, 0], "direction": valve.direction or [0, 0, 1], "thrust": _NO_THRUST}, 0.0
    if valve.status not in ("ok", "weak") or not (valve.direction and valve.thrust_n and valve.angular_acceleration):
        raise InputError(f"the log does not show both the push and the turn of valve {valve.valve} ({valve.status})")
    direction, torque = np.array(valve.direction), inertia @ valve.angular_acceleration
    # A valve's torque is at right angles to its push. Of the two, the one that is known less well gives way.
    torque_sd, size = np.linalg.norm(inertia @ np.diag(valve.angular_acceleration_sd or [])), np.linalg.norm(torque)
    if size > 0:
        tilt_variance = math.radians(valve.direction_sd_deg or 0.0) ** 2
        share = tilt_variance / (tilt_variance + torque_sd**2 / (3 * size**2) + 1e-300)
        direction = direction - share * (direction @ torque) * torque / size**2
    force = valve.thrust_n * direction / np.linalg.norm(direction)
    return _thruster(force, torque, np.zeros(3)), (valve.thrust_sd_n or 0.0) / valve.thrust_n


def _updated(valve: ValveEstimate, inertia: Floats, design: Config) -> tuple[dict[str, Any], float]:
    planned, errors = design.vehicle.thrusters[valve.valve], design.errors
    if valve.status in ("inseparable", "unobserved") or valve.thrust_n is None or valve.thrust_sd_n is None:
        return planned.model_dump(), errors.calibration
    if valve.status == "dead":
        return planned.model_dump() | {"thrust": _NO_THRUST}, 0.0
    gain, gain_sd = valve.thrust_n / planned.thrust, valve.thrust_sd_n / planned.thrust
    if abs(gain - 1) < 3 * math.hypot(errors.calibration, gain_sd):  # or else the design is no guide
        weight = errors.calibration**2 / (errors.calibration**2 + gain_sd**2)
        gain, gain_sd = 1 + weight * (gain - 1), gain_sd * math.sqrt(weight)
    turn = gain * design.vehicle.impulses[valve.valve, 3:] / design.vehicle.step
    if valve.angular_acceleration is not None:
        prior = (errors.inertia**2 + gain_sd**2) * turn**2 + (2 * errors.misalignment) ** 2 * (turn @ turn)
        turn += prior / (prior + np.square(valve.angular_acceleration_sd or [])) * (valve.angular_acceleration - turn)
    force, torque = gain * planned.force, inertia @ turn
    if torque.any():  # the turn is the better known, so the push gives way to it
        direction = force - (force @ torque) * torque / (torque @ torque)
        force = direction * np.linalg.norm(force) / np.linalg.norm(direction)
    return _thruster(force, torque, np.array(planned.position)), gain_sd / gain


def _thruster(force: Floats, torque: Floats, near: Floats) -> dict[str, Any]:
    """Every point of a line gives this torque; this takes the one nearest to `near`."""
    position = near + np.cross(force, torque - np.cross(near, force)) / (force @ force)
    thrust = float(np.linalg.norm(force))
    return {"position": position, "direction": force / thrust, "thrust": thrust}
