"""Threads that share the work of a step. Kernels release the interpreter's lock, so plain threads run side by side.

numba's own pool would change torch's thread count, and may not survive a fork.
"""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

MAX_THREADS = 256
_BLOCKS_A_THREAD = 64  # with fewer, waking a thread takes longer than its share of the work


class Threads:
    """The caller's thread and up to `count - 1` more, which start when first needed. A copy starts its own."""

    def __init__(self, count: int, blocks: int = 0) -> None:
        self.count = count
        self._blocks = np.arange(blocks, dtype=np.int64)
        self._reversed_blocks = self._blocks[::-1].copy()
        self._sharing = min(count, blocks // _BLOCKS_A_THREAD)
        self._pool: ThreadPoolExecutor | None = None
        self._process = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self.count, len(self._blocks))

    def over_blocks(self, kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        """Call `kernel(blocks, *arguments)` for all blocks of the batch, and add up any counts that it returns."""
        # Each pass begins with the blocks that the last one left in the processor's cache.
        self._blocks, self._reversed_blocks = self._reversed_blocks, self._blocks
        if self._sharing < 2:
            return kernel(self._blocks, *arguments)
        shares = np.array_split(self._blocks, self._sharing)
        return sum(filter(None, self.run([functools.partial(kernel, share, *arguments) for share in shares])))

    def run(self, jobs: Sequence[Callable[[], Any]]) -> list[Any]:
        """The jobs' results. The caller does the first; all have ended before any error is raised."""
        if len(jobs) == 1:
            return [jobs[0]()]
        if self._pool is None or self._process != os.getpid():  # a fork leaves its threads behind
            self._pool, self._process = ThreadPoolExecutor(self.count - 1, "bandit-gym"), os.getpid()
        try:
            futures = [self._pool.submit(job) for job in jobs[1:]]
            return [jobs[0](), *(future.result() for future in futures)]
        except BaseException:  # also after Ctrl-C, no thread may step on behind the caller's back
            self.close()
            raise

    def close(self) -> None:
        pool, self._pool = self._pool, None
        if pool is not None and self._process == os.getpid():
            pool.shutdown()
