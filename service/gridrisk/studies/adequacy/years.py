"""The sequential kernel: simulates whole years, and looks closely only where loss is possible.

The horizon is cut into stretches. The outages that touch a stretch cannot add up to more than their
sum, so a stretch whose lowest margin is above that sum, with storage full, needs no scan. Supply from
renewable models counts as nothing in that bound.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints, Records
from gridrisk.kernels import inlined, kernel
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.montecarlo import sketch
from gridrisk.montecarlo.chronology import Fleet, Spells, draw_spells
from gridrisk.studies.adequacy import storage
from gridrisk.studies.adequacy.supply import Supply, draw_conditions, margin_at

STRETCH_BITS = 5
STRETCH = 1 << STRETCH_BITS
# Columns of a year's figures. The first four also number the yearly sketches.
LOSS_HOURS, UNSERVED_MWH, EVENTS, EVENT_DAYS, PEAK_DAYS = range(5)
EVENT_HOURS, EVENT_MWH, EVENT_PEAK_MW = range(4, 7)
SKETCHES = 7


class Model(NamedTuple):
    supply: Supply
    fleet: Fleet
    step_hours: float
    days: Ints  # by step
    riskiest: Flags  # by weather year and step
    unit_profile: Ints  # by unit, among the random profiles; -1 for none
    modelled_mw: Floats  # what each random profile multiplies, by profile, weather year and step
    inflows_mwh: Floats  # by weather year, step and reservoir
    unit_peak_mw: Floats  # the most that each unit's outage can take away
    lowest_margin_mw: Floats  # by weather year and stretch
    error_range_mw: Floats  # of each error's supply: by error, weather year, stretch, (low, high)


class Workspace(NamedTuple):
    profiles: Floats  # drawn, by year of the batch, random profile and step
    spells: Spells
    cursors: Ints  # by unit: its first spell that may not be over
    errors: Floats
    bound_change_mw: Floats  # by stretch
    margin_mw: Floats  # by step of one stretch
    stores: Records
    store_order: Ints
    counts_offers: bool  # margins include all that the stores could give, as a reserve does


class Output(NamedTuple):
    figures: Floats  # by year of the batch
    sketches: Floats
    step_sums: Floats  # by step and (losses, shortfall); empty if not wanted


@kernel
def draw_years(supply: Supply, first_sample: int, errors: Floats, out: Ints) -> None:
    """The weather years that `simulate` will draw."""
    for index in range(out.size):
        out[index] = draw_conditions(supply, first_sample + index, errors)


@kernel
def simulate(model: Model, first_sample: int, done: int, work: Workspace, out: Output) -> int:
    """Simulate the batch's years after the first `done`. Gives how many are done, which is fewer
    than all only if the spells need more room."""
    for index in range(done, out.figures.shape[0]):
        year = draw_conditions(model.supply, first_sample + index, work.errors)
        count = draw_spells(model.fleet, first_sample + index, year, work.spells)
        if count > work.spells.spells.size:
            return index
        add_outage_bounds(model, work, count)
        _scan_year(model, year, work.profiles[index], work, out, out.figures[index])
    return len(out.figures)


@inlined
def add_outage_bounds(model: Model, work: Workspace, spells: int) -> None:
    for position in range(spells):
        spell = work.spells.spells[position]
        peak_mw = model.unit_peak_mw[np.uint64(spell["unit"])]
        work.bound_change_mw[np.uint64(spell["start"] >> STRETCH_BITS)] += peak_mw
        work.bound_change_mw[np.uint64((spell["end"] + STRETCH - 1) >> STRETCH_BITS)] -= peak_mw


@inlined
def lowest_margin_mw(model: Model, work: Workspace, year: int, stretch: int) -> float:
    """With the year's forecast errors, and no unit out."""
    lowest_mw: float = model.lowest_margin_mw[year, stretch]
    for index in range(work.errors.size - 1):
        error = work.errors[index]
        lowest_mw += error * model.error_range_mw[index, year, stretch, 1 if error < 0 else 0]
    return lowest_mw


@inlined
def _scan_year(
    model: Model, year: int, profiles: Floats, work: Workspace, out: Output, figures: Floats
) -> None:
    for unit in range(work.cursors.size):
        work.cursors[unit] = work.spells.first[unit]
    storage.reset(work.stores, work.store_order)
    are_full = storage.are_full(work.stores)
    bound_mw = event_mwh = event_peak_mw = 0.0
    event_start, event_end, last_day = -1, -1, -1
    stretches = model.lowest_margin_mw.shape[1]
    for stretch in range(stretches):
        bound_mw += work.bound_change_mw[stretch]
        work.bound_change_mw[stretch] = 0.0
        if bound_mw <= lowest_margin_mw(model, work, year, stretch) and are_full:
            continue
        first = stretch * STRETCH
        length = min(STRETCH, model.fleet.steps - first)
        fill_margins(model, year, profiles, first, length, work)
        are_full = storage.are_full(work.stores)
        for step in range(first, first + length):
            shortfall_mw = -work.margin_mw[step - first]
            if shortfall_mw <= LOSS_TOLERANCE_MW:
                continue
            if step != event_end:
                _end_event(model, event_end - event_start, event_mwh, event_peak_mw, out, figures)
                event_start, event_mwh, event_peak_mw = step, 0.0, 0.0
            event_end = step + 1
            event_mwh += shortfall_mw * model.step_hours
            event_peak_mw = max(event_peak_mw, shortfall_mw)
            figures[EVENT_DAYS] += model.days[step] != last_day
            figures[PEAK_DAYS] += model.riskiest[year, step]
            last_day = model.days[step]
            if out.step_sums.size:
                out.step_sums[step, 0] += 1
                out.step_sums[step, 1] += shortfall_mw
    work.bound_change_mw[stretches] = 0.0
    _end_event(model, event_end - event_start, event_mwh, event_peak_mw, out, figures)
    if figures[EVENTS]:
        for column in range(PEAK_DAYS):
            sketch.add(out.sketches[column], figures[column])


@inlined
def _end_event(
    model: Model, steps: int, energy_mwh: float, peak_mw: float, out: Output, figures: Floats
) -> None:
    if steps:
        figures[EVENTS] += 1
        figures[LOSS_HOURS] += steps * model.step_hours
        figures[UNSERVED_MWH] += energy_mwh
        sketch_event(out.sketches, steps * model.step_hours, energy_mwh, peak_mw)


@inlined
def sketch_event(sketches: Floats, hours: float, energy_mwh: float, peak_mw: float) -> None:
    sketch.add(sketches[EVENT_HOURS], hours)
    sketch.add(sketches[EVENT_MWH], energy_mwh)
    sketch.add(sketches[EVENT_PEAK_MW], peak_mw)


@inlined
def next_spell(work: Workspace, unit: int, step: int) -> int:
    """The position of a unit's first spell that is not over at a step. Steps only move forward."""
    position: int = work.cursors[unit]
    while position < work.spells.first[unit + 1] and work.spells.spells[position]["end"] <= step:
        position += 1
    work.cursors[unit] = position
    return position


@inlined
def fill_margins(model: Model, year: int, profiles: Floats, first: int, length: int, work: Workspace) -> None:
    """The margin in each step of a stretch, after outages and storage."""
    supply, spells = model.supply, work.spells
    for offset in range(length):
        work.margin_mw[offset] = margin_at(supply, year, first + offset, work.errors)
    for profile in range(profiles.shape[0]):
        for step in range(first, first + length):
            work.margin_mw[step - first] += model.modelled_mw[profile, year, step] * profiles[profile, step]
    for unit in range(supply.units.size):
        for position in range(next_spell(work, unit, first), spells.first[unit + 1]):
            spell, record = spells.spells[position], supply.units[unit]
            if spell["start"] >= first + length:
                break
            lost_mw = record["mw"] * spell["lost_fraction"] * (1 + work.errors[record["error"]])
            start, end = max(spell["start"], first), min(spell["end"], first + length)
            factors = supply.factors[record["row"] + year * record["rows_per_year"], start:end]
            in_service = supply.in_service[record["service_row"], start:end]
            margins = work.margin_mw[start - first :]
            profile = model.unit_profile[unit]
            for offset in range(end - start):
                drawn = 1.0 if profile < 0 else profiles[profile, start + offset]
                margins[offset] -= lost_mw * factors[offset] * in_service[offset] * drawn
    if work.stores.size:
        _run_stores(model.inflows_mwh[year], first, length, work)


@inlined
def _run_stores(inflows_mwh: Floats, first: int, length: int, work: Workspace) -> None:
    for offset in range(length):
        if not work.counts_offers and work.margin_mw[offset] >= 0 and storage.are_full(work.stores):
            continue
        for index in range(work.stores.size):
            unit = work.stores[index]["unit"]
            if unit >= 0:
                position = next_spell(work, unit, first + offset)
                is_last = position == work.spells.first[unit + 1]
                work.stores[index]["is_available"] = (
                    is_last or work.spells.spells[position]["start"] > first + offset
                )
        step = first + offset
        left_mw, offered_mw = storage.operate(
            work.stores, work.store_order, inflows_mwh[step], step, work.margin_mw[offset]
        )
        work.margin_mw[offset] = work.margin_mw[offset] + offered_mw if work.counts_offers else left_mw
