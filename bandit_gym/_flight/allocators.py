"""The two allocators that turn commands into valves for whole steps: the threshold rule, and the search over sets.

Both read each valve's effect from the belief at every call, so it may differ between drones and change in flight.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bandit_gym._compute.blocks import LANES, Blocks, get3, lanes_in_use
from bandit_gym._compute.jit import inline, kernel, routine
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import dot, scale, store3, vec3
from bandit_gym._config.vehicle import MOST_VALVES
from bandit_gym._flight.beliefs import ValveBeliefBlock
from bandit_gym._flight.body_beliefs import Belief, EffectBlock, Effects, Valves, commanded_thrust
from bandit_gym._flight.commands import Command, CommandBlock, Commands, benefit, get_command, remainder
from bandit_gym._flight.thruster_effects import FULL_SUPPLY, NO_SUPPLY, supply_share
from bandit_gym._physics.valve_masks import Masks, count_open

Allocator = Callable[[Commands, Belief], Any]  # it gives masks, or a row of duties for each drone

MOST_SEARCHED = 8  # valves; with more, the search is local, since the number of sets doubles with each
_MOST_CANDIDATES = 5  # with more valves than this to choose from, trying every set in vectors is quicker
_MASK = 2**MOST_VALVES - 1
_MARGIN = 1e-7  # relative: far more than rounding, so that a set is passed over only if it is surely worse
_COST = 6  # the row of a table that follows Δv and Δω


def threshold_rule(commands: Commands, belief: Belief) -> Masks:
    """Open each valve that by itself lowers the potential by more than its cost."""
    masks = np.empty(belief.size, np.uint32)
    _apply_threshold(commands, belief.valves, belief.effects, masks)
    return masks


@kernel
def _apply_threshold(commands: Commands, valves: Valves, effects: Effects, masks: Masks) -> None:
    for b in range(len(commands)):
        lanes = lanes_in_use(len(masks), b)
        threshold_lanes(commands[b], valves[b % len(valves)], effects[b % len(effects)], 0, lanes, masks[b * LANES :])


@inline
def threshold_lanes(
    block: CommandBlock,
    valves: Blocks[ValveBeliefBlock],
    effects: Blocks[EffectBlock],
    first: int,
    stop: int,
    masks: Masks,
) -> None:
    """Apply the threshold rule to some lanes of one block."""
    for i in range(first, stop):
        masks[i] = 0
    for k in range(len(effects)):
        valve, effect = valves[k], effects[k]
        for i in range(first, stop):
            command, thrust = get_command(block, i), commanded_thrust(valve, i)
            lowered = benefit(command, scale(thrust, get3(effect.delta_v, i)), scale(thrust, get3(effect.delta_w, i)))
            masks[i] |= (lowered > command.valve_cost * (1.0 + effect.surcharge[i])) << k
    for i in range(first, stop):
        if block.insists[i] and masks[i] == 0:
            masks[i] = _best_aimed(get_command(block, i), valves, effects, i)


@inline
def _best_aimed(command: Command, valves: Blocks[ValveBeliefBlock], effects: Blocks[EffectBlock], i: int) -> int:
    """Return the mask of the valve whose force serves best, unless only its torque has kept it shut."""
    mask = 0
    best = 0.0
    for k in range(len(effects)):
        along = commanded_thrust(valves[k], i) * dot(command.velocity_costate, get3(effects[k].delta_v, i))
        along /= 1.0 + effects[k].surcharge[i]
        if along > best:
            mask = 1 << k
            best = along
    return mask if best <= command.valve_cost else 0


class SetSearch(NamedTuple):
    """This allocator opens the set of valves that lowers the potential most, net of its cost."""

    sets: Masks  # those to try; with none, the search is local
    costs: Floats  # of each set, besides the command's cost for each valve; infinite for one that may not fire
    sweeps: int  # how often a local search tries switching each valve; with 0, it adds the best while one helps

    @classmethod
    def over_all(cls, valve_count: int, sweeps: int = 0) -> "SetSearch":
        """Allow every set."""
        count = 2**valve_count if valve_count <= MOST_SEARCHED else 0
        return cls(np.arange(count, dtype=np.uint32), np.zeros(count), sweeps)

    @classmethod
    def over(cls, valve_count: int, sets: Masks, costs: Floats) -> "SetSearch":
        """Allow only these sets."""
        if valve_count > MOST_SEARCHED:
            return cls(sets, costs, 0)
        by_mask = np.full(2**valve_count, np.inf)
        np.minimum.at(by_mask, sets, costs)
        by_mask[0] = 0.0
        return cls.over_all(valve_count)._replace(costs=by_mask)

    def scratch(self, valve_count: int) -> tuple[Floats, Floats]:
        """Return room for the effects of one drone's valves, and for the table of its sets."""
        return np.empty((valve_count, _COST + 1)), np.empty((_COST + 1, len(self.sets)))

    def __call__(self, commands: Commands, belief: Belief) -> Masks:
        masks = np.empty(belief.size, np.uint32)
        rows, table = self.scratch(len(belief.effects[0]))
        supplies, singles = belief.learned.supply if belief.learned else NO_SUPPLY, np.empty((_COST + 1, MOST_SEARCHED))
        _search(self, commands, belief.valves, belief.effects, supplies, rows, table, singles, masks)
        return masks


@kernel
def _search(
    search: SetSearch,
    commands: Commands,
    valves: Valves,
    effects: Effects,
    supplies: Floats,
    rows: Floats,
    table: Floats,
    singles: Floats,
    masks: Masks,
) -> None:
    """Where drones have the same valves and weights, one table serves them all, and bounds pass over most sets."""
    shared = len(masks) > 1 and len(search.sets) > 0 and not len(supplies) and is_shared(valves, effects, len(masks))
    prunes = len(rows) <= MOST_SEARCHED
    tabulated = (math.nan, math.nan, math.nan)
    bounds = _Bounds(0.0, 0.0, 0.0, 0.0)
    for b in range(len(commands)):
        for i in range(lanes_in_use(len(masks), b)):
            command = get_command(commands[b], i)
            if not shared:
                load_effects(valves[b % len(valves)], effects[b % len(effects)], i, rows)
                env = b * LANES + i
                supply = (supplies[env, 0], supplies[env, 1]) if len(supplies) else FULL_SUPPLY
                masks[env] = best_set(search, command, rows, supply, table)
                continue
            weights = (command.velocity_weight, command.rate_weight, command.valve_cost)
            if weights != tabulated:
                tabulated = weights
                load_effects(valves[0], effects[0], 0, rows)
                _tabulate(search, command, rows, FULL_SUPPLY, table)
                bounds = _find_bounds(rows, table[_COST], singles) if prunes else bounds
            candidates = _candidates(command, singles, bounds) if prunes else -1
            masks[b * LANES + i] = (
                _best_listed(search, command, table) if candidates < 0 else _best_subset(candidates, command, table)
            )


def effect_of(masks: Masks, belief: Belief) -> Floats:
    """Return the Δv and Δω that each drone believes its set of valves to give."""
    totals, rows = np.zeros((belief.size, 6)), np.empty((len(belief.effects[0]), _COST + 1))
    _add_effects(masks, belief.valves, belief.effects, rows, totals)
    if belief.learned:
        with_two, with_four = belief.learned.supply.T
        totals *= supply_share(with_two, with_four, np.bitwise_count(masks))[:, None]
    return totals


@kernel
def _add_effects(masks: Masks, valves: Valves, effects: Effects, rows: Floats, totals: Floats) -> None:
    for env in range(len(masks)):
        b = env // LANES
        load_effects(valves[b % len(valves)], effects[b % len(effects)], env % LANES, rows)
        for k in range(len(rows)):
            for axis in range(6):
                totals[env, axis] += (masks[env] >> k & 1) * rows[k, axis]


@routine
def is_shared(valves: Valves, effects: Effects, size: int) -> bool:
    """Return whether one block stands for all drones, and all its lanes are alike."""
    same = len(valves) == 1 and len(effects) == 1
    for k in range(len(effects[0]) if same else 0):
        valve, effect = valves[0][k], effects[0][k]
        for i in range(1, min(size, LANES)):
            same &= commanded_thrust(valve, i) == commanded_thrust(valve, 0)
            same &= effect.surcharge[i] == effect.surcharge[0]
            for axis in range(3):
                same &= effect.delta_v[axis, i] == effect.delta_v[axis, 0]
                same &= effect.delta_w[axis, i] == effect.delta_w[axis, 0]
    return same


@routine
def load_effects(valves: Blocks[ValveBeliefBlock], effects: Blocks[EffectBlock], i: int, rows: Floats) -> None:
    """Write what commanding each valve of one drone does, as a row of Δv, Δω and its surcharge."""
    for k in range(len(rows)):
        thrust = commanded_thrust(valves[k], i)
        store3(rows[k], scale(thrust, get3(effects[k].delta_v, i)))
        store3(rows[k, 3:], scale(thrust, get3(effects[k].delta_w, i)))
        rows[k, _COST] = effects[k].surcharge[i]


@routine
def best_set(search: SetSearch, command: Command, rows: Floats, supply: tuple[float, float], table: Floats) -> int:
    """Search for one drone, whose valves have the effects in `rows`."""
    if len(search.sets) == 0:
        return _switch_in_turn(command, rows, search.sweeps) if search.sweeps else _add_greedily(command, rows)
    _tabulate(search, command, rows, supply, table)
    return _best_listed(search, command, table)


@inline
def _add_greedily(command: Command, rows: Floats) -> int:
    mask = 0
    while True:
        best = -1
        most = command.valve_cost
        for k in range(len(rows)):
            lowered = benefit(command, vec3(rows[k]), vec3(rows[k, 3:])) - command.valve_cost * rows[k, _COST]
            if lowered > most and not mask >> k & 1:
                best = k
                most = lowered
        if best < 0:
            return mask
        mask |= 1 << best
        command = remainder(command, vec3(rows[best]), vec3(rows[best, 3:]))


@inline
def _switch_in_turn(command: Command, rows: Floats, sweeps: int) -> int:
    mask = 0
    for _ in range(sweeps):
        for k in range(len(rows)):
            sign = -1.0 if mask >> k & 1 else 1.0
            delta_v, delta_w = scale(sign, vec3(rows[k])), scale(sign, vec3(rows[k, 3:]))
            if benefit(command, delta_v, delta_w) > sign * command.valve_cost * (1.0 + rows[k, _COST]):
                mask ^= 1 << k
                command = remainder(command, delta_v, delta_w)
    return mask


@routine
def _tabulate(search: SetSearch, command: Command, rows: Floats, supply: tuple[float, float], table: Floats) -> None:
    """Write a column for each set: its Δv and Δω, and all of its cost that does not depend on the costates."""
    sets = search.sets
    for axis in range(_COST + 1):
        sums = table[axis]
        for j in range(len(sets)):
            sums[j] = 0.0
        for k in range(len(rows)):
            term = command.valve_cost * (1.0 + rows[k, _COST]) if axis == _COST else rows[k, axis]
            if len(rows) <= MOST_SEARCHED:  # set j has the mask j, so those with valve k follow from those before
                with_valve = sums[1 << k :]
                for j in range(1 << k):
                    with_valve[j] = sums[j] + term
            else:
                for j in range(len(sets)):
                    sums[j] += term if sets[j] >> k & 1 else 0.0
    if supply != FULL_SUPPLY:
        for j in range(len(sets)):
            share = supply_share(supply[0], supply[1], float(count_open(int(sets[j]))))
            for axis in range(_COST):
                table[axis, j] *= share
    for j in range(len(sets)):
        delta_v, delta_w = get3(table, j), (table[3, j], table[4, j], table[5, j])
        squares = command.velocity_weight * dot(delta_v, delta_v) + command.rate_weight * dot(delta_w, delta_w)
        table[_COST, j] += squares + search.costs[j]


@routine
def _best_listed(search: SetSearch, command: Command, table: Floats) -> int:
    best = 0
    for j in range(len(search.sets)):
        best = max(best, _merit(command, table, j, search.sets[j]))
    return best & _MASK


@inline
def _best_subset(candidates: int, command: Command, table: Floats) -> int:
    best = 0
    mask = candidates
    while mask:
        best = max(best, _merit(command, table, mask, mask))
        mask = (mask - 1) & candidates  # the next subset
    return best & _MASK


@inline
def _first_order(command: Command, table: Floats, j: int) -> float:
    delta_w = (table[3, j], table[4, j], table[5, j])
    return dot(command.velocity_costate, get3(table, j)) + dot(command.rate_costate, delta_w)


@inline
def _merit(command: Command, table: Floats, j: int, mask: Any) -> Any:
    """Return how far set j lowers the potential, as an integer with the set's mask in its lowest bits.

    Positive floats order as their bits do. So one integer maximum, which runs in vector instructions, finds both
    the greatest benefit and the set that gives it.
    """
    return np.float64(_first_order(command, table, j) - table[_COST, j]).view(np.int64) & ~_MASK | np.int64(mask)


class _Bounds(NamedTuple):
    least_share: float  # of a set's cost, for each of its valves
    largest_cost: float
    total_delta_v: float  # of all the valves, in size
    total_delta_w: float


@routine
def _find_bounds(rows: Floats, costs: Floats, singles: Floats) -> _Bounds:
    """Write a column of `singles` for each valve: its effect, and the least that it adds to the cost of a set."""
    least_share = math.inf
    largest_cost = total_delta_v = total_delta_w = 0.0
    for k in range(MOST_SEARCHED):
        singles[_COST, k] = math.inf
        for axis in range(3):
            singles[axis, k] = rows[k, axis] if k < len(rows) else 0.0
            singles[3 + axis, k] = rows[k, 3 + axis] if k < len(rows) else 0.0
            total_delta_v += abs(singles[axis, k])
            total_delta_w += abs(singles[3 + axis, k])
    for mask in range(1, len(costs)):
        if costs[mask] < math.inf:
            count = 0
            for k in range(len(rows)):
                if mask >> k & 1:
                    count += 1
                    singles[_COST, k] = min(singles[_COST, k], costs[mask] - costs[mask ^ 1 << k])
            least_share = min(least_share, costs[mask] / count)
            largest_cost = max(largest_cost, costs[mask])
    return _Bounds(least_share, largest_cost, total_delta_v, total_delta_w)


@inline
def _candidates(command: Command, singles: Floats, bounds: _Bounds) -> int:
    """Return the mask of the valves that could be in the best set, or −1 if they are many."""
    size = bounds.largest_cost
    for axis in range(3):
        size += abs(command.velocity_costate[axis]) * bounds.total_delta_v
        size += abs(command.rate_costate[axis]) * bounds.total_delta_w
    candidates = count = 0
    any_pays = False
    for k in range(MOST_SEARCHED):
        most = _first_order(command, singles, k) + _MARGIN * size
        any_pays |= most > bounds.least_share
        candidates |= (most > singles[_COST, k]) << k
        count += most > singles[_COST, k]
    return 0 if not any_pays else candidates if count <= _MOST_CANDIDATES else -1
