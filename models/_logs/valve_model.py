"""What a log's commands make the valves do: the plant's valve, for commands that come at any times."""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from bandit_gym._physics.valves import supply_left
from bandit_gym.config import Config

from .motion_log import Floats, MotionLog

_MARGIN = 2.0  # s of commands around the moments asked for, which is longer than any valve remembers


class ValveModel(NamedTuple):
    """What all the valves of a vehicle share."""

    delay: float = 0.0  # s, from a command to open until the thrust starts
    stretch: float = 0.0  # s, by which closing takes longer than that
    dead_time: float = 0.0  # s; a shorter command never opens the valve
    droop: float = 0.0

    @classmethod
    def of(cls, config: Config) -> Self:
        vehicle = config.vehicle
        return cls(vehicle.valve_delay, vehicle._stretch, vehicle.dead_time, config.errors.droop)

    def shares(self, log: MotionLog, moments: Floats) -> Floats:
        """Return each valve's mean thrust between these moments, along the first axis, as a share of its full one."""
        moments, time = moments - self.delay, log.times_of_commands
        first, last = np.searchsorted(time, [moments.min() - _MARGIN, moments.max() + _MARGIN], "right")
        near = slice(max(first - 1, 0), max(last, 1))
        time, levels = time[near], log.valves[near]
        if levels.dtype.kind == "f":
            levels = self._stretched_duties(levels, log.command_period)
        elif self.stretch or self.dead_time:
            time, levels = self._stretched_pulses(time, levels)
        if self.droop:
            levels = levels * _supply(self.droop, levels)
        if not log.blur:
            return _means_between(time, levels, moments)
        # Two moments with the same variance stand for those of the rows that were averaged.
        return _means_between(time, levels, moments[..., None] + [-log.blur, log.blur]).mean(axis=-2)

    def _stretched_pulses(self, time: Floats, commands: NDArray[np.bool_]) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the times at which a valve switches, and which are open from each of them on."""
        edges = np.diff(commands.T.astype(np.int8), axis=1, prepend=np.int8(0), append=np.int8(0))
        valves, rows = np.nonzero(edges)
        edge_times = np.append(time, time[-1] + 1e9)[rows]
        valves, starts, ends = valves[::2], edge_times[::2], edge_times[1::2]
        opens = ends - starts > max(self.dead_time, -self.stretch)
        valves, starts, ends = valves[opens], starts[opens], ends[opens] + self.stretch
        # A valve that is commanded again before it has shut stays open.
        switches = np.concatenate([time[:1], starts, ends])
        changes = np.zeros((len(switches), commands.shape[1]), np.int8)
        changes[np.arange(1, len(switches)), np.tile(valves, 2)] = np.repeat([1, -1], len(valves))
        order = np.argsort(switches, kind="stable")
        return switches[order], np.cumsum(changes[order], axis=0, dtype=np.int16) > 0

    def _stretched_duties(self, duties: Floats, period: float) -> Floats:
        """A duty cycle stands for one pulse in each period, whose time within it is unknown."""
        stretched = np.clip(duties + self.stretch / period, 0.0, 1.0) * (duties * period > self.dead_time)
        return np.where((duties > 0) & (duties < 1), stretched, duties)


def _supply(droop: float, levels: NDArray[Any]) -> Floats:
    """Return the share of the supply that each valve has while it is open. Duty cycles start their pulses together."""
    if levels.dtype.kind != "f":
        return supply_left(droop, np.maximum(levels.sum(axis=1, keepdims=True) - 1, 0))
    together = np.column_stack([np.minimum(levels, own[:, None]).sum(axis=1) for own in levels.T])
    return supply_left(droop, np.maximum(together / np.maximum(levels, 1e-9) - 1, 0))


def _means_between(time: Floats, levels: NDArray[Any], moments: Floats) -> Floats:
    """Each row of `levels` holds from its time until the next."""
    rows = np.clip(np.searchsorted(time, moments, "right") - 1, 0, len(time) - 1)
    totals = np.zeros(levels.shape)
    np.cumsum(levels[:-1] * np.diff(time)[:, None], axis=0, out=totals[1:])
    totals = totals[rows] + levels[rows] * (moments - time[rows])[..., None]
    return np.diff(totals, axis=0) / np.diff(moments, axis=0)[..., None]
