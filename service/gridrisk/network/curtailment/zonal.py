"""Settles a state of a network of links alone, by a maximum flow."""

from gridrisk.jit import inlined, kernel
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.network.curtailment import arrays
from gridrisk.network.curtailment.arrays import FIRM, HIGH, LOW, SHED, CurtailmentGrid, Work
from gridrisk.network.curtailment.state import fill_capacities, set_limits
from gridrisk.network.zones import flow


@kernel
def settle_zones(grid: CurtailmentGrid, work: Work, is_tried: bool, is_within: bool) -> float:
    """It takes the place of the DC network's last stages, and so has their arguments."""
    status = work.status[0]
    nodes = work.flow.nodes
    buses = work.island_of.size
    fill_capacities(grid, work)
    for bus in range(buses):
        nodes[bus]["excess"] = nodes[bus]["basis"] = 0.0
    is_spill = status["goal"] == arrays.SPILL
    is_short = False
    _add_variables(grid, work, not is_spill, True)
    for bus in range(buses):
        is_short |= nodes[bus]["excess"] < 0
    if not (is_short or is_spill):
        return 0.0

    status["stage"] = arrays.BY_MAXIMUM_FLOW
    set_limits(grid, work)
    # These limits serve the trials of later states, if no link is out.
    status["applied"] = 0 if grid.patterns.size and status["out"] == 0 else -1
    for index in range(status["out"]):
        work.limits[LOW, work.out[index]], work.limits[HIGH, work.out[index]] = flow.OUT_LOW, flow.OUT_HIGH
    flow.set_limits(work.flow, work.limits)
    flow.clear(work.flow, buses)
    shed_mw = flow.balance(work.flow)
    if is_spill:
        # Renewables have gone first, and no later path takes back what a source has sent.
        status["spill_mw"] = 0.0
        for bus in range(buses):
            status["spill_mw"] += max(0.0, nodes[bus]["excess"])
        _add_variables(grid, work, is_spill, not is_spill)
        shed_mw = flow.balance(work.flow)
    if shed_mw <= LOSS_TOLERANCE_MW:
        return 0.0
    if status["goal"] == arrays.SPLIT:
        flow.share_out(work.flow, work.answer[buses:])
        for bus in range(buses):
            work.answer[bus] = nodes[bus]["shed"]
    return shed_mw


@inlined
def _add_variables(grid: CurtailmentGrid, work: Work, firm: bool, others: bool) -> None:
    for variable in range(work.values.size):
        fixed = grid.variables[variable]
        capacity_mw = work.values[variable]["capacity"]
        node = work.flow.nodes[fixed["bus"]]
        if firm if fixed["kind"] == FIRM else others:
            node["excess"] += -capacity_mw if fixed["kind"] == SHED else capacity_mw
            node["basis"] += capacity_mw if fixed["kind"] == SHED else 0.0
