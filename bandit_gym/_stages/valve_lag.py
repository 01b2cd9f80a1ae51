"""The stages for valves that answer late or pulse briefly, which cut the step at every switch.

The integrator then only meets constant loads. Times here are in steps, from the start of the present one.
"""

import math
from typing import Annotated, Any

import numpy as np

from bandit_gym._compute.blocks import LANES, Block, BlockRows, Blocks, lanes_in_use, scatter
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.matrix_rows import local_copy
from bandit_gym._compute.records import Floats, Ints, Packed
from bandit_gym._config.vehicle import MOST_VALVES
from bandit_gym._physics.plant import SpanBlock
from bandit_gym._physics.valve_masks import Masks, count_open
from bandit_gym._physics.valve_timing import SLACK, ValveTiming, drive, find_open_times, memory_length
from bandit_gym._physics.vehicle import DroneBlock, flies
from bandit_gym._stages.base import Batch, Stage
from bandit_gym.config import Config

_WHOLE_STEPS = np.empty((0, 0))


class _CommandBlock(Block):
    command: Ints


class _PulseBlock(Block):
    memory: Annotated[Floats, "length"]


class _LagWork(Block):
    delay: Floats
    duty: Floats
    command: Ints
    times: Annotated[Floats, MOST_VALVES, 4]  # from `find_open_times`
    now: Floats
    end: Floats  # at the next switch
    opened: Ints


class ValveDelay(Stage):
    """Valves that are only late all switch at one instant, from one past command to the next."""

    def __init__(self, batch: Batch) -> None:
        self._past = _CommandBlock.allocate_each(batch.size, math.floor(_longest_delay(batch.config) + SLACK) + 2)
        batch.spans = SpanBlock.allocate_each(batch.size, 2)

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return _longest_delay(batch.config) > 0 and not ValvePulses.is_needed(batch)

    def restart(self, batch: Batch, envs: Ints) -> None:
        scatter(self._past, "command", envs, 0)

    def step(self, batch: Batch) -> None:
        batch.threads.over_blocks(_delay, (batch.drones, batch.commands, batch.spans, batch.config.step, self._past))

    def state_arrays(self) -> dict[str, Any]:
        return {"past commands": self._past}


class ValvePulses(Stage):
    """Valves with their own minimum on or off time or closing delay switch one by one, and may be late as well."""

    def __init__(self, batch: Batch) -> None:
        config, valves = batch.config, batch.config.vehicle.valve_count
        self._timing = ValveTiming.of(config.vehicle).packed()
        self._length = memory_length(_longest_delay(config))
        room = 8 * 2 ** ((self._length - 1) // 8).bit_length()  # rounded up, since each length compiles anew
        self._pulses = _PulseBlock.allocate_each(batch.size, valves, length=room)
        self._work = _LagWork.allocate(1)
        batch.spans = SpanBlock.allocate_each(batch.size, 4 * valves + 1)
        self._duties = _WHOLE_STEPS
        if config.vehicle._pulses:
            self._duties = batch.duties = np.ones((batch.size, valves))

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        vehicle = batch.config.vehicle
        return (
            vehicle._shortest_pulse != vehicle.step or vehicle.minimum_off_time > vehicle.step or bool(vehicle._stretch)
        )

    def restart(self, batch: Batch, envs: Ints) -> None:
        scatter(self._pulses, "memory", envs, 0.0)

    def step(self, batch: Batch) -> None:
        own = (self._timing, batch.config.step, self._pulses, self._length, self._duties, self._work)
        batch.threads.over_blocks(_find_spans, (batch.drones, batch.commands, batch.spans, *own))

    def state_arrays(self) -> dict[str, Any]:
        return {"pulses": self._pulses} | ({"duties": self._duties} if self._duties.size else {})


def _longest_delay(config: Config) -> float:
    return (config.vehicle.valve_delay + config.randomize.valve_delay[1]) / config.step


@kernel
def _delay(
    blocks: Ints,
    drones: Blocks[DroneBlock],
    commands: Masks,
    spans: BlockRows[SpanBlock],
    step: float,
    past: BlockRows[_CommandBlock],
) -> None:
    for b in blocks:
        drone, first, lanes = drones[b], b * LANES, lanes_in_use(len(commands), b)
        early, late, own_commands, newest = spans[b][0], spans[b][1], commands[first:], past[b][0].command
        for age in range(len(past[b]) - 1, 0, -1):
            older, newer = past[b][age].command, past[b][age - 1].command
            for i in range(lanes):
                older[i] = newer[i]
        for i in range(lanes):
            newest[i] = own_commands[i] * flies(drone, i)
            drone.step_firings[i] = count_open(newest[i])
            late.end[i] = drone.valve_delay[i] / step + 0.1 * SLACK
        for age in range(len(past[b]) - 1):
            older, newer = past[b][age + 1].command, past[b][age].command
            for i in range(lanes):
                if late.end[i] >= age:
                    early.end[i], early.opened[i], late.opened[i] = late.end[i] - age, older[i], newer[i]
        for i in range(lanes):
            switch, stuck = early.end[i], drone.stuck_open[i]
            closes, opens = early.opened[i] & ~stuck != 0, late.opened[i] != 0
            closing = 1.0 + switch - 1.0  # as `find_open_times` rounds it
            switch = min(closing if closes else 1.0, switch if opens else 1.0) if switch > SLACK else 1.0
            early.opened[i] = (early.opened[i] if switch < 1.0 else late.opened[i]) | stuck
            late.opened[i] |= stuck
            early.end[i] = switch if flies(drone, i) & (switch <= 1.0 - SLACK) else 1.0
            late.end[i] = 1.0


@kernel
def _find_spans(
    blocks: Ints,
    drones: Blocks[DroneBlock],
    commands: Masks,
    spans: BlockRows[SpanBlock],
    timings: Packed[ValveTiming],
    step: float,
    pulses: BlockRows[_PulseBlock],
    length: int,
    duties: Floats,
    blank: Blocks[_LagWork],
) -> None:
    work, timing = local_copy(blank[0]), local_copy(timings[0])
    for b in blocks:
        drone, first, lanes = drones[b], b * LANES, lanes_in_use(len(commands), b)
        own_commands = commands[first:]
        for i in range(lanes):
            work.command[i] = own_commands[i] * flies(drone, i)
            work.delay[i] = max(drone.valve_delay[i] / step - timing.opening, 0.0) + 0.1 * SLACK
            work.now[i] = drone.step_firings[i] = 0.0
        for k in range(len(pulses[b])):
            _time_valve(drone, lanes, k, timing, pulses[b][k].memory[:length], duties[first:], work)
        span = 0
        while _next_span(lanes, len(pulses[b]), work, spans[b][span]):
            span += 1


@inline
def _time_valve(
    drone: DroneBlock, lanes: int, k: int, timing: ValveTiming, memory: Floats, duties: Floats, work: _LagWork
) -> None:
    """Find when valve k is open in this step."""
    duty, times = work.duty, work.times[k]
    for i in range(lanes):
        duty[i] = work.command[i] >> k & 1
    for i in range(lanes if duties.size else 0):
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
def _next_span(lanes: int, valves: int, work: _LagWork, span: SpanBlock) -> bool:
    """Find which valves are open from now to the next switch, and say whether any lane has a span after that."""
    for i in range(lanes):
        work.end[i], work.opened[i] = 1.0, 0
    for k in range(valves):
        for j in range(0, 4, 2):
            opens, shuts = work.times[k, j], work.times[k, j + 1]
            for i in range(lanes):
                now, first, last = work.now[i] + SLACK, opens[i], shuts[i]
                switch = first if first > now else last
                work.opened[i] |= ((first <= now) & (now < last)) << k
                work.end[i] = min(work.end[i], switch if (switch > now) & (last > first + SLACK) else 1.0)
    unfinished = 0
    for i in range(lanes):
        span.end[i] = work.now[i] = 1.0 if work.end[i] > 1.0 - SLACK else work.end[i]
        span.opened[i] = work.opened[i]
        unfinished += work.now[i] < 1.0
    return unfinished > 0
