"""Runs one piece of work on many items, in parallel, and gives the results in order."""

import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, Protocol, TypeVar

from gridrisk.work import Working

T = TypeVar("T")
# The arguments that differ from call to call. Whatever is large belongs in the work, which a cluster
# gets only once; so work must pickle.
Item = tuple[Any, ...]

_POLL_SECONDS = 0.02  # the longest wait for a result, before the caller gets a turn
_SECONDS_BETWEEN_CANCELS = 0.1
# Finished tasks that may wait, for each thread, behind one that is slow.
_REORDER_DEPTH = 4
_current = threading.local()


class Workers(Protocol):
    """Where one study's tasks run."""

    @property
    def threads(self) -> int:
        """The most that it may use."""

    def width(self) -> int:
        """How many tasks to keep going now."""

    def submit(self, work: Callable[..., T], item: Item, unwanted: threading.Event) -> Future[T]: ...


@dataclass(frozen=True)
class Threads:
    """A share of a long-lived pool, which never makes a task wait."""

    pool: Executor
    threads: int
    fair_share: Callable[[], int]

    def width(self) -> int:
        return min(self.threads, self.fair_share())

    def submit(self, work: Callable[..., T], item: Item, unwanted: threading.Event) -> Future[T]:
        return self.pool.submit(run_task, work, item, unwanted.is_set)


def run_task(work: Callable[..., T], item: Item, is_unwanted: Callable[[], bool]) -> T:
    _current.is_unwanted = is_unwanted
    try:
        return work(*item)
    finally:
        _current.is_unwanted = bool


def is_cancelled() -> bool:
    """Whether the result of this thread's task is no longer wanted."""
    return bool(getattr(_current, "is_unwanted", bool)())


def stop_if_cancelled() -> None:
    """Called several times a second by a task that may run long."""
    if is_cancelled():
        raise CancelledError


def paced(first: int, end: int) -> Generator[tuple[int, int], None, None]:
    """Ranges for a kernel to go through, each short enough that its task can be cancelled promptly."""
    stride = 1 + (end - first) // 64
    while first < end:
        stop_if_cancelled()
        started = time.monotonic()
        until = min(end, first + stride)
        yield first, until
        pace = _SECONDS_BETWEEN_CANCELS / max(time.monotonic() - started, 1e-6)
        first = until
        stride = max(1, int(stride * min(pace, 200)))


def in_order(
    work: Callable[..., T], items: Iterable[Item], workers: Workers
) -> Generator[T | None, None, None]:
    """Yield each item's result in order, or None when the next is not ready after a short wait.

    Closing the generator cancels the rest.
    """
    unwanted = threading.Event()
    waiting = iter(items)
    queue: deque[Future[T]] = deque()
    try:
        while True:
            running = [future for future in queue if not future.done()]
            width = workers.width()
            while len(running) < width and len(queue) < _REORDER_DEPTH * width:
                if (item := next(waiting, None)) is None:
                    break
                queue.append(workers.submit(work, item, unwanted))
                running.append(queue[-1])
            if not queue:
                return
            if queue[0].done():
                yield queue.popleft().result()
            elif not wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                yield None
    finally:
        unwanted.set()
        for future in queue:
            future.cancel()


def gather(work: Callable[..., T], items: Sequence[Item], workers: Workers) -> Working[list[T]]:
    """All the results."""
    results: list[T] = []
    with closing(in_order(work, items, workers)) as arrivals:
        for result in arrivals:
            if result is not None:
                results.append(result)
            yield len(results) / len(items)
    return results


def gather_in_runs(
    work: Callable[..., T], items: Sequence[Item], size: int, workers: Workers
) -> Working[list[T]]:
    """For items that are too little work for a task each: threads would only take turns at the GIL."""
    runs = [(items[first : first + size],) for first in range(0, len(items), size)]
    return list(chain.from_iterable((yield from gather(partial(_one_by_one, work), runs, workers))))


def _one_by_one(work: Callable[..., T], items: Sequence[Item]) -> list[T]:
    return [work(*item) for item in items]


def stretches(start: int, end: int, size: int) -> Generator[tuple[int, int], None, None]:
    """The first sample and the number of samples of each batch."""
    return ((first, min(size, end - first)) for first in range(start, end, size))
