"""Monte Carlo adequacy, by states (Leite da Silva et al., 2013) or by years."""

from functools import partial
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.chronology.simulation import on_copper_plate
from gridrisk.convolution.riskiest import riskiest_steps, unmarked
from gridrisk.importance.check import check_of
from gridrisk.model.problems import Place
from gridrisk.model.system import System
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.figures import EVENTS, PEAK_DAYS, Column
from gridrisk.montecarlo.periods import Seasons, build_periods
from gridrisk.montecarlo.tally import Tally
from gridrisk.network.copper_plate.balance import Balance, basic_columns, build_balance
from gridrisk.snapshots.copper_plate import build_states
from gridrisk.snapshots.sampler import Options as SamplingOptions
from gridrisk.snapshots.sampler import build_sampler
from gridrisk.studies.common.job import Context, Reporting, preparing, sample_indices
from gridrisk.studies.common.sequential import Options, run_years


def by_states(
    system: System, components: Place, seasons: Seasons, include_step_risk: bool, context: Context
) -> Reporting[v1.StudyResult]:
    """A sample is one state in one step."""
    balance = yield from preparing(build_balance(system))
    horizon = system.horizon
    columns = basic_columns(balance, float(balance.highest_load_mw().max()) * horizon.hours)
    if balance.has_frequency:
        repairs = sum(len(each.members) * each.outage.repair_rates().max() for each in balance.units)
        columns["lolf"] = Column(EVENTS, horizon.steps + horizon.hours * repairs)
    riskiest = unmarked(balance)
    if horizon.resolves_days:
        columns["lole_days"] = Column(PEAK_DAYS, horizon.steps)
        riskiest = yield from preparing(riskiest_steps(balance))

    periods = build_periods(system, seasons, with_areas=True)
    states = build_states(system, balance, riskiest.marks, periods.cells, context.seed, include_step_risk)
    check = check_of(system, components, on_network=False, is_chronological=False)
    tally, result, indices = yield from sample_indices(states, context, columns, horizon, check.review)
    result.warnings.extend(riskiest.warnings)
    by_time, areas = periods.sampled(tally, columns)
    answer = _describe(balance, tally, 1 / horizon.steps, indices=indices, by_time=by_time, areas=areas)
    result.adequacy.CopyFrom(answer)
    return result


def by_weighted_states(
    system: System, components: Place, seasons: Seasons, context: Context
) -> Reporting[v1.StudyResult]:
    """The network's importance sampler, on a copper plate."""
    options = SamplingOptions(seasons, as_copper_plate=True)
    sampler = yield from preparing(build_sampler(system, components, options, context))
    tally, result, indices = yield from sample_indices(
        sampler.trials, context, sampler.columns, system.horizon, sampler.check.review
    )
    result.warnings.extend(sampler.warnings)
    result.adequacy.CopyFrom(v1.AdequacyResult(indices=indices, **sampler.shared_fields(tally)))
    result.adequacy.horizon.CopyFrom(system.horizon.summary(len(system.weather.names)))
    result.adequacy.peak_load_mw = system.total_load()[0].max()
    return result


def by_years(
    system: System, components: Place, options: Options, context: Context
) -> Reporting[v1.StudyResult]:
    """A sample is one pass through the horizon."""
    balance = yield from preparing(build_balance(system))
    most_mwh = float(balance.highest_load_mw().sum(axis=1).max()) * system.horizon.step_hours
    columns = basic_columns(balance, most_mwh, options.most_weight)
    building = on_copper_plate(system, balance, components, context.seed, training=options.training(context))
    chronology = yield from preparing(building)
    tally, result, fields = yield from run_years(
        system, components, chronology, options, columns, partial(riskiest_steps, balance), context
    )
    result.adequacy.CopyFrom(_describe(balance, tally, 1.0, **fields))
    return result


def _describe(balance: Balance, tally: Tally, trials_per_step: float, **fields: Any) -> v1.AdequacyResult:
    """Each sample falls on any one step with probability trials_per_step."""
    horizon = balance.horizon.summary(len(balance.weather.names))
    result = v1.AdequacyResult(**fields, horizon=horizon, peak_load_mw=balance.load_mw.max())
    if tally.sums["steps"].size:
        losses, shortfall_mw = tally.sums["steps"].T
        shares = np.array([losses / tally.samples, *estimates.wilson_interval(losses, tally.samples)])
        chance, low, high = np.minimum(1, shares / trials_per_step).tolist()
        risk = result.step_risk
        risk.loss_probability.extend(chance)
        risk.loss_probability_ci95_low.extend(low)
        risk.loss_probability_ci95_high.extend(high)
        risk.expected_shortfall_mw.extend((shortfall_mw / (tally.samples * trials_per_step)).tolist())
    return result
