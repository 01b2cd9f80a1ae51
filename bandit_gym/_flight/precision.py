"""Allocating valves for tight tolerances: by pulse-width modulation if the valves can, and else in whole steps."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from bandit_gym._compute.blocks import LANES, Block, get3, lanes_in_use, put3
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.matrix_rows import local_copy
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import TINY, add_scaled, dot, scale
from bandit_gym._config.vehicle import MOST_VALVES
from bandit_gym._flight.allocators import Allocator, SetSearch, threshold_rule
from bandit_gym._flight.beliefs import ValveBeliefBlock
from bandit_gym._flight.body_beliefs import Belief, EffectBlock, Effects, Valves, commanded_thrust
from bandit_gym._flight.commands import CommandBlock, Commands
from bandit_gym._flight.scales import scales_of
from bandit_gym.config import Config

_SWEEPS = 12
FINE = 2.0  # times the default vehicle's firing; valves up to this size hardly interact within one step


class _PulseWork(Block):
    velocity_costate: Annotated[Floats, 3]  # of what the duties so far leave undone
    rate_costate: Annotated[Floats, 3]
    duties: Annotated[Floats, MOST_VALVES]


_BLANK_WORK: Any = _PulseWork.allocate(1)


class PulseWidths(NamedTuple):
    """This allocator gives each valve the duty, from 0 to 1, that lowers the potential most, net of its cost.

    That is a bounded least-squares problem, which it solves one valve at a time.
    """

    shortest: float  # pulse, as a share of the step; a duty below half of it is dropped
    stretch: float  # by which the valve lengthens a pulse, as a share of the step

    def __call__(self, commands: Commands, belief: Belief) -> Floats:
        duties = np.empty((belief.size, len(belief.effects[0])))
        _modulate(commands, belief.valves, belief.effects, self.shortest, duties)
        if self.stretch:
            np.copyto(duties, np.clip(duties - self.stretch, 0.0, 1.0), where=(duties > 0) & (duties < 1))
        return duties


def precise_allocator(config: Config, may_pulse: bool = True, fine: float = FINE) -> Allocator:
    """Return the finest allocator for the vehicle, or the quickest of equally fine ones."""
    vehicle, scales = config.vehicle, scales_of(config)
    if may_pulse and vehicle._pulses:
        shortest = max(vehicle._shortest_pulse, 1.01 * vehicle.dead_time) + vehicle._stretch
        return PulseWidths(min(max(shortest / vehicle.step, 0.0), 1.0), vehicle._stretch / vehicle.step)
    if max(scales.bit, scales.turn_bit) <= fine:
        return threshold_rule
    return SetSearch.over_all(vehicle.valve_count, sweeps=3)


@kernel
def _modulate(commands: Commands, valves: Valves, effects: Effects, shortest: float, duties: Floats) -> None:
    for b in range(len(commands)):
        command, lanes, work = commands[b], lanes_in_use(len(duties), b), local_copy(_BLANK_WORK[0])
        own_valves, own_effects = valves[b % len(valves)], effects[b % len(effects)]
        for i in range(lanes):
            put3(work.velocity_costate, i, get3(command.velocity_costate, i))
            put3(work.rate_costate, i, get3(command.rate_costate, i))
        for sweep in range(_SWEEPS):
            least = shortest if sweep >= _SWEEPS - 2 else 0.0
            for k in range(len(own_effects)):
                _adjust(command, own_valves[k], own_effects[k], lanes, least, work, work.duties[k])
        for i in range(lanes):
            for k in range(len(own_effects)):
                duties[b * LANES + i, k] = work.duties[k, i]


@inline
def _adjust(
    command: CommandBlock,
    valve: ValveBeliefBlock,
    effect: EffectBlock,
    lanes: int,
    least: float,
    work: _PulseWork,
    duties: Floats,
) -> None:
    """Set one valve's duty to the best, given the others."""
    for i in range(lanes):
        thrust, w_v, w_w = commanded_thrust(valve, i), command.velocity_weight[i], command.rate_weight[i]
        delta_v, delta_w = scale(thrust, get3(effect.delta_v, i)), scale(thrust, get3(effect.delta_w, i))
        velocity_costate, rate_costate = get3(work.velocity_costate, i), get3(work.rate_costate, i)
        slope = dot(velocity_costate, delta_v) + dot(rate_costate, delta_w)
        slope -= command.valve_cost[i] * (1.0 + effect.surcharge[i])
        curvature = 2.0 * (w_v * dot(delta_v, delta_v) + w_w * dot(delta_w, delta_w))
        best = min(duties[i] + slope / max(curvature, TINY), 1.0)
        best = max(best, least) if best > 0.5 * least else 0.0
        put3(work.velocity_costate, i, add_scaled(velocity_costate, -2.0 * w_v * (best - duties[i]), delta_v))
        put3(work.rate_costate, i, add_scaled(rate_costate, -2.0 * w_w * (best - duties[i]), delta_w))
        duties[i] = best
