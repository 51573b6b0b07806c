"""What a study is to the server, and the two ways in which studies report progress."""

import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from typing import TypeVar

from google.protobuf.message import Message

from gridrisk import v1
from gridrisk.model.problems import Place
from gridrisk.montecarlo.driver import Context as Context
from gridrisk.montecarlo.driver import Review, Simulation, Standing, UntrustedError, Weighted, drive
from gridrisk.montecarlo.figures import UNFORESEEN
from gridrisk.montecarlo.groups import describe_groups
from gridrisk.montecarlo.journal import has_sum
from gridrisk.montecarlo.stopping import (
    DEFAULT_TARGET,
    LEAST_HITS,
    Watched,
    meets,
    worst_variation,
)
from gridrisk.montecarlo.tally import Tally
from gridrisk.studies.common.memory import NOTHING, Memory
from gridrisk.work import TRAINING, Working, mapped

T = TypeVar("T")

_MOST_TIME_DESCRIBING = 0.05  # as a share of the run
_LEAST_DONE_TO_FORESEE = 0.01
_SAMPLED_PLAINLY = v1.Problem(
    field="study",
    description="importance sampling missed part of the risk, so the run started again with plain samples. "
    "Replay its years without `importance_sampling`.",
)

# Yields progress and returns a value. It is cancelled by being closed, so it must yield often.
Reporting = Generator[v1.Progress, None, T]


@dataclass(frozen=True)
class Places:
    """The parts of a Study message, through which they are read and their faults are named."""

    request: Place  # the study's own part, such as an AdequacyStudy
    components: Place  # the system
    settings: Place


@dataclass(frozen=True)
class Sampling:
    """Which run settings a sampled study takes."""

    default_samples: int | None = None  # None: it runs to a target coefficient of variation
    can_stop_early: bool = True


@dataclass(frozen=True)
class Job:
    run: Callable[[Context], Reporting[v1.StudyResult]]
    sampling: Sampling | None
    is_search: bool = False  # if so it takes a time limit, and if it samples a target too
    starts_now: bool = False  # whether lead time matters even without a renewable model
    memory: Memory = NOTHING  # beyond what any study needs


def report(work: Working[T], stage: "v1.Stage.ValueType" = v1.STAGE_RUNNING) -> Reporting[T]:
    """Report work that does not sample."""
    started = time.monotonic()
    last_done = 0.0
    ends_at = 0.0

    def describe(done: float) -> v1.Progress:
        nonlocal last_done, ends_at
        progress = v1.Progress(stage=v1.STAGE_TRAINING if done is TRAINING else stage)
        now = time.monotonic()
        if done > last_done and done >= _LEAST_DONE_TO_FORESEE:
            last_done = done
            ends_at = started + (now - started) / done
        if now < ends_at and stage == v1.STAGE_RUNNING:
            progress.remaining_seconds = ends_at - now
        return progress

    return (yield from mapped(work, describe))


def completed() -> v1.StudyResult:
    """The frame of the result of a method that does not sample."""
    run = v1.RunSummary(stop_reason=v1.STOP_REASON_COMPLETED, converged=True, threads=1)
    return v1.StudyResult(run=run)


def exact_job(kind: str, answer: Callable[[Context], Working[Message]], memory: Memory = NOTHING) -> Job:
    """A study that does not sample, from the work that gives its own part of the result."""

    def run(context: Context) -> Reporting[v1.StudyResult]:
        result = completed()
        getattr(result, kind).CopyFrom((yield from report(answer(context))))
        return result

    return Job(run, None, memory=memory)


def sample(
    simulation: Simulation,
    context: Context,
    watched: Watched,
    describe: Callable[[Tally], v1.Progress],
    review: Review | None = None,
) -> Reporting[tuple[Tally, v1.StudyResult]]:
    """Run a simulation to its stop. Returns its tally and the frame of its result.

    If the review distrusts its proposal, it starts again without one.
    """
    try:
        if isinstance(simulation, Weighted) and simulation.is_weighted and _is_resumed_plainly(context):
            raise UntrustedError
        standing = yield from _follow(simulation, context, watched, describe, review)
    except UntrustedError:
        assert isinstance(simulation, Weighted)
        context.warnings.append(_SAMPLED_PLAINLY)
        if not _is_resumed_plainly(context):
            context.journal.start_again()
        standing = yield from _follow(simulation.plainly(), context, watched, describe, review)
    assert standing.stop_reason is not None
    tally = standing.tally
    rule = context.rule
    run = v1.RunSummary(
        samples=tally.samples,
        stop_reason=standing.stop_reason,
        seed=context.seed,
        threads=context.workers.threads,
    )
    caveat = None
    if not watched:
        run.converged = tally.samples == rule.max_samples
        caveat = (
            None if run.converged else f"time ran out after {tally.samples} of {rule.max_samples} samples."
        )
    else:
        run.converged = meets(tally, watched, rule.target or DEFAULT_TARGET)
        if tally.hits < LEAST_HITS:
            caveat = _few_hits(tally)
        elif rule.target and not run.converged:
            reached = worst_variation(tally, watched)
            caveat = f"not converged: the coefficient of variation is {reached:.3g}, not {rule.target:g}."
    warnings = [v1.Problem(field="study.settings", description=caveat)] if caveat else []
    groups = describe_groups(tally.sums["groups"]) if "groups" in tally.sums else None
    return tally, v1.StudyResult(run=run, warnings=warnings, sample_groups=groups)


def _follow(
    simulation: Simulation,
    context: Context,
    watched: Watched,
    describe: Callable[[Tally], v1.Progress],
    review: Review | None,
) -> Reporting[Standing]:
    progress = v1.Progress(stage=v1.STAGE_RUNNING)
    due = 0.0
    with closing(drive(simulation, watched, context, review)) as standings:
        for standing in standings:
            if standing and standing.stop_reason is not None:
                break
            if standing and (started := time.monotonic()) >= due:
                progress = describe(standing.tally)
                progress.MergeFrom(
                    v1.Progress(
                        stage=v1.STAGE_RUNNING,
                        samples=standing.tally.samples,
                        remaining_seconds=standing.remaining_seconds,
                    )
                )
                due = started + (time.monotonic() - started) / _MOST_TIME_DESCRIBING
            yield progress
    assert standing is not None
    return standing


def _is_resumed_plainly(context: Context) -> bool:
    saved = context.journal.resumed()
    return saved is not None and not has_sum(saved, UNFORESEEN)


def _few_hits(tally: Tally) -> str:
    if tally.hits == tally.samples:
        return f"not converged: with only {tally.samples} samples, the error bars are rough."
    count = "none"
    effect = "only upper bounds are known"
    if tally.hits:
        count = f"only {tally.hits}"
        effect = "the error bars are rough"
    return f"not converged: {count} of {tally.samples} samples had a loss, so {effect}."
