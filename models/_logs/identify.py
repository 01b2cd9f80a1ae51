"""`identify`: from a log, ours or anyone's, to what each valve does."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from bandit_gym._config.files import ConfigLike

from .flat_table import in_plane
from .identification import Identification, identify_log
from .own_logs import described_design, design_of
from .readers.columns import Names
from .readers.formats import PathLike
from .reading import LogFormat, Logs, read_logs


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
        time: The column of times, as numbers or ISO 8601 timestamps. It defaults to a bag's receive time or a
            DataFrame's time index.
        valves: One column for each valve, holding its state or duty cycle, or one column that holds a list or a bit
            mask. `"s0,...,s7"` names eight columns.
        pose: The columns of x, y and yaw, or of x, y, z and an attitude, in the world frame, in m and rad.
        velocity: The 2 or 3 columns of velocity, in m/s. They are in the world frame if a pose or an attitude is named,
            and in the body frame otherwise.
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
            frame. By default it is zero for this package's logs. For other logs it is estimated, unless `config` sets
            it and no accelerometer is used.
        mass: The vehicle's mass, in kg. Without it or a config, thrust is known only relative to the median valve.
        inertia: The three principal moments or the inertia matrix, in kg m². A planar log needs only the moment about
            z.
        nominal_thrust: The thrust of a healthy valve, in N, against which each status is judged. It defaults to the
            config's thrust, or else the median valve's.
        config: The nominal vehicle, in place of `mass` and `inertia`. Thrust is then estimated from force and torque
            together, so a good gyro makes up for a poor accelerometer. For this package's logs it defaults to the
            config in the `flight.json` beside them.
        delay: The time from a command to its effect, in s. By default it is estimated, or taken from the config for
            this package's logs.
        width: The half-width of the window over which the motion is differenced, in s. By default it is chosen for the
            smallest error bars.
        score_width: The half-width used for the held-out scores, in s. It defaults to 0.9 for a pose, and otherwise to
            the half-width of the estimates.

    Returns:
        An `Identification`, which holds a `ValveEstimate` for each valve.
    """
    motion = {"pose": pose, "velocity": velocity, "attitude": attitude, "accelerometer": accelerometer, "gyro": gyro}
    form = LogFormat.of(valve_count, degrees, time_unit, length_unit, msg, time=time, valves=valves, **motion)
    design = None if config is None else design_of(config)
    reading = read_logs(log, commands, form, None if design is None else design.vehicle.planar)
    found, notes = reading.log, reading.notes
    if reading.description is not None:
        if design is None and mass is None and inertia is None:
            flown = described_design(reading.description)
            found = in_plane(found) if flown.vehicle.planar else found
            if (found.valves.shape[1], found.planar) == (flown.vehicle.valve_count, flown.vehicle.planar):
                design = flown
                notes += (f"The mass, the inertia and the nominal valves are those in {reading.description.name}.",)
        tracked_point = (0, 0, 0) if tracked_point is None else tracked_point
        if delay is None and not (design and design.randomize.valve_delay[1]):
            delay = design.vehicle.valve_delay if design else None
    return identify_log(
        in_plane(found) if design and design.vehicle.planar else found,
        mass=mass,
        inertia=inertia,
        nominal_thrust=nominal_thrust,
        design=design,
        delay=delay,
        tracked_point=tracked_point,
        width=width,
        score_width=score_width,
        dropped_rows=reading.dropped_rows,
        notes=notes,
    )
