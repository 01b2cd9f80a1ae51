"""All that a log says of its valves."""

import math
import numbers
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from bandit_gym._io.errors import InputError, positive_number
from bandit_gym._io.formats import Format
from bandit_gym.config import Config

from .estimation.fitting import KINDS, ChannelFit, fit_log
from .estimation.rebuilt_vehicle import Conditions, conditions_of, rebuild_vehicle
from .estimation.regression import MIN_SAMPLES
from .estimation.valve_estimates import ValveEstimate, estimate_valves
from .estimation.verdicts import reviewed
from .motion_log import Floats, MotionLog

_FARTHEST_POINT = 10  # m


@dataclass(frozen=True)
class Identification:
    """This result of `identify` holds the estimates for each valve, and the facts about the log behind them.

    Attributes:
        valves: A `ValveEstimate` for each valve, in valve order.
        delay_s, delay_sd_s: The time from a command to its effect and its standard deviation, in s.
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
    inertia: Floats | None
    notes: list[str]
    _channels: dict[str, ChannelFit] = field(repr=False)
    _design: Config | None = field(repr=False)
    _conditions: Conditions = field(repr=False)
    delay_sd_s: float = 0.0
    tracked_point_m: list[float] | None = None
    tracked_point_sd_m: list[float] | None = None

    def vehicle_config(self) -> Config:
        """Build a config with the measured valves, which any environment accepts as `config`.

        It raises `InputError` unless `identify` had the mass and the inertia, or a config that gives them.
        """
        if self.mass is None or self.inertia is None:
            raise InputError("a vehicle config needs the mass and the inertia")
        return rebuild_vehicle(self.valves, self.mass, self.inertia, self._design, self._conditions)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as the dict that `bandit-gym identify --json` prints, held-out scores included."""
        body = {
            "valves": [asdict(valve) for valve in self.valves],
            "delay_s": self.delay_s,
            "delay_sd_s": self.delay_sd_s,
            "tracked_point_m": self.tracked_point_m,
            "tracked_point_sd_m": self.tracked_point_sd_m,
            **{kind: self._channels[kind].to_dict() if kind in self._channels else None for kind in KINDS},
            "rows": self.rows,
            "dropped_rows": self.dropped_rows,
            "gaps": self.gaps,
            "step_s": self.step_s,
            "mass_kg": self.mass,
            "notes": self.notes,
        }
        return Format("bandit-gym-log-identification").document(body)


def identify_log(
    log: MotionLog,
    *,
    mass: float | None = None,
    inertia: ArrayLike | None = None,
    nominal_thrust: float | None = None,
    design: Config | None = None,
    delay: float | None = None,
    tracked_point: ArrayLike | None = None,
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
    translates = any(each is not None for each in (log.position, log.velocity, log.accelerometer))
    if not translates and log.attitude is None and log.gyro is None:
        raise InputError("the log has no motion: name its pose, its velocity, or its accelerometer and gyro")
    if design is not None:
        mass, inertia = _from_design(design, log, mass, inertia)
        if tracked_point is None and log.accelerometer is None and any(design.vehicle.tracked_point):
            tracked_point = design.vehicle.tracked_point
    matrix = None if inertia is None else _inertia_matrix(inertia, log.planar)
    if nominal_thrust is not None and design is None and (mass is None or not translates):
        raise InputError("a nominal thrust can be compared only with the mass given, and translation in the log")

    offset = None if tracked_point is None else checked_point(tracked_point, log.planar)
    with threadpool_limits(1):
        fit = fit_log(log, delay, offset, width, score_width, score)
    linear, angular = (fit.channels[kind].effects if kind in fit.channels else None for kind in KINDS)
    valves = estimate_valves(log.valves, log.command_durations(), linear, angular, mass, nominal_thrust, design)
    valves, doubts = reviewed(valves, fit, nominal_thrust is not None, design)
    remarks = [*notes, *fit.notes, *doubts]
    if design is None and (mass is None or linear is None):
        lacking = "the mass" if linear is not None else "translation"
        remarks.append(f"Without {lacking}, thrust is known only against the median valve.")
    if nominal_thrust is not None and all(valve.status == "dead" for valve in valves):
        remarks.append(
            "Every valve is far below the nominal thrust; check that thrust, mass and motion are in N, kg and m."
        )
    return Identification(
        *(valves, fit.delay.value, len(log.time), dropped_rows, int(log.gaps.sum()), log.step, mass, matrix, remarks),
        *(fit.channels, design, conditions_of(log, fit), fit.delay.sd),
        None if fit.point is None else fit.point.offset.tolist(),
        None if fit.point is None else np.sqrt(fit.point.covariance.diagonal()).tolist(),
    )


def checked_point(point: ArrayLike, planar: bool) -> Floats:
    values = _numbers(point)
    if len(values) not in ((2, 3) if planar else (3,)) or np.abs(values).max() > _FARTHEST_POINT:
        form = "x,y" if planar else "x,y,z"
        raise InputError(f"the tracked point is {form}, in metres and within {_FARTHEST_POINT}, not {point!r}")
    return values[: 2 if planar else 3]


def _from_design(
    design: Config, log: MotionLog, mass: float | None, inertia: ArrayLike | None
) -> tuple[float, ArrayLike]:
    check_fits(design, log)
    if mass is not None or inertia is not None:
        raise InputError("the config gives the mass and the inertia; pass either it or them")
    return design.vehicle.mass, design.vehicle.inertia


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
