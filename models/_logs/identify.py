"""`identify`: from a log, ours or anyone's, to what each valve does."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from bandit_gym._io.config_files import ConfigLike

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
    """What each valve really does, and how sure that is, from a log of valve commands and motion.

    A flight log of our own needs no other argument. For any other, name the time, the valves and some motion, each as
    a list of columns or as one string with commas. In a bag, name topics. What cannot be used raises `InputError`.

    Args:
        log: A file, the folder of a bag or of a flight, or a DataFrame. A list of them is several runs of one vehicle.
        commands: The same for the valve commands, if they are kept apart from the motion.
        time: Numbers or ISO timestamps. A bag's own time, or a DataFrame's index of times, is the default.
        valves: A column for each valve, with its state or duty cycle, or one that holds a list or a bit mask.
        pose: x,y,yaw, or x,y,z and an attitude, in the world frame.
        velocity: 2 or 3 columns: in the world frame if there is an attitude or a pose, or else in the body frame.
        attitude: Yaw, or roll,pitch,yaw, or the quaternion qx,qy,qz,qw from body to world.
        accelerometer: 2 or 3 columns, in the body frame.
        gyro: 1 or 3 columns, in the body frame.
        valve_count: How many valves a bit mask has; by default, as many as its highest bit shows.
        degrees: Whether angles and rates are in degrees.
        time_unit: "s", "ms", "us" or "ns"; by default what the log states or shows.
        length_unit: Of position and velocity: "m", "cm", "mm", "in" or "ft"; by default what the log states, or "m".
        msg: The .msg files, or folders of them, that define a bag's own messages.
        tracked_point: In m, from the centre of mass to the point whose motion is logged; estimated by default.
        mass: In kg. Without it, thrust is known only against the median valve.
        inertia: In kg m²: three principal moments, or the matrix. A planar log needs only that about z.
        nominal_thrust: In N: what a valve is called weak or dead against.
        config: The design, in place of mass and inertia. For our own logs, the flight.json beside them is the default.
        delay: Seconds from a command to its effect; estimated by default.
        width: Seconds to either side that the motion is differenced over; estimated by default.
        score_width: The same for the held-out scores.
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
