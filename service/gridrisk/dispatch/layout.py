"""The state of the system as one vector."""

from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from gridrisk import v1
from gridrisk.dispatch.criterion import Criterion
from gridrisk.network.dc import DcNetwork

Number = TypeVar("Number", np.float64, np.int64)


@dataclass(frozen=True)
class Layout:
    """The elements, which have limits, come first. Farms and loads follow, as contingencies remove them."""

    lines: slice  # flows
    units: slice  # the output of one running unit of each dispatchable generator
    links: slice  # flows
    stores: slice  # outputs
    islands: slice  # shortfall that no unit can take up
    responses: slice  # each unit's share of a contingency; empty unless that is limited
    farms: slice
    loads: slice  # by bus
    elements: tuple[v1.Component, ...]

    @property
    def size(self) -> int:
        return int(self.loads.stop)

    @property
    def set_points(self) -> slice:
        return slice(self.units.start, self.stores.stop)

    def limit_of(self, element: int) -> "v1.LimitKind.ValueType":
        if element >= self.responses.start:
            return v1.LIMIT_KIND_RESPONSE
        return v1.LIMIT_KIND_BALANCE if element >= self.islands.start else v1.LIMIT_KIND_POWER

    def split(self, set_points: NDArray[Number]) -> list[NDArray[Number]]:
        """The units', the links' and the stores', along the last axis."""
        return np.split(
            set_points, [each.start - self.units.start for each in (self.links, self.stores)], axis=-1
        )


def lay_out(criterion: Criterion, network: DcNetwork) -> Layout:
    system = criterion.system
    named = [
        (v1.COMPONENT_KIND_BRANCH, [system.branches[index].name for index in network.lines.indices]),
        (v1.COMPONENT_KIND_UNIT, [each.name for each in criterion.units]),
        (v1.COMPONENT_KIND_BRANCH, [system.branches[index].name for index in network.links.indices]),
        (v1.COMPONENT_KIND_STORE, [each.name for each in criterion.stores]),
        (v1.COMPONENT_KIND_ISLAND, [system.buses[bus].name for bus in network.topology.first_buses]),
        (v1.COMPONENT_KIND_UNIT, [each.name for each in criterion.units if criterion.response_minutes]),
    ]
    sizes = [*(len(names) for _, names in named), len(criterion.farms), len(system.buses)]
    lines, units, links, stores, islands, responses, farms, loads = (
        slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))
    )
    elements = tuple(v1.Component(kind=kind, name=name) for kind, names in named for name in names)
    return Layout(lines, units, links, stores, islands, responses, farms, loads, elements)
