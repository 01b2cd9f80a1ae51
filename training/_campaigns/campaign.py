"""Long work as independent chunks, done here or on Dask workers, and kept until the whole is saved.

Work is split into the same chunks whatever the number of workers, so the numbers are the same too.
"""

import hashlib
import json
import shlex
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from bandit_gym._io.errors import InputError
from bandit_gym._io.formats import Format
from bandit_gym._io.tensor_files import load_tensors, save_tensors

from .._reports.output import ProgressBar, output_folder, require_empty, say
from . import cluster as _cluster
from .cluster import Need

T = TypeVar("T")

CHUNK_FOLDER = "chunks"
_FORMAT = Format("chunk")
_DRAFTS = ".*.????????.part"  # what a kill leaves of an atomic write

Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Campaign:
    """By default in this process, and with nothing kept. For workers, the jobs must pickle."""

    workers: int | None = None
    scheduler: str | None = None
    folder: Path | None = None
    client: Any = None  # Dask's, while it is `connected`

    @classmethod
    def from_flags(cls, workers: int | None, scheduler: str | None) -> "Campaign":
        """A cluster that cannot do the work is refused now, before anything is written."""
        if workers is not None and scheduler is not None:
            raise InputError("--workers starts a cluster here, and --scheduler joins one; pass only one of them")
        if workers is not None or scheduler is not None:
            _cluster.check(scheduler)
        return cls(workers, scheduler)

    @property
    def serial(self) -> bool:
        return self.workers is None and self.scheduler is None

    @property
    def width(self) -> int:
        """How many jobs can run at once."""
        return 1 if self.client is None else max(len(self.client.nthreads()), 1)

    @contextmanager
    def connected(self) -> Iterator["Campaign"]:
        """This campaign on one cluster, for many short rounds of jobs."""
        with nullcontext() if self.serial else _cluster.connection(self.workers, self.scheduler) as client:
            yield replace(self, client=client)

    @contextmanager
    def kept_in(
        self, out: Path | None, name: str, overwrite: bool, resume: bool, room: int = 0
    ) -> Iterator[tuple["Campaign", Path]]:
        """This campaign with an output folder, whose chunks are removed once the block has saved its results."""
        check_resume(out, overwrite, resume)
        with output_folder(out, name, overwrite=True, room=room) as folder:
            if (folder / CHUNK_FOLDER).is_dir():
                if not (resume or overwrite):
                    raise InputError(
                        f"{out} holds an unfinished campaign; pass --resume to go on with it, or --overwrite"
                    )
            elif resume and any(folder.iterdir()):
                raise InputError(
                    f"{out} holds no unfinished campaign; to start anew, pass --overwrite and not --resume"
                )
            elif not overwrite:
                require_empty(folder)
            if overwrite:
                remove_chunks(folder)
            try:
                yield Campaign(self.workers, self.scheduler, folder), folder
            except KeyboardInterrupt:
                if (folder / CHUNK_FOLDER).is_dir():
                    flags = shlex.join(["--out", str(folder), "--resume"]) + ", and without --overwrite" * overwrite
                    say(f"Stopped. The finished chunks are kept; to go on, repeat the command with {flags}")
                raise
            remove_chunks(folder)

    def gather(
        self,
        title: str,
        jobs: Sequence[Callable[[], Columns]],
        settings: Mapping[str, Any],
        needs: Sequence[Need] = (),
    ) -> list[Columns]:
        """Each job's columns, in order. `settings` holds all that decides them, by the names that a user knows."""
        settings = {
            "release of bandit-gym": _cluster.release(),
            **settings,
            "code of your own": [need.digest for need in _distinct(needs)],
            "number of chunks": len(jobs),
        }
        files = None if self.folder is None else ChunkFiles(self.folder, settings)
        done = {} if files is None else files.load(len(jobs))
        if done:
            say(f"Resuming with {len(done):,} of {len(jobs):,} chunks done")
        left = {index: job for index, job in enumerate(jobs) if index not in done}
        with ProgressBar(title, len(jobs)) as bar, closing(self.as_finished(left, needs)) as finished:
            bar.update(len(done))
            for index, columns in bar.track(finished):
                if files is not None:
                    files.save(index, columns)
                done[index] = columns
        return [done[index] for index in range(len(jobs))]

    def as_finished(
        self, jobs: Mapping[int, Callable[[], T]], needs: Sequence[Need] = ()
    ) -> Generator[tuple[int, T], None, None]:
        """Each job's key and result, in any order. Close it, so that an error also stops the workers."""
        if self.serial or not jobs:
            yield from ((key, job()) for key, job in jobs.items())
            return
        workers = self.workers and min(self.workers, len(jobs))
        with nullcontext(self.client) if self.client else _cluster.connection(workers, self.scheduler) as client:
            yield from _cluster.as_finished(client, jobs, _distinct(needs), self.scheduler or "on this machine")


def _distinct(needs: Sequence[Need]) -> list[Need]:
    return list({need.name: need for need in needs}.values())


SERIAL = Campaign()


def check_resume(out: Path | None, overwrite: bool, resume: bool) -> None:
    if resume and (out is None or overwrite):
        raise InputError("--resume needs the run's folder as --out, and does not go with --overwrite")


class ChunkFiles:
    """A campaign's finished chunks on disk. Each file says which campaign it is from, and has a checksum."""

    def __init__(self, folder: Path, settings: Mapping[str, Any]) -> None:
        self._folder = folder
        self._settings = {name: _checksum(value, {}) for name, value in settings.items()}

    def save(self, index: int, columns: Columns) -> None:
        # The container holds neither text nor an order.
        texts = [key for key, column in columns.items() if column.dtype.kind == "U"]
        tensors = {key: _to_bytes(column) if key in texts else column for key, column in columns.items()}
        record = {"index": index, "settings": self._settings, "columns": list(columns), "texts": texts}
        self._path(index).parent.mkdir(exist_ok=True)
        save_tensors(self._path(index), _FORMAT, tensors, {"record": record, "sha256": _checksum(record, tensors)})

    def load(self, count: int) -> dict[int, Columns]:
        """Return the undamaged chunks among the first `count`, and refuse those of another campaign."""
        found, damaged = {}, []
        for path in sorted((self._folder / CHUNK_FOLDER).glob("chunk-*.safetensors")):
            if (content := _read(path)) is None:
                damaged.append(path)
                continue
            record, tensors = content
            for name in {**self._settings, **record["settings"]}:
                if record["settings"].get(name) != self._settings.get(name):
                    raise InputError(
                        f"the chunks in {self._folder} differ from this campaign in the {name}; "
                        "resume it as it was started, or start anew with --overwrite"
                    )
            if record["index"] < count:
                found[record["index"]] = {
                    key: _to_text(tensors[key]) if key in record["texts"] else tensors[key] for key in record["columns"]
                }
        for path in damaged:
            say(f"Note: {path} is damaged, and will be done again.")
        return found

    def _path(self, index: int) -> Path:
        return self._folder / CHUNK_FOLDER / f"chunk-{index:06}.safetensors"


def remove_chunks(folder: Path) -> None:
    """Remove the chunks and drafts that a campaign wrote, and nothing else."""
    chunks = folder / CHUNK_FOLDER
    for path in (*chunks.glob("chunk-*.safetensors"), *chunks.glob(_DRAFTS), *folder.glob(_DRAFTS)):
        path.unlink(missing_ok=True)
    with suppress(OSError):
        chunks.rmdir()


def _read(path: Path) -> tuple[dict[str, Any], Columns] | None:
    try:
        tensors, header = load_tensors(path, _FORMAT)
    except InputError:
        return None
    return (header["record"], tensors) if header.get("sha256") == _checksum(header.get("record"), tensors) else None


def _checksum(document: Any, tensors: Columns) -> str:
    names = sorted(tensors)
    layout = [(name, tensors[name].dtype.name, tensors[name].shape) for name in names]
    checksum = hashlib.sha256(json.dumps([document, layout], sort_keys=True).encode())
    for name in names:
        checksum.update(tensors[name].tobytes())
    return checksum.hexdigest()


def _to_bytes(texts: NDArray[np.str_]) -> NDArray[np.uint8]:
    """UTF-8 along a new last axis, padded with zeros."""
    return np.ascontiguousarray(np.char.encode(texts, "utf-8"))[..., None].view(np.uint8)


def _to_text(codes: NDArray[np.uint8]) -> NDArray[np.str_]:
    return np.char.decode(codes.view(f"S{codes.shape[-1]}")[..., 0], "utf-8")
