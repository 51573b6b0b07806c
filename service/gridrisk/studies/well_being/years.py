"""The sequential well-being kernel. It draws the same years as sequential adequacy."""

from typing import NamedTuple

from gridrisk.arrays import Floats, Ints
from gridrisk.kernels import inlined, kernel, plain
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.montecarlo import sketch
from gridrisk.montecarlo.chronology import draw_spells
from gridrisk.studies.adequacy.supply import draw_conditions, unit_mw_at
from gridrisk.studies.adequacy.years import (
    STRETCH,
    Model,
    Workspace,
    fill_margins,
    next_spell,
    next_to_scan,
    start_year,
)

HEALTHY, MARGINAL, AT_RISK = range(3)
# A year's columns: each state's hours, then its stays. The first holds the hours that are not healthy.
STAYS, COLUMNS = 3, 6


class Reserve(NamedTuple):
    least_mw: Floats  # by weather year and step: the fixed reserve, or the largest unit that never fails
    units: Ints  # those that can be the largest, in descending order of their peaks
    most_mw: float


@kernel
def simulate(
    model: Model,
    reserve: Reserve,
    first_sample: int,
    done: int,
    work: Workspace,
    figures: Floats,
    sketches: Floats,
) -> int:
    """Gives how many years are done, which is fewer than all only if the spells need more room."""
    for index in range(done, len(figures)):
        year = draw_conditions(model.supply, first_sample + index, work.errors)
        count = draw_spells(model.fleet, first_sample + index, year, work.spells)
        if count > work.spells.spells.size:
            return index
        start_year(model, year, count, work)
        _scan_year(model, reserve, year, work.profiles[index], work, figures[index])
        for column in range(COLUMNS):
            if figures[index, column] > 0:
                sketch.add(sketches[column], figures[index, column])
    return len(figures)


@inlined
def _scan_year(
    model: Model, reserve: Reserve, year: int, profiles: Floats, work: Workspace, figures: Floats
) -> None:
    stretch, last = plain(-1), -1
    while True:
        skipped_from, stretch = stretch + 1, next_to_scan(work, stretch + 1, reserve.most_mw)
        if stretch > skipped_from:
            figures[STAYS + HEALTHY] += last != HEALTHY
            last = HEALTHY
        if stretch == work.least_margin_mw.size:
            return
        first = stretch * STRETCH
        length = min(STRETCH, model.fleet.steps - first)
        fill_margins(model, year, profiles, first, length, work)
        for step in range(first, first + length):
            margin_mw, state = work.margin_mw[step - first] + LOSS_TOLERANCE_MW, HEALTHY
            if margin_mw < 0:
                state = AT_RISK
            elif margin_mw < reserve.most_mw and _needs_more(model, reserve, year, step, work, margin_mw):
                state = MARGINAL
            figures[STAYS + state] += state != last
            last = state
            if state != HEALTHY:
                figures[state] += model.step_hours
                figures[HEALTHY] += model.step_hours


@inlined
def _needs_more(
    model: Model, reserve: Reserve, year: int, step: int, work: Workspace, margin_mw: float
) -> bool:
    if reserve.least_mw[year, step] > margin_mw:
        return True
    for rank in range(reserve.units.size):
        unit = reserve.units[rank]
        if model.unit_peak_mw[unit] <= margin_mw:
            break
        available_mw = unit_mw_at(model.supply, unit, year, step, work.errors)
        position = next_spell(work, unit, step)
        if position < work.spells.first[unit + 1] and work.spells.spells[position]["start"] <= step:
            available_mw *= 1 - work.spells.spells[position]["lost_fraction"]
        if available_mw > margin_mw:
            return True
    return False
