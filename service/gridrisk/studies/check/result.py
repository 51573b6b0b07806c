"""A verdict as the lists of a CheckResult."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Records
from gridrisk.operations.findings import LIMITED, Findings, excesses, severities
from gridrisk.operations.limits import LEAST_LOADING, loadings
from gridrisk.operations.rules import HIGH, LOW
from gridrisk.operations.verdict import Verdict
from gridrisk.work import Working

_LEAST_ELEMENTS = 10
_ROWS_BETWEEN_CANCELS = 20_000


def _rows(*columns: Any) -> Iterator[tuple[Any, ...]]:
    return zip(*(each.tolist() for each in columns), strict=True)


def _in_runs(records: Records) -> Iterator[Records]:
    return (
        records[first : first + _ROWS_BETWEEN_CANCELS]
        for first in range(0, records.size, _ROWS_BETWEEN_CANCELS)
    )


def _fractions(breaches: Records) -> Floats:
    return loadings(breaches["value"], breaches["limit"], breaches["side"])


def _split_by(records: Records, field: str) -> dict[int, Records]:
    """Each part keeps its order."""
    records = records[np.argsort(records[field], kind="stable")]
    keys, firsts = np.unique(records[field], return_index=True)
    return dict(zip(keys.tolist(), np.split(records, firsts[1:]), strict=False))


class Writer:
    def __init__(self, verdict: Verdict, answer: v1.CheckResult) -> None:
        self._verdict = verdict
        self._findings = verdict.findings
        self._rules = rules = verdict.findings.limits.rules
        self._answer = answer
        self._names = [each.name for each in rules.contingencies]
        self._elements = [rules.parts.element(row) for row in range(len(rules.parts.rows))]

    def write(self) -> Working[None]:
        answer = self._answer
        verdict = self._verdict
        breaches = self._findings.breaches
        # An imbalance comes first, as it puts every flow in doubt.
        answer.violations.extend(each for each in verdict.own if each.limit == v1.LIMIT_KIND_BALANCE)
        highest = _highest_loadings(self._findings)
        is_within = excesses(highest) <= self._rules.criterion.tolerance_mw
        near = highest[is_within & (_fractions(highest) > self._rules.near_limit_fraction + 1e-9)]
        for messages, records in (
            (answer.violations, verdict.overloads),
            (answer.accepted, breaches[breaches["is_accepted"]]),
            (answer.near_limits, near),
        ):
            for run in _in_runs(records):
                yield 0.0
                self._add_loadings(messages, run)
        answer.violations.extend(each for each in verdict.own if each.limit != v1.LIMIT_KIND_BALANCE)
        for add, records in (
            (self._add_outcomes, self._findings.outcomes),
            (self._add_voltages, verdict.voltages),
        ):
            for run in _in_runs(records):
                yield 0.0
                add(run)
        yield from self._add_corrections()
        self._group_by_element(highest, near)
        self._group_by_contingency()
        self._add_series()

    def _add_loadings(self, messages: Any, breaches: Records) -> None:
        columns = (breaches[name] for name in ("step", "contingency", "row", "value", "limit"))
        for step, number, row, value, limit, excess, fraction in _rows(
            *columns, excesses(breaches), _fractions(breaches)
        ):
            messages.add(
                step=step,
                contingency=self._names[number],
                element=self._elements[row],
                limit=v1.LIMIT_KIND_POWER,
                power_mw=value,
                limit_mw=limit,
                excess_mw=excess,
                loading_percent=None if math.isnan(fraction) else 100 * fraction,
            )

    def _first(self, breaches: Records) -> v1.Loading:
        holder = v1.CheckResult()
        self._add_loadings(holder.violations, breaches[:1])
        return holder.violations[0]

    def _add_outcomes(self, outcomes: Records) -> None:
        answer = self._answer
        tolerance_mw = self._rules.criterion.tolerance_mw
        amounts = (outcomes[name].round(9) for name in ("cut_off_mw", "short_mw", "tripped_mw", "surplus_mw"))
        places = (
            outcomes["step"],
            outcomes["contingency"],
            outcomes["is_unsolved"],
            outcomes["is_split"],
            self._findings.limits.is_failure(outcomes),
        )
        for (
            step,
            number,
            is_unsolved,
            is_split,
            is_failure,
            cut_off_mw,
            short_mw,
            tripped_mw,
            surplus_mw,
        ) in _rows(*places, *amounts):
            if is_unsolved:
                answer.not_converged.add(step=step, contingency=self._names[number])
            if (lost_mw := cut_off_mw + short_mw + tripped_mw) > tolerance_mw:
                answer.lost_load.add(
                    step=step,
                    contingency=self._names[number],
                    lost_load_mw=lost_mw,
                    cut_off_mw=cut_off_mw,
                    short_mw=short_mw,
                    tripped_mw=tripped_mw,
                    is_allowed=not is_failure,
                    splits_island=is_split,
                )
            if surplus_mw > tolerance_mw:
                answer.tripped_surplus.add(step=step, contingency=self._names[number], surplus_mw=surplus_mw)

    def _add_voltages(self, breaches: Records) -> None:
        limits = self._findings.limits
        buses = self._rules.criterion.system.buses
        is_change, places = np.divmod(breaches["row"] - limits.rows, limits.buses)
        before_pu = self._findings.values[breaches["step"], limits.rows + places]
        offsets_pu = np.where(is_change, before_pu, 0.0)
        voltages_pu = breaches["value"] + offsets_pu
        figures = (
            voltages_pu,
            breaches["limit"] + offsets_pu,
            np.nan_to_num(voltages_pu - before_pu),
            is_change > 0,
        )
        for step, number, bus, *own in _rows(breaches["step"], breaches["contingency"], places, *figures):
            named = dict(zip(("voltage_pu", "limit_pu", "change_pu", "is_change_limit"), own, strict=True))
            self._answer.voltage_violations.add(
                step=step, contingency=self._names[number], bus=buses[bus].name, **named
            )

    def _add_corrections(self) -> Working[None]:
        cleared = {
            (step, number): own
            for step, records in _split_by(self._verdict.cleared, "step").items()
            for number, own in _split_by(records, "contingency").items()
        }
        used = [each for each in self._verdict.corrections if (each.step, each.contingency) in cleared]
        for each in sorted(used, key=lambda each: -severities(cleared[each.step, each.contingency])[0]):
            yield 0.0
            correction = self._answer.corrections.add(
                step=each.step, contingency=self._names[each.contingency]
            )
            self._add_loadings(correction.overloads, cleared[each.step, each.contingency])
            for at in np.flatnonzero(
                np.abs(each.moves_mw) > self._rules.criterion.tolerance_mw / 10
            ).tolist():
                from_mw = each.from_mw[at]
                resource = self._rules.parts.resources[at]
                correction.moves.add(
                    step=each.step, resource=resource, from_mw=from_mw, to_mw=from_mw + each.moves_mw[at]
                )

    def _group_by_element(self, highest: Records, near: Records) -> None:
        """Those with violations come first, as they do among the violations."""
        own: dict[tuple[int, str], list[v1.Loading]] = defaultdict(list)
        for each in self._verdict.own:
            own[each.element.kind, each.element.name].append(each)
        groups = [
            v1.ElementFindings(
                worst=found[0], violation_count=len(found), steps=sorted({each.step for each in found})
            )
            for found in own.values()
        ]
        self._answer.by_element.extend(each for each in groups if each.worst.limit == v1.LIMIT_KIND_BALANCE)
        overloads = _split_by(self._verdict.overloads, "row")
        percents = np.zeros(self._findings.flows_mw.shape)
        fractions = np.nan_to_num(_fractions(highest))
        np.maximum.at(percents, (highest["step"], highest["row"]), 100 * fractions)
        percents[percents < 100 * min(LEAST_LOADING, self._rules.near_limit_fraction)] = 0.0
        worst = highest[np.sort(np.unique(highest["row"], return_index=True)[1])]
        is_shown = (
            np.isin(worst["row"], near["row"])
            | (excesses(worst) > 0)
            | (np.arange(worst.size) < _LEAST_ELEMENTS)
        )
        others = worst[is_shown & ~np.isin(worst["row"], list(overloads))]

        def add(found: Records, violations: Records) -> None:
            self._answer.by_element.add(
                worst=self._first(found),
                violation_count=violations.size,
                steps=np.unique(violations["step"]).tolist(),
                step_loading_percent=percents[:, found["row"][0]].tolist(),
            )

        for row in dict.fromkeys(self._verdict.overloads["row"].tolist()):
            add(overloads[row], overloads[row])
        self._answer.by_element.extend(each for each in groups if each.worst.limit != v1.LIMIT_KIND_BALANCE)
        for at in range(others.size):
            add(others[at:], others[:0])

    def _group_by_contingency(self) -> None:
        """With no contingency first. Then those that do not converge, lose most load, and overload most."""
        verdict = self._verdict
        overloads, voltages, failures = (
            _split_by(each, "contingency") for each in (verdict.overloads, verdict.voltages, verdict.failures)
        )
        groups = []
        for number in sorted({*overloads, *voltages, *failures, *[0] * bool(verdict.own)}):
            own = [] if number else verdict.own
            flows = overloads.get(number, verdict.overloads[:0])
            levels = voltages.get(number, verdict.voltages[:0])
            failed = failures.get(number, verdict.failures[:0])
            steps = [each.step for each in own], *(each["step"].tolist() for each in (flows, levels, failed))
            lost_mw = float(
                (failed["cut_off_mw"] + failed["short_mw"] + failed["tripped_mw"]).max(initial=0.0)
            )
            is_own_first = own and (own[0].limit == v1.LIMIT_KIND_BALANCE or not flows.size)
            group = v1.ContingencyFindings(
                name=self._names[number],
                steps=sorted(set().union(*steps)),
                violation_count=flows.size + len(own),
                worst=own[0] if is_own_first else self._first(flows) if flows.size else None,
                voltage_violation_count=levels.size,
                most_lost_load_mw=lost_mw,
                not_converged_count=int(failed["is_unsolved"].sum()),
            )
            gravity = (-severities(each[:1]).sum() for each in (flows, levels))
            groups.append(
                ((number > 0, -group.not_converged_count, -round(lost_mw, 6), *gravity, number), group)
            )
        self._answer.by_contingency.extend(group for _, group in sorted(groups, key=lambda each: each[0]))

    def _add_series(self) -> None:
        answer, findings, rules = self._answer, self._findings, self._rules
        answer.load_mw.extend(self._verdict.plan.forecast.loads_mw.clip(0).sum(axis=1).tolist())
        answer.losses_mw.extend((findings.losses_mw.round(9) + 0.0).tolist())
        for row, flows_mw in zip(
            rules.parts.rows[: rules.parts.link_rows.stop], findings.flows_mw.T.tolist(), strict=False
        ):
            answer.flows.add(name=row.name, power_mw=flows_mw)
        for store, levels_mwh in zip(
            rules.criterion.stores, (self._verdict.plan.levels_mwh.round(9) + 0.0).T, strict=True
        ):
            answer.stored.add(name=store.name, stored_mwh=levels_mwh.tolist())
        limits = findings.limits
        for bus in np.flatnonzero(rules.is_bus_monitored[: limits.buses]).tolist():
            level = limits.rows + bus
            change = limits.rows + limits.buses + bus
            seen_pu = np.append(findings.values[:, level], findings.extremes[:, :, level])
            if np.isnan(seen_pu).all():
                continue
            changes_pu = np.nan_to_num(findings.extremes[:, :, change]).ravel()
            largest = np.abs(changes_pu).argmax()
            answer.voltages.add(
                bus=rules.criterion.system.buses[bus].name,
                base_pu=np.nan_to_num(findings.values[:, level]).tolist(),
                lowest_pu=np.nanmin(seen_pu),
                highest_pu=np.nanmax(seen_pu),
                largest_change_pu=changes_pu[largest],
                largest_change_after=self._names[max(0, findings.causes[:, :, change].flat[largest])],
            )


def _highest_loadings(findings: Findings) -> Records:
    """Each row's in each step, with no contingency and after the worst. The highest comes first."""
    rows = slice(findings.limits.rows)
    before = np.array([findings.values[:, rows]] * 2)
    before[LOW][before[LOW] >= 0] = before[HIGH][before[HIGH] < 0] = np.nan
    parts = []
    for values, limits, causes in (
        (before, findings.limits_before, np.zeros_like(findings.causes)),
        (findings.extremes[:, :, rows], findings.limits_after, findings.causes),
    ):
        sides = np.array([LOW, HIGH])[:, np.newaxis, np.newaxis]
        fractions = np.nan_to_num(loadings(values, limits[:, :, rows], sides))
        least = min(LEAST_LOADING, findings.limits.rules.near_limit_fraction)
        places = np.nonzero(fractions >= least)
        part = np.zeros(places[0].size, LIMITED)
        part["side"], part["step"], part["row"] = places
        part["contingency"] = causes[places]
        part["value"] = values[places]
        part["limit"] = limits[places]
        parts.append(part)
    found = np.concatenate(parts)
    return found[np.lexsort((found["row"], found["contingency"], found["step"], -severities(found)))]
