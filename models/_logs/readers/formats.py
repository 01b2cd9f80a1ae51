"""Which reader a log needs, by its first bytes."""

import os
import zipfile
from collections.abc import Collection, Sequence
from pathlib import Path

import pandas as pd

from bandit_gym._io.errors import InputError

from .array_files import read_excel, read_matlab, read_numpy, read_parquet
from .bags import read_bag, read_ulog
from .csv_files import FileTable
from .source import Source, reading_as
from .table import MAX_BYTES, FrameTable

PathLike = str | os.PathLike[str]
Log = PathLike | pd.DataFrame

_BAGS = (b"#ROSBAG", b"\x89MCAP", b"SQLite format 3")
_BY_MARK = {b"ULog\x01": read_ulog, b"PAR1": read_parquet, b"MATLAB": read_matlab, b"\x93NUMPY": read_numpy}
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
    if head.startswith(b"PK\x03\x04"):
        return _read_archive(path, expected)
    for mark, read in _BY_MARK.items():
        if head.startswith(mark):
            return read(path)
    for mark, kind in _UNSUPPORTED.items():
        if head.startswith(mark):
            raise InputError(f"{path} is {kind}")
    if path.suffix.lower() in _ENDINGS and (not head or b"\0" in head):
        raise InputError(f"{path} is {'damaged' if head else 'empty'}: it does not begin as a {path.suffix} file does")
    return Source.of(str(path), {"": FileTable(path, expected)})


def _head(path: Path) -> bytes:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a regular file")
    with path.open("rb") as file:
        head = file.read(64)
    if path.stat().st_size > MAX_BYTES and not head.startswith(_BAGS):  # a bag may be mostly pictures
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES:,} bytes; pass a part of it")
    return head


def _read_archive(path: Path, expected: Collection[str]) -> Source:
    with reading_as(path, "a workbook or a zip archive"), zipfile.ZipFile(path) as archive:
        names, size = archive.namelist(), sum(item.file_size for item in archive.infolist())
    if size > MAX_BYTES:
        raise InputError(f"{path} unpacks to more than the limit of {MAX_BYTES:,} bytes")
    if "xl/workbook.xml" in names:
        return read_excel(path, expected)
    if names and all(name.endswith(".npy") for name in names):
        return read_numpy(path)
    raise InputError(f"{path} is a zip archive, and neither an .xlsx workbook nor an .npz file; unpack it")
