"""A running search: its answer so far, its time, and the years that it samples.

It tells no time left, as the number of rounds to come is not known.
"""

import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.model.problems import not_converged
from gridrisk.montecarlo.driver import Context, drive
from gridrisk.montecarlo.journal import JournalError
from gridrisk.montecarlo.stopping import StoppingRule
from gridrisk.montecarlo.tally import Tally
from gridrisk.searches.risk import Trials
from gridrisk.work import Working

OUT_OF_TIME = (v1.STOP_REASON_TIME_LIMIT, v1.STOP_REASON_DEADLINE)
# The rule of three: what none of n samples shows has a chance of at most 3 / n, at 95% confidence.
UNSEEN_SAMPLES = 3.0
# A search's answer can meet its target long before the index under it is known. An index that is rougher than
# this may have met none of its worst years, and then both it and its error are too low.
MOST_INDEX_VARIATION = 0.05


@dataclass(frozen=True)
class Means:
    """Of some columns of yearly figures."""

    samples: int
    values: Floats
    covariance: Floats  # of the values
    hits: Floats  # by column: the years in which it was not zero

    @classmethod
    def of(cls, tally: Tally) -> "Means":
        covariance = tally.covariance_of_mean()
        return cls(
            tally.samples,
            tally.mean,
            0 * tally.comoment if covariance is None else covariance,
            tally.sums["hits"],
        )

    def error(self, weights: Floats) -> float:
        """The standard error of a weighted sum. What rounding leaves of none is none."""
        variance = float(weights @ self.covariance @ weights)
        noise = 1e-12 * float(weights**2 @ (self.covariance.diagonal() + 1e-12 * self.values**2))
        return math.sqrt(variance) if variance > noise else 0.0

    def unseen(self, weights: Floats) -> float:
        """What a kind of year that no sample has shown may add to a weighted sum, at 95% confidence.

        Its chance is up to 3 / n, and it is taken to be as bad as the years that have a loss: E[x^2] / E[x].
        """
        value = float(weights @ self.values)
        if value <= 0:
            return 0.0
        return UNSEEN_SAMPLES * (self.error(weights) ** 2 / value + value / self.samples)


class Watch:
    def __init__(self, context: Context, method: "v1.PlanningMethod.ValueType") -> None:
        self.context = context
        self.method = method
        self.progress = v1.Progress(stage=v1.STAGE_RUNNING)
        self.stop_reason = (
            v1.STOP_REASON_COMPLETED if method == v1.PLANNING_METHOD_EXACT else v1.STOP_REASON_SAMPLE_LIMIT
        )
        self.part = ""
        self.samples = 0
        self.is_converged = True
        self.doubts: list[str] = []  # for the result's warnings
        self.caveats: dict[str, v1.Caveat] = {}  # of some of those

    def doubt(self, text: str, clause: str) -> None:
        """One that the answer must name, as the reason for stopping does not tell it."""
        self.doubts.append(text)
        self.caveats[text] = not_converged(clause)

    def unresolved(self, cause: str) -> None:
        text = f"noise leaves the answer unresolved: {cause}. Take more samples."
        self.doubt(text, "the samples are too few to settle it")

    def tell(self, figure: str, estimate: v1.Estimate, samples: int = 0) -> None:
        search = v1.SearchProgress(figure=figure, estimate=estimate, method=self.method, part=self.part)
        self.progress = v1.Progress(stage=v1.STAGE_RUNNING, search=search, samples=samples)

    def seconds_left(self) -> float:
        return self.context.seconds_left()

    def cut_short(self) -> None:
        is_deadline = self.context.rule.deadline - time.monotonic() <= self.seconds_left() + 1e-3
        self.stop_reason = v1.STOP_REASON_DEADLINE if is_deadline else v1.STOP_REASON_TIME_LIMIT
        self.context.journal.close()

    def is_late(self, kept_seconds: float = 0.0) -> bool:
        """If so, the search must end with what it has. Some time may be kept for what comes after it."""
        if is_late := self.seconds_left() <= kept_seconds:
            self.cut_short()
        return is_late

    def rule(self, time_share: float = 1.0, years: int | None = None) -> StoppingRule:
        """The study's own with a share of the time that is left, or for a set number of years."""
        rule = self.context.within(self.seconds_left() * time_share).rule
        return replace(rule, target=None, max_samples=years) if years else rule

    def ended(self, reason: "v1.StopReason.ValueType") -> None:
        """One part that ran out of time counts for all."""
        if reason in OUT_OF_TIME:
            self.cut_short()
        elif self.stop_reason not in OUT_OF_TIME and reason == v1.STOP_REASON_CONVERGED:
            self.stop_reason = reason

    def sample(
        self,
        trials: Trials,
        rule: StoppingRule,
        variation: Callable[[Means], float] | None = None,
        *,
        is_decided: Callable[[Means], bool] = lambda _: False,
        is_small: bool = False,
    ) -> Working[Means]:
        """Run some trials, unless an earlier call did.

        `variation` sees each batch, and gives what the rule's target is for. A small run stays off a cluster.
        """
        context = replace(
            self.context, rule=rule, workers=self.context.local if is_small else self.context.workers
        )
        part = yield from self.context.journal.once(
            partial(self._drive, trials, context, variation, is_decided)
        )
        size = trials.columns
        if (
            len(part.values) != (size + 1) ** 2 + 1
            or part.values[0] < 1
            or part.values[1] not in v1.StopReason.values()
        ):
            raise JournalError
        self.ended(v1.StopReason.ValueType(int(part.values[1])))
        rows = np.reshape(part.values[2:], (size + 2, size))
        return Means(int(part.values[0]), rows[0], rows[2:], rows[1])

    def _drive(
        self,
        trials: Trials,
        context: Context,
        variation: Callable[[Means], float] | None,
        is_decided: Callable[[Means], bool],
    ) -> Working[v1.FinishedPart]:
        means = None
        worst = math.inf
        reason = None

        def look(tally: Tally) -> float:
            nonlocal means, worst
            if means is None or means.samples != tally.samples:
                means = Means.of(tally)
                worst = variation(means) if variation else math.inf
            return worst

        with closing(drive(trials, look, context)) as standings:
            for standing in standings:
                if standing:
                    look(standing.tally)
                    assert means is not None
                    if (reason := standing.stop_reason) or is_decided(means):
                        break
                yield 0.0
        assert means is not None
        return v1.FinishedPart(
            values=[means.samples, reason or 0, *means.values, *means.hits, *means.covariance.ravel()]
        )
