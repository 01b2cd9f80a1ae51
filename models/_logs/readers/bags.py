"""ROS 1 and 2 bags and MCAP files, with a table for each topic."""

import contextlib
import dataclasses
import operator
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bandit_gym._io.errors import InputError
from bandit_gym._io.extras import require_extra

from .bag_files import Bag
from .px4 import px4_table
from .table import WIDEST_ARRAY, LogTable, Source, Topic
from .topics import RECEIVE_TIME, likely_role, ros_table
from .transforms import TransformTree, holds_transforms


def read_bag(path: Path, definitions: Sequence[Path]) -> Source:
    require_extra("logs", "reading a bag", "rosbags")
    for each in definitions:
        if not each.exists():
            raise InputError(f"cannot read {each}: there is no such message definition file")
    with contextlib.ExitStack() as resources:
        bag = Bag(path, definitions, resources)
        source = Source(str(path), {name: _topic(bag, name) for name in bag.topics}, topics=True)
        source.resources = resources.pop_all()
    return source


def _topic(bag: Bag, name: str) -> Topic:
    kind = bag.topics[name].msgtype or ""
    summary = f"{kind or 'several types'}, {bag.topics[name].msgcount:,} messages"
    if holds_transforms(kind):
        tree = TransformTree(bag, name)
        return Topic(summary, tree.pose_of, None if name.endswith("_static") else "transforms", tree.pose_of)
    return Topic(summary, partial(_topic_table, bag, name, kind), likely_role(kind) or likely_role(name))


def _topic_table(bag: Bag, name: str, kind: str) -> LogTable:
    times, columns = _columns(bag, name)
    if kind.startswith("px4_msgs/") and "timestamp" in columns:
        return px4_table(columns | {RECEIVE_TIME: times}, bag.title(name))
    table = ros_table(times, columns, bag.title(name))
    if kind == "nav_msgs/msg/Odometry":  # its twist is in `child_frame_id`, by definition
        table.conventions.velocity_frames = {f"twist.twist.linear.{axis}": "body" for axis in "xyz"}
    return table


def _columns(bag: Bag, name: str) -> tuple[Any, dict[str, Any]]:
    """The receive times, and a column for each number in the messages. Times and stamps are in ns."""
    times = []
    getters = {}
    fields: dict[str, list[Any]] = {}
    for time, message in bag.messages(name):
        if not times:
            getters = {field: operator.attrgetter(field) for field in _numeric_fields(message)}
            fields = {field: [] for field in getters}
        times.append(time)
        for field, get in getters.items():
            fields[field].append(get(message))
    columns: dict[str, Any] = {}
    for field, values in fields.items():
        if field.endswith(".nanosec"):
            stamp = field.removesuffix(".nanosec")
            columns[stamp] = columns.pop(f"{stamp}.sec").astype(np.int64) * 10**9 + values
        elif isinstance(values[0], np.ndarray):
            items = np.full((len(values), min(max(map(len, values)), WIDEST_ARRAY)), np.nan)
            for row, each in zip(items, values, strict=True):
                row[: len(each)] = each[:WIDEST_ARRAY]
            columns |= {f"{field}[{index}]": item for index, item in enumerate(items.T)}
        else:
            columns[field] = np.array(values)
    return np.array(times, np.int64), columns


def _numeric_fields(message: Any, prefix: str = "") -> Iterator[str]:
    for field in dataclasses.fields(message):
        value = getattr(message, field.name)
        if dataclasses.is_dataclass(value):
            yield from _numeric_fields(value, f"{prefix}{field.name}.")
        elif isinstance(value, int | float) or (isinstance(value, np.ndarray) and value.size <= WIDEST_ARRAY):
            yield from [] if field.name.endswith("covariance") else [prefix + field.name]
