"""Opening a log by its first bytes, with the readers of Parquet, Excel, MATLAB and NumPy files."""

import os
import warnings
import zipfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bandit_gym._io.errors import InputError
from bandit_gym._io.extras import require_extra

from .bags import read_bag, read_ulog
from .csv_files import FileTable
from .table import (
    HEADER_LINES,
    MAX_BYTES,
    WIDEST_ARRAY,
    FrameTable,
    LogTable,
    Source,
    check_rows,
    likeness_to_header,
    reading_as,
)

PathLike = str | os.PathLike[str]
Log = PathLike | pd.DataFrame
Tables = dict[str, LogTable]

_BAGS = (b"#ROSBAG", b"\x89MCAP", b"SQLite format 3")
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook; save it as .xlsx",
    b"\x89HDF": "an HDF5 file that MATLAB did not write; save its arrays as .npz",
    b"\x80\x04": "a pickle, which could run code; save it as CSV or Parquet",
    b"\x80\x05": "a pickle, which could run code; save it as CSV or Parquet",
    **dict.fromkeys(
        (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf"), "compressed, and not by gzip; unpack it"
    ),
}
_ENDINGS = (".bag", ".mcap", ".db3", ".ulg", ".parquet", ".mat", ".npy", ".npz", ".xlsx")


def path_of(log: object) -> Path:
    """A folder is a ROS 2 bag, or else a flight of our own."""
    if not isinstance(log, str | os.PathLike):
        raise InputError(f"the log must be a path or a pandas DataFrame, not a {type(log).__name__}")
    # Unlike `Path`'s methods, these raise nothing, whatever the name.
    name = os.path.expanduser(log)  # noqa: PTH111
    if not os.path.isdir(name):  # noqa: PTH112
        return Path(name).parent if Path(name).name == "metadata.yaml" else Path(name)
    if os.path.exists(Path(name, "metadata.yaml")):  # noqa: PTH110
        return Path(name)
    stores = [path for ending in ("db3", "mcap") for path in Path(name).glob(f"*.{ending}")]
    return stores[0] if len(stores) == 1 else Path(name, "flight.csv")


def open_source(log: Log, expected: Collection[str], definitions: Sequence[PathLike] = ()) -> Source:
    """The `expected` names of columns help to find a header. `definitions` are .msg files, for a bag."""
    if isinstance(log, pd.DataFrame):
        return Source.of("the log", {"": FrameTable(log)})
    path = path_of(log)
    try:
        head = b"" if path.is_dir() else _head(path)
    except OSError as error:
        raise InputError(f"cannot read {path!s:.300}: {error.strerror}") from None
    if path.is_dir() or head.startswith(_BAGS):
        return read_bag(path, [Path(each) for each in definitions])
    return read_ulog(path) if head.startswith(b"ULog\x01") else Source.of(str(path), _read_tables(path, head, expected))


def _read_tables(path: Path, head: bytes, expected: Collection[str]) -> Tables:
    if head.startswith(b"PK\x03\x04"):
        return _read_archive(path, expected)
    for mark, read in {b"PAR1": _read_parquet, b"MATLAB": _read_matlab, b"\x93NUMPY": _read_numpy}.items():
        if head.startswith(mark):
            return read(path)
    for mark, kind in _UNSUPPORTED.items():
        if head.startswith(mark):
            raise InputError(f"{path} is {kind}")
    if path.suffix.lower() in _ENDINGS and (not head or b"\0" in head):
        raise InputError(f"{path} is {'damaged' if head else 'empty'}: it does not begin as a {path.suffix} file does")
    return {"": FileTable(path, expected)}


def _head(path: Path) -> bytes:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file")
    with path.open("rb") as file:
        head = file.read(64)
    if path.stat().st_size > MAX_BYTES and not head.startswith(_BAGS):  # a bag may be mostly pictures
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes; pass a part of it")
    return head


def _read_archive(path: Path, expected: Collection[str]) -> Tables:
    with reading_as(path, "a workbook or a zip archive"), zipfile.ZipFile(path) as archive:
        names, size = archive.namelist(), sum(item.file_size for item in archive.infolist())
    if size > MAX_BYTES:
        raise InputError(f"{path} unpacks to more than the limit of {MAX_BYTES:,} bytes")
    if "xl/workbook.xml" in names:
        return _read_excel(path, expected)
    if names and all(name.endswith(".npy") for name in names):
        return _read_numpy(path)
    raise InputError(f"{path} is a zip archive, and neither an .xlsx workbook nor an .npz file; unpack it")


def _spread(name: str, array: Any) -> Iterator[tuple[str, Any]]:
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
            yield from _spread(f"{name}.{field}" if name else field, values)


def _read_parquet(path: Path) -> Tables:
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
    return {"": FrameTable(frame, str(path))}


def _read_excel(path: Path, expected: Collection[str]) -> Tables:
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
    return tables


def _read_numpy(path: Path) -> Tables:
    with reading_as(path, "NumPy arrays without pickles"), path.open("rb") as file:
        stored = np.load(file, allow_pickle=False)
        return _by_length(path, dict(_spread("", stored if isinstance(stored, np.ndarray) else dict(stored))), 0)


def _read_matlab(path: Path) -> Tables:
    from scipy.io import matlab

    with reading_as(path, "a MATLAB file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects, which are passed over
        if matlab.matfile_version(path)[0] < 2:
            columns = dict(_spread("", matlab.loadmat(path, simplify_cells=True)))
        else:
            require_extra("logs", "reading a MATLAB 7.3 file", "h5py")
            import h5py

            with h5py.File(path, "r") as file:
                columns = dict(_spread("", file))
    if not columns:
        raise InputError(f"{path} holds no arrays of numbers; save a table or a timeseries as a struct of its columns")
    return _by_length(path, columns, 1)


def _by_length(path: Path, columns: dict[str, Any], first_row: int) -> Tables:
    """Arrays of one length form a table."""
    lengths = sorted({len(column) for column in columns.values()} - {0, 1}, reverse=True)
    frames = {n: pd.DataFrame({name: each for name, each in columns.items() if len(each) == n}) for n in lengths}
    return {f"{n} rows": FrameTable(frame, str(path), ("row", first_row)) for n, frame in frames.items()}
