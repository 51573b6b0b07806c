"""Non-sequential Monte Carlo adequacy (Leite da Silva et al., 2013): a sample is one state in one step."""

from functools import partial

from gridrisk import v1
from gridrisk.convolution.riskiest import riskiest_steps, unmarked
from gridrisk.importance.check import check_of
from gridrisk.model.problems import Place
from gridrisk.model.system import System
from gridrisk.montecarlo import figures
from gridrisk.montecarlo.figures import EVENTS, PEAK_DAYS, Column
from gridrisk.montecarlo.periods import Seasons, build_periods
from gridrisk.network.copper_plate.balance import basic_columns, build_balance
from gridrisk.snapshots.copper_plate import build_states
from gridrisk.snapshots.sampler import Options, build_sampler
from gridrisk.studies.adequacy import results
from gridrisk.studies.common.job import Context, Reporting, report, sample


def run(
    system: System, components: Place, seasons: Seasons, include_step_risk: bool, context: Context
) -> Reporting[v1.StudyResult]:
    balance = yield from report(build_balance(system), v1.STAGE_PREPARING)
    horizon = system.horizon
    columns = basic_columns(balance, float(balance.highest_load_mw().max()) * horizon.hours)
    if balance.has_frequency:
        repairs = sum(len(each.members) * each.outage.repair_rates().max() for each in balance.units)
        columns["lolf"] = Column(EVENTS, horizon.steps + horizon.hours * repairs)
    riskiest = unmarked(balance)
    if horizon.resolves_days:
        columns["lole_days"] = Column(PEAK_DAYS, horizon.steps)
        riskiest = yield from report(riskiest_steps(balance), v1.STAGE_PREPARING)

    periods = build_periods(system, seasons, with_areas=True)
    simulation = build_states(system, balance, riskiest.marks, periods.cells, context.seed, include_step_risk)
    indices = partial(figures.possible_indices, columns, horizon)
    check = check_of(system, components, on_network=False, is_chronological=False)
    tally, result = yield from sample(
        simulation,
        context,
        figures.watched(columns),
        lambda tally: v1.Progress(indices=indices(tally)),
        check.review,
    )
    result.warnings.extend(riskiest.warnings)
    by_time, areas = periods.sampled(tally, columns)
    result.adequacy.CopyFrom(
        results.describe(
            balance, tally, 1 / horizon.steps, indices=indices(tally), by_time=by_time, areas=areas
        )
    )
    return result


def run_with_importance(
    system: System, components: Place, seasons: Seasons, context: Context
) -> Reporting[v1.StudyResult]:
    """The network's sampler, with all buses as one."""
    building = build_sampler(system, components, Options(seasons, as_copper_plate=True), context)
    sampler = yield from report(building, v1.STAGE_PREPARING)
    tally, result = yield from sample(
        sampler.trials,
        context,
        figures.watched(sampler.columns),
        lambda tally: v1.Progress(indices=sampler.indices(tally)),
        sampler.check.review,
    )
    result.warnings.extend(sampler.warnings)
    result.adequacy.CopyFrom(
        v1.AdequacyResult(
            indices=sampler.indices(tally),
            horizon=system.horizon.summary(len(system.weather.names)),
            peak_load_mw=system.total_load()[0].max(),
            **sampler.shared_fields(tally),
        )
    )
    return result
