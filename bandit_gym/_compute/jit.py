"""How functions are compiled.

There is no `fastmath`: vector and scalar lanes must round alike, so that a sub-environment of a batch equals
a single environment bit for bit.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import config
from numba.extending import register_jitable

from bandit_gym._compute.compile_cache import CompileCache
from bandit_gym._compute.piece_compiler import PieceCompiler
from bandit_gym._io.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime, compiled code cannot allocate, and the cache can load it without starting the compiler.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

if getattr(config, "DISABLE_JIT", False):
    raise InputError("Bandit Gym runs only as compiled code; unset NUMBA_DISABLE_JIT")


def inline(function: Function) -> Function:
    """A small piece that melts into the kernels that call it. From Python, it is plain Python."""
    return cast(Function, register_jitable(forceinline=True, pipeline_class=PieceCompiler, **_OPTIONS)(function))


def routine(function: Function) -> Function:
    """Like `inline`, for a piece that is large or rarely reached: it stays a call."""
    return cast(Function, register_jitable(pipeline_class=PieceCompiler, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """A compiled, cached function to call from Python. It writes into arrays that it is given."""
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    # With no writable folder, no source to hash, or a numba that caches in another way, each process compiles.
    with contextlib.suppress(Exception):
        dispatcher._cache = cache = CompileCache(function)
        dispatcher.compile = cache.compiling()(dispatcher.compile)
    return dispatcher
