"""What each contingency does to the state, as a few linear terms.

An element that is lost stops carrying its power, which is one entry of the state. That changes the injection
at its ends, and the surviving units of each island make up the difference. Where an island splits, its
smaller parts trip with all that is in them, so only the ends in the part that stays live count.
"""

from typing import NamedTuple

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Flags, Ints, Records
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
    buses, gains = _ends(criterion, network, layout)
    terms: list[tuple[int, ...]] = []
    trips: list[tuple[int, bool]] = []
    opened: list[tuple[int, Ints]] = []
    firsts = [(0, 0, 0)]
    cut_off = []
    for contingency in contingencies:
        yield 0.0
        after = contingency.apply(network)
        lost = [entries[each.kind, each.name] for each in contingency.elements]
        tripping = {
            at: layout.units.start <= at < layout.units.stop for at in lost if at < layout.stores.stop
        }
        live_gains = gains[lost]
        if after.island_of is not None:
            is_tripped = _tripped_buses(after.island_of, criterion, network)
            cut_off.append(np.flatnonzero(is_tripped))
            touched = np.flatnonzero(is_tripped[buses[: layout.stores.stop]].any(axis=1))
            tripping |= dict.fromkeys(touched.tolist(), False)
            lost += [at for at in touched[~is_tripped[buses[touched]].all(axis=1)].tolist() if at not in lost]
            live_gains = gains[lost] * ~is_tripped[buses[lost]]
        for place, (source, own) in enumerate(zip(lost, live_gains.tolist(), strict=True)):
            # An opened line's LODFs are the effect of its term, if both its ends are live.
            is_lodf = source in after.opened and all(own)
            column = after.opened.index(source) if is_lodf else len(after.opened) + place
            terms.append((source, column, *buses[source].tolist(), *own))
        trips += tripping.items()
        opened += [(line, buses[line]) for line in after.opened]
        firsts.append((len(terms), len(trips), len(opened)))
    effects = Effects(np.array(terms, _TERM), np.array(trips, _TRIP), np.array(opened, _OPENED))
    most_columns = int(np.diff(firsts, axis=0)[:, [0, 2]].sum(axis=1).max())
    return Contingencies(effects, np.array(firsts), most_columns), cut_off


def _tripped_buses(island_of: Ints, criterion: Criterion, network: DcNetwork) -> Flags:
    """Of an island's parts, the one with the most buses stays live. If two have as many, it is the one with
    more dispatchable capacity, or else the one with the earlier bus."""
    parts, first_buses, sizes = np.unique(island_of, return_index=True, return_counts=True)
    capacities_mw = np.zeros(parts.size)
    for each in criterion.units:
        capacities_mw[island_of[each.bus]] += each.units * each.unit_mw
    worst_first = np.lexsort((-first_buses, capacities_mw, sizes))
    live = dict(zip(network.topology.island_of[first_buses[worst_first]], worst_first, strict=True))
    return ~np.isin(island_of, list(live.values()))
