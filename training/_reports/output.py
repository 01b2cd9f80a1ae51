"""Where a command's results go: a folder for files, stdout for the answer, stderr for progress."""

import errno
import itertools
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from bandit_gym._io.errors import InputError, WriteError

# rich is imported where it is used, since `--help` has no need of it.
if TYPE_CHECKING:
    from rich.console import Console

_Item = TypeVar("_Item")

_ROOM = 10_000_000  # bytes; enough for what a command writes at its default size
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@contextmanager
def output_folder(out: Path | None, name: str, overwrite: bool = False, room: int = 0) -> Iterator[Path]:
    """Hold a writable folder that has no earlier results and no other writer: `out`, or else a new runs/NAME-N.

    `room` is the bytes that the work needs beyond the usual, where it can tell.
    A folder made here is removed again if the work fails before it writes anything.
    """
    with named_folder(out, name) as folder:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file, and the output needs a folder")
        made = _missing_folders(folder)
        with _writing_to(folder):
            folder.mkdir(parents=True, exist_ok=True)
        with locked(folder):
            try:
                if not overwrite:
                    require_empty(folder)
                _require_room(folder, _ROOM + room)
                yield folder
            except OSError as error:
                if error.errno in _NO_ROOM and error.filename is None:  # from a library's own writer
                    raise WriteError(error.errno, error.strerror, str(folder)) from None
                raise
            finally:
                _remove_if_empty(made)


@contextmanager
def named_folder(out: Path | None, name: str) -> Iterator[Path]:
    """Yield `out`, or else reserve the first free runs/NAME-1, -2, ... by making it, which only one command can."""
    made = []
    if out is None:
        runs = Path("runs")
        made = _missing_folders(runs)
        with _writing_to(runs):
            runs.mkdir(exist_ok=True)
            for number in itertools.count(1):
                with suppress(FileExistsError):
                    (out := runs / f"{name}-{number}").mkdir()
                    break
        assert out is not None
        made.insert(0, out)
    try:
        yield out
    finally:
        _remove_if_empty(made)


@contextmanager
def locked(folder: Path, shared: bool = False) -> Iterator[None]:
    """Refuse a folder that another command holds. The system frees the lock when a process ends, even by a kill."""
    with ExitStack() as stack:
        try:
            import fcntl

            handle = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
            stack.callback(fcntl.flock, handle, fcntl.LOCK_UN)  # a forked child would keep it past the close
        except BlockingIOError:
            raise InputError(f"another command is writing to {folder}; let it end, or choose another --out") from None
        except (ImportError, OSError):
            pass  # Windows and some network drives cannot lock a folder
        yield


def require_empty(folder: Path) -> None:
    if any(folder.iterdir()):
        raise InputError(f"{folder} is not empty; choose another --out, or pass --overwrite")


def _missing_folders(folder: Path) -> list[Path]:
    return [each for each in (folder, *folder.parents) if not each.exists()]


def _remove_if_empty(folders: list[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()


@contextmanager
def _writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}; choose another --out") from None


def _require_room(folder: Path, room: int) -> None:
    with _writing_to(folder), tempfile.TemporaryFile(dir=folder) as probe:
        probe.write(b"\n")  # an exhausted quota does not show in the free space
        disk = shutil.disk_usage(folder)
    if disk.total and disk.free < room:  # some network drives give no size
        raise InputError(
            f"cannot write to {folder}: its disk has {disk.free / 1e6:,.1f} MB free, and this needs up to "
            f"{room / 1e6:,.0f} MB; make room, or choose another --out"
        )


def optional_folder(out: Path | None, overwrite: bool) -> AbstractContextManager[Path | None]:
    """`output_folder`, for a command that saves nothing unless asked."""
    return nullcontext() if out is None else output_folder(out, "", overwrite)


def console(stderr: bool = False, file: Any = None) -> "Console":
    """Return a console without markup, on which a user's text stays text."""
    from rich.console import Console

    jupyter = None if file is None else False
    return Console(file=file, force_jupyter=jupyter, stderr=stderr, markup=False, highlight=False, emoji=False)


def say(message: str) -> None:
    """Print a line of progress on stderr."""
    console(stderr=True).print(message, soft_wrap=True)


class ProgressBar:
    """A bar on stderr; where that is no terminal, a line at each tenth."""

    def __init__(self, title: str, total: float, show: bool = True) -> None:
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

        stderr = console(stderr=True)
        self._title, self._total, self._tenth = title, total, 0
        self._logs = show and not stderr.is_terminal
        self._progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.fields[note]}", markup=False),
            console=stderr,
            disable=not (show and stderr.is_terminal),
            redirect_stdout=False,
        )
        self._task = self._progress.add_task(title, total=total, note="")

    def __enter__(self) -> "ProgressBar":
        self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._progress.disable:
            self._progress.stop()

    def track(self, items: Iterable[_Item]) -> Iterator[_Item]:
        """Yield the items, and count each one when the work on it is done."""
        for item in items:
            yield item
            self.update(self._progress.tasks[0].completed + 1)

    def update(self, done: float, note: str = "") -> None:
        self._progress.update(self._task, completed=done, note=note)
        tenth = int(10 * done / self._total)
        if self._logs and tenth > self._tenth:
            self._tenth = tenth
            say(f"{self._title}: {min(done / self._total, 1):.0%} {note}".rstrip())
