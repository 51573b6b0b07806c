"""Scores a ramp forecast against what happened (section 5)."""

import math

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.montecarlo import estimates
from gridrisk.studies.ramps.request import Outcome, RampInputs

_ALWAYS = -0.01  # a threshold below every probability
_ROC_THRESHOLDS = np.arange(100, -2, -1) / 100
# The error of a score comes from its spread between stretches of the horizon.
_MOST_STRETCHES = 30
_LEAST_STRETCH_HOURS = 48


def score(probabilities: Floats, happened: Flags, inputs: RampInputs) -> v1.RampScore:
    outcome = inputs.outcome
    step_hours = inputs.system.horizon.step_hours
    assert outcome
    alarms = probabilities > inputs.alarm_probability
    hits = int((alarms & happened).sum())
    alarm_count = int(alarms.sum())
    ramps = int(happened.sum())
    stretch = max(_LEAST_STRETCH_HOURS / step_hours, 4 * inputs.definition.window_steps)
    found = v1.RampScore(
        hits=hits,
        false_alarms=alarm_count - hits,
        misses=ramps - hits,
        precision=hits / alarm_count if alarm_count else None,
        recall=hits / ramps if ramps else None,
        brier_score=_mean_of_a_series((probabilities - happened) ** 2, stretch),
    )
    for hours in outcome.phase_tolerance_hours:
        matched = _matches(np.flatnonzero(alarms), np.flatnonzero(happened), hours / step_hours + 1e-6)
        events = alarm_count + ramps - matched
        found.critical_success.add(phase_tolerance_hours=hours, index=matched / events if events else None)

    thresholds = np.append(np.unique(probabilities)[::-1], _ALWAYS)
    false_alarms, caught, costs = _outcomes(probabilities, happened, thresholds, outcome)
    found.best_alarm_probability = thresholds[costs.argmin()]
    found.least_expected_cost = costs.min()
    if 0 < ramps < happened.size:
        calm = happened.size - ramps
        found.roc_area = float(np.trapezoid(caught / ramps, false_alarms / calm))
        outcomes = _outcomes(probabilities, happened, _ROC_THRESHOLDS, outcome)
        for threshold, wrong, right, cost in zip(_ROC_THRESHOLDS, *outcomes, strict=True):
            found.roc.add(
                alarm_probability=threshold,
                false_alarm_rate=wrong / calm,
                recall=right / ramps,
                expected_cost=cost,
            )
    return found


def _outcomes(
    probabilities: Floats, happened: Flags, thresholds: Floats, outcome: Outcome
) -> tuple[Ints, Ints, Floats]:
    """False alarms, hits and the expected cost (equation 11), at each threshold."""
    false_alarms, hits = (
        part.size - np.searchsorted(np.sort(part), thresholds, side="right")
        for part in (probabilities[~happened], probabilities[happened])
    )
    costs = false_alarms * outcome.false_alarm_cost + (happened.sum() - hits) * outcome.miss_cost
    return false_alarms, hits, costs / happened.size


def _matches(alarms: Ints, ramps: Ints, reach: float) -> int:
    """The most pairs within reach of each other. Taking the earliest ramp that is left is never worse."""
    matched = 0
    at = 0
    times = ramps.tolist()
    for alarm in alarms.tolist():
        while at < len(times) and times[at] < alarm - reach:
            at += 1
        if at < len(times) and times[at] <= alarm + reach:
            matched += 1
            at += 1
    return matched


def _mean_of_a_series(values: Floats, stretch: float) -> v1.Estimate:
    """Neighbouring windows err together, so the spread between long stretches sets the error."""
    mean = float(values.mean())
    stretches = min(_MOST_STRETCHES, int(values.size / stretch))
    if stretches < 4 or not mean:
        return v1.Estimate(value=mean)
    spread = float(np.std([part.mean() for part in np.array_split(values, stretches)], ddof=1))
    # Few stretches know their own spread poorly; this is about what Student's t would add.
    error = spread / math.sqrt(stretches) * (1 + 1.5 / (stretches - 1))
    return estimates.positive(mean, error, 1.0) if error else v1.Estimate(value=mean)
