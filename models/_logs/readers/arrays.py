"""MATLAB and NumPy files, whose arrays of one length form a table."""

import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bandit_gym._io.errors import InputError
from bandit_gym._io.extras import require_extra

from .table import MAX_COLUMNS, FrameTable, LogTable, reading_as


def read_numpy(path: Path) -> dict[str, LogTable]:
    with reading_as(path, "NumPy arrays without pickles"), path.open("rb") as file:
        stored = np.load(file, allow_pickle=False)
        return _by_length(path, dict(_spread("", stored if isinstance(stored, np.ndarray) else dict(stored))), 0)


def read_matlab(path: Path) -> dict[str, LogTable]:
    from scipy.io import matlab

    with reading_as(path, "a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects, which are passed over
        if matlab.matfile_version(path)[0] < 2:
            columns = dict(_spread("", matlab.loadmat(path, squeeze_me=True, struct_as_record=False)))
        else:
            require_extra("logs", "reading a MATLAB 7.3 file", "h5py")
            import h5py

            with h5py.File(path, "r") as file:
                columns = dict(_spread("", file))
    if not columns:
        raise InputError(f"{path} holds no arrays of numbers; save a table or a timeseries as a struct of its columns")
    return _by_length(path, columns, 1)


def _spread(name: str, stored: Any) -> Iterator[tuple[str, Any]]:
    """The columns of a vector, a matrix, or a struct or cell of them. A matrix has its rows along its longer side."""
    if hasattr(stored, "_fieldnames"):  # how SciPy gives a struct
        stored = _with_labelled_signals({field: getattr(stored, field) for field in stored._fieldnames})
    elif not isinstance(stored, Mapping) and (stored := np.asarray(stored)).dtype.names:
        stored = {field: stored[field] for field in stored.dtype.names}
    if isinstance(stored, Mapping):
        for field, values in stored.items():
            if not field.startswith(("__", "#")):  # MATLAB's own
                yield from _spread(f"{name}.{field}" if name else field, values)
        return
    array = stored.squeeze()
    if array.dtype.kind in "biufmMU" and array.ndim == 1:
        yield name, array
    elif array.dtype.kind in "biuf" and array.ndim == 2 and min(array.shape) <= MAX_COLUMNS:
        for index, column in enumerate(array.T if len(array) >= array.shape[1] else array):
            yield f"{name}[{index}]" if name else str(index), column
    elif array.dtype.kind == "O" and array.ndim == 1 and len(array) <= MAX_COLUMNS:
        for index, cell in enumerate(array):
            yield from _spread(f"{name}[{index}]", cell)


def _with_labelled_signals(struct: dict[str, Any]) -> dict[str, Any]:
    """Simulink's structure with time has an array of signals. Make each a field, if their labels tell them apart."""
    signals = struct.get("signals")
    if not isinstance(signals, np.ndarray) or signals.dtype.kind != "O" or signals.ndim != 1:
        return struct
    labelled = {
        label: getattr(signal, "values", None)
        for signal in signals
        if isinstance(label := getattr(signal, "label", None), str) and label not in struct
    }
    if len(labelled) < len(signals):
        return struct
    return {field: values for field, values in struct.items() if field != "signals"} | labelled


def _by_length(path: Path, columns: dict[str, Any], first_row: int) -> dict[str, LogTable]:
    lengths = sorted({len(column) for column in columns.values()} - {0, 1}, reverse=True)
    frames = {n: pd.DataFrame({name: each for name, each in columns.items() if len(each) == n}) for n in lengths}
    return {f"{n} rows": FrameTable(frame, str(path), ("row", first_row)) for n, frame in frames.items()}
