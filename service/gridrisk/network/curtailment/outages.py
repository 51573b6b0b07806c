"""Branch outages as rank-one updates of the PTDFs, so that nothing is factorised again.

A branch whose loss splits an island is left in place. Each side then balances on its own, so the
branch carries nothing.
"""

import math

from gridrisk.arrays import Floats
from gridrisk.kernels import inlined
from gridrisk.network.curtailment.arrays import HIGH, LOW, CurtailmentGrid, Work
from gridrisk.network.curtailment.state import set_limits
from gridrisk.network.ptdf import add_scaled, flush, set_row, set_transfer

_BRIDGE = 1e-7


@inlined
def take_out(work: Work, flows: Floats) -> None:
    """From flows with every branch in to those with the outages."""
    for update in range(work.status[0]["updates"]):
        add_scaled(flows, flows[work.applied[1, update]], work.outage_columns[update])


@inlined
def branch_row(grid: CurtailmentGrid, work: Work, branch: int, into: Floats) -> None:
    """A branch's flow for 1 MW at each bus, with the outages."""
    set_row(grid.ptdf, work.scratch, branch, into)
    for update in range(work.status[0]["updates"]):
        add_scaled(into, work.outage_columns[update, branch], work.outage_rows[update])


@inlined
def is_applied(work: Work) -> bool:
    status = work.status[0]
    differences = status["applied"] != status["out"]
    for index in range(status["out"]):
        differences |= work.applied[0, index] != work.out[index]
    return not differences


@inlined
def open_limits(grid: CurtailmentGrid, work: Work) -> None:
    """The state's limits, with none on the branches that are out."""
    set_limits(grid, work)
    for index in range(work.status[0]["out"]):
        work.limits[LOW, work.out[index]], work.limits[HIGH, work.out[index]] = -math.inf, math.inf


@inlined
def apply_outages(grid: CurtailmentGrid, work: Work) -> bool:
    """Make the updates, islands and limits those of the branches now out. False if that cannot be done."""
    status = work.status[0]
    status["applied"] = -1
    status["updates"] = 0
    status["active"] = 0
    status["islands"] = 0
    status["amplification"] = 1.0
    open_limits(grid, work)
    for bus in range(work.island_of.size):
        work.island_of[bus] = grid.island_of[bus]
        status["islands"] = max(status["islands"], grid.island_of[bus] + 1)
    for index in range(status["out"]):
        branch = work.out[index]
        update = status["updates"]
        work.applied[0, index] = branch
        if update == len(work.outage_rows) - 1:
            return False
        column, row = work.outage_columns[update], work.outage_rows[update]
        one, other = grid.ends[branch, 0], grid.ends[branch, 1]
        branch_row(grid, work, branch, row)
        bypassed = 1 - (row[one] - row[other])
        if abs(bypassed) > _BRIDGE:
            set_transfer(grid.ptdf, work.scratch, one, 1 / bypassed, other, -1 / bypassed, column)
            flush(grid.ptdf, work.scratch, column)
            take_out(work, column)
            for interface in range(len(grid.signs)):
                column[len(grid.ends) + interface] -= grid.signs[interface, branch] * (1 + column[branch])
            column[branch] = -1.0
            work.applied[1, update] = branch
            status["updates"] += 1
            status["amplification"] = max(status["amplification"], 1 / abs(bypassed))
            continue
        # A bridge carries all of what is put in beyond it, and nothing else.
        island = work.island_of[one]
        for bus in range(row.size):
            if min(abs(row[bus]), abs(abs(row[bus]) - 1)) > 1e-10:
                return False
            if work.island_of[bus] == island and abs(row[bus]) > 0.5:
                work.island_of[bus] = status["islands"]
        status["islands"] += 1
    status["applied"] = status["out"]
    return True
