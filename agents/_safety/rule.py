"""The safety rule over a batch: an action passes if it leaves a way out, and otherwise the way out is flown."""

import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Packed, Record
from bandit_gym._compute.vectors import (
    TINY,
    ZERO,
    Mat3,
    Vec3,
    add,
    add_scaled,
    dot,
    from_rotation_vector,
    matvec,
    norm,
    rotate,
    scale,
    sub,
    transposed_matvec,
    turning_axis,
    unit,
    vec3,
)
from bandit_gym._flight.guidance import host_axes_of
from bandit_gym._flight.observations import (
    GAINS,
    GOAL_KIND,
    HOST_RATE,
    POSITION,
    RATE,
    VELOCITY,
    Columns,
    Layout,
    hill_axes,
)
from bandit_gym._flight.scales import scales_of
from bandit_gym._flight.valve_health import gain_of, leak_of, soundness_of
from bandit_gym._flight.valve_rule import against_leaks
from bandit_gym._io.errors import InputError
from bandit_gym._physics.coasting import Surroundings, ambient_of, coasting_acceleration
from bandit_gym._physics.contact import first_contact
from bandit_gym._physics.host import dock_axes
from bandit_gym._physics.outcomes import GoalKind
from bandit_gym._physics.valve_masks import Masks
from bandit_gym.config import Config
from bandit_gym.tasks._registry import make_rules

from .._potential.trigger import MOST_SEARCHED
from .docking import docking_margin, steering
from .escape import Point, accelerated, evade_host, is_far_from_host, is_too_fast, stay_in_range
from .hull import ConvexHull

_DOCKING_SPEED = 0.012  # m/s, at least, for the default vehicle
_MAX_RATE = 2.0  # rad/s
_MAX_TURN = 0.5  # rad while one action is held, so that a push still goes where it was aimed
_CALIBRATION_SIGMAS = 3.5
_LEAST_CALIBRATION = 0.3
_THRUST_SHARE = 0.9  # what turning, damping, jitter and misalignment leave
_DAMPING = 0.2  # how much slowing the spin counts beside a push, at the highest rate
_STEERING_EFFORT = 1.8  # of the authority: about all that the valves give
_VALVE_COST = 0.02  # beside a squared error, in accelerations of one valve
_ROUNDS = 3
_BLIND_TIME = 5.0  # s without a fix
_BLIND_SD = 0.02  # of the distance from the host
_IN_VIEW = math.cos(math.radians(15))
_LOOKING_RATE = 0.15  # rad/s
_DOCK_IS_GOAL = GOAL_KIND + GoalKind.DOCK.value


class SafetyModel(Record):
    hull: Packed[ConvexHull]
    columns: Columns
    camera_axis_B: Floats
    pushes: Floats  # m/s², a row for each valve
    turns: Floats  # rad/s²
    strength: float  # the mean of each
    agility: float
    faces: Floats  # each valve's push along each normal; of one size for all vehicles, so compiled once
    face_count: int
    share: float  # of the thrust, that can be counted on
    thrust_decay: float
    nominal_reach: float  # m/s², along the weakest of those normals
    surroundings: Surroundings
    docking_speed: float  # m/s
    looking_rate: float  # rad/s; zero if the navigator needs no view of the host
    range: float  # m
    hold: float  # s for which an action holds
    slop: float  # m
    max_rate: float  # rad/s


def model_of(config: Config, task: str, layout: Layout, held_steps: int) -> Packed[SafetyModel]:
    errors, vehicle, hold = config.errors, config.vehicle, held_steps * config.vehicle.step
    pushes, turns = np.hsplit(config.vehicle.impulses / vehicle.step, 2)
    # The accelerations within reach form a zonotope, which is thinnest along the normal of one of its faces.
    strength, scales = np.linalg.norm(pushes, axis=1).mean(), scales_of(config)
    edges = np.vstack([pushes, [0.0, 0.0, strength]]) if vehicle.planar else pushes
    normals = np.array([np.cross(a, b) for a, b in itertools.permutations(edges, 2)]) * vehicle._freedoms[:3]
    lengths = np.linalg.norm(normals, axis=1)
    spanning = lengths > 1e-6 * strength**2
    faces = np.unique((normals[spanning] / lengths[spanning, None] @ pushes.T).round(12), axis=0)
    reach = np.maximum(faces, 0.0).sum(axis=1)
    if not len(reach) or reach.min() < 1e-3 * strength:
        raise InputError("the safety filter needs thrusters that can push the drone in every direction")
    lag = vehicle.valve_delay + vehicle.minimum_off_time
    calibration = max(1.0 - _CALIBRATION_SIGMAS * errors.calibration, _LEAST_CALIBRATION)
    return SafetyModel(
        hull=ConvexHull.of(config).packed(),
        columns=layout.columns,
        camera_axis_B=np.array(vehicle.camera_axis),
        pushes=pushes,
        turns=turns,
        strength=strength,
        agility=max(np.linalg.norm(turns, axis=1).mean(), TINY),
        faces=np.resize(faces, (len(normals), vehicle.valve_count)),
        face_count=len(faces),
        share=_THRUST_SHARE * calibration / (1.0 + errors.droop * (vehicle.valve_count / 2 - 1)),
        thrust_decay=errors.thrust_decay,
        nominal_reach=reach.min(),
        surroundings=Surroundings.of(config),
        docking_speed=_DOCKING_SPEED * scales.speed,
        looking_rate=_LOOKING_RATE * scales.rate * config.sensors.camera._must_point,
        range=make_rules(task, config).range,
        hold=hold,
        slop=strength * max(hold, vehicle._shortest_pulse) * (hold + vehicle.step + lag),
        max_rate=min(_MAX_RATE, _MAX_TURN / (hold + lag)),
    ).packed()


@kernel
def override_unsafe(
    models: Packed[SafetyModel], seen: NDArray[np.float64], duties: Any, masks: Masks, replaced: NDArray[np.bool_]
) -> None:
    """Each limit, from the least urgent to the most, checks the action that the one before it has left."""
    model = models[0]
    for i in range(len(masks)):
        x, duty = seen[i], duties[i]
        rate_B, to_dock = vec3(x[RATE:]), _midway_axes(model, x)
        now, mask = _point(model, x), -1

        next_rate = norm(add_scaled(rate_B, model.hold, _total(model.turns, x, duty)))
        if next_rate > max(model.max_rate, norm(rate_B) - 0.5 * model.agility * model.hold):
            mask = _turn(model, x, scale(-1.0, unit(rate_B)), 0.25, duty)
        damping_B = scale(-_DAMPING / model.max_rate, rate_B)

        if _is_blind(model, x):
            change_B = sub(_looking_rate(model, x), rate_B)
            mask = _turn(model, x, unit(change_B), model.agility * model.hold / max(norm(change_B), TINY), duty)
            damping_B = scale(_DAMPING / max(norm(change_B), model.looking_rate), change_B)

        if is_too_fast(accelerated(now, _acceleration(model, x, to_dock, duty), model.hold), model.range):
            mask = _open(model, transposed_matvec(to_dock, scale(-1.0, unit(now.velocity_D))), damping_B, 0.0, duty)

        then = accelerated(now, _acceleration(model, x, to_dock, duty), model.hold)
        if stay_in_range(then, model.range)[0] < 1.0:
            mask = _open(model, transposed_matvec(to_dock, stay_in_range(now, model.range)[1]), damping_B, 0.0, duty)

        may_dock = x[_DOCK_IS_GOAL] > 0.5
        if not _clears_host(now, _acceleration(model, x, to_dock, duty), model.hold, may_dock):
            margin, away_D = evade_host(now)
            if may_dock and docking_margin(now, steering(now, model.hold, now.authority), model.hold) > margin:
                wanted_D = steering(now, model.hold, _STEERING_EFFORT * now.authority)
                mask = _open_nearest(model, x, transposed_matvec(to_dock, wanted_D), damping_B)
            else:
                mask = _open(model, transposed_matvec(to_dock, away_D), damping_B, 0.0, duty)

        replaced[i] = mask >= 0
        if replaced[i]:
            masks[i] = mask


@inline
def _is_blind(model: SafetyModel, x: Any) -> bool:
    """Whether the estimate has grown vague with the camera off the host. No margin makes up for that for long."""
    position_B = vec3(x[POSITION:])
    vague = x[model.columns.fix_age] > _BLIND_TIME and x[model.columns.position_sd] > _BLIND_SD * norm(position_B)
    return vague and model.looking_rate > 0.0 and -dot(unit(position_B), vec3(model.camera_axis_B)) < _IN_VIEW


@inline
def _looking_rate(model: SafetyModel, x: Any) -> Vec3:
    """The body rate that turns the camera to the host."""
    return scale(model.looking_rate, turning_axis(vec3(model.camera_axis_B), scale(-1.0, unit(vec3(x[POSITION:])))))


@inline
def _clears_host(now: Point, acceleration_D: Vec3, hold: float, may_dock: bool) -> bool:
    """Whether, after this action, the drone can either evade the host or dock."""
    then = accelerated(now, acceleration_D, hold)
    untouched = first_contact(now.hull[0].shape, now.position_D, sub(then.position_D, now.position_D))[0] > 1.0
    if untouched and (is_far_from_host(then) or evade_host(then)[0] >= 1.0):
        return True
    return may_dock and docking_margin(now, acceleration_D, hold) >= 1.0


@inline
def _point(model: SafetyModel, x: Any) -> Point:
    to_dock, host = _dock_axes(model, x), model.columns.host
    position_D, velocity_D = matvec(to_dock, vec3(x[POSITION:])), matvec(to_dock, vec3(x[VELOCITY:]))
    thrust = model.share * (1.0 - model.thrust_decay * (1.0 - x[model.columns.propellant])) * _weakest_reach(model, x)
    thrust = max(thrust, 0.01 * model.strength)
    authority = max(thrust - norm(_drift(model, x)), 0.1 * thrust)
    return Point(
        position_D,
        velocity_D,
        matvec(to_dock, vec3(x[host + HOST_RATE :])) if host else ZERO,
        authority,
        model.slop,
        x[model.columns.position_sd],
        x[model.columns.velocity_sd],
        model.docking_speed,
        model.hull,
    )


@inline
def _weakest_reach(model: SafetyModel, x: Any) -> float:
    least = 1.0
    for k in range(len(model.pushes)):
        least = min(least, soundness_of(x[GAINS + k]))
    weakest = model.nominal_reach
    for face in range(model.face_count if least < 1.0 else 0):
        reach = 0.0
        for k in range(len(model.pushes)):
            push, shown = model.faces[face, k], x[GAINS + k]
            reach += max(push, 0.0) * min(gain_of(shown), 1.0) + push * leak_of(shown)
        weakest = min(weakest, reach)
    return weakest


@inline
def _drift(model: SafetyModel, x: Any) -> Vec3:
    """The acceleration of coasting, in the body frame."""
    to_hill, ambient = hill_axes(x), ambient_of(model.surroundings, model.surroundings.on_table)
    position_H, velocity_H = matvec(to_hill, vec3(x[POSITION:])), matvec(to_hill, vec3(x[VELOCITY:]))
    return transposed_matvec(to_hill, coasting_acceleration(ambient, position_H, velocity_H))


@inline
def _dock_axes(model: SafetyModel, x: Any) -> Mat3:
    return dock_axes(model.surroundings.on_table, host_axes_of(x, model.columns))


@inline
def _midway_axes(model: SafetyModel, x: Any) -> Mat3:
    """The dock's axes in the body frame, halfway through the decision."""
    axes = _dock_axes(model, x)
    back = from_rotation_vector(scale(-0.5 * model.hold, vec3(x[RATE:])))
    return (rotate(back, axes[0]), rotate(back, axes[1]), rotate(back, axes[2]))


@inline
def _total(effects: Any, x: Any, duty: Any) -> Vec3:
    total = ZERO
    for k in range(len(effects)):
        total = add_scaled(total, duty[k] * gain_of(x[GAINS + k]) + leak_of(x[GAINS + k]), vec3(effects[k]))
    return total


@inline
def _acceleration(model: SafetyModel, x: Any, to_dock: Mat3, duty: Any) -> Vec3:
    return matvec(to_dock, add(_drift(model, x), _total(model.pushes, x, duty)))


@inline
def _turn(model: SafetyModel, x: Any, turn_B: Vec3, threshold: float, duty: Any) -> int:
    """`_open` for a turn alone, while other valves cancel any that leaks."""
    push_B, counter_B = against_leaks(model.pushes, model.turns, x[GAINS:])
    turn_B = add_scaled(turn_B, 1.0 / model.agility, counter_B)
    return _open(model, scale(1.0 / model.strength, push_B), turn_B, threshold, duty)


@inline
def _open(model: SafetyModel, push_B: Vec3, turn_B: Vec3, threshold: float, duty: Any) -> int:
    """The mask of the valves that serve this push and turn, which also becomes the `duty`."""
    mask = 0
    for k in range(len(model.pushes)):
        worth = dot(vec3(model.pushes[k]), push_B) / model.strength + dot(vec3(model.turns[k]), turn_B) / model.agility
        duty[k] = 1.0 if worth > threshold else 0.0
        mask |= (worth > threshold) << k
    return mask


@inline
def _open_nearest(model: SafetyModel, x: Any, wanted_B: Vec3, turn_B: Vec3) -> int:
    """The mask whose acceleration is nearest to this one. The hardest push may be 45° off, too much to dock by."""
    count, best, least = len(model.pushes), 0, _miss(model, x, wanted_B, turn_B, 0)
    few = count <= MOST_SEARCHED
    # With many valves, each is switched in turn, for a few rounds, wherever that helps.
    for trial in range(2**count if few else _ROUNDS * count):
        mask = trial if few else best ^ 1 << trial % count
        cost = _miss(model, x, wanted_B, turn_B, mask)
        if cost < least:
            best, least = mask, cost
    return best


@inline
def _miss(model: SafetyModel, x: Any, wanted_B: Vec3, turn_B: Vec3, mask: int) -> float:
    error_B, cost = wanted_B, 0.0
    for k in range(len(model.pushes)):
        error_B = add_scaled(error_B, -leak_of(x[GAINS + k]), vec3(model.pushes[k]))
        if mask >> k & 1:
            error_B = add_scaled(error_B, -gain_of(x[GAINS + k]), vec3(model.pushes[k]))
            cost += _VALVE_COST * (1.0 - dot(vec3(model.turns[k]), turn_B) / (_DAMPING * model.agility))
    return cost + dot(error_B, error_B) / model.strength**2
