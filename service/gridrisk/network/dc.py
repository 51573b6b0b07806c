"""DC power flow as a table of sensitivities (the book, chapter 5, equations 1 to 4)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridrisk.arrays import Floats, Ints
from gridrisk.model.limits import MAX_SENSITIVITIES
from gridrisk.model.problems import Place
from gridrisk.model.system import System
from gridrisk.network.topology import Topology, find_topology
from gridrisk.work import Working

_LEAST_REACTANCE_PU = 1e-9
_SENSITIVITIES_BETWEEN_YIELDS = 2_000_000
_SINGULAR = "the network's negative reactances cancel its others, so its flows have no solution."


@dataclass(frozen=True)
class Branches:
    indices: Ints  # in the system
    from_bus: Ints
    to_bus: Ints


@dataclass(frozen=True)
class DcNetwork:
    lines: Branches  # with a reactance
    links: Branches  # controllable
    topology: Topology
    # By bus and line: the flow from 1 MW put in at the bus and taken out at its island's first bus.
    sensitivities: Floats
    shift_flows_mw: Floats  # what phase shifters drive by themselves

    def flows(self, injections_mw: Floats) -> Floats:
        """Line flows for injections by bus, which is the last axis."""
        return injections_mw @ self.sensitivities + self.shift_flows_mw


def check_network(components: Place, system: System) -> None:
    for index, branch in enumerate(system.branches):
        if branch.reactance_pu is None:
            if branch.phase_shift_degrees or branch.tap_ratio != 1:
                text = (
                    "it has no reactance, so it is a controllable link, and its tap and shift have no effect."
                )
                components.item("branches", index, "branch").warn("reactance_pu", text)
        elif abs(branch.reactance_pu * branch.tap_ratio) < _LEAST_REACTANCE_PU:
            text = "reactance_pu is 0; merge its two buses, or give it a small reactance such as 0.0001."
            components.item("branches", index, "branch").error("reactance_pu", text)
    if (size := len(system.buses) * len(system.branches)) > MAX_SENSITIVITIES:
        components.error("branches", f"buses x branches is {size}; the limit is {MAX_SENSITIVITIES}.")


def build_network(system: System, components: Place) -> Working[DcNetwork]:
    table = np.array(
        [(index, each.from_bus, each.to_bus) for index, each in enumerate(system.branches)], np.int64
    ).reshape(-1, 3)
    is_link = np.array([each.reactance_pu is None for each in system.branches], np.bool_)
    lines, links = (Branches(*table[chosen].T.copy()) for chosen in (~is_link, is_link))
    buses, count = len(system.buses), lines.indices.size
    topology = find_topology(buses, lines.from_bus, lines.to_bus)
    sensitivities = np.zeros((buses, count))
    if not count:
        return DcNetwork(lines, links, topology, sensitivities, np.zeros(0))

    branches = [system.branches[index] for index in lines.indices]
    susceptances = np.array([1 / ((each.reactance_pu or 0) * each.tap_ratio) for each in branches])
    ends = (np.tile(np.arange(count), 2), np.append(lines.from_bus, lines.to_bus))
    incidence = sparse.csc_array((np.repeat([1.0, -1.0], count), ends), shape=(count, buses))
    free = np.setdiff1d(np.arange(buses), topology.first_buses)
    flow_matrix = (sparse.diags_array(susceptances) @ incidence[:, free]).tocsr()
    try:
        factors = splu((incidence[:, free].T @ flow_matrix).tocsc())
    except RuntimeError:
        raise components.refusal("branches", _SINGULAR) from None
    stride = max(1, _SENSITIVITIES_BETWEEN_YIELDS // (buses + count))
    for first in range(0, free.size, stride):
        yield first / free.size
        injections = np.eye(free.size, min(stride, free.size - first), -first)
        flows = flow_matrix @ factors.solve(injections)
        if not np.abs(incidence[:, free].T @ flows - injections).max() < 1e-6 or np.abs(flows).max() > 1e6:
            raise components.refusal("branches", _SINGULAR)
        sensitivities[free[first : first + stride]] = flows.T
    shifted_mw = -susceptances * np.radians([each.phase_shift_degrees for each in branches]) * system.base_mva
    return DcNetwork(
        lines, links, topology, sensitivities, shifted_mw - incidence.T @ shifted_mw @ sensitivities
    )
