"""The capacity outage table (Oh et al., equation 2; Ahadi et al., section II).

Units are only ever added, and tails are summed from their far end. There is no FFT, deconvolution or
1 - p, so a probability near 1e-30 keeps its relative accuracy.
"""

import enum
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.convolution.blocks import NEGLIGIBLE, Block
from gridrisk.jit import inlined, kernel
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.work import Working

_FINEST_MW = 1e-6  # sizes are rounded to this, to find their common divisor
_FLOAT_NOISE_MW = 1e-9
_WORK_PER_CALL = 50_000_000  # multiplications between chances to cancel
PROBABILITY, SHORTFALL, FREQUENCY = range(3)  # the columns of Tails
Placed = tuple[Block, float, float]  # with its capacity and its rate factor in one table


class Rounding(enum.IntEnum):
    """Which way an outage off the grid is moved. Down and up bound the risk."""

    DOWN = -1
    NEAREST = 0
    UP = 1


@dataclass(frozen=True)
class CapacityGrid:
    spacing_mw: float
    is_exact: bool

    def points(self, outage_mw: Floats, rounding: Rounding) -> Ints:
        points = outage_mw / self.spacing_mw
        if self.is_exact or rounding == Rounding.NEAREST:
            return np.rint(points).astype(np.int64)
        noise = _FLOAT_NOISE_MW / self.spacing_mw
        moved = np.ceil(points - noise) if rounding == Rounding.UP else np.floor(points + noise)
        return moved.astype(np.int64)


def choose_grid(sizes_mw: Floats, span_mw: float, most_points: int, wanted_mw: float | None) -> CapacityGrid:
    """The wanted grid; else the coarsest that holds every size, if it fits; else a round one."""

    def grid(spacing_mw: float) -> CapacityGrid:
        error_mw = np.abs(sizes_mw - np.rint(sizes_mw / spacing_mw) * spacing_mw)
        return CapacityGrid(spacing_mw, bool(np.all(error_mw <= _FLOAT_NOISE_MW)))

    if wanted_mw is not None:
        return grid(wanted_mw)
    if span_mw <= _FLOAT_NOISE_MW:
        return grid(1.0)
    divisor = math.gcd(*{round(size / _FINEST_MW) for size in sizes_mw.tolist()})
    common_mw = divisor / round(1 / _FINEST_MW)
    if span_mw <= common_mw * most_points and (common := grid(common_mw)).is_exact:
        return common
    # Rounding takes three passes, to get the bounds, and gains little from the finest grid.
    least_mw = max(span_mw / min(most_points, 200_000), _FINEST_MW)
    decade = 10.0 ** math.floor(math.log10(least_mw))
    return grid(next(decade * digit for digit in (1, 2, 5, 10) if decade * digit >= least_mw))


class Table(NamedTuple):
    """By grid point of outage. For flows, see blocks.States."""

    probabilities: Floats
    flows: Floats


EMPTY = Table(np.ones(1), np.zeros(1))


class Tails(NamedTuple):
    """For outages at or beyond each grid point: probability, mean excess in MW, frequency per hour.

    The last row is zero.
    """

    spacing_mw: float
    sums: Floats


def add_blocks(
    table: Table, placed: Iterable[Placed], grid: CapacityGrid, rounding: Rounding
) -> Working[Table]:
    """The table with blocks of units added. It yields only so that it can be cancelled."""
    for block, capacity_mw, rate_factor in placed:
        if not (capacity_mw and block.units):
            continue
        states = block.states(np.array([rate_factor]))
        shifts = grid.points(states.lost_units * capacity_mw, rounding)
        probabilities = np.ascontiguousarray(states.probabilities[0])
        work = 0
        for _ in range(block.repeats):
            size = table.probabilities.size
            grown = Table(np.zeros(size + shifts.max()), np.zeros(size + shifts.max()))
            stride = max(1, _WORK_PER_CALL // size)
            for first in range(0, shifts.size, stride):
                part = slice(first, first + stride)
                _convolve(table, shifts[part], probabilities[part], states.flows[part], grown)
                if (work := work + size * shifts[part].size + 10_000) >= _WORK_PER_CALL:
                    work = 0
                    yield 0.0
            length = _trim(grown)
            table = Table(grown.probabilities[:length], grown.flows[:length])
        yield 0.0
    return table


def sizes_mw(block: Block, capacities_mw: Sequence[float] | Floats) -> Floats:
    """The outage sizes that a grid must hold for a block at these capacities."""
    return np.outer(capacities_mw, block.outage.lost_fractions()).ravel()


def tails(table: Table, grid: CapacityGrid) -> Tails:
    result = Tails(grid.spacing_mw, np.zeros((table.probabilities.size + 1, 3)))
    _sum_tails(table, result)
    return result


@kernel
def _convolve(table: Table, shifts: Ints, probabilities: Floats, flows: Floats, out: Table) -> None:
    for state in range(shifts.size):
        probability = probabilities[state]
        flow = flows[state]
        out_probabilities = out.probabilities[shifts[state] :]
        out_flows = out.flows[shifts[state] :]
        for point in range(table.probabilities.size):
            before = table.probabilities[point]
            out_probabilities[point] += probability * before
            out_flows[point] += probability * table.flows[point] + flow * before


@kernel
def _trim(table: Table) -> int:
    """Zero what is negligible, and give the length of what is left."""
    length = 1
    for point in range(table.probabilities.size):
        if table.probabilities[point] + abs(table.flows[point]) < NEGLIGIBLE:
            table.probabilities[point] = table.flows[point] = 0.0
        else:
            length = point + 1
    return length


@kernel
def _sum_tails(table: Table, out: Tails) -> None:
    probability = excess_mw = frequency = 0.0
    for point in range(table.probabilities.size - 1, -1, -1):
        excess_mw += probability * out.spacing_mw
        probability += table.probabilities[point]
        frequency += table.flows[point]
        out.sums[point, PROBABILITY] = probability
        out.sums[point, SHORTFALL] = excess_mw
        # Below the least possible outage the flows cancel; nothing can cross there.
        out.sums[point, FREQUENCY] = max(frequency, 0.0) if point else 0.0


@inlined
def first_loss(tails: Tails, margin_mw: float) -> int:
    """The first grid point whose outage exceeds a margin."""
    point = (margin_mw + LOSS_TOLERANCE_MW) / tails.spacing_mw + 1
    return int(min(max(point, 0.0), tails.sums.shape[0] - 1.0))
