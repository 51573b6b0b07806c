"""A state's branch outages, applied to the grid through their LODFs.

A branch whose loss splits an island is left closed. Each side then balances on its own, so it carries
nothing.
"""

import math

from gridrisk.jit import inlined
from gridrisk.network.curtailment.arrays import HIGH, LOW, CurtailmentGrid, Work
from gridrisk.network.curtailment.state import set_limits
from gridrisk.network.lodf import open_branch
from gridrisk.network.ptdf import add_scaled, set_row

_LEAST_BYPASS = 1e-7  # with less, a branch is taken for a bridge
_ROUNDING = 1e-10  # in a bridge's PTDFs, which are 0, 1 or -1


@inlined
def branch_row(grid: CurtailmentGrid, work: Work, branch: int) -> None:
    """Sets `work.by_bus` to its PTDFs with the outages: its own, plus LODF x those of each open branch."""
    set_row(grid.ptdf, work.scratch, branch, work.by_bus)
    for opened in range(work.lodf.size[0]):
        add_scaled(work.by_bus, work.lodf.columns[opened, branch], work.opened_ptdf[opened])


@inlined
def is_applied(work: Work) -> bool:
    status = work.status[0]
    differences = status["applied"] != status["out"]
    for index in range(status["out"]):
        differences |= work.applied[index] != work.out[index]
    return not differences


@inlined
def open_limits(grid: CurtailmentGrid, work: Work) -> None:
    """The state's limits, with none on the branches that are out."""
    set_limits(grid, work)
    for index in range(work.status[0]["out"]):
        work.limits[LOW, work.out[index]], work.limits[HIGH, work.out[index]] = -math.inf, math.inf


@inlined
def apply_outages(grid: CurtailmentGrid, work: Work) -> bool:
    """Make the LODFs, islands and limits those of the branches now out. False if that cannot be done."""
    status = work.status[0]
    status["applied"] = -1
    status["active"] = status["islands"] = work.lodf.size[0] = 0
    status["amplification"] = 1.0
    open_limits(grid, work)
    for bus in range(work.island_of.size):
        work.island_of[bus] = grid.island_of[bus]
        status["islands"] = max(status["islands"], grid.island_of[bus] + 1)
    for index in range(status["out"]):
        work.applied[index] = branch = work.out[index]
        if work.lodf.size[0] == len(work.opened_ptdf):
            return False
        row = work.opened_ptdf[work.lodf.size[0]]
        ends = grid.ends[branch]
        bypass = abs(open_branch(grid.ptdf, grid.signs, work.scratch, work.lodf, branch, ends, _LEAST_BYPASS))
        if bypass > _LEAST_BYPASS:
            set_row(grid.ptdf, work.scratch, branch, row)
            status["amplification"] = max(status["amplification"], 1 / bypass)
        elif not _split_island(grid, work, branch):
            return False
    status["applied"] = status["out"]
    return True


@inlined
def _split_island(grid: CurtailmentGrid, work: Work, bridge: int) -> bool:
    """A bridge carries all of what is put in beyond it, and nothing else. False if this branch does not."""
    status = work.status[0]
    island = work.island_of[grid.ends[bridge, 0]]
    branch_row(grid, work, bridge)
    for bus in range(work.by_bus.size):
        carried = abs(work.by_bus[bus])
        if min(carried, abs(carried - 1)) > _ROUNDING:
            return False
        if work.island_of[bus] == island and carried > 0.5:
            work.island_of[bus] = status["islands"]
    status["islands"] += 1
    return True
