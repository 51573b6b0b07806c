"""Composite reliability by sequential Monte Carlo: a sample is one pass through the horizon."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats
from gridrisk.model.problems import Place
from gridrisk.model.system import System
from gridrisk.montecarlo import sketch
from gridrisk.montecarlo.chronology import build_fleet, expected_spells, new_spells
from gridrisk.montecarlo.streams import stream_keys
from gridrisk.montecarlo.tally import Tally
from gridrisk.network.curtailment.highs import Evaluator
from gridrisk.renewables.sources import Sources, build_sources, draw_points
from gridrisk.studies.adequacy import sampled, storage
from gridrisk.studies.adequacy.riskiest import Riskiest, riskiest_steps_of
from gridrisk.studies.adequacy.sampled import Column
from gridrisk.studies.adequacy.sequential import distributions
from gridrisk.studies.adequacy.years import EVENT_DAYS, EVENTS, PEAK_DAYS, SKETCHES
from gridrisk.studies.composite import results, states, years
from gridrisk.studies.composite.setting import Setting, build_setting
from gridrisk.studies.composite.spill import estimate_spill
from gridrisk.studies.composite.stores import Stores
from gridrisk.studies.job import Context, Reporting, report, sample

_BATCH_COST = 1e9  # in the units of Setting.state_cost; most steps cost far less
_MOST_BATCH_YEARS = 4096


@dataclass(frozen=True)
class Years:
    """The simulation that the driver runs."""

    setting: Setting
    calendar: years.Calendar
    sources: Sources
    stores: Stores
    seed: int
    batch_samples: int

    def run(self, first_sample: int, samples: int) -> Tally:
        model, fleet = self.setting.model, self.calendar.fleet
        # A condition at the first step stands for a weather year with its forecast errors.
        chances: Floats = self.setting.conditions.probabilities[:: model.steps] * model.steps
        points = draw_points(stream_keys(self.seed, "weather"), first_sample, samples)
        starts = np.searchsorted(np.cumsum(chances)[:-1], points, side="right") * model.steps
        weather_years = starts % len(model.values) // model.steps
        profiles = self.sources.draw(first_sample, weather_years)
        draw_at = years.draw_address(fleet)
        room = years.most_spells(fleet, draw_at, first_sample, weather_years, new_spells(fleet, 0))
        batch = years.Batch(
            draw_at=draw_at,
            first_sample=first_sample,
            starts=starts,
            profiles=profiles,
            spells=new_spells(fleet, room),
            stores=self.stores._replace(records=self.stores.records.copy(), order=self.stores.order.copy()),
            starting=np.zeros(model.steps + room, np.int64),
            outages=np.zeros(min(room, fleet.keys.size), states.OUTAGE),
            shed_mw=np.zeros(model.steps),
            last_loss=np.zeros(model.places, np.int64),
            loss=np.zeros(states.loss_size(model)),
            figures=np.zeros(states.figure_size(model)),
            stages=np.zeros((2, states.STAGES), np.int64),
            columns=np.zeros((samples, states.COLUMNS)),
            sums=np.zeros((2, states.figure_size(model))),
            sketches=sketch.new_sketches(SKETCHES),
        )
        Evaluator(self.setting.network, batch.outages.size).run(
            partial(years.simulate, model, self.calendar, batch), samples
        )
        sums = {"figures": batch.sums, "stages": batch.stages[1], "sketches": batch.sketches}
        return Tally.of_hits(samples, batch.columns[batch.columns[:, EVENTS] > 0], sums)


def run(
    system: System, components: Place, levels: Sequence[float], context: Context
) -> Reporting[v1.StudyResult]:
    horizon = system.horizon
    setting = yield from report(build_setting(system, components), v1.STAGE_PREPARING)
    modelled = [each.modelled_profile for each in setting.conditions.series]
    sources = yield from report(build_sources(system, set(modelled), context.seed), v1.STAGE_PREPARING)
    columns = results.basic_columns(setting)
    columns["lolf"] = Column(EVENTS, (horizon.steps + 1) // 2)
    riskiest = Riskiest(np.zeros(len(setting.model.values), np.bool_))
    if horizon.resolves_days:
        columns["event_days"] = Column(EVENT_DAYS, int(horizon.days()[-1]) + 1)
        if not any(modelled) and not system.storage:
            columns["lole_days"] = Column(PEAK_DAYS, columns["event_days"].ceiling)
            riskiest = yield from report(riskiest_steps_of(system), v1.STAGE_PREPARING)
    spill = yield from report(estimate_spill(setting, context.seed, context.local), v1.STAGE_PREPARING)

    working = storage.working_stores(system)
    members = setting.keyed(context.seed) + storage.store_keys(working, context.seed)
    records = storage.build_stores(working, horizon.step_hours, setting.model.member_of.size)
    stores = Stores(records, np.zeros(records.size, np.int64), storage.build_inflows(system))
    calendar = years.Calendar(
        fleet=build_fleet(members, horizon),
        days=horizon.days(),
        riskiest=riskiest.marks.ravel(),
        profile_of=np.array([sources.profiles.index(name) if name else -1 for name in modelled]),
        only_series=setting.conditions.only_varying_series(),
    )
    spells = sum(keys.size * expected_spells(outage, horizon) for keys, outage in members)
    evaluations = horizon.steps if calendar.only_series < 0 else min(horizon.steps, 4 * spells + 2)
    year_cost = evaluations * setting.state_cost() + 10 * sources.sample_cost + 100 * spells
    simulation = Years(
        setting,
        calendar,
        sources,
        stores,
        context.seed,
        int(np.clip(_BATCH_COST / year_cost, 1, _MOST_BATCH_YEARS)),
    )
    indices = partial(sampled.indices, columns)
    tally, result = yield from sample(
        simulation, context, sampled.watched(columns), lambda tally: v1.Progress(indices=indices(tally))
    )

    answer = results.describe(
        setting, indices(tally), columns, results.sampled_reader(tally), tally.sums["stages"]
    )
    yearly, events = distributions(tally, levels, has_days=horizon.resolves_days)
    answer.MergeFrom(v1.CompositeResult(spill=spill, yearly=yearly, events=events))
    result.composite.CopyFrom(answer)
    result.warnings.extend(riskiest.warnings)
    return result
