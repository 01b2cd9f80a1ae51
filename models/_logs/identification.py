"""`identify`: from a log, ours or anyone's, to what each valve does."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from bandit_gym._config.files import ConfigLike
from bandit_gym._io.errors import InputError, positive_number
from bandit_gym._io.formats import Format
from bandit_gym.config import Config

from .estimation.calibration_flight import calibration_flight
from .estimation.channels import KINDS
from .estimation.fitting import LogFit, fit_log
from .estimation.rebuilt_vehicle import rebuild_vehicle
from .estimation.regression import MIN_SAMPLES
from .estimation.valve_estimates import ValveEstimate
from .estimation.verdicts import Verdicts, fit_and_judge
from .motion_log import Floats, MotionLog, in_plane
from .readers.columns import Names
from .readers.formats import PathLike
from .reading import LogFormat, Logs, described_design, design_of, read_logs
from .valve_model import ValveModel

_FARTHEST_POINT = 10  # m
_VALVE_MODEL = (
    *("delay_s", "delay_sd_s", "closing_delay_s", "closing_delay_sd_s"),
    *("dead_time_s", "dead_time_sd_s", "droop", "droop_sd"),
)


@dataclass(frozen=True)
class Identification:
    """This result of `identify` holds the estimates for each valve, and the facts about the log behind them.

    Attributes:
        valves: A `ValveEstimate` for each valve, in valve order.
        delay_s, delay_sd_s: The time from a command to open until the thrust starts, and its standard deviation, in s.
        closing_delay_s, closing_delay_sd_s: The same for a command to shut.
        dead_time_s, dead_time_sd_s: The length up to which a pulse does not open a valve, and its standard deviation,
            in s.
        droop, droop_sd: The loss of supply pressure, as in the config's `errors.droop`, and its standard deviation.
        rows, dropped_rows: The numbers of rows of the log that were used and that were dropped.
        gaps: The number of gaps and jumps in the motion. No fit spans one.
        step_s: The median time between rows, in s.
        mass: The mass that was used, in kg, or `None` if it is unknown.
        inertia: The 3 × 3 inertia matrix that was used, in kg m², or `None` if it is unknown.
        notes: Remarks on the log and the fit, such as dropped rows and reasons to distrust an estimate.
        tracked_point_m, tracked_point_sd_m: The offset from the centre of mass to the point whose motion was logged and
            its standard deviation, in m in the body frame. They are `None` unless the log has both translation and
            rotation.
    """

    valves: list[ValveEstimate]
    delay_s: float
    rows: int
    dropped_rows: int
    gaps: int
    step_s: float
    mass: float | None
    inertia: Floats | None = field(repr=False)
    notes: list[str]
    _fit: LogFit = field(repr=False)
    _design: Config | None = field(repr=False)
    delay_sd_s: float = 0.0
    tracked_point_m: list[float] | None = None
    tracked_point_sd_m: list[float] | None = None
    closing_delay_s: float = 0.0
    closing_delay_sd_s: float = 0.0
    dead_time_s: float = 0.0
    dead_time_sd_s: float = 0.0
    droop: float = 0.0
    droop_sd: float = 0.0
    _verdicts: Verdicts = field(repr=False, kw_only=True)

    def vehicle_config(self) -> Config:
        """Build a config with the measured valves, which any environment accepts as `config`.

        It raises `InputError` unless `identify` had the mass and the inertia, or a config that gives them.
        """
        if self.mass is None or self.inertia is None:
            raise InputError("a vehicle config needs the mass and the inertia")
        return rebuild_vehicle(self._fit, self._verdicts, self.mass, self.inertia, self._design)

    def calibration_flight(self) -> pd.DataFrame | None:
        """Propose a short flight that would settle the valves without a verdict, or `None` if there are none.

        It has a row every 0.1 s, with the time and a column of zeros and ones for each valve. Fly it from rest.
        """
        return calibration_flight(self._fit, self._verdicts)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as the dict that `bandit-gym identify --json` prints, held-out scores included."""
        channels = self._fit.channels
        body = {
            "valves": [asdict(valve) for valve in self.valves],
            **{name: getattr(self, name) for name in _VALVE_MODEL},
            "tracked_point_m": self.tracked_point_m,
            "tracked_point_sd_m": self.tracked_point_sd_m,
            **{kind: channels[kind].to_dict() if kind in channels else None for kind in KINDS},
            "rows": self.rows,
            "dropped_rows": self.dropped_rows,
            "gaps": self.gaps,
            "step_s": self.step_s,
            "mass_kg": self.mass,
            "notes": self.notes,
        }
        return Format("bandit-gym-log-identification").document(body)


def identify(
    log: Logs,
    *,
    commands: Logs | None = None,
    time: Names = None,
    valves: Names = None,
    pose: Names = None,
    velocity: Names = None,
    attitude: Names = None,
    accelerometer: Names = None,
    gyro: Names = None,
    valve_count: int | None = None,
    degrees: bool = False,
    time_unit: str | None = None,
    length_unit: str | None = None,
    msg: PathLike | Sequence[PathLike] | None = None,
    tracked_point: ArrayLike | None = None,
    mass: float | None = None,
    inertia: ArrayLike | None = None,
    nominal_thrust: float | None = None,
    config: ConfigLike = None,
    delay: float | None = None,
    width: float | None = None,
    score_width: float | None = None,
) -> Identification:
    """Estimate each valve's thrust, direction and health, with uncertainties, from a log of commands and motion.

    A flight log written by this package needs no other argument. For any other log, name the columns of the time, the
    valves and at least one kind of motion, each as a list or as one comma-separated string. In a ROS bag, name topics
    instead. A log that cannot be used raises `InputError`.

    Args:
        log: A file, the folder of a bag or of a flight, or a DataFrame. A list gives several runs of one vehicle.
        commands: The logs that hold the valve commands, one for each run, if they are stored apart from the motion.
        time: The column of times, as numbers or ISO 8601 timestamps. It defaults to a bag's receive time, PX4's
            timestamp or a DataFrame's time index.
        valves: One column for each valve, holding its state or duty cycle, or one column that holds a list or a bit
            mask. `"s0,...,s7"` names eight columns.
        pose: The columns of x, y and yaw, or of x, y, z and an attitude, in the world frame, in m and rad. It may also
            be `"/tf:FRAME"`, or a body in a tracker's export.
        velocity: The 2 or 3 columns of velocity, in m/s. They are in the world frame if a pose or an attitude is named,
            and in the body frame otherwise, unless their message defines the frame.
        attitude: The columns of yaw, of roll, pitch and yaw, or of the body-to-world quaternion. It cannot be combined
            with `pose`.
        accelerometer: The 2 or 3 columns of acceleration in the body frame, in m/s².
        gyro: The 1 or 3 columns of angular velocity in the body frame, in rad/s.
        valve_count: The number of valves in a bit mask. By default it follows from the highest bit that is set.
        degrees: Whether angles and rates are in degrees. By default they are in radians, unless the log states a unit.
        time_unit: `"s"`, `"ms"`, `"us"` or `"ns"`. By default it is read or inferred from the log.
        length_unit: The unit of length in position and velocity: `"m"`, `"cm"`, `"mm"`, `"in"` or `"ft"`. It defaults
            to the unit that the log states, or else metres.
        msg: The `.msg` files, or folders of them, that define a bag's custom message types.
        tracked_point: The offset from the centre of mass to the marker or IMU whose motion is logged, in m in the body
            frame. By default it is zero for this package's simulated logs. For others it is estimated, unless
            `config` sets it and no accelerometer is used.
        mass: The vehicle's mass, in kg. Without it or a config, thrust is known only relative to the median valve.
        inertia: The three principal moments or the inertia matrix, in kg m². A planar log needs only the moment about
            z.
        nominal_thrust: The thrust of a healthy valve, in N, against which each status is judged. It defaults to the
            config's thrust, or else the median valve's.
        config: The nominal vehicle, in place of `mass` and `inertia`. Thrust is then estimated from force and torque
            together, so a good gyro makes up for a poor accelerometer. For this package's logs it defaults to the
            config in the `flight.json` beside them.
        delay: The time from a command to open until the thrust starts, in s. By default it is estimated. For this
            package's simulated logs, it and the valves' other timing and droop are taken from the config.
        width: The half-width of the window over which the motion is differenced, in s. By default it is chosen for the
            smallest error bars.
        score_width: The half-width used for the held-out scores, in s. It defaults to 0.9 for a pose, and otherwise to
            the half-width of the estimates.

    Returns:
        An `Identification`, which holds a `ValveEstimate` for each valve.
    """
    motion = {"pose": pose, "velocity": velocity, "attitude": attitude, "accelerometer": accelerometer, "gyro": gyro}
    form = LogFormat(valve_count, degrees, time_unit, length_unit, msg, time=time, valves=valves, **motion)
    design = None if config is None else design_of(config)
    reading = read_logs(log, commands, form, None if design is None else design.vehicle.planar)
    found, notes = reading.log, reading.notes
    timing: float | ValveModel | None = delay
    if reading.description is not None and design is None and mass is None and inertia is None:
        flown = described_design(reading.description)
        found = in_plane(found) if flown.vehicle.planar else found
        if (found.valves.shape[1], found.planar) == (flown.vehicle.valve_count, flown.vehicle.planar):
            design = flown
            notes += (f"The mass, the inertia and the nominal valves are those in {reading.description.name}.",)
    if reading.description is not None and not reading.is_real:
        tracked_point = (0, 0, 0) if tracked_point is None else tracked_point
        if delay is None and design and not design.randomize.valve_delay[1]:
            timing = ValveModel.of(design)
    result = identify_log(
        in_plane(found) if design and design.vehicle.planar else found,
        mass=mass,
        inertia=inertia,
        nominal_thrust=nominal_thrust,
        design=design,
        delay=timing,
        tracked_point=tracked_point,
        width=width,
        score_width=score_width,
    )
    return replace(result, dropped_rows=reading.dropped_rows, notes=[*notes, *result.notes])


def identify_log(
    log: MotionLog,
    *,
    mass: float | None = None,
    inertia: ArrayLike | None = None,
    nominal_thrust: float | None = None,
    design: Config | None = None,
    tracked_point: ArrayLike | None = None,
    **fitting: Any,
) -> Identification:
    """Identify the valves in a parsed log. `design` is the nominal vehicle, and `fitting` goes to `fit_log`."""
    given = {"mass": mass, "nominal_thrust": nominal_thrust} | fitting
    for name in ("mass", "nominal_thrust", "width", "score_width"):
        if given.get(name) is not None:
            positive_number(f"the {name.replace('_', ' ')}", given[name])
    delay = given.get("delay")
    if not (isinstance(delay, ValveModel | None) or (isinstance(delay, numbers.Real) and math.isfinite(delay))):
        raise InputError(f"the delay must be a number of seconds, not {delay!r}")
    if len(log.time) < 2 * MIN_SAMPLES:
        raise InputError(f"the log has {len(log.time)} usable rows, and identification needs {2 * MIN_SAMPLES}")
    if not log.valves[:-1].any():
        raise InputError("no valve ever opens in this log")
    translates = any(each is not None for each in (log.position, log.velocity, log.accelerometer))
    if not translates and log.attitude is None and log.gyro is None:
        raise InputError("the log has no motion: name its pose, its velocity, or its accelerometer and gyro")
    offset = None if tracked_point is None else checked_point(tracked_point, log)
    matrix = None if inertia is None else log.body_axes @ _inertia_matrix(inertia, log.planar) @ log.body_axes.T
    if design is not None:
        check_fits(design, log)
        if mass is not None or inertia is not None:
            raise InputError("the config gives the mass and the inertia; pass either it or them")
        mass, matrix = design.vehicle.mass, np.array(design.vehicle.inertia)
        if tracked_point is None and log.accelerometer is None and any(design.vehicle.tracked_point):
            offset = np.array(design.vehicle.tracked_point[: 2 if log.planar else 3])
    if nominal_thrust is not None and design is None and (mass is None or not translates):
        raise InputError("a nominal thrust can be compared only with the mass given, and translation in the log")

    with threadpool_limits(1):
        fit, verdicts = fit_and_judge(log, partial(fit_log, offset=offset, **fitting), mass, nominal_thrust, design)
    model, sd = fit.valves.model, fit.valves.sd
    return Identification(
        valves=verdicts.valves,
        delay_s=model.delay,
        delay_sd_s=sd.delay,
        closing_delay_s=model.delay + model.stretch,
        closing_delay_sd_s=fit.valves.closing_delay_sd,
        dead_time_s=model.dead_time,
        dead_time_sd_s=sd.dead_time,
        droop=model.droop,
        droop_sd=sd.droop,
        rows=len(log.time),
        dropped_rows=0,
        gaps=int(log.gaps.sum()),
        step_s=log.step,
        mass=mass,
        inertia=matrix,
        notes=fit.notes + verdicts.notes,
        tracked_point_m=None if fit.point is None else fit.point.offset.tolist(),
        tracked_point_sd_m=None if fit.point is None else np.sqrt(fit.point.covariance.diagonal()).tolist(),
        _fit=fit,
        _verdicts=verdicts,
        _design=design,
    )


def checked_point(point: ArrayLike, log: MotionLog) -> Floats:
    """Three numbers are in the body axes that were logged, and two in those of the plane."""
    values, planar = _numbers(point), log.planar
    if len(values) not in ((2, 3) if planar else (3,)) or np.abs(values).max() > _FARTHEST_POINT:
        form = "x,y" if planar else "x,y,z"
        raise InputError(f"the tracked point is {form}, in metres and within {_FARTHEST_POINT}, not {point!r}")
    return values if len(values) == 2 else (log.body_axes @ values)[: 2 if planar else 3]


def check_fits(config: Config, log: MotionLog) -> None:
    kinds = [(config.vehicle.valve_count, config.vehicle.planar), (log.valves.shape[1], log.planar)]
    if kinds[0] != kinds[1]:
        designed, logged = (f"{count} valves {'in a plane' if planar else 'in 3-D'}" for count, planar in kinds)
        raise InputError(f"the config describes {designed}, and the log has {logged}")


def _numbers(given: ArrayLike) -> Floats:
    """None at all, unless they are finite."""
    try:
        values = np.ravel(np.asarray(given, np.float64))
    except (TypeError, ValueError):
        return np.empty(0)
    return values if np.isfinite(values).all() else np.empty(0)


def _inertia_matrix(inertia: ArrayLike, planar: bool) -> Floats:
    """From three principal moments or the whole matrix, or in a plane from the one moment that counts."""
    values = _numbers(inertia)
    values = np.repeat(values, 3) if planar and len(values) == 1 else values
    if len(values) not in (3, 9):
        raise InputError(f"the inertia is 3 moments, the 9 numbers of its matrix, or 1 if planar, not {inertia!r}")
    matrix = np.diag(values) if len(values) == 3 else values.reshape(3, 3)
    if not np.allclose(matrix, matrix.T) or np.linalg.eigvalsh(matrix)[0] <= 0:
        raise InputError("the inertia must be symmetric and positive definite")
    return matrix
