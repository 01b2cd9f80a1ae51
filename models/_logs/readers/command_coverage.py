"""Where the valves are known, when the commands have times of their own.

A command holds until the next, but a silence may also mean that the recording failed. Leaving such motion out costs
only precision, whereas a command that is wrongly held makes healthy valves look dead.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._io.errors import InputError, listed

from ..motion_log import Floats

_FEWEST_COMMANDS = 10  # that show a pattern
_SHORTEST_SILENCE = 1.0  # s
_HABIT = 3  # this many silences are the way that a controller works, and no accident
_OTHER_UNIT = 30  # a ratio of spans that a late start hardly explains
_LISTED_SILENCES = 5


def commanded(
    time: Floats, command_time: Floats, valves: NDArray[Any], origin: float, notes: list[str]
) -> NDArray[np.bool_]:
    """Whether the valves are known at each time of the motion. Both times count from `origin`, in s."""
    notes += _span_notes(time, command_time, origin)
    known = time >= command_time[0]
    if command_time is time or len(command_time) < _FEWEST_COMMANDS:
        return known

    steps = np.diff(command_time)
    short_step, long_step = np.quantile(steps, [0.1, 0.9], method="lower")
    holds = np.append(steps, time[-1] - command_time[-1])
    shut = np.count_nonzero(valves, axis=1) == 0
    if _is_periodic(steps, valves):
        lost = holds > max(_SHORTEST_SILENCE, 5 * long_step)
        if lost[:-1].sum() >= _HABIT and shut[:-1][lost[:-1]].all():  # the controller falls silent when it is idle
            lost[:-1] = False
            lost[-1] &= not shut[-1] or holds[-1] > 2 * steps.max()
        doubtful = np.zeros_like(lost)
    else:
        # A log of changes may rest for long, so a silence counts only if it dwarfs the others.
        silent = holds > max(_SHORTEST_SILENCE, 10 * np.sort(steps)[-_HABIT])
        lost = silent & ~shut
        lost[-1] = holds[-1] > max(_SHORTEST_SILENCE, 2 * steps[~silent[:-1]].max())
        doubtful = silent & ~lost

    during = (command_time + holds > time[0]) & (command_time + short_step < time[-1])
    starts = command_time - time[0]

    def spans(chosen: NDArray[np.bool_]) -> str:
        pairs = zip(starts[:-1][chosen[:-1]], starts[1:][chosen[:-1]], strict=True)
        return listed((f"from {max(start, 0):,.1f} to {end:,.1f} s" for start, end in pairs), _LISTED_SILENCES)

    if pauses := spans(lost & during):
        notes.append(f"The commands stop {pauses}, and the motion in that time was left out.")
    if pauses := spans(doubtful & during):
        notes.append(f"No command comes {pauses}, and the valves were taken to stay shut.")
    if lost[-1]:
        notes.append(
            f"The commands stop at {starts[-1]:,.1f} s, and the motion from then to {time[-1] - time[0]:,.1f} s "
            "was left out."
        )
    latest = np.searchsorted(command_time, time, "right") - 1
    return known & ~(lost[latest] & (time > command_time[latest] + short_step))


def _is_periodic(steps: Floats, valves: NDArray[Any]) -> bool:
    """Whether commands come on a timer: at a steady pace, and even when no valve opens or shuts."""
    usual = np.median(steps)
    steady = np.mean(np.abs(steps - usual) < 0.5 * usual) > 0.5
    is_open = valves > 0
    repeats = np.mean((is_open[1:] == is_open[:-1]).all(axis=1))
    return bool(steady and repeats > 0.05)


def _span_notes(time: Floats, command_time: Floats, origin: float) -> list[str]:
    """Refuse motion and commands that never meet, and say so if they meet for less than half of either."""
    spans = [f"{each[0] + origin:,.1f} to {each[-1] + origin:,.1f} s" for each in (time, command_time)]
    facts = f"motion runs from {spans[0]} and the commands from {spans[1]}"
    shorter, longer = sorted(float(each[-1] - each[0]) for each in (time, command_time))
    advice = "check that they share a clock"
    if 0 < _OTHER_UNIT * shorter < longer:
        advice = f"one lasts {longer / shorter:,.0f} times as long as the other, so check their time units"
    shared = min(time[-1], command_time[-1]) - max(time[0], command_time[0])
    if shared < 0:
        raise InputError(f"the {facts}; they need one clock and one time unit")
    if shared < 0.5 * longer and len(command_time) >= _FEWEST_COMMANDS:
        return [f"The {facts}, which leaves {shared:,.1f} s in common; {advice}."]
    return []
