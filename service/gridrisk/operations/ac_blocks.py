"""The same as a `DcBlock`, for AC flows. Its base case is solved, and each contingency starts from that."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints, Records
from gridrisk.montecarlo.pool import stop_if_cancelled
from gridrisk.network.ac import build_ac_network, first_angles
from gridrisk.network.jacobian import Pattern, find_pattern
from gridrisk.operations.ac import AcWork, new_ac_work, scan_ac
from gridrisk.operations.blocks import BaseCase, DcBlock, moved_to, ready_to_respond
from gridrisk.operations.events import Events
from gridrisk.operations.grid import Closed, Grid, Grids
from gridrisk.operations.newton import AcGrid, AcStates
from gridrisk.operations.plan import Plan, sum_by
from gridrisk.operations.response import OUTCOME, States
from gridrisk.operations.rules import Rules
from gridrisk.operations.watch import Watch, idle_watch
from gridrisk.work import Working


@dataclass(frozen=True)
class AcGrids:
    grids: dict[tuple[int, Closed], AcGrid]
    first_angles: list[Callable[[Floats], Floats]]  # by topology: from the injections, per unit


def build_ac_grids(rules: Rules, grids: Grids) -> Working[AcGrids]:
    """If no bus has a voltage set point, those with dispatchable units hold 1 pu."""
    system = rules.criterion.system
    setpoints_pu = np.array([each.voltage_setpoint_pu for each in system.buses], np.float64)
    if np.isnan(setpoints_pu).all():
        setpoints_pu[rules.parts.buses[rules.parts.units]] = 1.0
    is_always_held = ~np.isnan(setpoints_pu)
    is_always_held[rules.parts.buses[: rules.parts.farms.stop]] = False
    built = AcGrids({}, [])
    pattern: Pattern | None = None
    for (topology, closed), grid in grids.grids.items():
        yield 0.0
        network = build_ac_network(system, grid.is_closed)
        pattern = pattern or find_pattern(network)
        buses = np.arange(setpoints_pu.size)
        places = pattern.places(grid.ends[:, [0, 0, 1, 1]], grid.ends[:, [0, 1, 0, 1]])
        admittances = np.zeros(pattern.columns.size, complex)
        np.add.at(admittances, places, network.stamps)
        admittances[pattern.places(buses, buses)] += network.shunts
        built.grids[topology, closed] = AcGrid(
            system.base_mva, pattern, admittances, network.stamps, places, setpoints_pu, is_always_held
        )
        if not closed:
            built.first_angles.append(first_angles(network))
    return built


@dataclass(frozen=True)
class AcBlock:
    plan: Plan
    events: Events
    ac_grids: AcGrids
    topology: int
    steps: Ints  # by state; those whose base case has no solution are left out
    states: States
    extra: AcStates
    base: BaseCase  # of all the steps
    is_solved: Flags  # likewise

    def grid(self, closed: Closed) -> Grid:
        return self.plan.grids.of(self.topology, closed)

    def with_outputs(self, output_mw: Floats) -> "AcBlock":
        return replace(self, states=moved_to(self.states, output_mw))

    def new_work(self, closed: Closed) -> AcWork:
        ac = self.ac_grids.grids[self.topology, closed]
        return new_ac_work(self.grid(closed), ac, self.events, len(self.plan.rules.parts.rows))

    def scan(self, closed: Closed, numbers: Ints, watch: Watch, outcomes: Records, work: AcWork) -> int:
        grid = self.grid(closed)
        ac = self.ac_grids.grids[self.topology, closed]
        return scan_ac(grid, ac, self.events, numbers, self.states, self.extra, watch, outcomes, work)


def solve_base(dc: DcBlock, ac_grids: AcGrids) -> AcBlock:
    """From the schedule itself, as the flow finds its own losses. The DC block gives the first angles."""
    plan, steps = dc.plan, dc.steps
    parts = plan.rules.parts
    scheduled = plan.states(steps)
    states = scheduled._replace(demand_mw=scheduled.load_mw.copy())
    extra = _first_guess(dc, ac_grids, states)
    rows = len(parts.rows)
    buses = states.load_mw.shape[1]
    values = np.full((steps.size, rows + 2 * buses), np.nan)
    base = BaseCase(np.zeros(steps.size, OUTCOME), values, np.zeros((steps.size, rows)), np.zeros(steps.size))
    block = AcBlock(plan, dc.events, ac_grids, dc.topology, steps, states, extra, base, dc.is_solved)
    work = block.new_work(frozenset())
    ends = block.grid(frozenset()).ends
    for state in range(steps.size):
        stop_if_cancelled()
        own = slice(state, state + 1)
        alone = replace(block, states=_only(states, own), extra=_only(extra, own))
        alone.scan(
            frozenset(),
            np.zeros(1, np.int64),
            idle_watch(values.shape[1]),
            base.outcomes[np.newaxis, own],
            work,
        )
        if base.outcomes["is_unsolved"][state]:
            continue
        values[state] = work.values
        base.flows_mw[state] = work.values[:rows]
        base.flows_mw[state, : parts.lines] = work.lines_mw[:, 0]
        losses_mw = work.lines_mw.sum(axis=1)
        base.losses_mw[state] = losses_mw.sum()
        states.output_mw[state] = work.response.output_mw
        for loads in (states.load_mw, states.demand_mw, extra.load_mvar):
            loads[state] *= work.response.served
        extra.voltages[state] = work.flow.voltages
        extra.limited[state] = work.flow.sites["limited"]
        extra.losses_mw[state] = np.bincount(ends.ravel(), losses_mw.repeat(2) / 2, buses)
        extra.before_pu[state] = work.values[rows : rows + buses]
    is_solved = ~base.outcomes["is_unsolved"]
    states = ready_to_respond(plan, _only(states, is_solved))
    return replace(
        block, steps=steps[is_solved], states=states, extra=_only(extra, is_solved), is_solved=is_solved
    )


def _only(arrays: Any, states: slice | Flags) -> Any:
    return type(arrays)(*(each[states] for each in arrays))


def _first_guess(dc: DcBlock, ac_grids: AcGrids, states: States) -> AcStates:
    criterion, parts = dc.plan.rules.criterion, dc.plan.rules.parts
    system = criterion.system
    ac = ac_grids.grids[dc.topology, frozenset()]
    generators = [*criterion.units, *criterion.farms]
    own = slice(len(generators))
    units = states.units[:, own]
    has_setpoint = ~np.isnan(ac.setpoints_pu[parts.buses[own]])
    least_mvar, most_mvar, fixed_mvar = np.zeros((3, *states.units.shape))
    can_hold = np.zeros(states.units.shape, np.bool_)
    can_hold[:, own] = (units > 0) & has_setpoint
    limits_mvar = np.reshape([each.reactive_limits_mvar for each in generators], (-1, 2)).T
    least_mvar[:, own], most_mvar[:, own] = limits_mvar[:, np.newaxis] * np.maximum(units, 1)
    fixed_mvar[:, own] = (
        units * ~has_setpoint * [each.setpoint_mvar / max(1, each.units) for each in generators]
    )
    load_mvar = np.array([each.load_mvar for each in system.buses]) * system.load_factors(dc.steps)
    buses = ac.setpoints_pu.size
    balanced = dc.states
    injections_pu = (sum_by(parts.buses, balanced.output_mw, buses) - balanced.demand_mw) / system.base_mva
    angles = np.array([ac_grids.first_angles[dc.topology](each) for each in injections_pu])
    usual_pu = float(np.nanmean(ac.setpoints_pu)) if has_setpoint.any() else 1.0
    return AcStates(
        least_mvar=least_mvar,
        most_mvar=most_mvar,
        fixed_mvar=fixed_mvar,
        can_hold=can_hold,
        load_mvar=load_mvar,
        voltages=np.asarray(np.nan_to_num(ac.setpoints_pu, nan=usual_pu) * np.exp(1j * angles)),
        limited=np.zeros(angles.shape, np.int64),
        losses_mw=balanced.demand_mw - balanced.load_mw,
        before_pu=np.full(angles.shape, np.nan),
    )
