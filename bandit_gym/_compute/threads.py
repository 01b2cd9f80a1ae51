"""Threads that share the work of a step. Kernels release the interpreter's lock, so plain threads run side by side.

numba's own pool would change torch's thread count, and may not survive a fork.
"""

import os
import threading
import weakref
from collections.abc import Callable, Sequence
from queue import SimpleQueue
from typing import Any

MAX_THREADS = 256


class Threads:
    """The caller's thread and `count - 1` helpers, which start when first needed. A copy starts its own."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._helpers: _Helpers | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Threads, (self.count,)

    def run(self, jobs: Sequence[Callable[[], Any]]) -> list[Any]:
        """The jobs' results. The caller does the first; all have ended before any error is raised."""
        if len(jobs) == 1:
            return [jobs[0]()]
        if self._helpers is None or self._helpers.process != os.getpid():  # a fork leaves its threads behind
            self._helpers = _Helpers(self.count - 1)
        handed = [_Job(job) for job in jobs[1:]]
        try:
            for job in handed:
                self._helpers.queue.put(job)
            first = jobs[0]()
            for job in handed:
                job.wait()
        except BaseException:  # Ctrl-C can come anywhere above, and no helper may step on behind the caller's back
            self.close()
            raise
        return [first, *(job.result() for job in handed)]

    def close(self) -> None:
        helpers, self._helpers = self._helpers, None
        if helpers is not None:
            helpers.stop()


class _Job:
    def __init__(self, function: Callable[[], Any]) -> None:
        self._function = function
        self._result: Any = None
        self._error: BaseException | None = None
        self._unfinished = threading.Lock()
        self._unfinished.acquire()

    def run(self) -> None:
        try:
            self._result = self._function()
        except BaseException as error:
            self._error = error
        self._unfinished.release()

    def wait(self) -> None:
        self._unfinished.acquire()

    def result(self) -> Any:
        if self._error is not None:
            raise self._error
        return self._result


class _Helpers:
    def __init__(self, count: int) -> None:
        self.process = os.getpid()
        self.queue: SimpleQueue[_Job | None] = SimpleQueue()
        self._threads = [
            threading.Thread(target=_serve, args=(self.queue,), name="bandit-gym", daemon=True) for _ in range(count)
        ]
        self._dismiss = weakref.finalize(self, self.queue.put, None)  # also if the environment is never closed
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        self._dismiss()
        for thread in self._threads:
            thread.join()


def _serve(queue: "SimpleQueue[_Job | None]") -> None:
    while (job := queue.get()) is not None:
        job.run()
        del job  # it refers to the environment, which an idle thread must not keep alive
    queue.put(None)  # for the next helper
