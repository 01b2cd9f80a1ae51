"""What each drone believes about itself, which is all that an observation may show."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, Block, BlockRows, Blocks
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._compute.vectors import normalized
from bandit_gym._physics.dynamics import STATE_SIZE, State, get_state, put_state, read_state
from bandit_gym._physics.vehicle import DroneBlock

_UNKNOWN = 1e6  # the σ of an estimate that is not finite, and the size from which one counts as such
# The most that an observation can show.
MOST_GAIN = 3.875
_MOST_LEAK = 2.0


class BeliefBlock(Block):
    state: Annotated[Floats, STATE_SIZE]
    position_sd: Floats  # m
    velocity_sd: Floats  # m/s
    fix_age: Floats  # s since the camera last saw the host
    propellant: Floats  # the share of a full tank


class ValveBeliefBlock(Block):
    gain: Floats  # the thrust scale factor
    leak: Floats  # the thrust while shut, over the nominal thrust


@inline
def believe_truth(belief: BeliefBlock, drone: DroneBlock, lanes: int, full_tank: float) -> None:
    for i in range(lanes):
        put_state(belief.state, i, get_state(drone.state, i))
        belief.propellant[i] = drone.propellant[i] / full_tank


@kernel
def begin_believing(beliefs: Blocks[BeliefBlock], envs: Ints, first: Floats) -> None:
    for row, env in enumerate(envs):
        belief, i = beliefs[env // LANES], env % LANES
        put_state(belief.state, i, read_state(first[row]))
        belief.fix_age[i], belief.propellant[i] = 0.0, 1.0


@kernel
def update_fuel_and_fix_age(
    beliefs: Blocks[BeliefBlock],
    valve_beliefs: BlockRows[ValveBeliefBlock],
    envs: Ints,
    valves: Floats,
    share_per_firing: Floats,
    step: float,
) -> None:
    for env in envs:
        belief, i = beliefs[env // LANES], env % LANES
        belief.fix_age[i] = belief.fix_age[i] + step
        for k in range(len(share_per_firing)):
            flow = max(valves[env, k], valve_beliefs[env // LANES][k].leak[i])
            belief.propellant[i] = max(belief.propellant[i] - flow * share_per_firing[k], 0.0)


@kernel
def note_fixes(beliefs: Blocks[BeliefBlock], found: NDArray[np.bool_], delay: float) -> None:
    for env in range(len(found)):
        if found[env]:
            ages = beliefs[env // LANES].fix_age
            ages[env % LANES] = min(ages[env % LANES], delay)


@kernel
def adopt(
    beliefs: Blocks[BeliefBlock],
    valve_beliefs: BlockRows[ValveBeliefBlock],
    envs: Ints,
    estimates: Floats,
    covariances: Floats,
    gains: Floats,
    leaks: Floats,
) -> None:
    for env in envs:
        belief, i, P = beliefs[env // LANES], env % LANES, covariances[env]
        position_H, velocity_H, attitude, rate_B = read_state(estimates[env])
        state = State(position_H, velocity_H, normalized(attitude), rate_B)
        size = 0.0
        for value in position_H + velocity_H + state.attitude + rate_B:
            size += abs(value)
        position_sd = math.sqrt((P[0, 0] + P[1, 1] + P[2, 2]) / 3)
        velocity_sd = math.sqrt((P[3, 3] + P[4, 4] + P[5, 5]) / 3)
        # NaN fails each of these comparisons.
        if size < _UNKNOWN:
            put_state(belief.state, i, state)
        belief.position_sd[i] = position_sd if size + position_sd < _UNKNOWN else _UNKNOWN
        belief.velocity_sd[i] = velocity_sd if size + velocity_sd < _UNKNOWN else _UNKNOWN
        for k in range(gains.shape[1]):
            valve, gain, leak = valve_beliefs[env // LANES][k], gains[env, k], leaks[env, k]
            valve.gain[i] = min(gain, MOST_GAIN) if abs(gain) < _UNKNOWN else 1.0
            valve.leak[i] = min(leak, _MOST_LEAK) if leak > 0.0 else 0.0
