"""The change in an index between two runs of one seed, from the groups of samples that they share.

A group of one run shares its draws with the same group of the other, and with no other group. So the groups'
differences are independent, and Student's t applies to them. That holds whether the runs share many draws or
none, and wherever each stopped: what they do not share only widens the interval.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats

# The lists of SampleGroups, by the index that is in proportion to each.
_SUMS_OF = {name: name for name in v1.SampleGroups.DESCRIPTOR.fields_by_name} | {
    "lolp": "lolh",
    "normalised_eue_ppm": "eue_mwh",
}
# If fewer groups than this share have a loss, or differ, their spread is too rough a guide to the error.
_LEAST_SHARE = 0.5
_ROUNDING = 1e-9
# Samples that all show one change leave room for about 3 in n that show none, at 95%: an error of 1.5 / n.
_UNSEEN_SAMPLES = 1.5


class Change(NamedTuple):
    """A test of whether a figure changed, and the 95% interval of the second less the first."""

    p_value: float
    low: float
    high: float


def share_a_seed(first: v1.StudyResult, second: v1.StudyResult) -> bool:
    return first.run.HasField("seed") and second.run.HasField("seed") and first.run.seed == second.run.seed


def paired_changes(first: v1.StudyResult, second: v1.StudyResult) -> Iterator[tuple[str, Change]]:
    """By name, for those of the system's indices that can be paired."""
    if not share_a_seed(first, second):
        return
    ones = _group_means(first)
    others = _group_means(second)
    spreads = {
        name: np.array([ones[name] / ones[name].mean(), others[name] / others[name].mean()])
        for name in ones.keys() & others.keys()
        if _differ_often(ones[name], others[name])
    }
    by_index = {index: spreads[name] for index, name in _SUMS_OF.items() if name in spreads}
    if {"lolh", "lolf"} <= spreads.keys():
        # To first order, a ratio's relative error is its numerator's less its denominator's.
        by_index["lold_hours"] = spreads["lolh"] - spreads["lolf"]
    samples = min(first.run.samples, second.run.samples)
    for index, spread in by_index.items():
        values = [getattr(_indices(each), index).value for each in (first, second)]
        if min(values) > 0:
            yield index, _student(values[0], values[1], spread, samples)


def _indices(result: v1.StudyResult) -> v1.Indices:
    return result.adequacy.indices if result.HasField("adequacy") else result.composite.indices


def _group_means(result: v1.StudyResult) -> dict[str, Floats]:
    """Of the lists in which enough groups had a loss."""
    means = {}
    for field, sums in result.sample_groups.ListFields():
        whole, rest = divmod(result.run.samples, len(sums))
        if whole and len(sums) > 1 and np.mean(np.array(sums) > 0) >= _LEAST_SHARE:
            means[field.name] = np.array(sums) / (whole + (np.arange(len(sums)) < rest))
    return means


def _differ_often(one: Floats, other: Floats) -> bool:
    if one.size != other.size:
        return False
    return bool(np.mean(np.abs(other - one) > _ROUNDING * np.maximum(one, other)) >= _LEAST_SHARE)


def _student(first: float, second: float, spread: Floats, samples: int) -> Change:
    """`spread` is by run and group: how the groups vary, as shares of their run's value."""
    # Slow to import, and no other command needs it.
    from scipy.special import stdtr, stdtrit

    groups = spread.shape[1]

    def error_of(change: float, by_group: Floats) -> float:
        seen = float(by_group.std(ddof=1)) / math.sqrt(groups)
        return max(seen, _UNSEEN_SAMPLES * abs(change) / samples, _ROUNDING * abs(change), 1e-300)

    change = second - first
    error = error_of(change, second * spread[1] - first * spread[0])
    log_ratio = math.log(second / first)
    log_error = error_of(log_ratio, spread[1] - spread[0])
    # A run that missed the rare large losses is too low and has too small an error. The logarithm allows for
    # that, so a change must show there too.
    score = min(abs(change) / error, abs(log_ratio) / log_error)
    if abs(log_ratio) <= _ROUNDING:
        score = 0.0
    reach = float(stdtrit(groups - 1, 0.975)) * error
    return Change(2 * float(stdtr(groups - 1, -score)), change - reach, change + reach)
