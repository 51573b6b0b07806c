"""The linear limits on set points that keep a contingency's flows and lost load within bounds.

Each is exact at the plan where it is made. For the loss of a line it is exact everywhere. Units that stop at
their limits, and AC flows, bend it, so the redispatch makes it again as the plan moves.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.operations.corrective import AC_MARGIN, Correction
from gridrisk.operations.findings import excesses
from gridrisk.operations.probe import Moment, Probe
from gridrisk.operations.rules import HIGH, SIGNS
from gridrisk.operations.verdict import Verdict

_MOST_NEW_CUTS = 100  # in a step and a round; the worst often mend the rest
_MOST_CUTS_OF_AN_ELEMENT = 3
_LEAST_SLOPE = 1e-9  # a smaller one is rounding

ExcessKey = tuple[int, str, int, bool, bool]


class Subject(NamedTuple):
    """What a cut limits."""

    step: int
    contingency: int
    kind: Literal["flow", "corrected flows", "short", "cut off"]
    row: int = -1
    side: int = HIGH
    limit_mw: float = 0.0
    scenario: int | None = None  # None: at the forecast

    @property
    def excess_key(self) -> ExcessKey:
        """Cuts with one key share an excess: an element has one before a contingency, and one after."""
        which = self.row if self.kind == "flow" else self.contingency
        return self.step, self.kind, which, self.contingency > 0, self.scenario is None


@dataclass(frozen=True)
class Cut:
    """gradient . set points + by_start . units started - excess <= most"""

    subject: Subject
    gradient: Floats
    by_start: Floats
    most_mw: float
    excess_mw: float  # where it was made
    is_exact: bool = False  # everywhere


def find_cuts(
    moment: Moment, verdict: Verdict, least_mw: Callable[[ExcessKey], float]
) -> Iterator[Cut | None]:
    """For each element's worst violations in one step, if their excess calls for a cut."""
    yield from (_of_correction(moment, each) for each in verdict.corrections if each.step == moment.step)
    yield from (make_cut(moment, each) for each in _subjects(moment, verdict, least_mw))


def _subjects(moment: Moment, verdict: Verdict, least_mw: Callable[[ExcessKey], float]) -> Iterator[Subject]:
    step = moment.step
    rules = moment.analysis.rules
    overloads = verdict.overloads[verdict.is_firm & (verdict.overloads["step"] == step)]
    overloads = overloads[np.argsort(-excesses(overloads), kind="stable")]
    keys = 2 * overloads["row"] + (overloads["contingency"] > 0)
    by_key = np.argsort(keys, kind="stable")
    ranks = np.empty_like(by_key)
    ranks[by_key] = np.arange(keys.size) - keys[by_key].searchsorted(keys[by_key])
    # Each element's worst come first, and then each one's second worst.
    worst = overloads[np.argsort(ranks, kind="stable")[: np.count_nonzero(ranks < _MOST_CUTS_OF_AN_ELEMENT)]]
    count = 0
    for contingency, row, side, value, limit_mw in worst[
        ["contingency", "row", "side", "value", "limit"]
    ].tolist():
        limit_mw = rules.widened_to_accepted(limit_mw, contingency, row, side)
        subject = Subject(step, contingency, "flow", row, side, limit_mw)
        if SIGNS[side] * (value - limit_mw) > least_mw(subject.excess_key) and count < _MOST_NEW_CUTS:
            count += 1
            yield subject
    failures = verdict.failures[(verdict.failures["step"] == step) & (verdict.failures["contingency"] > 0)]
    allowed_cut_off_mw = float(moment.dc.states.allowed_cut_off_mw[0])
    for contingency, short_mw, cut_off_mw in failures[["contingency", "short_mw", "cut_off_mw"]].tolist():
        if short_mw > 0:
            yield Subject(step, contingency, "short")
        if cut_off_mw > allowed_cut_off_mw:
            yield Subject(step, contingency, "cut off", limit_mw=allowed_cut_off_mw)


def make_cut(moment: Moment, subject: Subject) -> Cut | None:
    """None if there is no such flow."""
    probe = Probe(moment, subject.contingency)
    return _of_flow(probe, subject) if subject.kind == "flow" else _of_lost_load(probe, subject)


def _cut(
    moment: Moment, subject: Subject, gradient: Floats, excess_mw: float, by_start: Floats | None = None
) -> Cut | None:
    plan = moment.plan
    gradient = np.where(np.abs(gradient) > _LEAST_SLOPE, gradient, 0.0)
    by_start = np.zeros(plan.units_on.shape[1]) if by_start is None else by_start
    if np.isnan(excess_mw):
        return None
    most_mw = float(gradient @ plan.injections_mw[moment.step, : gradient.size]) - excess_mw
    return Cut(subject, gradient, by_start, most_mw, excess_mw)


def _of_flow(probe: Probe, subject: Subject) -> Cut | None:
    """In AC, the DC flow must fall to sqrt(limit^2 - Q^2), where Q is the rest of the MVA."""
    sign = SIGNS[subject.side]
    most_mw = sign * subject.limit_mw
    value = sign * probe.solved.values[subject.row]
    excess_mw = value - most_mw
    active_mw = sign * probe.flows_mw[subject.row]
    rules = probe.moment.analysis.rules
    if rules.is_ac:
        if subject.row < rules.parts.lines and most_mw > 0 and value > abs(active_mw):
            excess_mw = active_mw - np.sqrt(max(0.0, most_mw**2 - value**2 + active_mw**2))
        excess_mw += AC_MARGIN * abs(most_mw)
    weights = sign * (np.arange(probe.flows_mw.size) == subject.row)
    cut = _cut(probe.moment, subject, probe.gradient(*probe.sensitivities(weights)), excess_mw)
    return cut and replace(cut, is_exact=probe.is_linear and subject.scenario is None)


def _of_lost_load(probe: Probe, subject: Subject) -> Cut | None:
    """Load is lost where what is left cannot reach it. A unit that starts brings its capacity, or else its
    set point and what it can ramp."""
    plan, step = probe.moment.plan, probe.moment.step
    rules = plan.rules
    units = rules.parts.units
    totals = probe.totals
    is_own = totals["is_cut_off"] == (subject.kind == "cut off")
    # An island may be short only in AC, by its losses.
    is_counted = is_own & (
        totals["served"] < 1 if (totals["served"][is_own] < 1).any() else totals["shift"] > 0
    )
    lost_mw = probe.lost_load_mw(is_counted)
    # What is shed includes its share of the losses.
    shed_mw = (totals["demand_mw"] * (1 - totals["served"])) @ is_counted
    slopes = -(lost_mw / shed_mw if shed_mw > 0 else 1.0) * is_counted[probe.island_of]
    least_mw, most_mw = rules.criterion.unit_limits_mw[:, step]
    minutes = rules.criterion.response_minutes
    reach_mw = np.where(
        rules.participations[step] > 0, minutes * rules.ramps_mw_per_minute if minutes else np.inf, 0
    )
    fills = least_mw + reach_mw >= most_mw
    passed_on = probe.passed_on.copy()
    is_off = plan.units_on[step] == 0
    passed_on[units] *= ~(is_off & fills)
    added_mw = np.where(fills, most_mw, reach_mw)
    by_start = slopes[units] * added_mw * (probe.response.kept[units] > 0)
    by_start *= rules.units_in_service[step, units] > plan.units_on[step]
    gradient = rules.parts.by_set_point(slopes * passed_on)
    if probe.moment.analysis.rules.is_ac:
        lost_mw = float(probe.solved.outcome["short_mw" if subject.kind == "short" else "cut_off_mw"]) * (
            1 + AC_MARGIN
        )
    return _cut(probe.moment, subject, gradient, lost_mw - subject.limit_mw, by_start)


def _of_correction(moment: Moment, correction: Correction) -> Cut | None:
    subject = Subject(moment.step, correction.contingency, "corrected flows", correction.worst_row)
    return None if correction.is_enough else _cut(moment, subject, correction.gradient, correction.excess_mw)
