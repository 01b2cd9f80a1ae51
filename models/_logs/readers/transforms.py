"""The pose of one frame in a bag's tree of transforms, /tf."""

from collections import defaultdict
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from bandit_gym._io.errors import InputError, listed

from ..motion_log import Floats, MotionLog, interpolated
from .bag_files import Bag
from .table import LogTable, check_rows, reading_as
from .topics import STAMP, ros_table

_COLUMNS = ("x", "y", "z", "qx", "qy", "qz", "qw")
_LISTED_FRAMES = 40


class _Link(NamedTuple):
    """The poses of a frame in its parent."""

    parents: list[str]
    received: NDArray[np.int64]  # ns
    stamps: NDArray[np.int64]  # ns
    poses: Floats  # as in `_COLUMNS`

    @property
    def moves(self) -> bool:
        return bool((self.poses != self.poses[0]).any())


def holds_transforms(kind: str | None) -> bool:
    return kind in ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")


class TransformTree:
    """The transforms of one topic, with the fixed ones of its `_static` twin."""

    def __init__(self, bag: Bag, topic: str) -> None:
        self._bag = bag
        self._topic = topic
        self._title = bag.title(topic)
        self._tables: dict[str, LogTable] = {}

    def pose_of(self, frame: str = "") -> LogTable:
        """The pose of a frame in the root of the tree. Without a name, it is the one frame that moves."""
        frame = frame.strip().lstrip("/")
        moving = [name for name, link in self._links.items() if link.moves]
        if not frame and len(moving) == 1:
            frame = moving[0]
        if frame not in self._links:
            problem = f"has no frame {frame!r} with a parent" if frame else f"has {len(moving)} frames that move"
            names = listed(moving or self._links, _LISTED_FRAMES)
            raise InputError(f"{self._title} {problem}; name the vehicle's as {self._topic}:FRAME, among {names}")
        if frame not in self._tables:
            self._tables[frame] = self._table(frame)
        return self._tables[frame]

    @cached_property
    def _links(self) -> dict[str, _Link]:
        topics = [self._topic]
        static = self._bag.topics.get(f"{self._topic}_static")
        if static and holds_transforms(static.msgtype):
            topics.append(f"{self._topic}_static")
        rows: dict[str, list[Any]] = defaultdict(list)
        for topic in topics:
            for time, message in self._bag.messages(topic):
                for each in message.transforms:
                    rows[each.child_frame_id.lstrip("/")].append(_row(time, each))
        links = {}
        for frame, own in rows.items():
            check_rows(self._title, len(own))
            parents, received, stamps, poses = zip(*own, strict=True)
            links[frame] = _Link(sorted(set(parents)), np.array(received), np.array(stamps), np.array(poses))
        return links

    def _path_to_root(self, frame: str) -> list[str]:
        path = [frame]
        while link := self._links.get(path[-1]):
            if len(link.parents) > 1:
                parents = listed(link.parents, _LISTED_FRAMES)
                raise InputError(f"{self._title}: the frame {path[-1]!r} has more than one parent: {parents}")
            if link.parents[0] in path:
                raise InputError(f"{self._title}: the frame {path[-1]!r} is its own ancestor")
            path.append(link.parents[0])
        return path

    def _table(self, frame: str) -> LogTable:
        *frames, root = self._path_to_root(frame)
        chain = [self._links[name] for name in frames]
        moving = [link for link in chain if link.moves]
        if not moving:
            raise InputError(f"{self._title}: the frame {frame!r} never moves in {root!r}")
        leading = max(moving, key=lambda link: len(link.poses))
        title = f"{self._title}:{frame}"
        with reading_as(title, "a chain of transforms"):
            poses = leading.poses if len(chain) == 1 else _composed(chain, leading)
        table = ros_table(leading.received, {STAMP: leading.stamps} | dict(zip(_COLUMNS, poses.T, strict=True)), title)
        through = f", through {listed(frames[1:])}" if len(frames) > 1 else ""
        table.conventions.notes.append(f"The pose is that of the frame {frame} in {root}{through}.")
        return table


def _row(time: int, stamped: Any) -> tuple[str, int, int, tuple[float, ...]]:
    header = stamped.header
    shift = stamped.transform.translation
    turn = stamped.transform.rotation
    pose = (shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w)
    return header.frame_id.lstrip("/"), time, header.stamp.sec * 10**9 + header.stamp.nanosec, pose


def _composed(chain: list[_Link], leading: _Link) -> Floats:
    """The first link's poses in the last one's parent, at the times of `leading`. They are NaN where one is unknown."""
    stamped = all(link.stamps[-1] > link.stamps[0] and np.diff(link.stamps).min() >= 0 for link in chain if link.moves)

    def seconds(link: _Link) -> Floats:
        return (link.stamps - leading.stamps[0] if stamped else link.received - leading.received[0]) / 1e9

    time = seconds(leading)
    position = np.zeros((len(time), 3))
    attitude = Rotation.identity(len(time))
    known = np.ones(len(time), np.bool_)
    for link in chain:
        tracked = np.isfinite(link.poses).all(axis=1) & link.poses[:, 3:].any(axis=1)
        own_time = seconds(link)[tracked]
        poses = link.poses[tracked]
        if link.moves:
            known &= MotionLog(own_time, poses, command_time=own_time).covers(time)
        turn = Rotation.from_quat(interpolated(own_time, poses[:, 3:], time, is_attitude=True))
        position = turn.apply(position) + interpolated(own_time, poses[:, :3], time)
        attitude = turn * attitude
    return np.where(known[:, None], np.hstack([position, attitude.as_quat()]), np.nan)
