"""Doing jobs on Dask workers: on those of a user's scheduler, or on processes that are started here.

Dask is imported only once a cluster is asked for.
"""

import asyncio
import importlib
import logging
import pickle
import platform
import re
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from importlib import metadata
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from bandit_gym._io.errors import InputError
from bandit_gym._io.extras import require_extra

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")

_PACKAGE = "bandit-gym"
_ADDRESS = re.compile(r"(?:(?:tcp|tls)://)?(?:[\w.-]+|\[[\da-fA-F:.]+\]):(\d{1,5})", re.ASCII)
_CONNECT_S = 5
_FIRST_WORKER_S = 5
_NEXT_WORKER_S = 120  # for one to come back, once all are lost
_POLL_S = 1
_JOBS_PER_WORKER = 2  # sent ahead, so that no worker waits and the scheduler holds few copies of a policy
_RESUME = "what was finished is kept for --resume"
_LOCAL_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.worker.daemon": False,  # a user's agent may start processes, as it can in a serial run
    # Without Dask's MALLOC_TRIM_THRESHOLD_, under which each step's arrays would be mapped afresh.
    "distributed.nanny.pre-spawn-environ": {f"{name}_NUM_THREADS": 1 for name in ("OMP", "MKL", "OPENBLAS")},
}


class Need(NamedTuple):
    """Something that is not sent with the jobs, and so must be on each worker as it is here."""

    name: str
    probe: Callable[[], str]  # its digest, on the machine that calls this
    digest: str


def release() -> str:
    return metadata.version(_PACKAGE)


def check(scheduler: str | None) -> None:
    """Check that Dask is installed, and that any scheduler has workers with this release."""
    require_extra("cluster", "--workers" if scheduler is None else "--scheduler")
    if scheduler is None:
        return
    if not ((address := _ADDRESS.fullmatch(scheduler)) and 0 < int(address[1]) < 2**16):
        raise InputError(f"--scheduler takes an address such as tcp://HOST:8786, not {scheduler!r:.200}")
    with connection(None, scheduler) as client, _scheduler_answering(scheduler):
        deadline = time.monotonic() + _FIRST_WORKER_S
        while not client.nthreads():
            if time.monotonic() > deadline:
                raise InputError(f"the scheduler {scheduler} has no workers; start one: dask worker {scheduler}")
            time.sleep(0.1)
        _check_installations(client)


def as_finished(
    client: Any, jobs: Mapping[int, Callable[[], T]], needs: list[Need], scheduler: str
) -> Iterator[tuple[int, T]]:
    """Yield each job's key and result as it ends. The scheduler gives the job of a lost worker to another."""
    from distributed import KilledWorker

    waiting = iter(jobs.items())
    left = len(jobs)
    sent: dict[Future[Any], int] = {}
    staffed = time.monotonic()
    try:
        while left:
            with _scheduler_answering(scheduler):
                if count := len(client.nthreads()):
                    staffed = time.monotonic()
                elif time.monotonic() - staffed > _NEXT_WORKER_S:
                    raise InputError(f"the cluster has had no workers for {_NEXT_WORKER_S} s; {_RESUME}")
                for key, job in islice(waiting, max(_JOBS_PER_WORKER * count - len(sent), 0)):
                    # As bytes, Dask neither searches the job nor loads it on the scheduler.
                    parcel = pickle.dumps(needs), _pickled(job)
                    future = client.submit(_work, release(), *parcel, key=f"chunk-{uuid.uuid4().hex}", priority=-key)
                    sent[asyncio.run_coroutine_threadsafe(_fetched(future), client.loop.asyncio_loop)] = key
                # With nothing sent, there is no worker yet, and a future that never ends makes the pause.
                done, _ = wait(sent or [Future()], _POLL_S, FIRST_COMPLETED)
                results = [(sent.pop(fetch), fetch.result()) for fetch in islice(done, 1)]
            for key, result in results:
                if isinstance(result, Exception):
                    raise result
                left -= 1
                yield key, result
    except KilledWorker:
        raise InputError(f"every worker that took one chunk crashed or ran out of memory; {_RESUME}") from None
    finally:
        for fetch in sent:
            fetch.cancel()


async def _fetched(future: Any) -> Any:
    """Wait for a job's result and transfer it. Dask's own timeout would cut a long transfer short."""
    return await future


def _pickled(job: Any) -> bytes:
    """cloudpickle, which comes with Dask, also sends what a script or a notebook defines."""
    import cloudpickle

    try:
        return cloudpickle.dumps(job)
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"an agent, task or wrapper cannot be sent to the workers: {error}") from None


def _work(version: str, needs: bytes, job: bytes) -> Any:
    """Check a worker, which may have joined late, and do a job. An error is returned, so that Dask logs nothing."""
    from distributed import get_worker

    worker = get_worker()
    try:
        _require_same(f"the worker {worker.address}", _PACKAGE, release(), version)
        if worker.state.nthreads > 1:  # torch's random numbers, for one, belong to the whole process
            raise InputError(f"the worker {worker.address} has several threads; start workers with --nthreads 1")
        importlib.invalidate_caches()
        for need in pickle.loads(needs):
            _check_need(need, worker.address)
        return pickle.loads(job)()
    except InputError as error:
        return InputError(str(error))  # without its cause, which may not pickle
    except OSError as error:
        return InputError(f"on the worker {worker.address}: {error}")


def _check_need(need: Need, address: str) -> None:
    try:
        digest = need.probe()
    except InputError as error:
        raise InputError(f"each worker needs its own copy of {need.name}, and on {address}: {error}") from None
    if digest != need.digest:
        raise InputError(f"the worker {address} has another version of {need.name}; copy yours there, and restart it")


def _check_installations(client: "Client") -> None:
    """Compare versions through the standard library, which a machine without this package can also run."""
    for name, probe, arguments, ours in (
        ("Python", platform.python_version, (), platform.python_version()),
        (_PACKAGE, metadata.version, (_PACKAGE,), release()),
    ):
        answers: Any = client.run(probe, *arguments, on_error="return")
        found = {f"the worker {address}": answer for address, answer in answers.items()}
        try:
            found["the scheduler"] = client.run_on_scheduler(probe, *arguments)
        except ImportError as error:
            found["the scheduler"] = error
        for place, theirs in found.items():
            if isinstance(theirs, ImportError):
                raise InputError(f"{place} has no {name}; install {name} {ours} there")
            if isinstance(theirs, str):  # or else the worker has just been lost
                pair = (each.rpartition(".")[0] if name == "Python" else each for each in (theirs, ours))
                _require_same(place, name, *pair)


def _require_same(place: str, name: str, theirs: str, ours: str) -> None:
    if theirs != ours:
        raise InputError(f"{place} has {name} {theirs}, and this machine has {ours}; install the same on both")


@contextmanager
def connection(workers: int | None, scheduler: str | None) -> "Iterator[Client]":
    import dask.config
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        stack.enter_context(_quiet())
        if scheduler is None:
            stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
            # Each worker watches a pipe from this process, and exits as soon as that closes, even by SIGKILL.
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,  # pyright: ignore[reportArgumentType]
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # its empty web server, which cannot be shut
                memory_limit=0,
                silence_logs=logging.CRITICAL + 1,
            )
            client = Client(stack.enter_context(cluster), set_as_default=False)
        else:
            stack.enter_context(dask.config.set({"distributed.comm.timeouts.connect": _CONNECT_S}))
            try:
                with ThreadPoolExecutor(1) as thread:  # in a notebook, this thread runs an event loop already
                    thread.submit(asyncio.run, _greet(scheduler)).result()
                client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)  # pyright: ignore
            except Exception as error:  # whatever listens there decides what Dask raises
                cause = error if isinstance(error, TimeoutError) else error.__cause__ or error
                raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {str(cause) or 'no answer'}") from None
        stack.callback(client.close)
        yield client


async def _greet(scheduler: str) -> None:
    """A client would wait for ever on a port that accepts the connection and then says nothing."""
    from distributed import Security
    from distributed.comm.core import connect

    arguments = Security().get_connection_args("client")
    comm = await asyncio.wait_for(connect(scheduler, timeout=_CONNECT_S, **arguments), 1.2 * _CONNECT_S)
    await comm.close()


@contextmanager
def _scheduler_answering(scheduler: str) -> Iterator[None]:
    from distributed.client import ClosedClientError

    try:
        yield
    except (OSError, CancelledError, ClosedClientError):
        raise InputError(f"lost the scheduler {scheduler}; {_RESUME}") from None


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each event that it goes on to handle."""
    before = logging.root.manager.disable
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="distributed|dask")
        logging.disable()
        try:
            yield
        finally:
            logging.disable(before)
