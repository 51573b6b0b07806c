"""Some states with one topology, balanced with no contingency, and ready for a kernel to scan."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints, Records
from gridrisk.operations.dc import DcWork, new_dc_work, scan_dc
from gridrisk.operations.events import Events
from gridrisk.operations.grid import Closed, Grid
from gridrisk.operations.plan import Plan, sum_by
from gridrisk.operations.response import OUTCOME, States, new_response, settle
from gridrisk.operations.rules import SIGNS
from gridrisk.operations.watch import Watch


class BaseCase(NamedTuple):
    """By state."""

    outcomes: Records
    values: Floats  # then by row, as a kernel gives them; NaN if there is no solution
    flows_mw: Floats  # then by row
    losses_mw: Floats


@dataclass(frozen=True)
class DcBlock:
    plan: Plan
    events: Events
    topology: int
    steps: Ints  # by state
    states: States
    outcomes: Records  # of balancing them

    @classmethod
    def of(
        cls, plan: Plan, events: Events, topology: int, steps: Ints, errors_mw: Floats | None = None
    ) -> "DcBlock":
        grid = plan.grids.of(topology)
        states = plan.states(steps, errors_mw)
        outcomes = np.zeros(steps.size, OUTCOME)
        settle(grid, events, states, new_response(grid, events), outcomes)
        return cls(plan, events, topology, steps, ready_to_respond(plan, states), outcomes)

    def grid(self, closed: Closed) -> Grid:
        return self.plan.grids.of(self.topology, closed)

    @cached_property
    def _flows_mw(self) -> dict[Closed, Floats]:
        """By state and line."""
        states = self.states
        buses = states.demand_mw.shape[1]
        injections_mw = sum_by(self.plan.rules.parts.buses, states.output_mw, buses) - states.demand_mw
        grids = {closed: self.grid(closed) for closed in self.plan.grids.closings}
        return {
            closed: grid.ptdf.flows(injections_mw) + grid.shift_flows_mw for closed, grid in grids.items()
        }

    @cached_property
    def base(self) -> BaseCase:
        parts = self.plan.rules.parts
        branches_mw = np.hstack([self._flows_mw[frozenset()], self.states.output_mw[:, parts.links]])
        flows_mw = np.hstack([branches_mw, (parts.interface_signs @ branches_mw.T).T])
        losses_mw = (self.states.demand_mw - self.states.load_mw).sum(axis=1)
        return BaseCase(self.outcomes, flows_mw, flows_mw, losses_mw.clip(0))

    @property
    def is_solved(self) -> Flags:
        return np.ones(self.steps.size, np.bool_)

    def with_outputs(self, output_mw: Floats) -> "DcBlock":
        return replace(self, states=moved_to(self.states, output_mw))

    def new_work(self, closed: Closed) -> DcWork:
        return new_dc_work(self.grid(closed), self.events, self.steps.size, len(self.plan.rules.parts.rows))

    def scan(self, closed: Closed, numbers: Ints, watch: Watch, outcomes: Records, work: DcWork) -> int:
        flows_mw = self._flows_mw[closed]
        return scan_dc(self.grid(closed), self.events, numbers, self.states, flows_mw, watch, outcomes, work)


def moved_to(states: States, output_mw: Floats) -> States:
    least_mw, most_mw = np.minimum(states.least_mw, output_mw), np.maximum(states.most_mw, output_mw)
    return states._replace(output_mw=output_mw, least_mw=least_mw, most_mw=most_mw)


def ready_to_respond(plan: Plan, balanced: States) -> States:
    """With each injection's range around its balanced output: what a unit can ramp in time, and else none."""
    rules = plan.rules
    units = rules.parts.units
    reach_mw = np.zeros_like(balanced.output_mw)
    reach_mw[:, units] = reach_mw[:, rules.parts.stores] = np.inf
    if minutes := rules.criterion.response_minutes:
        reach_mw[:, units] = minutes * rules.ramps_mw_per_minute * np.maximum(balanced.units[:, units], 1)
    states = moved_to(balanced, balanced.output_mw)
    least_mw, most_mw = states.output_mw + SIGNS[:, np.newaxis, np.newaxis] * reach_mw
    return states._replace(
        least_mw=np.maximum(states.least_mw, least_mw), most_mw=np.minimum(states.most_mw, most_mw)
    )
