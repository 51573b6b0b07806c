"""Which studies are let in, and whose turn it is to run.

Nobody knows a study's length beforehand, so studies are ranked by how long they have run. One of a longer
rank gives up its place to a shorter one that waits, and goes on later from where it was.
"""

import bisect
import itertools
import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from gridrisk.server import allocator
from gridrisk.server.budget import Budget

# Within a rank the first to come goes first, so that studies of like length do not all crawl together.
_RANK_SECONDS = (0.03, 0.125, 0.5, 2, 8, 32, 128, 512)
_LONG_SECONDS = 0.5  # a study that has run longer shares the threads with others like it
_POLL_SECONDS = 0.05  # nothing signals that a caller has given up


class Admission:
    def __init__(
        self, threads: int, max_running: int, max_queued: int, memory_bytes: float = math.inf
    ) -> None:
        self.budget = Budget(memory_bytes)
        self.threads = threads
        self.max_running = max_running
        self.max_queued = max_queued
        self._changed = threading.Condition()
        self._numbers = itertools.count()
        self._admitted: set[Ticket] = set()
        self._running: set[Ticket] = set()
        self._waiting: set[Ticket] = set()

    @property
    def running(self) -> int:
        return len(self._running)

    @property
    def queued(self) -> int:
        return len(self._waiting) + self.budget.waiting

    def admit(self) -> "Ticket | None":
        """None if the server is full."""
        with self._changed:
            if len(self._admitted) >= self.max_running + self.max_queued:
                return None
            self._admitted.add(ticket := Ticket(self, next(self._numbers)))
            return ticket

    def leave(self, ticket: "Ticket") -> None:
        with self._changed:
            self._admitted.discard(ticket)
            self._running.discard(ticket)
            self._changed.notify_all()
        if ticket.is_large:
            allocator.give_back_freed_memory()
        self.budget.release(ticket.number)

    def hold(self, ticket: "Ticket", size: int, gives_up: Callable[[], bool]) -> None:
        """Wait for so many bytes in all. Meanwhile the ticket has no place among those that run."""

        def steps_aside() -> bool:
            with self._changed:
                self._running.discard(ticket)
                ticket.stop_clock()
                self._changed.notify_all()
            return gives_up()

        ticket.is_large = size > 4 * allocator.KEPT_BYTES
        self.budget.hold(ticket.number, size, steps_aside)

    def take_turn(self, ticket: "Ticket", gives_up: Callable[[], bool]) -> None:
        """Return once it is the ticket's turn, or when it gives up waiting."""
        if ticket in self._running and not self._waiting:
            return
        with self._changed:
            if ticket in self._running and ticket in self._chosen():
                return
            self._running.discard(ticket)
            self._waiting.add(ticket)
            ticket.stop_clock()
            self._changed.notify_all()
            while not gives_up():
                if len(self._running) < self.max_running and ticket in self._chosen():
                    self._running.add(ticket)
                    break
                self._changed.wait(_POLL_SECONDS)
            self._waiting.discard(ticket)
            ticket.start_clock()
            self._changed.notify_all()

    def fair_share(self, ticket: "Ticket") -> int:
        """Long studies share the threads, so that a short one finds few tasks to compete with."""
        with self._changed:
            sharing = sum(each.is_long for each in self._running) if ticket.is_long else 1
        return math.ceil(self.threads / max(1, sharing))

    def _chosen(self) -> list["Ticket"]:
        """Half of the places go to the oldest studies, so that a stream of short ones cannot starve them."""
        by_age = sorted(self._running | self._waiting, key=lambda each: each.number)
        kept = self.max_running // 2
        return (by_age[:kept] + sorted(by_age[kept:], key=lambda each: each.rank))[: self.max_running]


@dataclass(eq=False)
class Ticket:
    """One admitted call."""

    admission: Admission
    number: int
    is_large: bool = False
    _clock: tuple[float, float | None] = (0.0, None)  # the time run so far, and since when it has run

    @property
    def is_waiting(self) -> bool:
        return self._clock[1] is None

    @property
    def rank(self) -> int:
        return bisect.bisect(_RANK_SECONDS, self.seconds_run())

    @property
    def is_long(self) -> bool:
        return self.seconds_run() > _LONG_SECONDS

    def seconds_run(self) -> float:
        seconds, since = self._clock
        return seconds if since is None else seconds + time.monotonic() - since

    def stop_clock(self) -> None:
        self._clock = (self.seconds_run(), None)

    def start_clock(self) -> None:
        self._clock = (self.seconds_run(), time.monotonic())
