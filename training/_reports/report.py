"""A command's result in all its forms: a JSON document, text for the terminal, and other files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bandit_gym._io.files import write_together
from bandit_gym._io.formats import to_json

from .output import say
from .tables import TextTable


class Report(NamedTuple):
    name: str  # of the document's file
    document: dict[str, Any]
    text: Sequence[str | TextTable]
    # By name. A file that this result lacks is None, since an earlier run's would pass for this one's.
    files: Mapping[str, str | bytes | None]

    def save(self, folder: Path) -> str:
        """Write all the files or none, and return a sentence that names them."""
        present = replace_files(folder, {self.name: to_json(self.document), **self.files})
        *others, last = sorted(present)
        names = f"{', '.join(others)} and {last}" if others else last
        return f"Saved {names} in {folder}"

    def show(self, as_json: bool) -> None:
        answer(as_json, self.document, *self.text)

    def publish(self, folder: Path | None, as_json: bool) -> None:
        """Save the files if there is a folder, print the answer, and then say where the files are."""
        saved = None if folder is None else self.save(folder)
        self.show(as_json)
        if saved:
            say(saved)


def replace_files(folder: Path, files: Mapping[str, str | bytes | None]) -> list[str]:
    """Write all the files or none, then remove those that are None, and return the names of the written ones."""
    present = {name: content for name, content in files.items() if content is not None}
    write_together({folder / name: content for name, content in present.items()})
    for name in files.keys() - present.keys():
        (folder / name).unlink(missing_ok=True)
    return list(present)


def answer(as_json: bool, document: dict[str, Any], *text: str | TextTable) -> None:
    """Print the document or the text on stdout."""
    if as_json:
        print(to_json(document), end="")
        return
    for block in text:
        if isinstance(block, str):
            print(block)
        else:
            block.show()
