"""Composite reliability by non-sequential or quasi-sequential sampling (the book, chapter 8)."""

from dataclasses import dataclass, replace

import numpy as np

from gridrisk import v1
from gridrisk.model.problems import Place
from gridrisk.model.system import System
from gridrisk.montecarlo.snapshots import CHUNK
from gridrisk.montecarlo.tally import Tally
from gridrisk.studies.adequacy import sampled
from gridrisk.studies.adequacy.riskiest import Riskiest, riskiest_steps_of
from gridrisk.studies.adequacy.sampled import Column
from gridrisk.studies.adequacy.years import EVENTS, LOSS_HOURS, PEAK_DAYS
from gridrisk.studies.composite import cross_entropy, results
from gridrisk.studies.composite.conditions import as_chain
from gridrisk.studies.composite.proposals import Mixture, plain_proposal
from gridrisk.studies.composite.setting import build_setting
from gridrisk.studies.composite.spill import estimate_spill
from gridrisk.studies.composite.trials import Trials, build_rules
from gridrisk.studies.job import Context, Reporting, report, sample

# In the units of Setting.state_cost. Most plain samples cost far less, and tilted ones more.
_PLAIN_BATCH_COST = 3e8
_TILTED_BATCH_COST = 1.2e7
_MOST_BATCH_OUTAGES = 4e6


@dataclass(frozen=True)
class Options:
    importance_sampling: bool = True
    in_order: bool = False
    correlation: int = v1.CORRELATION_SAME_STEP
    chain_states: int = 0
    as_one_bus: bool = False  # for generation adequacy, which wants the indices alone


def run(system: System, components: Place, options: Options, context: Context) -> Reporting[v1.StudyResult]:
    horizon = system.horizon
    setting = yield from report(
        build_setting(system, components, as_one_bus=options.as_one_bus), v1.STAGE_PREPARING
    )
    combinations, is_independent = 0, options.correlation == v1.CORRELATION_INDEPENDENT
    if options.correlation == v1.CORRELATION_CHAIN:
        chain, combinations = yield from report(
            as_chain(setting.conditions, options.chain_states), v1.STAGE_PREPARING
        )
        setting = replace(setting, conditions=chain, model=setting.model._replace(values=chain.values))

    most_weight = 1 / cross_entropy.PLAIN_SHARE if options.importance_sampling else 1.0
    columns = results.basic_columns(setting, most_weight)
    keeps_time = options.correlation == v1.CORRELATION_SAME_STEP
    has_frequency = keeps_time and all(
        each.has_durations and not each.rate_profile for each in setting.outages
    )
    riskiest = Riskiest(np.zeros(len(setting.model.values), np.bool_))
    if keeps_time and horizon.resolves_days:
        columns["lole_days"] = Column(PEAK_DAYS, horizon.steps * most_weight)
        riskiest = yield from report(riskiest_steps_of(system), v1.STAGE_PREPARING)
    rules = build_rules(
        setting, context.seed, riskiest.marks, is_independent=is_independent, has_frequency=has_frequency
    )
    if has_frequency:
        repairs = sum(
            len(units) * outage.repair_rates().max()
            for (_, units), outage in zip(setting.streams, setting.outages, strict=True)
        )
        failures = rules.failures["cumulative_rate"].max(initial=0)
        columns["lolf"] = Column(EVENTS, (horizon.steps + horizon.hours * (repairs + failures)) * most_weight)

    def batch(cost: float) -> int:
        states = min(cost / setting.state_cost(), _MOST_BATCH_OUTAGES / (1 + mixture.outages_in_a_state))
        return CHUNK * int(np.clip(states / CHUNK, 2, 128))

    spill = None
    if not options.as_one_bus:
        spill = yield from report(
            estimate_spill(setting, context.seed, context.local, is_independent=is_independent),
            v1.STAGE_PREPARING,
        )
    if options.importance_sampling:
        training = cross_entropy.train(
            setting,
            rules,
            context.seed,
            context.local,
            in_order=options.in_order,
        )
        mixture, training_samples = yield from report(training, v1.STAGE_PREPARING)
        simulation = Trials(setting, mixture, rules, batch(_TILTED_BATCH_COST))
    else:
        mixture = Mixture(setting, [plain_proposal(setting)], context.seed, in_order=options.in_order)
        simulation = Trials(setting, mixture, rules, batch(_PLAIN_BATCH_COST))
    limits = {"lolp": 1.0, "lolh": horizon.hours, "lole_days": float(horizon.days()[-1] + 1)}

    def indices(tally: Tally) -> v1.Indices:
        """One weighted sample can exceed what is possible, but the truth cannot."""
        found = sampled.indices(columns, tally)
        for field, estimate in found.ListFields():
            if field.name in limits:
                estimate.ci95_high = max(estimate.value, min(estimate.ci95_high, limits[field.name]))
        return found

    tally, result = yield from sample(
        simulation, context, sampled.watched(columns), lambda tally: v1.Progress(indices=indices(tally))
    )

    answer = results.describe(
        setting, indices(tally), columns, results.sampled_reader(tally), tally.sums["stages"]
    )
    answer.MergeFrom(v1.CompositeResult(spill=spill, chain_combinations=combinations))
    if options.importance_sampling:
        total, squares = tally.sums["figures"][:, LOSS_HOURS]
        effective = total**2 / squares if squares else 0.0
        answer.importance_sampling.CopyFrom(
            v1.ImportanceSampling(
                samples_with_loss=tally.hits,
                effective_samples_with_loss=effective,
                training_samples=training_samples,
            )
        )
    result.composite.CopyFrom(answer)
    result.warnings.extend(riskiest.warnings)
    return result
