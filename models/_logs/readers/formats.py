"""Opening a log by its first bytes, with the readers of Parquet and Excel files."""

import os
import warnings
import zipfile
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bandit_gym._io.errors import InputError
from bandit_gym._io.extras import require_extra

from .arrays import read_matlab, read_numpy
from .bag_files import STORAGE_NAME, ZSTD, storage_files
from .bags import read_bag
from .csv_files import FileTable
from .px4 import read_ulog
from .table import (
    HEADER_LINES,
    MAX_BYTES,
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
    **dict.fromkeys((b"BZh9", b"\xfd7zXZ", ZSTD, b"7z\xbc\xaf"), "compressed, and not by gzip; unpack it"),
}
_ENDINGS = (".bag", ".mcap", ".db3", ".ulg", ".parquet", ".mat", ".npy", ".npz", ".xlsx")


def path_of(log: object) -> Path:
    """A folder is a ROS bag, or else a flight of our own."""
    if not isinstance(log, str | os.PathLike):
        raise InputError(f"the log must be a path or a pandas DataFrame, not a {type(log).__name__}")
    # Unlike `Path`'s methods, these raise nothing, whatever the name.
    name = os.path.expanduser(log)  # noqa: PTH111
    if not os.path.isdir(name):  # noqa: PTH112
        return Path(name).parent if Path(name).name == "metadata.yaml" else Path(name)
    if os.path.exists(Path(name, "metadata.yaml")):  # noqa: PTH110
        return Path(name)
    return Path(name) if storage_files(Path(name)) else Path(name, "flight.csv")


def open_source(log: Log, expected: Collection[str], definitions: Sequence[PathLike] = ()) -> Source:
    """The `expected` names of columns help to find a header. `definitions` are .msg files, for a bag."""
    if isinstance(log, pd.DataFrame):
        return Source.of("the log", {"": FrameTable(log)})
    path = path_of(log)
    try:
        head = b"" if path.is_dir() else _head(path)
    except OSError as error:
        raise InputError(f"cannot read {path!s:.300}: {error.strerror}") from None
    if path.is_dir() or _is_bag(path, head):
        return read_bag(path, [Path(each) for each in definitions])
    return read_ulog(path) if head.startswith(b"ULog\x01") else Source.of(str(path), _read_tables(path, head, expected))


def _is_bag(path: Path, head: bytes) -> bool:
    return head.startswith(_BAGS) or (head.startswith(ZSTD) and bool(STORAGE_NAME.fullmatch(path.name)))


def _read_tables(path: Path, head: bytes, expected: Collection[str]) -> Tables:
    if head.startswith(b"PK\x03\x04"):
        return _read_archive(path, expected)
    for mark, read in {b"PAR1": _read_parquet, b"MATLAB": read_matlab, b"\x93NUMPY": read_numpy}.items():
        if head.startswith(mark):
            return read(path)
    for mark, kind in _UNSUPPORTED.items():
        if head.startswith(mark):
            raise InputError(f"{path} is {kind}")
    if path.suffix.lower() == ".mat" and b"\0" in head[:4]:  # version 4 begins with a small number, and no mark
        return read_matlab(path)
    if path.suffix.lower() in _ENDINGS and (not head or b"\0" in head):
        raise InputError(f"{path} is {'damaged' if head else 'empty'}: it does not begin as a {path.suffix} file does")
    return {"": FileTable(path, expected)}


def _head(path: Path) -> bytes:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file")
    with path.open("rb") as file:
        head = file.read(64)
    if path.stat().st_size > MAX_BYTES and not _is_bag(path, head):  # a bag may be mostly pictures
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
        return read_numpy(path)
    raise InputError(f"{path} is a zip archive, and neither an .xlsx workbook nor an .npz file; unpack it")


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
            if (items := _list_items(frame[name])) is not None:
                frame = pd.concat([frame.drop(columns=name), items], axis=1)
    return {"": FrameTable(frame, str(path))}


def _list_items(cells: Any) -> pd.DataFrame | None:
    """A column for each item, if the cells are lists of one length. A null or an empty list gives empty cells."""
    if cells.dtype.kind != "O":
        return None
    lists = [cell.tolist() if isinstance(cell, np.ndarray) else [] for cell in cells]
    widths = set(map(len, lists)) - {0}
    if len(widths) != 1:
        return None
    names = [f"{cells.name}[{index}]" for index in range(widths.pop())]
    return pd.DataFrame([each or [np.nan] * len(names) for each in lists], cells.index, pd.Index(names))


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
