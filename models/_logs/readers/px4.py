"""PX4's messages, which mean the same in a ULog file and as `px4_msgs` in a ROS 2 bag."""

import contextlib
import io
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bandit_gym._io.extras import require_extra

from .table import LogTable, Source, Topic, reading_as
from .topics import RECEIVE_TIME, likely_role, topic_table

_CLOCKS = {"timestamp": "us", "timestamp_sample": "us", RECEIVE_TIME: "ns"}
_QUATERNION = {"q[0]": "q.w", "q[1]": "q.x", "q[2]": "q.y", "q[3]": "q.z"}
_VELOCITIES = ("velocity[0]", "velocity[1]", "velocity[2]", "vx", "vy", "vz")
_BODY_FRAME = 3  # VELOCITY_FRAME_BODY_FRD, which was BODY_FRAME_FRD before PX4 1.14


def read_ulog(path: Path) -> Source:
    require_extra("logs", "reading a ULog", "pyulog")
    from pyulog import ULog

    with reading_as(path, "a ULog"), contextlib.redirect_stdout(io.StringIO()):
        log = ULog(str(path))
    parts = {}
    for topic in log.data_list:
        name = topic.name + (f".{topic.multi_id}" if topic.multi_id else "")
        load = partial(px4_table, topic.data, f"{path}, topic {name}")
        parts[name] = Topic(f"{len(topic.data['timestamp']):,} messages", load, likely_role(name))
    source = Source(str(path), parts, topics=True)
    source.notes += [f"{path} is damaged in places, and only its intact messages were read."] * log.file_corruption
    return source


def px4_table(fields: Mapping[str, Any], title: str) -> LogTable:
    """A quaternion has its scalar first. NaN is a stopped motor, or elsewhere a field that is not in use."""
    motors = [name for name in fields if name.startswith("control[")]
    unused = {name for name, each in fields.items() if np.isnan(each).all()}
    columns = {
        _QUATERNION.get(name, name): np.where(np.isnan(each), 0, each) if name in motors else each
        for name, each in fields.items()
        if name in motors or name not in unused
    }
    table = topic_table(columns, title, _CLOCKS)
    conventions = table.conventions
    if RECEIVE_TIME in columns:
        conventions.receive_time = RECEIVE_TIME
    if "q.w" in columns:
        conventions.aliases = {name: [column] for name, column in _QUATERNION.items()}
        conventions.aliases["q"] = list(_QUATERNION.values())
    while motors and motors[-1] in unused:  # the array has room for more motors than a vehicle has
        motors.pop()
    if motors:
        conventions.aliases["control"] = motors
        conventions.roles["valves"] = motors
    conventions.notes += [f"{name} is NaN throughout, so that motor never ran." for name in motors if name in unused]
    conventions.velocity_frames = dict.fromkeys(_VELOCITIES, _velocity_frame(fields))
    return table


def _velocity_frame(fields: Mapping[str, Any]) -> str:
    """Odometry states its frame in each message. The local position's velocity is always in the world's."""
    if "velocity_frame" not in fields:
        return "world"
    frames = fields["velocity_frame"]
    if (frames == _BODY_FRAME).all():
        return "body"
    pose_frames = fields.get("pose_frame", fields.get("local_frame", frames))
    return "world" if (frames == pose_frames).all() and _BODY_FRAME not in frames else "other"
