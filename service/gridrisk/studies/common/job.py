"""What a study is to the server, and the two ways in which studies report progress."""

import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from google.protobuf.message import Message

from gridrisk import v1
from gridrisk.model.horizon import Horizon
from gridrisk.model.problems import Place
from gridrisk.montecarlo import figures
from gridrisk.montecarlo.driver import Context as Context
from gridrisk.montecarlo.driver import Review, Simulation, Standing, UntrustedError, Weighted, drive
from gridrisk.montecarlo.figures import UNFORESEEN, Column
from gridrisk.montecarlo.groups import describe_groups
from gridrisk.montecarlo.journal import has_sum
from gridrisk.montecarlo.stopping import DEFAULT_TARGET, LEAST_HITS, Watched, meets, worst_variation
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
Run = Callable[[Context], Reporting[v1.StudyResult]]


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
    run: Run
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


def preparing(work: Working[T]) -> Reporting[T]:
    return report(work, v1.STAGE_PREPARING)


def completed(*, threads: int = 1, **facts: Any) -> v1.StudyResult:
    """The frame of a result that no stopping rule bears on. The facts are fields of its run summary."""
    run = v1.RunSummary(stop_reason=v1.STOP_REASON_COMPLETED, converged=True, threads=threads, **facts)
    return v1.StudyResult(run=run)


def run_exactly(kind: str, answer: Working[Message]) -> Reporting[v1.StudyResult]:
    """Run a study that does not sample, from the work that gives its own part of the result."""
    result = completed()
    getattr(result, kind).CopyFrom((yield from report(answer)))
    return result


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

    def follow(simulation: Simulation) -> Reporting[Standing]:
        progress = v1.Progress(stage=v1.STAGE_RUNNING)
        due = 0.0
        with closing(drive(simulation, watched, context, review)) as standings:
            for standing in standings:
                if standing and standing.stop_reason is not None:
                    break
                if standing and (started := time.monotonic()) >= due:
                    progress = v1.Progress(
                        stage=v1.STAGE_RUNNING, remaining_seconds=standing.remaining_seconds
                    )
                    progress.MergeFrom(describe(standing.tally))
                    progress.samples = standing.tally.samples
                    due = started + (time.monotonic() - started) / _MOST_TIME_DESCRIBING
                yield progress
        assert standing is not None
        return standing

    # A saved tally without the proposal's own sum is from a run that had already started again.
    saved = context.journal.resumed()
    if (
        isinstance(simulation, Weighted)
        and simulation.is_weighted
        and saved
        and not has_sum(saved, UNFORESEEN)
    ):
        context.warnings.append(_SAMPLED_PLAINLY)
        simulation = simulation.plainly()
    try:
        last = yield from follow(simulation)
    except UntrustedError:
        assert isinstance(simulation, Weighted)
        context.warnings.append(_SAMPLED_PLAINLY)
        context.journal.start_again()
        last = yield from follow(simulation.plainly())
    return last.tally, _frame(last, watched, context)


def sample_indices(
    simulation: Simulation, context: Context, columns: dict[str, Column], horizon: Horizon, review: Review
) -> Reporting[tuple[Tally, v1.StudyResult, v1.Indices]]:
    """The same for a study that streams the usual indices, which it gets too."""
    indices = partial(figures.possible_indices, columns, horizon)
    tally, result = yield from sample(
        simulation,
        context,
        figures.watched(columns),
        lambda tally: v1.Progress(indices=indices(tally)),
        review,
    )
    return tally, result, indices(tally)


def _frame(last: Standing, watched: Watched, context: Context) -> v1.StudyResult:
    assert last.stop_reason is not None
    tally = last.tally
    rule = context.rule
    run = v1.RunSummary(
        samples=tally.samples,
        stop_reason=last.stop_reason,
        seed=context.seed,
        threads=context.workers.threads,
    )
    doubt = None
    if not watched:
        run.converged = tally.samples == rule.max_samples
        if not run.converged:
            doubt = f"time ran out after {tally.samples} of {rule.max_samples} samples."
    else:
        run.converged = meets(tally, watched, rule.target or DEFAULT_TARGET)
        if tally.hits < LEAST_HITS:
            doubt = f"not converged: {_few_hits(tally)}."
        elif rule.target and not run.converged:
            reached = worst_variation(tally, watched)
            doubt = f"not converged: the coefficient of variation is {reached:.3g}, not {rule.target:g}."
    warnings = [v1.Problem(field="study.settings", description=doubt)] if doubt else []
    groups = describe_groups(tally.sums["groups"]) if "groups" in tally.sums else None
    return v1.StudyResult(run=run, warnings=warnings, sample_groups=groups)


def _few_hits(tally: Tally) -> str:
    if tally.hits == tally.samples:
        return f"with only {tally.samples} samples, the error bars are rough"
    if tally.hits:
        return f"only {tally.hits} of {tally.samples} samples had a loss, so the error bars are rough"
    return f"none of {tally.samples} samples had a loss, so only upper bounds are known"
