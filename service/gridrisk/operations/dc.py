"""The kernel of DC contingency analysis.

    flows after = (flows before + the PTDFs x the change in injections), redistributed by the lost lines'
    LODFs

Most contingencies lose one line and change no injection. For the others, all the states go through the sparse
factors side by side.
"""

import math
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.jit import inlined, kernel
from gridrisk.network.lodf import LEAST_BYPASS, Lodf, new_lodf, open_branch, redistribute
from gridrisk.network.ptdf import copy, solve_side_by_side
from gridrisk.operations.events import Event, Events, event_of
from gridrisk.operations.grid import Grid, first_link
from gridrisk.operations.islands import find_islands
from gridrisk.operations.response import (
    Response,
    States,
    balance,
    is_in_service,
    new_response,
    take_loads,
    tell_outcome,
)
from gridrisk.operations.watch import Watch, compare, has_room


class DcWork(NamedTuple):
    """It ends as the last contingency leaves the last state."""

    response: Response
    lodf: Lodf
    solving: Floats  # of the PTDFs
    changes_mw: Floats  # by (injections, angles and flows) and state
    links_mw: Floats  # by state and link
    values: Floats  # by row


def new_dc_work(grid: Grid, events: Events, states: int, rows: int) -> DcWork:
    response = new_response(grid, events)
    lines = len(grid.ends)
    return DcWork(
        response=response,
        lodf=new_lodf(np.zeros((response.islands.splits.size, lines))),
        solving=grid.ptdf.new_scratch(),
        changes_mw=np.zeros((2 * grid.island_of.size + lines, states)),
        links_mw=np.zeros((states, grid.is_link_in.size)),
        values=np.zeros(rows),
    )


@kernel
def scan_dc(
    grid: Grid,
    events: Events,
    numbers: Ints,
    states: States,
    flows_mw: Floats,
    watch: Watch,
    outcomes: Records,
    work: DcWork,
) -> int:
    """Gives how many of some contingencies were done before the log was full.

    The flows are by state and line, and the outcomes by contingency and state.
    """
    lines = len(grid.ends)
    for at in range(numbers.size):
        if not has_room(watch):
            return at
        event = event_of(events, numbers[at])
        is_split = find_islands(grid, event, work.response.islands)
        is_solvable = _open_lines(grid, event.lines, work)
        is_rebalanced = is_split or event.trips.size + event.sheds.size > 0
        has_changes = is_rebalanced and _rebalance(grid, event, states, outcomes[at], work)
        for state in range(len(flows_mw)):
            outcomes[at, state]["is_unsolved"] = not is_solvable
            outcomes[at, state]["is_split"] = is_split
            if not (is_solvable and is_in_service(grid, event, states, state)):
                continue
            values = work.values[:lines]
            copy(values, flows_mw[state])
            for line in range(lines if has_changes else 0):
                values[line] += work.changes_mw[len(work.changes_mw) - lines + line, state]
            redistribute(work.lodf, values)
            links_mw = work.links_mw[state] if is_rebalanced else states.output_mw[state, first_link(grid) :]
            add_links_and_interfaces(grid, event.lines, links_mw, work.values)
            compare(watch, state, numbers[at], event.accepted, work.values)
    return numbers.size


@inlined
def _open_lines(grid: Grid, lines: Ints, work: DcWork) -> bool:
    """False if the flows then have no solution, as reactances cancel."""
    work.lodf.size[0] = 0
    no_signs = work.lodf.columns[:0]  # these PTDFs have no interfaces
    for at in range(lines.size):
        line = lines[at]
        if grid.is_closed[line] and not work.response.islands.splits[at]:
            bypass = open_branch(
                grid.ptdf, no_signs, work.solving, work.lodf, line, grid.ends[line], LEAST_BYPASS
            )
            if abs(bypass) <= LEAST_BYPASS:
                return False
    return True


@inlined
def _rebalance(grid: Grid, event: Event, states: States, outcomes: Records, work: DcWork) -> bool:
    """Find how the flows change with every line closed. False if they do not."""
    response, changes_mw = work.response, work.changes_mw
    for entry in range(len(changes_mw)):
        for state in range(changes_mw.shape[1]):
            changes_mw[entry, state] = 0.0
    has_changes = False
    for state in range(outcomes.size):
        if not is_in_service(grid, event, states, state):
            continue
        take_loads(event, states, state, response)
        balance(grid, event, states, state, response)
        tell_outcome(grid, event, states, state, response, outcomes[state:])
        copy(work.links_mw[state], response.output_mw[first_link(grid) :])
        for at in range(grid.buses.size):
            change_mw = response.output_mw[at] - states.output_mw[state, at]
            changes_mw[grid.buses[at], state] += change_mw
            has_changes |= change_mw != 0
        for bus in range(response.served.size):
            if response.served[bus] < 1:
                changes_mw[bus, state] += states.demand_mw[state, bus] * (1 - response.served[bus])
                has_changes = True
    if has_changes:
        solve_side_by_side(grid.ptdf, changes_mw)
    return has_changes


@inlined
def add_links_and_interfaces(grid: Grid, lost_lines: Ints, links_mw: Floats, values: Floats) -> None:
    """To the lines' active flows. The lost lines end as NaN."""
    lines = len(grid.ends)
    copy(values[lines : lines + grid.is_link_in.size], links_mw)
    for at in range(lost_lines.size):
        values[lost_lines[at]] = 0.0
    for at in range(grid.members.size):
        values[grid.members[at]["interface"]] = 0.0
    for at in range(grid.members.size):
        member = grid.members[at]
        values[member["interface"]] += member["sign"] * values[member["row"]]
    for at in range(lost_lines.size):
        values[lost_lines[at]] = math.nan
