"""Monte Carlo composite reliability, by states (Leite da Silva et al., 2013) or by years."""

from functools import partial
from typing import Any

from gridrisk import v1
from gridrisk.chronology.simulation import for_years, on_network
from gridrisk.convolution.riskiest import riskiest_steps_of
from gridrisk.model.problems import Place
from gridrisk.model.system import System
from gridrisk.montecarlo import estimates
from gridrisk.montecarlo.figures import Column, moments
from gridrisk.montecarlo.tally import Tally
from gridrisk.network.by_bus.setting import Setting, Wanted, basic_columns, build_setting
from gridrisk.snapshots.sampler import Options as SamplingOptions
from gridrisk.snapshots.sampler import build_sampler
from gridrisk.snapshots.spill import estimate_spill
from gridrisk.studies.common.job import Context, Reporting, preparing, sample_indices
from gridrisk.studies.common.sequential import Options, run_years
from gridrisk.studies.composite import results


def by_states(
    system: System, components: Place, options: SamplingOptions, context: Context
) -> Reporting[v1.StudyResult]:
    """Non-sequential or quasi-sequential: a sample is one state in one step."""
    sampler = yield from preparing(build_sampler(system, components, options, context))
    trials, columns = sampler.trials, sampler.columns
    spill = yield from preparing(
        estimate_spill(
            trials.setting, context.seed, context.local, is_independent=trials.rules.is_independent
        )
    )
    tally, result, indices = yield from sample_indices(
        trials, context, columns, system.horizon, sampler.check.review
    )
    fields = sampler.shared_fields(tally)
    result.composite.CopyFrom(_describe(trials.setting, columns, tally, indices, spill=spill, **fields))
    result.composite.chain_combinations = sampler.chain_combinations
    result.warnings.extend(sampler.warnings)
    return result


def by_years(
    system: System, components: Place, wanted: Wanted, options: Options, context: Context
) -> Reporting[v1.StudyResult]:
    """A sample is one pass through the horizon."""
    setting = yield from preparing(build_setting(system, components, wanted))
    spill = yield from preparing(estimate_spill(setting, context.seed, context.local))
    columns = basic_columns(setting, options.most_weight)
    setting, mixture = yield from preparing(for_years(setting, options.training(context)))
    chronology = yield from preparing(on_network(setting, context.seed, mixture))
    tally, result, fields = yield from run_years(
        system, components, chronology, options, columns, partial(riskiest_steps_of, system), context
    )
    result.composite.CopyFrom(_describe(setting, columns, tally, spill=spill, **fields))
    return result


def _describe(
    setting: Setting, columns: dict[str, Column], tally: Tally, indices: v1.Indices, **fields: Any
) -> v1.CompositeResult:
    means, errors = moments(tally.sums["figures"], tally.samples)

    def read(index: int, ceiling: float | None, scale: float) -> v1.Estimate:
        value = float(means[index]) * scale
        error = float(errors[index]) * scale
        if ceiling is None:
            return estimates.signed(value, error)
        return estimates.bounded(value, error, tally.samples, ceiling * scale)

    answer = results.describe(setting, indices, columns, read, tally.sums["stages"])
    answer.MergeFrom(v1.CompositeResult(**fields))
    return answer
