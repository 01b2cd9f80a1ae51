"""The safety rule over a batch: an action passes if it leaves a way out, and otherwise the way out is flown."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, Blocks, Singles, get3
from bandit_gym._compute.jit import inline, kernel, routine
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
    store3,
    sub,
    transposed_matvec,
    turning_axis,
    unit,
    vec3,
)
from bandit_gym._flight.allocators import SetSearch, best_set, is_shared, load_effects, threshold_lanes
from bandit_gym._flight.beliefs import ValveBeliefBlock
from bandit_gym._flight.body_beliefs import (
    HOST_SPIN,
    Belief,
    BodyBlock,
    EffectBlock,
    Effects,
    Valves,
    commanded_thrust,
    hill_axes,
    host_axes,
    least_health,
    unfilled,
)
from bandit_gym._flight.commands import Command, CommandBlock, put_command
from bandit_gym._flight.scales import impulse_bit, scales_of, turn_bit
from bandit_gym._flight.thruster_effects import FULL_SUPPLY
from bandit_gym._io.errors import InputError
from bandit_gym._physics.coasting import Surroundings, ambient_of, coasting_acceleration
from bandit_gym._physics.contact import first_contact
from bandit_gym._physics.host import dock_axes
from bandit_gym._physics.outcomes import GoalKind
from bandit_gym._physics.valve_masks import Masks
from bandit_gym.config import Config, Vehicle
from bandit_gym.tasks._registry import make_rules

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
_SWEEPS = 3
_BLIND_TIME = 5.0  # s without a fix
_BLIND_SD = 0.02  # of the distance from the host
_IN_VIEW = math.cos(math.radians(15))
_LOOKING_RATE = 0.15  # rad/s


class SafetyModel(Record):
    hull: Packed[ConvexHull]
    camera_axis_B: Floats
    strength: float  # m/s²: the mean acceleration of a valve
    agility: float  # rad/s²: the mean angular one
    share: float  # of the thrust, that can be counted on
    thrust_decay: float
    surroundings: Surroundings
    docking_speed: float  # m/s
    looking_rate: float  # rad/s; zero if the navigator needs no view of the host
    range: float  # m
    hold: float  # s for which an action holds
    slop: float  # m
    max_rate: float  # rad/s


class SafetyRule:
    """The safety stage of the chain. It commands the way out, and the allocators choose the valves for that."""

    def __init__(self, config: Config, task: str, held_steps: int) -> None:
        errors, vehicle, scales = config.errors, config.vehicle, scales_of(config)
        hold = held_steps * vehicle.step
        strength = impulse_bit(vehicle) / vehicle.step
        lag = vehicle.valve_delay + max(vehicle._stretch, 0.0) + vehicle.minimum_off_time
        calibration = max(1.0 - _CALIBRATION_SIGMAS * errors.calibration, _LEAST_CALIBRATION)
        self._normals = _face_normals(vehicle)
        self._search = SetSearch.over_all(vehicle.valve_count, _SWEEPS)
        self._model = SafetyModel(
            hull=ConvexHull.of(config).packed(),
            camera_axis_B=np.array(vehicle.camera_axis),
            strength=strength,
            agility=max(turn_bit(vehicle) / vehicle.step, TINY),
            share=_THRUST_SHARE * calibration / (1.0 + errors.droop * (vehicle.valve_count / 2 - 1)),
            thrust_decay=errors.thrust_decay,
            surroundings=Surroundings.of(config),
            docking_speed=_DOCKING_SPEED * scales.speed,
            looking_rate=_LOOKING_RATE * scales.rate * config.sensors.camera._must_point,
            range=make_rules(task, config).range,
            hold=hold,
            slop=strength * max(hold, vehicle._shortest_pulse) * (hold + vehicle.step + lag),
            max_rate=min(_MAX_RATE, _MAX_TURN / (hold + lag)),
        ).packed()

    def override(self, belief: Belief, duties: Singles, masks: Masks) -> NDArray[np.bool_]:
        """Replace the masks of the drones whose duties are unsafe, and return which those are."""
        replaced = np.empty(belief.size, np.bool_)
        healthy = belief.with_healthy_valves().valves
        tools = _Tools(healthy, unfilled(CommandBlock, 1), self._search, *self._search.scratch(duties.shape[1]))
        believed = (belief.body, belief.valves, belief.effects, belief.host)
        _override(self._model, self._normals, *believed, tools, duties, masks, replaced)
        return replaced


def _face_normals(vehicle: Vehicle) -> Floats:
    """The accelerations within reach form a zonotope, which is thinnest along the normal of one of its faces."""
    forces = vehicle.impulses[:, :3] / max(impulse_bit(vehicle), TINY)
    edges = np.vstack([forces, [0.0, 0.0, 1.0]]) if vehicle.planar else forces
    normals = np.array([np.cross(a, b) for a, b in itertools.permutations(edges, 2)]) * vehicle._freedoms[:3]
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    normals = (normals / np.maximum(lengths, TINY))[lengths[:, 0] > 1e-6]
    if not len(normals) or np.maximum(normals @ forces.T, 0.0).sum(axis=1).min() < 1e-3:
        raise InputError("the safety filter needs thrusters that can push the drone in every direction")
    return normals[np.unique(normals.round(9) + 0.0, axis=0, return_index=True)[1]]


class _Tools(NamedTuple):
    """What the allocators need to choose for one drone."""

    healthy: Valves
    commands: Blocks[CommandBlock]
    search: SetSearch
    rows: Floats
    table: Floats


@kernel
def _override(
    models: Packed[SafetyModel],
    normals: Floats,
    bodies: Blocks[BodyBlock],
    all_valves: Valves,
    all_effects: Effects,
    hosts: Floats,
    tools: _Tools,
    duties: Singles,
    masks: Masks,
    replaced: NDArray[np.bool_],
) -> None:
    """Each limit, from the least urgent to the most, checks the action that the one before it has left."""
    model = models[0]
    shared = is_shared(tools.healthy, all_effects, len(masks))
    healthy_reach = 0.0
    for env in range(len(masks)):
        b, i = env // LANES, env % LANES
        body, valves, effects = bodies[b], all_valves[b], all_effects[b % len(all_effects)]
        duty, own_masks = duties[env], masks[b * LANES :]
        if env == 0 or not shared:
            healthy_reach = _reach(normals, tools.healthy[0], effects, i)
        degraded = least_health(valves, i) < 1.0
        reach = min(healthy_reach, _reach(normals, valves, effects, i)) if degraded else healthy_reach
        to_host = host_axes(hosts[env]) if len(hosts) else hill_axes(body, i)
        spin_B = vec3(hosts[env, HOST_SPIN]) if len(hosts) else ZERO
        rate_B, drift_B = get3(body.rate, i), _drift(model, body, i)
        dock_now = dock_axes(model.surroundings.on_table, to_host)
        now = _point(model, body, i, dock_now, spin_B, reach / model.hold, drift_B)
        to_dock = _turned_back(dock_now, scale(0.5 * model.hold, rate_B))  # halfway through the decision
        delta_v, delta_w = _effect_of(valves, effects, i, duty)
        leak_v, leak_w = _effect_of(valves, effects, i, duty[:0])
        overridden = False
        damping_B = scale(-_DAMPING / model.max_rate, rate_B)

        turn_B, cost = scale(-1.0, unit(rate_B)), 0.25
        must_turn = norm(add(rate_B, delta_w)) > max(model.max_rate, norm(rate_B) - 0.5 * model.agility * model.hold)
        if _is_blind(model, body, i):
            change_B = sub(_looking_rate(model, get3(body.position, i)), rate_B)
            turn_B, cost = unit(change_B), model.agility * model.hold / max(norm(change_B), TINY)
            damping_B = scale(_DAMPING / max(norm(change_B), model.looking_rate), change_B)
            must_turn = True
        if must_turn:  # while other valves cancel any that leaks
            force_B = scale(-1.0 / (model.strength * model.hold), leak_v)
            turn_B = add_scaled(turn_B, -1.0 / (model.agility * model.hold), leak_w)
            delta_v = _open(_primer(model, force_B, turn_B, cost), tools, valves, effects, i, duty, own_masks)
            overridden = True

        then = accelerated(now, _acceleration(model, to_dock, drift_B, delta_v), model.hold)
        if is_too_fast(then, model.range):
            force_B = transposed_matvec(to_dock, scale(-1.0, unit(now.velocity_D)))
            delta_v = _open(_primer(model, force_B, damping_B, 0.0), tools, valves, effects, i, duty, own_masks)
            then = accelerated(now, _acceleration(model, to_dock, drift_B, delta_v), model.hold)
            overridden = True

        if stay_in_range(then, model.range)[0] < 1.0:
            force_B = transposed_matvec(to_dock, stay_in_range(now, model.range)[1])
            delta_v = _open(_primer(model, force_B, damping_B, 0.0), tools, valves, effects, i, duty, own_masks)
            overridden = True

        may_dock = body.goal_kind[GoalKind.DOCK.value, i] > 0.5
        if not _clears_host(now, _acceleration(model, to_dock, drift_B, delta_v), model.hold, may_dock):
            margin, away_D = evade_host(now)
            if may_dock and docking_margin(now, steering(now, model.hold, now.authority), model.hold) > margin:
                wanted_B = transposed_matvec(to_dock, steering(now, model.hold, _STEERING_EFFORT * now.authority))
                command = _steering_command(model, sub(scale(model.hold, wanted_B), leak_v), damping_B)
                masks[env] = _nearest_set(command, tools, valves, effects, i)
            else:
                force_B = transposed_matvec(to_dock, away_D)
                _open(_primer(model, force_B, damping_B, 0.0), tools, valves, effects, i, duty, own_masks)
            overridden = True
        replaced[env] = overridden


@inline
def _is_blind(model: SafetyModel, body: BodyBlock, i: int) -> bool:
    """Whether the estimate has grown vague with the camera off the host. No margin makes up for that for long."""
    position_B = get3(body.position, i)
    vague = body.fix_age[i] > _BLIND_TIME and body.position_sd[i] > _BLIND_SD * norm(position_B)
    return vague and model.looking_rate > 0.0 and -dot(unit(position_B), vec3(model.camera_axis_B)) < _IN_VIEW


@inline
def _looking_rate(model: SafetyModel, position_B: Vec3) -> Vec3:
    """Return the body rate that turns the camera to the host."""
    return scale(model.looking_rate, turning_axis(vec3(model.camera_axis_B), scale(-1.0, unit(position_B))))


@inline
def _clears_host(now: Point, acceleration_D: Vec3, hold: float, may_dock: bool) -> bool:
    """Whether, after this action, the drone can either evade the host or dock."""
    then = accelerated(now, acceleration_D, hold)
    untouched = first_contact(now.hull[0].shape, now.position_D, sub(then.position_D, now.position_D))[0] > 1.0
    if untouched and (is_far_from_host(then) or evade_host(then)[0] >= 1.0):
        return True
    return may_dock and docking_margin(now, acceleration_D, hold) >= 1.0


@inline
def _point(
    model: SafetyModel, body: BodyBlock, i: int, to_dock: Mat3, spin_B: Vec3, reach: float, drift_B: Vec3
) -> Point:
    thrust = max(model.share * (1.0 - model.thrust_decay * (1.0 - body.propellant[i])) * reach, 0.01 * model.strength)
    return Point(
        matvec(to_dock, get3(body.position, i)),
        matvec(to_dock, get3(body.velocity, i)),
        matvec(to_dock, spin_B),
        max(thrust - norm(drift_B), 0.1 * thrust),
        model.slop,
        body.position_sd[i],
        body.velocity_sd[i],
        model.docking_speed,
        model.hull,
    )


@routine
def _reach(normals: Floats, valves: Blocks[ValveBeliefBlock], effects: Blocks[EffectBlock], i: int) -> float:
    """Return the Δv that the valves can give in their weakest direction."""
    weakest = math.inf
    for face in range(len(normals)):
        reach = 0.0
        for k in range(len(effects)):
            along = dot(vec3(normals[face]), get3(effects[k].delta_v, i))
            reach += max(along, 0.0) * min(commanded_thrust(valves[k], i), 1.0) + along * valves[k].leak[i]
        weakest = min(weakest, reach)
    return weakest


@inline
def _drift(model: SafetyModel, body: BodyBlock, i: int) -> Vec3:
    """Return the acceleration of coasting, in the body frame."""
    to_hill, ambient = hill_axes(body, i), ambient_of(model.surroundings, model.surroundings.on_table)
    position_H, velocity_H = matvec(to_hill, get3(body.position, i)), matvec(to_hill, get3(body.velocity, i))
    return transposed_matvec(to_hill, coasting_acceleration(ambient, position_H, velocity_H))


@inline
def _turned_back(axes_B: Mat3, turn_B: Vec3) -> Mat3:
    """Return outer axes as the body will see them after this turn."""
    back = from_rotation_vector(scale(-1.0, turn_B))
    return (rotate(back, axes_B[0]), rotate(back, axes_B[1]), rotate(back, axes_B[2]))


@inline
def _acceleration(model: SafetyModel, to_dock: Mat3, drift_B: Vec3, delta_v: Vec3) -> Vec3:
    return matvec(to_dock, add_scaled(drift_B, 1.0 / model.hold, delta_v))


@routine
def _effect_of(
    valves: Blocks[ValveBeliefBlock], effects: Blocks[EffectBlock], i: int, duty: Singles
) -> tuple[Vec3, Vec3]:
    """Return the Δv and Δω of a decision with these duties. With no duties, only the leaks act."""
    delta_v = delta_w = ZERO
    for k in range(len(effects)):
        thrust = valves[k].leak[i] + (duty[k] * commanded_thrust(valves[k], i) if len(duty) else 0.0)
        delta_v = add_scaled(delta_v, thrust, get3(effects[k].delta_v, i))
        delta_w = add_scaled(delta_w, thrust, get3(effects[k].delta_w, i))
    return delta_v, delta_w


@inline
def _primer(model: SafetyModel, force_B: Vec3, turn_B: Vec3, cost: float) -> Command:
    """Command a force and a torque, each as a multiple of that of an average valve."""
    velocity_costate = scale(1.0 / (model.strength * model.hold), force_B)
    return Command(velocity_costate, scale(1.0 / (model.agility * model.hold), turn_B), 0.0, 0.0, cost, False)


@inline
def _steering_command(model: SafetyModel, delta_v: Vec3, damping_B: Vec3) -> Command:
    """Command this very Δv, since the hardest force may be 45° off, too much to dock by."""
    weight = (model.strength * model.hold) ** -2
    rate_costate = scale(_VALVE_COST / (_DAMPING * model.agility * model.hold), damping_B)
    return Command(scale(2.0 * weight, delta_v), rate_costate, weight, 0.0, _VALVE_COST, False)


@routine
def _open(
    command: Command,
    tools: _Tools,
    valves: Blocks[ValveBeliefBlock],
    effects: Blocks[EffectBlock],
    i: int,
    duty: Singles,
    masks: Masks,
) -> Vec3:
    """Open every valve that serves the command, even one that seems dead, and return the Δv that is then expected."""
    put_command(tools.commands[0], i, command)
    threshold_lanes(tools.commands[0], tools.healthy[0], effects, i, i + 1, masks)
    for k in range(len(duty)):
        duty[k] = masks[i] >> k & 1
    return _effect_of(valves, effects, i, duty)[0]


@routine
def _nearest_set(
    command: Command, tools: _Tools, valves: Blocks[ValveBeliefBlock], effects: Blocks[EffectBlock], i: int
) -> int:
    load_effects(valves, effects, i, tools.rows)
    for k in range(len(effects)):  # as in `_open`, the spin is damped as if all valves were healthy
        store3(tools.rows[k, 3:], get3(effects[k].delta_w, i))
    return best_set(tools.search, command, tools.rows, FULL_SUPPLY, tools.table)
