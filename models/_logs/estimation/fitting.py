"""The steps of a fit, in order: the clocks, the tracked point, disturbances, the valves' model, effects and scores."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.ndimage import uniform_filter1d

from bandit_gym._io.errors import InputError, listed

from ..motion_log import Floats, MotionLog
from ..valve_model import ValveModel
from .channels import KINDS, Channel, channels_of, interval_rates, samples
from .clock_search import EARLIEST_DELAY, LONGEST_DELAY, find_lag
from .held_out import TRAINING_SHARE, HeldOut, score_models
from .posterior import Posterior
from .regression import MIN_SAMPLES, Effects, Sums, fit_effects
from .tracked_point import TrackedPoint, estimate_point
from .valve_fit import ValveFit, fit_valves
from .windows import best_span, wide_span

POSE_SCORE_WIDTH = 0.9  # s to either side
_FINEST_STEP, _FEWEST_ROWS = 0.05, 1500  # s and rows, down to which a fast log is averaged
_FIRST_WIDTH = 0.4  # s to either side, where the search for a window starts
_TIMING_ROWS = 8000  # the busiest stretch of this many rows sets the valves' model and the widths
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
    step_s: float  # between its samples
    effects: Effects
    held_out: HeldOut | None
    unexplained: float  # the share of the motion that is neither the valves' doing nor noise
    noise: float  # σ of one reading of a pose, on each axis
    noise_density: float  # of the acceleration at this width, on each axis: a variance times seconds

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
    valves: ValveFit
    point: TrackedPoint | None  # None without both translation and rotation
    posterior: Posterior
    delay_is_plausible: bool
    notes: list[str]

    @property
    def has_bias(self) -> bool:
        """This says whether the translation is from an accelerometer, which cannot tell its bias from a force."""
        return any(channel.source == "accelerometer" for channel in self.channels.values())


def fit_log(
    log: MotionLog,
    offset: Floats | None,
    delay: float | ValveModel | None = None,
    width: float | None = None,
    score_width: float | None = None,
    score: bool = True,
) -> LogFit:
    """Widths are in seconds to either side. What is not given is estimated, and `delay` may be a whole model."""
    if offset is not None and offset.any() and log.gyro is None and log.attitude is None:
        raise InputError("a tracked point can be allowed for only with a gyro or an attitude in the log")
    averaged = max(min(int(min(_FINEST_STEP, width or np.inf) / log.step + 0.01), len(log.time) // _FEWEST_ROWS), 1)
    logged, log = log, log.averaged(averaged)
    if log.position is not None:  # so that the table's tilt is that of the middle of the flight
        log = replace(log, position=log.position - log.position.mean(axis=0))
    model, notes = delay if isinstance(delay, ValveModel) else ValveModel(delay or 0.0), []
    if delay is None:
        log, model, notes = _on_the_motions_clock(log)

    def centred(part: MotionLog) -> dict[str, Channel]:
        return channels_of(part, point.offset if point else None)

    point = _tracked_point(_busiest(log, _CHECKED_ROWS), model, offset, None)
    log, disturbances = _without_disturbances(log, model, point.offset if point else None)
    checked, timed = _busiest(log, _CHECKED_ROWS), list(centred(_busiest(log, _TIMING_ROWS)).values())
    spans = [best_span(channel, model, channel.span(_FIRST_WIDTH)) for channel in timed]
    valves = ValveFit(model, np.zeros((len(model),) * 2))
    if not isinstance(delay, ValveModel):
        valves = fit_valves(timed, spans, model, delay_is_given=delay is not None)
        model = valves.model
        spans = [best_span(channel, model, span) for channel, span in zip(timed, spans, strict=True)]
    point = _tracked_point(checked, model, offset, spans[0])

    fits, shared, covariances, split = {}, [], [], int(TRAINING_SHARE * len(log.time))
    for (kind, sample), span in zip(centred(checked).items(), spans, strict=True):
        span = span if width is None else sample.span(width)
        sums = Sums(sample, model, span)
        effects = fit_effects(sums if checked is log else Sums(centred(log)[kind], model, span))
        if effects is None:
            raise InputError(f"the log has too few rows between its gaps to fit {log.valves.shape[1]} valves")
        common, own = valves.shifts(sums)
        if point is not None and len(point.shifts) and kind == "translation":
            own = np.vstack([own, point.shifts])
        shared.append(common)
        covariances.append(effects.covariance + own.T @ own)
        held_out = None
        if score:
            default_span = sample.span(POSE_SCORE_WIDTH) if sample.source == "pose" else span
            score_span = default_span if score_width is None else sample.span(score_width)
            earlier, later = (centred(log.rows(part))[kind] for part in (slice(split), slice(split, None)))
            if (held_out := score_models(earlier, later, model, score_span)) is None:
                notes.append(f"The log is too short to score the models on {kind}; try a smaller score width.")
        fits[kind] = _channel_fit(sums, effects, held_out, averaged)
    covariance = block_diag(*covariances) + np.hstack(shared).T @ np.hstack(shared)
    posterior = Posterior.of({kind: fit.effects.weights for kind, fit in fits.items()}, covariance)
    plausible = delay is not None or EARLIEST_DELAY - 2 * log.step < model.delay < LONGEST_DELAY + 5 * log.step
    return LogFit(logged, fits, valves, point, posterior, plausible, notes + disturbances)


def _on_the_motions_clock(log: MotionLog) -> tuple[MotionLog, ValveModel, list[str]]:
    """Return the log, a first guess at its valves, and a note if the commands had to be moved."""
    lag = find_lag(list(channels_of(_busiest(log, _CHECKED_ROWS)).values()))
    if not lag.is_offset:
        return log, ValveModel(lag.seconds), []
    moved = replace(log, command_time=log.times_of_commands + lag.seconds)
    known = (log.time >= log.time[0] + lag.seconds) & (log.time <= log.time[-1] + lag.seconds)
    note = (
        f"The commands' clock is {abs(lag.seconds):.1f} s {'behind' if lag.seconds > 0 else 'ahead of'} the motion's. "
        "The fit allows for that, but cannot tell the valves' delay from it; put both on one clock for a twin."
    )
    return moved.rows(known), ValveModel(), [note]


def _channel_fit(sums: Sums, effects: Effects, held_out: HeldOut | None, averaged: int) -> ChannelFit:
    channel, step = sums.channel, sums.channel.log.step
    # In the narrowest window, the sensor's noise is nearly all of the misfit.
    white_noise = Sums(channel, sums.model, 1).misfit
    unexplained = _unexplained_share(Sums(channel, sums.model, wide_span(channel)), white_noise)
    # A second difference of white noise has six times its variance.
    noise = step**2 * (averaged * white_noise / (6 * channel.axes)) ** 0.5
    half_width = channel.half_width(sums.span)
    return ChannelFit(channel.source, half_width, step, effects, held_out, unexplained, noise, sums.noise * step)


def _busiest(log: MotionLog, rows: int) -> MotionLog:
    """The stretch of so many rows in which the commands change most often."""
    if len(log.time) <= rows:
        return log
    switches = np.searchsorted(log.times_of_commands[1:][(log.valves[1:] != log.valves[:-1]).any(axis=1)], log.time)
    start = int(np.argmax(switches[rows - 1 :] - switches[: len(switches) - rows + 1]))
    return log.rows(slice(start, start + rows))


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


def _tracked_point(log: MotionLog, model: ValveModel, offset: Floats | None, span: int | None) -> TrackedPoint | None:
    channels = channels_of(log)
    if len(channels) < len(KINDS):
        return None
    if offset is not None:
        return TrackedPoint(offset, np.zeros((len(offset),) * 2), np.zeros((0, 0)))
    linear, angular = (_typical_effect(Sums(each, model, wide_span(each))) for each in channels.values())
    if not linear or not angular or not np.any(interval_rates(log)):
        return None
    translation = channels["translation"]
    span = span or max(wide_span(translation) // 2, 1)
    return estimate_point(translation, model, span, _POINT_PRIOR * linear / angular)


def _without_disturbances(log: MotionLog, model: ValveModel, offset: Floats | None) -> tuple[MotionLog, list[str]]:
    """A hand or a collision moves a vehicle far more than its valves do. Such moments become gaps."""
    if len(log.time) > _CHECKED_ROWS:  # so long a log outweighs a few, and `_unexplained_share` tells of many
        return log, []
    times = np.empty(0)
    for _ in range(2):  # a large disturbance spoils the fit that is to find a small one
        for channel in channels_of(replace(log, breaks=np.union1d(log.breaks, times)), offset).values():
            times = np.union1d(times, _disturbed_times(Sums(channel, model, max(wide_span(channel) // 2, 1))))
        if not len(times):
            return log, []
    stretches = np.split(times, np.flatnonzero(np.diff(times) > 1.0) + 1)
    named = listed((f"{each.mean():.1f} s" for each in stretches), _NAMED_TIMES)
    note = f"The fit leaves out motion that no valve could cause, at about {named}{' times' * named.endswith('more')}."
    return replace(log, breaks=np.union1d(log.breaks, times)), [note]


def _disturbed_times(sums: Sums) -> Floats:
    """Return the middles of the windows in which something accelerated the vehicle more than two valves do."""
    rows, sizes = [], []
    for part in samples(sums.channel, sums.model, sums.span):
        rows.append(part.rows)
        # A force lasts for the whole window, and a sensor's noise does not.
        lasting = uniform_filter1d((part.y - part.X @ sums.weights).reshape(len(part.rows), -1), sums.span, axis=0)
        sizes.append(np.linalg.norm(lasting, axis=1))
    if not rows:
        return np.empty(0)
    residuals = np.concatenate(sizes)
    outlying = residuals > max(_OUTLYING * float(np.median(residuals)), 2 * _typical_effect(sums))
    return sums.channel.log.time[np.concatenate(rows)[outlying]] if outlying.mean() < _MOST_DISTURBED else np.empty(0)
