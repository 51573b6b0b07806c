"""Runs a study's batches on a dask.distributed cluster."""

import contextlib
import math
import pickle
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from functools import cached_property, partial
from typing import Any, TypeVar

import distributed

from gridrisk import __version__, solver_calls
from gridrisk.montecarlo.pool import Item, run_task
from gridrisk.work import ClusterError, SolverError

T = TypeVar("T")

NO_WORKER_SECONDS = 10.0
_CONNECT_SECONDS = 10
_COUNT_SECONDS = 1.0  # between two counts of the workers
# A worker's next task is already there when it ends one.
_TASKS_PER_THREAD = 2

# The work is sent as a task, and not scattered, so that the scheduler can make it again for a new worker.
warnings.filterwarnings("ignore", "Sending large graph")


class Cluster:
    """A connection that studies share, made again if it is lost. Raises OSError if it cannot be made."""

    def __init__(self, scheduler: str) -> None:
        self._scheduler = scheduler
        self._lock = threading.Lock()
        self._client: Any = None
        self.client()

    def client(self) -> Any:
        with self._lock:
            if self._client is None or self._client.status == "closed":
                self._client = distributed.Client(
                    self._scheduler, timeout=_CONNECT_SECONDS, set_as_default=False
                )
            return self._client

    def close(self) -> None:
        self._client.close()

    def workers(self, most_threads: int | None) -> "ClusterWorkers":
        return ClusterWorkers(self, most_threads)


class ClusterWorkers:
    """One study's use of the cluster, which begins with its first batch."""

    def __init__(self, cluster: Cluster, most_threads: int | None) -> None:
        self._cluster = cluster
        self._most_threads = most_threads
        self._work: object = None
        self._parcel: Any = None
        self._threads = 0
        self._counted = -math.inf
        self._idle_since = math.inf

    @cached_property
    def _client(self) -> Any:
        return _reaching(self._cluster.client)

    @property
    def threads(self) -> int:
        """Workers come and go, so they are counted again now and then."""
        if (now := time.monotonic()) >= self._counted + _COUNT_SECONDS:
            self._counted = now
            self._threads = sum(_reaching(self._client.nthreads).values())
            self._idle_since = math.inf if self._threads else min(self._idle_since, now)
            if now - self._idle_since > NO_WORKER_SECONDS:
                raise ClusterError("the Dask cluster has no workers.")
        return max(1, min(self._threads, self._most_threads or self._threads))

    def width(self) -> int:
        return self.threads if self._most_threads else self.threads * _TASKS_PER_THREAD

    def submit(self, work: Callable[..., T], item: Item, unwanted: threading.Event) -> Future[T]:
        if work is not self._work:
            payload = pickle.dumps(work, protocol=5)
            self._work = work
            self._parcel = _reaching(partial(self._client.submit, _Parcel, payload, __version__, pure=False))
        parcel = _Parcel(pickle.dumps(item), __version__)
        remote = _reaching(partial(self._client.submit, _run, self._parcel, parcel, pure=False))
        local: Future[T] = Future()
        local.add_done_callback(lambda _: remote.release())
        remote.add_done_callback(partial(_relay, local))
        return local


def _reaching(call: Callable[[], T]) -> T:
    try:
        return call()
    except Exception as error:
        raise ClusterError("the Dask scheduler cannot be reached.") from error


def _relay(local: Future[Any], remote: Any) -> None:
    with contextlib.suppress(InvalidStateError):
        if local.cancelled():
            return
        try:
            result, calls = remote.result()
        except (SolverError, MemoryError) as error:
            local.set_exception(error)
        except distributed.KilledWorker:
            text = "a batch ended every Dask worker that tried it; they may lack memory."
            local.set_exception(SolverError(text))
        except BaseException as error:
            is_lost = remote.status != "error"
            local.set_exception(ClusterError("the Dask cluster was lost.") if is_lost else error)
        else:
            solver_calls.add(calls)
            local.set_result(result)


class _Parcel:
    """Stays bytes on its way between workers. Dask's own transfer would make arrays read-only, and numba
    would then compile every kernel again."""

    def __init__(self, payload: bytes, version: str) -> None:
        self._payload = payload
        self._version = version

    def __reduce__(self) -> tuple[type["_Parcel"], tuple[bytes, str]]:
        return _Parcel, (self._payload, self._version)

    def __sizeof__(self) -> int:
        return len(self._payload)

    @cached_property
    def content(self) -> Any:
        if self._version != __version__:
            text = f"a Dask worker has gridrisk {__version__}, but the server has {self._version}."
            raise SolverError(text)
        return pickle.loads(self._payload)


def _run(work: _Parcel, item: _Parcel) -> tuple[Any, Counter[str]]:
    worker = distributed.get_worker()
    task = worker.state.tasks.get(worker.get_current_task())
    result = run_task(work.content, item.content, lambda: task is None or task.state == "cancelled")
    return result, solver_calls.take()
