"""Splits a state's least curtailment among the loads of a DC network.

    minimise the sum of shed² / basis,  within the balances, the limits and the variables' bounds

This is the primal active-set method (Nocedal and Wright, 2006, algorithm 16.3), started from the simplex
method's last basis. With A the active rows and y their duals, a variable's price is its column of A times y.
A step ends where

    shed = basis x price    for each free load
    price = 0               for each other free variable
    A x step = 0

The loads drop out of these equations, so there are at most two for each active row. Here `is_basic` marks
the free variables, and `effect` is a variable's step.
"""

from gridrisk.arrays import Floats, Records
from gridrisk.jit import inlined, kernel, plain
from gridrisk.network.curtailment.arrays import HIGH, LOW, CurtailmentGrid, Work
from gridrisk.network.curtailment.simplex import FEASIBLE_MW, fill_row, is_equality, measure_gaps, move
from gridrisk.network.ptdf import add_scaled, copy

_NO_STEP_MW = 1e-11  # a shorter one is rounding
# A limit that the active ones imply moves only by rounding, and must not join them.
_LEAST_BLOCKED_MW = FEASIBLE_MW / 10
_MOST_DRIFT_MW = 10 * FEASIBLE_MW  # from the active limits; with more, the state goes to HiGHS
_LEAST_PIVOT = 1e-18  # a pivot can be the square of a small PTDF
_LEAST_GAIN = 1e-9  # as a share of the largest dual


@kernel
def share_out(grid: CurtailmentGrid, work: Work) -> float:
    """From a dispatch of least curtailment, with all that has a price held. Gives 1, or -1 on giving up."""
    active = work.active[1]
    matrix = work.matrix[1]
    count = work.status[0]["active"]
    for variable in range(work.values.size):
        value = work.values[variable]
        value["is_basic"] = value["basis"] > 0 and value["low"] < value["high"]
    for index in range(count):
        active[index] = work.active[0, index]
        copy(matrix[index], work.matrix[0, index])
        work.values[active[index]["basic"]]["is_basic"] = 1
    for _ in range(grid.most_pivots + 2 * work.values.size):
        if count == len(active) or not _plan_step(work, active, matrix, count):
            break
        length, bounded = _longest_step(work)
        row, side = _take_step(grid, work, active, count, length)
        if row >= 0:
            active[count]["row"] = row
            active[count]["row_side"] = side
            fill_row(grid, work, row, matrix[count])
            count += 1
        elif bounded >= 0:
            work.values[bounded]["is_basic"] = 0
        else:
            freed, released = _most_gainful(work, active, count)
            if freed >= 0:
                work.values[freed]["is_basic"] = 1
            elif released >= 0:
                count -= 1
                active[released] = active[count]
                copy(matrix[released], matrix[count])
            else:
                return 1.0 if measure_gaps(grid, work, active, count) <= _MOST_DRIFT_MW else -1.0
    return -1.0


@inlined
def _plan_step(work: Work, active: Records, matrix: Floats, count: int) -> bool:
    """Set the duals, the prices and the steps. False if the equations are singular."""
    table, values = work.inverse, work.values
    others = 0
    scale_mw = 1.0
    for variable in range(values.size):
        if values[variable]["is_basic"]:
            others += values[variable]["basis"] == 0
            scale_mw += values[variable]["basis"]
    if others > count or not _solve(table, _fill_equations(work, matrix, count, others, scale_mw)):
        return False
    size = count + others
    other = 0
    for row in range(count):
        active[row]["dual"] = table[others + row, size] / scale_mw
    for variable in range(values.size):
        value = values[variable]
        price = 0.0
        for row in range(count):
            price += active[row]["dual"] * matrix[row, variable]
        value["price"] = price
        value["effect"] = 0.0
        if value["is_basic"] and value["basis"] > 0:
            value["effect"] = value["basis"] * price - value["now"]
        elif value["is_basic"]:
            value["effect"] = table[other, size]
            other += 1
    return True


@inlined
def _fill_equations(work: Work, matrix: Floats, count: int, others: int, scale_mw: float) -> int:
    """The unknowns are the steps of the free variables that are not loads, and then the duals x the scale.

    Gives their number, which is also the column of the right-hand side.
    """
    table = work.inverse
    size = count + others
    other = 0
    for row in range(size):
        for column in range(size + 1):
            table[row, column] = 0.0
    for variable in range(work.values.size):
        value = work.values[variable]
        if value["is_basic"] and value["basis"] > 0:
            for row in range(count):
                table[row, size] += matrix[row, variable] * value["now"]
                weighted = matrix[row, variable] * (value["basis"] / scale_mw)
                for column in range(count):
                    table[row, others + column] += weighted * matrix[column, variable]
        elif value["is_basic"]:
            for row in range(count):
                table[row, other] = table[count + other, others + row] = matrix[row, variable]
            other += 1
    return size


@inlined
def _solve(table: Floats, size: int) -> bool:
    """Gaussian elimination. The solution takes the place of the right-hand side."""
    for column in range(size):
        best = column
        for row in range(column + 1, size):
            best = row if abs(table[row, column]) > abs(table[best, column]) else best
        if not abs(table[best, column]) > _LEAST_PIVOT:
            return False
        scale = 1 / table[best, column]
        for at in range(column, size + 1):
            table[best, at], table[column, at] = table[column, at], table[best, at] * scale
        for row in range(column + 1, size):
            add_scaled(table[row, column : size + 1], -table[row, column], table[column, column : size + 1])
    for column in range(size - 1, 0, -1):
        for row in range(column):
            table[row, size] -= table[row, column] * table[column, size]
    return True


@inlined
def _share_that_fits(before: float, change: float, low: float, high: float) -> float:
    """Of a change, up to 1."""
    room = max(0.0, high - before if change > 0 else before - low)
    return room / abs(change) if abs(change) > room + _LEAST_BLOCKED_MW else 1.0


@inlined
def _longest_step(work: Work) -> tuple[float, int]:
    """The share of the step that the variables' bounds allow, and the variable that stops it or -1."""
    length = 1.0
    bounded = -1
    for variable in range(work.values.size):
        value = work.values[variable]
        fits = _share_that_fits(value["now"], value["effect"], value["low"], value["high"])
        if fits < length:
            length = fits
            bounded = variable
    return length, bounded


@inlined
def _take_step(
    grid: CurtailmentGrid, work: Work, active: Records, count: int, length: float
) -> tuple[int, float]:
    """Go as far as the other rows allow. Gives the row that stops the step or -1, and its side."""
    before = work.flows[2]
    limits = work.flows.shape[1]
    copy(before, work.flows[1])
    if not _advance(grid, work, active, length):
        return -1, 0.0
    share = 1.0
    stopping = -1
    side = 0.0
    for row in range(limits + work.status[0]["islands"]):
        if row < limits:
            change = work.flows[1, row] - before[row]
            fits = _share_that_fits(before[row], change, work.limits[LOW, row], work.limits[HIGH, row])
        else:
            change = work.islands[row - limits]["imbalance"]
            fits = 0.0 if abs(change) > 2 * FEASIBLE_MW else 1.0
        if fits < share and not _is_active(active, count, row):
            share = fits
            stopping = row
            side = 1.0 if change > 0 else -1.0
    if stopping >= 0:
        _advance(grid, work, active, (share - 1) * length)
    return stopping, side


@inlined
def _advance(grid: CurtailmentGrid, work: Work, active: Records, length: float) -> bool:
    """Move by a share of the step, and refresh the flows. Gives whether anything moved."""
    has_moved = False
    for variable in range(work.values.size):
        value = work.values[variable]
        if abs(length * value["effect"]) > _NO_STEP_MW:
            move(grid, work, variable, value["now"] + length * value["effect"])
            has_moved = True
    if has_moved:
        measure_gaps(grid, work, active, plain(0))
    return has_moved


@inlined
def _is_active(active: Records, count: int, row: int) -> bool:
    found = False
    for index in range(count):
        found |= active[index]["row"] == row
    return found


@inlined
def _most_gainful(work: Work, active: Records, count: int) -> tuple[int, int]:
    """The variable to free, or else the place of the row to release. Both are -1 at the optimum."""
    best = 0.0
    freed = -1
    released = -1
    for index in range(count):
        best = max(best, _LEAST_GAIN * abs(active[index]["dual"]))
    for index in range(count):
        gain = active[index]["dual"] * active[index]["row_side"]
        if gain > best and not is_equality(work, active[index]["row"]):
            best = gain
            released = index
    for variable in range(work.values.size):
        value = work.values[variable]
        gain = value["price"] - (value["now"] / value["basis"] if value["basis"] > 0 else 0.0)
        room_mw = value["high"] - value["now"] if gain > 0 else value["now"] - value["low"]
        if abs(gain) > best and room_mw > _LEAST_BLOCKED_MW and not value["is_basic"]:
            best = abs(gain)
            freed = variable
            released = -1
    return freed, released
