"""Runs any simulation in numbered batches and merges them in order."""

import math
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Protocol

from gridrisk import v1
from gridrisk.montecarlo.pool import Workers, in_order
from gridrisk.montecarlo.stopping import StoppingRule, Watched
from gridrisk.montecarlo.tally import Tally


class Simulation(Protocol):
    """Numbered samples, whose values depend on nothing but the seed and their number."""

    @property
    def batch_samples(self) -> int:
        """Set by the request alone, and small enough that a batch ends well within a second, or
        else calls pool.stop_if_cancelled."""

    def run(self, first_sample: int, samples: int) -> Tally: ...


@dataclass(frozen=True)
class Standing:
    """Where a run stands. The last one has a stop reason."""

    tally: Tally
    remaining_seconds: float | None
    stop_reason: "v1.StopReason.ValueType | None"


def drive(
    simulation: Simulation, rule: StoppingRule, watched: Watched, workers: Workers
) -> Generator[Standing | None, None, None]:
    """Yield the standing after each batch, and None while waiting for the first.

    Closing the generator cancels the run.
    """
    total: Tally | None = None
    started = time.monotonic()
    time_limit = started + rule.time_limit_seconds
    with closing(in_order(_batches(simulation, rule.max_samples), workers)) as batches:
        for batch in batches:
            if batch is not None:
                total = batch if total is None else total.merged(batch)
            if total is None:
                # The first batch may have waited for a compiler, which says nothing of the pace.
                started = time.monotonic()
                yield None
                continue
            now = time.monotonic()
            reason = rule.reason_to_stop(total, watched)
            if reason is None and now >= min(time_limit, rule.deadline):
                is_deadline = rule.deadline < time_limit
                reason = v1.STOP_REASON_DEADLINE if is_deadline else v1.STOP_REASON_TIME_LIMIT
            if reason is not None:
                break
            to_go = rule.samples_wanted(total, watched) / total.samples - 1
            remaining = min(to_go * max(now - started, 1e-6), time_limit - now, rule.deadline - now)
            yield Standing(total, max(0.0, remaining) if math.isfinite(remaining) else None, None)
    assert total is not None
    yield Standing(total, 0.0, reason)


def _batches(simulation: Simulation, max_samples: int | None) -> Iterator[Callable[[], Tally]]:
    size, end = simulation.batch_samples, max_samples or 2**62
    return (partial(simulation.run, start, min(size, end - start)) for start in range(0, end, size))
