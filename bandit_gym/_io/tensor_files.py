"""Versioned files of arrays with a JSON header, in the safetensors container, which holds no code."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy
from numpy.typing import NDArray

from bandit_gym._io.errors import InputError
from bandit_gym._io.files import read_bytes, write_atomically
from bandit_gym._io.formats import Format

MAX_BYTES = 2**30  # three times the checkpoint of the largest networks that a recipe allows
_HEADER = "bandit-gym"


def save_tensors(path: Path, kind: Format, tensors: dict[str, Any], header: dict[str, Any]) -> None:
    write_atomically(path, tensor_bytes(kind, tensors, header))


def tensor_bytes(kind: Format, tensors: dict[str, Any], header: dict[str, Any]) -> bytes:
    metadata = {_HEADER: json.dumps(kind.header | header)}
    arrays = {name: np.array(tensor, order="C") for name, tensor in tensors.items()}
    content = safetensors.numpy.save(arrays, metadata)
    if len(content) > MAX_BYTES:
        raise InputError(f"the {kind.name} would have {len(content):,} bytes, and only {MAX_BYTES:,} can be read back")
    return content


def load_tensors(path: Path, kind: Format) -> tuple[dict[str, NDArray[Any]], dict[str, Any]]:
    """Return the arrays and the header of a file of this format."""
    data = read_bytes(path, MAX_BYTES)
    try:
        safetensors.deserialize(data)
        header = json.loads((_index(data).get("__metadata__") or {}).get(_HEADER, "{}"))
    except (safetensors.SafetensorError, ValueError, RecursionError):
        raise InputError(f"{path} is {_what_is_wrong(data, kind)}") from None
    kind.check(header, path)
    try:
        return safetensors.numpy.load(data), header
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: numpy has no type {error}") from None


def _index(data: bytes) -> dict[str, Any]:
    """The container starts with the length of its JSON index, in eight bytes."""
    return json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])


def _what_is_wrong(data: bytes, kind: Format) -> str:
    if not data:
        return f"empty, and so is not a {kind.title}"
    if data[8:9] == b"{" and f'"{_HEADER}"'.encode() in data:
        return f"damaged or cut short, at {len(data):,} bytes, and so is not a {kind.title}; copy it again"
    return f"damaged, or is not a {kind.title}"
