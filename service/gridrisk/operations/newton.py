"""One AC power flow after a contingency, by Newton's method, with reactive limits and a shared slack.

Each island's losses are an unknown, and `response.py` says who supplies them. Every bus keeps its equation
for P. A spring from an island's first bus to the ground makes the Jacobian regular, and the step in the
losses is the one that leaves the spring slack:

    step = J^-1 mismatch + step in losses x J^-1 marginal shares, with no step in the first bus's angle

The factors are kept for as long as the mismatch falls quickly.
"""

import math
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints, Records
from gridrisk.jit import inlined, subroutine
from gridrisk.network.ac import COLLAPSED_PU, Phasors
from gridrisk.network.jacobian import Pattern, factor, fill, find_powers, substitute
from gridrisk.operations.events import Event
from gridrisk.operations.grid import Grid
from gridrisk.operations.response import Response, States, balance, find_marginal_shares
from gridrisk.operations.rules import HIGH, LOW

_TOLERANCE_PU = 1e-6  # of the largest mismatch
_SWITCHING_PU = 5e-3  # below this mismatch, reactive power is known well enough to try its limits
_LIMIT_TOLERANCE_PU = 1e-5
_LEAST_FALL = 0.25  # a mismatch that keeps more of itself calls for new factors
_MOST_ITERATIONS = 100
_MOST_FACTORINGS = 20  # between two switchings
_MOST_RETURNS = 3  # of one bus from a limit to its set point, after which it stays at the limit
_SPRING_PU = 1e3
# A longer step is shortened, which keeps a poor start from running away.
_MOST_ANGLE_STEP = 1.0
_MOST_VOLTAGE_STEP = 0.2

SITE = np.dtype(
    [
        ("p_pu", np.float64),  # into the network
        ("q_pu", np.float64),  # apart from the units that hold the voltage
        ("reach_pu", np.float64, 2),  # of those, by side
        ("target_pu", np.float64),  # NaN if nothing here holds the voltage
        ("voltage_pu", np.float64),
        ("limited", np.int64),  # -1 or 1 at a reactive limit, and else 0
        ("returns", np.int64),
    ]
)


class AcGrid(NamedTuple):
    base_mva: float
    pattern: Pattern
    admittances: Phasors
    # By line, and then (from, from), (from, to), (to, from) and (to, to).
    stamps: Phasors
    places: Ints  # among the admittances
    # By bus.
    setpoints_pu: Floats  # NaN if it has none
    is_always_held: Flags


class AcStates(NamedTuple):
    # By state and injection, with all of a generator's running units together.
    least_mvar: Floats
    most_mvar: Floats
    fixed_mvar: Floats
    can_hold: Flags
    # By state and bus.
    load_mvar: Floats
    voltages: Phasors  # to start from, as are the next two
    limited: Ints
    losses_mw: Floats
    before_pu: Floats  # with no contingency; NaN where there is no voltage


class Flow(NamedTuple):
    admittances: Phasors
    blocks: Floats
    # By bus.
    sites: Records
    voltages: Phasors
    powers: Phasors
    has_equation: Flags  # then by (P, Q), as are the next two
    steps: Floats
    slack_steps: Floats
    load_shares: Floats
    output_shares: Floats  # by injection


def new_flow(grid: Grid, ac: AcGrid) -> Flow:
    buses = grid.island_of.size
    return Flow(
        admittances=ac.admittances.copy(),
        blocks=ac.pattern.new_blocks(),
        sites=np.zeros(buses, SITE),
        voltages=np.zeros(buses, complex),
        powers=np.zeros(buses, complex),
        has_equation=np.zeros((buses, 2), np.bool_),
        steps=np.zeros((buses, 2)),
        slack_steps=np.zeros((buses, 2)),
        load_shares=np.zeros(buses),
        output_shares=np.zeros(grid.buses.size),
    )


@subroutine
def solve_flow(
    grid: Grid,
    ac: AcGrid,
    event: Event,
    states: States,
    extra: AcStates,
    state: int,
    response: Response,
    flow: Flow,
) -> bool:
    """The islands come with their loads taken and a guess at their losses. False if it fails."""
    _start(grid, ac, event, states, extra, state, response, flow)
    last_pu = 0.0  # so that the first step is factored
    factorings = 0
    for _ in range(_MOST_ITERATIONS):
        find_powers(ac.pattern, flow.admittances, flow.voltages, flow.powers)
        mismatch_pu = _find_mismatches(flow)
        if mismatch_pu < _SWITCHING_PU and _switch(response, flow):
            mismatch_pu = _find_mismatches(flow)
            last_pu = 0.0
            factorings = 0
        elif mismatch_pu < _TOLERANCE_PU:
            return _is_sound(flow)
        if not mismatch_pu < math.inf or factorings == _MOST_FACTORINGS:
            return False
        if mismatch_pu >= _LEAST_FALL * last_pu:
            _factor(grid, ac, states, state, response, flow)
            factorings += 1
        last_pu = mismatch_pu
        substitute(ac.pattern, flow.blocks, flow.steps)
        _take_step(ac, response, flow)
        balance(grid, event, states, state, response)
        _find_injections(grid, ac, states, extra, state, response, flow)
    return False


@inlined
def _start(
    grid: Grid,
    ac: AcGrid,
    event: Event,
    states: States,
    extra: AcStates,
    state: int,
    response: Response,
    flow: Flow,
) -> None:
    """Find which buses hold their voltage. In an island where none does, the largest source holds its own."""
    sites = flow.sites
    of_bus = response.islands.of_bus
    totals = response.islands.totals[: response.islands.size[0]]
    balance(grid, event, states, state, response)
    _find_injections(grid, ac, states, extra, state, response, flow)
    for bus in range(sites.size):
        site = sites[bus]
        flow.voltages[bus] = extra.voltages[state, bus]
        site["voltage_pu"] = math.sqrt(flow.voltages[bus].real ** 2 + flow.voltages[bus].imag ** 2)
        site["returns"] = 0
        site["target_pu"] = ac.setpoints_pu[bus] if ac.is_always_held[bus] else math.nan
        site["reach_pu"][HIGH] = math.inf if ac.is_always_held[bus] else 0.0
        site["reach_pu"][LOW] = -site["reach_pu"][HIGH]
    for at in range(grid.buses.size):
        if extra.can_hold[state, at] and response.kept[at] > 0:
            site = sites[grid.buses[at]]
            site["target_pu"] = ac.setpoints_pu[grid.buses[at]]
            site["reach_pu"][LOW] += response.kept[at] * extra.least_mvar[state, at] / ac.base_mva
            site["reach_pu"][HIGH] += response.kept[at] * extra.most_mvar[state, at] / ac.base_mva
    for at in range(totals.size):
        totals[at]["holders"] = 0
        totals[at]["largest_source"] = totals[at]["first_bus"]
    for bus in range(sites.size):
        site = sites[bus]
        island = totals[of_bus[bus]]
        can_hold = site["target_pu"] > 0 and not island["is_dead"]
        side = HIGH if extra.limited[state, bus] > 0 else LOW
        site["limited"] = extra.limited[state, bus] * (can_hold and abs(site["reach_pu"][side]) < math.inf)
        flow.has_equation[bus, 0] = not island["is_dead"]
        flow.has_equation[bus, 1] = not island["is_dead"] and (site["limited"] != 0 or not can_hold)
        island["holders"] += not flow.has_equation[bus, 1]
        source = sites[island["largest_source"]]
        if (can_hold, site["p_pu"]) > (source["target_pu"] > 0, source["p_pu"]):
            island["largest_source"] = bus
    for at in range(totals.size):
        if not totals[at]["holders"]:
            site = sites[totals[at]["largest_source"]]
            if not site["target_pu"] > 0:
                site["target_pu"] = site["voltage_pu"]
                site["reach_pu"][LOW] = -math.inf
                site["reach_pu"][HIGH] = math.inf
            site["limited"] = 0
            flow.has_equation[totals[at]["largest_source"], 1] = False
            totals[at]["holders"] = 1


@subroutine
def _find_injections(
    grid: Grid, ac: AcGrid, states: States, extra: AcStates, state: int, response: Response, flow: Flow
) -> None:
    per_mva = 1 / ac.base_mva
    for bus in range(flow.sites.size):
        flow.sites[bus]["p_pu"] = -response.served[bus] * states.demand_mw[state, bus] * per_mva
        flow.sites[bus]["q_pu"] = -response.served[bus] * extra.load_mvar[state, bus] * per_mva
    for at in range(grid.buses.size):
        site = flow.sites[grid.buses[at]]
        site["p_pu"] += response.output_mw[at] * per_mva
        site["q_pu"] += response.kept[at] * extra.fixed_mvar[state, at] * per_mva


@subroutine
def _find_mismatches(flow: Flow) -> float:
    """Into the steps. Gives the largest, or infinity if one is not a number."""
    largest_pu = 0.0
    total_pu = 0.0
    for bus in range(flow.sites.size):
        site = flow.sites[bus]
        p_pu = q_pu = 0.0
        if flow.has_equation[bus, 0]:
            p_pu = site["p_pu"] - flow.powers[bus].real
            q_pu = site["q_pu"] - flow.powers[bus].imag
            if site["limited"]:
                q_pu += site["reach_pu"][HIGH if site["limited"] > 0 else LOW]
            elif not flow.has_equation[bus, 1]:
                q_pu = site["target_pu"] / site["voltage_pu"] - 1
        flow.steps[bus, 0] = p_pu
        flow.steps[bus, 1] = q_pu
        largest_pu = max(largest_pu, abs(p_pu), abs(q_pu))
        total_pu += p_pu + q_pu
    return largest_pu if math.isfinite(total_pu) else math.inf


@inlined
def _passed_limit(flow: Flow, bus: int) -> int:
    """-1 or 1 if the units that hold its voltage are beyond a reactive limit."""
    site = flow.sites[bus]
    if flow.has_equation[bus, 1] or not flow.has_equation[bus, 0]:
        return 0
    needed_pu = flow.powers[bus].imag - site["q_pu"]
    if needed_pu > site["reach_pu"][HIGH] + _LIMIT_TOLERANCE_PU:
        return 1
    return -1 if needed_pu < site["reach_pu"][LOW] - _LIMIT_TOLERANCE_PU else 0


@inlined
def _switch(response: Response, flow: Flow) -> bool:
    """A bus that passes a reactive limit lets go of its voltage, unless it is the last in its island. It
    takes hold again once its voltage has crossed the set point. True if any did either."""
    has_switched = False
    for bus in range(flow.sites.size):
        site = flow.sites[bus]
        if not site["target_pu"] > 0:
            continue
        island = response.islands.totals[response.islands.of_bus[bus]]
        passed = _passed_limit(flow, bus)
        has_crossed = site["limited"] * (site["voltage_pu"] - site["target_pu"]) > _LIMIT_TOLERANCE_PU
        has_range = site["reach_pu"][LOW] < site["reach_pu"][HIGH]
        if passed and island["holders"] > 1:
            island["holders"] -= 1
        elif has_crossed and has_range and site["returns"] < _MOST_RETURNS:
            island["holders"] += 1
            site["returns"] += 1
        else:
            continue
        site["limited"] = passed
        flow.has_equation[bus, 1] = passed != 0
        has_switched = True
    return has_switched


@inlined
def _is_sound(flow: Flow) -> bool:
    """Not if an island lacks reactive power, or if this is a root at which voltage has collapsed."""
    is_sound = True
    for bus in range(flow.sites.size):
        has_collapsed = flow.has_equation[bus, 0] and flow.sites[bus]["voltage_pu"] < COLLAPSED_PU
        is_sound &= not (has_collapsed or _passed_limit(flow, bus))
    return is_sound


@inlined
def _factor(grid: Grid, ac: AcGrid, states: States, state: int, response: Response, flow: Flow) -> None:
    fill(ac.pattern, flow.admittances, flow.voltages, flow.powers, flow.has_equation, flow.blocks)
    for at in range(response.islands.size[0]):
        flow.blocks[response.islands.totals[at]["first_bus"], 0] += _SPRING_PU
    factor(ac.pattern, flow.blocks)
    find_marginal_shares(grid, states, state, response, flow.output_shares, flow.load_shares)
    for bus in range(flow.sites.size):
        flow.slack_steps[bus, 0] = flow.load_shares[bus]
        flow.slack_steps[bus, 1] = 0.0
    for at in range(grid.buses.size):
        flow.slack_steps[grid.buses[at], 0] += flow.output_shares[at]
    substitute(ac.pattern, flow.blocks, flow.slack_steps)


@inlined
def _take_step(ac: AcGrid, response: Response, flow: Flow) -> None:
    totals = response.islands.totals[: response.islands.size[0]]
    steps = flow.steps
    for at in range(totals.size):
        first = totals[at]["first_bus"]
        has_slack = flow.slack_steps[first, 0] != 0 and not totals[at]["is_dead"]
        totals[at]["slack_step"] = -steps[first, 0] / flow.slack_steps[first, 0] if has_slack else 0.0
    longest = 1.0
    for bus in range(flow.sites.size):
        slack_step = totals[response.islands.of_bus[bus]]["slack_step"]
        steps[bus, 0] += slack_step * flow.slack_steps[bus, 0]
        steps[bus, 1] += slack_step * flow.slack_steps[bus, 1]
        longest = max(longest, abs(steps[bus, 0]) / _MOST_ANGLE_STEP, abs(steps[bus, 1]) / _MOST_VOLTAGE_STEP)
    length = 1 / longest
    for at in range(totals.size):
        totals[at]["losses_mw"] += length * totals[at]["slack_step"] * ac.base_mva
    for bus in range(flow.sites.size):
        # A turn by nearly that angle, without the cost of a sine. The next steps take up the rest.
        half = 0.5 * length * steps[bus, 0]
        tangent = half * (1 + half * half / 3)
        growth = 1 + length * steps[bus, 1]
        scale = growth / (1 + tangent * tangent)
        flow.voltages[bus] *= complex(scale * (1 - tangent * tangent), scale * 2 * tangent)
        flow.sites[bus]["voltage_pu"] *= growth
