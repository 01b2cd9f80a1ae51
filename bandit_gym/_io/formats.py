"""The envelope of every stored result: the name and version of its format, and the libraries that made it."""

import functools
import json
import math
import platform
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel, ValidationError

from bandit_gym._io.errors import InputError
from bandit_gym._io.files import read_text, write_atomically
from bandit_gym._io.validation import describe_invalid, describe_version

_Record = TypeVar("_Record", bound=BaseModel)

MAX_JSON_BYTES = 2**26
_PACKAGES = ("bandit-gym", "gymnasium", "numba", "numpy", "stable-baselines3", "torch")


class Format(NamedTuple):
    """A kind of stored result, at the version that this release writes. It reads every version up to that one."""

    name: str
    version: int = 1

    @property
    def header(self) -> dict[str, Any]:
        return {"format": self.name, "version": self.version}

    @property
    def title(self) -> str:
        return f"Bandit Gym {self.name.removeprefix('bandit-gym-')}"

    def document(self, body: Mapping[str, Any]) -> dict[str, Any]:
        """Put the header and the library versions around `body`. Versions that it already has are kept."""
        return {**self.header, **body, "versions": body.get("versions", dict(installed_versions()))}

    def dumps(self, body: Mapping[str, Any]) -> str:
        return to_json(self.document(body))

    def write(self, path: Path, body: Mapping[str, Any]) -> None:
        write_atomically(path, self.dumps(body))

    def check(self, document: Any, path: Path) -> dict[str, Any]:
        """Return the body of a document from `path`, unless it is of another format or of a later version."""
        if not isinstance(document, dict) or document.get("format") != self.name:
            raise InputError(f"{path} is not a {self.title}")
        version = document.get("version")
        if type(version) is not int or not 1 <= version <= self.version:
            raise InputError(f"{path} cannot be read: {describe_version(version)}")
        return {key: value for key, value in document.items() if key not in self.header}

    def parse(self, document: Any, path: Path, model: type[_Record]) -> _Record:
        """Check a document from `path`, and return its body as a `model`, with or without a field for `versions`."""
        body = self.check(document, path)
        if "versions" not in model.model_fields:
            body.pop("versions", None)
        try:
            return model.model_validate(body)
        except ValidationError as error:
            raise InputError(f"{path}: {describe_invalid(error, model)}") from None

    def read(self, path: Path, model: type[_Record]) -> _Record:
        return self.parse(read_json(path), path, model)


@functools.cache
def installed_versions() -> Mapping[str, str]:
    from importlib import metadata

    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        for distribution in metadata.distributions(name=package):
            versions.setdefault(package, distribution.version)
    return versions


def read_json(path: Path) -> Any:
    text = read_text(path, MAX_JSON_BYTES)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from None


def to_json(document: Any) -> str:
    """Return strict JSON, in which arrays become lists, paths become text, and NaN and infinity become null."""
    return json.dumps(jsonable(document), indent=2, allow_nan=False) + "\n"


def jsonable(value: Any) -> Any:
    """Convert a value to the plain types that strict JSON has."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
