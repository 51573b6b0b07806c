"""A dual simplex method for a trial dispatch that breaks a few limits.

Only the limits that bind are rows, so the basis is tiny. Every variable has two bounds, so any basis can
be made dual feasible, and the last state's is a free start. A call to HiGHS costs more than a hundred of
these solves; it remains for whatever this gives up on.
"""

import math

from gridrisk.arrays import Floats, Records
from gridrisk.jit import inlined, kernel
from gridrisk.network.curtailment.arrays import HIGH, LOW, SHIFT, CurtailmentGrid, Work
from gridrisk.network.curtailment.outages import branch_row
from gridrisk.network.lodf import redistribute
from gridrisk.network.ptdf import copy, flush, inject

FEASIBLE_MW = 2e-8  # well below the tolerance of a loss
ZERO_PRICE = 1e-9  # prices are MW for a MW, so this is rounding
_LEAST_EFFECT = 1e-8  # a smaller pivot would magnify rounding
_LEAST_PIVOT = 1e-11  # with less, the basis is singular
_OTHER_SIDE = -2  # in place of a row: a basic variable passes its middle
_TIE = 1e-12  # added to a reduced cost, so that of equal ratios the largest pivot wins


@inlined
def put_in(grid: CurtailmentGrid, work: Work, bus: int, mw: float) -> None:
    inject(grid.ptdf, work.scratch, bus, mw, work.flows[0])


@inlined
def move(grid: CurtailmentGrid, work: Work, variable: int, to: float) -> float:
    """Set a variable, and keep the flows and balances with it. Gives the change."""
    change: float = to - work.values[variable]["now"]
    work.values[variable]["now"] = to
    fixed = grid.variables[variable]
    if fixed["kind"] == SHIFT:
        put_in(grid, work, grid.ends[fixed["branch"], 0], change)
        put_in(grid, work, grid.ends[fixed["branch"], 1], -change)
        work.flows[0, fixed["branch"]] -= change
        for interface in range(len(grid.signs)):
            work.flows[0, len(grid.ends) + interface] -= change * grid.signs[interface, fixed["branch"]]
    else:
        put_in(grid, work, fixed["bus"], change)
        work.islands[work.island_of[fixed["bus"]]]["imbalance"] += change
    return change


@inlined
def measure_gaps(grid: CurtailmentGrid, work: Work, active: Records, count: int) -> float:
    """Refresh the real flows, and each active row's distance to its limit. Gives the largest."""
    flush(grid.ptdf, work.scratch, work.flows[0])
    copy(work.flows[1], work.flows[0])
    redistribute(work.lodf, work.flows[1])
    branches = work.flows.shape[1]
    largest = 0.0
    for index in range(count):
        row = active[index]["row"]
        if row < branches:
            limit = work.limits[HIGH if active[index]["row_side"] > 0 else LOW, row]
            active[index]["gap"] = limit - work.flows[1, row]
        else:
            active[index]["gap"] = -work.islands[row - branches]["imbalance"]
        largest = max(largest, abs(active[index]["gap"]))
    return largest


@inlined
def _invert(work: Work, active: Records, matrix: Floats, count: int) -> bool:
    """Gauss-Jordan. The inverse, by basic variable and row, ends up from column `count` on."""
    table = work.inverse
    for row in range(count):
        for column in range(count):
            table[row, column] = matrix[row, active[column]["basic"]]
            table[row, count + column] = row == column
    for column in range(count):
        best = column
        for row in range(column + 1, count):
            best = row if abs(table[row, column]) > abs(table[best, column]) else best
        if not abs(table[best, column]) > _LEAST_PIVOT:
            return False
        scale = 1 / table[best, column]
        for at in range(column, 2 * count):
            table[best, at], table[column, at] = table[column, at], table[best, at] * scale
        for row in range(count):
            factor = table[row, column]
            if row != column and factor != 0:
                for at in range(column, 2 * count):
                    table[row, at] -= factor * table[column, at]
    return True


@inlined
def _price(work: Work, active: Records, matrix: Floats, count: int) -> None:
    for row in range(count):
        dual = 0.0
        for index in range(count):
            basic = work.values[active[index]["basic"]]
            dual += (basic["cost"] + active[index]["basic_side"] * basic["nudge"]) * work.inverse[
                index, count + row
            ]
        active[row]["dual"] = dual
    for variable in range(work.values.size):
        price = 0.0
        for row in range(count):
            price += active[row]["dual"] * matrix[row, variable]
        work.values[variable]["price"] = price


@inlined
def is_equality(work: Work, row: int) -> bool:
    return bool(row >= work.flows.shape[1] or work.limits[LOW, row] == work.limits[HIGH, row])


@inlined
def _seat(grid: CurtailmentGrid, work: Work, active: Records, count: int) -> bool:
    """Put every other variable where its price wants it. False if a row's price has the wrong sign."""
    for index in range(count):
        if active[index]["dual"] * active[index]["row_side"] > ZERO_PRICE and not is_equality(
            work, active[index]["row"]
        ):
            return False
    for variable in range(work.values.size):
        value = work.values[variable]
        gain = value["price"] - value["cost"]
        nudge = value["nudge"]
        least = (
            value["high"]
            if gain > nudge + ZERO_PRICE
            else value["middle"]
            if gain > ZERO_PRICE - nudge
            else value["low"]
        )
        most = (
            value["low"]
            if gain < -nudge - ZERO_PRICE
            else value["middle"]
            if gain < nudge - ZERO_PRICE
            else value["high"]
        )
        if not value["is_basic"] and not least <= value["now"] <= most:
            move(grid, work, variable, min(max(value["now"], least), most))
    return True


@inlined
def _most_violated(work: Work, active: Records, count: int) -> tuple[int, int, float]:
    """A row or else the place of a basic variable (the other is -1), and how far it must rise."""
    row = -1
    place = -1
    need = 0.0
    size = FEASIBLE_MW
    flows = work.flows[1]
    branches = work.flows.shape[1]
    # Balances come first: flows mean little until they hold.
    for island in range(work.status[0]["islands"]):
        if abs(work.islands[island]["imbalance"]) > FEASIBLE_MW:
            return branches + island, -1, -work.islands[island]["imbalance"]
    for branch in range(branches):
        excess = max(work.limits[LOW, branch] - flows[branch], flows[branch] - work.limits[HIGH, branch])
        if excess > size:
            row = branch
            size = excess
            need = excess if flows[branch] < work.limits[LOW, branch] else -excess
    for index in range(count):
        value = work.values[active[index]["basic"]]
        is_upper = active[index]["basic_side"] > 0
        low, high = (value["middle"], value["high"]) if is_upper else (value["low"], value["middle"])
        excess = max(low - value["now"], value["now"] - high)
        if excess > size:
            row = -1
            place = index
            size = excess
            need = excess if value["now"] < low else -excess
    return row, place, need


@inlined
def row_by_bus(grid: CurtailmentGrid, work: Work, row: int) -> None:
    """Leaves in `work.by_bus` a limit's flow, or an island's balance, for 1 MW at each bus."""
    branches = work.flows.shape[1]
    if row < branches:
        branch_row(grid, work, row)
    else:
        for bus in range(work.by_bus.size):
            work.by_bus[bus] = work.island_of[bus] == row - branches


@inlined
def fill_row(grid: CurtailmentGrid, work: Work, row: int, into: Floats) -> None:
    branches = work.flows.shape[1]
    row_by_bus(grid, work, row)
    for variable in range(into.size):
        fixed = grid.variables[variable]
        if fixed["kind"] == SHIFT:
            link = fixed["branch"]
            own = (
                grid.signs[row - len(grid.ends), link]
                if len(grid.ends) <= row < branches
                else 1.0 * (link == row)
            )
            into[variable] = work.by_bus[grid.ends[link, 0]] - work.by_bus[grid.ends[link, 1]] - own
        else:
            into[variable] = work.by_bus[fixed["bus"]]


@inlined
def _next_stop(work: Work, variable: int) -> tuple[float, float]:
    """The next bound or middle in the direction that helps, and the side of the middle on the way."""
    value = work.values[variable]
    if value["effect"] > 0:
        return (value["middle"], -1.0) if value["now"] < value["middle"] else (value["high"], 1.0)
    return (value["middle"], 1.0) if value["now"] > value["middle"] else (value["low"], -1.0)


@inlined
def _ratio(work: Work, variable: int) -> float:
    """How far the duals can move before it pays to move this variable."""
    value = work.values[variable]
    stop, side = _next_stop(work, variable)
    if value["is_basic"] or stop == value["now"] or abs(value["effect"]) < _LEAST_EFFECT:
        return math.inf
    reduced = (value["cost"] + side * value["nudge"] - value["price"]) * (1 if value["effect"] > 0 else -1)
    return float((max(reduced, 0.0) + _TIE) / abs(value["effect"]))


@inlined
def _choose_entering(
    grid: CurtailmentGrid, work: Work, active: Records, matrix: Floats, count: int, place: int, need: float
) -> tuple[int, int]:
    """The long-step ratio test, for the basic variable at a place or else the row in matrix[count].

    Moves every variable that is used up on the way. Gives the variable that enters, or else the place
    of the row that is released or _OTHER_SIDE (the other is -1).
    """
    sign = 1.0 if need > 0 else -1.0
    released = -1
    release_ratio = math.inf
    if place >= 0 and (need > 0) == (active[place]["basic_side"] > 0):
        # It has passed its middle, beyond which it can go on at another cost.
        value = work.values[active[place]["basic"]]
        if value["middle"] != (value["low"] if need > 0 else value["high"]):
            released = _OTHER_SIDE
            release_ratio = 2 * value["nudge"]
    for row in range(count):
        effect = work.inverse[place, count + row] if place >= 0 else 0.0
        for index in range(count if place < 0 else 0):
            effect += matrix[count, active[index]["basic"]] * work.inverse[index, count + row]
        active[row]["effect"] = effect
        helps = -sign * effect * active[row]["row_side"]
        if helps > _LEAST_EFFECT and not is_equality(work, active[row]["row"]):
            ratio = (max(0.0, -active[row]["dual"] * active[row]["row_side"]) + _TIE) / helps
            released, release_ratio = (row, ratio) if ratio < release_ratio else (released, release_ratio)
    for variable in range(work.values.size):
        effect = matrix[count, variable] if place < 0 else 0.0
        for row in range(count):
            effect -= active[row]["effect"] * matrix[row, variable]
        work.values[variable]["effect"] = sign * effect
        work.values[variable]["ratio"] = _ratio(work, variable)
    need = abs(need)
    while True:
        entering = -1
        least = release_ratio
        for variable in range(work.values.size):
            if work.values[variable]["ratio"] < least:
                entering = variable
                least = work.values[variable]["ratio"]
        if entering < 0:
            return -1, released
        value = work.values[entering]
        stop = _next_stop(work, entering)[0]
        need -= (stop - value["now"]) * value["effect"]
        if need <= FEASIBLE_MW / 2:
            return entering, -1
        move(grid, work, entering, stop)
        work.values[entering]["ratio"] = _ratio(work, entering)


@kernel
def optimise(grid: CurtailmentGrid, work: Work, slot: int, count: int) -> float:
    """Pivot from the first `count` rows of a slot's basis to an optimum.

    Gives the number of active rows, or -1 on giving up. The status gets the number of pivots.
    """
    active, matrix = work.active[slot], work.matrix[slot]
    for variable in range(work.values.size):
        work.values[variable]["is_basic"] = 0
    for index in range(count):
        work.values[active[index]["basic"]]["is_basic"] = 1
    for pivots in range(grid.most_pivots + 1):
        if not _invert(work, active, matrix, count):
            break
        _price(work, active, matrix, count)
        if pivots == 0 and not _seat(grid, work, active, count):
            break
        # The second round only polishes the first, and the third only confirms it.
        for attempt in range(3):
            if measure_gaps(grid, work, active, count) <= FEASIBLE_MW / 10:
                break
            if attempt == 2:
                return -1.0
            for index in range(count):
                change = 0.0
                for row in range(count):
                    change += work.inverse[index, count + row] * active[row]["gap"]
                move(grid, work, active[index]["basic"], work.values[active[index]["basic"]]["now"] + change)

        row, place, need = _most_violated(work, active, count)
        if need == 0:
            work.status[0]["pivots"] = pivots
            return float(count)
        if row >= 0:
            fill_row(grid, work, row, matrix[count])
        entering, released = _choose_entering(grid, work, active, matrix, count, place, need)
        if released == _OTHER_SIDE:
            active[place]["basic_side"] *= -1
            continue
        if (entering < 0 and released < 0) or (row >= 0 and entering >= 0 and count == len(active) - 1):
            break

        if row >= 0:
            at = count if released < 0 else released
            active[at]["row"] = row
            active[at]["row_side"] = -1.0 if need > 0 else 1.0
            copy(matrix[at], matrix[count])
            place, count = (count, count + 1) if released < 0 else (place, count)
        else:
            leaving = work.values[active[place]["basic"]]
            is_outward = (need < 0) == (active[place]["basic_side"] > 0)
            bound = leaving["low"] if need > 0 else leaving["high"]
            move(grid, work, active[place]["basic"], bound if is_outward else leaving["middle"])
            leaving["is_basic"] = 0
            if released >= 0:
                count -= 1
                active[place]["basic"] = active[count]["basic"]
                active[place]["basic_side"] = active[count]["basic_side"]
                active[released]["row"] = active[count]["row"]
                active[released]["row_side"] = active[count]["row_side"]
                copy(matrix[released], matrix[count])
        if entering >= 0:
            active[place]["basic"] = entering
            active[place]["basic_side"] = _next_stop(work, entering)[1]
            work.values[entering]["is_basic"] = 1
    return -1.0
