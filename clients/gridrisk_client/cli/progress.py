"""Shows progress on standard error: a live table on a terminal, and plain lines elsewhere."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gridrisk import v1
from gridrisk_client.cli.exits import tell
from gridrisk_client.views import text
from gridrisk_client.views.sections import indices_table
from gridrisk_client.views.wind import commitments_table

Show = Callable[[v1.Progress], None]

_COMPILING = "Compiling the numerical kernels. This happens once for each method; later runs start at once."

_STAGES = {
    v1.STAGE_PREPARING: "setting up",
    v1.STAGE_QUEUED: "waiting for a turn",
    v1.STAGE_TRAINING: "training the sampler",
}
# In a pipe, only news is told.
_FIRST_TOLD_SECONDS = 1.0  # a stage that ends sooner is none
_RETOLD_SECONDS = 10.0  # a longer silence would look like a hang
_NEWS_GROWTH = 2  # in the samples, below which the figures hardly change


def usual_interval_seconds() -> float:
    return 0.1 if sys.stderr.isatty() else 0.5


@contextmanager
def progress_display() -> Iterator[Show]:
    if not sys.stderr.isatty():
        yield _PlainLines().show
        return
    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.text import Text

    with Live(console=Console(stderr=True), auto_refresh=False, transient=True) as live:

        def show(progress: v1.Progress) -> None:
            total = progress.elapsed_seconds + progress.remaining_seconds
            is_known = progress.HasField("remaining_seconds")
            bar = ProgressBar(total if is_known else None, progress.elapsed_seconds, width=60)
            lines = "\n" + (_COMPILING if progress.stage == v1.STAGE_COMPILING else _status(progress))
            if progress.HasField("indices"):
                lines += f"\n\n{indices_table(progress.indices, is_sampled=bool(progress.samples))}"
            elif progress.commitments:
                lines += f"\n\n{commitments_table(progress.commitments)}"
            live.update(Group(bar, Text(lines, no_wrap=True)), refresh=True)

        yield show


class _PlainLines:
    def __init__(self) -> None:
        self._told = v1.Progress()
        self._told_of_compiling = False

    def _is_news(self, progress: v1.Progress) -> bool:
        told = self._told
        waited = progress.elapsed_seconds - told.elapsed_seconds
        if progress.stage != told.stage:
            return (
                bool(progress.samples) or progress.stage == v1.STAGE_QUEUED or waited >= _FIRST_TOLD_SECONDS
            )
        is_further = _part(progress) != _part(told) or progress.samples > _NEWS_GROWTH * told.samples
        return is_further or waited >= _RETOLD_SECONDS

    def show(self, progress: v1.Progress) -> None:
        if progress.stage == v1.STAGE_COMPILING:
            if not self._told_of_compiling:
                tell(_COMPILING)
            self._told_of_compiling = True
        elif self._is_news(progress):
            self._told = progress
            figures = [
                f"{field.name} {text.number(estimate.value, 4)} ({text.interval(estimate)})"
                for field, estimate in progress.indices.ListFields()
                if field.name in ("lolh", "eue_mwh")
            ]
            tell("  ".join([_status(progress), *figures]))


def _part(progress: v1.Progress) -> object:
    return progress.search.figure, progress.search.part, len(progress.orders), len(progress.sweep_points)


def _status(progress: v1.Progress) -> str:
    status = f"{progress.elapsed_seconds:.1f} s"
    if stage := _STAGES.get(progress.stage, "" if progress.samples else "running"):
        status += f", {stage}"
    if progress.samples:
        status += f", {progress.samples:,} samples"
    if search := progress.search if progress.HasField("search") else None:
        part = text.printable(f" for {search.part}" * bool(search.part))
        bracket = text.interval(search.estimate, 5)
        status += f", {search.figure}{part} {text.number(search.estimate.value, 5)} ({bracket or 'or more'})"
    if mix := progress.portfolio if progress.HasField("portfolio") else None:
        cost = text.number(mix.cost_per_year.value)
        bound = text.number(mix.cost_bound_per_year)
        status += f", the best mix costs {cost} and none under {bound}"
    if progress.orders:
        status += f", order {progress.orders[-1].order} done"
    if progress.insecurity_probability:
        highest = max(progress.insecurity_probability, key=lambda estimate: estimate.value)
        status += f", highest risk {highest.value:.4f} ({text.interval(highest, 3)})"
    if steps := progress.outlook.steps:
        highest = steps[progress.outlook.riskiest_step].lolp
        status += f", highest risk {text.number(highest.value, 3)} ({text.interval(highest, 3)})"
    if progress.HasField("remaining_seconds"):
        status += f", about {progress.remaining_seconds:.1f} s left"
    return status
