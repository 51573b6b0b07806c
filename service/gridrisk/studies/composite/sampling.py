"""Composite reliability by non-sequential or quasi-sequential sampling (Leite da Silva et al., 2013)."""

from gridrisk import v1
from gridrisk.model.problems import Place
from gridrisk.model.system import System
from gridrisk.montecarlo import figures
from gridrisk.snapshots.sampler import Options, build_sampler
from gridrisk.snapshots.spill import estimate_spill
from gridrisk.studies.common.job import Context, Reporting, report, sample
from gridrisk.studies.composite import results


def run(system: System, components: Place, options: Options, context: Context) -> Reporting[v1.StudyResult]:
    sampler = yield from report(build_sampler(system, components, options, context), v1.STAGE_PREPARING)
    setting = sampler.trials.setting
    is_independent = sampler.trials.rules.is_independent
    spill = yield from report(
        estimate_spill(setting, context.seed, context.local, is_independent=is_independent),
        v1.STAGE_PREPARING,
    )
    tally, result = yield from sample(
        sampler.trials,
        context,
        figures.watched(sampler.columns),
        lambda tally: v1.Progress(indices=sampler.indices(tally)),
        sampler.check.review,
    )
    answer = results.describe(
        setting, sampler.indices(tally), sampler.columns, results.sampled_reader(tally), tally.sums["stages"]
    )
    answer.MergeFrom(
        v1.CompositeResult(
            spill=spill,
            chain_combinations=sampler.chain_combinations,
            **sampler.shared_fields(tally),
        )
    )
    result.composite.CopyFrom(answer)
    result.warnings.extend(sampler.warnings)
    return result
