"""One study in flight: computed on its own thread, and watched by the call that asked for it."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass, replace
from functools import partial

from gridrisk import __version__, v1
from gridrisk.jit.compiler import is_compiling, seconds_loading
from gridrisk.montecarlo.driver import Context
from gridrisk.montecarlo.journal import Journal
from gridrisk.montecarlo.pool import Threads, Workers
from gridrisk.server.admission import Ticket
from gridrisk.server.messages import first_not_finite
from gridrisk.studies.catalogue import Prepared
from gridrisk.work import NoAnswerError, SolverError

# A sampled study stops itself at the run limit. This much later, any study is stopped.
_OVERTIME = 1.25
_POLL_SECONDS = 0.05  # between looks at a time limit that the caller set


class RunLimitError(Exception):
    """A study ran for longer than the server allows."""


@dataclass(frozen=True)
class Resources:
    """What a server's studies share."""

    pool: Executor
    cluster: Callable[[int | None], Workers] | None
    max_run_seconds: float


class Run:
    """The study never waits for its caller, who sees only the latest progress. It returns the ticket."""

    def __init__(
        self,
        prepared: Prepared,
        journal: Journal,
        resources: Resources,
        ticket: Ticket,
        *,
        arrived: float,
        deadline: float = math.inf,
        request_bytes: int = 0,
        scouts: AbstractContextManager[None] | None = None,
        count_samples: Callable[[int], None] = lambda _: None,
    ) -> None:
        settings = prepared.settings
        admission = ticket.admission
        self.prepared = prepared
        self.journal = journal
        self.waited_seconds = 0.0
        self._ticket = ticket
        self._arrived = arrived
        self._max_run_seconds = resources.max_run_seconds
        threads = min(admission.threads, settings.threads or admission.threads)
        self._memory_bytes = request_bytes + prepared.memory_bytes(threads)
        local = Threads(resources.pool, threads, partial(admission.fair_share, ticket))
        self._context: Context = Context(
            seed=settings.seed,
            rule=replace(
                settings.rule,
                deadline=_time_to_answer(arrived, deadline),
                run_limit_seconds=resources.max_run_seconds,
            ),
            local=local,
            workers=resources.cluster(settings.threads) if resources.cluster else local,
            journal=journal,
            clock=_without_loading(ticket.seconds_run),
            count_samples=count_samples,
        )
        self._scouts = scouts or nullcontext()
        self._progress = v1.Progress(stage=v1.STAGE_PREPARING)
        self._result: v1.StudyResult | None = None
        self._failure: Exception | None = None
        self._ended = threading.Event()
        threading.Thread(target=self._compute, name="gridrisk-study", daemon=True).start()

    @property
    def has_ended(self) -> bool:
        return self._ended.is_set()

    def cancel(self) -> None:
        """Stop at the study's next yield."""
        self._ended.set()

    def latest(self) -> v1.Progress:
        progress = v1.Progress()
        progress.CopyFrom(self._progress)
        progress.elapsed_seconds = time.monotonic() - self._arrived
        if self._ticket.is_waiting and self._ticket.admission.queued:
            progress.stage = v1.STAGE_QUEUED
            progress.ClearField("remaining_seconds")
        elif is_compiling() and not progress.samples:
            progress.stage = v1.STAGE_COMPILING
        return progress

    def progress(self) -> Iterator[v1.Progress]:
        """Progress at the caller's pace, until the study ends or is cancelled."""
        interval = self.prepared.settings.progress_interval_seconds
        due = time.monotonic()
        while True:
            yield self.latest()
            # Beats that a slow reader missed are skipped, not sent in a burst.
            due += interval * (1 + (time.monotonic() - due) // interval)
            if self._wait(due):
                return

    def result(self) -> v1.StudyResult | None:
        """Wait for the result. None if the study was cancelled."""
        self._wait(math.inf)
        # A failure's trace holds this run, and so all of its arrays.
        failure = self._failure
        self._failure = None
        if failure:
            raise failure
        return self._result

    def _wait(self, until: float) -> bool:
        """Whether the study has ended by then. Its limit is judged here, as it may be deep in some work."""
        rule = self._context.rule
        while not self.has_ended and (left := until - time.monotonic()) > 0:
            has_ended = self._ended.wait(min(left, _POLL_SECONDS if rule.is_firm else threading.TIMEOUT_MAX))
            if not has_ended and rule.is_overdue(self._context.clock()) and not self._has_answer():
                self._failure = NoAnswerError(rule.time_limit_seconds)
                self.cancel()
        return self.has_ended

    def _has_answer(self) -> bool:
        """If so the study sees the time itself, and is about to end."""
        job = self.prepared.job
        progress = self._progress
        assert job
        has_samples = progress.samples and job.sampling and job.sampling.can_stop_early and not job.is_search
        return bool(has_samples or progress.sweep_points or self.journal.is_closed)

    def _compute(self) -> None:
        assert self.prepared.job is not None
        try:
            started = time.monotonic()
            self._ticket.admission.hold(self._ticket, self._memory_bytes, self._ended.is_set)
            self.waited_seconds += time.monotonic() - started
            if self._takes_turn():
                with self._scouts, closing(self.prepared.job.run(self._context)) as updates:
                    while self._takes_turn():
                        self._progress = next(updates)
        except StopIteration as finished:
            self._finish(finished.value)
        except Exception as failure:
            self._failure = failure
        finally:
            self._ticket.admission.leave(self._ticket)
            self._ended.set()

    def _takes_turn(self) -> bool:
        """False if the study is cancelled."""
        started = time.monotonic()
        self._ticket.admission.take_turn(self._ticket, self._cannot_wait)
        self.waited_seconds += time.monotonic() - started
        if self._ticket.seconds_run() > _OVERTIME * self._max_run_seconds:
            raise RunLimitError(
                f"the study passed this server's limit of {self._max_run_seconds:g} s of run time."
            )
        return not self.has_ended

    def _cannot_wait(self) -> bool:
        """Near its deadline, a study that has samples needs only a moment to answer from them."""
        has_samples = self._progress.samples > 0 or self.journal.resumed() is not None
        return self.has_ended or (has_samples and time.monotonic() >= self._context.rule.deadline)

    def _finish(self, result: v1.StudyResult) -> None:
        if field := first_not_finite(result):
            text = f"{field} came out as no finite number; the inputs may be too extreme."
            self._failure = SolverError(text)
            return
        result.warnings.extend([*self._context.warnings, *self.prepared.findings.warnings])
        result.run.service_version = __version__
        result.run.input_sha256 = self.prepared.input_sha256
        result.run.elapsed_seconds = time.monotonic() - self._arrived
        self._result = result


def _without_loading(clock: Callable[[], float]) -> Callable[[], float]:
    """A first run must not spend its time limit on compiling."""
    before = seconds_loading()
    return lambda: max(0.0, clock() - (seconds_loading() - before))


def _time_to_answer(arrived: float, deadline: float) -> float:
    """When to stop sampling, so that the result reaches the caller before the deadline."""
    if deadline == math.inf:
        return deadline
    allowed = deadline - arrived
    return deadline - min(allowed / 2, max(0.2, min(1.0, allowed / 10)))
