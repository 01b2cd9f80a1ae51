"""What guidance asks of the valves: a wanted Δv and Δω in the body frame, with their weights.

They define the potential w_v ‖Δv‖² + w_ω ‖Δω‖². Valves with the effect (e_v, e_ω) lower it by

    λ_v · e_v + λ_ω · e_ω − w_v ‖e_v‖² − w_ω ‖e_ω‖²,    where the costates are λ = 2 w Δ.

A command stores the costates, so that potentials add, and so that one with weights of zero is Lawden's primer vector.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bandit_gym._compute.blocks import Block, Blocks, fill, gather, get3, lanes_in_use, put3
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._compute.vectors import Vec3, add_scaled, dot, scale
from bandit_gym._flight.beliefs import ValveBeliefBlock
from bandit_gym._flight.body_beliefs import Belief, EffectBlock, Effects, Valves


class Command(NamedTuple):
    """The command of one drone."""

    velocity_costate: Vec3
    rate_costate: Vec3
    velocity_weight: float
    rate_weight: float
    valve_cost: float  # of each valve that opens, in the potential's units
    insists: bool  # whether the threshold rule opens the best-aimed valve when none is worth its cost


class CommandBlock(Block):
    velocity_costate: Annotated[Floats, 3]
    rate_costate: Annotated[Floats, 3]
    velocity_weight: Floats
    rate_weight: Floats
    valve_cost: Floats
    insists: Ints


Commands = Blocks[CommandBlock]


def commands_for(
    delta_v: Floats, delta_w: Floats, velocity_weight: ArrayLike, rate_weight: ArrayLike, valve_cost: ArrayLike
) -> Commands:
    """Build commands from a row of Δv and of Δω for each drone. The rest are one number for all, or one for each."""
    commands = CommandBlock.allocate(len(delta_v))
    fill(commands, "velocity_costate", 2.0 * np.reshape(velocity_weight, (-1, 1)) * delta_v)
    fill(commands, "rate_costate", 2.0 * np.reshape(rate_weight, (-1, 1)) * delta_w)
    fill(commands, "velocity_weight", np.ravel(velocity_weight))
    fill(commands, "rate_weight", np.ravel(rate_weight))
    fill(commands, "valve_cost", np.ravel(valve_cost))
    return commands


def changes_of(commands: Commands, size: int) -> Floats:
    """Return the Δv and Δω of commands whose weights are positive, with a row for each drone."""
    delta_v, delta_w = (
        gather(commands, f"{name}_costate", size) / (2.0 * gather(commands, f"{name}_weight", size)[:, None])
        for name in ("velocity", "rate")
    )
    return np.hstack([delta_v, delta_w])


@inline
def command_for(delta_v: Vec3, delta_w: Vec3, velocity_weight: float, rate_weight: float, valve_cost: float) -> Command:
    """Build the command of one drone, in compiled code."""
    velocity_costate = scale(2.0 * velocity_weight, delta_v)
    return Command(velocity_costate, scale(2.0 * rate_weight, delta_w), velocity_weight, rate_weight, valve_cost, False)


@inline
def get_command(block: CommandBlock, i: int) -> Command:
    return Command(
        get3(block.velocity_costate, i),
        get3(block.rate_costate, i),
        block.velocity_weight[i],
        block.rate_weight[i],
        block.valve_cost[i],
        block.insists[i] != 0,
    )


@inline
def put_command(block: CommandBlock, i: int, command: Command) -> None:
    put3(block.velocity_costate, i, command.velocity_costate)
    put3(block.rate_costate, i, command.rate_costate)
    block.velocity_weight[i] = command.velocity_weight
    block.rate_weight[i] = command.rate_weight
    block.valve_cost[i] = command.valve_cost
    block.insists[i] = command.insists


@inline
def benefit(command: Command, delta_v: Vec3, delta_w: Vec3) -> float:
    """Return how far this effect lowers the command's potential."""
    first_order = dot(command.velocity_costate, delta_v) + dot(command.rate_costate, delta_w)
    return first_order - command.velocity_weight * dot(delta_v, delta_v) - command.rate_weight * dot(delta_w, delta_w)


@inline
def remainder(command: Command, delta_v: Vec3, delta_w: Vec3) -> Command:
    """Return what is left of a command after this effect."""
    return Command(
        add_scaled(command.velocity_costate, -2.0 * command.velocity_weight, delta_v),
        add_scaled(command.rate_costate, -2.0 * command.rate_weight, delta_w),
        command.velocity_weight,
        command.rate_weight,
        command.valve_cost,
        command.insists,
    )


def cancel_leaks(commands: Commands, belief: Belief, velocity_weight: float, rate_weight: float) -> None:
    """Add to the commands the wish, with these weights, that the other valves undo what the leaking ones do."""
    _cancel_leaks(commands, belief.size, belief.valves, belief.effects, velocity_weight, rate_weight)


@kernel
def _cancel_leaks(
    commands: Commands, size: int, valves: Valves, effects: Effects, velocity_weight: float, rate_weight: float
) -> None:
    for b in range(len(commands)):
        own_valves, own_effects = valves[b % len(valves)], effects[b % len(effects)]
        cancel_block_leaks(commands[b], lanes_in_use(size, b), own_valves, own_effects, velocity_weight, rate_weight)


@inline
def cancel_block_leaks(
    block: CommandBlock,
    lanes: int,
    valves: Blocks[ValveBeliefBlock],
    effects: Blocks[EffectBlock],
    velocity_weight: float,
    rate_weight: float,
) -> None:
    for k in range(len(effects)):
        leak, effect = valves[k].leak, effects[k]
        leaky = False
        for i in range(lanes):
            leaky |= leak[i] > 0.0
        for i in range(lanes if leaky else 0):
            for axis in range(3):
                block.velocity_costate[axis, i] -= 2.0 * velocity_weight * leak[i] * effect.delta_v[axis, i]
                block.rate_costate[axis, i] -= 2.0 * rate_weight * leak[i] * effect.delta_w[axis, i]
