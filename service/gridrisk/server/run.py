"""One study in flight: computed on its own thread, and watched by the call that asked for it."""

import math
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace

from gridrisk import __version__, kernels, v1
from gridrisk.montecarlo.pool import Workers
from gridrisk.studies.catalogue import Prepared
from gridrisk.studies.job import Context


class Run:
    """The study never waits for its caller, who sees only the latest progress."""

    def __init__(
        self, prepared: Prepared, arrived: float, deadline: float, pool: Executor, threads: int
    ) -> None:
        settings = prepared.settings
        self._prepared = prepared
        self._arrived = arrived
        self._context = Context(
            seed=settings.seed,
            rule=replace(settings.rule, deadline=_time_to_answer(arrived, deadline)),
            workers=Workers(pool, min(threads, settings.threads or threads)),
        )
        self._progress = v1.Progress(stage=v1.STAGE_PREPARING)
        self._result: v1.StudyResult | None = None
        self._failure: Exception | None = None
        self._ended = threading.Event()
        threading.Thread(target=self._compute, name="gridrisk-study", daemon=True).start()

    def cancel(self) -> None:
        """Stop at the study's next yield."""
        self._ended.set()

    def progress(self) -> Iterator[v1.Progress]:
        """Progress at the caller's pace, until the study ends or is cancelled."""
        interval = self._prepared.settings.progress_interval_seconds
        due = time.monotonic()
        while True:
            progress = v1.Progress()
            progress.CopyFrom(self._progress)
            progress.elapsed_seconds = time.monotonic() - self._arrived
            if kernels.is_compiling() and not progress.samples:
                progress.stage = v1.STAGE_COMPILING
            yield progress
            # Beats that a slow reader missed are skipped, not sent in a burst.
            due += interval * (1 + (time.monotonic() - due) // interval)
            if self._ended.wait(due - time.monotonic()):
                return

    def result(self) -> v1.StudyResult | None:
        """Wait for the result. None if the study was cancelled."""
        self._ended.wait()
        if self._failure:
            raise self._failure
        return self._result

    def _compute(self) -> None:
        assert self._prepared.job is not None
        try:
            with closing(self._prepared.job.run(self._context)) as updates:
                while not self._ended.is_set():
                    self._progress = next(updates)
        except StopIteration as finished:
            self._result = self._finish(finished.value)
        except Exception as failure:
            self._failure = failure
        finally:
            self._ended.set()

    def _finish(self, result: v1.StudyResult) -> v1.StudyResult:
        result.warnings.extend(self._prepared.findings.warnings)
        result.run.service_version = __version__
        result.run.elapsed_seconds = time.monotonic() - self._arrived
        return result


def _time_to_answer(arrived: float, deadline: float) -> float:
    """When to stop sampling, so that the result reaches the caller before the deadline."""
    if deadline == math.inf:
        return deadline
    allowed = deadline - arrived
    return deadline - min(allowed / 2, max(0.2, min(1.0, allowed / 10)))
