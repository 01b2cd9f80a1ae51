"""A short flight that would show the valves which a log has left in doubt."""

import math

import numpy as np
import pandas as pd

from ..motion_log import Floats
from ..readers.flight_columns import TIME_COLUMN, valve_columns
from .fitting import LogFit
from .valve_estimates import VERDICTS
from .verdicts import Verdicts

_MOST_CHANGE = {"translation": 0.02, "rotation": 0.2}  # m/s and rad/s, from one pulse
_SHORTEST, _LONGEST = 0.2, 2.0  # s, of a pulse
_WANTED_SD = 0.06  # of a valve's thrust
_LONGEST_FLIGHT = 300.0  # s
_STEP = 0.1  # s


def calibration_flight(fit: LogFit, verdicts: Verdicts) -> pd.DataFrame | None:
    """Return the commands, or None if every valve has a verdict.

    Every valve fires alone, with a pause after it. The order keeps the speed and the spin small, and is then reversed,
    which undoes most of the drift. That is repeated until the log's own noise would leave each thrust known.
    """
    if all(valve.status in VERDICTS for valve in verdicts.valves):
        return None
    posterior, count = verdicts.posterior, len(verdicts.valves)
    shown = np.array([valve.relative_thrust is not None for valve in verdicts.valves])[:, None]
    effects = {kind: posterior.mean[places[:count]] * shown for kind, places in posterior.places.items()}
    sizes = {kind: _typical(each) for kind, each in effects.items()}
    seconds = min(_MOST_CHANGE[kind] / size for kind, size in sizes.items()) if all(sizes.values()) else _SHORTEST
    steps = round(min(max(seconds, _SHORTEST), _LONGEST) / _STEP)

    kind, channel = next(iter(fit.channels.items()))
    # A pulse that is shorter than the window shows only in part.
    telling = _STEP * steps * min(_STEP * steps / (2 * channel.half_width_s), 1.0)
    needed = channel.noise_density / (telling * (_WANTED_SD * sizes[kind]) ** 2) if sizes[kind] else 0.0
    most = _LONGEST_FLIGHT // (4 * count * _STEP * steps)
    rounds = int(max(min(math.ceil(needed / 2), most), 1))

    order = _gentle_order(np.hstack([each / (sizes[kind] or 1.0) for kind, each in effects.items()]))
    pulses = np.eye(count, dtype=np.int64)[np.tile([*order, *order[::-1]], rounds)]
    rows = np.repeat(np.stack([pulses, 0 * pulses], axis=1).reshape(-1, count), steps, axis=0)
    commands = pd.DataFrame(rows, columns=list(valve_columns(count)))
    commands.insert(0, TIME_COLUMN, np.round(_STEP * np.arange(len(rows)), 3))
    return commands


def _typical(effects: Floats) -> float:
    sizes = np.linalg.norm(effects, axis=1)
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0


def _gentle_order(effects: Floats) -> list[int]:
    """Take next the valve that leaves the vehicle slowest."""
    order: list[int] = []
    while len(order) < len(effects):
        speeds = np.linalg.norm(effects[order].sum(axis=0) + effects, axis=1)
        speeds[order] = np.inf
        order.append(int(speeds.argmin()))
    return order
