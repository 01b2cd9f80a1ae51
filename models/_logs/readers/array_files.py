"""Parquet, Excel, MATLAB and NumPy files as tables."""

import warnings
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bandit_gym._io.errors import InputError
from bandit_gym._io.extras import require_extra

from .source import Source, reading_as
from .table import HEADER_LINES, MAX_BYTES, FrameTable, check_rows, likeness_to_header

WIDEST_ARRAY = 64  # a wider one is a picture or a scan


def spread(name: str, array: Any) -> Iterator[tuple[str, Any]]:
    """The columns of a vector, a matrix, or a structure of them. A matrix has its rows along its longer side."""
    if isinstance(array, Mapping):
        fields = array.items()
    elif (array := np.asarray(array)).dtype.names:
        fields = [(field, array[field]) for field in array.dtype.names]
    else:
        array = array.squeeze()
        if array.dtype.kind in "biufmMU" and array.ndim == 1:
            yield name, array
        elif array.dtype.kind in "biuf" and array.ndim == 2 and min(array.shape) <= WIDEST_ARRAY:
            for index, column in enumerate(array.T if len(array) >= array.shape[1] else array):
                yield f"{name}[{index}]" if name else str(index), column
        return
    for field, values in fields:
        if not field.startswith(("__", "#")):  # MATLAB's own
            yield from spread(f"{name}.{field}" if name else field, values)


def read_parquet(path: Path) -> Source:
    require_extra("logs", "reading Parquet", "pyarrow")
    from pyarrow import parquet

    with reading_as(path, "Parquet"), parquet.ParquetFile(path) as file:
        about = file.metadata
        check_rows(str(path), about.num_rows)
        if 8 * about.num_rows * about.num_columns > MAX_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {MAX_BYTES:,} bytes; pass fewer columns")
        table = file.read()
        while (flatter := table.flatten()).column_names != table.column_names:
            table = flatter
        frame = table.to_pandas()
        for name in list(frame.columns):
            if len(frame) and isinstance(frame[name].iloc[0], np.ndarray) and frame[name].map(np.size).nunique() == 1:
                items = np.stack(frame.pop(name).tolist())
                frame[[f"{name}[{index}]" for index in range(items.shape[1])]] = items
    return Source.of(str(path), {"": FrameTable(frame, str(path))})


def read_excel(path: Path, expected: Collection[str]) -> Source:
    require_extra("logs", "reading Excel", "openpyxl")
    with reading_as(path, "an Excel workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles
        sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=object, engine="openpyxl")
    tables = {}
    for name, sheet in sheets.items():
        if len(sheet) > 1:
            first = sheet.head(HEADER_LINES).to_numpy()
            header = max(range(len(first)), key=lambda row: likeness_to_header(first[row], expected))
            rows = sheet.iloc[header + 1 :].set_axis(sheet.iloc[header].fillna("").tolist(), axis=1).infer_objects()
            tables[name] = FrameTable(rows, f"{path}, sheet {name!r}", ("row", header + 2))
    return Source.of(str(path), tables)


def read_numpy(path: Path) -> Source:
    with reading_as(path, "NumPy arrays without pickles"), path.open("rb") as file:
        stored = np.load(file, allow_pickle=False)
        return _by_length(path, dict(spread("", stored if isinstance(stored, np.ndarray) else dict(stored))), 0)


def read_matlab(path: Path) -> Source:
    from scipy.io import matlab

    with reading_as(path, "a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects, which are passed over
        if matlab.matfile_version(path)[0] < 2:
            columns = dict(spread("", matlab.loadmat(path, simplify_cells=True)))
        else:
            require_extra("logs", "reading a MATLAB 7.3 file", "h5py")
            import h5py

            with h5py.File(path, "r") as file:
                columns = dict(spread("", file))
    if not columns:
        raise InputError(f"{path} holds no arrays of numbers; save a table or a timeseries as a struct of its columns")
    return _by_length(path, columns, 1)


def _by_length(path: Path, columns: dict[str, Any], first_row: int) -> Source:
    """Arrays of one length form a table."""
    lengths = sorted({len(column) for column in columns.values()} - {0, 1}, reverse=True)
    frames = {n: pd.DataFrame({name: each for name, each in columns.items() if len(each) == n}) for n in lengths}
    return Source.of(str(path), {f"{n} rows": FrameTable(f, str(path), ("row", first_row)) for n, f in frames.items()})
