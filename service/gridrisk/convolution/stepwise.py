"""An outage table for each step, for units whose chances differ from step to step; and its risk against a
random net load."""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.jit import inlined, kernel

NEGLIGIBLE = 1e-24  # less likely outages are cut from the end of a table
CHANCE, SHORTFALL, QUANTILES = range(3)


class Cells(NamedTuple):
    """By step and cell: a deficit, as the grid point that it rounds up to. A table's point k and a cell's
    point c lose load if k + c > 0, so the rounding changes no chance."""

    first: Ints  # by step: the point of its first cell
    chances: Floats
    gaps_mw: Floats  # what the rounding added, times its chance


def no_outages(steps: int, points: int) -> Floats:
    tables = np.zeros((steps, points))
    tables[:, 0] = 1.0
    return tables


def add_units(tables: Floats, counts: Ints, points: Ints, chances: Floats) -> None:
    """Points and chances are by kind of unit, step and state. State 0 has no outage. What passes a table's
    end is dropped."""
    before = np.empty(tables.shape[1])
    _add_units(tables, counts, np.ascontiguousarray(points), np.ascontiguousarray(chances), before)


def risk_of(tables: Floats, cells: Cells, spacing_mw: float, levels: Floats) -> Floats:
    """By figure and step. Each level's quantile is the fewest further points that bring the chance down to
    it."""
    out = np.empty((QUANTILES + levels.size, len(tables)))
    _risk_of(tables, cells, spacing_mw, levels, np.empty((2, tables.shape[1] + 1)), out)
    return out


@inlined
def _trim(table: Floats, length: int) -> int:
    while length > 0 and table[length - 1] < NEGLIGIBLE:
        length -= 1
        table[length] = 0.0
    return length


@kernel
def _add_units(tables: Floats, counts: Ints, points: Ints, chances: Floats, before: Floats) -> None:
    for step in range(len(tables)):
        table = tables[step]
        length = _trim(table, table.size)
        for kind in range(counts.size):
            for _ in range(counts[kind]):
                chance = chances[kind, step, 0]
                end = length
                for point in range(np.uint64(length)):
                    before[point] = table[point]
                    table[point] *= chance
                for state in range(1, chances.shape[2]):
                    chance = chances[kind, step, state]
                    shifted = table[points[kind, step, state] :]
                    count = min(length, shifted.size) if chance else 0
                    for point in range(np.uint64(count)):
                        shifted[point] += chance * before[point]
                    end = max(end, table.size - shifted.size + count) if count else end
                length = _trim(table, end)


@inlined
def _chance(tails: Floats, length: int, chances: Floats, first_loss: int) -> float:
    """The first cell loses load from a point on, and each later one from a point earlier."""
    total = 0.0
    for cell in range(max(0, first_loss - length + 1), chances.size):
        total += chances[cell] * tails[max(first_loss - cell, 0)]
    return total


@kernel
def _risk_of(
    tables: Floats, cells: Cells, spacing_mw: float, levels: Floats, sums: Floats, out: Floats
) -> None:
    tails, excess_mw = sums[0], sums[1]
    for step in range(len(tables)):
        table = tables[step]
        chances = cells.chances[step]
        first = cells.first[step]
        length = _trim(table, table.size)
        tail = 0.0
        excess = 0.0
        tails[length] = excess_mw[length] = 0.0
        for point in range(length - 1, -1, -1):
            excess_mw[point] = excess = excess + tail * spacing_mw
            tails[point] = tail = tail + table[point]
        shortfall_mw = 0.0
        for cell in range(chances.size):
            point = min(max(1 - first - cell, 0), length)
            least_mw = chances[cell] * (point + first + cell) * spacing_mw - cells.gaps_mw[step, cell]
            shortfall_mw += chances[cell] * excess_mw[point] + tails[point] * least_mw
        out[CHANCE, step] = _chance(tails, length, chances, 1 - first)
        out[SHORTFALL, step] = shortfall_mw
        for index in range(levels.size):
            low, high = 0, length + chances.size
            while low + 1 < high:
                middle = (low + high) // 2
                is_enough = _chance(tails, length, chances, middle) <= levels[index] * (1 + 1e-12)
                low, high = (low, middle) if is_enough else (middle, high)
            out[QUANTILES + index, step] = high + first - 1
