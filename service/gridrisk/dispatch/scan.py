"""Kernels that look for limits broken by any contingency in any scenario.

The state and its elements are those of `layout.py`, and a contingency's terms those of `contingencies.py`.
With y the state before a contingency, the state after it is y + the sum over its terms of column x y[source].
A column holds the flows that the term's injections and the units' response drive: by the PTDFs, and then by
the LODFs of the lines that are opened. Columns are made as they are needed, so no table of them is stored.

Each element's extremes over the scenarios bound it after each contingency, and only pairs that the bound
cannot clear are evaluated.
"""

import math
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints, Records
from gridrisk.dispatch.contingencies import Contingencies, Effects, effects_of
from gridrisk.jit import inlined, kernel, subroutine
from gridrisk.network.lodf import LEAST_BYPASS, Lodf, new_lodf, open_branch, redistribute
from gridrisk.network.ptdf import Ptdf, add_scaled, copy, flush, inject, set_transfer

# A contingency must be worse by more than this to replace an earlier one, so that rounding names no culprit.
_MARGIN_MW = 1e-7
_LEAST_WEIGHT_LEFT = 1e-12  # of an island's; any less is what rounding leaves once all its units are lost


class ContingencyGrid(NamedTuple):
    ptdf: Ptdf
    contingencies: Contingencies
    bus_island: Ints
    line_island: Ints
    unit_bus: Ints
    first_island: int  # its place in the state
    first_response: int  # likewise; the responses are the last elements, if there are any


class Step(NamedTuple):
    units_on: Floats  # by dispatchable generator
    weights: Floats  # of one running unit in sharing a mismatch
    island_weights: Floats
    weighted_flows: Floats  # the flows if each running unit gave its weight in MW
    low_mw: Floats  # by (no contingency, after a contingency) and element
    high_mw: Floats


class Worst(NamedTuple):
    """By element: how far it passes a limit, after which contingency (-1 if none yet), and its value then."""

    excess_mw: Floats
    contingency: Ints
    value_mw: Floats


class Scratch(NamedTuple):
    columns: Floats  # by column and element
    lodf: Lodf  # in the first of those
    solving: Floats  # of the PTDFs
    highest: Floats  # by element
    lowest: Floats
    values: Floats  # by scenario


def new_scratch(grid: ContingencyGrid, elements: int, scenarios: int) -> Scratch:
    columns = np.empty((grid.contingencies.most_columns, elements))
    highest, lowest = np.empty((2, elements))
    return Scratch(columns, new_lodf(columns), grid.ptdf.new_scratch(), highest, lowest, np.empty(scenarios))


@inlined
def _lost_weight(grid: ContingencyGrid, step: Step, trip: np.void, island: int) -> float:
    """The part in an island's response that trips with an element."""
    unit = trip["element"] - grid.line_island.size
    if not (0 <= unit < grid.unit_bus.size and grid.bus_island[grid.unit_bus[unit]] == island):
        return 0.0
    units = min(1.0, step.units_on[unit]) if trip["is_one_unit"] else step.units_on[unit]
    return float(units * step.weights[unit])


@subroutine
def _make_up(
    grid: ContingencyGrid,
    step: Step,
    trips: Records,
    island: int,
    shortfall: float,
    solving: Floats,
    column: Floats,
) -> None:
    """Add the response of an island's surviving units: each gives shortfall x its weight / their total weight
    (Vrakopoulou et al., 2013, equation 6)."""
    lines = grid.line_island.size
    weight = step.island_weights[island]
    for index in range(trips.size):
        weight -= _lost_weight(grid, step, trips[index], island)
    if weight <= _LEAST_WEIGHT_LEFT * step.island_weights[island]:
        column[grid.first_island + island] += shortfall
        return
    scale = shortfall / weight
    for line in range(lines):
        column[line] += scale * step.weighted_flows[line] if grid.line_island[line] == island else 0.0
    for unit in range(grid.unit_bus.size):
        if grid.bus_island[grid.unit_bus[unit]] == island:
            column[lines + unit] += scale * step.weights[unit]
    for index in range(trips.size):
        lost = _lost_weight(grid, step, trips[index], island)
        if lost:
            inject(
                grid.ptdf,
                solving,
                grid.unit_bus[trips[index]["element"] - lines],
                -scale * lost,
                column[:lines],
            )


@subroutine
def _open_lines(ptdf: Ptdf, opened: Records, scratch: Scratch) -> bool:
    """False if the flows then have no solution."""
    scratch.lodf.size[0] = 0
    no_signs = scratch.columns[:0]  # these PTDFs have no interfaces
    for index in range(opened.size):
        line = opened[index]
        open_branch(ptdf, no_signs, scratch.solving, scratch.lodf, line["line"], line["ends"], LEAST_BYPASS)
    return bool(scratch.lodf.size[0] == opened.size)


@kernel
def first_unsolvable(grid: ContingencyGrid, first: int, end: int, scratch: Scratch) -> int:
    """Among some contingencies; or else their end."""
    while first < end and _open_lines(grid.ptdf, effects_of(grid.contingencies, first).opened, scratch):
        first += 1
    return first


@subroutine
def _fill_columns(grid: ContingencyGrid, step: Step, effects: Effects, scratch: Scratch) -> None:
    """Tripped elements get NaN, which breaks no limit."""
    lines = grid.line_island.size
    _open_lines(grid.ptdf, effects.opened, scratch)
    for index in range(effects.terms.size):
        term = effects.terms[index]
        column = scratch.columns[term["column"]]
        for element in range(lines, column.size):
            column[element] = 0.0
        if term["column"] >= effects.opened.size:
            _inject_term(grid, step, effects.trips, term, scratch.solving, column)
            redistribute(scratch.lodf, column[:lines])
    for index in range(effects.terms.size):
        column = scratch.columns[effects.terms[index]["column"]]
        for place in range(effects.trips.size):
            trip = effects.trips[place]
            if not trip["is_one_unit"] or step.units_on[trip["element"] - lines] == 1:
                column[trip["element"]] = math.nan
        for unit in range(column.size - grid.first_response):
            column[grid.first_response + unit] = column[lines + unit]


@inlined
def _inject_term(
    grid: ContingencyGrid, step: Step, trips: Records, term: np.void, solving: Floats, column: Floats
) -> None:
    """The effect of its two injections and of the response to them, with every line closed."""
    flows = column[: grid.line_island.size]
    gain, other_gain = term["gain"], term["other_gain"]
    set_transfer(grid.ptdf, solving, term["bus"], gain, term["other_bus"], other_gain, flows)
    island, other_island = grid.bus_island[term["bus"]], grid.bus_island[term["other_bus"]]
    if island != other_island:
        _make_up(grid, step, trips, other_island, -other_gain, solving, column)
        other_gain = 0.0
    if gain + other_gain != 0:
        _make_up(grid, step, trips, island, -gain - other_gain, solving, column)
    flush(grid.ptdf, solving, flows)


@inlined
def _loses_nothing(grid: ContingencyGrid, step: Step, effects: Effects) -> bool:
    """Whether it is the loss of a unit that is not running."""
    if effects.terms.size != 1 or effects.trips.size != 1 or not effects.trips[0]["is_one_unit"]:
        return False
    return bool(step.units_on[effects.trips[0]["element"] - grid.line_island.size] == 0)


@kernel
def scan(
    grid: ContingencyGrid,
    step: Step,
    first_contingency: int,
    end_contingency: int,
    states: Floats,
    extremes: Floats,
    tolerance_mw: float,
    insecure: Flags,
    worst: Worst,
    scratch: Scratch,
) -> None:
    """Mark the scenarios that break a limit by more than the tolerance, and raise each element's worst.

    States are by entry and scenario; extremes by (lowest, highest) and entry.
    """
    elements = worst.contingency.size
    values = scratch.values
    secure_count = 0
    for scenario in range(insecure.size):
        secure_count += not insecure[scenario]
    for contingency in range(first_contingency, end_contingency):
        effects = effects_of(grid.contingencies, contingency)
        if _loses_nothing(grid, step, effects):
            continue
        _fill_columns(grid, step, effects, scratch)
        terms = effects.terms
        is_after = min(contingency, 1)  # number 0 loses nothing
        low_mw, high_mw = step.low_mw[is_after], step.high_mw[is_after]
        if not _may_break(
            terms, extremes, low_mw, high_mw, worst, tolerance_mw if secure_count else math.inf, scratch
        ):
            continue
        for element in range(elements):
            low = low_mw[element]
            high = high_mw[element]
            record = worst.excess_mw[element] + _MARGIN_MW
            watched = min(record, tolerance_mw) if secure_count else record
            if not (scratch.highest[element] > high + watched or scratch.lowest[element] < low - watched):
                continue
            copy(values, states[element])
            for index in range(terms.size):
                add_scaled(
                    values, scratch.columns[terms[index]["column"], element], states[terms[index]["source"]]
                )
            records = secure_count = 0
            for scenario in range(insecure.size):
                excess_mw = max(values[scenario] - high, low - values[scenario])
                records += excess_mw > record
                insecure[scenario] |= excess_mw > tolerance_mw
                secure_count += not insecure[scenario]
            for scenario in range(insecure.size if records else 0):
                excess_mw = max(values[scenario] - high, low - values[scenario])
                if excess_mw > worst.excess_mw[element]:
                    worst.excess_mw[element] = excess_mw
                    worst.contingency[element] = contingency
                    worst.value_mw[element] = values[scenario]


@inlined
def _may_break(
    terms: Records,
    extremes: Floats,
    low_mw: Floats,
    high_mw: Floats,
    worst: Worst,
    tolerance_mw: float,
    scratch: Scratch,
) -> bool:
    """Bound every element after the contingency, and say whether any needs a closer look."""
    lowest, highest = scratch.lowest, scratch.highest
    copy(lowest, extremes[0])
    copy(highest, extremes[1])
    for index in range(terms.size):
        column = scratch.columns[terms[index]["column"]]
        source = terms[index]["source"]
        middle = (extremes[1, source] + extremes[0, source]) / 2
        reach = (extremes[1, source] - extremes[0, source]) / 2
        for element in range(lowest.size):
            lowest[element] += column[element] * middle - abs(column[element]) * reach
            highest[element] += column[element] * middle + abs(column[element]) * reach
    suspects = 0
    for element in range(lowest.size):
        watched = min(worst.excess_mw[element] + _MARGIN_MW, tolerance_mw)
        suspects += (highest[element] > high_mw[element] + watched) | (
            lowest[element] < low_mw[element] - watched
        )
    return suspects > 0


@kernel
def gradients_after(
    grid: ContingencyGrid,
    step: Step,
    elements: Ints,
    contingencies: Ints,
    places: Ints,
    before: Floats,
    scratch: Scratch,
    out: Floats,
) -> None:
    """The gradients of some elements, each after its contingency, from those before, where each entry of the
    state has a place."""
    for row in range(elements.size):
        element = elements[row]
        effects = effects_of(grid.contingencies, contingencies[row])
        _fill_columns(grid, step, effects, scratch)
        copy(out[row], before[places[element]])
        for index in range(effects.terms.size):
            term = effects.terms[index]
            add_scaled(out[row], scratch.columns[term["column"], element], before[places[term["source"]]])
