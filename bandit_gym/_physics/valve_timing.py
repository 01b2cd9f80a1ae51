"""When a commanded valve is open: its shortest pulse, its rest after one, and its delay. Times here are in steps.

A command is a duty from 0 to 1, for a pulse from the start of the step. A valve that opens stays open for at least its
minimum on time. One that shuts stays shut for its minimum off time, and then opens if its command still holds. The
thrust follows all that by the delay. The plant, the filters and the agents share this one model.
"""

import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Packed, Record
from bandit_gym.config import Vehicle

SLACK = 1e-9  # so that 0.3 s is three steps of 0.1 s
# A valve's memory: whether it is open, for how long it must stay as it is, and then its last pulses, the newest first.
_OPEN, _LOCKED, _PULSES = range(3)


class ValveTiming(Record):
    delay: float
    minimum_on: float
    minimum_off: float

    @classmethod
    def of(cls, vehicle: Vehicle) -> Self:
        times = (vehicle.valve_delay, vehicle._shortest_pulse, vehicle.minimum_off_time)
        delay, on, off = (round(time / vehicle.step, 9) for time in times)
        return cls(delay=delay, minimum_on=on, minimum_off=off)


def valve_memory(size: int, valves: int, longest_delay: float) -> Floats:
    return np.zeros((size, valves, _PULSES + 2 * (math.floor(longest_delay) + 2)))


@inline
def drive(memory: Floats, duty: float, timing: ValveTiming) -> None:
    """Take one valve's command for a step."""
    was_open, locked = memory[_OPEN] > 0.0, memory[_LOCKED]
    start = 0.0 if was_open else locked
    if was_open:
        earliest_end = locked
    elif duty > start + SLACK:
        earliest_end = start + timing.minimum_on
    else:
        start = duty = earliest_end = 0.0
    end = min(max(duty, earliest_end), 1.0)
    is_open = end > 1.0 - SLACK
    memory[_OPEN] = is_open
    if is_open:
        memory[_LOCKED] = max(earliest_end - 1.0, 0.0)
    else:
        memory[_LOCKED] = max((end + timing.minimum_off if was_open or end > 0.0 else locked) - 1.0, 0.0)
    for j in range(len(memory) - 1, _PULSES + 1, -1):
        memory[j] = memory[j - 2]
    memory[_PULSES], memory[_PULSES + 1] = start, end


@inline
def open_times(memory: Floats, delay: float) -> tuple[float, float, float, float]:
    """When the valve thrusts in this step, as two (start, end): the rest of one delayed pulse, and the start of one."""
    whole = int(delay)
    part, j = delay - whole, _PULSES + 2 * whole
    return (
        max(memory[j + 2] + part - 1.0, 0.0),
        max(memory[j + 3] + part - 1.0, 0.0),
        min(memory[j] + part, 1.0),
        min(memory[j + 1] + part, 1.0),
    )


class NominalValves:
    """The design's timing, for a filter or an agent that knows what was commanded."""

    def __init__(self, vehicle: Vehicle, size: int) -> None:
        timing = ValveTiming.of(vehicle)
        self._impulses = vehicle.impulses
        self._timing, self.memory = timing.packed(), valve_memory(size, vehicle.valve_count, timing.delay)

    def advance(self, duties: ArrayLike) -> Floats:
        """From the commands of a step, for how much of it each valve thrusts."""
        shares = np.array(duties, np.float64)
        _advance(self._timing, self.memory, shares)
        return shares

    def still_to_come(self) -> Floats:
        """The Δv and Δω in the body frame that the valves will give, whatever is commanded next."""
        changes = np.zeros((len(self.memory), 6))
        _still_to_come(self._timing, self.memory, self._impulses, changes)
        return changes


@kernel
def _advance(timings: Packed[ValveTiming], memory: Floats, shares: Floats) -> None:
    for env in range(len(shares)):
        for k in range(shares.shape[1]):
            drive(memory[env, k], shares[env, k], timings[0])
            a, b, c, d = open_times(memory[env, k], timings[0].delay)
            shares[env, k] = b - a + d - c


@kernel
def _still_to_come(timings: Packed[ValveTiming], memory: Floats, impulses: Floats, changes: Floats) -> None:
    delay = timings[0].delay
    for env in range(len(changes)):
        for k in range(len(impulses)):
            own = memory[env, k]
            total = own[_OPEN] * own[_LOCKED]
            for age in range(int(delay) + 1):
                start, end = own[_PULSES + 2 * age], own[_PULSES + 2 * age + 1]
                total += max(end - max(start, age + 1.0 - delay), 0.0)
            for axis in range(6):
                changes[env, axis] += total * impulses[k, axis]
