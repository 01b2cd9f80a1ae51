"""A config for the simulator, from the valves that a log has shown."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bandit_gym._config.files import config_to_dict, load_config, merged
from bandit_gym._config.vehicle import FEWEST_VALVES, MOST_VALVES, STANDARD_GRAVITY, STEP
from bandit_gym._io.errors import InputError
from bandit_gym.config import Config

from ..motion_log import Floats
from .channels import KINDS
from .fitting import LogFit
from .valve_estimates import ValveEstimate
from .verdicts import Verdicts

_NO_THRUST = 1e-9  # N; a config needs some
_PROPELLANT_SHARE = 1 / 30  # of the mass, as in the default vehicle; a log cannot tell
_SHORTEST_PULSE = 0.01  # s
_TELLING_DELAY = 0.01  # s; a smaller σ changes no flight
_LEAST_NOISE = 1e-4  # m and rad


def _conditions(fit: LogFit, verdicts: Verdicts) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return what else a log has shown, as settings: those measured, and those assumed where no design is given."""
    log, model, delay_sd = fit.log, fit.valves.model, fit.valves.sd.delay
    linear, angular = (fit.channels.get(kind) for kind in KINDS)
    delay = max(model.delay, -model.stretch, 0.0)
    vehicle: dict[str, Any] = {"planar": log.planar, "valve_delay": round(delay, 4)}
    vehicle["closing_delay"] = round(delay + model.stretch, 4) if model.stretch else None
    vehicle["dead_time"] = round(model.dead_time, 4)
    measured: dict[str, Any] = {"vehicle": vehicle, "errors": {"droop": round(model.droop, 4)}}
    measured["faults"] = [_fault(valve) for valve in verdicts.valves if valve.leak is not None]
    assumed: dict[str, Any] = {"vehicle": {"minimum_on_time": _shortest_pulse(fit)}}
    if delay_sd > _TELLING_DELAY:
        measured["randomize"] = {"valve_delay": [0.0, 2 * delay_sd]}
    if linear is None or angular is None or linear.source == "accelerometer":  # which feels no tilt
        return measured, assumed
    if fit.point is not None:
        vehicle["tracked_point"] = _padded(fit.point.offset.tolist())
    posterior, after_steady = verdicts.posterior, len(verdicts.valves) + 1
    forces, torques = (posterior.mean[posterior.places[kind][after_steady:]] for kind in KINDS)
    if log.planar and len(forces):
        drag, spin_drag = np.clip([-np.trace(forces[1:3]) / 2, -torques[0, 0]], 0.0, 1.0)
        measured["table"] = {"tilt": forces[0] / STANDARD_GRAVITY, "drag": drag, "spin_drag": spin_drag}
    if log.planar and linear.source == angular.source == "pose":
        position, attitude = ([max(each.noise, _LEAST_NOISE), 0, 0] for each in (linear, angular))
        camera = {"position_noise": position, "attitude_noise": attitude, "half_angle": math.pi}
        assumed["sensors"] = {"camera": camera | {"period": STEP * math.ceil(log.step / STEP - 0.05)}}
    return measured, assumed


def _fault(valve: ValveEstimate) -> dict[str, Any]:
    kind = {"kind": "open"} if valve.status == "stuck" else {"kind": "leak", "factor": round(valve.leak or 0.0, 3)}
    return {"valve": valve.valve, **kind}


def _shortest_pulse(fit: LogFit) -> float | None:
    """Return the shortest command that opens a valve, if it is clearly less than the simulator's step."""
    if fit.log.valves.dtype.kind == "f":
        return _SHORTEST_PULSE
    lengths = fit.log.pulse_lengths()
    shortest = float(np.quantile(lengths, 0.05)) if len(lengths) else STEP
    return max(round(shortest, 2), _SHORTEST_PULSE) if shortest < 0.7 * STEP else None


def rebuild_vehicle(fit: LogFit, verdicts: Verdicts, mass: float, inertia: Floats, design: Config | None) -> Config:
    """Each valve is placed so that it gives the measured force and torque. The config's errors are what is unsure.

    With a `design`, what the log says is weighed against it, and a valve that the log did not show stays as designed.
    Without one, a valve that the log barely shows is about as strong as the others.
    """
    valves = verdicts.likeliest
    if not FEWEST_VALVES <= len(valves) <= MOST_VALVES:
        raise InputError(f"a vehicle has {FEWEST_VALVES} to {MOST_VALVES} valves, and the log has {len(valves)}")
    measured, assumed = _conditions(fit, verdicts)
    felt = inertia[2, 2] * np.eye(3) if fit.log.planar else inertia
    valves = [_in_space(valve) for valve in valves]
    if design is not None:
        thrusters, doubts = zip(*(_updated(valve, felt, design) for valve in valves), strict=True)
        settings = config_to_dict(design)
        settings.pop("thruster_model", None)  # the twin's design is what the log has taught
    else:
        thrusters, doubts = zip(
            *(_measured(valve, felt, valve.valve in verdicts.withheld) for valve in valves), strict=True
        )
        tilts = [math.radians(valve.direction_sd_deg) for valve in valves if valve.direction_sd_deg is not None]
        errors = {"mass_loss": False, "thrust_decay": 0, "misalignment": min(float(np.median(tilts or [0])), 0.5)}
        settings = merged(assumed, {"vehicle": {"propellant": _PROPELLANT_SHARE * mass}, "errors": errors})
    vehicle = {"mass": mass, "inertia": inertia, "thrusters": list(thrusters)}
    # The inertia's own error is in the measured turns already.
    errors = {"calibration": min(float(np.median(doubts)), 1.0), "inertia": 0}
    return load_config(merged(merged(settings, measured), {"vehicle": vehicle, "errors": errors}))


def _padded(vector: list[float]) -> list[float]:
    """A planar push or turn in three dimensions."""
    return {1: [0.0, 0.0, *vector], 2: [*vector, 0.0]}.get(len(vector), vector)


def _in_space(valve: ValveEstimate) -> ValveEstimate:
    names = ("direction", "angular_acceleration", "angular_acceleration_sd")
    return replace(valve, **{name: _padded(getattr(valve, name)) for name in names if getattr(valve, name)})


def _measured(valve: ValveEstimate, inertia: Floats, is_withheld: bool) -> tuple[dict[str, Any], float]:
    if valve.status == "dead":
        return {"position": [0, 0, 0], "direction": valve.direction or [1, 0, 0], "thrust": _NO_THRUST}, 0.0
    if (
        is_withheld
        or valve.status == "inseparable"
        or not (valve.direction and valve.thrust_n and valve.angular_acceleration)
    ):
        raise InputError(f"the log does not show both the force and the torque of valve {valve.valve} ({valve.status})")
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
        total = prior + np.square(valve.angular_acceleration_sd or [])
        turn += prior / np.maximum(total, 1e-300) * (valve.angular_acceleration - turn)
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
