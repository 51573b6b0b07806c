"""Estimates of failures, from walks in which only some states had a power flow."""

from dataclasses import replace

from gridrisk import v1
from gridrisk.markov.simulation import FAILED_STEPS
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.tally import Tally


def failures(tally: Tally, column: int, steps: int, scale: float) -> v1.Estimate:
    """Failures that may not have been seen can only add to a figure, and no cause is above the total."""
    found = estimates.mean(replace(tally, blind_spots=None), column, steps, scale)
    if found.standard_error:
        error = estimates.mean(tally, column, steps, scale).standard_error
        found.standard_error = error
        found.coefficient_of_variation = error / found.value
        found.ci95_high = max(found.ci95_high, min(steps * scale, found.value + estimates.Z95 * error))
    if column != FAILED_STEPS:
        total = failures(tally, FAILED_STEPS, steps, scale)
        found.ci95_low = min(found.ci95_low, total.ci95_low)
        found.ci95_high = max(found.value, min(found.ci95_high, total.ci95_high))
    return found
