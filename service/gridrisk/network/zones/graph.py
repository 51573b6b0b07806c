"""Builds the flow network of a system, if it has one."""

import numpy as np

from gridrisk.model.branches import Interface
from gridrisk.model.system import System
from gridrisk.network.zones.flow import ARC, NODE, Flow

NO_FLOW = Flow(np.zeros(0, NODE), np.zeros(0, ARC))


def zonal_flow(system: System) -> Flow | None:
    """None if a maximum flow cannot balance the system: it has a line with a reactance, a least flow, or an
    interface whose links do not meet at one bus."""
    if any(each.reactance_pu is not None for each in system.branches) or any(
        each.limits_mw[0] > 0 for each in system.rows
    ):
        return None
    ends = {row: [each.from_bus, each.to_bus] for row, each in enumerate(system.branches)}
    carried = {row: {row} for row in ends}  # the branches whose flows pass through each row
    rows = sorted(enumerate(system.interfaces, len(ends)), key=lambda each: len(each[1].signs))
    for hub, (row, interface) in enumerate(rows, len(system.buses)):
        for bus, is_inward in _meeting_buses(system, interface):
            # The links, or smaller interfaces over them, now end at a hub, from which one row leads on.
            inner = [at for at, pair in ends.items() if bus in pair and carried[at] <= interface.signs.keys()]
            if set().union(*(carried[at] for at in inner)) == interface.signs.keys():
                for at in inner:
                    ends[at][ends[at].index(bus)] = hub
                ends[row] = [hub, bus] if is_inward else [bus, hub]
                carried[row] = set(interface.signs)
                break
        else:
            return None
    return _as_arcs([ends[row] for row in range(len(ends))], len(system.buses) + len(rows))


def _meeting_buses(system: System, interface: Interface) -> list[tuple[int, bool]]:
    """A bus that every link leads into, and one that every link leads out of, if there are such."""
    branches = system.branches
    pairs = [(branches[at].from_bus, branches[at].to_bus)[::sign] for at, sign in interface.signs.items()]
    return [(pairs[0][side], bool(side)) for side in (1, 0) if len({pair[side] for pair in pairs}) == 1]


def _as_arcs(ends: list[list[int]], count: int) -> Flow:
    tails = np.array(ends, np.int64).reshape(-1)  # each row's forward arc, then its backward one
    order = np.argsort(tails, kind="stable")
    nodes = np.zeros(count, NODE)
    arcs = np.zeros(order.size, ARC)
    arcs["head"] = tails[order ^ 1]
    arcs["partner"] = np.argsort(order)[order ^ 1]
    arcs["row"] = order // 2
    arcs["is_forward"] = order % 2 == 0
    edges = np.searchsorted(tails[order], np.arange(count + 1))
    nodes["first_arc"], nodes["end_arc"] = edges[:-1], edges[1:]
    return Flow(nodes, arcs)
