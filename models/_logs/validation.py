"""`validate`: how well the simulator, given a log's commands and nothing else, predicts the motion that was logged."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from bandit_gym._config.files import ConfigLike
from bandit_gym._io.errors import InputError, positive_number
from bandit_gym._io.formats import Format
from bandit_gym._sim.open_loop import STEP, OpenLoop
from bandit_gym.config import Table

from .identification import check_fits, checked_point
from .motion_log import Floats, MotionLog, in_plane, interpolated
from .reading import OWN_POSE, LogFormat, Logs, described_design, design_of, read_logs
from .valve_model import ValveModel

LONGEST_HORIZON = 60.0  # s
_SPACING = 1.0  # s between starts, at least
_MOST_STATES = 400_000  # starts times steps
_ROUNDS = 3  # of fitting the starts
_POOR = 0.5  # of the error of coasting


class Misses(NamedTuple):
    """For each step ahead and each start."""

    position: Floats  # m
    attitude: Floats  # rad


@dataclass(frozen=True)
class Validation:
    """This result of `validate` holds the errors of the open-loop predictions.

    Attributes:
        horizon_s: The length of each prediction, in s.
        lead_s: The length of log before each prediction to which its initial state was fitted, in s.
        notes: Remarks on the log, and a warning if the model predicts little better than coasting does.
    """

    horizon_s: float
    lead_s: float
    notes: list[str]
    _log: MotionLog = field(repr=False)
    _starts: Floats = field(repr=False)  # s
    _predicted: Floats = field(repr=False)  # (steps, starts, 3): the tracked point's position
    _errors: Misses = field(repr=False)
    _coasting: Misses = field(repr=False)

    @property
    def position_error_m(self) -> float:
        """This is the RMS position error of the tracked point at the horizon, over all predictions, in m."""
        return rms(self._errors.position[-1]).item()

    @property
    def attitude_error_rad(self) -> float:
        """This is the RMS attitude error at the horizon, over all predictions, in rad."""
        return rms(self._errors.attitude[-1]).item()

    def to_dict(self) -> dict[str, Any]:
        """Return the result as the dict that `bandit-gym validate --json` prints, coasting errors included."""
        body = {
            "horizon_s": self.horizon_s,
            "lead_s": self.lead_s,
            "starts": len(self._starts),
            "position_error_m": self.position_error_m,
            "attitude_error_rad": self.attitude_error_rad,
            "coasting_position_error_m": rms(self._coasting.position[-1]).item(),
            "coasting_attitude_error_rad": rms(self._coasting.attitude[-1]).item(),
            "notes": self.notes,
        }
        return Format("bandit-gym-validation").document(body)


def rms(errors: Floats) -> Floats:
    return np.sqrt(np.mean(errors**2, axis=-1))


def validate(
    log: Logs,
    config: ConfigLike = None,
    *,
    horizon: float = 3.0,
    commands: Logs | None = None,
    tracked_point: ArrayLike | None = None,
    **reading: Any,
) -> Validation:
    """Measure how well a vehicle model predicts a log, by replaying the logged commands open loop.

    Predictions start at many times along the log, and are compared with the logged pose. Each initial state is fitted
    only to the log before it, so no prediction uses the data that it is scored on.

    Args:
        log: The log or logs, in any form that `identify` accepts. Use a run that the model was not identified from.
        config: The vehicle model, such as the `vehicle.toml` that `bandit-gym identify` writes. For this package's logs
            it defaults to the config that was flown.
        horizon: The length of each prediction, in s, up to 60. It defaults to 3.
        commands: The logs that hold the valve commands, one for each run, if they are stored apart from the motion.
        tracked_point: The offset from the centre of mass to the point whose pose is logged, in m in the body frame. It
            defaults to the config's `vehicle.tracked_point`.
        **reading: The arguments `time`, `valves`, `pose`, `valve_count`, `degrees`, `time_unit`, `length_unit` and
            `msg`, which describe the log as they do for `identify`.

    Returns:
        A `Validation` with the position and attitude errors at the horizon.
    """
    if not STEP <= positive_number("the horizon", horizon) <= LONGEST_HORIZON:
        raise InputError(f"the horizon must be from {STEP} to {LONGEST_HORIZON:g} s, not {horizon}")
    world = None if config is None else design_of(config)
    form = LogFormat(**reading)
    found = read_logs(log, commands, form, None if world is None else world.vehicle.planar, OWN_POSE)
    if found.log.position is None or found.log.attitude is None:
        raise InputError("validation compares poses, so name the log's pose")
    if world is None and found.description is None:
        raise InputError("give the config of the vehicle to validate, such as the vehicle.toml that identify wrote")
    world = world or described_design(found.description).model_copy(update={"faults": ()})  # pyright: ignore[reportArgumentType]
    motion = in_plane(found.log) if world.vehicle.planar and found.description else found.log
    check_fits(world, motion)
    point = np.zeros(3)
    given = world.vehicle.tracked_point if tracked_point is None else checked_point(tracked_point, motion)
    point[: len(given)] = given

    # With this lead, noise in the fitted velocity adds about twice a reading's σ at the horizon.
    lead = max(round(max((3 * horizon**2 * motion.step) ** (1 / 3), 4 * motion.step) / STEP), 4)
    offsets, delay = STEP * np.arange(-lead, round(horizon / STEP) + 1), world.vehicle.valve_delay
    starts = np.arange(-offsets[0] + delay, motion.time[-1], _SPACING) + STEP
    starts = starts[motion.covers(starts + offsets[0] - delay, starts + offsets[-1])]
    if not len(starts):
        raise InputError(f"the log has no stretch of {np.ptp(offsets):.1f} s without a gap; try a shorter horizon")
    starts = starts[:: len(starts) * len(offsets) // _MOST_STATES + 1]
    moments = offsets[:, None] + starts
    measured = _measured(motion, moments)
    duties = ValveModel.of(world)._replace(droop=0.0).shares(motion, moments)  # the plant shares the supply
    predicted, errors = _predict(OpenLoop(world, len(starts)), measured, duties, point, lead)
    level = OpenLoop(world.model_copy(update={"table": Table(), "faults": ()}), len(starts))
    coasting = _predict(level, measured, np.zeros_like(duties), point, lead)[1]
    notes = list(found.notes)
    for name, own, idle in zip(Misses._fields, errors, coasting, strict=True):
        if rms(own[-1]) > _POOR * rms(idle[-1]):
            notes.append(
                f"The vehicle predicts the {name} little better, if at all, than one whose valves do nothing. "
                "Either it is not the one in the log, or noise hides the valves at this horizon."
            )
    return Validation(round(float(offsets[-1]), 9), lead * STEP, notes, motion, starts, predicted, errors, coasting)


def _measured(log: MotionLog, moments: Floats) -> Floats:
    """Position and quaternion in three dimensions."""
    assert log.position is not None and log.attitude is not None
    position, attitude = (
        interpolated(log.time, each, moments, each is log.attitude) for each in (log.position, log.attitude)
    )
    if not log.planar:
        return np.dstack([position, attitude])
    return np.dstack([position, np.zeros((*moments.shape, 3)), np.sin(attitude / 2), np.cos(attitude / 2)])


def _predict(plant: OpenLoop, measured: Floats, duties: Floats, point: Floats, lead: int) -> tuple[Floats, Misses]:
    """Fit each state to the first `lead` steps, and fly on."""
    starts = np.zeros((measured.shape[1], 13))
    starts[:, :3], starts[:, 6:10] = measured[0, :, :3], measured[0, :, 3:]
    first, soon = (Rotation.from_quat(measured[step, :, 3:]) for step in (0, lead // 4))
    starts[:, 10:] = (first.inv() * soon).as_rotvec() / (lead // 4 * STEP)
    line = np.linalg.pinv(np.vander(STEP * np.arange(lead + 1), 2, increasing=True))
    for _ in range(_ROUNDS):
        _, misses, turns = _compare(plant.fly(starts, duties[:lead]), measured[: lead + 1], point)
        starts[:, :6] += np.hstack(list(np.tensordot(line, misses, 1)))
        angle, rate = np.tensordot(line, turns, 1)
        attitude = Rotation.from_rotvec(angle) * Rotation.from_quat(starts[:, 6:10])
        starts[:, 6:10], starts[:, 10:] = attitude.as_quat(), starts[:, 10:] + attitude.inv().apply(rate)
    predicted, misses, turns = _compare(plant.fly(starts, duties)[lead:], measured[lead:], point)
    return predicted, Misses(np.linalg.norm(misses, axis=2), np.linalg.norm(turns, axis=2))


def _compare(states: Floats, measured: Floats, point: Floats) -> tuple[Floats, Floats, Floats]:
    """The tracked point, and what it and the attitude lack to be as measured, in the world frame."""
    flown, seen = (Rotation.from_quat(each.reshape(-1, 4)) for each in (states[..., 6:10], measured[..., 3:]))
    tracked = states[..., :3] + flown.apply(point).reshape(*states.shape[:2], 3)
    return tracked, measured[..., :3] - tracked, (seen * flown.inv()).as_rotvec().reshape(tracked.shape)
