"""How functions are compiled, and a disk cache that notices edits in any file they depend on.

There is no `fastmath`: vector and scalar lanes must round alike, so that a member of a batch equals
a single environment bit for bit.
"""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime, compiled code cannot allocate, and pays nothing for reference counts.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def inline(function: Function) -> Function:
    """A small piece that melts into the kernels that call it. From Python, it is plain Python."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def routine(function: Function) -> Function:
    """Like `inline`, for a piece that is large or rarely reached: it stays a call."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """A compiled, cached function to call from Python. It writes into arrays that it is given."""
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    # With no writable cache folder, or no source to hash, every process compiles for itself.
    with contextlib.suppress(RuntimeError, OSError):
        dispatcher._cache = _DependencyCache(function)
    return dispatcher


class _DependencyCache(FunctionCache):
    """numba stamps a cache with the function's own file. This adds every file that it imports."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _source_stamp(function.__module__)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba would first load its whole compiler, and SciPy: half a second that finished code does not need.
            compiled = self._load_overload(sig, target_context)
        except (EOFError, pickle.UnpicklingError, OSError):  # a damaged cache is a cold one
            compiled = None
            with contextlib.suppress(OSError):
                self.flush()
        if compiled is None:
            _announce_compilation()
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs the cache, not the run
            super().save_overload(sig, data)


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
    source = Path(getattr(module, "__file__", None) or "").read_bytes()
    imported: list[str] = []
    for node in ast.parse(source).body:
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), module.__package__)
            imported += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    package = name.partition(".")[0] + "."
    own = [other for other in imported if other.startswith(package) and other in sys.modules]
    return hashlib.sha256(source).digest(), own
