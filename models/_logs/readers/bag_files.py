"""The files of a ROS 1 or 2 bag, which may be split or compressed, opened as one series of messages."""

import contextlib
import importlib
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from bandit_gym._io.errors import InputError, listed
from bandit_gym._io.files import read_text

from .progress import tracked
from .table import check_rows, reading_as

ZSTD = b"\x28\xb5\x2f\xfd"
STORAGE_NAME = re.compile(r"(?P<recording>[^.].*?)(_\d+)?\.(db3|mcap|bag)(\.zstd)?")

_MAX_DEFINITION = 2**20  # bytes


def storage_files(folder: Path) -> list[Path]:
    """The files that hold messages. A recorder that died while it compressed one leaves the whole original."""
    files = {file for file in folder.glob("*") if STORAGE_NAME.fullmatch(file.name)}
    return sorted(file for file in files if file.with_suffix("") not in files)


class Bag:
    """An open bag, which `resources` closes. `definitions` are .msg files, or folders of them."""

    def __init__(self, path: Path, definitions: Sequence[Path], resources: contextlib.ExitStack) -> None:
        from rosbags.highlevel import AnyReader
        from rosbags.typesys import Stores, get_typestore

        self.path = path
        self._definitions = definitions
        with reading_as(path, "a ROS bag"):
            files = [_unpacked(file, resources) for file in _parts(path)]
            # Compiling all the standard types takes as long as reading a run, so `_define` adds those in use.
            reader = AnyReader(files, default_typestore=get_typestore(Stores.EMPTY))
            self._reader = resources.enter_context(reader)
            self.topics = {name: topic for name, topic in reader.topics.items() if topic.msgcount}

    def title(self, name: str) -> str:
        return f"{self.path}, topic {name}"

    def messages(self, name: str) -> Iterator[tuple[int, Any]]:
        """Yield each message of a topic after its receive time, in ns."""
        topic = self.topics[name]
        check_rows(self.title(name), topic.msgcount)
        if topic.msgtype is None:
            raise InputError(f"{self.title(name)} has messages of more than one type")
        self._define(topic.msgtype, self.title(name))
        with reading_as(self.title(name), f"{topic.msgtype} (is that its definition?)"):
            stored = self._reader.messages(topic.connections)
            for _, time, raw in tracked(stored, f"Reading {name}", topic.msgcount):
                # Only metadata.yaml says that messages are compressed, but no plain ROS 2 message begins like this.
                compressed = self._reader.is2 and raw[:4] == ZSTD
                yield time, self._reader.deserialize(_zstd().decompress(raw) if compressed else raw, topic.msgtype)

    def _define(self, kind: str, title: str) -> None:
        """Teach the reader this type of message and those inside it."""
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore

        store = self._reader.typestore
        waiting = [kind]
        while waiting:
            if (needed := waiting.pop()) in store.fielddefs:
                continue
            standard = get_typestore(Stores.LATEST).fielddefs
            if needed in standard:
                types = {needed: standard[needed]}
                store.register(types)
            else:
                file = self._definition_file(needed, kind, title)
                text = read_text(file, _MAX_DEFINITION)
                with reading_as(file, "the definition of a message"):
                    types = get_types_from_msg(text, needed)
                    store.register(types)
            waiting += re.findall(r"\w+/msg/\w+", repr(types))

    def _definition_file(self, needed: str, kind: str, title: str) -> Path:
        """The .msg file of this name. A lone file may have any name but that of another type in the bag."""
        files = [f for each in self._definitions for f in (sorted(each.rglob("*.msg")) if each.is_dir() else [each])]
        name = needed.rpartition("/")[2]
        for file in files:
            if file.stem.casefold() == name.casefold():
                return file
        others = {link.msgtype.rpartition("/")[2] for link in self._reader.connections}
        if len(files) == 1 and needed == kind and files[0].stem not in others:
            return files[0]
        raise InputError(f"{title}: the bag does not define the message {needed}; pass {name}.msg with --msg")


def _parts(path: Path) -> list[Path]:
    """What to hand to the library, which takes a folder only with its metadata.yaml."""
    metadata = path / "metadata.yaml"
    if not path.is_dir() or (metadata.is_file() and metadata.stat().st_size):
        return [path]
    files = storage_files(path)
    if not files:
        raise InputError(f"{path} has an empty metadata.yaml, and no .db3 or .mcap file")
    if len({STORAGE_NAME.sub(r"\g<recording>", file.name) for file in files}) > 1:
        names = listed((file.name for file in files), 10)
        raise InputError(f"{path} has no metadata.yaml, and holds more than one recording; name one of {names}")
    return files


def _unpacked(file: Path, resources: contextlib.ExitStack) -> Path:
    if file.suffix != ".zstd" or file.is_dir():
        return file
    copy = Path(resources.enter_context(tempfile.TemporaryDirectory()), file.stem)
    with _zstd().open(file, "rb") as packed, copy.open("wb") as unpacked:
        shutil.copyfileobj(packed, unpacked)
    return copy


def _zstd() -> Any:
    """The module that rosbags itself depends on."""
    return importlib.import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
