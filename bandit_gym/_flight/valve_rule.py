"""The valve rule: open each valve whose push and torque are worth more than its firing.

Valve k fires if gain_k (push_k · λ_v + torque_k · λ_ω) > 1. That is Lawden's primer rule, taken valve by valve. Each
valve's effect is data, so the rule serves any layout. All vectors are in the body frame. `gains` are as an
observation shows them, and `leaky` says whether any shows a leak; a constant False compiles them away.
"""

import math
from typing import Any

import numpy as np

from bandit_gym._compute.jit import inline
from bandit_gym._compute.records import Floats, Record
from bandit_gym._compute.vectors import TINY, ZERO, Vec3, add, add_scaled, cross, dot, norm, scale, sub, unit, vec3
from bandit_gym._flight.scales import scales_of
from bandit_gym._flight.valve_health import MOST_GAIN, gain_of, leak_of, soundness_of
from bandit_gym.config import Config, Vehicle

DEGRADED_BELOW = 0.5  # a valve's thrust scale factor, as the navigator has learned it
_MOST_DOUBT = 0.0025  # m/s; a filter with a wider σ would never let the drone fire
_STILL_BELOW = 0.02  # rad/s
_MOST_TURN = 0.2  # rad from a command to the end of its thrust; a faster spin is damped


class ValveEffects(Record):
    pushes: Floats  # each valve's Δv, over the mean of all
    turns: Floats  # the same for its Δω
    camera_axis_B: Floats
    resolution: float  # m/s: for the default vehicle its impulse bit, the mean Δv of one firing
    most_doubt: float  # m/s
    still_below: float  # rad/s
    fastest_spin: float  # rad/s


def impulse_bit(vehicle: Vehicle) -> float:
    """The mean Δv of one firing [m/s]."""
    return float(np.linalg.norm(vehicle.impulses[:, :3], axis=1).mean())


def valve_effects(config: Config, held_steps: int = 1) -> ValveEffects:
    vehicle, scales = config.vehicle, scales_of(config)
    pushes, turns = (each / max(np.linalg.norm(each, axis=1).mean(), TINY) for each in np.hsplit(vehicle.impulses, 2))
    return ValveEffects(
        pushes=pushes,
        turns=turns,
        camera_axis_B=np.array(vehicle.camera_axis),
        resolution=held_steps * scales.resolution * impulse_bit(Vehicle()),
        most_doubt=scales.speed * _MOST_DOUBT,
        still_below=scales.rate * _STILL_BELOW,
        fastest_spin=_MOST_TURN / (vehicle.step + vehicle.valve_delay),
    )


def scaled_settings(settings: dict[str, Any], config: Config) -> dict[str, Any]:
    """The rule's settings among these, which are for the default vehicle, as they suit the config's."""
    scales = scales_of(config)
    factors = dict.fromkeys(("pointing_weight", "roll_weight"), 1 / scales.turn_resolution)
    factors |= {"eagerness": scales.eagerness, "camera_rate": scales.rate, "roll_rate": scales.rate}
    return settings | {key: factor * settings[key] for key, factor in factors.items()}


@inline
def worth_of_push(change_B: Vec3, eagerness: float, deadband: float) -> Vec3:
    """λ_v for this change of velocity. A valve fires if it pushes within arccos(1 / eagerness) of a large one."""
    return scale(eagerness / math.sqrt(dot(change_B, change_B) + deadband * deadband + TINY * TINY), change_B)


@inline
def rate_error(effects: ValveEffects, position_B: Vec3, velocity_B: Vec3, rate_B: Vec3, camera_rate: float) -> Vec3:
    """What the body rate lacks to follow the host, and to turn toward it at `camera_rate` for each radian."""
    host_B, axis_B = scale(-1.0, unit(position_B)), vec3(effects.camera_axis_B)
    sight_rate_B = scale(1.0 / max(dot(position_B, position_B), TINY), cross(position_B, velocity_B))
    return sub(add_scaled(sight_rate_B, camera_rate * norm(sub(host_B, axis_B)), unit(cross(axis_B, host_B))), rate_B)


@inline
def worth_of_turn(effects: ValveEffects, error_B: Vec3, weight: float, limit: float, roll_weight: float) -> Vec3:
    """λ_ω for this rate error. Across the camera's axis it counts at most `limit`."""
    axis_B = vec3(effects.camera_axis_B)
    roll = dot(error_B, axis_B)
    pointing_B = scale(weight, add_scaled(error_B, -roll, axis_B))
    pointing_B = scale(limit / math.sqrt(limit * limit + dot(pointing_B, pointing_B)), pointing_B)
    return add_scaled(pointing_B, roll_weight * roll, axis_B)


@inline
def weakest_valve(effects: ValveEffects, gains: Any, leaky: bool) -> tuple[float, Vec3]:
    """Its soundness, and the axis about which to roll without it.

    Then some pushes cannot be had without a torque. Rolling brings the other valves around, and it goes against the
    lost valve's own torque, which is the way that the rest turn the drone anyway. A valve that is stuck open has lost
    the opposite torque: that of being shut.
    """
    axis_B, least, torque = vec3(effects.camera_axis_B), math.inf, 0.0
    for k in range(len(effects.turns)):
        soundness, own = soundness_of(gains[k]) if leaky else gains[k], dot(vec3(effects.turns[k]), axis_B)
        torque = (-own if leaky and gains[k] > MOST_GAIN else own) if soundness < least else torque
        least = min(least, soundness)
    return least, scale(-math.copysign(1.0, torque), axis_B)


@inline
def against_leaks(pushes: Floats, turns: Floats, gains: Any) -> tuple[Vec3, Vec3]:
    """What to add to λ_v and λ_ω, so that the other valves cancel those that leak.

    On the default vehicle, the three that cancel a stuck valve are then most of the way to firing, and a small error
    of velocity or rate holds them open.
    """
    push_B, turn_B = ZERO, ZERO
    for k in range(len(pushes)):
        worth = -leak_of(gains[k])
        push_B, turn_B = add_scaled(push_B, worth, vec3(pushes[k])), add_scaled(turn_B, worth, vec3(turns[k]))
    return push_B, turn_B


@inline
def fired_valves(
    effects: ValveEffects, gains: Any, push_B: Vec3, turn_B: Vec3, rate_B: Vec3, eagerness: float, leaky: bool
) -> int:
    """Their mask. A drone that does not turn would wait for ever for a valve to come around, and takes the nearest."""
    mask, nearest, best, spin = 0, 0, 0.0, norm(rate_B)
    turn_B = add_scaled(turn_B, -2.0 * max(1.0 / effects.fastest_spin - 1.0 / max(spin, TINY), 0.0), rate_B)
    whole_push_B = push_B
    if leaky:
        counter_push_B, counter_turn_B = against_leaks(effects.pushes, effects.turns, gains)
        whole_push_B, turn_B = add(push_B, counter_push_B), add(turn_B, counter_turn_B)
    for k in range(len(effects.pushes)):
        gain, push = gain_of(gains[k]) if leaky else gains[k], dot(vec3(effects.pushes[k]), whole_push_B)
        mask |= (gain * (push + dot(vec3(effects.turns[k]), turn_B)) > 1.0) << k
        nearest = 1 << k if gain * push > best else nearest
        best = max(best, gain * push)
    stalled = (spin < effects.still_below) & (dot(push_B, push_B) > (0.9 * eagerness) ** 2) & (best <= 1.0)
    return nearest if (mask == 0) & stalled else mask
