"""What each contingency does to the state, as a few linear terms.

An element that is lost stops carrying its power, which is one entry of the state. That changes the injection
at its ends, and the surviving units of each island make up the difference. Where an island splits, its
smaller parts trip with all that is in them, so only the ends in the part that stays live count.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Ints, Records
from gridrisk.dispatch.criterion import Criterion, Kind
from gridrisk.dispatch.layout import Layout
from gridrisk.jit import inlined
from gridrisk.network.contingency import Contingency
from gridrisk.network.dc import DcNetwork
from gridrisk.work import Working

# For each MW of its source, a term puts in a gain at each of two buses. `column` is where the scan keeps the
# effect of that on each element.
_TERM = np.dtype(
    [(name, np.int64) for name in ("source", "column", "bus", "other_bus")]
    + [(name, np.float64) for name in ("gain", "other_gain")]
)
_TRIP = np.dtype([("element", np.int64), ("is_one_unit", np.bool_)], align=True)
_OPENED = np.dtype([("line", np.int64), ("ends", np.int64, 2)])


class Effects(NamedTuple):
    """Of one contingency, or of all of them one after another."""

    terms: Records
    trips: Records  # the elements that have no limits afterwards
    opened: Records  # the lines that have LODFs, which take the first columns


class Contingencies(NamedTuple):
    effects: Effects
    firsts: Ints  # by contingency, with an end, and by field of the effects
    most_columns: int


@inlined
def effects_of(contingencies: Contingencies, number: int) -> Effects:
    first, end = contingencies.firsts[number], contingencies.firsts[number + 1]
    terms, trips, opened = contingencies.effects
    return Effects(terms[first[0] : end[0]], trips[first[1] : end[1]], opened[first[2] : end[2]])


def _entries(criterion: Criterion, layout: Layout) -> dict[tuple[Kind, str], int]:
    """By kind and name: the place in the state of each element that can be lost."""
    elements = enumerate(layout.elements[: layout.stores.stop])
    farms = enumerate(criterion.farms, layout.farms.start)
    loads = enumerate(criterion.system.buses, layout.loads.start)
    return (
        {(each.kind, each.name): at for at, each in elements}
        | {(v1.COMPONENT_KIND_FARM, each.name): at for at, each in farms}
        | {(v1.COMPONENT_KIND_LOAD, each.name): at for at, each in loads}
    )


def single_contingencies(criterion: Criterion, layout: Layout) -> list[Contingency]:
    """Number 0 loses nothing. Each other loses one element that the criterion names, branches first."""
    keys = sorted(_entries(criterion, layout), key=lambda key: key[0] != v1.COMPONENT_KIND_BRANCH)
    elements = [
        v1.Component(kind=kind, name=name) for kind, name in keys if name in criterion.contingencies[kind]
    ]
    return [Contingency("", ()), *(Contingency(each.name, (each,)) for each in elements)]


def _ends(criterion: Criterion, network: DcNetwork, layout: Layout) -> tuple[Ints, Ints]:
    """By entry of the state and end: a bus, and what the loss of a MW of the entry puts in there."""
    buses, gains = np.zeros((2, layout.size, 2), np.int64)
    for part, branches in ((layout.lines, network.lines), (layout.links, network.links)):
        buses[part] = np.column_stack([branches.from_bus, branches.to_bus])
        gains[part] = 1, -1
    for part, plants in (
        (layout.units, criterion.units),
        (layout.stores, criterion.stores),
        (layout.farms, criterion.farms),
    ):
        buses[part].T[:] = [each.bus for each in plants]
        gains[part, 0] = -1
    buses[layout.loads].T[:] = np.arange(len(criterion.system.buses))
    gains[layout.loads, 0] = 1
    return buses, gains


def pack(
    contingencies: list[Contingency], criterion: Criterion, network: DcNetwork, layout: Layout
) -> Working[tuple[Contingencies, list[Ints]]]:
    """Also the buses that trip, for each contingency that splits an island."""
    entries = _entries(criterion, layout)
    buses, gains = (each.tolist() for each in _ends(criterion, network, layout))
    elements_at: dict[int, list[int]] = defaultdict(list)
    for at, ends in enumerate(buses[: layout.stores.stop]):
        for bus in ends:
            elements_at[bus].append(at)
    capacities_mw = np.zeros(len(criterion.system.buses))
    for each in criterion.units:
        capacities_mw[each.bus] += each.units * each.unit_mw
    terms: list[tuple[int, ...]] = []
    trips: list[tuple[int, bool]] = []
    opened: list[tuple[int, list[int]]] = []
    firsts = [(0, 0, 0)]
    cut_off = []
    for contingency in contingencies:
        yield 0.0
        after = contingency.apply(network)
        lost = [entries[each.kind, each.name] for each in contingency.elements]
        # By element that trips: whether only one of its units does.
        tripping = {
            at: layout.units.start <= at < layout.units.stop for at in lost if at < layout.stores.stop
        }
        tripped: set[int] = set()
        if after.island_of is not None:
            cut_off.append(_tripped_buses(after.island_of, capacities_mw, network))
            tripped = set(cut_off[-1].tolist())
            touched = sorted({at for bus in tripped for at in elements_at[bus]})
            tripping |= dict.fromkeys(touched, False)
            # A branch from the tripped part to the live one is lost too.
            lost += [at for at in touched if at not in lost and not tripped.issuperset(buses[at])]
        for place, source in enumerate(lost):
            own = [
                0 if bus in tripped else gain for bus, gain in zip(buses[source], gains[source], strict=True)
            ]
            # An opened line's LODFs are the effect of its term, if both its ends are live.
            is_lodf = source in after.opened and all(own)
            column = after.opened.index(source) if is_lodf else len(after.opened) + place
            terms.append((source, column, *buses[source], *own))
        trips += tripping.items()
        opened += [(line, buses[line]) for line in after.opened]
        firsts.append((len(terms), len(trips), len(opened)))
    effects = Effects(np.array(terms, _TERM), np.array(trips, _TRIP), np.array(opened, _OPENED))
    most_columns = int(np.diff(firsts, axis=0)[:, [0, 2]].sum(axis=1).max())
    return Contingencies(effects, np.array(firsts), most_columns), cut_off


def _tripped_buses(island_of: Ints, capacities_mw: Floats, network: DcNetwork) -> Ints:
    """Of an island's parts, the one with the most buses stays live. If two have as many, it is the one with
    more dispatchable capacity, or else the one with the earlier bus."""
    sizes = np.bincount(island_of)
    first_buses = np.full(sizes.size, island_of.size)
    np.minimum.at(first_buses, island_of, np.arange(island_of.size))
    worst_first = np.lexsort((-first_buses, np.bincount(island_of, capacities_mw), sizes))
    live = dict(zip(network.topology.island_of[first_buses[worst_first]], worst_first, strict=True))
    is_tripped = np.ones(sizes.size, bool)
    is_tripped[list(live.values())] = False
    return np.flatnonzero(is_tripped[island_of])
