"""The steps of a fit, in order: the tracked point, disturbances, timing, the effects and the held-out scores."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bandit_gym._io.errors import InputError

from ..motion_log import Channel, Floats, MotionLog, interval_rates, rotation, translation
from .diagnosis import disturbed_times, unexplained_share, white_noise, wide_span
from .held_out import TRAINING_SHARE, HeldOut, score_models
from .regression import Effects, Sums, fit_effects
from .timing import Delay, best_span, estimate_timing, shift_by_delay
from .tracked_point import TrackedPoint, at_centre, estimate_point

KINDS = {"translation": translation, "rotation": rotation}
POSE_SCORE_WIDTH = 0.9  # s to either side
_TIMING_ROWS = 6000  # the busiest stretch of this many rows sets the delay and the widths
_CHECKED_ROWS = 50_000  # and that of this many, the tracked point and the diagnosis
_POINT_PRIOR = 0.5  # σ of the offset, over the one at which a valve's turn would look like its whole push
_NAMED_TIMES = 5


@dataclass(frozen=True)
class ChannelFit:
    source: str  # "accelerometer", "gyro", "velocity" or "pose"
    half_width_s: float  # of the window that the estimates were made over
    effects: Effects
    held_out: HeldOut | None
    unexplained: float  # the share of the motion that is neither the valves' doing nor noise
    noise: float  # σ of one reading of a pose, on each axis

    def to_dict(self) -> dict[str, Any]:
        return {
            "source": self.source,
            "half_width_s": self.half_width_s,
            "samples": self.effects.samples,
            "unexplained": self.unexplained,
            "held_out": None if self.held_out is None else self.held_out.to_dict(),
        }


@dataclass(frozen=True)
class LogFit:
    channels: dict[str, ChannelFit]
    delay: Delay
    point: TrackedPoint | None  # None without both translation and rotation
    notes: list[str]


def fit_log(
    log: MotionLog,
    given_delay: float | None,
    offset: Floats | None,
    width: float | None,
    score_width: float | None,
    score: bool,
) -> LogFit:
    """Widths are in seconds to either side. The delay and the tracked point's offset are estimated unless given."""
    if offset is not None and offset.any() and log.gyro is None and log.attitude is None:
        raise InputError("a tracked point can be allowed for only with a gyro or an attitude in the log")
    split, guess = int(TRAINING_SHARE * len(log.time)), given_delay or 0.0

    def stretches() -> tuple[MotionLog, MotionLog]:
        """The timing comes from the earlier part alone, so that the later one is held out from this choice too."""
        return _busiest(log, _CHECKED_ROWS), _busiest(log.rows(slice(split)), _TIMING_ROWS)

    point = _tracked_point(*stretches(), guess, offset)
    log, notes = _without_disturbances(log, guess, point)
    checked, timed = stretches()
    delay, spans = estimate_timing(list(_channels(timed, point).values()), given_delay)
    if notes or abs(delay.value - guess) > 2 * log.step:
        point = _tracked_point(checked, timed, delay.value, offset)

    fits = {}
    for (kind, sample), span in zip(_channels(checked, point).items(), spans, strict=True):
        span = span if width is None else _span(sample, width)
        effects = fit_effects(sample if checked is log else _channel(kind, log, point), delay.value, span)
        if effects is None:
            raise InputError(f"the log has too few rows between its gaps to fit {log.valves.shape[1]} valves")
        if delay.sd:
            effects = effects.widened(shift_by_delay(sample, delay, span)[None])
        if point is not None and kind == "translation":
            effects = effects.widened(point.shifts)
        held_out = None
        if score:
            default_span = _span(sample, POSE_SCORE_WIDTH) if sample.source == "pose" else span
            score_span = default_span if score_width is None else _span(sample, score_width)
            parts = (_channel(kind, log.rows(part), point) for part in (slice(split), slice(split, None)))
            if (held_out := score_models(next(parts), next(parts), delay.value, score_span)) is None:
                notes.append(f"The log is too short to score the models on {kind}; try a smaller score width.")
        # A second difference of white noise has six times its variance.
        noise = log.step**2 * (white_noise(sample, delay.value) / (6 * sample.signal.shape[1])) ** 0.5
        half_width, unexplained = sample.order * span * log.step / 2, unexplained_share(sample, delay.value)
        fits[kind] = ChannelFit(sample.source, half_width, effects, held_out, unexplained, noise)
    return LogFit(fits, delay, point, notes)


def _channels(log: MotionLog, point: TrackedPoint | None = None) -> dict[str, Channel]:
    channels = {kind: channel for kind, make in KINDS.items() if (channel := make(log)) is not None}
    return channels | ({"translation": at_centre(channels["translation"], point.offset)} if point else {})


def _channel(kind: str, log: MotionLog, point: TrackedPoint | None) -> Channel:
    channel = KINDS[kind](log)
    assert channel is not None
    return at_centre(channel, point.offset) if point and kind == "translation" else channel


def _span(channel: Channel, half_width: float) -> int:
    return max(round(2 * half_width / (channel.order * channel.log.step)), 1)


def _busiest(log: MotionLog, rows: int) -> MotionLog:
    """The stretch of so many rows in which the commands change most often."""
    if len(log.time) <= rows:
        return log
    switches = np.searchsorted(log.times_of_commands[1:][(log.valves[1:] != log.valves[:-1]).any(axis=1)], log.time)
    start = int(np.argmax(switches[rows - 1 :] - switches[: len(switches) - rows + 1]))
    return log.rows(slice(start, start + rows))


def _typical_effect(channel: Channel, sums: Sums) -> float:
    """The median over the valves that fire."""
    valves = channel.log.valves
    effects = sums.weights.reshape(-1, channel.signal.shape[1])[: valves.shape[1]]
    return float(np.median(np.linalg.norm(effects[valves.any(axis=0)], axis=1))) if valves.any() else 0.0


def _tracked_point(log: MotionLog, timed: MotionLog, delay: float, offset: Floats | None) -> TrackedPoint | None:
    channels = _channels(log)
    if len(channels) < len(KINDS):
        return None
    if offset is not None:
        return TrackedPoint(offset, np.zeros((len(offset),) * 2), np.zeros((0, log.valves.shape[1], len(offset))))
    push, turn = (_typical_effect(each, Sums(each, delay, wide_span(each))) for each in channels.values())
    if not push or not turn or not np.any(interval_rates(log)):
        return None
    span = best_span(_channel("translation", timed, None), delay)
    return estimate_point(channels["translation"], delay, span, _POINT_PRIOR * push / turn)


def _without_disturbances(log: MotionLog, delay: float, point: TrackedPoint | None) -> tuple[MotionLog, list[str]]:
    """A hand or a collision moves a vehicle far more than its valves do. Such moments become gaps."""
    if len(log.time) > _CHECKED_ROWS:  # so long a log outweighs a few, and `unexplained_share` tells of many
        return log, []
    times = np.empty(0)
    for _ in range(2):  # a large disturbance spoils the fit that is to find a small one
        for channel in _channels(replace(log, breaks=np.union1d(log.breaks, times)), point).values():
            span = max(wide_span(channel) // 2, 1)
            sums = Sums(channel, delay, span)
            times = np.union1d(
                times, disturbed_times(channel, delay, span, sums.weights, _typical_effect(channel, sums))
            )
        if not len(times):
            return log, []
    stretches = np.split(times, np.flatnonzero(np.diff(times) > 1.0) + 1)
    named = ", ".join(f"{each.mean():.1f} s" for each in stretches[:_NAMED_TIMES])
    more = f" and {len(stretches) - _NAMED_TIMES} more times" if len(stretches) > _NAMED_TIMES else ""
    note = f"The fit leaves out motion that no valve could cause, at about {named}{more}."
    return replace(log, breaks=np.union1d(log.breaks, times)), [note]
