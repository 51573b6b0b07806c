"""Contingency analysis of a schedule, and the nearest secure one."""

from functools import partial

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.dispatch.forecast import build_forecast
from gridrisk.model.problems import doubtful, listed, unserved_load
from gridrisk.model.system import System
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.pool import gather
from gridrisk.montecarlo.tally import Tally
from gridrisk.operations.analysis import Analysis, build_analysis
from gridrisk.operations.chances import Trials, weigh_step
from gridrisk.operations.findings import MOST_LISTED
from gridrisk.operations.fixing import Fixed, fix
from gridrisk.operations.grid import build_grids
from gridrisk.operations.instructions import instructions
from gridrisk.operations.limits import LEAST_WORSENING
from gridrisk.operations.plan import ROUNDING_MW, Plan, with_slack_balancing
from gridrisk.operations.reserves import find_reserves
from gridrisk.operations.rules import LOW, Rules
from gridrisk.operations.terms import Terms
from gridrisk.operations.verdict import Verdict, judge
from gridrisk.studies.check.memory import for_check
from gridrisk.studies.check.request import read_rules, read_schedule, read_terms
from gridrisk.studies.check.result import Writer
from gridrisk.studies.common.criterion import DEFAULT_SAMPLES
from gridrisk.studies.common.job import (
    Context,
    Job,
    Places,
    Reporting,
    Sampling,
    completed,
    preparing,
    report,
    sample,
)
from gridrisk.studies.common.security_report import warn_if_too_close
from gridrisk.studies.common.warm_up import one_sample, two_buses

_LIKELY_CAUSES = 5
_SCHEDULE = "study.check.schedule"


def prepare(places: Places, system: System) -> Job:
    rules = read_rules(places, system)
    schedule_mw = read_schedule(places.request, rules)
    terms = read_terms(places.request, rules)
    criterion = rules.criterion
    run = partial(_run, rules, schedule_mw, terms, not places.request.has("schedule"))
    sampling = Sampling(DEFAULT_SAMPLES) if criterion.is_sampled else None
    return Job(run, sampling, starts_now=criterion.starts_now, memory=for_check(rules, is_fixing=bool(terms)))


def _run(
    rules: Rules, schedule_mw: Floats, terms: Terms | None, is_own: bool, context: Context
) -> Reporting[v1.StudyResult]:
    forecast = yield from preparing(build_forecast(rules.criterion, context.seed))
    grids = yield from preparing(build_grids(rules))
    analysis = yield from preparing(build_analysis(rules, grids))
    written = Plan(rules, forecast, grids, schedule_mw)
    given = with_slack_balancing(written) if is_own else written
    before = yield from report(judge(analysis, given, context.local))
    fixed = (yield from report(fix(analysis, before, terms, context.local))) if terms else None
    verdict = fixed.verdict if fixed else before
    result = yield from _weigh_errors(analysis.in_dc, verdict.plan, context)
    answer = result.check
    yield from report(Writer(verdict, answer).write())
    answer.reserves.extend(find_reserves(analysis, verdict.plan))
    answer.insecure_steps[:] = sorted({*answer.insecure_steps, *np.flatnonzero(verdict.is_insecure).tolist()})
    answer.secure = not answer.insecure_steps
    answer.contingency_count = len(rules.contingencies) - 1
    answer.horizon.CopyFrom(rules.criterion.system.horizon.summary(1))
    answer.ac = rules.is_ac
    _warn(result, written, given, verdict)
    if fixed:
        _describe_fix(result, before, fixed)
    return result


def _weigh_errors(analysis: Analysis, plan: Plan, context: Context) -> Reporting[v1.StudyResult]:
    """The frame of the result, with the chances of insecurity if wind or load is uncertain."""
    criterion = analysis.rules.criterion
    result = completed(threads=context.local.threads)
    if not criterion.error_count:
        return result
    if criterion.is_sampled:
        tally, result = yield from sample(Trials(analysis, plan), context, {}, _progress)
        samples = float(tally.samples)
        shares = tally.sums["insecure"] / samples
    else:
        outputs_mw, probabilities = plan.forecast.wind.listed()
        steps = [(step, each, probabilities) for step, each in enumerate(plan.forecast.errors_mw(outputs_mw))]
        shares = np.array(
            (yield from report(gather(partial(weigh_step, analysis, plan), steps, context.local)))
        )
        samples = 1 / float(probabilities @ probabilities)

    def chance(share: float) -> v1.Estimate:
        is_actual = not criterion.is_sampled and samples < 1 + 1e-9
        return estimates.exact(share) if is_actual else estimates.proportion(share * samples, samples)

    answer = result.check
    answer.risk = criterion.risk
    answer.insecurity_probability.extend(map(chance, shares[:, -1]))
    answer.insecure_steps.extend(np.flatnonzero(shares[:, -1] > criterion.risk + 1e-12).tolist())
    causes = shares[:, :-1]
    likeliest = np.argsort(-causes, axis=1, kind="stable")[:, :_LIKELY_CAUSES]
    found = [(causes[step, at], step, at) for step, own in enumerate(likeliest.tolist()) for at in own]
    for share, step, at in sorted((each for each in found if each[0] > 0), key=lambda each: -each[0]):
        element = analysis.rules.parts.element(at) if at < len(analysis.rules.parts.rows) else None
        answer.likely_violations.add(step=step, element=element, probability=chance(share))
    warn_if_too_close(result, criterion, answer.insecurity_probability)
    return result


def _progress(tally: Tally) -> v1.Progress:
    chances = [estimates.proportion(count, tally.samples) for count in tally.sums["insecure"][:, -1]]
    return v1.Progress(insecurity_probability=chances)


def _warn(result: v1.StudyResult, written: Plan, given: Plan, verdict: Verdict) -> None:
    rules = given.rules
    criterion = rules.criterion
    taken_mw = np.abs(given.set_points_mw - written.set_points_mw)[:, rules.parts.units].max(
        axis=0, initial=0.0
    )
    for unit, mw in zip(criterion.units, taken_mw.tolist(), strict=True):
        if mw > criterion.tolerance_mw and unit.setpoint_mw is not None:
            text = f"the dispatch does not balance, so its slack generator {unit.name} moves by {mw:.6g} MW."
            result.warnings.add(field=_SCHEDULE, description=text)
    is_added = ((given.units_on > criterion.units_on) & ~given.is_in_transit).max(axis=0)
    if names := [each.name for each, is_more in zip(criterion.units, is_added, strict=True) if is_more]:
        text = (
            f"these are scheduled beyond what their committed units can give, so more run: {listed(names)}."
        )
        result.warnings.add(field=_SCHEDULE, description=text)
    if names := [each.name for each in criterion.units if each.ramp_mw_per_hour == np.inf and each.unit_mw]:
        text = f"these have no ramp_mw_per_hour, so all their headroom is 10-minute reserve: {listed(names)}."
        result.warnings.add(field="study.system.generators", description=text)
    balances = verdict.plan.balances
    short_mw = max(
        -each.surplus_mw[each.surplus_mw >= each.limits_mw[LOW]].min(initial=0.0) for each in balances
    )
    if short_mw > ROUNDING_MW + criterion.tolerance_mw:
        short = f"it is up to {short_mw:,.4g} MW short of the load"
        text = f"the schedule is within its allowance, but {short}. The units make that up."
        result.warnings.add(field=_SCHEDULE, description=text, caveat=unserved_load(short))
    if verdict.findings.hides_repeats:
        text = "some limits are broken with no contingency, and so after thousands. Of those repeats, "
        text += f"only those that a contingency makes worse by {LEAST_WORSENING:.0%} of the limit are listed."
        result.warnings.add(field="study.check", description=text)
    if count := verdict.findings.unlisted:
        text = f"only the worst {MOST_LISTED:,} are listed, and {count:,} are not. Check fewer steps."
        result.warnings.add(
            field="study.check", description=text, caveat=doubtful(f"{count:,} more are not listed")
        )


def _describe_fix(result: v1.StudyResult, before: Verdict, fixed: Fixed) -> None:
    plan = fixed.verdict.plan
    criterion, parts = plan.rules.criterion, plan.rules.parts
    answer = result.check.fix
    answer.insecure_steps_before.extend(np.flatnonzero(before.is_insecure).tolist())
    answer.moved_mwh = (
        np.abs(fixed.moves_mw[:, : parts.farms.stop]).sum() * criterion.system.horizon.step_hours
    )
    if fixed.terms.has_offers:
        answer.cost = fixed.cost
    answer.instructions.extend(instructions(fixed, before.own))
    schedule_mw = plan.schedule_mw.copy()
    is_listed = np.isfinite(schedule_mw).max(axis=0)
    # A step that is not curtailed gets the forecast, or the capacity if the wind may be stronger.
    for at, farm in enumerate(criterion.farms):
        own = schedule_mw[:, parts.farms.start + at]
        free_mw = farm.units * farm.nameplate_mw if farm.modelled_profile else plan.forecast.farms_mw[:, at]
        own[:] = np.where(np.isfinite(own), own, np.maximum(free_mw, plan.forecast.farms_mw[:, at]))
    for series, own_part in (
        (answer.schedule.generators, slice(parts.farms.stop)),
        (answer.schedule.stores, parts.stores),
        (answer.schedule.links, parts.links),
    ):
        for at in np.arange(is_listed.size)[own_part][is_listed[own_part]].tolist():
            series.add(name=parts.resources[at].name, power_mw=schedule_mw[:, at].tolist())
    if not fixed.is_settled and fixed.verdict.is_insecure.any():
        text = "the search for a fix stopped at its limit of rounds, so less might be left than this."
        result.warnings.add(
            field="study.check.fix", description=text, caveat=doubtful("the search did not settle")
        )
    is_priced = fixed.terms.excess_price is not None
    if fixed.verdict.overloads.size and answer.instructions and not is_priced:
        text = "some excess is left, and to make it least the fix makes any move that helps at all. "
        result.warnings.add(
            field="study.check.fix", description=f"{text}With `excess_price_per_mwh` it moves less."
        )
    if not all(each.is_proven for each in fixed.programs):
        text = "the choice of units to start was cut short, so a better fix may exist."
        result.warnings.add(field="study.check.fix", description=text)


def warm_ups() -> list[v1.Study]:
    schedule = v1.Schedule(generators=[v1.PowerSeries(name="unit", power_mw=[1])])
    erring = v1.LoadError(standard_deviation_fraction=0.1)
    request = v1.CheckStudy(schedule=schedule, load_error=erring, fix=v1.Fix(), ac=True)
    return [one_sample(two_buses(reactance_pu=1, rating_mw=0.5), check=request)]
