"""From a state's series and outages to its capacities and limits."""

from gridrisk.jit import inlined
from gridrisk.network.curtailment.arrays import HIGH, LOW, CurtailmentGrid, Work


@inlined
def fill_capacities(grid: CurtailmentGrid, work: Work) -> None:
    for variable in range(work.values.size):
        work.values[variable]["capacity"] = 0.0
    for index in range(grid.parts.size):
        part = grid.parts[index]
        work.values[part["variable"]]["capacity"] += part["mw"] * work.factors[part["series"]]
    for index in range(work.status[0]["lost"]):
        value = work.values[work.lost[index]["variable"]]
        value["capacity"] = max(0.0, value["capacity"] - work.lost[index]["mw"])


@inlined
def limit_factor(grid: CurtailmentGrid, work: Work, side: int, row: int) -> float:
    return float(work.factors[grid.limit_series[side, row]]) if grid.limit_series.size else 1.0


@inlined
def limit_mw(grid: CurtailmentGrid, work: Work, side: int, row: int) -> float:
    widening_mw = (2 * side - 1) * work.status[0]["widening_mw"]
    return float(grid.limits[side, row] * limit_factor(grid, work, side, row) + widening_mw)


@inlined
def set_limits(grid: CurtailmentGrid, work: Work) -> None:
    """With every branch in."""
    for side in range(LOW, HIGH + 1):
        for row in range(work.limits.shape[1]):
            work.limits[side, row] = limit_mw(grid, work, side, row)
