"""Finds the nearest secure schedule: redispatch, check, add a cut for each violation, and again.

The check is the very one that judges any schedule, so the last verdict is what a check of the result gives.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import compress
from typing import TypeVar

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.montecarlo.pool import Workers, gather
from gridrisk.operations.analysis import Analysis
from gridrisk.operations.cuts import Cut, find_cuts, make_cut
from gridrisk.operations.findings import excesses
from gridrisk.operations.plan import Plan
from gridrisk.operations.probe import Moment
from gridrisk.operations.redispatch import Redispatch
from gridrisk.operations.scenarios import Scenarios, draw_scenarios
from gridrisk.operations.terms import Terms
from gridrisk.operations.verdict import Verdict, judge, pairs
from gridrisk.work import Working, share

T = TypeVar("T")

_MOST_ROUNDS = 100
_MOST_AC_ROUNDS = 12
_MOST_REMAKINGS = 5
_LEAST_GAIN = 1e-4  # of the cost or the excess, for another remaking
_DECIMALS = 6  # of a set point in MW


@dataclass(frozen=True)
class Fixed:
    given: Plan
    terms: Terms
    scenarios: Scenarios | None
    verdict: Verdict
    programs: list[Redispatch]
    is_settled: bool = True

    @cached_property
    def moves_mw(self) -> Floats:
        """By step and set point."""
        return np.asarray(self.verdict.plan.set_points_mw - self.given.set_points_mw)

    @property
    def cost(self) -> float:
        down_mw = (-self.moves_mw).clip(0)
        up_mw = self.moves_mw.clip(0)
        hourly = (np.array([down_mw, up_mw]).sum(axis=1) * self.terms.prices).sum()
        return float(hourly * self.given.rules.criterion.system.horizon.step_hours)

    @property
    def excess_mw(self) -> float:
        """The sum of each element's worst overloads, and of the load that may not be lost."""
        verdict = self.verdict
        overloads = verdict.overloads[np.argsort(-excesses(verdict.overloads), kind="stable")]
        keys = pairs(overloads["step"], 2 * overloads["row"] + (overloads["contingency"] > 0))
        worst_mw = excesses(overloads[np.unique(keys, return_index=True)[1]]).sum()
        return float(
            worst_mw + verdict.failures["unallowed_mw"].sum() + sum(each.excess_mw for each in verdict.own)
        )

    def improves_on(self, other: "Fixed") -> bool:
        criterion = self.given.rules.criterion
        gain_mw = other.excess_mw - self.excess_mw
        saving = other.cost - self.cost
        if (price := self.terms.excess_price) is not None:
            saving += price * gain_mw * criterion.system.horizon.step_hours
        elif (more := self.verdict.is_insecure.sum() - other.verdict.is_insecure.sum()) > 0:
            return False
        elif more < 0 or abs(gain_mw) > criterion.tolerance_mw + _LEAST_GAIN * other.excess_mw:
            return bool(more < 0 or gain_mw > 0)
        return saving > _LEAST_GAIN * abs(other.cost)


def fix(analysis: Analysis, before: Verdict, terms: Terms, workers: Workers) -> Working[Fixed]:
    """With AC flows it starts from the DC answer, which is quick to find and lets more of them converge."""
    given = before.plan
    scenarios = yield from draw_scenarios(analysis.in_dc, given)
    is_open = before.is_insecure | (terms.loss_fraction is not None)
    if scenarios:
        others = np.flatnonzero(~is_open)
        work = partial(scenarios.is_too_risky, given)
        is_open[others] = yield from _quietly(gather(work, [(step,) for step in others.tolist()], workers))
    if not (steps := np.flatnonzero(is_open)).size:
        return Fixed(given, terms, scenarios, before, [])
    runs = (
        [np.arange(len(given.schedule_mw))]
        if given.rules.criterion.is_coupled
        else list(steps[:, np.newaxis])
    )
    best = Fixed(given, terms, scenarios, before, [Redispatch(given, terms, each) for each in runs])
    if analysis.ac_grids:
        best = yield from _converge(analysis.in_dc, best, workers)
    best = yield from _converge(analysis, best, workers)
    for _ in range(_MOST_REMAKINGS):
        remade = yield from _quietly(
            gather(partial(_remake, analysis, best), [(each,) for each in best.programs], workers)
        )
        if all(old is new for old, new in zip(best.programs, remade, strict=True)):
            break
        # Only programs that are new take further cuts, so the best one's stay as they were solved.
        trial = yield from _converge(analysis, replace(best, programs=remade), workers, best.programs)
        if not trial.improves_on(best):
            break
        best = trial
    return best


def _quietly(work: Working[T]) -> Working[T]:
    """The number of rounds is not known, so there is no telling how far the work is."""
    return share(work, 0.0, 0.0)


def _converge(
    analysis: Analysis, start: Fixed, workers: Workers, settled: list[Redispatch] | None = None
) -> Working[Fixed]:
    given = start.given
    verdict = start.verdict
    set_points_mw = verdict.plan.set_points_mw.copy()
    open_ = [each for each in start.programs if each not in (settled or ())]
    for _ in range(_MOST_AC_ROUNDS if analysis.ac_grids else _MOST_ROUNDS):
        solutions = yield from _quietly(gather(Redispatch.solve, [(each,) for each in open_], workers))
        for program, solution in zip(open_, solutions, strict=True):
            set_points_mw[program.steps] = solution
        plan = _moved(given, set_points_mw)
        if verdict.findings.limits is not analysis.limits or not np.array_equal(
            plan.schedule_mw, verdict.plan.schedule_mw
        ):
            verdict = yield from _quietly(judge(analysis, plan, workers))
        found = yield from _quietly(_new_cuts(analysis, start.scenarios, verdict, open_, workers))
        for program, cuts in zip(open_, found, strict=True):
            program.add(cuts, plan.units_on - given.units_on)
        open_ = [each for each, cuts in zip(open_, found, strict=True) if cuts or each.has_starts_to_revisit]
        if not open_:
            break
    return replace(start, verdict=verdict, is_settled=not open_)


def _moved(given: Plan, set_points_mw: Floats) -> Plan:
    """A farm that is back at its forecast is no longer curtailed. What has not moved is not rounded."""
    farms = given.rules.parts.farms
    schedule_mw = set_points_mw.round(_DECIMALS) + 0.0
    least_mw = 10.0**-_DECIMALS
    schedule_mw[:, farms][set_points_mw[:, farms] > given.forecast.farms_mw - least_mw] = np.inf
    is_moved = np.abs(set_points_mw - given.set_points_mw) > least_mw
    return replace(given, schedule_mw=np.where(is_moved, schedule_mw, given.schedule_mw))


def _signature(cut: Cut) -> tuple[object, ...]:
    return cut.subject, round(cut.most_mw, 4), (cut.gradient.round(6) + 0.0).tobytes()


def _new_cuts(
    analysis: Analysis,
    scenarios: Scenarios | None,
    verdict: Verdict,
    programs: list[Redispatch],
    workers: Workers,
) -> Working[list[list[Cut]]]:
    """By program. The scenarios are tried only once the forecast calls for no cut."""
    plan = verdict.plan
    known = [set(map(_signature, each.cuts)) for each in programs]
    found: list[list[Cut]] = [[] for _ in programs]

    def at_forecast(at: int, step: int) -> list[Cut | None]:
        if not verdict.is_insecure[step]:
            return []
        return list(find_cuts(Moment(analysis, plan, step), verdict, programs[at].needs_cut_above_mw))

    def in_scenarios(_: int, step: int) -> list[Cut | None]:
        return scenarios.cuts(plan, step) if scenarios else []

    for search in (at_forecast, in_scenarios)[: 1 + bool(scenarios)]:
        places = [
            (at, step) for at, each in enumerate(programs) if not found[at] for step in each.steps.tolist()
        ]
        for (at, _), cuts in zip(places, (yield from gather(search, places, workers)), strict=True):
            found[at] += (
                cut
                for cut in filter(None, cuts)
                if cut.excess_mw > programs[at].needs_cut_above_mw(cut.subject.excess_key)
                and _signature(cut) not in known[at]
            )
    return found


def _remake(analysis: Analysis, best: Fixed, program: Redispatch) -> Redispatch:
    """A cut that was made far from the answer may hold it back. If one does, give a new program, whose cuts
    are exact or are made at the answer."""
    if program.has_many_starts or program.is_slow:
        return program  # a new one would take as long again
    plan = best.verdict.plan

    @cache
    def moment_at(step: int, scenario: int | None) -> Moment:
        if best.scenarios and scenario is not None:
            return best.scenarios.moment(plan, step, scenario)
        return Moment(analysis, plan, step)

    remade = cache(lambda subject: make_cut(moment_at(subject.step, subject.scenario), subject))
    is_exact = [cut.is_exact and not analysis.ac_grids for cut in program.cuts]
    bent = [at for at, cut in enumerate(program.cuts) if cut.subject.kind == "flow" and not is_exact[at]]
    binding = (program.cuts[at] for at in bent if at < program.cut_prices.size and program.cut_prices[at] > 0)
    if all((new := remade(cut.subject)) is None or _signature(new) == _signature(cut) for cut in binding):
        return program
    cuts = [
        *compress(program.cuts, is_exact),
        *map(remade, dict.fromkeys(program.cuts[at].subject for at in bent)),
    ]
    fresh = Redispatch(best.given, best.terms, program.steps)
    fresh.add(list(filter(None, cuts)), plan.units_on - best.given.units_on)
    return fresh
