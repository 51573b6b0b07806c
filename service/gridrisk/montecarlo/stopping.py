"""When a sampled run has done enough."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gridrisk import v1
from gridrisk.montecarlo.tally import Tally

DEFAULT_TARGET = 0.02
DEFAULT_TIME_LIMIT_SECONDS = 60.0
# With fewer, the estimate of the error is itself too rough to stop on.
LEAST_HITS = 100


@dataclass(frozen=True)
class StoppingRule:
    """Stop at the first limit met. Times are on the time.monotonic clock."""

    target: float | None = None  # coefficient of variation
    max_samples: int | None = None
    time_limit_seconds: float = math.inf
    deadline: float = math.inf

    def reason_to_stop(self, tally: Tally, watched: Sequence[int]) -> "v1.StopReason.ValueType | None":
        """The reasons that depend on the samples alone, so that a seed always stops alike."""
        if self.target is not None and meets(tally, watched, self.target):
            return v1.STOP_REASON_CONVERGED
        if self.max_samples is not None and tally.samples >= self.max_samples:
            return v1.STOP_REASON_SAMPLE_LIMIT
        return None

    def samples_wanted(self, tally: Tally, watched: Sequence[int]) -> float:
        """How many samples the run will need in all, as far as can be told."""
        wanted = math.inf if self.max_samples is None else float(self.max_samples)
        if self.target is None or not tally.hits:
            return wanted
        growth = (worst_variation(tally, watched) / self.target) ** 2
        return min(wanted, tally.samples * max(growth, LEAST_HITS / tally.hits))


def worst_variation(tally: Tally, watched: Sequence[int]) -> float:
    """The largest coefficient of variation among some columns (the book, chapter 8, equation 3)."""
    covariance = tally.covariance_of_mean()
    if covariance is None or any(tally.mean[column] <= 0 for column in watched):
        return math.inf
    return max(float(math.sqrt(covariance[at, at]) / tally.mean[at]) for at in watched)


def meets(tally: Tally, watched: Sequence[int], target: float) -> bool:
    return tally.hits >= LEAST_HITS and worst_variation(tally, watched) <= target
