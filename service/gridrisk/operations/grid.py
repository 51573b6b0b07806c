"""The network in each of its topologies: for each set of planned outages, and each remedial closing."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints, Records
from gridrisk.jit import inlined
from gridrisk.network.dc import DcNetwork, build_network
from gridrisk.network.ptdf import Ptdf
from gridrisk.network.topology import Topology, find_topology
from gridrisk.operations.rules import Rules
from gridrisk.work import Working

_MEMBER = np.dtype([("interface", np.int64), ("row", np.int64), ("sign", np.float64)])

Closed = frozenset[str]  # the branches that a remedial action closes


class Grid(NamedTuple):
    ptdf: Ptdf
    shift_flows_mw: Floats
    # By line.
    ends: Ints
    is_closed: Flags
    is_bridge: Flags
    # By bus.
    island_of: Ints
    system_of: Ints  # islands that links join are one system
    buses: Ints  # by injection
    is_link_in: Flags
    members: Records  # of the interfaces, each of which is known by its row


@inlined
def first_link(grid: Grid) -> int:
    """Among the injections, after those of the plants."""
    return int(grid.buses.size - 2 * grid.is_link_in.size)


@dataclass(frozen=True)
class Grids:
    closings: dict[Closed, Ints]  # the contingencies that close each set, without number 0
    grids: dict[tuple[int, Closed], Grid]
    topologies: list[Topology]  # with nothing closed

    def of(self, topology: int, closed: Closed = frozenset()) -> Grid:
        return self.grids[topology, closed]


def build_grids(rules: Rules) -> Working[Grids]:
    criterion = rules.criterion
    system = criterion.system
    numbers: dict[Closed, list[int]] = {frozenset(): []}
    for number, contingency in enumerate(rules.contingencies[1:], 1):
        numbers.setdefault(contingency.closed, []).append(number)
    grids = {}
    topologies = []
    for topology, (is_planned, _) in enumerate(criterion.topologies):
        for closed in numbers:
            is_open = is_planned & np.array([each.name not in closed for each in system.branches], np.bool_)
            network = yield from build_network(
                system, criterion.components, is_open=is_open, allows_table=False
            )
            grids[topology, closed] = _grid_of(rules, network, is_open)
            topologies += [network.topology] * (not closed)
    return Grids({closed: np.array(each, np.int64) for closed, each in numbers.items()}, grids, topologies)


def _grid_of(rules: Rules, network: DcNetwork, is_open: Flags) -> Grid:
    lines, links, topology = network.lines, network.links, network.topology
    is_bridge = np.zeros(lines.indices.size, np.bool_)
    is_bridge[list(topology.beyond_bridge)] = True
    is_link_in = ~is_open[links.indices]
    island_of = topology.island_of
    systems = find_topology(
        topology.first_buses.size, island_of[links.from_bus], island_of[links.to_bus], is_link_in
    )
    signs = rules.parts.interface_signs.tocoo()
    members = np.zeros(signs.nnz, _MEMBER)
    members["interface"] = rules.parts.link_rows.stop + signs.row
    members["row"] = signs.col
    members["sign"] = signs.data
    return Grid(
        ptdf=network.ptdf,
        shift_flows_mw=network.shift_flows_mw,
        ends=np.column_stack([lines.from_bus, lines.to_bus]),
        is_closed=~is_open[lines.indices],
        is_bridge=is_bridge,
        island_of=island_of,
        system_of=systems.island_of[island_of],
        buses=rules.parts.buses,
        is_link_in=is_link_in,
        members=members,
    )
