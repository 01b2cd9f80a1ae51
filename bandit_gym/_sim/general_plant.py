"""The step of a planar or randomised vehicle, for gas that cools, and for valves that leak or switch mid-step.

The step is cut at every switch, so that the integrator only meets constant loads. Other vehicles take a shorter way,
in `stages`, through the same equations.
"""

from typing import Annotated, Any

import numpy as np

from bandit_gym._compute.blocks import LANES, VECTOR, Block, Blocks, gather, get3, lanes_in_use, put3, scatter
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Ints, Packed
from bandit_gym._compute.vectors import ZERO, add_scaled, scale
from bandit_gym._flight.beliefs import BeliefBlock, believe_truth
from bandit_gym._physics.dynamics import get_state, substeps_at
from bandit_gym._physics.parameters import Parameters
from bandit_gym._physics.plant import begin_moving, move, stop_at_contacts
from bandit_gym._physics.randomization import DrawnBlock, Ranges, draw_vehicles
from bandit_gym._physics.temperature import Heat, temperature_after, vapour_pressure
from bandit_gym._physics.valve_masks import Masks
from bandit_gym._physics.valve_timing import SLACK, ValveTiming, drive, find_open_times, memory_length
from bandit_gym._physics.valves import (
    add_valve,
    break_valves,
    burn,
    command_valves,
    count_step,
    draw_thrust,
    drooped,
    find_leaks,
    tank_pressure,
)
from bandit_gym._physics.vehicle import DroneBlock, flies
from bandit_gym.config import Config, Randomize


class _ValveBlock(Block):
    memory: Annotated[Floats, "valves", "length"]
    temperature: Floats  # K of the gas


class _Scratch(Block):
    delay: Floats  # in steps, as are all times but `span`
    duty: Floats
    times: Annotated[Floats, "valves", 4]  # from `find_open_times`
    now: Floats  # from the start of this step
    end: Floats  # at the next switch
    span: Floats  # s until then
    full_thrust: Annotated[Floats, "valves"]  # N, of each valve if it alone were open
    leaks: Annotated[Floats, "valves"]  # from `find_leaks`
    propellant: Floats  # kg before the step
    supply: Floats  # the share of that which the droop leaves
    sums: Annotated[Floats, 7]  # from `add_valve`
    mean_acceleration_B: Annotated[Floats, 3]


def needs_general_plant(config: Config) -> bool:
    vehicle = config.vehicle
    switches = vehicle._lags or vehicle._shortest_pulse < vehicle.step
    leaks = any(fault.kind == "leak" for fault in config.faults)
    return switches or leaks or vehicle.planar or config.thermal is not None or config.randomize != Randomize()


class GeneralPlant:
    def __init__(self, config: Config, parameters: Packed[Parameters], size: int, threads: int) -> None:
        valves, ranges = config.vehicle.valve_count, Ranges.of(config)
        self._parameters, self._ranges = parameters, ranges.packed()
        self._timing, self._ambient = ValveTiming.of(config.vehicle).packed(), Heat.of(config).ambient
        self.drawn = DrawnBlock.allocate(size, valves=valves)
        self._length = memory_length(ranges.valve_delay[1] / config.step)
        # Rounded up, since each length compiles anew.
        self._valves = _ValveBlock.allocate(size, valves=valves, length=8 * 2 ** ((self._length - 1) // 8).bit_length())
        self.duties = np.ones((size, valves))  # the length of each commanded pulse, in steps
        self._scratch = _Scratch.allocate(threads * LANES, valves=valves)

    def restart(self, drones: Blocks[DroneBlock], envs: Ints) -> None:
        draw_vehicles(drones, self.drawn, self._parameters, self._ranges, envs)
        scatter(self._valves, "memory", envs, 0.0)
        scatter(self._valves, "temperature", envs, self._ambient)

    def temperatures(self) -> Floats:
        return gather(self._valves, "temperature", len(self.duties))

    def state_arrays(self) -> dict[str, Any]:
        return {"drawn": self.drawn, "valves": self._valves, "duties": self.duties}

    def drawn_values(self) -> dict[str, Floats]:
        return {name: gather(self.drawn, name, len(self.duties)) for name in DrawnBlock.__annotations__}

    def fly(
        self,
        drones: Any,
        beliefs: Blocks[BeliefBlock],
        hosts: Floats,
        on_truth: bool,
        commands: Masks,
        blocks: Ints,
        thread: int,
    ) -> None:
        timing, scratch = (self._timing, self._valves, self._length, self.duties), self._scratch[thread : thread + 1]
        _fly(drones, beliefs, hosts, on_truth, commands, blocks, self.drawn, self._parameters, *timing, scratch)


@kernel
def _fly(
    drones: Blocks[DroneBlock],
    beliefs: Blocks[BeliefBlock],
    hosts: Floats,
    on_truth: bool,
    commands: Masks,
    blocks: Ints,
    drawn: Blocks[DrawnBlock],
    parameters: Packed[Parameters],
    timings: Packed[ValveTiming],
    valves: Blocks[_ValveBlock],
    length: int,
    duties: Floats,
    scratch: Blocks[_Scratch],
) -> None:
    p, work = parameters[0], scratch[0]
    for b in blocks:
        drone, first, lanes = drones[b], b * LANES, lanes_in_use(len(commands), b)
        command_valves(drone, lanes, commands[first:])
        break_valves(drone, lanes, p)
        _time_valves(drone, drawn[b], lanes, p.vehicle.step, timings[0], valves[b], length, duties[first:], work)
        find_leaks(drone, lanes, p, work.leaks)
        _draw_full_thrust(drone, lanes, p, valves[b].temperature, work)
        begin_moving(drone, lanes, p)
        unfinished = True
        while unfinished:
            unfinished = _next_span(drone, lanes, p, work)
            _burn_span(drone, drawn[b], lanes, p, work)
            for vector in range(0, lanes, VECTOR):
                move(drone, lanes, vector, p, work.span, True)
        for i in range(lanes):
            put3(drone.acceleration_B, i, get3(work.mean_acceleration_B, i))
            count_step(drone, i)
        for i in range(lanes if p.heat.matters else 0):
            if flies(drone, i):
                burned = work.propellant[i] - drone.propellant[i]
                valves[b].temperature[i] = temperature_after(p.heat, valves[b].temperature[i], burned)
        stop_at_contacts(drone, lanes, p, hosts[first:])
        if on_truth:
            believe_truth(beliefs[b], drone, lanes, p.vehicle.propellant)


@inline
def _time_valves(
    drone: DroneBlock,
    drawn: DrawnBlock,
    lanes: int,
    step: float,
    timing: ValveTiming,
    valves: _ValveBlock,
    length: int,
    duties: Floats,
    work: _Scratch,
) -> None:
    for i in range(lanes):
        work.delay[i], drone.step_firings[i] = drawn.valve_delay[i] / step + 0.1 * SLACK, 0.0
    # Here and below the lanes are innermost, so that they run in vector instructions.
    for k in range(len(drone.thrust)):
        memory, duty, times = valves.memory[k, :length], work.duty, work.times[k]
        for i in range(lanes):
            duty[i] = drone.command[i] >> k & 1
        for i in range(lanes if timing.minimum_on < 1.0 else 0):
            duty[i] *= duties[i, k]
        for i in range(lanes):
            drone.step_firings[i] += duty[i]
        drive(memory, duty, lanes, timing)
        find_open_times(memory, work.delay, lanes, times)
        for i in range(lanes):
            stuck, flying = drone.stuck_open[i] >> k & 1, 1.0 * flies(drone, i)
            times[0, i], times[1, i] = (0.0, flying) if stuck else (times[0, i], flying * times[1, i])
            times[3, i] *= flying


@inline
def _draw_full_thrust(drone: DroneBlock, lanes: int, p: Parameters, temperature: Floats, work: _Scratch) -> None:
    for i in range(lanes):
        drone.opened[i], drone.pressure[i], work.now[i] = -1, tank_pressure(drone, i, p), 0.0
        put3(work.mean_acceleration_B, i, ZERO)
    for i in range(lanes if p.heat.matters else 0):
        drone.pressure[i] *= vapour_pressure(p.heat, temperature[i])
        work.propellant[i] = drone.propellant[i]
    for k in range(0, len(drone.thrust), 2):
        draw_thrust(drone, lanes, p, k)
    for k in range(len(drone.thrust)):
        for i in range(lanes):
            work.full_thrust[k, i], drone.thrust[k, i] = drone.thrust[k, i], 0.0


@inline
def _next_span(drone: DroneBlock, lanes: int, p: Parameters, work: _Scratch) -> bool:
    """Find which valves are open from now to their next switch. Returns whether any lane has steps beyond that."""
    for i in range(lanes):
        work.end[i], drone.opened[i] = 1.0, 0
    for k in range(len(drone.thrust)):
        for j in range(0, 4, 2):
            opens, shuts = work.times[k, j], work.times[k, j + 1]
            for i in range(lanes):
                now, first, last = work.now[i] + SLACK, opens[i], shuts[i]
                switch = first if first > now else last
                drone.opened[i] |= ((first <= now) & (now < last)) << k
                work.end[i] = min(work.end[i], switch if (switch > now) & (last > first + SLACK) else 1.0)
    unfinished = 0
    for i in range(lanes):
        end = 1.0 if work.end[i] > 1.0 - SLACK else work.end[i]
        work.span[i], work.now[i] = (end - work.now[i]) * p.vehicle.step, end
        substeps = substeps_at(get_state(drone.state, i).rate_B, work.span[i])
        drone.substeps[i] = substeps * (flies(drone, i) & (work.span[i] > 0.0))
        unfinished += end < 1.0
    return unfinished > 0


@inline
def _burn_span(drone: DroneBlock, drawn: DrawnBlock, lanes: int, p: Parameters, work: _Scratch) -> None:
    upright, per_step = 0.0 if p.surroundings.on_table else 1.0, 1.0 / p.vehicle.step
    for i in range(lanes):
        work.supply[i] = 1.0 / drooped(drone, drone.opened[i], p)
        _put_sums(work, i, (ZERO, ZERO, 0.0))
    for k in range(len(drone.thrust)):
        for i in range(lanes):
            thrust = work.supply[i] * work.full_thrust[k, i] * max(1.0 * (drone.opened[i] >> k & 1), work.leaks[k, i])
            direction_B, position_B = get3(drone.valve_direction[k], i), get3(drawn.valve_position[k], i)
            _put_sums(work, i, add_valve(_get_sums(work, i), thrust, direction_B, position_B))
            drone.thrust[k, i] += per_step * work.span[i] * thrust
    for i in range(lanes):
        burn(drone, i, p, _get_sums(work, i), work.span[i], drawn.mass[i])
    for i in range(lanes):
        drone.acceleration_B[2, i] *= upright
        # Euler's equation for a larger inertia is that for a smaller torque.
        put3(drone.torque_B, i, scale(1.0 / drawn.inertia[i], get3(drone.torque_B, i)))
        mean_B = add_scaled(get3(work.mean_acceleration_B, i), per_step * work.span[i], get3(drone.acceleration_B, i))
        put3(work.mean_acceleration_B, i, mean_B)


@inline
def _get_sums(work: _Scratch, i: int) -> Any:
    return get3(work.sums, i), get3(work.sums[3:], i), work.sums[6, i]


@inline
def _put_sums(work: _Scratch, i: int, sums: Any) -> None:
    put3(work.sums, i, sums[0])
    put3(work.sums[3:], i, sums[1])
    work.sums[6, i] = sums[2]
