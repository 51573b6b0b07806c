"""Sequential Monte Carlo adequacy: a sample is one pass through the horizon."""

from functools import partial

from gridrisk import v1
from gridrisk.chronology.simulation import on_copper_plate
from gridrisk.convolution.riskiest import riskiest_steps
from gridrisk.model.problems import Place
from gridrisk.model.system import System
from gridrisk.network.copper_plate.balance import basic_columns, build_balance
from gridrisk.studies.adequacy import results
from gridrisk.studies.common.job import Context, Reporting, report
from gridrisk.studies.common.sequential import Options, run_years


def run(system: System, components: Place, options: Options, context: Context) -> Reporting[v1.StudyResult]:
    balance = yield from report(build_balance(system), v1.STAGE_PREPARING)
    most_mwh = float(balance.highest_load_mw().sum(axis=1).max()) * system.horizon.step_hours
    columns = basic_columns(balance, most_mwh, options.most_weight)
    chronology = yield from report(
        on_copper_plate(system, balance, components, context.seed, training=options.training(context)),
        v1.STAGE_PREPARING,
    )
    tally, result, fields = yield from run_years(
        system, components, chronology, options, columns, partial(riskiest_steps, balance), context
    )
    result.adequacy.CopyFrom(results.describe(balance, tally, 1.0, **fields))
    return result
