"""The valve rule's guidance: from a plan, which is a wanted velocity and some settings, to a command.

The command is Lawden's primer vector, so that by the threshold rule valve k fires if g_k (f_k · λ_v + t_k · λ_ω) > 1.
Here g is the thrust scale factor, and f and t are the force and the torque over the mean of all valves. The planner,
the learned policies, the pilot and velocity actions all make plans.

A precise rule also gives the command the weights of the quadratic that has this slope and its minimum at the plan.
An allocator can then meet the plan without overshoot, so the deadbands need not grow with the vehicle's valves.
"""

import math
from typing import Annotated, Any

import numpy as np

from bandit_gym._compute.blocks import LANES, Block, Blocks, get3, lanes_in_use
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.matrix_rows import local_copy
from bandit_gym._compute.records import Floats, Packed, Record
from bandit_gym._compute.vectors import (
    TINY,
    ZERO,
    Vec3,
    add_scaled,
    cross,
    dot,
    norm,
    scale,
    store3,
    sub,
    transposed_matvec,
    unit,
    vec3,
)
from bandit_gym._flight.beliefs import ValveBeliefBlock
from bandit_gym._flight.body_beliefs import (
    Belief,
    BodyBlock,
    EffectBlock,
    Effects,
    Valves,
    health_of,
    hill_axes,
    unfilled,
)
from bandit_gym._flight.commands import Command, CommandBlock, Commands, cancel_block_leaks, put_command
from bandit_gym._flight.scales import impulse_bit, scales_of, turn_bit
from bandit_gym._physics.valves import supply_left
from bandit_gym.config import Config, Vehicle

DEGRADED_BELOW = 0.5  # a valve's thrust scale factor, as the navigator has learned it
_WIDEST_SD = 0.0025  # m/s; a filter with a wider σ would never let the drone fire
_STILL_BELOW = 0.02  # rad/s
_LEAST_SHARE = 0.05  # of the pointing weight, however large the error
_FINEST_SHARE = 1 / 6  # of the shortest firing: the unit of a precise deadband, unless the default bit is larger
_MOST_TURN = 0.2  # rad from a command to the end of its thrust; a faster spin is damped


class PlanBlock(Block):
    """`Guidance` in the config explains the settings."""

    velocity_H: Annotated[Floats, 3]  # m/s
    rate_B: Annotated[Floats, 3]  # rad/s; a rule that points takes only its roll
    eagerness: Floats
    usual_eagerness: Floats  # without any haste
    deadband: Floats  # m/s
    deadband_per_sd: Floats  # more of it, for each σ of the velocity
    camera_rate: Floats
    pointing_weight: Floats
    pointing_limit: Floats
    roll_weight: Floats
    roll_rate: Floats


Plans = Blocks[PlanBlock]


class _WeakestValves(Record):
    """Scratch, with a number for each lane of a block."""

    health: Floats
    roll: Floats  # the Δω about the camera's axis that is lost with this valve


class RuleConstants(Record):
    points: bool  # whether the camera is kept on the host
    steers: bool  # whether the plan gives the whole body rate instead
    precise: bool
    valve_cost: float
    rolls_below: float  # the health of the worst valve below which the drone rolls
    camera_axis_B: Floats
    bit: float  # m/s: the mean Δv of a valve in one decision
    turn_bit: float  # rad/s: the mean Δω
    resolution: float  # m/s: the unit of a deadband, which for the default vehicle is its `bit`
    widest_sd: float  # m/s
    still_below: float  # rad/s
    fastest_spin: float  # rad/s
    weakest: _WeakestValves


class ValveRule:
    """Turns plans into commands, for one vehicle."""

    def __init__(
        self,
        config: Config,
        points: bool,
        rolls_below: float,
        held_steps: int = 1,
        steers: bool = False,
        precise: bool = False,
    ) -> None:
        vehicle, scales = config.vehicle, scales_of(config)
        finest = scales.bit * vehicle._shortest_pulse / vehicle.step
        resolution = max(_FINEST_SHARE * finest, 1.0) if precise else scales.resolution
        self.constants = RuleConstants(
            points=points and not steers,
            steers=steers,
            precise=precise,
            # Valves that share their supply open together at little cost, which is their way to a fine correction.
            valve_cost=supply_left(config.errors.droop, vehicle.valve_count - 1) if precise else 1.0,
            rolls_below=rolls_below,
            camera_axis_B=np.array(vehicle.camera_axis),
            bit=held_steps * max(impulse_bit(vehicle), TINY),
            turn_bit=held_steps * max(turn_bit(vehicle), TINY),
            resolution=held_steps * resolution * impulse_bit(Vehicle()),
            widest_sd=scales.speed * _WIDEST_SD,
            still_below=scales.rate * _STILL_BELOW,
            fastest_spin=_MOST_TURN / (vehicle.step + vehicle.valve_delay),
            weakest=_WeakestValves(health=np.zeros(LANES), roll=np.zeros(LANES)),
        )
        self.packed = self.constants.packed()

    def follow(self, plans: Plans, belief: Belief) -> Commands:
        """Return the commands that follow these plans, one for each drone."""
        commands = unfilled(CommandBlock, belief.size)
        _follow(self.packed, belief.size, plans, belief.body, belief.valves, belief.effects, commands)
        return commands

    def changes(self, plans: Plans, belief: Belief) -> Floats:
        """Return the Δv and Δω in the body frame that meet these plans, with the camera on the host."""
        changes = np.empty((belief.size, 6))
        _changes(self.packed, plans, belief.body, changes)
        return changes


def scaled_settings(settings: dict[str, Any], config: Config, precise: bool = False) -> dict[str, Any]:
    """Scale the rule's settings among these from the default vehicle to the config's."""
    scales = scales_of(config)
    factors = dict.fromkeys(("pointing_weight", "roll_weight"), 1.0 if precise else 1 / scales.turn_resolution)
    factors |= {"eagerness": scales.eagerness, "camera_rate": scales.rate, "roll_rate": scales.rate}
    if precise:  # a spin about the camera's axis counts as much as any other
        settings = settings | {"roll_weight": max(settings["roll_weight"], settings["pointing_weight"])}
    return settings | {key: factor * settings[key] for key, factor in factors.items()}


@kernel
def _follow(
    rules: Packed[RuleConstants],
    size: int,
    plans: Plans,
    bodies: Blocks[BodyBlock],
    valves: Valves,
    effects: Effects,
    commands: Commands,
) -> None:
    for b in range(len(bodies)):
        own_valves, own_effects = valves[b % len(valves)], effects[b % len(effects)]
        follow_block(rules[0], lanes_in_use(size, b), plans[b], bodies[b], own_valves, own_effects, commands[b])


@inline
def follow_block(
    rule: RuleConstants,
    lanes: int,
    plan: PlanBlock,
    body: BodyBlock,
    valves: Blocks[ValveBeliefBlock],
    effects: Blocks[EffectBlock],
    commands: CommandBlock,
) -> None:
    """Write the commands of one block."""
    if rule.points:  # outside the loops, where a branch would keep them from vector instructions
        weakest = local_copy(rule.weakest)
        _find_weakest(rule, valves, effects, lanes, weakest)
        for i in range(lanes):
            put_command(commands, i, _primer(rule, plan, body, i, _pointing(rule, plan, body, weakest, i)))
    elif rule.steers:
        for i in range(lanes):
            error_B = sub(get3(plan.rate_B, i), get3(body.rate, i))
            put_command(commands, i, _primer(rule, plan, body, i, _limited(plan, i, error_B)))
    else:
        for i in range(lanes):
            put_command(commands, i, _primer(rule, plan, body, i, ZERO))
    # On the default vehicle, the three valves that cancel a stuck one are then most of the way to firing, and a small
    # error of velocity or rate holds them open.
    cancel_block_leaks(commands, lanes, valves, effects, 0.5 / rule.bit**2, 0.5 / rule.turn_bit**2)


@inline
def _primer(rule: RuleConstants, plan: PlanBlock, body: BodyBlock, i: int, turn_B: Vec3) -> Command:
    """Return the command for one drone, given the λ_ω that points its camera."""
    change_B = sub(transposed_matvec(hill_axes(body, i), get3(plan.velocity_H, i)), get3(body.velocity, i))
    deadband = plan.deadband[i] + plan.deadband_per_sd[i] * min(body.velocity_sd[i], rule.widest_sd)
    # A valve fires if its force is within arccos(1 / eagerness) of a large change.
    gain = plan.eagerness[i] / math.sqrt(dot(change_B, change_B) + deadband * deadband + TINY * TINY)
    force_B = scale(gain, change_B)
    # The share of the pointing weight that the limit has left.
    unsaturated = math.sqrt(max(1.0 - dot(turn_B, turn_B) / plan.pointing_limit[i] ** 2, _LEAST_SHARE**2))
    velocity_weight = 0.5 * gain / rule.bit if rule.precise else 0.0
    rate_weight = 0.5 * unsaturated * plan.pointing_weight[i] / rule.turn_bit if rule.precise else 0.0
    rate_B = get3(body.rate, i)
    spin = norm(rate_B)
    turn_B = add_scaled(turn_B, -2.0 * max(1.0 / rule.fastest_spin - 1.0 / max(spin, TINY), 0.0), rate_B)
    # A drone that does not turn would wait for ever for a valve to come around.
    stalled = (spin < rule.still_below) & (dot(force_B, force_B) > (0.9 * plan.usual_eagerness[i]) ** 2)
    costates = (scale(1.0 / rule.bit, force_B), scale(1.0 / rule.turn_bit, turn_B))
    return Command(costates[0], costates[1], velocity_weight, rate_weight, rule.valve_cost, stalled)


@inline
def _pointing(rule: RuleConstants, plan: PlanBlock, body: BodyBlock, weakest: _WeakestValves, i: int) -> Vec3:
    """Return the λ_ω that follows the host with the camera. Across the camera's axis it is at most the limit.

    Without one of its valves, a drone cannot have some forces without a torque. Rolling brings the other valves around,
    and it goes against the lost valve's own torque, which is the way that the rest turn the drone anyway.
    """
    axis_B = vec3(rule.camera_axis_B)
    wanted_B = _rate_to_follow_host(axis_B, plan, body, i)
    roll_rate = math.copysign(plan.roll_rate[i] * (weakest.health[i] < rule.rolls_below), weakest.roll[i])
    roll_rate -= dot(get3(plan.rate_B, i), axis_B)
    error_B = sub(wanted_B, add_scaled(get3(body.rate, i), roll_rate, axis_B))
    roll_error = dot(error_B, axis_B)
    across_B = _limited(plan, i, add_scaled(error_B, -roll_error, axis_B))
    return add_scaled(across_B, plan.roll_weight[i] * roll_error, axis_B)


@inline
def _rate_to_follow_host(axis_B: Vec3, plan: PlanBlock, body: BodyBlock, i: int) -> Vec3:
    position_B = get3(body.position, i)
    host_B = scale(-1.0, unit(position_B))
    sight_rate_B = scale(1.0 / max(dot(position_B, position_B), TINY), cross(position_B, get3(body.velocity, i)))
    return add_scaled(sight_rate_B, plan.camera_rate[i] * norm(sub(host_B, axis_B)), unit(cross(axis_B, host_B)))


@kernel
def _changes(rules: Packed[RuleConstants], plans: Plans, bodies: Blocks[BodyBlock], changes: Floats) -> None:
    axis_B = vec3(rules[0].camera_axis_B)
    for env in range(len(changes)):
        plan, body, i = plans[env // LANES], bodies[env // LANES], env % LANES
        velocity_B = transposed_matvec(hill_axes(body, i), get3(plan.velocity_H, i))
        rate_B = add_scaled(_rate_to_follow_host(axis_B, plan, body, i), dot(get3(plan.rate_B, i), axis_B), axis_B)
        store3(changes[env], sub(velocity_B, get3(body.velocity, i)))
        store3(changes[env, 3:], sub(rate_B, get3(body.rate, i)))


@inline
def _limited(plan: PlanBlock, i: int, error_B: Vec3) -> Vec3:
    """Weigh an error of the body rate, up to the limit."""
    turn_B = scale(plan.pointing_weight[i], error_B)
    return scale(plan.pointing_limit[i] / math.sqrt(plan.pointing_limit[i] ** 2 + dot(turn_B, turn_B)), turn_B)


@inline
def _find_weakest(
    rule: RuleConstants,
    valves: Blocks[ValveBeliefBlock],
    effects: Blocks[EffectBlock],
    lanes: int,
    weakest: _WeakestValves,
) -> None:
    """Find each drone's worst valve. One that is stuck open has lost the opposite torque: that of being shut."""
    axis_B = vec3(rule.camera_axis_B)
    for i in range(lanes):
        weakest.health[i] = math.inf
    for k in range(len(effects)):
        valve, effect = valves[k], effects[k]
        for i in range(lanes):
            health, least = health_of(valve, i), weakest.health[i]
            roll, other = dot(get3(effect.delta_w, i), axis_B), weakest.roll[i]
            roll = -roll if valve.leak[i] > 0.0 else roll
            weakest.roll[i] = roll if health < least else other
            weakest.health[i] = min(health, least)
