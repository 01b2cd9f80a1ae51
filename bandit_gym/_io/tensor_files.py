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

MAX_BYTES = 2**30  # three times the checkpoint of the largest networks that a recipe allows
_HEADER = "bandit-gym"


def save_tensors(path: Path, kind: str, version: int, tensors: dict[str, Any], header: dict[str, Any]) -> None:
    write_atomically(path, tensor_bytes(kind, version, tensors, header))


def tensor_bytes(kind: str, version: int, tensors: dict[str, Any], header: dict[str, Any]) -> bytes:
    metadata = {_HEADER: json.dumps({"format": kind, "version": version, **header})}
    arrays = {name: np.array(tensor, order="C") for name, tensor in tensors.items()}
    content = safetensors.numpy.save(arrays, metadata)
    if len(content) > MAX_BYTES:
        raise InputError(f"the {kind} would have {len(content):,} bytes, and only {MAX_BYTES:,} can be read back")
    return content


def load_tensors(path: Path, kind: str, version: int) -> tuple[dict[str, NDArray[Any]], dict[str, Any]]:
    """The arrays and the header of a file of this kind, up to this format version."""
    data = read_bytes(path, MAX_BYTES)
    try:
        safetensors.deserialize(data)
        header = json.loads((_index(data).get("__metadata__") or {}).get(_HEADER, "{}"))
    except (safetensors.SafetensorError, ValueError, RecursionError):
        raise InputError(f"{path} is {_what_is_wrong(data, kind)}") from None
    if not isinstance(header, dict) or header.get("format") != kind:
        raise InputError(f"{path} is not a Bandit Gym {kind}")
    if header.get("version") not in range(1, version + 1):
        raise InputError(f"{path} has {kind} format {header.get('version')!r}; upgrade bandit-gym to read it")
    try:
        return safetensors.numpy.load(data), header
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: numpy has no type {error}") from None


def _index(data: bytes) -> dict[str, Any]:
    """The container starts with the length of its JSON index, in eight bytes."""
    return json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])


def _what_is_wrong(data: bytes, kind: str) -> str:
    if not data:
        return f"empty, and so is not a Bandit Gym {kind}"
    if data[8:9] == b"{" and f'"{_HEADER}"'.encode() in data:
        return f"damaged or cut short, at {len(data):,} bytes, and so is not a Bandit Gym {kind}; copy it again"
    return f"damaged, or is not a Bandit Gym {kind}"
