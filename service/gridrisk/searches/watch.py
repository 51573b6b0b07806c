"""A running search: its answer so far, its time, and the years that it samples.

It tells no time left, as the number of rounds to come is not known.
"""

import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.model.problems import not_converged
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.driver import Context, drive
from gridrisk.montecarlo.journal import JournalError
from gridrisk.montecarlo.stopping import DEFAULT_TARGET, LEAST_HITS, StoppingRule
from gridrisk.montecarlo.tally import Tally
from gridrisk.searches.risk import Trials
from gridrisk.work import Working

OUT_OF_TIME = (v1.STOP_REASON_TIME_LIMIT, v1.STOP_REASON_DEADLINE)
# The rule of three: what none of n samples shows has a chance of at most 3 / n, at 95% confidence.
UNSEEN_SAMPLES = 3.0
# A search's answer can meet its target long before the index under it is known. An index that is rougher than
# this may have met none of its worst years, and then both it and its error are too low.
_MOST_INDEX_VARIATION = 0.05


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
        covariance = 0 * tally.comoment if covariance is None else covariance
        return cls(tally.samples, tally.mean, covariance, tally.sums["hits"])

    def error(self, weights: Floats) -> float:
        """The standard error of a weighted sum. What rounding leaves of none is none."""
        variance = float(weights @ self.covariance @ weights)
        noise = 1e-12 * float(weights**2 @ (self.covariance.diagonal() + 1e-12 * self.values**2))
        return math.sqrt(variance) if variance > noise else 0.0

    def error_of(self, column: int) -> float:
        return self.error(np.eye(self.values.size)[column])

    def variation_of(self, column: int) -> float:
        return self.error_of(column) / self.values.item(column) if self.values[column] > 0 else 0.0

    def estimate_of(self, column: int, most: float) -> v1.Estimate:
        estimate = estimates.bounded(self.values.item(column), self.error_of(column), self.samples, most)
        estimates.cap(estimate, most)
        return estimate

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
        self._is_exact = method == v1.PLANNING_METHOD_EXACT
        self.stop_reason = v1.STOP_REASON_COMPLETED if self._is_exact else v1.STOP_REASON_SAMPLE_LIMIT
        self.part = ""
        self.samples = 0
        self.is_converged = True
        self._doubts: dict[str, v1.Caveat | None] = {}  # for the result's warnings

    def frame(self) -> v1.StudyResult:
        """The result, but for the study's own part."""
        late = {"time ran out, so this is the best answer so far.": None}
        doubts = late | self._doubts if self.stop_reason in OUT_OF_TIME else self._doubts
        run = v1.RunSummary(
            stop_reason=self.stop_reason, converged=self.is_converged and not doubts, threads=1
        )
        if not self._is_exact:
            run.samples = self.samples
            run.seed = self.context.seed
            run.threads = self.context.workers.threads
        result = v1.StudyResult(run=run)
        for text, caveat in doubts.items():
            result.warnings.add(field="study.settings", description=text, caveat=caveat)
        return result

    def doubt(self, text: str, clause: str = "") -> None:
        """With a clause the answer must name it, as the reason for stopping does not tell it."""
        self._doubts[text] = not_converged(clause) if clause else None

    def unresolved(self, cause: str) -> None:
        text = f"noise leaves the answer unresolved: {cause}. Take more samples."
        self.doubt(text, "the samples are too few to settle it")

    @property
    def index_target(self) -> float:
        """The coefficient of variation that an index under the answer must reach."""
        return min(self.context.rule.target or DEFAULT_TARGET, _MOST_INDEX_VARIATION)

    @staticmethod
    def trusts(hits: float, index_variation: float) -> bool:
        """Whether an index is known well enough for a search to end on it."""
        return hits >= LEAST_HITS and index_variation <= _MOST_INDEX_VARIATION

    def doubt_if_rough(self, index_variation: float) -> None:
        if index_variation > _MOST_INDEX_VARIATION:
            own = f"the index's own coefficient of variation is {index_variation:.2g}"
            self.unresolved(f"{own}, and the intervals need {_MOST_INDEX_VARIATION:g}")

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
        variation: Callable[[Means], float] = lambda _: math.inf,
        *,
        is_decided: Callable[[Means], bool] = lambda _: False,
        is_small: bool = False,
    ) -> Working[Means]:
        """Run some trials, unless an earlier call did.

        `variation` sees each batch, and gives what the rule's target is for. A small run stays off a cluster.
        """
        means: Means | None = None
        worst = math.inf

        def look(tally: Tally) -> float:
            nonlocal means, worst
            if means is None or means.samples != tally.samples:
                means = Means.of(tally)
                worst = variation(means)
            return worst

        def run() -> Working[v1.FinishedPart]:
            workers = self.context.local if is_small else self.context.workers
            reason = None
            with closing(drive(trials, look, replace(self.context, rule=rule, workers=workers))) as standings:
                for standing in standings:
                    if standing:
                        look(standing.tally)
                        assert means is not None
                        if (reason := standing.stop_reason) or is_decided(means):
                            break
                    yield 0.0
            assert means is not None
            figures = [*means.values, *means.hits, *means.covariance.ravel()]
            return v1.FinishedPart(values=[means.samples, reason or 0, *figures])

        values = (yield from self.context.journal.once(run)).values
        size = trials.columns
        if len(values) != 2 + (size + 2) * size or values[0] < 1 or values[1] not in v1.StopReason.values():
            raise JournalError
        self.ended(v1.StopReason.ValueType(int(values[1])))
        rows = np.reshape(values[2:], (size + 2, size))
        return Means(int(values[0]), rows[0], rows[2:], rows[1])
