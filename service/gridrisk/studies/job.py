"""What a study is to the server, and the two ways in which studies report progress."""

import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from typing import TypeVar

from gridrisk import v1
from gridrisk.montecarlo.driver import Simulation, Workers, drive
from gridrisk.montecarlo.stopping import (
    DEFAULT_TARGET,
    LEAST_HITS,
    StoppingRule,
    Watched,
    meets,
    worst_variation,
)
from gridrisk.montecarlo.tally import Tally
from gridrisk.work import Working

T = TypeVar("T")

# Yields progress and returns a value. It is cancelled by being closed, so it must yield often.
Reporting = Generator[v1.Progress, None, T]


@dataclass(frozen=True)
class Context:
    """What the server lends to a running study."""

    seed: int
    rule: StoppingRule
    workers: Workers


@dataclass(frozen=True)
class Job:
    run: Callable[[Context], Reporting[v1.StudyResult]]
    is_sampled: bool


def report(work: Working[T], stage: "v1.Stage.ValueType" = v1.STAGE_RUNNING) -> Reporting[T]:
    """Report work that does not sample."""
    started = time.monotonic()
    with closing(work):
        while True:
            try:
                done = next(work)
            except StopIteration as finished:
                value: T = finished.value
                return value
            progress = v1.Progress(stage=stage)
            if done > 0 and stage == v1.STAGE_RUNNING:
                progress.remaining_seconds = (time.monotonic() - started) * max(0, 1 - done) / done
            yield progress


def completed() -> v1.StudyResult:
    """The frame of the result of a method that does not sample."""
    run = v1.RunSummary(stop_reason=v1.STOP_REASON_COMPLETED, converged=True, threads=1)
    return v1.StudyResult(run=run)


def sample(
    simulation: Simulation, context: Context, watched: Watched, indices: Callable[[Tally], v1.Indices]
) -> Reporting[tuple[Tally, v1.StudyResult]]:
    """Run a simulation to its stop. Returns its tally and the frame of its result."""
    with closing(drive(simulation, context.rule, watched, context.workers)) as standings:
        for standing in standings:
            if standing is None:
                yield v1.Progress(stage=v1.STAGE_RUNNING)
                continue
            if standing.stop_reason is not None:
                break
            yield v1.Progress(
                stage=v1.STAGE_RUNNING,
                indices=indices(standing.tally),
                samples=standing.tally.samples,
                remaining_seconds=standing.remaining_seconds,
            )
    assert standing is not None
    assert standing.stop_reason is not None
    tally, target = standing.tally, context.rule.target or DEFAULT_TARGET
    run = v1.RunSummary(
        samples=tally.samples,
        stop_reason=standing.stop_reason,
        seed=context.seed,
        converged=meets(tally, watched, target),
        threads=context.workers.threads,
    )
    result = v1.StudyResult(run=run)
    if tally.hits < LEAST_HITS:
        result.warnings.add(field="study.settings", description=_few_hits(tally))
    elif context.rule.target and not run.converged:
        reached = worst_variation(tally, watched)
        text = f"not converged: the coefficient of variation is {reached:.3g}; the target is {target:g}."
        result.warnings.add(field="study.settings", description=text)
    return tally, result


def _few_hits(tally: Tally) -> str:
    count, effect = "none", "only upper bounds are known"
    if tally.hits:
        count, effect = f"only {tally.hits}", "the error bars are rough"
    return f"not converged: {count} of {tally.samples} samples had a loss, so {effect}."
