"""Notes which limit held each store in a step, so that `marginals` can go back through the myopic rule.

A step is linear in everything between one limit and the next. Where the network and not the store set a move,
a cut says how the move follows the rest of the system.
"""

from gridrisk.chronology import storage
from gridrisk.chronology.draws import Year
from gridrisk.chronology.records import MOMENTS, Log
from gridrisk.chronology.stores import DRAW, FILL, FLOOR, POWER, RELEASE, TOP, Stores
from gridrisk.kernels import inlined, subroutine

_TOLERANCE = 1e-9


@subroutine
def note_levels(log: Log, stores: Stores) -> None:
    """Before `begin_step`. For now `kept` holds the level."""
    for index in range(stores.states.size):
        log.moves[-1, index]["kept"] = stores.states[index]["soc_mwh"]


@subroutine
def note_offers(log: Log, stores: Stores, year: Year, step: int) -> None:
    """After `begin_step`."""
    for index in range(stores.states.size):
        move = log.moves[-1, index]
        fixed = stores.fixed[index]
        state = stores.states[index]
        limits = stores.limits[index]
        offer_mw = storage.offer_mw(stores, year, index, step)
        released_mw = state["released_mw"]
        held_mw = (state["soc_mwh"] - limits[FLOOR]) / fixed["drain_mwh_per_mw"]
        most_mw = min(limits[POWER] - state["output_mw"], state["inflow_mw"] + limits[DRAW] - released_mw)
        move["store"] = index
        move["cut"] = -1
        move["has_floor"] = fixed["is_refilled"] and limits[FLOOR] > 0
        move["held_mwh_per_mw"] = fixed["drain_mwh_per_mw"] * (
            fixed["inflow_efficiency"] if state["kept_back_mwh"] > 0 else 1.0
        )
        move["kept"] = fixed["kept_fraction"] * (move["kept"] * fixed["kept_fraction"] < limits[TOP])
        move["unpaid_mwh"] = state["unpaid_mwh"]
        move["is_overdrawn"] = state["unpaid_mwh"] > 0
        move["released_mw"] = state["output_mw"]
        move["offer_mw"] = offer_mw
        move["is_drained"] = released_mw < min(limits[RELEASE], state["inflow_mw"] + limits[DRAW])
        # A drained reservoir gives more if it has more, unless its turbines are full or out.
        move["is_emptied"] = (
            0 < state["output_mw"] < limits[POWER] if move["is_drained"] else held_mw < most_mw
        )


@inlined
def _new_moment(log: Log, sample: int, step: int) -> int:
    """Gives its place, or -1 if there is no room."""
    at = log.counts[MOMENTS]
    log.counts[MOMENTS] += 1
    if at >= log.moments.size:
        return -1
    log.moments[at]["sample"] = sample
    log.moments[at]["step"] = step
    return int(at)


@subroutine
def note_planning(log: Log, stores: Stores, sample: int, step: int) -> None:
    """After a step's refills are planned. A need that falls is taped as a level that rises."""
    at = _new_moment(log, sample, step)
    if at < 0:
        return
    moment = log.moments[at]
    moment["is_first"] = False
    moment["is_planning"] = True
    moment["lost_mw"] = 0.0
    for rank in range(stores.order.size):
        index = stores.order[rank]
        move = log.moves[at, stores.order.size - 1 - rank]
        refill = stores.refills[step, index]
        move["store"] = index
        move["cut"] = log.moves[-1, index]["cut"]
        move["kept"] = log.moves[-1, index]["kept"]
        move["has_floor"] = refill["floor_mwh"] > 0
        move["taken_mw"] = refill["charge_mw"]
        move["ends_full"] = stores.states[index]["needed_mwh"] == 0
        move["released_mw"] = move["offer_mw"] = move["given_mw"] = move["refilled_mw"] = 0.0
        move["unpaid_mwh"] = move["cost_mwh_per_mw"] = 0.0
        move["is_overdrawn"] = move["is_drained"] = move["is_emptied"] = move["is_settled"] = False


@subroutine
def note_step(
    log: Log,
    stores: Stores,
    sample: int,
    step: int,
    is_first: bool,
    first_cut: int,
    end_cut: int,
    lost_mw: float,
) -> None:
    """At the step's end."""
    at = _new_moment(log, sample, step)
    if at < 0:
        return
    moment = log.moments[at]
    moment["is_first"] = is_first
    moment["is_planning"] = False
    moment["first_cut"] = first_cut
    moment["end_cut"] = end_cut
    moment["lost_mw"] = lost_mw
    for rank in range(stores.order.size):
        index = stores.order[rank]
        move = log.moves[-1, index]
        fixed = stores.fixed[index]
        state = stores.states[index]
        limits = stores.limits[index]
        move["given_mw"] = state["given_mw"]
        move["refilled_mw"] = state["refilled_mw"]
        taken_mw = move["released_mw"] - state["refilled_mw"] - state["output_mw"]
        move["taken_mw"] = max(0.0, taken_mw) * (state["given_mw"] == 0)
        move["is_settled"] = state["unpaid_mwh"] > move["unpaid_mwh"]
        move["unpaid_mwh"] = state["unpaid_mwh"]
        move["ends_full"] = state["soc_mwh"] >= limits[TOP] - _TOLERANCE and not move["is_settled"]
        # What is given from the step's own inflow costs only what would have been stored of it.
        spare_mw = state["inflow_mw"] - state["released_mw"] - state["given_mw"]
        saved = (spare_mw > 0) * (1 - fixed["inflow_efficiency"] * (spare_mw < limits[FILL]))
        move["cost_mwh_per_mw"] = fixed["drain_mwh_per_mw"] * fixed["drains"] - saved * stores.step_hours
        log.moves[at, rank] = move
