"""All that a log says of its valves."""

import math
import numbers
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from bandit_gym._io.errors import InputError, positive_number
from bandit_gym.config import Config

from .estimation.held_out import TRAINING_SHARE, HeldOut, score_models
from .estimation.rebuilt_vehicle import rebuild_vehicle
from .estimation.regression import MIN_SAMPLES, Effects, fit_effects
from .estimation.timing import estimate_timing
from .estimation.valve_estimates import ValveEstimate, estimate_valves
from .motion_log import Channel, Floats, MotionLog, rotation, translation

FORMAT_VERSION = 1
POSE_SCORE_WIDTH = 0.9  # s to either side
_TIMING_ROWS = 6000  # the busiest stretch of this many rows sets the delay and the widths
_KINDS = {"translation": translation, "rotation": rotation}


@dataclass(frozen=True)
class ChannelFit:
    source: str  # "accelerometer", "gyro", "velocity" or "pose"
    half_width_s: float  # of the window that the estimates were made over
    effects: Effects
    held_out: HeldOut | None

    def to_dict(self) -> dict[str, Any]:
        held_out = None if self.held_out is None else self.held_out.to_dict()
        return {
            "source": self.source,
            "half_width_s": self.half_width_s,
            "samples": self.effects.samples,
            "held_out": held_out,
        }


@dataclass(frozen=True)
class Identification:
    """The result of `identify`. `to_dict()` is what the command prints with `--json`."""

    valves: list[ValveEstimate]
    delay_s: float  # from a command to its effect
    rows: int  # that were used
    dropped_rows: int
    gaps: int
    step_s: float  # the median
    mass: float | None
    inertia: Floats | None
    notes: list[str]  # what the reader should know: rows dropped, and what could not be done
    _channels: dict[str, ChannelFit]
    _design: Config | None

    def vehicle_config(self) -> Config:
        """A config with the measured valves, for any environment. It needs a 3-D log of eight, mass and inertia."""
        if self.mass is None or self.inertia is None:
            raise InputError("a vehicle config needs the mass and the inertia")
        return rebuild_vehicle(self.valves, self.mass, self.inertia, self._design)

    def to_dict(self) -> dict[str, Any]:
        return {
            "format": "bandit-gym-log-identification",
            "version": FORMAT_VERSION,
            "valves": [asdict(valve) for valve in self.valves],
            "delay_s": self.delay_s,
            **{kind: self._channels[kind].to_dict() if kind in self._channels else None for kind in _KINDS},
            "rows": self.rows,
            "dropped_rows": self.dropped_rows,
            "gaps": self.gaps,
            "step_s": self.step_s,
            "mass_kg": self.mass,
            "notes": self.notes,
        }


def identify_log(
    log: MotionLog,
    *,
    mass: float | None = None,
    inertia: ArrayLike | None = None,
    nominal_thrust: float | None = None,
    design: Config | None = None,
    delay: float | None = None,
    width: float | None = None,
    score_width: float | None = None,
    score: bool = True,
    dropped_rows: int = 0,
    notes: tuple[str, ...] = (),
) -> Identification:
    """Widths are in seconds to either side. A `design` gives the mass and inertia, and each valve's nominal effect."""
    given = {"mass": mass, "nominal thrust": nominal_thrust, "width": width, "score width": score_width}
    for name, value in given.items():
        if value is not None:
            positive_number(f"the {name}", value)
    if delay is not None and not (isinstance(delay, numbers.Real) and math.isfinite(delay)):
        raise InputError(f"the delay must be a number of seconds, not {delay!r}")
    if len(log.time) < 2 * MIN_SAMPLES:
        raise InputError(f"the log has {len(log.time)} usable rows, and identification needs {2 * MIN_SAMPLES}")
    if not log.valves[:-1].any():
        raise InputError("no valve ever opens in this log")
    channels = _channels(log)
    if not channels:
        raise InputError("the log has no motion: name its pose, its velocity, or its accelerometer and gyro")
    if design is not None:
        mass, inertia = _from_design(design, log, channels, mass, inertia)
    matrix = None if inertia is None else _inertia_matrix(inertia)
    if nominal_thrust is not None and design is None and (mass is None or "translation" not in channels):
        raise InputError("a nominal thrust can be compared only with the mass given, and translation in the log")

    split = int(TRAINING_SHARE * len(log.time))
    earlier, later = _channels(log.rows(slice(split))), _channels(log.rows(slice(split, None)))
    fits, remarks = {}, list(notes)
    with threadpool_limits(1):
        # From the earlier part alone, so that the later one is held out from this choice too.
        busiest = _channels(log.rows(_busiest(log.valves[:split])))
        delay, spans = estimate_timing(list(busiest.values()), delay)
        for (kind, channel), span in zip(channels.items(), spans, strict=True):
            span = span if width is None else _span(channel, width)
            effects = fit_effects(channel, delay, span)
            if effects is None:
                raise InputError(f"the log has too few rows between its gaps to fit {log.valves.shape[1]} valves")
            default_span = _span(channel, POSE_SCORE_WIDTH) if channel.source == "pose" else span
            score_span = default_span if score_width is None else _span(channel, score_width)
            held_out = score_models(earlier[kind], later[kind], delay, score_span) if score else None
            if score and held_out is None:
                remarks.append(f"The log is too short to score the models on {kind}; try a smaller score width.")
            fits[kind] = ChannelFit(channel.source, channel.order * span * log.step / 2, effects, held_out)

    durations = np.append(np.where(log.gaps, 0.0, np.diff(log.time)), 0.0)
    linear, angular = (fits[kind].effects if kind in fits else None for kind in _KINDS)
    valves = estimate_valves(log.valves, durations, linear, angular, mass, nominal_thrust, design)
    if design is None and (mass is None or linear is None):
        lacking = "the mass" if linear is not None else "translation"
        remarks.append(f"Without {lacking}, thrust is known only against the median valve.")
    if nominal_thrust is not None and all(valve.status == "dead" for valve in valves):
        remarks.append("Every valve is far below the nominal thrust; are it, the mass and the motion in N, kg and m?")
    rows, gaps = len(log.time), int(log.gaps.sum())
    return Identification(valves, delay, rows, dropped_rows, gaps, log.step, mass, matrix, remarks, fits, design)


def _channels(log: MotionLog) -> dict[str, Channel]:
    return {kind: channel for kind, make in _KINDS.items() if (channel := make(log)) is not None}


def _span(channel: Channel, half_width: float) -> int:
    return max(round(2 * half_width / (channel.order * channel.log.step)), 1)


def _busiest(valves: Any) -> slice:
    switches = np.concatenate([[0], np.cumsum((valves[1:] != valves[:-1]).any(axis=1))])
    length = min(_TIMING_ROWS, len(valves))
    start = int(np.argmax(switches[length - 1 :] - switches[: len(valves) - length + 1]))
    return slice(start, start + length)


def _from_design(
    design: Config, log: MotionLog, channels: dict[str, Channel], mass: float | None, inertia: ArrayLike | None
) -> tuple[float, ArrayLike]:
    vehicle = design.vehicle
    if log.valves.shape[1] != len(vehicle.thrusters) or any(each.signal.shape[1] < 3 for each in channels.values()):
        raise InputError(f"a config describes {len(vehicle.thrusters)} valves in 3-D, and this log does not")
    if mass is not None or inertia is not None:
        raise InputError("the config gives the mass and the inertia; pass either it or them")
    return vehicle.mass, vehicle.inertia


def _inertia_matrix(inertia: ArrayLike) -> Floats:
    """From three principal moments, or the whole matrix."""
    try:
        values = np.ravel(np.asarray(inertia, np.float64))
    except (TypeError, ValueError):
        values = np.empty(0)
    if len(values) not in (3, 9) or not np.isfinite(values).all():
        raise InputError(f"the inertia is 3 moments, or the 9 numbers of its matrix, not {inertia!r}")
    matrix = np.diag(values) if len(values) == 3 else values.reshape(3, 3)
    if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise InputError("the inertia must be symmetric and positive definite")
    return matrix
