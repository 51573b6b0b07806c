"""Balancing a step among zones, by a maximum flow.

Only a step in which some zone is short by itself needs one.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.chronology import bus_accumulators, margins
from gridrisk.chronology.bus_accumulators import BusAccumulators
from gridrisk.chronology.draws import Roster, Year
from gridrisk.chronology.margins import Margins
from gridrisk.chronology.records import AdjointRecord, LossLog, Trace, new_cut
from gridrisk.chronology.stores import Stores
from gridrisk.jit import inlined, plain, subroutine, with_methods
from gridrisk.model.generators import Generator
from gridrisk.model.series_table import SeriesTable, factor_at
from gridrisk.montecarlo.outage_intervals import state_at
from gridrisk.network.by_bus import losses
from gridrisk.network.by_bus.setting import Setting
from gridrisk.network.copper_plate.balance import Balance, build_balance
from gridrisk.network.curtailment.arrays import BY_MAXIMUM_FLOW, BY_PROOF, HIGH, LOW
from gridrisk.network.curtailment.flow_block import Network
from gridrisk.network.zones import flow
from gridrisk.network.zones.flow import BRING, SEND, TOLERANCE_MW, Flow
from gridrisk.work import Working, finished

# A unit of the fleet that takes a link out: its own, or a common cause.
_BLOCKER = np.dtype([(name, np.int64) for name in ("unit", "row", "is_out", "next_change")])


class Links(NamedTuple):
    ratings_mw: Floats  # by (least, most) flow and row
    series: Ints  # what multiplies them; empty if none varies
    table: Floats  # a SeriesTable
    # What changes through a year.
    blockers: Records
    limits_mw: Floats
    next_change: Ints  # one value


@with_methods
class Zones(NamedTuple):
    """A NetworkModel."""

    margins: Margins
    links: Links
    accumulators: BusAccumulators
    flow: Flow
    spare: Flow  # for what would be lost with every unit available
    added_mw: Floats  # by (supply, load) and zone: the stores', but for their charging from surplus

    def start(self, year: Year) -> None:
        margins.start(self.margins, year)
        bus_accumulators.start(self.accumulators)
        self.go_back(year)

    def go_back(self, year: Year) -> None:
        margins.go_back(self.margins, year.added)
        self.links.next_change[0] = 0
        for index in range(self.links.blockers.size):
            self.links.blockers[index]["next_change"] = 0

    def next_tight(self, year: Year, step: int, end: int) -> int:
        return margins.next_below(self.margins, year, step, end)

    def balance(self, year: Year, step: int) -> float:
        if step >= self.links.next_change[0]:
            _set_limits(self.links, year, step, self.flow)
        zones = len(self.margins.margin_mw)
        place = margins.place_of(self.margins, year, step)
        self.accumulators.stages[0, BY_MAXIMUM_FLOW] += 1
        flow.clear(self.flow, zones)
        for zone in range(zones):
            self.added_mw[0, zone] = self.added_mw[1, zone] = 0.0
            self.flow.nodes[zone]["excess"] = margins.margin_mw_at(self.margins, year, zone, step, place)
        return self.rebalance()

    def add(self, store: int, bus: int, mw: float) -> None:
        self.flow.nodes[bus]["excess"] += mw
        self.added_mw[0 if mw > 0 else 1, bus] += abs(mw)

    def rebalance(self) -> float:
        shortfall_mw = flow.balance(self.flow)
        return shortfall_mw if shortfall_mw > TOLERANCE_MW else 0.0

    def may_help(self, bus: int) -> bool:
        is_cut_off = self.flow.nodes[bus]["is_cut_off"]
        return bool(is_cut_off[BRING] and not is_cut_off[SEND])

    def give(self, store: int, bus: int, offer_mw: float, shortfall_mw: float) -> tuple[float, float]:
        mw = flow.move(self.flow, bus, min(offer_mw, shortfall_mw), plain(SEND))
        self.added_mw[0, bus] += mw
        return mw, shortfall_mw - mw if shortfall_mw - mw > TOLERANCE_MW else 0.0

    def take(self, store: int, bus: int, room_mw: float, shortfall_mw: float) -> float:
        node = self.flow.nodes[bus]
        if node["excess"] >= room_mw or room_mw <= TOLERANCE_MW:
            node["excess"] -= room_mw
            return room_mw
        return 0.0 if node["is_cut_off"][BRING] else flow.move(self.flow, bus, room_mw, plain(BRING))

    def describe(self, year: Year, step: int) -> None:
        _describe(self, year, step)

    def price_move(self, year: Year, step: int, store: int, bus: int, is_charge: bool, cut: Floats) -> None:
        _price_region(self.flow, self.links, year, step, bus, cut)

    def price_loss(self, year: Year, step: int, record: AdjointRecord) -> None:
        _price_loss(self.flow, self.links, self.accumulators, year, step, record)

    def record(self, step: int, stores: Stores, log: LossLog) -> None:
        bus_accumulators.record(self.accumulators, step, stores, log)

    def write(self, year: Year, step: int, trace: Trace) -> None:
        margins.write(self.margins, year, step, trace)
        at = step - trace.first_step
        for index in range(self.flow.arcs.size):
            arc = self.flow.arcs[index]
            side = HIGH if arc["is_forward"] else LOW
            trace.limits_mw[at, side, arc["row"]] = (
                self.links.limits_mw[side, arc["row"]] if arc["limit"] >= 0 else math.nan
            )
            if arc["is_forward"]:
                trace.flows_mw[at, arc["row"]] = arc["mw"]

    def close(self, year: Year, losses: Records, weight: float) -> None:
        stages = self.accumulators.stages[0]
        stages[BY_PROOF] = self.margins.supply.margin_mw.shape[2] - stages[BY_MAXIMUM_FLOW]
        bus_accumulators.close(self.accumulators, year, losses, weight)


@inlined
def _factor(links: Links, year: Year, side: int, row: int, step: int) -> float:
    return factor_at(links.table, links.series[side, row], year.weather, step) if links.series.size else 1.0


@subroutine
def _set_limits(links: Links, year: Year, step: int, graph: Flow) -> None:
    limits_mw = links.limits_mw
    next_change = step + 1 if links.series.size else 2**62
    has_changed = links.series.size > 0 or links.next_change[0] == 0
    for index in range(links.blockers.size):
        blocker = links.blockers[index]
        if step >= blocker["next_change"]:
            lost, blocker["next_change"] = state_at(year.intervals, blocker["unit"], step)
            has_changed |= blocker["is_out"] != (lost > 0)
            blocker["is_out"] = lost > 0
        next_change = min(next_change, blocker["next_change"])
    links.next_change[0] = next_change
    if not has_changed:
        return
    for side in range(2):
        for row in range(limits_mw.shape[1]):
            limits_mw[side, row] = links.ratings_mw[side, row] * _factor(links, year, side, row, step)
    for index in range(links.blockers.size):
        if links.blockers[index]["is_out"]:
            row = links.blockers[index]["row"]
            limits_mw[LOW, row], limits_mw[HIGH, row] = flow.OUT_LOW, flow.OUT_HIGH
    flow.set_limits(graph, limits_mw)


@subroutine
def _describe(network: Zones, year: Year, step: int) -> None:
    """Fill the accumulators' loss vector."""
    layout = network.accumulators.layout
    loss = network.accumulators.loss
    nodes = network.flow.nodes
    zones = len(network.margins.margin_mw)
    marginals = loss[losses.FIRST_PLACE + layout.places :]
    margin_mw = 0.0
    all_up_mw = 0.0
    flow.clear(network.spare, zones)
    for zone in range(zones):
        added_mw = network.added_mw[0, zone] - network.added_mw[1, zone]
        nodes[zone]["basis"] = margins.load_mw(network.margins, year, zone, step) + network.added_mw[1, zone]
        network.spare.nodes[zone]["excess"] = (
            margins.with_no_outage_mw(network.margins, year, zone, step) + added_mw
        )
        nodes[zone]["has_more"] = network.added_mw[0, zone] > 0
        margin_mw += nodes[zone]["excess"]
        all_up_mw += network.spare.nodes[zone]["excess"]
    # Stores have discharged since the last search, so the short side may have shrunk.
    loss[losses.SHED_MW] = flow.balance(network.flow)
    flow.share_out(network.flow, marginals[: layout.rows])
    for zone in range(zones):
        losses.add_at_bus(layout, zone, nodes[zone]["shed"], loss[losses.FIRST_PLACE :])
    for row in range(layout.rows):
        price = marginals[row]
        if price != 0:
            marginals[row] = _factor(network.links, year, HIGH if price > 0 else LOW, row, step)
            marginals[layout.rows + row] = 1.0
    loss[losses.DEFICIT_MW] = max(0.0, -margin_mw)
    loss[losses.ALL_UP_DEFICIT_MW] = max(0.0, -all_up_mw)
    if layout.has_causes:
        flow.set_limits(network.spare, network.links.limits_mw)
        loss[losses.ALL_UP_SHED_MW] = flow.balance(network.spare)


@subroutine
def _price_region(graph: Flow, links: Links, year: Year, step: int, node: int, cut: Floats) -> None:
    """A row that is full inwards adds to a region, and one that is full outwards takes from it."""
    nodes = graph.nodes
    arcs = graph.arcs
    zones = cut.size - links.limits_mw.shape[1]
    flow.mark_region(graph, node)
    for inside in range(nodes.size):
        is_inside = nodes[inside]["reach"] == flow.REGION
        if inside < zones:
            cut[inside] = is_inside
        for index in range(nodes[inside]["first_arc"], nodes[inside]["end_arc"] * is_inside):
            out, back = arcs[index], arcs[arcs[index]["partner"]]
            can_send = out["limit"] - out["mw"] > TOLERANCE_MW
            can_bring = back["limit"] - back["mw"] > TOLERANCE_MW
            if can_send != can_bring and nodes[out["head"]]["reach"] != flow.REGION:
                side = HIGH if out["is_forward"] == can_bring else LOW
                cut[zones + out["row"]] = (1.0 if can_send else -1.0) * _factor(
                    links, year, side, out["row"], step
                )


@subroutine
def _price_loss(
    graph: Flow,
    links: Links,
    accumulators: BusAccumulators,
    year: Year,
    step: int,
    record: AdjointRecord,
) -> None:
    nodes = graph.nodes
    zones = accumulators.layout.area_of.size
    bus_accumulators.note_shed(accumulators, record.cuts[new_cut(record)])
    if not record.by_region:
        cut = record.cuts[new_cut(record)]
        for zone in range(zones):
            cut[zone] = nodes[zone]["was_short"]
        for row in range(accumulators.layout.rows):
            cut[zones + row] = accumulators.loss[losses.FIRST_PLACE + accumulators.layout.places + row]
    for node in range(nodes.size if record.by_region else 0):
        if nodes[node]["was_short"]:
            _price_region(graph, links, year, step, node, record.cuts[new_cut(record)])
            for other in range(nodes.size):
                nodes[other]["was_short"] &= nodes[other]["reach"] != flow.REGION


@dataclass(frozen=True)
class ZonalBalancing:
    setting: Setting
    margins: Margins
    links: Links

    @classmethod
    def of(cls, setting: Setting, profiles: Sequence[str], roster: Roster) -> "Working[ZonalBalancing]":
        system = setting.system
        built = margins.build_margins(_balances(setting), len(system.buses), profiles, roster, setting.growth)
        yield 0.0
        bus_accumulators.enrol(setting, roster)
        blockers = [
            (unit, row, 0, 0)
            for row, each in enumerate(system.branches)
            for unit in roster.causes_of("branches", each.name)
            + ([roster.add(f"branch/{each.name}", each.outage)] if each.outage else [])
        ]
        table = SeriesTable(system.horizon.steps)
        ratings_mw = setting.model.grid.limits[[LOW, HIGH]]
        series = np.array(
            [[table.add_profile(each.limit_profiles[side]) for each in system.rows] for side in (LOW, HIGH)],
            np.int64,
        )
        links = Links(
            ratings_mw=ratings_mw,
            series=series if (series >= 0).any() else np.zeros((2, 0), np.int64),
            table=table.values(),
            blockers=np.array(blockers, _BLOCKER),
            limits_mw=ratings_mw.copy(),
            next_change=np.zeros(1, np.int64),
        )
        return cls(setting, built, links)

    @property
    def nodes(self) -> int:
        return len(self.margins.margin_mw)

    @property
    def rows(self) -> int:
        return self.setting.model.layout.rows

    @property
    def network(self) -> Network:
        return self.setting.network

    def year_cost(self, intervals: float, stores: int) -> float:
        size = 4 * (self.nodes + self.rows) + 12 * stores + self.margins.peak_mw.size / 12
        return self.setting.model.steps * size / 6

    @contextmanager
    def open(self, member_of: Ints) -> Iterator[tuple[Zones, dict[str, Any]]]:
        accumulators, sums = bus_accumulators.new_accumulators(self.setting, member_of)
        links = Links._make((*self.links[:3], *map(np.copy, self.links[3:])))
        graph = self.setting.network.flow
        scratch = margins.with_own_scratch(self.margins)
        yield (
            Zones(
                scratch,
                links,
                accumulators,
                flow.copied(graph),
                flow.copied(graph),
                np.zeros((2, self.nodes)),
            ),
            sums,
        )


def _balances(setting: Setting) -> Iterator[Balance]:
    """Each zone as a system of its own."""
    system = setting.system
    generators = defaultdict[int, list[Generator]](list)
    for each in system.generators:
        generators[each.bus].append(each)
    for index, bus in enumerate(system.buses):
        yield finished(build_balance(replace(system, buses=(bus,), generators=tuple(generators[index]))))
