"""How each island balances itself after a contingency.

Each unit gives clip(its output + its weight x shift, its least, its most), with the shift at which the island
balances. If no shift does, a shortfall is shed pro rata from the loads, and a surplus trips pro rata from all
supply. Links and charging stores keep their set points until even that is not enough.
"""

from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Records
from gridrisk.jit import inlined, kernel, plain, subroutine
from gridrisk.operations.events import Event, Events, event_of
from gridrisk.operations.grid import Grid, first_link
from gridrisk.operations.islands import Islands, find_islands, is_cut_off, new_islands

OUTCOME = np.dtype(
    [(name, np.float64) for name in ("cut_off_mw", "short_mw", "tripped_mw", "surplus_mw", "unallowed_mw")]
    + [("is_unsolved", np.bool_), ("is_split", np.bool_)],
    align=True,
)
_BALANCED_MW = 1e-8
# A link that gives way unbalances the island at its other end. Around a ring of links that only dies away.
_MOST_LINK_ROUNDS = 200


class States(NamedTuple):
    # By state and injection, with all of a generator's units together.
    output_mw: Floats
    least_mw: Floats
    most_mw: Floats
    weights: Floats
    units: Floats
    # By state and bus.
    load_mw: Floats
    demand_mw: Floats  # the load, and any share of the losses
    allowed_cut_off_mw: Floats  # by state


class Response(NamedTuple):
    islands: Islands
    # By injection.
    kept: Floats  # the share that is still connected
    whole_mw: Floats  # what it would give if all were
    output_mw: Floats
    # By bus.
    untripped: Floats  # the share of the load that the event itself leaves
    served: Floats  # the share that is left in the end


def new_response(grid: Grid, events: Events) -> Response:
    islands = new_islands(grid, int(np.diff(events.firsts[:, 0]).max()))
    return Response(islands, *np.zeros((3, grid.buses.size)), *np.zeros((2, grid.island_of.size)))


@inlined
def is_in_service(grid: Grid, event: Event, states: States, state: int) -> bool:
    """Whether the event has anything to take. That of no contingency counts as if it had."""
    has_any = event.sheds.size > 0 or event.lines.size + event.trips.size == 0
    for at in range(event.lines.size):
        has_any |= grid.is_closed[event.lines[at]]
    for at in range(event.trips.size):
        has_any |= states.units[state, event.trips[at]["injection"]] > 0
    return has_any


@subroutine
def take_loads(event: Event, states: States, state: int, response: Response) -> None:
    """Add up each island's load. It starts live, and with no losses but those that its demand holds."""
    untripped = response.untripped
    load_mw, demand_mw = states.load_mw[state], states.demand_mw[state]
    for bus in range(untripped.size):
        untripped[bus] = 1.0
    for at in range(event.sheds.size):
        bus = event.sheds[at]["bus"]
        shed_mw = event.sheds[at]["load_mw"]
        if shed_mw == np.inf:
            untripped[bus] = 0.0
        elif load_mw[bus] > 0:
            untripped[bus] = max(0.0, untripped[bus] - shed_mw / load_mw[bus])
    totals = response.islands.totals
    for at in range(response.islands.size[0]):
        island = totals[at]
        island["load_mw"] = island["demand_mw"] = island["fixed_supply_mw"] = island["losses_mw"] = 0.0
        island["is_dead"] = False
    # Buses in a row are mostly in one island, and sums are far quicker in registers than in its record.
    of_bus = response.islands.of_bus
    run_mw = run_demand_mw = run_supply_mw = 0.0
    for bus in range(of_bus.size):
        run_mw += max(load_mw[bus], 0.0)
        run_demand_mw += max(demand_mw[bus], 0.0) * untripped[bus]
        run_supply_mw -= min(demand_mw[bus], 0.0) * untripped[bus]
        if bus + 1 == of_bus.size or of_bus[bus + 1] != of_bus[bus]:
            island = totals[of_bus[bus]]
            island["load_mw"] += run_mw
            island["demand_mw"] += run_demand_mw
            island["fixed_supply_mw"] += run_supply_mw
            run_mw = run_demand_mw = run_supply_mw = 0.0


@subroutine
def balance(grid: Grid, event: Event, states: States, state: int, response: Response) -> None:
    """Once its loads have been taken."""
    islands, kept = response.islands, response.kept
    totals = islands.totals[: islands.size[0]]
    for at in range(kept.size):
        kept[at] = 1.0
    for at in range(event.trips.size):
        trip = event.trips[at]
        units = max(1.0, states.units[state, trip["injection"]]) if trip["is_one_unit"] else 1.0
        kept[trip["injection"]] = max(0.0, kept[trip["injection"]] - 1 / units)
    for at in range(kept.size):
        if totals[islands.of_bus[grid.buses[at]]]["is_dead"]:
            kept[at] = kept[_other_end(grid, at)] = 0.0
    is_balanced = False
    for _ in range(_MOST_LINK_ROUNDS):
        is_balanced = _share(grid, states, state, response)
        if is_balanced or not _shed(grid, response):
            break
    if is_balanced:
        for bus in range(response.served.size):
            response.served[bus] = response.untripped[bus]
        return
    for bus in range(response.served.size):
        island = totals[islands.of_bus[bus]]
        share = island["served"] if states.demand_mw[state, bus] >= 0 else island["supply_kept"]
        response.served[bus] = response.untripped[bus] * share
    for at in range(first_link(grid)):
        if response.output_mw[at] > 0:
            response.output_mw[at] *= totals[islands.of_bus[grid.buses[at]]]["supply_kept"]


@inlined
def _other_end(grid: Grid, injection: int) -> int:
    """Of a link. Anything else has just one."""
    links = grid.is_link_in.size
    from_last = grid.buses.size - injection
    return injection - links if from_last <= links else injection + links * (from_last <= 2 * links)


@inlined
def _share(grid: Grid, states: States, state: int, response: Response) -> bool:
    """Find each island's shift, by Newton's method. Each round is exact until another unit reaches its limit.

    True if that balances every island.
    """
    totals = response.islands.totals[: response.islands.size[0]]
    for at in range(totals.size):
        totals[at]["shift"] = 0.0
        totals[at]["served"] = totals[at]["supply_kept"] = 1.0
    is_balanced = True
    for _ in range(response.kept.size + 2):
        for at in range(totals.size):
            island = totals[at]
            fixed_supply_mw = 0.0 if island["is_dead"] else island["fixed_supply_mw"]
            island["short_mw"] = island["demand_mw"] + island["losses_mw"] - fixed_supply_mw
            island["up_weight"] = island["down_weight"] = 0.0
        for at in range(response.kept.size):
            island = totals[response.islands.of_bus[grid.buses[at]]]
            least_mw, most_mw = states.least_mw[state, at], states.most_mw[state, at]
            wanted_mw = states.output_mw[state, at] + states.weights[state, at] * island["shift"]
            weight = response.kept[at] * states.weights[state, at]
            response.whole_mw[at] = min(max(wanted_mw, least_mw), most_mw)
            response.output_mw[at] = response.kept[at] * response.whole_mw[at]
            island["short_mw"] -= response.output_mw[at]
            island["up_weight"] += weight * (wanted_mw < most_mw)
            island["down_weight"] += weight * (wanted_mw > least_mw)
        is_balanced = is_settled = True
        for at in range(totals.size):
            island = totals[at]
            weight = island["up_weight"] if island["short_mw"] > 0 else island["down_weight"]
            if abs(island["short_mw"]) > _BALANCED_MW:
                is_balanced = False
                if weight > 0:
                    island["shift"] += island["short_mw"] / weight
                    is_settled = False
        if is_settled:
            break
    return is_balanced


@inlined
def _gives_way(grid: Grid, response: Response, at: int) -> bool:
    """Whether it is a draw on an island that is short, or a link's supply to one with a surplus."""
    of_bus = response.islands.of_bus
    other = _other_end(grid, at)
    if other != at and of_bus[grid.buses[other]] == of_bus[grid.buses[at]]:
        return False
    if response.islands.totals[of_bus[grid.buses[at]]]["short_mw"] > 0:
        return bool(response.output_mw[at] < 0)
    return bool(other != at and response.output_mw[at] > 0)


@inlined
def _shed(grid: Grid, response: Response) -> bool:
    """What the units could not balance. True if a link or a store gave way, so they must share again."""
    totals = response.islands.totals[: response.islands.size[0]]
    plants = first_link(grid)
    for at in range(totals.size):
        totals[at]["supply_mw"] = totals[at]["fixed_supply_mw"]
        totals[at]["exchange_mw"] = 0.0
    for at in range(response.kept.size):
        island = totals[response.islands.of_bus[grid.buses[at]]]
        island["supply_mw"] += max(response.output_mw[at], 0.0) * (at < plants)
        island["exchange_mw"] += abs(response.output_mw[at]) * _gives_way(grid, response, at)
    for at in range(totals.size):
        island = totals[at]
        if island["short_mw"] > _BALANCED_MW:
            island["served"] = _share_left(island["short_mw"], island["demand_mw"])
        elif island["short_mw"] < -_BALANCED_MW:
            island["supply_kept"] = _share_left(-island["short_mw"], island["supply_mw"])
    has_given_way = False
    for at in range(response.kept.size):
        island = totals[response.islands.of_bus[grid.buses[at]]]
        rest_mw = max(island["short_mw"] - island["demand_mw"], -island["short_mw"] - island["supply_mw"])
        if rest_mw > _BALANCED_MW and _gives_way(grid, response, at):
            # Both ends of a link may give way, and the one that can take less decides.
            left_mw = response.output_mw[at] * _share_left(rest_mw, island["exchange_mw"])
            kept = min(response.kept[at], left_mw / response.whole_mw[at])
            response.kept[at] = response.kept[_other_end(grid, at)] = kept
            has_given_way = True
    return has_given_way


@inlined
def _share_left(taken_mw: float, whole_mw: float) -> float:
    return 1 - taken_mw / whole_mw if taken_mw < whole_mw - _BALANCED_MW else 0.0


@subroutine
def tell_outcome(
    grid: Grid, event: Event, states: States, state: int, response: Response, outcome: Records
) -> None:
    """Into the one record of an array."""
    islands = response.islands
    totals = islands.totals[: islands.size[0]]
    load_mw = states.load_mw[state]
    for at in range(totals.size):
        island = totals[at]
        if island["served"] == 1 and island["supply_kept"] == 1:
            continue
        lost_mw = 0.0
        for bus in range(load_mw.size if island["served"] < 1 and island["demand_mw"] > 0 else 0):
            is_own = islands.of_bus[bus] == at
            lost_mw += max(load_mw[bus], 0.0) * (response.untripped[bus] - response.served[bus]) * is_own
        if is_cut_off(grid, totals, at):
            outcome[0]["cut_off_mw"] += lost_mw
        else:
            outcome[0]["short_mw"] += lost_mw
            outcome[0]["surplus_mw"] += island["supply_mw"] * (1 - island["supply_kept"])
    for bus in range(load_mw.size if event.sheds.size else 0):
        outcome[0]["tripped_mw"] += max(load_mw[bus], 0.0) * (1 - response.untripped[bus])
    over_mw = outcome[0]["cut_off_mw"] - states.allowed_cut_off_mw[state]
    outcome[0]["unallowed_mw"] = outcome[0]["short_mw"] + max(over_mw, 0.0)


@subroutine
def find_marginal_shares(
    grid: Grid, states: States, state: int, response: Response, by_injection: Floats, by_load: Floats
) -> None:
    """Who would make up one more MW of shortfall in each island, by more output or by less load."""
    islands = response.islands
    totals = islands.totals[: islands.size[0]]
    plants = first_link(grid)
    for at in range(totals.size):
        totals[at]["marginal_total"] = 0.0
    for at in range(by_injection.size):
        island = totals[islands.of_bus[grid.buses[at]]]
        wanted_mw = states.output_mw[state, at] + states.weights[state, at] * island["shift"]
        is_free = (
            states.least_mw[state, at] <= wanted_mw <= states.most_mw[state, at] and island["served"] == 1
        )
        by_injection[at] = response.kept[at] * states.weights[state, at] * is_free
        if island["supply_kept"] < 1:
            by_injection[at] = max(response.output_mw[at], 0.0) * (at < plants)
        island["marginal_total"] += by_injection[at]
    for bus in range(by_load.size):
        island = totals[islands.of_bus[bus]]
        demand_mw = states.demand_mw[state, bus] * response.untripped[bus]
        by_load[bus] = max(demand_mw, 0.0) * (island["marginal_total"] == 0)
    for bus in range(by_load.size):
        totals[islands.of_bus[bus]]["marginal_total"] += by_load[bus]
    for at in range(by_injection.size):
        by_injection[at] /= max(totals[islands.of_bus[grid.buses[at]]]["marginal_total"], _BALANCED_MW)
    for bus in range(by_load.size):
        by_load[bus] /= max(totals[islands.of_bus[bus]]["marginal_total"], _BALANCED_MW)


@kernel
def settle(grid: Grid, events: Events, states: States, response: Response, outcomes: Records) -> None:
    """Balance each state, in place, with no contingency."""
    event = event_of(events, 0)
    find_islands(grid, event, response.islands)
    for state in range(outcomes.size):
        take_loads(event, states, state, response)
        balance(grid, event, states, state, response)
        tell_outcome(grid, event, states, state, response, outcomes[state:])
        for at in range(response.kept.size):
            states.output_mw[state, at] = response.output_mw[at]
        for bus in range(response.served.size):
            states.load_mw[state, bus] *= response.served[bus]
            states.demand_mw[state, bus] *= response.served[bus]


@kernel
def find_response(
    grid: Grid,
    events: Events,
    number: int,
    states: States,
    response: Response,
    by_injection: Floats,
    by_load: Floats,
) -> None:
    """To one contingency in the first state, with its marginal shares."""
    event = event_of(events, number)
    find_islands(grid, event, response.islands)
    take_loads(event, states, plain(0), response)
    balance(grid, event, states, plain(0), response)
    find_marginal_shares(grid, states, plain(0), response, by_injection, by_load)
    totals = response.islands.totals[: response.islands.size[0]]
    for at in range(totals.size):
        totals[at]["is_cut_off"] = is_cut_off(grid, totals, at)
