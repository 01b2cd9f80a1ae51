"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import contextlib
import os
import uuid
from collections.abc import Mapping
from pathlib import Path

from bandit_gym._io.errors import InputError, WriteError

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes, whole: bool = False) -> str:
    """The encoding of a text that starts with these bytes, or that has no others if `whole`.

    What is not Unicode is read as Latin-1: numbers are the same in every legacy code page.
    """
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[0::2].count(0) > len(head) / 4:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, final=whole)
    except UnicodeDecodeError:
        return "latin-1"
    return "utf-8-sig"


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """A file's content, unless it is larger than `max_bytes`."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # zero for a pipe
            data = b"" if size > max_bytes else file.read((size or max_bytes) + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if max(size, len(data)) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes:,} bytes")
    return data


def read_text(path: Path, max_bytes: int) -> str:
    """A small text file in any common encoding, with its line ends made `\\n`."""
    data = read_bytes(path, max_bytes)
    try:
        text = data.decode(detect_encoding(data, whole=True))
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not text: {error}") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def write_atomically(path: Path, content: bytes | str) -> None:
    """Replace `path` in one move, so that a crash leaves the old file or the new one."""
    write_together({path: content})


def write_together(contents: Mapping[Path, bytes | str]) -> None:
    """Replace files only once all the new ones are on disk, so that a full disk leaves the old set whole."""
    drafts = {path: path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part") for path in contents}
    path = None
    try:
        for path, content in contents.items():
            with drafts[path].open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise WriteError(error.errno, error.strerror, str(path)) from None
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):  # it is gone after a success, and must not hide a failure
                draft.unlink()
