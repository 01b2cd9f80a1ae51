"""Each drone's nearest neighbours in its swarm, and how an observation shows them."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, Blocks, get3
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.vectors import dot, rotate_back, store3, sub, vec3
from bandit_gym._envs.observations import (
    NEIGHBOUR_POSITION,
    NEIGHBOUR_PRESENT,
    NEIGHBOUR_SIZE,
    NEIGHBOUR_VELOCITY,
    POSITION_SCALE,
    SIZE,
    VELOCITY_SCALE,
    squeezed,
)
from bandit_gym._physics.dynamics import get_state
from bandit_gym._sim.outcomes import Mode
from bandit_gym.config import Swarm

NOBODY = -1


class NearestSearch:
    """Sweep and prune: the drones stay sorted along z, and a search stops where z alone is too far.

    They hardly move in a step, so sorting again takes one pass.
    """

    def __init__(self, size: int, group: int, count: int) -> None:
        self.members = np.full((size, count), NOBODY)  # nearest first
        self.squares = np.zeros((size, count))  # of their distances
        self._order = np.arange(size).reshape(-1, group)
        self._points = np.zeros((group, 3))
        self._stowed = np.zeros(size, np.bool_)

    def update(self, drones: Blocks, positions: Blocks) -> None:
        """By the `state` in `positions`, which are the drones or their beliefs. Stowed drones take no part."""
        _search(drones, positions, self._stowed, self._order, self._points, self.members, self.squares)

    def note_stowed(self, drones: Blocks) -> None:
        """The end of an episode freezes every drone, so a later search must know by then which were stowed."""
        _note_stowed(drones, self._stowed)


class Neighbours:
    """Drones share their estimates by radio, so what each sees of the others is no better than they know it."""

    def __init__(self, size: int, swarm: Swarm) -> None:
        self._search = NearestSearch(size, swarm.drones, swarm.neighbours)

    def note_stowed(self, drones: Blocks) -> None:
        self._search.note_stowed(drones)

    def appended(self, observations: NDArray[np.float32], drones: Blocks, beliefs: Blocks) -> NDArray[np.float32]:
        self._search.update(drones, beliefs)
        size, count = self._search.members.shape
        whole = np.zeros((size, SIZE + count * NEIGHBOUR_SIZE), np.float32)
        whole[:, :SIZE] = observations
        _encode(beliefs, self._search.members, whole)
        return whole


@inline
def _is_stowed(drones: Blocks, noted: Any, member: int) -> bool:
    mode = drones[member // LANES].mode[member % LANES]
    return noted[member] if mode == Mode.FROZEN.value else mode == Mode.STOWED.value


@kernel
def _note_stowed(drones: Blocks, noted: Any) -> None:
    for member in range(len(noted)):
        noted[member] = _is_stowed(drones, noted, member)


@kernel
def _search(
    drones: Blocks, positions: Blocks, noted: Any, orders: Any, points: Any, nearest: Any, squares: Any
) -> None:
    nearest[:] = NOBODY
    squares[:] = math.inf
    for order in orders:
        for slot in range(len(order)):  # an insertion sort, which sends stowed drones to the end
            member = order[slot]
            point = get3(positions[member // LANES].state, member % LANES)
            if _is_stowed(drones, noted, member):
                point = (0.0, 0.0, math.inf)
            # Equal heights go by number, or else the order of equally near drones would depend on past episodes.
            while slot > 0 and (points[slot - 1, 2], order[slot - 1]) > (point[2], member):
                order[slot] = order[slot - 1]
                store3(points[slot], vec3(points[slot - 1]))
                slot -= 1
            order[slot] = member
            store3(points[slot], point)
        for slot in range(len(order)):
            if points[slot, 2] < math.inf:
                _sweep(order, points, slot, nearest[order[slot]], squares[order[slot]])


@inline
def _sweep(order: Any, points: Any, slot: int, nearest: Any, squares: Any) -> None:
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
def _encode(beliefs: Blocks, nearest: Any, observations: NDArray[np.float32]) -> None:
    for member in range(len(nearest)):
        own = get_state(beliefs[member // LANES].state, member % LANES)
        for rank, other in enumerate(nearest[member]):
            if other != NOBODY:
                state = get_state(beliefs[other // LANES].state, other % LANES)
                row = observations[member, SIZE + rank * NEIGHBOUR_SIZE :]
                position_B = rotate_back(own.attitude, sub(state.position_H, own.position_H))
                velocity_B = rotate_back(own.attitude, sub(state.velocity_H, own.velocity_H))
                store3(row[NEIGHBOUR_POSITION:], squeezed(position_B, POSITION_SCALE))
                store3(row[NEIGHBOUR_VELOCITY:], squeezed(velocity_B, VELOCITY_SCALE))
                row[NEIGHBOUR_PRESENT] = 1.0
