"""Sequential well-being: the states' probabilities, frequencies and durations."""

import math
from collections.abc import Sequence
from dataclasses import replace

from gridrisk import v1
from gridrisk.chronology.simulation import on_copper_plate
from gridrisk.chronology.well_being import WellBeingYears
from gridrisk.chronology.well_being_recorder import AT_RISK, COLUMNS, HEALTHY, HEALTHY_HOURS, MARGINAL, STAYS
from gridrisk.importance.check import check_of
from gridrisk.model.problems import Place
from gridrisk.model.system import System
from gridrisk.montecarlo import estimates, sketch
from gridrisk.montecarlo.tally import Tally
from gridrisk.network.copper_plate.balance import build_balance
from gridrisk.studies.common.job import Context, Reporting, preparing, sample

_LEAST_YEARS = 10  # for an error bar


def run(
    system: System, components: Place, reserve_mw: float | None, levels: Sequence[float], context: Context
) -> Reporting[v1.StudyResult]:
    balance = yield from preparing(build_balance(system))
    chronology = yield from preparing(on_copper_plate(system, balance, components, context.seed))
    simulation = WellBeingYears.of(system, balance, chronology, reserve_mw)
    hours = system.horizon.hours
    most_stays = (system.horizon.steps + 1) // 2

    def describe(tally: Tally) -> v1.WellBeingResult:
        def state(hours_column: int, stays_column: int) -> v1.WellBeingState:
            return v1.WellBeingState(
                probability=estimates.mean(tally, hours_column, hours, 1 / hours),
                stays=estimates.mean(tally, stays_column, most_stays),
                duration_hours=estimates.ratio(tally, hours_column, stays_column),
            )

        return v1.WellBeingResult(
            healthy=state(HEALTHY_HOURS, STAYS + HEALTHY),
            marginal=state(MARGINAL, STAYS + MARGINAL),
            at_risk=state(AT_RISK, STAYS + AT_RISK),
        )

    check = check_of(system, components, on_network=False, is_chronological=True)
    check = replace(check, columns=([AT_RISK, HEALTHY, HEALTHY_HOURS], []))
    watched = {HEALTHY: hours, AT_RISK: hours}
    tally, result = yield from sample(
        simulation, context, watched, lambda tally: v1.Progress(well_being=describe(tally)), check.review
    )
    result.well_being.CopyFrom(describe(tally))
    answer = result.well_being
    sketches = tally.sums["sketches"]
    names = [field.name for field in v1.YearlyWellBeing.DESCRIPTOR.fields]
    for name, values in zip(names[:COLUMNS], sketches, strict=False):
        getattr(answer.yearly, name).CopyFrom(
            sketch.distribution(values, tally.samples, levels, independent=True)
        )
    states = (answer.healthy, answer.marginal, answer.at_risk)
    for state, name, values in zip(states, names[COLUMNS:], sketches[COLUMNS:], strict=True):
        if years := sketch.count_of(values):
            found = sketch.distribution(values, years, levels, independent=True)
            getattr(answer.yearly, name).CopyFrom(found)
            error = found.standard_deviation / math.sqrt(years) * (years >= _LEAST_YEARS)
            has_error = error > 1e-7 * found.mean
            state.yearly_duration_hours.CopyFrom(
                estimates.positive(found.mean, error) if has_error else v1.Estimate(value=found.mean)
            )
    return result
