"""When a commanded valve is open: its shortest pulse, its rest after one, and its delay. Times here are in steps.

A command is a duty from 0 to 1, for a pulse from the start of the step. A valve that opens stays open for at least its
minimum on time. One that shuts stays shut for its minimum off time, and then opens if its command still holds. The
thrust follows all that by the shorter of the two delays, and the other edge of the pulse is later by their difference.
The plant, the filters and the agents share this one model.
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
    delay: float  # that both edges of a pulse have
    opening: float  # the further delay of its start
    closing: float  # or of its end
    dead_time: float
    minimum_on: float
    minimum_off: float

    @classmethod
    def of(cls, vehicle: Vehicle) -> Self:
        opening = max(-vehicle._stretch, 0.0)
        times = {
            "delay": vehicle.valve_delay - opening,
            "opening": opening,
            "closing": max(vehicle._stretch, 0.0),
            "dead_time": max(vehicle.dead_time, opening),
            "minimum_on": vehicle._shortest_pulse,
            "minimum_off": vehicle.minimum_off_time,
        }
        return cls(**{name: round(time / vehicle.step, 9) for name, time in times.items()})


def memory_length(longest_delay: float) -> int:
    """For one valve."""
    return _PULSES + 2 * (math.floor(longest_delay + SLACK) + 2)


@inline
def drive(memory: Floats, duties: Floats, count: int, timing: ValveTiming) -> None:
    """Take a step's commands for so many valves, each with a column of `memory`, so that they run side by side."""
    minimum_on, minimum_off = timing.minimum_on, timing.minimum_off
    for j in range(len(memory) - 1, _PULSES + 1, -1):
        older, newer = memory[j], memory[j - 2]
        for i in range(count):
            older[i] = newer[i]
    for i in range(count):
        was_open, locked, duty = memory[_OPEN, i] > 0.0, memory[_LOCKED, i], duties[i]
        opens = (not was_open) & (duty > locked + SLACK) & (max(duty - locked, minimum_on) > timing.dead_time)
        earliest_end = locked + minimum_on + timing.closing if opens else locked
        earliest_end = max(duty + timing.closing, earliest_end) if duty > 0.0 else earliest_end
        end = min(earliest_end, 1.0) if was_open | opens else 0.0
        earliest_start, is_open = end + minimum_off if was_open | opens else locked, end > 1.0 - SLACK
        memory[_OPEN, i] = 1.0 if is_open else 0.0
        memory[_LOCKED, i] = max((earliest_end if is_open else earliest_start) - 1.0, 0.0)
        memory[_PULSES, i], memory[_PULSES + 1, i] = locked + timing.opening if opens else 0.0, end


@inline
def find_open_times(memory: Floats, delays: Floats, count: int, times: Floats) -> None:
    """When each thrusts in this step, as two (start, end): the rest of one delayed pulse, and the start of another."""
    for age in range((len(memory) - _PULSES) // 2 - 1):
        pulses = memory[_PULSES + 2 * age :]
        for edge in range(2):
            newer, older, early, late = pulses[edge], pulses[2 + edge], times[edge], times[2 + edge]
            for i in range(count):
                part, rest, start = delays[i] - age, early[i], late[i]
                early[i] = max(older[i] + part - 1.0, 0.0) if part >= 0.0 else rest
                late[i] = min(newer[i] + part, 1.0) if part >= 0.0 else start


class NominalValves:
    """The design's timing, for a filter or an agent that knows what was commanded."""

    def __init__(self, vehicle: Vehicle, size: int) -> None:
        timing = ValveTiming.of(vehicle)
        self._impulses = vehicle.impulses
        self._delays, self._times = np.full(vehicle.valve_count, timing.delay), np.zeros((4, vehicle.valve_count))
        self._timing, self.memory = timing.packed(), np.zeros((size, memory_length(timing.delay), vehicle.valve_count))

    def advance(self, duties: ArrayLike) -> Floats:
        """From the commands of a step, for how much of it each valve thrusts."""
        shares = np.array(duties, np.float64)
        _advance(self._timing, self.memory, self._delays, self._times, shares)
        return shares

    def still_to_come(self, impulses: Floats | None = None) -> Floats:
        """The Δv and Δω in the body frame that the valves will give, whatever is commanded next.

        `impulses` are those of each drone's valves, in place of the design's.
        """
        changes = np.zeros((len(self.memory), 6))
        _still_to_come(
            self._timing, self.memory, self._impulses[None] if impulses is None else impulses.copy(), changes
        )
        return changes


@kernel
def _advance(timings: Packed[ValveTiming], memory: Floats, delays: Floats, times: Floats, shares: Floats) -> None:
    for env in range(len(shares)):
        drive(memory[env], shares[env], shares.shape[1], timings[0])
        find_open_times(memory[env], delays, len(delays), times)
        for k in range(len(delays)):
            shares[env, k] = times[1, k] - times[0, k] + times[3, k] - times[2, k]


@kernel
def _still_to_come(timings: Packed[ValveTiming], memory: Floats, impulses: Floats, changes: Floats) -> None:
    delay = timings[0].delay
    for env in range(len(changes)):
        for k in range(impulses.shape[1]):
            own = memory[env, :, k]
            total = own[_OPEN] * own[_LOCKED]
            for age in range(int(delay) + 1):
                start, end = own[_PULSES + 2 * age], own[_PULSES + 2 * age + 1]
                total += max(end - max(start, age + 1.0 - delay), 0.0)
            for axis in range(6):
                changes[env, axis] += total * impulses[env % len(impulses), k, axis]
