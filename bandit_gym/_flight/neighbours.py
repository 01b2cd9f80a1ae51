"""Each drone's nearest neighbours in its swarm, and how an observation shows them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, Blocks, get3
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._compute.vectors import dot, rotate_back, store3, sub, vec3
from bandit_gym._flight.beliefs import BeliefBlock
from bandit_gym._flight.layout import squeezed
from bandit_gym._flight.observations import POSITION_SCALE, VELOCITY_SCALE
from bandit_gym._physics.dynamics import get_state
from bandit_gym._physics.outcomes import Mode
from bandit_gym._physics.vehicle import DroneBlock

NOBODY = -1


class NearestSearch:
    """Sweep and prune: the drones stay sorted along z, and a search stops where z alone is too far.

    They hardly move in a step, so sorting again takes one pass.
    """

    def __init__(self, size: int, group: int, count: int) -> None:
        self.nearest = np.full((size, count), NOBODY)  # nearest first
        self.squares = np.zeros((size, count))  # of their distances
        self._order = np.arange(size).reshape(-1, group)
        self._points = np.zeros((group, 3))
        self.stowed = np.zeros(size, np.bool_)

    def update(self, drones: Blocks[DroneBlock], positions: Blocks[Any]) -> None:
        """By the `state` in `positions`, which are the drones or their beliefs. Stowed drones take no part."""
        _search(drones, positions, self.stowed, self._order, self._points, self.nearest, self.squares)

    def note_stowed(self, drones: Blocks[DroneBlock]) -> None:
        """The end of an episode freezes every drone, so a later search must know by then which were stowed."""
        _note_stowed(drones, self.stowed)


def observe_neighbours(beliefs: Blocks[BeliefBlock], nearest: Ints) -> NDArray[np.float32]:
    """Return the layout's fields for the neighbours, with a row for each drone."""
    fields = np.zeros((*nearest.shape, 7), np.float32)
    _encode(beliefs, nearest, fields)
    return fields.reshape(len(fields), -1)


@inline
def _is_stowed(drones: Blocks[DroneBlock], noted: NDArray[np.bool_], env: int) -> bool:
    mode = drones[env // LANES].mode[env % LANES]
    return noted[env] if mode == Mode.FROZEN.value else mode == Mode.STOWED.value


@kernel
def _note_stowed(drones: Blocks[DroneBlock], noted: NDArray[np.bool_]) -> None:
    for env in range(len(noted)):
        noted[env] = _is_stowed(drones, noted, env)


@kernel
def _search(
    drones: Blocks[DroneBlock],
    positions: Blocks[Any],
    noted: NDArray[np.bool_],
    orders: Ints,
    points: Floats,
    nearest: Ints,
    squares: Floats,
) -> None:
    nearest[:] = NOBODY
    squares[:] = math.inf
    for order in orders:
        for slot in range(len(order)):  # an insertion sort, which sends stowed drones to the end
            env = order[slot]
            point = get3(positions[env // LANES].state, env % LANES)
            if _is_stowed(drones, noted, env):
                point = (0.0, 0.0, math.inf)
            # Equal heights go by number, or else the order of equally near drones would depend on past episodes.
            while slot > 0 and (points[slot - 1, 2], order[slot - 1]) > (point[2], env):
                order[slot] = order[slot - 1]
                store3(points[slot], vec3(points[slot - 1]))
                slot -= 1
            order[slot] = env
            store3(points[slot], point)
        for slot in range(len(order)):
            if points[slot, 2] < math.inf:
                _sweep(order, points, slot, nearest[order[slot]], squares[order[slot]])


@inline
def _sweep(order: Ints, points: Floats, slot: int, nearest: Ints, squares: Floats) -> None:
    here, last = vec3(points[slot]), len(nearest) - 1
    for distance in range(1, len(order)):
        open_sides = 0
        for other in (slot - distance, slot + distance):
            if 0 <= other < len(order) and (points[other, 2] - here[2]) ** 2 < squares[last]:
                open_sides += 1
                offset = sub(vec3(points[other]), here)
                square, rank = dot(offset, offset), last
                if square < squares[last]:
                    while rank > 0 and squares[rank - 1] > square:
                        nearest[rank], squares[rank] = nearest[rank - 1], squares[rank - 1]
                        rank -= 1
                    nearest[rank], squares[rank] = order[other], square
        if open_sides == 0:
            break


@kernel
def _encode(beliefs: Blocks[BeliefBlock], nearest: Ints, fields: NDArray[np.float32]) -> None:
    for env in range(len(nearest)):
        own = get_state(beliefs[env // LANES].state, env % LANES)
        for rank, other in enumerate(nearest[env]):
            if other != NOBODY:
                state = get_state(beliefs[other // LANES].state, other % LANES)
                row = fields[env, rank]
                position_B = rotate_back(own.attitude, sub(state.position_H, own.position_H))
                velocity_B = rotate_back(own.attitude, sub(state.velocity_H, own.velocity_H))
                store3(row, squeezed(position_B, POSITION_SCALE))
                store3(row[3:], squeezed(velocity_B, VELOCITY_SCALE))
                row[6] = 1.0
