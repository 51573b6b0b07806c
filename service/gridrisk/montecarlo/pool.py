"""Runs tasks on a shared pool and gives their results in order."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import closing
from dataclasses import dataclass
from typing import TypeVar

from gridrisk.work import Working

T = TypeVar("T")

_POLL_SECONDS = 0.02
# Finished tasks that may wait, for each thread, behind one that is slow.
_REORDER_DEPTH = 4
_current = threading.local()


@dataclass(frozen=True)
class Workers:
    """A share of a long-lived pool."""

    pool: Executor
    threads: int


def stop_if_cancelled() -> None:
    """Called several times a second by a task that may run long. Ends it if its result is unwanted."""
    cancelled: threading.Event | None = getattr(_current, "cancelled", None)
    if cancelled is not None and cancelled.is_set():
        raise CancelledError


def in_order(tasks: Iterable[Callable[[], T]], workers: Workers) -> Generator[T | None, None, None]:
    """Yield each task's result in order, or None when the next is not ready after a short wait.

    Closing the generator cancels the rest.
    """
    cancelled = threading.Event()

    def run(task: Callable[[], T]) -> T:
        _current.cancelled = cancelled
        return task()

    waiting = iter(tasks)
    queue: deque[Future[T]] = deque()
    try:
        while True:
            running = [future for future in queue if not future.done()]
            while len(running) < workers.threads and len(queue) < _REORDER_DEPTH * workers.threads:
                if (task := next(waiting, None)) is None:
                    break
                queue.append(workers.pool.submit(run, task))
                running.append(queue[-1])
            if not queue:
                return
            if queue[0].done():
                yield queue.popleft().result()
            elif not wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                yield None
    finally:
        cancelled.set()
        for future in queue:
            future.cancel()


def gather(tasks: Sequence[Callable[[], T]], workers: Workers) -> Working[list[T]]:
    """All the results."""
    results: list[T] = []
    with closing(in_order(tasks, workers)) as arrivals:
        for result in arrivals:
            if result is not None:
                results.append(result)
            yield len(results) / len(tasks)
    return results
