"""Scalars for TensorBoard, written without torch. It has the methods of Stable-Baselines3's Logger that we need."""

import importlib.util
import numbers
import time
from collections import defaultdict
from pathlib import Path
from statistics import fmean
from typing import Any


class Board:
    """With no folder, or without TensorBoard installed, it writes nothing."""

    def __init__(self, folder: Path | None = None) -> None:
        self._values: defaultdict[str, list[float]] = defaultdict(list)
        self._writer = None
        if folder is not None and importlib.util.find_spec("tensorboard") is not None:
            from tensorboard.summary.writer.event_file_writer import EventFileWriter

            self._writer = EventFileWriter(str(folder))

    def record(self, key: str, value: Any, exclude: Any = None) -> None:
        if isinstance(value, numbers.Real) and "tensorboard" not in (exclude or ()):
            self._values[key] = [float(value)]

    def record_mean(self, key: str, value: float) -> None:
        self._values[key].append(value)

    def dump(self, step: int = 0) -> None:
        if self._writer is not None:
            from tensorboard.compat.proto import event_pb2

            values = [{"tag": key, "simple_value": fmean(each)} for key, each in self._values.items()]
            self._writer.add_event(event_pb2.Event(wall_time=time.time(), step=step, summary={"value": values}))  # pyright: ignore[reportAttributeAccessIssue]
            self._writer.flush()
        self._values.clear()

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()
