"""Replay real runs of Stanford's free-flyer through the controller's filter, and measure the error of its velocity.

Nobody knows the true velocity, so the reference is a smoother, which sees the future and none of the commands.
"""

# pyright: reportMissingImports=false

import math
import os
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from reporting import met, print_row, skip, start_table
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.signal import savgol_filter

from bandit_gym.agents import Controller
from bandit_gym.models import identify
from bandit_gym.models._logs.motion_log import MotionLog, held_means

TITLE = "Velocity from real poses: RMS difference from a smoother"
VARIABLE = "BANDIT_GYM_FREE_FLYER_BAGS"
TOPICS = {"pose": "/vrpn_mocap/robot/pose", "valves": "/robot/commands/binary_thrust"}
COMMAND = "std_msgs/Header header\nbool[8] switches\n"  # the bags do not define this message
# The runs that a twin is fitted to, and the other runs that are replayed with it.
SPLITS = {
    ("short", "long"): ("turnaround", "pd", "pd_long", "pd_turnaround", "dead_valve"),
    ("turnaround", "pd_long"): ("short", "long"),
}
GRID, WINDOW = 0.005, 1.0  # s, of the smoother, which fits cubics
SETTLING = 1.0  # s at either end that are not scored


class Replay(NamedTuple):
    velocities: Any  # (periods, 3): of x, y and yaw
    refused: int  # frames
    oldest: float  # s, the greatest age of the last good pose
    limit: str | None  # the first that was passed


def read_raw(bag: Path) -> MotionLog:
    """Return every frame at its stamp, as a node gets it. `identify` would drop the frames that come in bunches.

    Commands reached the bag unevenly, some of them seconds late. So each is put at its stamp plus the median lag.
    """
    types = get_typestore(Stores.ROS2_HUMBLE)
    types.register(get_types_from_msg(COMMAND, "ff_msgs/msg/ThrusterCommand"))
    frames, commands = [], []
    with AnyReader([bag], default_typestore=types) as reader:
        wanted = [each for each in reader.connections if each.topic in TOPICS.values()]
        for connection, received, data in reader.messages(wanted):
            message: Any = reader.deserialize(data, connection.msgtype)
            stamp = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
            if connection.topic == TOPICS["pose"]:
                position, attitude = message.pose.position, message.pose.orientation
                frames.append([stamp, position.x, position.y, 2 * math.atan2(attitude.z, attitude.w)])
            else:
                commands.append([stamp, 1e-9 * received - stamp, *message.switches])
    poses, sent = np.array(frames), np.array(sorted(commands))
    command_time = sent[:, 0] + np.median(sent[:, 1])
    return MotionLog(poses[:, 0], sent[:, 2:], position=poses[:, 1:3], attitude=poses[:, 3:], command_time=command_time)


def replay(log: Any, twin: Any, moments: Any) -> Replay:
    """Feed the frames and the lab's own commands to the filter, as `measure` and `command` do."""
    controller = Controller("pd", twin, "pose")
    tracking, bounds = controller._tracked(), controller._bounds
    duties = held_means(log.times_of_commands, log.valves, moments).clip(0, 1)
    frames = np.split(np.arange(len(log.time)), np.searchsorted(log.time, moments, "right"))
    velocities, refused, oldest, limit = [], 0, 0.0, None
    for now, arrived, commands in zip(moments, frames, duties, strict=False):
        for frame in arrived:
            half = log.attitude[frame, 0] / 2
            attitude = np.array([0.0, 0.0, math.sin(half), math.cos(half)])
            refused += not tracking.take(log.time[frame], np.append(log.position[frame], 0.0), attitude)
        tracking.is_flying = True
        tracking.believe(now)
        tracking.note(commands)
        velocities.append(tracking.state[[3, 4, 12]])
        oldest = max(oldest, tracking.age(now))
        limit = limit or (tracking.problem if oldest > bounds.silence else None)
        limit = limit or bounds.passed_by(tracking.state, tracking.velocity_sd)
    return Replay(np.array(velocities), refused, oldest, limit)


def centre_poses(log: Any, twin: Any) -> Any:
    """Return x, y and yaw of the centre of mass in each frame."""
    yaw = np.unwrap(log.attitude[:, 0])
    centre = log.position @ [1, 1j] - complex(*twin.vehicle.tracked_point[:2]) * np.exp(1j * yaw)
    return np.column_stack([centre.real, centre.imag, yaw])


def smoothed_velocities(times: Any, poses: Any, moments: Any) -> Any:
    grid = np.arange(times[0], times[-1], GRID)
    even = [np.interp(grid, times, column) for column in poses.T]
    rates: Any = savgol_filter(even, round(WINDOW / GRID) + 1, 3, deriv=1, delta=GRID)
    return np.column_stack([np.interp(moments, grid, column) for column in rates])


def differenced_velocities(times: Any, poses: Any, moments: Any, period: float) -> Any:
    """Difference the newest frame and the last one that is a whole period older."""
    newest = np.searchsorted(times, moments, "right") - 1
    earlier = np.searchsorted(times, times[newest] - period, "right") - 1
    return (poses[newest] - poses[earlier]) / (times[newest] - times[earlier])[:, None]


def rms_errors(misses: Any) -> Any:
    """Return those of the velocity [mm/s] and of the spin [°/s]."""
    squares = np.mean(misses**2, axis=0)
    return np.array([1000 * math.sqrt(squares[:2].sum()), math.degrees(math.sqrt(squares[2]))])


def check_run(bag: Path, twin: Any) -> bool:
    log = read_raw(bag)
    moments = np.arange(log.time[0] + 2 * twin.step, log.time[-1], twin.step)
    scored = (moments > log.time[0] + SETTLING) & (moments < log.time[-1] - SETTLING)
    poses, replayed = centre_poses(log, twin), replay(log, twin, moments)
    reference = smoothed_velocities(log.time, poses, moments)
    ours = rms_errors((replayed.velocities - reference)[scored])
    plain = rms_errors((differenced_velocities(log.time, poses, moments, twin.step) - reference)[scored])
    is_met = bool((ours < plain).all())
    errors = [f"{value:.2f}" for value in (ours[0], plain[0], ours[1], plain[1])]
    refused = f"{replayed.refused} of {len(log.time):,}"
    print_row([f"`{bag.name}`", *errors, refused, f"{replayed.oldest:.2f} s", replayed.limit or "none", met(is_met)])
    return is_met


def main() -> int:
    bags = Path(os.environ.get(VARIABLE, ""))
    if not (os.environ.get(VARIABLE) and bags.is_dir()):
        skip(TITLE, f"set {VARIABLE} to the folder of the bags. docs/reference/results/logs.md says where they are.")
        return 0
    errors = ("filter, mm/s", "differencing, mm/s", "filter, °/s", "differencing, °/s")
    start_table(TITLE, "run", *errors, "frames refused", "oldest pose", "limit passed", "target")
    results = []
    with tempfile.TemporaryDirectory() as definitions:
        Path(definitions, "ThrusterCommand.msg").write_text(COMMAND)
        for fitted, replayed in SPLITS.items():
            fit = identify([bags / run for run in fitted], mass=16, inertia=0.18, msg=definitions, **TOPICS)
            results += [check_run(bags / run, fit.vehicle_config()) for run in replayed]
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
