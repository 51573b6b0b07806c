"""Sequential well-being: the states' probabilities, frequencies and durations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridrisk import v1
from gridrisk.model.system import System
from gridrisk.montecarlo import estimates, sketch
from gridrisk.montecarlo.tally import Tally
from gridrisk.renewables.sources import build_sources
from gridrisk.studies.adequacy.balance import Balance, build_balance
from gridrisk.studies.adequacy.riskiest import unmarked
from gridrisk.studies.adequacy.sequential import Years, build_years
from gridrisk.studies.job import Context, Reporting, report, sample
from gridrisk.studies.well_being import years
from gridrisk.studies.well_being.years import AT_RISK, COLUMNS, HEALTHY, MARGINAL, STAYS

_HEALTHY_HOURS = COLUMNS  # a column of the tally alone


@dataclass(frozen=True)
class WellBeingYears:
    """The simulation that the driver runs."""

    adequacy: Years
    reserve: years.Reserve

    @property
    def batch_samples(self) -> int:
        return self.adequacy.batch_samples

    def run(self, first_sample: int, samples: int) -> Tally:
        model, profiles = self.adequacy.model, self.adequacy.draw_profiles(first_sample, samples)
        figures, sketches = np.zeros((samples, COLUMNS + 1)), sketch.new_sketches(COLUMNS)
        done, room = 0, self.adequacy.spell_room
        while done < samples:
            work = self.adequacy.workspace(profiles, room, counts_offers=True)
            done = years.simulate(model, self.reserve, first_sample, done, work, figures, sketches)
            room = 2 * room
        figures[:, _HEALTHY_HOURS] = model.fleet.steps * model.step_hours - figures[:, HEALTHY]
        tally = Tally.of_hits(samples, figures, {"sketches": sketches})
        return replace(tally, hits=int(np.count_nonzero(figures[:, AT_RISK])))


def run(
    system: System, reserve_mw: float | None, levels: Sequence[float], context: Context
) -> Reporting[v1.StudyResult]:
    balance = yield from report(build_balance(system), v1.STAGE_PREPARING)
    sources = yield from report(build_sources(system, balance.modelled_mw, context.seed), v1.STAGE_PREPARING)
    adequacy = build_years(system, balance, sources, unmarked(balance).marks, context.seed, False)
    simulation = WellBeingYears(adequacy, build_reserve(system, balance, adequacy, reserve_mw))
    hours, most_stays = system.horizon.hours, (system.horizon.steps + 1) // 2

    def describe(tally: Tally) -> v1.WellBeingResult:
        def state(hours_column: int, stays_column: int) -> v1.WellBeingState:
            return v1.WellBeingState(
                probability=estimates.mean(tally, hours_column, hours, 1 / hours),
                stays=estimates.mean(tally, stays_column, most_stays),
                duration_hours=estimates.ratio(tally, hours_column, stays_column),
            )

        return v1.WellBeingResult(
            healthy=state(_HEALTHY_HOURS, STAYS + HEALTHY),
            marginal=state(MARGINAL, STAYS + MARGINAL),
            at_risk=state(AT_RISK, STAYS + AT_RISK),
        )

    watched = {HEALTHY: hours, AT_RISK: hours}
    tally, result = yield from sample(
        simulation, context, watched, lambda tally: v1.Progress(well_being=describe(tally))
    )
    result.well_being.CopyFrom(describe(tally))
    for field, values in zip(v1.YearlyWellBeing.DESCRIPTOR.fields, tally.sums["sketches"], strict=True):
        getattr(result.well_being.yearly, field.name).CopyFrom(
            sketch.distribution(values, tally.samples, levels, independent=True)
        )
    return result


def build_reserve(
    system: System, balance: Balance, adequacy: Years, reserve_mw: float | None
) -> years.Reserve:
    least_mw, steps = np.full_like(balance.margin_mw, reserve_mw or 0.0), system.horizon.steps
    counted = {each.name: each for each in system.generators if each.is_dispatchable and reserve_mw is None}
    for each in counted.values():
        if not each.outage:
            least_mw = np.maximum(
                least_mw, each.unit_mw * each.shape.factors(steps) * (each.units_in_service(steps) > 0)
            )
    is_counted = (
        np.repeat(
            [each.generator in counted for each in balance.units],
            [len(each.members) for each in balance.units],
        )
        if balance.units
        else np.zeros(0)
    )
    units, peaks_mw = np.flatnonzero(is_counted), adequacy.model.unit_peak_mw
    return years.Reserve(
        least_mw,
        units[np.argsort(-peaks_mw[units])],
        float(max(least_mw.max(), peaks_mw[units].max(initial=0))),
    )
