"""Where a command's results go: a folder for files, stdout for the answer, stderr for progress."""

import itertools
import json
import math
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from bandit_gym._errors import InputError


@contextmanager
def output_folder(out: Path | None, name: str, overwrite: bool = False) -> Iterator[Path]:
    """A writable folder that holds no earlier run: `out`, or else the first free runs/NAME-1, -2, ...

    A folder made here is removed again if the work fails before it writes anything.
    """
    if out is None:
        out = next(path for n in itertools.count(1) if not (path := Path("runs", f"{name}-{n}")).exists())
    existed = out.exists()
    if existed and not out.is_dir():
        raise InputError(f"{out} is a file, and the output needs a folder")
    if existed and not overwrite and any(out.iterdir()):
        raise InputError(f"{out} is not empty; choose another --out, or pass --overwrite")
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(f"cannot write to {out}: {error.strerror}") from None
    try:
        yield out
    finally:
        if not existed and not any(out.iterdir()):
            out.rmdir()


def optional_folder(out: Path | None, overwrite: bool) -> AbstractContextManager[Path | None]:
    """`output_folder`, for a command that saves nothing unless asked."""
    return nullcontext() if out is None else output_folder(out, "", overwrite)


def to_json(document: Any) -> str:
    """Strict JSON: arrays become lists, paths become text, and NaN and infinity become null."""
    return json.dumps(_jsonable(document), indent=2, allow_nan=False) + "\n"


def _jsonable(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value


def _console(stderr: bool) -> Console:
    # Without markup, a user's text stays text.
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def say(message: str) -> None:
    """A line of progress, on stderr."""
    _console(stderr=True).print(message, soft_wrap=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], caption: str | None = None) -> None:
    """A table on stdout, whose first column names the rows."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, title in enumerate(header):
        table.add_column(title, justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console = _console(stderr=False)
    if not console.is_terminal:
        console.width = 240  # a file or a pipe has no edge to wrap at
    console.print(table)
    if caption:
        console.print(caption, soft_wrap=True)


class ProgressBar:
    """A bar on stderr; where that is no terminal, a line at each tenth."""

    def __init__(self, title: str, total: float, show: bool = True) -> None:
        console = _console(stderr=True)
        self._title, self._total, self._tenth = title, total, 0
        self._logs = show and not console.is_terminal
        self._progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.fields[note]}", markup=False),
            console=console,
            disable=not (show and console.is_terminal),
            redirect_stdout=False,
        )
        self._task = self._progress.add_task(title, total=total, note="")

    def __enter__(self) -> "ProgressBar":
        self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._progress.disable:
            self._progress.stop()

    def update(self, done: float, note: str = "") -> None:
        self._progress.update(self._task, completed=done, note=note)
        tenth = int(10 * done / self._total)
        if self._logs and tenth > self._tenth:
            self._tenth = tenth
            say(f"{self._title}: {min(done / self._total, 1):.0%} {note}".rstrip())
