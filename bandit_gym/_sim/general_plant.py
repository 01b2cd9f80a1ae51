"""The plant's step for a vehicle that is planar or randomised, or whose valves switch within a step.

The step is cut at every switch, so that the integrator only meets constant loads. Other vehicles take a shorter way,
in `stages`, through the same equations.
"""

from typing import Annotated, Any

import numpy as np

from bandit_gym._compute.blocks import LANES, VECTOR, Block, Blocks, gather, get3, lanes_in_use, put3
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Ints, Packed
from bandit_gym._compute.vectors import ZERO, add_scaled, scale
from bandit_gym._envs.actions import Masks
from bandit_gym._physics.dynamics import get_state, substeps_at
from bandit_gym._physics.parameters import Parameters
from bandit_gym._physics.plant import begin_moving, move, stop_at_contacts
from bandit_gym._physics.randomization import DrawnBlock, Ranges, draw_vehicles
from bandit_gym._physics.valve_timing import SLACK, ValveTiming, drive, open_times, valve_memory
from bandit_gym._physics.valves import (
    add_valve,
    break_valves,
    burn,
    command_valves,
    count_step,
    draw_thrust,
    drooped,
    tank_pressure,
)
from bandit_gym._physics.vehicle import DroneBlock, flies
from bandit_gym._sim.beliefs import BeliefBlock
from bandit_gym._sim.navigation import believe_truth
from bandit_gym.config import Config, Randomize


class _Scratch(Block):
    times: Annotated[Floats, "valves", 4]  # from `open_times`
    now: Floats  # in steps, from the start of this one
    span: Floats  # s until the next switch
    full_thrust: Annotated[Floats, "valves"]  # N, of each valve if it alone were open
    mean_acceleration_B: Annotated[Floats, 3]


def needs_general_plant(config: Config) -> bool:
    vehicle = config.vehicle
    switches = vehicle._lags or vehicle._shortest_pulse < vehicle.step
    return switches or vehicle.planar or config.randomize != Randomize()


class GeneralPlant:
    def __init__(self, config: Config, parameters: Packed[Parameters], size: int, threads: int) -> None:
        valves, ranges = config.vehicle.valve_count, Ranges.of(config)
        self._parameters, self._ranges = parameters, ranges.packed()
        self._timing = ValveTiming.of(config.vehicle).packed()
        self.drawn = DrawnBlock.allocate(size, valves=valves)
        self.memory = valve_memory(size, valves, ranges.valve_delay[1] / config.step + SLACK)
        self.duties = np.ones((size, valves))  # the length of each commanded pulse, in steps
        self._scratch = _Scratch.allocate(threads * LANES, valves=valves)

    def restart(self, drones: Blocks[DroneBlock], envs: Ints) -> None:
        draw_vehicles(drones, self.drawn, self._parameters, self._ranges, envs)
        self.memory[envs] = 0.0

    def state_arrays(self) -> dict[str, Any]:
        return {"drawn": self.drawn, "valve memory": self.memory, "duties": self.duties}

    def drawn_values(self) -> dict[str, Floats]:
        return {name: gather(self.drawn, name, len(self.memory)) for name in DrawnBlock.__annotations__}

    def fly(
        self, drones: Any, beliefs: Blocks[BeliefBlock], on_truth: bool, commands: Masks, blocks: Ints, thread: int
    ) -> None:
        own = (self.drawn, self._parameters, self._timing, self.memory, self.duties, self._scratch[thread : thread + 1])
        _fly(drones, beliefs, on_truth, commands, blocks, *own)


@kernel
def _fly(
    drones: Blocks[DroneBlock],
    beliefs: Blocks[BeliefBlock],
    on_truth: bool,
    commands: Masks,
    blocks: Ints,
    drawn: Blocks[DrawnBlock],
    parameters: Packed[Parameters],
    timings: Packed[ValveTiming],
    memory: Floats,
    duties: Floats,
    scratch: Blocks[_Scratch],
) -> None:
    p, work = parameters[0], scratch[0]
    for b in blocks:
        drone, first, lanes = drones[b], b * LANES, lanes_in_use(len(commands), b)
        command_valves(drone, lanes, commands[first:])
        break_valves(drone, lanes, p)
        _time_valves(drone, drawn[b], lanes, p.vehicle.step, timings[0], memory[first:], duties[first:], work)
        _draw_full_thrust(drone, lanes, p, work)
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
        stop_at_contacts(drone, lanes, p)
        if on_truth:
            believe_truth(beliefs[b], drone, lanes, p.vehicle.propellant)


@inline
def _time_valves(
    drone: DroneBlock,
    drawn: DrawnBlock,
    lanes: int,
    step: float,
    timing: ValveTiming,
    memory: Floats,
    duties: Floats,
    work: _Scratch,
) -> None:
    for i in range(lanes):
        delay, flying, total = drawn.valve_delay[i] / step + 0.1 * SLACK, flies(drone, i), 0.0
        for k in range(len(drone.thrust)):
            duty = duties[i, k] if drone.command[i] >> k & 1 else 0.0
            drive(memory[i, k], duty, timing)
            a, b, c, d = (0.0, 1.0, 1.0, 1.0) if drone.stuck_open[i] >> k & 1 else open_times(memory[i, k], delay)
            own = work.times[k]
            own[0, i], own[1, i], own[2, i], own[3, i] = (a, b, c, d) if flying else (0.0, 0.0, 0.0, 0.0)
            total += duty
        drone.step_firings[i] = total


@inline
def _draw_full_thrust(drone: DroneBlock, lanes: int, p: Parameters, work: _Scratch) -> None:
    for i in range(lanes):
        drone.opened[i], drone.pressure[i], work.now[i] = -1, tank_pressure(drone, i, p), 0.0
        put3(work.mean_acceleration_B, i, ZERO)
    for k in range(0, len(drone.thrust), 2):
        draw_thrust(drone, lanes, p, k)
    for k in range(len(drone.thrust)):
        for i in range(lanes):
            work.full_thrust[k, i], drone.thrust[k, i] = drone.thrust[k, i], 0.0


@inline
def _next_span(drone: DroneBlock, lanes: int, p: Parameters, work: _Scratch) -> bool:
    """Find which valves are open from now to their next switch. Returns whether any lane has steps beyond that."""
    unfinished = 0
    for i in range(lanes):
        now, end, mask = work.now[i] + SLACK, 1.0, 0
        for k in range(len(drone.thrust)):
            for j in (0, 2):
                opens, shuts = work.times[k, j, i], work.times[k, j + 1, i]
                switch = opens if opens > now else shuts
                mask |= ((opens <= now) & (now < shuts)) << k
                end = min(end, switch if (switch > now) & (shuts > opens + SLACK) else 1.0)
        end = 1.0 if end > 1.0 - SLACK else end
        work.span[i], work.now[i], drone.opened[i] = (end - work.now[i]) * p.vehicle.step, end, mask
        substeps = substeps_at(get_state(drone.state, i).rate_B, work.span[i])
        drone.substeps[i] = substeps * (flies(drone, i) & (work.span[i] > 0.0))
        unfinished += end < 1.0
    return unfinished > 0


@inline
def _burn_span(drone: DroneBlock, drawn: DrawnBlock, lanes: int, p: Parameters, work: _Scratch) -> None:
    upright = 0.0 if p.surroundings.on_table else 1.0
    for i in range(lanes):
        sums, supply = (ZERO, ZERO, 0.0), 1.0 / drooped(drone, drone.opened[i], p)
        share = work.span[i] / p.vehicle.step
        for k in range(len(drone.thrust)):
            thrust = supply * work.full_thrust[k, i] if drone.opened[i] >> k & 1 else 0.0
            sums = add_valve(sums, thrust, get3(drone.valve_direction[k], i), get3(drawn.valve_position[k], i))
            drone.thrust[k, i] += share * thrust
        burn(drone, i, p, sums, work.span[i], drawn.mass[i])
        drone.acceleration_B[2, i] *= upright
        # Euler's equation for a larger inertia is that for a smaller torque.
        put3(drone.torque_B, i, scale(1.0 / drawn.inertia[i], get3(drone.torque_B, i)))
        mean_B = add_scaled(get3(work.mean_acceleration_B, i), share, get3(drone.acceleration_B, i))
        put3(work.mean_acceleration_B, i, mean_B)
