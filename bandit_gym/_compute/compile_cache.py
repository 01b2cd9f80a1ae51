"""The disk cache of compiled kernels.

numba's own cache notices edits only in a kernel's own file, and keeps an index that can disagree with its data. Here
a file's name is a hash of all that decides its content, and the file is written whole and has a checksum. So any
failure, race or edit can only cause a miss.
"""

import ast
import contextlib
import functools
import gc
import hashlib
import importlib.util
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config

from bandit_gym._io.files import write_atomically

_DIGEST_SIZE = 32
_PATIENCE = 60.0  # s for a process that holds a lock, and may have been suspended
_TOOLS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")  # of numba's compiler


class CompileCache:
    """Takes the place of a numba dispatcher's cache, in the folder that numba would use."""

    def __init__(self, function: Callable[..., Any]) -> None:
        from numba.core.caching import CompileResultCacheImpl  # not public, so its absence must not stop an import

        self._serialiser: Any = CompileResultCacheImpl(function)
        self.cache_path = self._serialiser.locator.get_cache_path()
        self._name = f"{function.__module__}.{function.__name__}"
        self._stamp = _source_stamp(function.__module__)[:16]

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Unlike numba, this does not refresh the context, which takes half a second that finished code does not need.
        with contextlib.suppress(Exception):
            stored = self._path(signature, context).read_bytes()
            if hashlib.sha256(stored[_DIGEST_SIZE:]).digest() == stored[:_DIGEST_SIZE]:
                return self._serialiser.rebuild(context, pickle.loads(stored[_DIGEST_SIZE:]))
        _announce_compilation()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk costs the cache, not the run
            from numba.core.serialize import dumps

            if self._serialiser.check_cachable(compiled):
                code = dumps(self._serialiser.reduce(compiled))
                write_atomically(self._path(signature, compiled.target_context), hashlib.sha256(code).digest() + code)
            for path in Path(self.cache_path).glob(f"{self._name}-*.kernel"):
                if self._stamp not in path.name:
                    path.unlink()

    @contextlib.contextmanager
    def compiling(self) -> Iterator[None]:
        """Wait for any other process that compiles this kernel, so that its result can be loaded.

        Compiling makes millions of objects, and little garbage, so collecting that waits too.
        """
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(ImportError, OSError):  # without a lock, both compile
                _lock(stack, Path(self.cache_path, f"{self._name}.lock"))
            if gc.isenabled():
                gc.disable()
                stack.callback(gc.enable)
            yield

    def _path(self, signature: Any, context: Any) -> Path:
        settings = [getattr(config, name, None) for name in _SETTINGS]
        key = repr((_TOOLS, settings, context.codegen().magic_tuple(), [str(kind) for kind in signature]))
        return Path(
            self.cache_path, f"{self._name}-{self._stamp}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.kernel"
        )


def _lock(stack: contextlib.ExitStack, path: Path) -> None:
    import fcntl

    file = stack.enter_context(path.open("a"))
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(0.02)
        else:
            stack.callback(fcntl.flock, file, fcntl.LOCK_UN)  # a forked child would keep it past the close
            return


@functools.cache
def _announce_compilation() -> None:
    print("Bandit Gym is compiling for this machine; later runs reuse the result.", file=sys.stderr)


@functools.cache
def _source_stamp(module: str) -> str:
    """A hash of a module's source, and of all that it imports from its own top-level package."""
    digests: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        if name not in digests:
            digests[name], imported = _read_module(name)
            waiting.extend(imported)
    return hashlib.sha256(b"".join(digests[name] for name in sorted(digests))).hexdigest()


@functools.cache
def _read_module(name: str) -> tuple[bytes, list[str]]:
    module = sys.modules[name]
    tree = ast.parse(Path(getattr(module, "__file__", None) or "").read_bytes())
    imported: list[str] = []
    for node in tree.body:
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), module.__package__)
            imported += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    package = name.partition(".")[0] + "."
    own = [other for other in imported if other.startswith(package) and other in sys.modules]
    return hashlib.sha256(_without_prose(tree).encode()).digest(), own


def _without_prose(tree: ast.Module) -> str:
    """Return a module's code alone, so that editing a comment or a docstring compiles nothing anew."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node, False) is not None:
            del node.body[0]
    return ast.dump(tree)
