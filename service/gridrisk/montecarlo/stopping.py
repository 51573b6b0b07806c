"""When a sampled run has done enough."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from gridrisk import v1
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.tally import Tally

DEFAULT_TARGET = 0.02  # a coefficient of variation
DEFAULT_TIME_LIMIT_SECONDS = 60.0
# With fewer, the estimate of the error is itself too rough to stop on.
LEAST_HITS = 100
_HITS_TO_FORESEE = 20  # before the length of a run is forecast
# Well inside the 2 s or 10% that a limit may take, as a busy server is slow to notice.
_GRACE_SECONDS = 1.2
_GRACE_SHARE = 0.05

# The tally's columns that must converge, each with the most that one sample can give. Or else a function that
# gives the coefficient of variation of some other answer.
Watched = Mapping[int, float] | Callable[[Tally], float]


@dataclass(frozen=True)
class StoppingRule:
    """Stop at the first limit met. The deadline is on time.monotonic, and the limits on the study's clock."""

    target: float | None = None  # coefficient of variation
    max_samples: int | None = None
    time_limit_seconds: float = math.inf
    is_firm: bool = False  # the caller set the time limit, so it ends even a study that has no answer
    deadline: float = math.inf
    run_limit_seconds: float = math.inf  # the server's, on all parts of a study together

    def is_overdue(self, seconds: float) -> bool:
        """A study with no answer at a firm limit gets a moment more for its first one."""
        limit = self.time_limit_seconds
        return self.is_firm and seconds > limit + max(_GRACE_SECONDS, _GRACE_SHARE * limit)

    def reason_to_stop(self, tally: Tally, watched: Watched) -> "v1.StopReason.ValueType | None":
        """The reasons that depend on the samples alone, so that a seed always stops alike."""
        if self.target is not None and meets(tally, watched, self.target):
            return v1.STOP_REASON_CONVERGED
        if self.max_samples is not None and tally.samples >= self.max_samples:
            return v1.STOP_REASON_SAMPLE_LIMIT
        return None

    def samples_wanted(self, tally: Tally, watched: Watched) -> float:
        """How many samples the run will need in all, as far as can be told."""
        wanted = math.inf if self.max_samples is None else float(self.max_samples)
        if self.target is None:
            return wanted
        if tally.hits < _HITS_TO_FORESEE:
            # Unless the limit surely comes first, it is too soon to say.
            return wanted if wanted * _HITS_TO_FORESEE <= LEAST_HITS * tally.samples else math.inf
        growth = (worst_variation(tally, watched) / self.target) ** 2
        return min(wanted, tally.samples * max(growth, LEAST_HITS / tally.hits))


def worst_variation(tally: Tally, watched: Watched) -> float:
    """The largest coefficient of variation among some columns (Leite da Silva et al., 2013, equation 3)."""
    if callable(watched):
        return watched(tally)
    return max(variation(estimates.mean(tally, column, ceiling)) for column, ceiling in watched.items())


def variation(estimate: v1.Estimate) -> float:
    if estimate.HasField("coefficient_of_variation"):
        return estimate.coefficient_of_variation
    # Samples that are all alike show no error, so their bounds stand in for it.
    reach = max(estimate.ci95_high - estimate.value, estimate.value - estimate.ci95_low)
    return reach / estimates.Z95 / estimate.value if estimate.value else math.inf


def meets(tally: Tally, watched: Watched, target: float) -> bool:
    return tally.hits >= LEAST_HITS and worst_variation(tally, watched) <= target
