"""The compiled stages of a step, in one pass: a block goes through them all while it is in the cache."""

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, Blocks, fetch, lanes_in_use
from bandit_gym._compute.intrinsics import fetch_add
from bandit_gym._compute.jit import kernel
from bandit_gym._envs.observations import observe
from bandit_gym._physics.plant import advance
from bandit_gym._sim.navigation import believe_truth
from bandit_gym.tasks._scoring import score

ADVANCE, BELIEVE_TRUTH, SCORE, OBSERVE = 1, 2, 4, 8

BLOCKS_A_TURN = 8  # that a thread takes at once


@kernel
def run_stages(
    stages: int,
    drones: Blocks,
    beliefs: Blocks,
    missions: Blocks,
    parameters: NDArray[np.void],
    max_steps: int,
    commands: NDArray[np.uint8],
    outcomes: NDArray[np.int8],
    rewards: NDArray[np.float64],
    observations: NDArray[np.float32],
    blocks: NDArray[np.int64],
    taken: NDArray[np.int64],
    scratches: Blocks,
    thread: int,
) -> int:
    """Take these blocks through the stages that are named, and count the episodes that end.

    Threads call this together, and count in `taken[0]` the blocks that one of them has begun. Thread 0 does the last
    few, so that the others have reported by the time that it looks.
    """
    p, ended = parameters[0], 0
    left_to_first = 2 * BLOCKS_A_TURN if thread else 0
    while fetch_add(taken, 0) < len(blocks) - left_to_first:
        start = fetch_add(taken, BLOCKS_A_TURN)
        for turn in range(start, min(start + BLOCKS_A_TURN, len(blocks))):
            b = blocks[turn]
            drone, belief, mission = drones[b], beliefs[b], missions[b]
            first, lanes = b * LANES, lanes_in_use(len(outcomes), b)
            following = blocks[turn + 1] if turn + 1 < len(blocks) else len(drones)
            upcoming = slice(following, following + 1)
            if stages & ADVANCE:
                advance(drone, lanes, p, commands[first:], drones[upcoming])
            fetch(missions[upcoming])
            if stages & BELIEVE_TRUTH:
                believe_truth(belief, drone, lanes, p.propellant)
            if stages & SCORE:
                fetch(observations[first : first + lanes])
                ended += score(drone, mission, lanes, p, max_steps, outcomes[first:], rewards[first:])
            if stages & OBSERVE:
                fetch(beliefs[upcoming])
                observe(belief, mission, lanes, scratches[thread].rows, observations, first)
    return ended
