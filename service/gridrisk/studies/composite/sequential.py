"""Composite reliability by sequential Monte Carlo: a sample is one pass through the horizon."""

from functools import partial

from gridrisk import v1
from gridrisk.chronology.simulation import for_years, on_network
from gridrisk.convolution.riskiest import riskiest_steps_of
from gridrisk.model.problems import Place
from gridrisk.model.system import System
from gridrisk.network.by_bus.setting import Wanted, basic_columns, build_setting
from gridrisk.snapshots.spill import estimate_spill
from gridrisk.studies.common.job import Context, Reporting, report
from gridrisk.studies.common.sequential import Options, run_years
from gridrisk.studies.composite import results


def run(
    system: System, components: Place, wanted: Wanted, options: Options, context: Context
) -> Reporting[v1.StudyResult]:
    setting = yield from report(build_setting(system, components, wanted), v1.STAGE_PREPARING)
    spill = yield from report(estimate_spill(setting, context.seed, context.local), v1.STAGE_PREPARING)
    columns = basic_columns(setting, options.most_weight)
    setting, mixture = yield from report(for_years(setting, options.training(context)), v1.STAGE_PREPARING)
    chronology = yield from report(on_network(setting, context.seed, mixture), v1.STAGE_PREPARING)
    tally, result, fields = yield from run_years(
        system, components, chronology, options, columns, partial(riskiest_steps_of, system), context
    )
    answer = results.describe(
        setting, fields.pop("indices"), columns, results.sampled_reader(tally), tally.sums["stages"]
    )
    answer.MergeFrom(v1.CompositeResult(spill=spill, **fields))
    result.composite.CopyFrom(answer)
    return result
