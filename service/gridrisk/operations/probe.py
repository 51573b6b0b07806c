"""One contingency in one step, looked at closely: its values, and how they follow the set points."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridrisk.arrays import Flags, Floats
from gridrisk.network.lodf import Lodf
from gridrisk.operations.analysis import Analysis, Block
from gridrisk.operations.plan import Plan
from gridrisk.operations.response import OUTCOME, Response, find_response
from gridrisk.operations.rules import HIGH, LOW
from gridrisk.operations.watch import idle_watch

_AT_LIMIT_MW = 1e-7


class Solved(NamedTuple):
    values: Floats  # NaN if there are none
    whole_mw: Floats  # by injection
    outcome: np.void


def run_one(block: Block, contingency: int) -> tuple[Solved, Any]:
    """For a block of one step. Also gives the kernel's work."""
    closed = block.plan.rules.contingencies[contingency].closed
    work: Any = block.new_work(closed)
    work.values[:] = np.nan
    outcomes = np.zeros((1, 1), OUTCOME)
    if block.steps.size:
        work.response.whole_mw[:] = block.states.output_mw[0]
        block.scan(closed, np.array([contingency]), idle_watch(work.values.size), outcomes, work)
    return Solved(work.values, work.response.whole_mw, outcomes[0, 0]), work


class Moment:
    """One step of a plan, at the forecast or in one scenario."""

    def __init__(self, analysis: Analysis, plan: Plan, step: int, errors_mw: Floats | None = None) -> None:
        self.analysis = analysis
        self.plan = plan
        self.step = step
        self.dc = analysis.dc_block(plan, np.array([step]), errors_mw)

    @cached_property
    def block(self) -> Block:
        """That of the analysis: AC or DC."""
        return self.analysis.block(self.plan, self.dc.steps) if self.analysis.ac_grids else self.dc


class Probe:
    """Gradients are those of the DC flows, with each unit free or at its limit as it is now."""

    def __init__(self, moment: Moment, contingency: int) -> None:
        self.moment = moment
        self.contingency = contingency
        block = moment.dc
        self._parts = block.plan.rules.parts
        self._grid = grid = block.grid(block.plan.rules.contingencies[contingency].closed)
        self._in_dc, work = run_one(block, contingency)
        self.flows_mw = self._in_dc.values
        self._lodf: Lodf = work.lodf
        response: Response = work.response
        self.response = response
        self._output_shares = np.zeros(grid.buses.size)
        self._load_shares = np.zeros(grid.island_of.size)
        find_response(
            grid, block.events, contingency, block.states, response, self._output_shares, self._load_shares
        )
        self.totals = response.islands.totals[: response.islands.size[0]]
        self.island_of = response.islands.of_bus[grid.buses]  # by injection

    @property
    def is_linear(self) -> bool:
        """Whether its values are linear in the set points, as DC flows are if only lines are lost."""
        firsts = self.moment.dc.events.firsts[self.contingency : self.contingency + 2]
        is_split = self.totals.size > self._grid.island_of.max() + 1
        return not (self.moment.analysis.ac_grids or is_split or np.diff(firsts, axis=0)[0, 1:3].any())

    @cached_property
    def solved(self) -> Solved:
        """By the analysis's own flows."""
        return (
            self._in_dc
            if self.moment.block is self.moment.dc
            else run_one(self.moment.block, self.contingency)[0]
        )

    @cached_property
    def passed_on(self) -> Floats:
        """By injection: how much of one more MW in its set point is left after the contingency."""
        states = self.moment.dc.states
        units = self._parts.units
        all_wanted_mw = (states.output_mw + states.weights * self.totals["shift"][self.island_of])[0]
        wanted_mw = all_wanted_mw[units]
        own_mw = self.moment.plan.output_limits_mw[:, self.moment.step]
        least_mw, most_mw = states.least_mw[0, units], states.most_mw[0, units]
        # One that only its ramp stops still moves with its set point.
        is_full = (wanted_mw > most_mw + _AT_LIMIT_MW) & (most_mw > own_mw[HIGH] - _AT_LIMIT_MW)
        is_least = (wanted_mw < least_mw - _AT_LIMIT_MW) & (least_mw < own_mw[LOW] + _AT_LIMIT_MW)
        passed_on = self.response.kept.copy()
        passed_on[units] *= ~(is_full | is_least)
        stores = self._parts.stores
        passed_on[stores] *= np.abs(all_wanted_mw - self.response.whole_mw)[stores] <= _AT_LIMIT_MW
        plants = slice(self._parts.links.start)
        is_supply = self.response.whole_mw[plants] > 0
        passed_on[plants] *= np.where(is_supply, self.totals["supply_kept"][self.island_of[plants]], 1.0)
        return passed_on

    def sensitivities(self, row_weights: Floats) -> tuple[Floats, Floats]:
        """Of a weighted sum of the rows after the contingency: to 1 MW of each injection, and at each bus."""
        parts, lodf = self._parts, self._lodf
        branches = parts.link_rows.stop
        weights = row_weights[:branches]
        if row_weights[branches:].any():
            weights = weights + row_weights[branches:] @ parts.interface_signs
        opened = slice(lodf.size[0])
        on_lines = weights[: parts.lines].copy()
        on_lines[lodf.branches[opened]] += lodf.columns[opened] @ on_lines
        by_bus = self._grid.ptdf.weighted_rows(on_lines)
        by_injection = by_bus[parts.buses]
        by_injection[parts.links] += weights[parts.link_rows]
        return by_injection, by_bus

    def gradient(self, by_injection: Floats, by_bus: Floats) -> Floats:
        """By set point, from those sensitivities. The marginal supply gives up what a set point adds."""
        of_bus = self.response.islands.of_bus
        marginal = np.bincount(of_bus, self._load_shares * by_bus)
        marginal += np.bincount(self.island_of, self._output_shares * by_injection, marginal.size)
        return self._parts.by_set_point(self.passed_on * (by_injection - marginal[self.island_of]))

    def lost_load_mw(self, islands: Flags) -> float:
        response = self.response
        lost_mw = self.moment.dc.states.load_mw[0].clip(0) * (response.untripped - response.served)
        return float(lost_mw @ islands[response.islands.of_bus])
