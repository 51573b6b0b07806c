"""The islands that a contingency leaves, and which of them it has cut off."""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Ints, Records
from gridrisk.jit import inlined, subroutine
from gridrisk.operations.events import Event
from gridrisk.operations.grid import Grid

ISLAND = np.dtype(
    [
        ("first_bus", np.int64),
        ("system", np.int64),  # shared by those that links still join
        ("load_mw", np.float64),  # before the contingency
        # What `response.py` works with.
        ("demand_mw", np.float64),
        ("fixed_supply_mw", np.float64),  # of loads below zero
        ("losses_mw", np.float64),
        ("short_mw", np.float64),
        ("up_weight", np.float64),
        ("down_weight", np.float64),
        ("shift", np.float64),  # each unit's share of the mismatch, for each MW of its weight
        ("served", np.float64),  # the share of the demand
        ("supply_mw", np.float64),  # that can trip against a surplus
        ("supply_kept", np.float64),
        ("exchange_mw", np.float64),
        ("marginal_total", np.float64),
        # What `newton.py` works with.
        ("holders", np.int64),  # the buses that hold their voltage
        ("largest_source", np.int64),
        ("slack_step", np.float64),
        ("is_dead", np.bool_),
        ("is_cut_off", np.bool_),  # only for a probe
    ],
    align=True,
)


class Islands(NamedTuple):
    size: Ints  # one value
    of_bus: Ints
    totals: Records  # with room for as many as there can be
    # By lost line. One that splits an island has no LODF, and carries nothing once each side balances.
    splits: Flags
    roots: Ints  # scratch, by bus
    is_lost: Flags  # scratch, by line


def new_islands(grid: Grid, most_lost_lines: int) -> Islands:
    of_bus, roots = np.zeros((2, grid.island_of.size), np.int64)
    totals = np.zeros(grid.island_of.max() + 1 + most_lost_lines, ISLAND)
    splits = np.zeros(most_lost_lines, np.bool_)
    return Islands(np.zeros(1, np.int64), of_bus, totals, splits, roots, np.zeros_like(grid.is_closed))


@inlined
def _root(roots: Ints, item: int) -> int:
    while roots[item] != item:
        roots[item] = roots[roots[item]]
        item = roots[item]
    return item


@inlined
def _join(roots: Ints, one: int, other: int) -> bool:
    """False if they were joined already. The root of a set is its first item."""
    one = _root(roots, one)
    other = _root(roots, other)
    roots[max(one, other)] = min(one, other)
    return one != other


@subroutine
def find_islands(grid: Grid, event: Event, islands: Islands) -> bool:
    """True if the event splits any."""
    may_split = event.lines.size > 1 or (event.lines.size == 1 and grid.is_bridge[event.lines[0]])
    is_split = False
    if may_split:
        is_split = _split(grid, event.lines, islands)
    else:
        for bus in range(islands.of_bus.size):
            islands.of_bus[bus] = grid.island_of[bus]
        for at in range(event.lines.size):
            islands.splits[at] = False
    count = 0
    for bus in range(islands.of_bus.size):
        if islands.of_bus[bus] == count:
            islands.totals[count]["first_bus"] = bus
            count += 1
    islands.size[0] = count
    _find_systems(grid, event.trips, islands)
    return is_split


@inlined
def _split(grid: Grid, lines: Ints, islands: Islands) -> bool:
    roots = islands.roots
    for bus in range(roots.size):
        roots[bus] = bus
    for at in range(lines.size):
        islands.is_lost[lines[at]] = True
    for line in range(len(grid.ends)):
        if grid.is_closed[line] and not islands.is_lost[line]:
            _join(roots, grid.ends[line, 0], grid.ends[line, 1])
    count = 0
    for bus in range(roots.size):
        root = _root(roots, bus)
        islands.of_bus[bus] = count if root == bus else islands.of_bus[root]
        count += root == bus
    is_split = False
    for at in range(lines.size):
        line = lines[at]
        islands.is_lost[line] = False
        islands.splits[at] = grid.is_closed[line] and _join(roots, grid.ends[line, 0], grid.ends[line, 1])
        is_split |= islands.splits[at]
    return is_split


@inlined
def _find_systems(grid: Grid, trips: Records, islands: Islands) -> None:
    roots = islands.roots
    links = grid.is_link_in.size
    for island in range(islands.size[0]):
        roots[island] = island
    for link in range(links):
        end = grid.buses.size - links + link
        is_in = grid.is_link_in[link]
        for at in range(trips.size):
            is_in &= trips[at]["injection"] != end
        if is_in:
            _join(roots, islands.of_bus[grid.buses[end]], islands.of_bus[grid.buses[end - links]])
    for island in range(islands.size[0]):
        islands.totals[island]["system"] = _root(roots, island)


@subroutine
def is_cut_off(grid: Grid, totals: Records, island: int) -> bool:
    """Whether the event has parted it from an island with more load: by lines, or by lines and links."""
    own = totals[island]
    main = own
    for at in range(totals.size):
        other = totals[at]
        if other["load_mw"] <= own["load_mw"]:
            continue
        if grid.island_of[other["first_bus"]] == grid.island_of[own["first_bus"]]:
            return True
        if grid.system_of[other["first_bus"]] == grid.system_of[own["first_bus"]]:
            main = other if other["load_mw"] > main["load_mw"] else main
    return bool(main["system"] != own["system"])
