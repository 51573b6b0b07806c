"""Kernels that look for limits broken by any contingency in any scenario.

After a contingency the state is y + sum of column x y[source] over its terms. Columns are made as they are
needed, from the PTDFs, so no table of contingency factors is stored. Each element's extremes over
the scenarios bound it after each contingency, and only pairs that the bound cannot clear are evaluated.
"""

import math
from typing import NamedTuple

from gridrisk.arrays import Flags, Floats, Ints, Records
from gridrisk.dispatch.contingencies import Contingencies
from gridrisk.kernels import inlined, kernel, subroutine
from gridrisk.network.ptdf import Ptdf, flush, inject, set_transfer

# A contingency must be worse by more than this to replace an earlier one, so that rounding names no culprit.
_MARGIN_MW = 1e-7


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
    columns: Floats  # by term and element
    solving: Floats  # of the PTDFs
    highest: Floats  # by element
    lowest: Floats
    values: Floats  # by scenario


@inlined
def _units_lost(grid: ContingencyGrid, step: Step, contingency: int, position: int) -> tuple[int, float]:
    """The generator at a position among the dead, or at their end the one that loses a unit."""
    if position == grid.contingencies.first_dead[contingency + 1]:
        unit = grid.contingencies.one_unit_of[contingency]
        return unit, 1.0 if unit >= 0 else 0.0
    unit = grid.contingencies.dead[position] - grid.line_island.size
    return unit, step.units_on[unit] if 0 <= unit < grid.unit_bus.size else 0.0


@subroutine
def _make_up(
    grid: ContingencyGrid,
    step: Step,
    contingency: int,
    island: int,
    shortfall: float,
    solving: Floats,
    column: Floats,
) -> None:
    """Add the response of an island's surviving units to a shortfall (Vrakopoulou et al., 2013, equation
    6)."""
    lines = grid.line_island.size
    positions = range(
        grid.contingencies.first_dead[contingency], grid.contingencies.first_dead[contingency + 1] + 1
    )
    weight = step.island_weights[island]
    for position in positions:
        unit, lost = _units_lost(grid, step, contingency, position)
        if lost and grid.bus_island[grid.unit_bus[unit]] == island:
            weight -= lost * step.weights[unit]
    if weight <= 1e-12 * step.island_weights[island]:
        column[grid.first_island + island] += shortfall
        return
    scale = shortfall / weight
    for line in range(lines):
        column[line] += scale * step.weighted_flows[line] if grid.line_island[line] == island else 0.0
    for unit in range(grid.unit_bus.size):
        if grid.bus_island[grid.unit_bus[unit]] == island:
            column[lines + unit] += scale * step.weights[unit]
    for position in positions:
        unit, lost = _units_lost(grid, step, contingency, position)
        if lost and grid.bus_island[grid.unit_bus[unit]] == island:
            share = scale * lost * step.weights[unit]
            inject(grid.ptdf, solving, grid.unit_bus[unit], -share, column[:lines])


@subroutine
def _fill_columns(grid: ContingencyGrid, step: Step, contingency: int, scratch: Scratch) -> None:
    """Tripped elements get NaN, which breaks no limit."""
    contingencies = grid.contingencies
    lines = grid.line_island.size
    for index in range(contingencies.first_term[contingency + 1] - contingencies.first_term[contingency]):
        term = contingencies.terms[contingencies.first_term[contingency] + index]
        column = scratch.columns[index]
        gain, other_gain = term["gain"], term["other_gain"]
        flows = column[:lines]
        solving = scratch.solving
        set_transfer(grid.ptdf, solving, term["bus"], gain, term["other_bus"], other_gain, flows)
        for element in range(lines, column.size):
            column[element] = 0.0
        island, other_island = grid.bus_island[term["bus"]], grid.bus_island[term["other_bus"]]
        if island != other_island:
            _make_up(grid, step, contingency, other_island, -other_gain, solving, column)
            other_gain = 0.0
        if gain + other_gain != 0:
            _make_up(grid, step, contingency, island, -gain - other_gain, solving, column)
        flush(grid.ptdf, solving, flows)
        for position in range(
            contingencies.first_dead[contingency], contingencies.first_dead[contingency + 1]
        ):
            column[contingencies.dead[position]] = math.nan
        if (
            contingencies.one_unit_of[contingency] >= 0
            and step.units_on[contingencies.one_unit_of[contingency]] == 1
        ):
            column[lines + contingencies.one_unit_of[contingency]] = math.nan
        for unit in range(column.size - grid.first_response):
            column[grid.first_response + unit] = column[lines + unit]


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
    contingencies = grid.contingencies
    elements = worst.contingency.size
    values = scratch.values
    secure_count = 0
    for scenario in range(insecure.size):
        secure_count += not insecure[scenario]
    for contingency in range(first_contingency, end_contingency):
        if (
            contingencies.one_unit_of[contingency] >= 0
            and step.units_on[contingencies.one_unit_of[contingency]] == 0
        ):
            continue
        _fill_columns(grid, step, contingency, scratch)
        terms = contingencies.terms[
            contingencies.first_term[contingency] : contingencies.first_term[contingency + 1]
        ]
        low_mw, high_mw = step.low_mw[min(contingency, 1)], step.high_mw[min(contingency, 1)]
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
            for scenario in range(insecure.size):
                values[scenario] = states[element, scenario]
            for index in range(terms.size):
                gain = scratch.columns[index, element]
                source = states[terms[index]["source"]]
                for scenario in range(insecure.size):
                    values[scenario] += gain * source[scenario]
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
    for element in range(lowest.size):
        lowest[element] = extremes[0, element]
    for element in range(lowest.size):
        highest[element] = extremes[1, element]
    for index in range(terms.size):
        column = scratch.columns[index]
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
        contingency = contingencies[row]
        _fill_columns(grid, step, contingency, scratch)
        for variable in range(out.shape[1]):
            out[row, variable] = before[places[element], variable]
        for index in range(
            grid.contingencies.first_term[contingency + 1] - grid.contingencies.first_term[contingency]
        ):
            source = places[
                grid.contingencies.terms[grid.contingencies.first_term[contingency] + index]["source"]
            ]
            for variable in range(out.shape[1]):
                out[row, variable] += scratch.columns[index, element] * before[source, variable]
