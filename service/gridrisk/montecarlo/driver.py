"""Runs any simulation in numbered batches and merges them in order."""

import math
import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol, runtime_checkable

from gridrisk import v1
from gridrisk.montecarlo import training
from gridrisk.montecarlo.journal import Journal, JournalError, restored
from gridrisk.montecarlo.pool import Workers, in_order, stretches
from gridrisk.montecarlo.stopping import StoppingRule, Watched
from gridrisk.montecarlo.tally import Tally
from gridrisk.work import Working, mapped

_ENDLESS = 2**59  # samples, for a run with no limit


class Simulation(Protocol):
    """Numbered samples, whose values depend on nothing but the seed and their number."""

    @property
    def batch_samples(self) -> int:
        """Set by the request alone, and small enough that a batch ends well within a second, or
        else calls pool.stop_if_cancelled."""

    def run(self, first_sample: int, samples: int) -> Tally: ...


@runtime_checkable
class Weighted(Simulation, Protocol):
    """One that may follow an importance-sampling proposal."""

    @property
    def is_weighted(self) -> bool: ...

    def plainly(self) -> Simulation: ...


class Review(Protocol):
    """Looks over a tally after each batch, and gives the one to report. It may raise UntrustedError.

    Only where the run would stop may it take time.
    """

    def __call__(self, tally: Tally, *, is_stopping: bool) -> Working[Tally]: ...


class UntrustedError(Exception):
    """A run has shown that its importance sampling misses part of the risk."""


@dataclass(frozen=True)
class Context:
    """What the server lends to a running study."""

    seed: int
    rule: StoppingRule
    local: Workers  # for setting up
    workers: Workers  # for the batches: a cluster, or else the same
    journal: Journal
    # Seconds since the study began. It stands still while the study waits for its turn or for kernels.
    clock: Callable[[], float]
    count_samples: Callable[[int], None]
    warnings: list[v1.Problem] = field(default_factory=list)  # which join the result's

    def seconds_left(self) -> float:
        rule = self.rule
        limit = min(rule.time_limit_seconds, rule.run_limit_seconds)
        return min(limit - self.clock(), rule.deadline - time.monotonic())

    def within(self, seconds: float) -> "Context":
        """For a part of the study, with a time limit of its own from now."""
        return replace(self, rule=replace(self.rule, time_limit_seconds=self.clock() + seconds))

    def start_training(self) -> training.Training:
        kept_seconds = (1 - training.SHARE) * self.seconds_left()
        return training.Training(lambda: self.seconds_left() < kept_seconds, self.warnings)


@dataclass(frozen=True)
class Standing:
    """Where a run stands. The last one has a stop reason."""

    tally: Tally
    remaining_seconds: float | None
    stop_reason: "v1.StopReason.ValueType | None"


@dataclass
class _Pace:
    """Foresees the end of a run. The first round of batches may wait for kernels, so it is not timed."""

    round_samples: int
    first_at: float | None = None
    ends_at: float | None = None

    def note(self, now: float, samples: int, wanted: float) -> None:
        self.first_at = now if self.first_at is None else self.first_at
        if samples >= 2 * self.round_samples:
            self.ends_at = now + (wanted - samples) * (now - self.first_at) / (samples - self.round_samples)

    def seconds_left(self, now: float, to_limit: float) -> float | None:
        if self.first_at is None or self.ends_at is None or self.ends_at < now:
            return None
        # A run with no end in sight may yet find one, until it is well on its way to the limit.
        if not math.isfinite(self.ends_at):
            return to_limit if to_limit <= 4 * (now - self.first_at) else None
        return min(self.ends_at - now, to_limit)


def drive(
    simulation: Simulation, watched: Watched, context: Context, review: Review | None = None
) -> Generator[Standing | None, None, None]:
    """Yield the standing after each batch, and None while waiting for the first.

    Closing the generator cancels the run.
    """
    rule = context.rule
    size = simulation.batch_samples
    saved = context.journal.resumed()
    first, earlier_seconds = (saved.samples, saved.seconds) if saved else (0, 0.0)
    end = rule.max_samples or _ENDLESS
    if first % size or first >= end or (saved and not (first and earlier_seconds >= 0)):
        raise JournalError
    total: Tally | None = None
    began = context.clock()
    pace = _Pace(size * context.workers.threads)
    with closing(in_order(simulation.run, stretches(first, end, size), context.workers)) as batches:
        for batch in batches:
            if batch is not None:
                context.count_samples(batch.samples)
                before = restored(saved, batch) if saved and total is None else total
                total = batch if before is None else before.merged(batch)
            if total is None:
                yield None
                continue
            reason = rule.reason_to_stop(total, watched)
            shown = total
            if review:
                waiting = partial(_always, Standing(total, None, None))
                shown = yield from mapped(review(total, is_stopping=reason is not None), waiting)
                reason = reason and rule.reason_to_stop(shown, watched)
            now = context.clock()
            seconds = earlier_seconds + now - began
            to_limit = min(rule.time_limit_seconds - earlier_seconds - now, rule.run_limit_seconds - now)
            to_deadline = rule.deadline - time.monotonic()
            if reason is None and min(to_limit, to_deadline) <= 0:
                reason = v1.STOP_REASON_DEADLINE if to_deadline < to_limit else v1.STOP_REASON_TIME_LIMIT
                context.journal.close()
            if reason is not None:
                break
            if batch is not None:
                context.journal.keep(total, seconds)
                pace.note(now, total.samples - first, rule.samples_wanted(shown, watched) - first)
            yield Standing(shown, pace.seconds_left(now, min(to_limit, to_deadline)), None)
    yield Standing(shown, 0.0, reason)


def _always(standing: Standing, _: float) -> Standing:
    return standing
