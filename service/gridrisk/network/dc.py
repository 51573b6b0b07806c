"""The DC power flow, factorised into PTDFs (Vrakopoulou et al., 2013, equations 1 to 4)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.model.problems import Place, left_out, listed
from gridrisk.model.system import System
from gridrisk.network.ptdf import Ptdf
from gridrisk.network.topology import Topology, find_topology
from gridrisk.work import Working

LEAST_REACTANCE_PU = 1e-9  # a smaller one is taken for zero
# Buses x branches. Beyond this, sparse factors are faster than a table.
MOST_IN_A_TABLE = 2_000_000
_PROBES = 4  # random injections, which show whether sparse factors are sound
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
    line_named: dict[str, int]  # each closed line's place among the lines
    topology: Topology
    ptdf: Ptdf  # the rows are the lines, and then any sums of them
    shift_flows_mw: Floats  # what phase shifters drive by themselves

    def flows(self, injections_mw: Floats) -> Floats:
        """Line flows for injections by bus, which is the last axis."""
        return self.ptdf.flows(injections_mw) + self.shift_flows_mw


def check_network(components: Place, system: System, *, follows_planned_outages: bool = False) -> None:
    if not follows_planned_outages and (names := [each.name for each in system.branches if each.maintenance]):
        text = f"this study leaves out the planned outages of these branches: {listed(names)}."
        components.warn("maintenance", text, left_out("planned branch outages"))
    for index, branch in enumerate(system.branches):
        if branch.reactance_pu is None:
            if branch.phase_shift_degrees or branch.tap_ratio != 1:
                text = (
                    "it has no reactance, so it is a controllable link, and its tap and shift have no effect."
                )
                components.item("branches", index, "branch").warn("reactance_pu", text)
        elif abs(branch.reactance_pu * branch.tap_ratio) < LEAST_REACTANCE_PU:
            text = "reactance_pu is 0; merge its two buses, or give it a small reactance such as 0.0001."
            components.item("branches", index, "branch").error("reactance_pu", text)


def build_network(
    system: System,
    components: Place,
    sums: Floats | None = None,
    *,
    is_open: Flags | None = None,
    allows_table: bool = True,
) -> Working[DcNetwork]:
    """Each sum, by sum and line, is one more row of flows. An open line keeps its row."""
    table = np.array(
        [(index, each.from_bus, each.to_bus) for index, each in enumerate(system.branches)], np.int64
    ).reshape(-1, 3)
    is_link = np.array([each.reactance_pu is None for each in system.branches], np.bool_)
    lines, links = (Branches(*table[chosen].T.copy()) for chosen in (~is_link, is_link))
    buses = len(system.buses)
    count = lines.indices.size
    is_closed = np.ones(count, np.bool_) if is_open is None else ~is_open[lines.indices]
    topology = find_topology(buses, lines.from_bus, lines.to_bus, is_closed)
    branches = [system.branches[index] for index in lines.indices]
    line_named = {each.name: line for line, each in enumerate(branches) if is_closed[line]}
    if not is_closed.any():
        no_flows = Ptdf.of_table(np.zeros((buses, count)))
        return DcNetwork(lines, links, line_named, topology, no_flows, np.zeros(count))
    yield 0.0

    susceptances = is_closed / np.array([(each.reactance_pu or 0) * each.tap_ratio for each in branches])
    ends = (np.tile(np.arange(count), 2), np.append(lines.from_bus, lines.to_bus))
    incidence = sparse.csc_array((np.repeat([1.0, -1.0], count), ends), shape=(count, buses))
    free = np.setdiff1d(np.arange(buses), topology.first_buses)
    flow_matrix = (sparse.diags_array(susceptances) @ incidence[:, free]).tocsr()
    try:
        factors = splu(
            (incidence[:, free].T @ flow_matrix).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.1,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        raise components.refusal("branches", _SINGULAR) from None
    is_small = allows_table and buses * count <= MOST_IN_A_TABLE
    probes = np.random.default_rng(0).normal(0, free.size**-0.5, (free.size, _PROBES))
    injections = np.eye(free.size) if is_small else probes
    flows = flow_matrix @ factors.solve(injections)
    if not np.abs(incidence[:, free].T @ flows - injections).max() < 1e-6 or np.abs(flows).max() > 1e6:
        raise components.refusal("branches", _SINGULAR)
    rows = sparse.vstack([sparse.eye_array(count), *([] if sums is None else [sparse.csr_array(sums)])])
    if is_small:
        by_bus = np.zeros((buses, rows.shape[0]))
        by_bus[free] = (rows @ flows).T
        ptdf = Ptdf.of_table(by_bus)
    else:
        ptdf = Ptdf.of_factors(factors, free, rows @ flow_matrix, buses)
    shifted_mw = -susceptances * np.radians([each.phase_shift_degrees for each in branches]) * system.base_mva
    shift_flows_mw = rows @ shifted_mw - ptdf.flows(incidence.T @ shifted_mw)
    return DcNetwork(lines, links, line_named, topology, ptdf, shift_flows_mw)
