"""Sets two results side by side, and tells whether they differ by more than noise."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any

from gridrisk import v1
from gridrisk.packing import is_repeated
from gridrisk_client.errors import InputError
from gridrisk_client.results.comparison_pairs import Change, paired_changes, share_a_seed
from gridrisk_client.results.result import Result

_FALSE_ALARMS = 0.05
_EVENT_FIGURES = (".lolf", ".lold_hours")
_PAIRED_STUDIES = ("adequacy", "composite")
_ROUGH = 0.1  # a coefficient of variation: that of a hundred equal losses
_ROUNDING = 1e-9
_Z95 = NormalDist().inv_cdf(0.975)
# What tells the items of a list apart.
_KEYS = (
    "name",
    "weather_year",
    "forecaster",
    "lead_hours",
    "risk",
    "level",
    "order",
    "penetration",
    "penetration_of_peak",
    "peak_load_mw",
    "present_power_share",
)
# These describe the run or the input, or are draws, and estimate nothing. Periods are many, and most have so
# few losses that their error bars are too rough to test on.
_PASSED_OVER = (
    "by_time",
    "horizon",
    "grid",
    "importance_sampling",
    "settled",
    "convergence",
    "orders",
    "worst",
    "worst_events",
    "outages",
    "unmet",
    "scenarios",
    "roc",
)


@dataclass(frozen=True)
class Difference:
    figure: str  # its path in the result
    first: v1.Estimate
    second: v1.Estimate
    # The chance that noise alone would part them so far. None if either has no error bar.
    p_value: float | None
    is_significant: bool = False
    # The 95% interval of the second less the first. None if either has no error bar.
    change_ci95_low: float | None = None
    change_ci95_high: float | None = None
    is_paired: bool = False  # whether the noise that runs of one seed share was taken out


@dataclass(frozen=True)
class Comparison:
    differences: tuple[Difference, ...]  # for every figure that both have
    notes: tuple[str, ...]
    advice: str = ""  # how to get a sharper comparison
    is_one_run: bool = False  # whether both are the same samples of the same study

    @property
    def differ(self) -> bool:
        """False means that no difference is clear, and not that there is none."""
        return any(each.is_significant for each in self.differences)


def compare(first: Result, second: Result) -> Comparison:
    """Among all the figures together, noise alone is called a difference at most 5% of the time (Holm,
    1979)."""
    ones = _estimates(first.message)
    others = _estimates(second.message)
    notes = list(_notes(first.message, second.message, len(ones.keys() ^ others.keys())))
    if doubt := _doubt_of_events(ones, others):
        ones = {path: each for path, each in ones.items() if not path.endswith(_EVENT_FIGURES)}
        notes.append(f"{doubt}; the frequency and duration of events are left out.")
    is_one_run = _is_one_run(first.message, second.message) and ones == others
    changes = () if is_one_run else paired_changes(first.message, second.message)
    pairs = {f"indices.{index}": change for index, change in changes}
    found = [
        _difference(path, one, others[path], pairs.get(path)) for path, one in ones.items() if path in others
    ]
    if not found:
        kinds = " and ".join(each.message.WhichOneof("kind") or "nothing" for each in (first, second))
        raise InputError(f"the results, of {kinds}, have no estimate in common to compare.")
    tested = sorted((each.p_value, at) for at, each in enumerate(found) if each.p_value is not None)
    for rank, (p_value, at) in enumerate(tested):
        if p_value > _FALSE_ALARMS / (len(tested) - rank):
            break
        found[at] = replace(found[at], is_significant=True)
    if is_one_run:
        return Comparison(tuple(found), tuple(notes), is_one_run=True)
    note, advice = _pairing(first.message, second.message, is_paired=any(each.is_paired for each in found))
    return Comparison(tuple(found), (*notes, note) if note else tuple(notes), advice)


def _is_one_run(first: v1.StudyResult, second: v1.StudyResult) -> bool:
    one, other = first.run, second.run
    is_one_study = bool(one.input_sha256) and one.input_sha256 == other.input_sha256
    return is_one_study and share_a_seed(first, second) and one.samples == other.samples


def _difference(path: str, one: v1.Estimate, other: v1.Estimate, paired: Change | None) -> Difference:
    if not (change := paired or _independent(one, other)):
        return Difference(path, one, other, None)
    return Difference(
        path,
        one,
        other,
        change.p_value,
        change_ci95_low=change.low,
        change_ci95_high=change.high,
        is_paired=paired is not None,
    )


def _pairing(first: v1.StudyResult, second: v1.StudyResult, *, is_paired: bool) -> tuple[str, str]:
    """A note on whether the runs were paired, and advice on how to get a sharper comparison."""
    both = (first, second)
    more = "More --samples would tell more."
    if not any(each.run.HasField("seed") for each in both):
        return "", ""
    if not all(each.run.HasField("seed") for each in both):
        return "", more
    if is_paired:
        note = "They share a seed, so the system's indices are paired where enough samples differ."
        if first.run.samples == second.run.samples:
            return note, more
        counts = f"{first.run.samples} and {second.run.samples}"
        return note, f"They stopped at {counts} samples; give both the same --samples to tell more."
    if not all(each.WhichOneof("kind") in _PAIRED_STUDIES for each in both):
        return "Only adequacy and composite runs can be paired, so these are taken as independent.", more
    again = "Run both again with the same --seed and --samples, which takes out the noise that they share."
    if not share_a_seed(first, second):
        return "Their seeds differ, so they are taken as independent.", again
    if not all(each.HasField("sample_groups") for each in both):
        return "They share a seed, but a result of an earlier release cannot be paired.", again
    return "They share a seed, but too few of their samples have a loss, or differ, to pair them.", more


def _doubt_of_events(*results: dict[str, v1.Estimate]) -> str:
    if len({"indices.event_days" in each for each in results}) > 1:
        return "Only one is sequential, so they count events differently"
    if any(each.get("indices.lolh", v1.Estimate()).coefficient_of_variation > _ROUGH for each in results):
        return "Few samples had a loss, so the error bars are rough"
    return ""


def _notes(first: v1.StudyResult, second: v1.StudyResult, unmatched: int) -> Iterator[str]:
    one, other = first.run, second.run
    yield "Their inputs are the same." if one.input_sha256 == other.input_sha256 else "Their inputs differ."
    if one.service_version != other.service_version:
        yield f"They are from versions {one.service_version} and {other.service_version}."
    hours = [
        getattr(getattr(each, each.WhichOneof("kind") or "run"), "horizon", v1.HorizonSummary()).hours
        for each in (first, second)
    ]
    if hours[0] != hours[1]:
        yield f"Their totals are over {hours[0]:g} and {hours[1]:g} hours."
    if unmatched:
        yield f"{unmatched} figures are in only one of them."


def _independent(one: v1.Estimate, other: v1.Estimate) -> Change | None:
    """Noise that the runs share only makes this cautious."""
    if not all(each.HasField("ci95_low") and each.HasField("ci95_high") for each in (one, other)):
        return None
    change = other.value - one.value
    fall_bound, fall_error = _towards(one, other)
    rise_bound, rise_error = _towards(other, one)
    bound, error = (fall_bound, fall_error) if change >= 0 else (rise_bound, rise_error)
    gap = abs(change) - bound - _ROUNDING * max(abs(one.value), abs(other.value))
    p_value = 1.0
    if gap > 0:
        p_value = math.erfc(gap / error / math.sqrt(2)) if error else 0.0
    return Change(p_value, change - fall_bound - _Z95 * fall_error, change + rise_bound + _Z95 * rise_error)


def _towards(rising: v1.Estimate, falling: v1.Estimate) -> tuple[float, float]:
    """How far one figure may be too low and the other too high, together: a sure bound, and a standard error.

    Intervals are lopsided where losses are rare, so each counts by one side.
    """
    bound = error = 0.0
    for each, reach in (
        (rising, rising.ci95_high - rising.value),
        (falling, falling.value - falling.ci95_low),
    ):
        if is_exact(each):
            bound += reach
        else:
            error = math.hypot(error, max(reach / _Z95, each.standard_error))
    return bound, error


def is_exact(estimate: v1.Estimate) -> bool:
    """If so its interval is a sure bound."""
    return estimate.HasField("standard_error") and not estimate.standard_error


def _estimates(result: v1.StudyResult) -> dict[str, v1.Estimate]:
    kind = result.WhichOneof("kind")
    return dict(_walk(getattr(result, kind), "", is_sampled=result.run.HasField("seed"))) if kind else {}


def _walk(message: Any, path: str, *, is_sampled: bool) -> Iterator[tuple[str, v1.Estimate]]:
    """A plain number has no noise in a result that was not sampled, and unknown noise in one that was."""
    if isinstance(message, v1.Estimate):
        yield path, message
        return
    if isinstance(message, v1.RampProbabilities):
        for at, (value, low, high) in enumerate(
            zip(message.probabilities, message.ci95_low, message.ci95_high, strict=False)
        ):
            yield f"{path}[{at}]", v1.Estimate(value=value, ci95_low=low, ci95_high=high)
        return
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        inner = f"{path}.{field.name}".lstrip(".")
        if field.name in _PASSED_OVER or (field.has_presence and not message.HasField(field.name)):
            continue
        if field.message_type and is_repeated(field):
            for at, item in enumerate(value):
                yield from _walk(item, f"{inner}[{_label(item) or at}]", is_sampled=is_sampled)
        elif field.message_type:
            yield from _walk(value, inner, is_sampled=is_sampled)
        elif (
            field.type in (field.TYPE_DOUBLE, field.TYPE_UINT32)
            and not is_repeated(field)
            and not (field.name in _KEYS and path.endswith("]"))
        ):
            exact = v1.Estimate(value=value, standard_error=0, ci95_low=value, ci95_high=value)
            yield inner, v1.Estimate(value=value) if is_sampled else exact


def _label(item: Any) -> str:
    is_commitment = isinstance(item, v1.CommitmentRisk | v1.BacktestScore)
    keys = (*_KEYS, "committed_fraction" if is_commitment else "profile")
    parts = [
        f"{field.name}={value:g}" if not isinstance(value, str) else value
        for field, value in item.ListFields()
        if field.name in keys
    ]
    return ", ".join(parts)
