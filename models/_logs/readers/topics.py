"""What bags and ULogs share: a topic's table with its clocks, and the role that its name suggests."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from .table import FrameTable

RECEIVE_TIME = "receive_time"
STAMP = "header.stamp"

_ROLES = {
    "pose": r"/(Pose|Pose2D|PoseStamped|PoseWithCovarianceStamped|TransformStamped|Odometry)$|vehicle_\w*odometry",
    "position": r"vehicle_local_position(_v\d+)?$",
    "attitude": r"vehicle_attitude(_v\d+)?$",
    "valves": r"(?<!hover)(?<!hover_)thrust(?!_?setpoint)|valve|actuator_?motors",
    "accelerometer": r"/Imu$|sensor_combined",
}


def likely_role(name: str) -> str | None:
    """What a topic or a type of message with this name seems to hold."""
    return next((role for role, pattern in _ROLES.items() if re.search(pattern, name, re.IGNORECASE)), None)


def topic_table(columns: Mapping[str, Any], title: str, clocks: Mapping[str, str]) -> FrameTable:
    """`clocks` gives the unit of each column of times that the topic may have, and the first is its default."""
    table = FrameTable(pd.DataFrame(columns), title, ("message", 1))
    table.clock = next(iter(clocks))
    table.units = [clocks.get(name, "") for name in table.names]
    table.conventions.clocks = {name: columns[name] for name in clocks if name in columns}
    return table


def ros_table(received: Any, fields: Mapping[str, Any], title: str) -> FrameTable:
    """The receive time is called `timestamp`, so a field of that name becomes `message.timestamp`."""
    columns = {"message.timestamp" if name == "timestamp" else name: each for name, each in fields.items()}
    table = topic_table({"timestamp": received} | columns, title, {"timestamp": "ns", STAMP: "ns"})
    table.conventions.receive_time = "timestamp"
    return table
