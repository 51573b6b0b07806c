"""The kernel of AC contingency analysis. There is no screening: each contingency gets a full power flow."""

import math
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats, Ints, Records
from gridrisk.jit import inlined, kernel
from gridrisk.operations.dc import add_links_and_interfaces
from gridrisk.operations.events import Event, Events, event_of
from gridrisk.operations.grid import Grid, first_link
from gridrisk.operations.islands import find_islands, is_cut_off
from gridrisk.operations.newton import AcGrid, AcStates, Flow, new_flow, solve_flow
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


class AcWork(NamedTuple):
    """It ends as the last contingency leaves the last state."""

    response: Response
    flow: Flow
    lines_mw: Floats  # by line and end: into the line
    lines_mva: Floats
    values: Floats  # the rows, then each bus's voltage, and then its change


def new_ac_work(grid: Grid, ac: AcGrid, events: Events, rows: int) -> AcWork:
    lines = len(grid.ends)
    values = np.zeros(rows + 2 * grid.island_of.size)
    return AcWork(
        new_response(grid, events), new_flow(grid, ac), np.zeros((lines, 2)), np.zeros(lines), values
    )


@kernel
def scan_ac(
    grid: Grid,
    ac: AcGrid,
    events: Events,
    numbers: Ints,
    states: States,
    extra: AcStates,
    watch: Watch,
    outcomes: Records,
    work: AcWork,
) -> int:
    """As `scan_dc`. If a flow has no solution, it is tried again with the islands that were cut off dead."""
    response, flow = work.response, work.flow
    for at in range(numbers.size):
        if not has_room(watch):
            return at
        event = event_of(events, numbers[at])
        is_split = find_islands(grid, event, response.islands)
        _open_lines(ac, event.lines, flow)
        for state in range(outcomes.shape[1]):
            if not is_in_service(grid, event, states, state):
                continue
            is_solved = False
            for attempt in range(1 + is_split):
                _energise(grid, event, states, extra, state, attempt > 0, response)
                is_solved = solve_flow(grid, ac, event, states, extra, state, response, flow)
                if is_solved:
                    break
            outcomes[at, state]["is_unsolved"] = not is_solved
            outcomes[at, state]["is_split"] = is_split
            if is_solved:
                tell_outcome(grid, event, states, state, response, outcomes[at, state:])
                _find_values(grid, ac, event.lines, extra.before_pu[state], work)
                compare(watch, state, numbers[at], event.accepted, work.values)
    return numbers.size


@inlined
def _open_lines(ac: AcGrid, lines: Ints, flow: Flow) -> None:
    for place in range(ac.admittances.size):
        flow.admittances[place] = ac.admittances[place]
    for at in range(lines.size):
        for corner in range(4):
            flow.admittances[ac.places[lines[at], corner]] -= ac.stamps[lines[at], corner]


@inlined
def _energise(
    grid: Grid,
    event: Event,
    states: States,
    extra: AcStates,
    state: int,
    drops_cut_off: bool,
    response: Response,
) -> None:
    """An island in which nothing flows is dead. The others start with the losses that their lines had."""
    of_bus = response.islands.of_bus
    totals = response.islands.totals[: response.islands.size[0]]
    take_loads(event, states, state, response)
    balance(grid, event, states, state, response)
    for at in range(totals.size):
        totals[at]["is_dead"] = totals[at]["served"] * totals[at]["demand_mw"] == 0
    for at in range(grid.buses.size):
        totals[of_bus[grid.buses[at]]]["is_dead"] &= response.output_mw[at] >= 0
    for at in range(totals.size if drops_cut_off else 0):
        totals[at]["is_dead"] |= is_cut_off(grid, totals, at)
    for bus in range(of_bus.size):
        island = totals[of_bus[bus]]
        island["losses_mw"] += 0.0 if island["is_dead"] else extra.losses_mw[state, bus]


@inlined
def _find_values(grid: Grid, ac: AcGrid, lost_lines: Ints, before_pu: Floats, work: AcWork) -> None:
    """A line's is the MVA at its more loaded end, with the sign of its active flow. An interface's is MW."""
    flow, values = work.flow, work.values
    for line in range(len(grid.ends)):
        near, far = flow.voltages[grid.ends[line, 0]], flow.voltages[grid.ends[line, 1]]
        base_mva = ac.base_mva * flow.has_equation[grid.ends[line, 0], 0]
        sent = base_mva * near * (ac.stamps[line, 0] * near + ac.stamps[line, 1] * far).conjugate()
        returned = base_mva * far * (ac.stamps[line, 2] * near + ac.stamps[line, 3] * far).conjugate()
        values[line] = work.lines_mw[line, 0] = sent.real
        work.lines_mw[line, 1] = returned.real
        size_mva = math.sqrt(max(sent.real**2 + sent.imag**2, returned.real**2 + returned.imag**2))
        work.lines_mva[line] = size_mva if sent.real >= returned.real else -size_mva
    add_links_and_interfaces(grid, lost_lines, work.response.output_mw[first_link(grid) :], values)
    for line in range(len(grid.ends)):
        if not math.isnan(values[line]):
            values[line] = work.lines_mva[line]
    buses = before_pu.size
    for bus in range(buses):
        voltage_pu = flow.sites[bus]["voltage_pu"] if flow.has_equation[bus, 0] else math.nan
        values[values.size - 2 * buses + bus] = voltage_pu
        values[values.size - buses + bus] = voltage_pu - before_pu[bus]
