"""The compiled stages of a step, in one pass: a block goes through them all while it is in the processor's cache."""

from typing import Any

from bandit_gym._compute.blocks import CACHE_LINE, LANES, VECTOR, Blocks, Bytes, Singles, lanes_in_use
from bandit_gym._compute.intrinsics import prefetch
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Ints, Packed
from bandit_gym._flight.beliefs import BeliefBlock, believe_truth
from bandit_gym._flight.encoders import Named, observe
from bandit_gym._flight.missions import MissionBlock
from bandit_gym._physics.parameters import Parameters
from bandit_gym._physics.plant import begin_moving, move, stop_at_contacts
from bandit_gym._physics.valve_masks import Masks
from bandit_gym._physics.valves import break_valves, burn_whole_step, command_valves, draw_thrust, open_valves
from bandit_gym._physics.vehicle import DroneBlock
from bandit_gym.tasks._scoring import Scoring, add_terms, score, update_potentials


@kernel
def run_stages(
    drones: Blocks[DroneBlock],
    beliefs: Blocks[BeliefBlock],
    missions: Blocks[MissionBlock],
    hosts: Floats,
    parameters: Packed[Parameters],
    scoring: Packed[Scoring],
    max_steps: int,
    outcomes: Bytes,
    on_truth: bool,
    commands: Masks,
    rewards: Floats,
    terms: Floats,
    observations: Singles,
    blocks: Ints,
    scratch: Blocks[Named],
    scratch_rows: Singles,
) -> int:
    """Take these blocks through each stage whose array is not empty, and count the episodes that end."""
    p, ended = parameters[0], 0
    for turn, b in enumerate(blocks):
        drone, belief, mission = drones[b], beliefs[b], missions[b]
        first, lanes = b * LANES, lanes_in_use(len(outcomes), b)
        following = blocks[turn + 1] if turn + 1 < len(blocks) else len(drones)
        if len(commands):
            own, outputs = slice(b, b + 1), observations[first : first + lanes]
            _fly(
                drone,
                lanes,
                p,
                commands[first:],
                (drones[following : following + 1], beliefs[own], missions[own], outputs),
            )
            stop_at_contacts(drone, lanes, p, hosts[first:])
            if on_truth:
                believe_truth(belief, drone, lanes, p.vehicle.propellant)
        if len(rewards):
            update_potentials(drone, mission, lanes, scoring[0])
            if terms.size:
                add_terms(drone, mission, lanes, scoring[0], max_steps, terms[:, first:])
            ended += score(drone, mission, lanes, scoring[0], max_steps, outcomes[first:], rewards[first:])
        if len(observations):
            observe(belief, mission, lanes, scratch[0], scratch_rows, observations, first)
    return ended


@inline
def _fly(drone: DroneBlock, lanes: int, p: Parameters, commands: Masks, upcoming: tuple[Any, ...]) -> None:
    pairs = (len(drone.thrust) + 1) // 2
    parts = pairs + LANES // VECTOR
    command_valves(drone, lanes, commands)
    break_valves(drone, lanes, p)
    open_valves(drone, lanes, p)
    for pair in range(pairs):
        _fetch(upcoming, pair, parts)
        draw_thrust(drone, lanes, p, 2 * pair)
    burn_whole_step(drone, lanes, p)
    begin_moving(drone, lanes, p)
    for first in range(0, lanes, VECTOR):
        _fetch(upcoming, pairs + first // VECTOR, parts)
        move(drone, lanes, first, p, drone.pressure, False)


@inline
def _fetch(arrays: tuple[Any, ...], part: int, parts: int) -> None:
    """Start to load one of the equal parts of each of four arrays into the cache.

    The stages jump between a block's fields, so the processor does not see what is needed next. It stalls on many
    requests at once, so they are spread between the stages that compute the most.
    """
    _fetch_part(arrays[0], part, parts)
    _fetch_part(arrays[1], part, parts)
    _fetch_part(arrays[2], part, parts)
    _fetch_part(arrays[3], part, parts)


@inline
def _fetch_part(array: Any, part: int, parts: int) -> None:
    length = -(-array.size * array.itemsize // (parts * CACHE_LINE)) * CACHE_LINE
    for offset in range(0, length, CACHE_LINE):
        prefetch(array, part * length + offset)
