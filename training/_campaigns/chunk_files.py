"""A campaign's finished chunks on disk. Each file says which campaign it is from, and has a checksum."""

import contextlib
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._io.errors import InputError
from bandit_gym._io.formats import Format
from bandit_gym._io.tensor_files import load_tensors, save_tensors

from .._reports.output import say

CHUNK_FOLDER = "chunks"
_FORMAT = Format("chunk")
_DRAFTS = ".*.????????.part"  # what a kill leaves of an atomic write

Columns = dict[str, NDArray[Any]]


class ChunkFiles:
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
    with contextlib.suppress(OSError):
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
