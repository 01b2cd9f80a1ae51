"""Finding the code that a user names as `module:name`, and reporting its failures in one line."""

import importlib
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bandit_gym._errors import InputError


def import_named(kind: str, spec: str) -> Any:
    """The current folder is searched first, as `python -m` does."""
    module, _, name = spec.partition(":")
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))
    with users_code(kind, spec):
        found: Any = importlib.import_module(module.removesuffix(".py"))
        for attribute in name.split("."):
            found = getattr(found, attribute)
    return found


@contextmanager
def users_code(kind: str, spec: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        ours = Path(frame.filename).parent == Path(__file__).parent or frame.filename.startswith("<")
        place = "" if ours else f" (at {frame.filename}, line {frame.lineno})"
        raise InputError(f"{kind} {spec}: {type(error).__name__}: {error}{place}") from error
