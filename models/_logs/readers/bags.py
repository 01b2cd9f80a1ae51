"""ROS 1 and 2 bags, MCAP and PX4 ULog files, with a table for each topic."""

import contextlib
import dataclasses
import io
import operator
import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bandit_gym._io.errors import InputError
from bandit_gym._io.extras import require_extra
from bandit_gym._io.files import read_text

from .table import WIDEST_ARRAY, FrameTable, LogTable, Source, Topic, check_rows, reading_as

_TIME = "timestamp"
_MAX_DEFINITION = 2**20  # bytes
_ROLES = {
    "pose": r"/(Pose|Pose2D|PoseStamped|PoseWithCovarianceStamped|TransformStamped|Odometry)$|vehicle_\w*odometry",
    "valves": r"thrust(?!_setpoint)|valve|actuator_motors",
    "accelerometer": r"/Imu$|sensor_combined",
}


def read_bag(path: Path, definitions: Sequence[Path]) -> Source:
    require_extra("logs", "reading a bag", "rosbags")
    for each in definitions:
        if not each.exists():
            raise InputError(f"cannot read {each}: there is no such message definition file")
    with _opened(path) as reader:
        topics = {name: topic for name, topic in reader.topics.items() if topic.msgcount}
    parts = {}
    for name, topic in topics.items():
        load = partial(_topic_table, path, name, definitions)
        role = _role(topic.msgtype or "") or _role(name)
        parts[name] = Topic(f"{topic.msgtype}, {topic.msgcount:,} messages", load, role)
    return Source(str(path), parts, topics=True)


def read_ulog(path: Path) -> Source:
    require_extra("logs", "reading a ULog", "pyulog")
    from pyulog import ULog

    with reading_as(path, "a ULog"), contextlib.redirect_stdout(io.StringIO()):
        log = ULog(str(path))
    parts = {}
    for topic in log.data_list:
        name = topic.name + (f".{topic.multi_id}" if topic.multi_id else "")
        # PX4 has the scalar of a quaternion first, and NaN for an output that is not in use.
        columns = {_px4_name(field): each for field, each in topic.data.items() if not np.isnan(each).all()}
        load = partial(_timed_table, columns, f"{path}, topic {name}", "us")
        parts[name] = Topic(f"{len(topic.data[_TIME]):,} messages", load, _role(name))
    source = Source(str(path), parts, topics=True)
    source.notes += [f"{path} is damaged in places, and only its intact messages were read."] * log.file_corruption
    return source


def _px4_name(field: str) -> str:
    return re.sub(r"^q\[([0-3])\]$", lambda match: "q." + "wxyz"[int(match[1])], field)


def _role(name: str) -> str | None:
    return next((role for role, pattern in _ROLES.items() if re.search(pattern, name, re.IGNORECASE)), None)


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from rosbags.highlevel import AnyReader
    from rosbags.typesys import Stores, get_typestore

    with reading_as(path, "a ROS bag"), AnyReader([path], default_typestore=get_typestore(Stores.LATEST)) as reader:
        yield reader


def _topic_table(path: Path, name: str, definitions: Sequence[Path]) -> LogTable:
    title = f"{path}, topic {name}"
    with _opened(path) as reader:
        topic = reader.topics[name]
        check_rows(title, topic.msgcount)
        if topic.msgtype is None:
            raise InputError(f"{title} has messages of more than one type")
        others = {link.msgtype.rpartition("/")[2] for link in reader.connections if link.msgtype != topic.msgtype}
        _define(reader.typestore, topic.msgtype, definitions, others, title)
        times, fields, getters = [], {}, {}
        with reading_as(title, f"{topic.msgtype} (is that its definition?)"):
            for _, time, raw in reader.messages(topic.connections):
                message = reader.deserialize(raw, topic.msgtype)
                if not times:
                    getters = {field: operator.attrgetter(field) for field in _numeric_fields(message)}
                    fields = {field: [] for field in getters}
                times.append(time)
                for field, get in getters.items():
                    fields[field].append(get(message))
    columns: dict[str, Any] = {_TIME: np.array(times, np.int64)}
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
            columns.setdefault(field, np.array(values))
    return _timed_table(columns, title, "ns")


def _timed_table(columns: dict[str, Any], title: str, unit: str) -> LogTable:
    table = FrameTable(pd.DataFrame(columns), title, ("message", 1))
    table.clock, table.units = _TIME, [unit if name == _TIME else "" for name in table.names]
    return table


def _numeric_fields(message: Any, prefix: str = "") -> Iterator[str]:
    for field in dataclasses.fields(message):
        value = getattr(message, field.name)
        if dataclasses.is_dataclass(value):
            yield from _numeric_fields(value, f"{prefix}{field.name}.")
        elif isinstance(value, int | float) or (isinstance(value, np.ndarray) and value.size <= WIDEST_ARRAY):
            yield from [] if field.name.endswith("covariance") else [prefix + field.name]


def _define(store: Any, kind: str, definitions: Sequence[Path], others: set[str], title: str) -> None:
    """Teach the store this type of message and those inside it, each from the .msg file of its name.

    A lone file may have any name but one of the `others` that the bag holds.
    """
    from rosbags.typesys import get_types_from_msg

    files = [file for each in definitions for file in (sorted(each.rglob("*.msg")) if each.is_dir() else [each])]
    waiting, short = [kind], kind.rpartition("/")[2]
    while waiting:
        if (needed := waiting.pop()) in store.fielddefs:
            continue
        name = needed.rpartition("/")[2]
        named = [file for file in files if file.stem.casefold() == name.casefold()]
        if not named and not (len(files) == 1 and name == short and files[0].stem not in others):
            raise InputError(f"{title}: the bag does not define the message {needed}; pass {name}.msg with --msg")
        file = (named or files)[0]
        text = read_text(file, _MAX_DEFINITION)
        with reading_as(file, "the definition of a message"):
            types = get_types_from_msg(text, needed)
            store.register(types)
        waiting += re.findall(r"\w+/msg/\w+", repr(types))
