"""The chance of a shortfall in each coming step, exactly or by sampling."""

from dataclasses import replace
from functools import partial

from gridrisk import v1
from gridrisk.importance.check import review_plain_share
from gridrisk.model.horizon import Horizon
from gridrisk.model.problems import Place, doubtful
from gridrisk.model.system import System
from gridrisk.montecarlo.estimates import cap
from gridrisk.montecarlo.tally import Tally
from gridrisk.outlook.exact import exact_outlook
from gridrisk.outlook.inputs import MARGIN_LEVELS, Answer, OutlookInputs
from gridrisk.outlook.sampled import build_outlooks
from gridrisk.studies.common import memory
from gridrisk.studies.common.caveats import mark_link_losses, warn_if_no_outage_data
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
from gridrisk.studies.common.warm_up import one_sample, one_sure_farm, one_unit
from gridrisk.studies.outlook.request import read_inputs

# No run would see a chance that is known to be this small, so it would only wait for its time limit.
_NEGLIGIBLE = 1e-30
_SAMPLES_IF_NEGLIGIBLE = 10_000


def prepare(places: Places, system: System) -> Job:
    inputs, is_exact = read_inputs(places, system)
    warn_if_no_outage_data(places.components, system)
    mark_link_losses(places.components)
    if is_exact:
        return Job(partial(_run_exactly, inputs), None, starts_now=True)
    is_weighted = places.request.message.importance_sampling or not places.request.has("importance_sampling")
    run = partial(_run_sampled, inputs, places.components, is_weighted)
    needs = memory.Memory(0, 60e6)  # a batch of paths
    if inputs.is_network:
        needs += memory.for_network(system) + memory.for_proposal(system)
    return Job(run, Sampling(), starts_now=True, memory=needs)


def _run_exactly(inputs: OutlookInputs, _: Context) -> Reporting[v1.StudyResult]:
    answer = yield from report(exact_outlook(inputs))
    return _answered(completed(), _described(inputs, answer, v1.OUTLOOK_METHOD_EXACT), inputs.system.horizon)


def _run_sampled(
    inputs: OutlookInputs, components: Place, is_weighted: bool, context: Context
) -> Reporting[v1.StudyResult]:
    start_training = context.start_training if is_weighted else None
    building = build_outlooks(inputs, components, context.seed, context.local, start_training)
    outlooks = yield from preparing(building)
    sums = outlooks.sums

    def describe(tally: Tally) -> v1.Progress:
        return v1.Progress(outlook=_described(inputs, sums.answer(tally), v1.OUTLOOK_METHOD_SAMPLING))

    is_negligible = sums.most_risks is not None and sums.most_risks.max() < _NEGLIGIBLE
    if is_negligible and not context.rule.max_samples:
        context = replace(context, rule=replace(context.rule, max_samples=_SAMPLES_IF_NEGLIGIBLE))
    tally, result = yield from sample(outlooks, context, sums.variation, describe, review_plain_share)
    if is_negligible:
        # The bound is known without samples, so more of them would not change the answer.
        result.run.converged = True
        result.ClearField("warnings")
    return _answered(result, describe(tally).outlook, inputs.system.horizon)


def _described(
    inputs: OutlookInputs, answer: Answer, method: "v1.OutlookMethod.ValueType"
) -> v1.OutlookResult:
    chances = [each.value for each in answer.lolp]
    result = v1.OutlookResult(
        riskiest_step=chances.index(max(chances)),
        risk=inputs.risk,
        method=method,
        horizon=inputs.system.horizon.summary(1),
    )
    margins_mw = (answer.planned_margin_mw.round(9) + 0.0).tolist()
    loads_mw = inputs.system.total_load()[0][0].tolist()
    for at, lead_hours in enumerate(inputs.system.horizon.lead_hours().tolist()):
        step = result.steps.add(
            lead_hours=lead_hours,
            lolp=answer.lolp[at],
            expected_shortfall_mw=answer.shortfall_mw[at],
            healthy_probability=answer.healthy[at],
            marginal_probability=answer.marginal[at],
            planned_margin_mw=margins_mw[at],
        )
        cap(step.expected_shortfall_mw, loads_mw[at])
        for chance in (step.lolp, step.healthy_probability, step.marginal_probability):
            cap(chance, 1.0)
        if inputs.risk:
            if chances[at] > inputs.risk * (1 + 1e-12):
                result.steps_above_risk.append(at)
            step.further_reserve_mw.CopyFrom(answer.reserve_mw[at])
            outages, renewables, load = (each[at] for each in answer.causes)
            step.causes.CopyFrom(v1.RiskCauses(outages=outages, renewables=renewables, load=load))
            step.causes.schedule = answer.is_short_anyway[at]
        for level, by_step in zip(MARGIN_LEVELS, answer.margins_mw, strict=False):
            step.margin_quantiles.add(level=level, margin_mw=by_step[at])
    return result


def _answered(result: v1.StudyResult, outlook: v1.OutlookResult, horizon: Horizon) -> v1.StudyResult:
    result.outlook.CopyFrom(outlook)
    chances = (step.lolp for step in outlook.steps)
    if unsure := [at for at, each in enumerate(chances) if each.ci95_low < outlook.risk < each.ci95_high]:
        when = f"in {len(unsure)} steps, first in {horizon.name_of(unsure[0])}"
        text = f"{when}, the interval of lolp spans risk, so the verdict there is not sure."
        caveat = doubtful("some steps are too close to the accepted risk to call")
        result.warnings.add(field="study.outlook.risk", description=text, caveat=caveat)
    return result


def warm_ups() -> list[v1.Study]:
    error = v1.LoadError(standard_deviation_fraction=0.1)
    # The exact method takes one model and no turbine outages, and the error chain has a kernel for it.
    return [
        one_sample(one_sure_farm("chain"), outlook={"method": v1.OUTLOOK_METHOD_EXACT, "load_error": error}),
        one_sample(one_unit(), outlook={"method": v1.OUTLOOK_METHOD_SAMPLING, "load_error": error}),
    ]
