"""Chronological convolution (Oh et al., section 3): the risk in every step of every weather year.

Blocks that change seldom go into outage tables, one for each distinct configuration. The tables are
built by halving the list of configurations and adding each block where it is the same throughout, so
a unit with one maintenance window is convolved a few times, not once for each table.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.convolution import atoms, outage_table
from gridrisk.convolution.blocks import Block, merge_into_blocks
from gridrisk.convolution.outage_table import CapacityGrid, Placed, Rounding, Tails, add_blocks
from gridrisk.model.limits import MAX_GRID_POINTS
from gridrisk.network.copper_plate.balance import Balance
from gridrisk.work import Working, share

_CAPACITY, _RATE_FACTOR = range(2)
_MOST_SLOW_CHANGES = 400  # a little over one a day
_MOST_STEP_WORK = 1e7  # atoms made in one step, which cannot be cancelled
_MOST_KEPT_BYTES = 400e6  # of tables kept for another load


@dataclass(frozen=True)
class Effort:
    """Rough counts of operations to spend before settling for rounding."""

    tables: float
    atoms: float
    least_points: int
    least_bins: int


FULL = Effort(tables=4e9, atoms=4e8, least_points=20_000, least_bins=96)
ROUGH = Effort(tables=1e8, atoms=2e7, least_points=5_000, least_bins=32)


@dataclass(frozen=True)
class _Task:
    """Positions to look up in one table."""

    positions: Ints
    # Blocks that change at these positions. If there are any, only the onset of loss is wanted: it
    # depends on their state under both capacities, so they move from the table to the atoms.
    changing: tuple[int, ...] = ()


@dataclass(frozen=True)
class Plan:
    balance: Balance
    slow: list[Block]
    fast: list[Block]
    configurations: Floats  # by table, slow block and (capacity, rate factor)
    tasks: list[list[_Task]]  # by table
    grid: CapacityGrid
    bins: int

    def placed(self, table: int, blocks: Iterable[int]) -> list[Placed]:
        """Some slow blocks, as they are in a table."""
        capacities_mw, rate_factors = self.configurations[table].T
        return [(self.slow[at], capacities_mw[at], rate_factors[at]) for at in blocks]


@dataclass(frozen=True)
class Risk:
    """By weather year and step."""

    probability: Floats
    shortfall_mw: Floats
    crossings_per_hour: Floats  # into loss, by a unit failing within the step
    onset: Floats  # the chance of going into loss as the step begins
    bin_mw: float  # see atoms.Outcome


def least_work(balance: Balance, blocks: list[Block], effort: Effort) -> float:
    """A rough count of operations at the coarsest grid and bins, found without planning."""
    slow, fast, edges = _split(balance, blocks)
    years = len(balance.weather.names) if any(block.follows_weather for block in slow) else 1
    per_table = 4 * effort.least_points * math.log2(2 + len(slow)) + 20_000 * len(fast)
    per_step = 3 * atoms.step_work(fast, balance, effort.least_bins)
    return years * edges.size * per_table + balance.margin_mw.size * per_step


def _split(balance: Balance, blocks: list[Block]) -> tuple[list[Block], list[Block], Ints]:
    """Blocks for the tables, blocks for the atoms, and the steps at which a new table may start."""
    most_changes = min(_MOST_SLOW_CHANGES, max(2, balance.horizon.steps // 20))
    slow = []
    fast = []
    edges = {0}
    for block in blocks:
        if block.error is None and block.changes.size <= most_changes:
            slow.append(block)
            edges.update(block.changes.tolist())
        else:
            fast.append(block)
    return slow, fast, np.array(sorted(edges))


def plan(balance: Balance, grid_mw: float | None, *, with_onsets: bool, effort: Effort) -> Working[Plan]:
    slow, fast, edges = _split(balance, merge_into_blocks(balance))
    configurations, tasks = yield from _tables_needed(slow, edges, balance, with_onsets)
    capacities = map(np.unique, configurations[:, :, _CAPACITY].T)
    sizes = list(map(outage_table.sizes_mw, slow, capacities))
    span_mw = sum(block.units * size.max() for block, size in zip(slow, sizes, strict=True))
    changes_by_block = np.count_nonzero(np.diff(configurations, axis=0).any(axis=2), axis=0)
    additions = 1 + changes_by_block * math.log2(len(tasks))
    passes = 10 * len(tasks) + sum(n * _passes(block) for block, n in zip(slow, additions, strict=True))
    points = int(min(MAX_GRID_POINTS, max(effort.least_points, effort.tables / passes)))
    grid = outage_table.choose_grid(np.concatenate([np.zeros(0), *sizes]), span_mw, points, grid_mw)
    return Plan(balance, slow, fast, configurations, tasks, grid, _bins(balance, fast, grid_mw, effort))


def _bins(balance: Balance, fast: list[Block], grid_mw: float | None, effort: Effort) -> int:
    """As many as the effort allows, or as a wanted grid needs; but one step must stay short."""
    bins = 4096
    most_work = min(_MOST_STEP_WORK, effort.atoms / balance.margin_mw.size)
    if grid_mw:
        fast_mw = sum(block.units * block.unit_mw * block.series.highest for block in fast)
        errors_mw = sum(np.ptp(e.uncertainty.errors) * np.abs(e.supply_mw).max() for e in balance.errors)
        bins = int(min(16384, 2 * (fast_mw + errors_mw) / grid_mw))
        most_work = _MOST_STEP_WORK
    while bins > effort.least_bins and atoms.step_work(fast, balance, bins) > most_work:
        bins = bins * 3 // 4
    return max(bins, effort.least_bins)


def _passes(block: Block) -> int:
    """Roughly how many times adding a block goes over a table."""
    if len(block.outage.states) > 1:
        return block.units * (len(block.outage.states) + 3)
    return 3 + min(block.units, 40 + int(15 * math.sqrt(block.units)))


def _tables_needed(
    slow: list[Block], edges: Ints, balance: Balance, with_onsets: bool
) -> Working[tuple[Floats, list[list[_Task]]]]:
    """The distinct configurations, in order of first use, and what to look up in each."""
    steps = balance.horizon.steps
    year_starts = np.arange(len(balance.weather.names))[:, np.newaxis] * steps
    ends = np.append(edges[1:], steps)
    wanted: dict[bytes, dict[tuple[int, ...], list[Ints]]] = {}
    # Years that the slow blocks cannot tell apart are planned together.
    groups = len(year_starts) if any(block.follows_weather for block in slow) else 1
    for alike in np.split(year_starts, groups):
        yield 0.0
        starts = alike[0] + edges
        columns = [(block.capacity_mw(starts), block.rate_factors(starts)) for block in slow]
        current = np.array(columns).reshape(len(slow), 2, edges.size).transpose(2, 0, 1)
        for index, now in enumerate(current):
            changing = np.flatnonzero(now[:, _CAPACITY] != current[index - 1, :, _CAPACITY])
            if with_onsets and changing.size:
                unchanged = now.copy()
                unchanged[changing, _CAPACITY] = 0.0
                uses = wanted.setdefault(unchanged.tobytes(), {})
                uses.setdefault(tuple(changing.tolist()), []).append(alike.ravel() + edges[index])
            positions = (alike + np.arange(edges[index], ends[index])).ravel()
            wanted.setdefault(now.tobytes(), {}).setdefault((), []).append(positions)
    configurations = np.frombuffer(b"".join(wanted)).reshape(len(wanted), len(slow), 2)
    tasks = [
        [_Task(np.concatenate(positions), changing) for changing, positions in uses.items()]
        for uses in wanted.values()
    ]
    return configurations, tasks


def convolve(plan: Plan, rounding: Rounding, kept: dict[int, Tails] | None = None) -> Working[Risk]:
    """With `kept`, tables are saved there as far as memory allows, for another call with another load."""
    balance = plan.balance
    count = len(plan.tasks)
    outcomes: list[tuple[_Task, atoms.Outcome]] = []

    def look_up(index: int, tails: Tails) -> Working[None]:
        for task in plan.tasks[index]:
            blocks = plan.fast + [plan.slow[block] for block in task.changing]
            work = atoms.risk_at(task.positions, tails, blocks, balance, plan.bins, rounding)
            outcomes.append((task, (yield from share(work, index / count, (index + 1) / count))))

    # The tables from first to end, with the part that they share and the blocks that it still lacks.
    stack = [(0, count, outage_table.EMPTY, np.arange(len(plan.slow)))]
    while stack:
        first, end, table, pending = stack.pop()
        if kept and end <= len(kept):
            for index in range(first, end):
                yield from look_up(index, kept[index])
            continue
        stretch = plan.configurations[first:end, pending]
        is_constant = (stretch == stretch[0]).all(axis=(0, 2))
        adding = add_blocks(table, plan.placed(first, pending[is_constant]), plan.grid, rounding)
        table = yield from share(adding, first / count, first / count)
        if end - first > 1:
            middle = (first + end) // 2
            pending = pending[~is_constant]
            stack += [(middle, end, table, pending), (first, middle, table, pending)]
            continue
        tails = outage_table.tails(table, plan.grid)
        if kept is not None and first == len(kept) and _bytes_in(kept) < _MOST_KEPT_BYTES:
            kept[first] = tails
        yield from look_up(first, tails)
    return _gathered(outcomes, balance)


def _bytes_in(kept: dict[int, Tails]) -> int:
    return sum(each.sums.nbytes for each in kept.values())


def _gathered(outcomes: list[tuple[_Task, atoms.Outcome]], balance: Balance) -> Risk:
    risk = np.zeros((balance.margin_mw.size, 4))
    bin_mw = 0.0
    for task, outcome in sorted(outcomes, key=lambda each: bool(each[0].changing)):
        if task.changing:
            risk[task.positions, atoms.ONSET] = outcome.risk[:, atoms.ONSET]
        else:
            risk[task.positions] = outcome.risk
            bin_mw = max(bin_mw, outcome.bin_mw)
    probability, shortfall_mw, crossings, onset = risk.T.reshape(4, *balance.margin_mw.shape)
    return Risk(probability, shortfall_mw, crossings, onset, bin_mw)


def rough_risk(balance: Balance, rounding: Rounding) -> Working[Risk]:
    """With little effort, and no onsets."""
    return (yield from convolve((yield from plan(balance, None, with_onsets=False, effort=ROUGH)), rounding))
