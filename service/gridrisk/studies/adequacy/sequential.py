"""Sequential Monte Carlo adequacy: a sample is one pass through the horizon."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Floats, Records
from gridrisk.model.system import System
from gridrisk.montecarlo import estimates, sketch
from gridrisk.montecarlo.chronology import build_fleet, expected_spells, new_spells
from gridrisk.montecarlo.tally import Tally
from gridrisk.renewables.sources import Sources, build_sources
from gridrisk.studies.adequacy import sampled, years
from gridrisk.studies.adequacy.balance import Balance, build_balance
from gridrisk.studies.adequacy.riskiest import riskiest_steps, unmarked
from gridrisk.studies.adequacy.sampled import Column
from gridrisk.studies.adequacy.storage import build_inflows, build_stores, store_keys, working_stores
from gridrisk.studies.adequacy.supply import build_supply, generator_keys
from gridrisk.studies.job import Context, Reporting, report, sample

# A batch's cost if no stretch can be skipped, in rough nanoseconds.
_WORST_BATCH_COST = 3e8
_MOST_BATCH_YEARS = 8192
_MOST_BATCH_VALUES = 2_000_000  # of random profiles


@dataclass(frozen=True)
class Years:
    """The simulation that the driver runs."""

    model: years.Model
    sources: Sources
    stores: Records
    spell_room: int
    batch_samples: int
    include_step_risk: bool

    def run(self, first_sample: int, samples: int) -> Tally:
        model = self.model
        out = years.Output(
            figures=np.zeros((samples, 5)),
            sketches=sketch.new_sketches(years.SKETCHES),
            step_sums=np.zeros((model.fleet.steps if self.include_step_risk else 0, 2)),
        )
        profiles, done, room = self.draw_profiles(first_sample, samples), 0, self.spell_room
        while done < samples:
            work = self.workspace(profiles, room)
            done, room = years.simulate(model, first_sample, done, work, out), 2 * room
        with_loss = out.figures[out.figures[:, years.EVENTS] > 0]
        return Tally.of_hits(samples, with_loss, {"sketches": out.sketches, "steps": out.step_sums})

    def draw_profiles(self, first_sample: int, samples: int) -> Floats:
        supply, weather_years = self.model.supply, np.zeros(samples, np.int64)
        years.draw_years(supply, first_sample, np.zeros(supply.keys.size), weather_years)
        return self.sources.draw(first_sample, weather_years)

    def workspace(self, profiles: Floats, spell_room: int, *, counts_offers: bool = False) -> years.Workspace:
        model = self.model
        return years.Workspace(
            profiles=profiles,
            spells=new_spells(model.fleet, spell_room),
            cursors=np.zeros(model.fleet.keys.size, np.int64),
            errors=np.zeros(model.supply.keys.size),
            bound_change_mw=np.zeros(model.lowest_margin_mw.shape[1] + 1),
            least_margin_mw=np.zeros(model.lowest_margin_mw.shape[1]),
            margin_mw=np.zeros(years.STRETCH),
            stores=self.stores.copy(),
            store_order=np.zeros(self.stores.size, np.int64),
            counts_offers=counts_offers,
        )


def run(
    system: System, levels: Sequence[float], include_step_risk: bool, context: Context
) -> Reporting[v1.StudyResult]:
    balance = yield from report(build_balance(system), v1.STAGE_PREPARING)
    horizon = system.horizon
    most_mwh = float(balance.highest_load_mw().sum(axis=1).max()) * horizon.step_hours
    columns = sampled.basic_columns(balance, most_mwh)
    columns["lolf"] = Column(years.EVENTS, (horizon.steps + 1) // 2)
    riskiest = unmarked(balance)
    if horizon.resolves_days:
        days = int(horizon.days()[-1]) + 1
        columns["event_days"] = Column(years.EVENT_DAYS, days)
        # Storage and random wind move the riskiest step, and only the simulation could say where to.
        if not system.storage and not balance.modelled_mw:
            columns["lole_days"] = Column(years.PEAK_DAYS, days)
            riskiest = yield from report(riskiest_steps(balance), v1.STAGE_PREPARING)
    indices = partial(sampled.indices, columns)
    sources = yield from report(build_sources(system, balance.modelled_mw, context.seed), v1.STAGE_PREPARING)
    simulation = build_years(system, balance, sources, riskiest.marks, context.seed, include_step_risk)
    tally, result = yield from sample(
        simulation, context, sampled.watched(columns), lambda tally: v1.Progress(indices=indices(tally))
    )
    result.warnings.extend(riskiest.warnings)
    result.adequacy.CopyFrom(sampled.describe(balance, indices(tally), tally, 1.0))
    yearly, events = distributions(tally, levels, has_days=horizon.resolves_days)
    result.adequacy.MergeFrom(v1.AdequacyResult(yearly=yearly, events=events))
    return result


def build_years(
    system: System, balance: Balance, sources: Sources, riskiest: Flags, seed: int, include_step_risk: bool
) -> Years:
    horizon = system.horizon
    supply = build_supply(balance, seed)
    stores = working_stores(system)
    members = generator_keys(balance, seed)
    members += store_keys(stores, seed)
    fleet = build_fleet(members, horizon)

    error_peaks = np.append(1 + supply.error_levels.max(axis=1), 1.0)
    counts = [len(each.members) for each in balance.units]
    unit_peak_mw = np.zeros(fleet.keys.size)
    unit_peak_mw[: supply.units.size] = (
        np.repeat([0.0 if each.modelled_profile else each.series.highest for each in balance.units], counts)
        * supply.units["mw"]
        * error_peaks[supply.units["error"]]
    )
    rows = {profile: row for row, profile in enumerate(sources.profiles)}
    modelled_mw = np.zeros((len(rows), *balance.margin_mw.shape))
    for profile, supply_mw in balance.modelled_mw.items():
        modelled_mw[rows[profile]] = supply_mw
    model = years.Model(
        supply=supply,
        fleet=fleet,
        step_hours=float(horizon.step_hours),
        days=horizon.days(),
        riskiest=riskiest,
        is_steady=np.repeat(np.array([each.is_steady for each in balance.units], np.bool_), counts),
        unit_profile=np.repeat(
            np.array([rows.get(each.modelled_profile, -1) for each in balance.units], np.int64), counts
        ),
        modelled_mw=modelled_mw,
        inflows_mwh=build_inflows(system),
        unit_peak_mw=unit_peak_mw,
        lowest_margin_mw=_by_stretch(np.minimum, supply.margin_mw),
        error_range_mw=np.stack(
            [_by_stretch(extreme, supply.error_supply_mw) for extreme in (np.minimum, np.maximum)],
            axis=2,
        ),
    )
    spells = sum(keys.size * expected_spells(outage, horizon) for keys, outage in members)
    spell_cost = 10 if all(outage.is_simple and not outage.rate_profile for _, outage in members) else 100
    step_cost = 4 + len(balance.errors) + 12 * len(stores) + fleet.keys.size / 12
    year_cost = 200 + spell_cost * spells + step_cost * horizon.steps + sources.sample_cost
    most_years = min(_WORST_BATCH_COST / year_cost, _MOST_BATCH_VALUES / max(1, len(rows) * horizon.steps))
    return Years(
        model=model,
        sources=sources,
        stores=build_stores(stores, horizon.step_hours, supply.units.size),
        spell_room=int(1.2 * spells) + 64,
        batch_samples=int(np.clip(most_years, 1, _MOST_BATCH_YEARS)),
        include_step_risk=include_step_risk,
    )


def _by_stretch(extreme: np.ufunc, series: Floats) -> Floats:
    starts = np.arange(0, series.shape[-1], years.STRETCH)
    return np.ascontiguousarray(extreme.reduceat(series, starts, axis=-1))


def distributions(
    tally: Tally, levels: Sequence[float], *, has_days: bool
) -> tuple[v1.YearlyDistributions, v1.EventDistributions | None]:
    sketches = tally.sums["sketches"]

    def by_year(column: int) -> v1.Distribution:
        return sketch.distribution(sketches[column], tally.samples, levels, independent=True)

    yearly = v1.YearlyDistributions(
        no_loss_probability=estimates.proportion(tally.samples - tally.hits, tally.samples),
        loss_hours=by_year(years.LOSS_HOURS),
        unserved_mwh=by_year(years.UNSERVED_MWH),
        event_count=by_year(years.EVENTS),
        event_days=by_year(years.EVENT_DAYS) if has_days else None,
    )
    if not (count := sketch.count_of(sketches[years.EVENT_HOURS])):
        return yearly, None
    hours, energy, peak = (
        sketch.distribution(sketches[column], count, levels, independent=False)
        for column in (years.EVENT_HOURS, years.EVENT_MWH, years.EVENT_PEAK_MW)
    )
    return yearly, v1.EventDistributions(
        count=count, duration_hours=hours, unserved_mwh=energy, peak_shortfall_mw=peak
    )
