"""Finding the code that a user names as `module:name`, and reporting its failures in one line."""

import hashlib
import importlib
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any

from bandit_gym._io.errors import InputError
from bandit_gym.tasks._registry import checked_task_id

from .._campaigns.cluster import Need


def import_named(kind: str, spec: str) -> Any:
    module = module_of(kind, spec)
    with users_code(kind, spec):
        return attrgetter(spec.partition(":")[2])(module)


def named_task(name: str) -> str:
    """The id of a task as a user names it, which may be `module:Id`."""
    if ":" in str(name):
        module_of("task", name)
    return checked_task_id(name)


def code_need(kind: str, spec: str) -> Need:
    """The named module's own file, and not what that imports."""
    probe = partial(_code_digest, kind, spec)
    return Need(f"the module {spec.partition(':')[0]}", probe, probe())


def _code_digest(kind: str, spec: str) -> str:
    return _digest_at_import(module_of(kind, spec))


def module_of(kind: str, spec: str) -> ModuleType:
    """The current folder is searched first, as `python -m` does."""
    if str(Path.cwd()) not in sys.path:
        sys.path.insert(0, str(Path.cwd()))
    with users_code(kind, spec):
        module = importlib.import_module(spec.partition(":")[0].removesuffix(".py"))
    _digest_at_import(module)
    return module


@cache
def _digest_at_import(module: ModuleType) -> str:
    """A worker goes on running what it first imported, whatever becomes of the file."""
    path = Path(getattr(module, "__file__", None) or "")
    return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest() if path.is_file() else ""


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
