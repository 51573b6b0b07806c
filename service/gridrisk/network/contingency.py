"""A contingency: a named set of elements that are lost together.

`dispatch/contingencies.py` turns each into linear terms, from which `dispatch/scan.py` finds the flows.
`operations/events.py` packs them for a check, in which units stop at their limits and islands run on.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Ints
from gridrisk.network.dc import DcNetwork
from gridrisk.network.topology import find_topology


class PostContingency(NamedTuple):
    """The network that is left.

    A lost line that splits an island has no LODF. It stays closed, and carries nothing once each side
    balances.
    """

    opened: list[int]  # the other lost lines, by their places among the lines
    island_of: Ints | None  # by bus; None if no island is split


@dataclass(frozen=True)
class Contingency:
    name: str
    elements: tuple[v1.Component, ...]  # with those that a remedial action trips
    # The other remedial actions, which only `operations` follows.
    shed_mw: tuple[tuple[str, float], ...] = ()  # by bus
    closed: frozenset[str] = frozenset()

    def apply(self, network: DcNetwork) -> PostContingency:
        names = (each.name for each in self.elements if each.kind == v1.COMPONENT_KIND_BRANCH)
        lost = [network.line_named[name] for name in names if name in network.line_named]
        if len(lost) > 1:
            return _without_lines(network, lost)
        if not lost or lost[0] not in network.topology.beyond_bridge:
            return PostContingency(lost, None)
        island_of = network.topology.island_of.copy()
        island_of[network.topology.beyond_bridge[lost[0]]] = network.topology.first_buses.size
        return PostContingency([], island_of)


def _without_lines(network: DcNetwork, lost: list[int]) -> PostContingency:
    """Just enough of them stay closed to join the new islands up."""
    ends = np.array([network.lines.from_bus, network.lines.to_bus])
    is_closed = np.isin(np.arange(ends.shape[1]), list({*network.line_named.values()} - {*lost}))
    island_of = find_topology(network.topology.island_of.size, ends[0], ends[1], is_closed).island_of
    joined = island_of.copy()
    opened = []
    for line in lost:
        one, other = joined[ends[:, line]]
        if one == other:
            opened.append(line)
        joined[joined == other] = one
    return PostContingency(opened, island_of if len(opened) < len(lost) else None)
