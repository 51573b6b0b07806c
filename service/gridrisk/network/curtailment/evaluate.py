"""Settles one state, by the cheapest stage that is exact for it.

Curtailment cannot be below each island's generation deficit, so a trial dispatch that sheds just that
and meets every limit is optimal. Failing that, the simplex method starts from the trial.

Among splits of the least total, the one with the least sum over buses of MW shed² / load is taken. A trial
sheds pro rata within each island, so where it meets every limit it is that split.
"""

from gridrisk.jit import address_of, call_at, call_python, inlined, kernel, plain
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.network.curtailment import arrays
from gridrisk.network.curtailment.arrays import (
    HIGH,
    LOAD,
    LOW,
    PREFERRED,
    RENEWABLE,
    SHED,
    SHIFT,
    SUPPLY,
    CurtailmentGrid,
    Work,
)
from gridrisk.network.curtailment.outages import apply_outages, is_applied, open_limits
from gridrisk.network.curtailment.sharing import share_out
from gridrisk.network.curtailment.simplex import FEASIBLE_MW, ZERO_PRICE, move, optimise, put_in, row_by_bus
from gridrisk.network.curtailment.state import fill_capacities, limit_mw
from gridrisk.network.curtailment.zonal import settle_zones
from gridrisk.network.lodf import redistribute
from gridrisk.network.ptdf import add_scaled, copy, flush
from gridrisk.network.zones.flow import Flow

NEEDS_HIGHS = -1.0  # in place of a curtailment
_addresses: dict[bool, dict[str, int]] = {}
# A tiny cost on moving from the trial keeps the simplex method from cycling. It is removed before the end.
_NUDGE = 1e-6
# Beyond this, noise in a PTDF can pass for a flow that only shedding relieves.
_MOST_AMPLIFICATION = 1e3
_SHIFT_REACH = 300.0  # times the load; a shift at its bound sends the state to HiGHS


class CallbackError(Exception):
    """Unwinds the kernels. The Evaluator holds the real cause."""


def new_work(grid: CurtailmentGrid, flow: Flow, most_lost: int) -> Work:
    work = arrays.blank_work(grid, flow, most_lost)
    is_zonal = bool(flow.nodes.size)
    # Every grid and every work has the same type. Zones never need the simplex method compiled.
    if is_zonal not in _addresses:
        _addresses[is_zonal] = {
            "optimise_at": 0 if is_zonal else address_of(optimise, grid, work, 0, 0),
            "share_at": 0 if is_zonal else address_of(share_out, grid, work),
            "settle_at": address_of(settle_zones if is_zonal else _settle, grid, work, False, False),
            "evaluate_at": address_of(evaluate_alone, grid, work, 0),
        }
    for name, address in _addresses[is_zonal].items():
        work.status[name] = address
    return work


@inlined
def evaluate(grid: CurtailmentGrid, work: Work, goal: int) -> float:
    """The least curtailment in MW, 0 if it is within the tolerance.

    Without an Evaluator it may be NEEDS_HIGHS.
    """
    status = work.status[0]
    status["goal"] = goal
    status["stage"] = arrays.BY_PROOF
    status["until_pause"] -= 1
    if status["until_pause"] == 0 and call_python(status["pause_at"]) < 0:
        raise CallbackError
    is_tried = is_applied(work) and status["islands"] == 1
    if grid.limit_series.size:
        open_limits(grid, work)
    is_within = is_tried and _try_as_one_island(grid, work)
    if is_within and _is_proven_whole(work):
        return 0.0
    return call_at(status["settle_at"], (grid, work, is_tried, is_within))


@inlined
def _try_as_one_island(grid: CurtailmentGrid, work: Work) -> bool:
    """Whether the trial meets every limit. It needs only the system's totals, and no variable's capacity."""
    whole = work.islands[0]
    whole["preferred"], whole["supply"], whole["load"] = system_totals(grid, work)
    _plan_trial(work, 0)
    _trial_flows(grid, work, 0)
    return _is_within_limits(grid, work)


@inlined
def _is_proven_whole(work: Work) -> bool:
    return bool(work.status[0]["goal"] != arrays.SPILL and work.islands[0]["served"] == 1)


@inlined
def evaluate_by_call(grid: CurtailmentGrid, work: Work, goal: int) -> float:
    """The same, for the calls that are too few to be worth inlining."""
    return call_at(work.status[0]["evaluate_at"], (grid, work, plain(goal)))


@kernel
def evaluate_alone(grid: CurtailmentGrid, work: Work, goal: int) -> float:
    """The same, from Python."""
    return evaluate(grid, work, goal)


@inlined
def _optimise(grid: CurtailmentGrid, work: Work, slot: int, count: int) -> int:
    return int(call_at(work.status[0]["optimise_at"], (grid, work, plain(slot), plain(count))))


@inlined
def system_totals(grid: CurtailmentGrid, work: Work) -> tuple[float, float, float]:
    """Preferred supply, all supply, and load."""
    preferred = supply = load = 0.0
    for series in range(work.factors.size):
        factor = work.factors[series]
        preferred += factor * grid.totals[series, PREFERRED]
        supply += factor * grid.totals[series, SUPPLY]
        load += factor * grid.totals[series, LOAD]
    for index in range(work.status[0]["lost"]):
        lost = work.lost[index]
        supply -= lost["mw"]
        preferred -= lost["mw"] * grid.variables[lost["variable"]]["preferred"]
    return preferred, supply, load


@inlined
def _plan_trial(work: Work, index: int) -> None:
    """The shares of an island's preferred supply, its other supply and its load that the trial uses."""
    island = work.islands[index]
    preferred, supply, load = island["preferred"], island["supply"], island["load"]
    island["first"] = island["rest"] = island["served"] = 1.0
    if load <= preferred and load <= supply:
        island["first"] = load / preferred if load > 0 else 0.0
        island["rest"] = 0.0
    elif load <= supply:
        island["rest"] = (load - preferred) / (supply - preferred)
    elif load > 0:
        island["served"] = max(supply, 0.0) / load
    island["imbalance"] = 0.0


@inlined
def _trial_share(grid: CurtailmentGrid, work: Work, variable: int, island: int) -> float:
    """Of a variable's capacity, by an island's plan."""
    fixed = grid.variables[variable]
    plan = work.islands[island]
    if fixed["kind"] == SHED:
        return float(1 - plan["served"])
    return float(plan["rest"] + (plan["first"] - plan["rest"]) * fixed["preferred"])


@inlined
def _trial_flows(grid: CurtailmentGrid, work: Work, island: int) -> None:
    """The flows if the whole system followed one island's plan: a few patterns, or else each part, less
    what is out."""
    flows, plan = work.flows[0], work.islands[island]
    copy(flows, grid.limits[arrays.SHIFT_FLOW])
    for index in range(0 if grid.patterns.size else grid.parts.size):
        part = grid.parts[index]
        fixed = grid.variables[part["variable"]]
        share = _trial_share(grid, work, part["variable"], island) - (fixed["kind"] == SHED)
        put_in(grid, work, fixed["bus"], share * part["mw"] * work.factors[part["series"]])
    for series in range(work.factors.size if grid.patterns.size else 0):
        factor = work.factors[series]
        if factor * grid.totals[series, LOAD] != 0:
            add_scaled(flows, -factor * plan["served"], grid.patterns[series, LOAD])
        if factor * grid.totals[series, SUPPLY] != 0:
            add_scaled(flows, factor * (plan["first"] - plan["rest"]), grid.patterns[series, PREFERRED])
            if plan["rest"] != 0:
                add_scaled(flows, factor * plan["rest"], grid.patterns[series, SUPPLY])
    for index in range(work.status[0]["lost"]):
        variable = work.lost[index]["variable"]
        lost_mw = work.lost[index]["mw"] * _trial_share(grid, work, variable, island)
        put_in(grid, work, grid.variables[variable]["bus"], -lost_mw)


@inlined
def _is_within_limits(grid: CurtailmentGrid, work: Work) -> bool:
    flows = work.flows[0]
    flush(grid.ptdf, work.scratch, flows)
    if work.lodf.size[0]:
        flows = work.flows[1]
        copy(flows, work.flows[0])
        redistribute(work.lodf, flows)
    low = work.limits[LOW]
    high = work.limits[HIGH]
    broken = 0
    for branch in range(flows.size):
        broken += (flows[branch] < low[branch] - FEASIBLE_MW) | (flows[branch] > high[branch] + FEASIBLE_MW)
    return broken == 0


@inlined
def _plan_islands(grid: CurtailmentGrid, work: Work) -> int:
    """Plan each island's trial, and give the island with most load."""
    for index in range(work.status[0]["islands"]):
        island = work.islands[index]
        island["preferred"] = island["supply"] = island["load"] = 0.0
    for variable in range(work.values.size):
        fixed = grid.variables[variable]
        capacity = work.values[variable]["capacity"]
        island = work.islands[work.island_of[fixed["bus"]]]
        if fixed["kind"] == SHED:
            island["load"] += capacity
        else:
            island["supply"] += capacity
            island["preferred"] += capacity * fixed["preferred"]
    main = 0
    for index in range(work.status[0]["islands"]):
        _plan_trial(work, index)
        main = index if work.islands[index]["load"] > work.islands[main]["load"] else main
    return main


@inlined
def _start_from_trial(grid: CurtailmentGrid, work: Work, main: int) -> None:
    """Set the variables. Costs count curtailment beyond the deficit, so none falls from the trial."""
    reach_mw = _SHIFT_REACH * (1 + work.islands[main]["load"])
    for variable in range(work.values.size):
        fixed = grid.variables[variable]
        value = work.values[variable]
        island = work.island_of[fixed["bus"]]
        value["low"] = 0.0
        value["high"] = value["capacity"]
        value["nudge"] = _NUDGE * fixed["weight"]
        value["now"] = value["middle"] = value["capacity"] * _trial_share(grid, work, variable, island)
        value["cost"] = (fixed["kind"] == SHED) - 1.0 * (work.islands[island]["served"] < 1)
        if fixed["kind"] == SHIFT:
            is_in = work.status[0]["out"] == 0 or not _is_out(work, fixed["branch"])
            value["low"] = -reach_mw * is_in
            value["high"] = reach_mw * is_in
            value["cost"] = 0.0
        elif island != main:
            change = value["now"] - value["capacity"] * _trial_share(grid, work, variable, main)
            put_in(grid, work, fixed["bus"], change)


@inlined
def _is_out(work: Work, branch: int) -> bool:
    found = False
    for index in range(work.status[0]["out"]):
        found |= work.out[index] == branch
    return found


@inlined
def _total_shed(grid: CurtailmentGrid, work: Work) -> float:
    total_mw = 0.0
    for variable in range(work.values.size):
        if grid.variables[variable]["kind"] == SHED:
            total_mw += work.values[variable]["now"]
    return total_mw


@inlined
def _finish(grid: CurtailmentGrid, work: Work, slot: int, count: int) -> int:
    """Optimise again without the nudges. Gives the number of active rows, or -1."""
    for variable in range(work.values.size):
        work.values[variable]["nudge"] = 0.0
    count = _optimise(grid, work, slot, count)
    return -1 if _is_a_shift_at_its_bound(grid, work) else count


@inlined
def _is_a_shift_at_its_bound(grid: CurtailmentGrid, work: Work) -> bool:
    for variable in range(work.values.size):
        value = work.values[variable]
        if grid.variables[variable]["kind"] == SHIFT and abs(value["now"]) >= value["high"] > value["low"]:
            return True
    return False


@kernel
def _settle(grid: CurtailmentGrid, work: Work, is_tried: bool, is_within: bool) -> float:
    is_ready = is_applied(work) or apply_outages(grid, work)
    if is_ready and not is_tried and work.status[0]["islands"] == 1:
        is_tried = True
        is_within = _try_as_one_island(grid, work)
        if is_within and _is_proven_whole(work):
            return 0.0
    fill_capacities(grid, work)
    total_mw = _solve(grid, work, is_tried, is_within) if is_ready else NEEDS_HIGHS
    flush(grid.ptdf, work.scratch, work.flows[0])
    return _ask_highs(work) if total_mw < 0 else total_mw


@inlined
def _solve(grid: CurtailmentGrid, work: Work, is_tried: bool, is_within: bool) -> float:
    status = work.status[0]
    buses = work.island_of.size
    main = 0
    if not is_tried:
        main = _plan_islands(grid, work)
        _trial_flows(grid, work, main)
    _start_from_trial(grid, work, main)
    total_mw = deficit_mw = _total_shed(grid, work)
    priced_rows = 0
    if not (is_within if is_tried else _is_within_limits(grid, work)):
        warm = status["active"]
        count = _optimise(grid, work, plain(0), warm)
        if count < 0 < warm:
            count = _optimise(grid, work, plain(0), plain(0))
        status["stage"] = arrays.BY_PIVOTING if status["pivots"] else arrays.BY_REUSED_BASIS
        if count >= 0 and _total_shed(grid, work) > deficit_mw + FEASIBLE_MW:
            count = priced_rows = _finish(grid, work, plain(0), count)
        status["active"] = max(count, 0)
        total_mw = _total_shed(grid, work)
        is_doubtful = status["amplification"] > _MOST_AMPLIFICATION and total_mw > deficit_mw + FEASIBLE_MW
        if count < 0 or is_doubtful:
            return NEEDS_HIGHS

    is_loss = total_mw > LOSS_TOLERANCE_MW
    is_split_open = is_loss and status["goal"] == arrays.SPLIT and status["stage"] != arrays.BY_PROOF
    if (is_split_open or status["goal"] == arrays.SPILL) and not _meet_second_goal(grid, work, priced_rows):
        return NEEDS_HIGHS
    wants_prices = status["goal"] == arrays.PRICES
    if is_loss and (wants_prices or status["goal"] == arrays.SPLIT):
        for index in range(work.answer.size):
            work.answer[index] = (
                wants_prices and index < buses and work.islands[work.island_of[index]]["served"] < 1
            )
        for variable in range(0 if wants_prices else work.values.size):
            if grid.variables[variable]["kind"] == SHED:
                work.answer[grid.variables[variable]["bus"]] = max(0.0, work.values[variable]["now"])
        for index in range(priced_rows):
            row = work.active[0, index]
            if wants_prices:
                row_by_bus(grid, work, row["row"])
                add_scaled(work.answer[:buses], row["dual"], work.by_bus)
            if row["row"] < work.flows.shape[1] and abs(row["dual"]) > ZERO_PRICE:
                work.answer[buses + row["row"]] = -row["dual"]
    return total_mw if is_loss else 0.0


@inlined
def _meet_second_goal(grid: CurtailmentGrid, work: Work, priced_rows: int) -> bool:
    """Among the dispatches of least curtailment, find the pro rata split or the least spill.

    Those are the ones that leave in place every variable and limit that has a price.
    """
    for variable in range(work.values.size):
        value = work.values[variable]
        price = value["price"] if priced_rows else 0.0
        value["now"] = min(max(value["now"], value["low"]), value["high"])
        value["basis"] = value["capacity"] if grid.variables[variable]["kind"] == SHED else 0.0
        if abs(value["cost"] - price) > ZERO_PRICE:
            value["low"] = value["high"] = value["now"]
    _hold_priced_rows(grid, work, priced_rows, True)
    if work.status[0]["goal"] == arrays.SPILL:
        is_met = _spill_least(grid, work)
    else:
        is_met = call_at(work.status[0]["share_at"], (grid, work)) > 0
        is_met = is_met and not _is_a_shift_at_its_bound(grid, work)
    _hold_priced_rows(grid, work, priced_rows, False)
    return is_met


@inlined
def _spill_least(grid: CurtailmentGrid, work: Work) -> bool:
    status = work.status[0]
    is_settled = True
    for variable in range(work.values.size):
        fixed = grid.variables[variable]
        value = work.values[variable]
        is_renewable = fixed["kind"] == RENEWABLE
        value["middle"] = value["high"] if is_renewable else value["now"]
        value["nudge"] = _NUDGE * fixed["weight"]
        value["cost"] = -1.0 if is_renewable else 0.0
        if value["middle"] != value["now"]:
            is_settled &= abs(move(grid, work, variable, value["middle"])) < FEASIBLE_MW
    count = 0
    if not is_settled:
        count = _optimise(grid, work, plain(1), plain(0))
        if count >= 0:
            count = _finish(grid, work, plain(1), count)
    status["spill_mw"] = 0.0
    for variable in range(work.values.size):
        if grid.variables[variable]["kind"] == RENEWABLE:
            status["spill_mw"] += work.values[variable]["capacity"] - work.values[variable]["now"]
    return count >= 0


@inlined
def _hold_priced_rows(grid: CurtailmentGrid, work: Work, priced_rows: int, is_held: bool) -> None:
    for index in range(priced_rows):
        row = work.active[0, index]
        if row["row"] < work.flows.shape[1] and abs(row["dual"]) > ZERO_PRICE:
            near, far = (HIGH, LOW) if row["row_side"] > 0 else (LOW, HIGH)
            work.limits[far, row["row"]] = limit_mw(grid, work, near if is_held else far, row["row"])


@inlined
def _ask_highs(work: Work) -> float:
    status = work.status[0]
    status["stage"] = arrays.BY_HIGHS
    if not status["highs_at"]:
        return NEEDS_HIGHS
    total_mw = call_python(status["highs_at"])
    if total_mw < 0:
        raise CallbackError
    return total_mw
