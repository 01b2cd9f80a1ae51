"""Versioned files of arrays with a JSON header, in the safetensors container, which holds no code."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy
from numpy.typing import NDArray

from bandit_gym._errors import InputError
from bandit_gym._files import write_atomically

MAX_BYTES = 2**28
_HEADER = "bandit-gym"


def save_tensors(path: Path, kind: str, version: int, tensors: dict[str, Any], header: dict[str, Any]) -> None:
    metadata = {_HEADER: json.dumps({"format": kind, "version": version, **header})}
    arrays = {name: np.array(tensor, order="C") for name, tensor in tensors.items()}
    write_atomically(path, safetensors.numpy.save(arrays, metadata))


def load_tensors(path: Path, kind: str, version: int) -> tuple[dict[str, NDArray[Any]], dict[str, Any]]:
    """The arrays and the header of a file of this kind, up to this format version."""
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes")
    try:
        with safetensors.safe_open(path, "numpy") as file:
            header = json.loads((file.metadata() or {}).get(_HEADER, "{}"))
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
    except (safetensors.SafetensorError, ValueError, TypeError) as error:
        raise InputError(f"{path} is damaged, or is not a Bandit Gym {kind} ({error})") from None
    if not isinstance(header, dict) or header.get("format") != kind:
        raise InputError(f"{path} is not a Bandit Gym {kind}")
    if header.get("version") not in range(1, version + 1):
        raise InputError(f"{path} has {kind} format {header.get('version')!r}; upgrade bandit-gym to read it")
    return tensors, header
