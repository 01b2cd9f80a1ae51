"""The steps of a fit, in order: the tracked point, disturbances, timing, the effects and the held-out scores."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from bandit_gym._io.errors import InputError, listed

from ..motion_log import Floats, MotionLog
from .channels import KINDS, Channel, channels_of, interval_rates, samples
from .held_out import TRAINING_SHARE, HeldOut, score_models
from .regression import MIN_SAMPLES, Effects, Sums, fit_effects
from .timing import WINDOWS_IN_LOG, Delay, best_span, estimate_timing, shift_by_delay
from .tracked_point import TrackedPoint, estimate_point

POSE_SCORE_WIDTH = 0.9  # s to either side
_WIDE = 1.0  # s to either side, over which a sensor's noise mostly averages out
_TIMING_ROWS = 6000  # the busiest stretch of this many rows sets the delay and the widths
_CHECKED_ROWS = 50_000  # and that of this many, the tracked point and the diagnosis
_POINT_PRIOR = 0.5  # σ of the offset, over the one at which a valve's torque would look like its whole force
_ABOVE_NOISE = 3.0  # the ratio of variances at which residuals are not the sensor's
_OUTLYING = 8.0  # times the median residual
_MOST_DISTURBED = 0.2  # of a log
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
    log: MotionLog
    channels: dict[str, ChannelFit]
    delay: Delay
    point: TrackedPoint | None  # None without both translation and rotation
    notes: list[str]

    def effects(self) -> list[Effects | None]:
        """Return the linear and the angular effects, or None for a kind of motion that the log lacks."""
        return [self.channels[kind].effects if kind in self.channels else None for kind in KINDS]


def fit_log(
    log: MotionLog,
    offset: Floats | None,
    delay: float | None = None,
    width: float | None = None,
    score_width: float | None = None,
    score: bool = True,
) -> LogFit:
    """Widths are in seconds to either side. The delay and the tracked point's offset are estimated unless given."""
    if offset is not None and offset.any() and log.gyro is None and log.attitude is None:
        raise InputError("a tracked point can be allowed for only with a gyro or an attitude in the log")
    split, guess = int(TRAINING_SHARE * len(log.time)), delay or 0.0

    def stretches() -> tuple[MotionLog, MotionLog]:
        """The timing comes from the earlier part alone, so that the later one is held out from this choice too."""
        return _busiest(log, _CHECKED_ROWS), _busiest(log.rows(slice(split)), _TIMING_ROWS)

    def centred(part: MotionLog) -> dict[str, Channel]:
        return channels_of(part, point.offset if point else None)

    point = _tracked_point(*stretches(), guess, offset)
    log, notes = _without_disturbances(log, guess, point.offset if point else None)
    checked, timed = stretches()
    timing, spans = estimate_timing(list(centred(timed).values()), delay)
    if notes or abs(timing.value - guess) > 2 * log.step:
        point = _tracked_point(checked, timed, timing.value, offset)

    fits = {}
    for (kind, sample), span in zip(centred(checked).items(), spans, strict=True):
        span = span if width is None else sample.span(width)
        effects = fit_effects(sample if checked is log else centred(log)[kind], timing.value, span)
        if effects is None:
            raise InputError(f"the log has too few rows between its gaps to fit {log.valves.shape[1]} valves")
        if timing.sd:
            effects = effects.widened(shift_by_delay(sample, timing, span)[None])
        if point is not None and kind == "translation":
            effects = effects.widened(point.shifts)
        held_out = None
        if score:
            default_span = sample.span(POSE_SCORE_WIDTH) if sample.source == "pose" else span
            score_span = default_span if score_width is None else sample.span(score_width)
            earlier, later = (centred(log.rows(part))[kind] for part in (slice(split), slice(split, None)))
            if (held_out := score_models(earlier, later, timing.value, score_span)) is None:
                notes.append(f"The log is too short to score the models on {kind}; try a smaller score width.")
        # In the narrowest window, the sensor's noise is nearly all of the misfit.
        white_noise = Sums(sample, timing.value, 1).misfit
        unexplained = _unexplained_share(Sums(sample, timing.value, _wide_span(sample)), white_noise)
        # A second difference of white noise has six times its variance.
        noise = log.step**2 * (white_noise / (6 * sample.axes)) ** 0.5
        fits[kind] = ChannelFit(sample.source, sample.half_width(span), effects, held_out, unexplained, noise)
    return LogFit(log, fits, timing, point, notes)


def _busiest(log: MotionLog, rows: int) -> MotionLog:
    """The stretch of so many rows in which the commands change most often."""
    if len(log.time) <= rows:
        return log
    switches = np.searchsorted(log.times_of_commands[1:][(log.valves[1:] != log.valves[:-1]).any(axis=1)], log.time)
    start = int(np.argmax(switches[rows - 1 :] - switches[: len(switches) - rows + 1]))
    return log.rows(slice(start, start + rows))


def _wide_span(channel: Channel) -> int:
    return min(channel.span(_WIDE), max(len(channel.log.time) // (WINDOWS_IN_LOG * channel.order), 1))


def _typical_effect(sums: Sums) -> float:
    """Return the median size of the effects of the valves that fire."""
    effects = sums.of_valves(sums.weights)[sums.channel.log.valves.any(axis=0)]
    return float(np.median(np.linalg.norm(effects, axis=1))) if len(effects) else 0.0


def _unexplained_share(wide: Sums, white_noise: float) -> float:
    """Return the share of the acceleration's variance, beyond the sensor's noise, that the valves do not explain."""
    channel, own = wide.channel, wide.channel.valve_inputs
    noise = white_noise / wide.span ** (1 if channel.source == "accelerometer" else 2 * channel.order)
    if wide.count < MIN_SAMPLES or wide.misfit < _ABOVE_NOISE * noise:
        return 0.0
    others = np.linalg.lstsq(wide.gram[own:, own:], wide.moment[own:])[0]
    without_valves = float(wide.squares.sum() - np.vdot(others, wide.moment[own:])) / wide.count
    return (wide.misfit - noise) / max(without_valves - noise, wide.misfit - noise)


def _tracked_point(log: MotionLog, timed: MotionLog, delay: float, offset: Floats | None) -> TrackedPoint | None:
    channels = channels_of(log)
    if len(channels) < len(KINDS):
        return None
    if offset is not None:
        return TrackedPoint(offset, np.zeros((len(offset),) * 2), np.zeros((0, log.valves.shape[1], len(offset))))
    linear, angular = (_typical_effect(Sums(each, delay, _wide_span(each))) for each in channels.values())
    if not linear or not angular or not np.any(interval_rates(log)):
        return None
    span = best_span(channels_of(timed)["translation"], delay)
    return estimate_point(channels["translation"], delay, span, _POINT_PRIOR * linear / angular)


def _without_disturbances(log: MotionLog, delay: float, offset: Floats | None) -> tuple[MotionLog, list[str]]:
    """A hand or a collision moves a vehicle far more than its valves do. Such moments become gaps."""
    if len(log.time) > _CHECKED_ROWS:  # so long a log outweighs a few, and `_unexplained_share` tells of many
        return log, []
    times = np.empty(0)
    for _ in range(2):  # a large disturbance spoils the fit that is to find a small one
        for channel in channels_of(replace(log, breaks=np.union1d(log.breaks, times)), offset).values():
            times = np.union1d(times, _disturbed_times(Sums(channel, delay, max(_wide_span(channel) // 2, 1))))
        if not len(times):
            return log, []
    stretches = np.split(times, np.flatnonzero(np.diff(times) > 1.0) + 1)
    named = listed((f"{each.mean():.1f} s" for each in stretches), _NAMED_TIMES)
    note = f"The fit leaves out motion that no valve could cause, at about {named}{' times' * named.endswith('more')}."
    return replace(log, breaks=np.union1d(log.breaks, times)), [note]


def _disturbed_times(sums: Sums) -> Floats:
    """Return the middles of the windows in which something accelerated the vehicle more than two valves do."""
    rows, sizes = [], []
    for part in samples(sums.channel, sums.delay, sums.span):
        rows.append(part.rows)
        # A force lasts for the whole window, and a sensor's noise does not.
        lasting = uniform_filter1d((part.y - part.X @ sums.weights).reshape(len(part.rows), -1), sums.span, axis=0)
        sizes.append(np.linalg.norm(lasting, axis=1))
    if not rows:
        return np.empty(0)
    residuals = np.concatenate(sizes)
    outlying = residuals > max(_OUTLYING * float(np.median(residuals)), 2 * _typical_effect(sums))
    return sums.channel.log.time[np.concatenate(rows)[outlying]] if outlying.mean() < _MOST_DISTURBED else np.empty(0)
