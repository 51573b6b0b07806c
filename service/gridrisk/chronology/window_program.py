"""The best operation of the stores through some steps, as a program.

It is linear unless demand response has limits on its calls or a deadline. Three goals are met in turn: the
least unserved energy, then losses as late as they can be, then stores as full as they can be.
"""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.chronology.records import Trace
from gridrisk.chronology.runs import Chronology
from gridrisk.chronology.storage import Plan
from gridrisk.chronology.stores import CHARGE, DRAW, FILL, FLOOR, INFLOW, POWER, TOP, Stores, limits_through
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.network.curtailment.flow_block import FlowBlock
from gridrisk.optimisation.program import Program
from gridrisk.optimisation.storage import StorageBlock
from gridrisk.work import SolverError

_TIME_LIMIT_SECONDS = 600.0  # a window can be a whole year
_SLACK_MW = 5e-8  # by which a later goal may worsen an earlier one
_OPTIONS: dict[str, Any] = {
    "primal_feasibility_tolerance": 1e-8,
    "mip_feasibility_tolerance": 1e-9,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-8,
}


def fullest_mwh(stores: Stores, weather: int, steps: range) -> Floats:
    """By step and store: the most that any operation could hold at the step's end."""
    tops_mwh = limits_through(stores, weather, steps)[TOP]
    return np.asarray(
        np.where(stores.fixed["can_fill"], tops_mwh, np.minimum(tops_mwh, stores.fixed["initial_mwh"]))
    )


def can_borrow(stores: Stores) -> Flags:
    """By store: whether it may use energy that its duties need, as it can charge that back."""
    has_duties = np.isin(
        np.arange(stores.fixed.size), stores.varying["store"][stores.varying["limit"] == FLOOR]
    )
    has_duties |= stores.fixed["is_refilled"]
    return np.asarray(has_duties & ~stores.fixed["is_called"] & (stores.limits[:, CHARGE] > 0))


class WindowProgram:
    """The trace is of some operation that was possible. It gives the state before the window."""

    def __init__(self, chronology: Chronology, weather: int, trace: Trace, window: range) -> None:
        self._stores = chronology.stores
        self._weather = weather
        self._trace = trace
        self._window = window
        self._at = slice(window.start, window.stop)
        self._program = Program(f"steps {window.start} to {window.stop - 1}", **_OPTIONS)
        self._limits = limits_through(self._stores, weather, window)
        traced = trace.stores[self._at]
        self._limits[FLOOR] += traced["floor_mwh"]
        self._released_mw = np.minimum(traced["released_mw"], self._limits[POWER]) * traced["is_available"]
        self._binaries: list[Ints] = []
        self._call_limits: dict[int, Ints] = {}
        network = chronology.balancing.network
        nodes = self._stores.fixed["bus"] * bool(network)
        balances = self._balance_nodes(nodes)
        if network:
            FlowBlock(self._program, network, balances, trace.limits_mw[self._at].swapaxes(0, 1))
        self._add_stores(balances[:, nodes])
        if self._binaries:
            self._program.set_integers(np.concatenate(self._binaries))

    def _balance_nodes(self, store_nodes: Ints) -> Ints:
        """load - available <= shed + stores' output - what leaves <= load, and lost = the sum of shed"""
        program = self._program
        load_mw = self._trace.load_mw[self._at]
        available_mw = self._trace.available_mw[self._at].copy()
        np.add.at(available_mw.T, store_nodes, self._released_mw.T)
        shed = program.add_variables("shed", 0, load_mw)
        balances = program.add_constraints("node balance", load_mw - available_mw, load_mw, (1, shed))
        self._lost = program.add_variables("lost", np.zeros(len(shed)), np.inf)
        sums = program.add_constraints("step's loss", np.zeros(len(shed)), 0, (-1, self._lost))
        program.add_terms(sums[:, np.newaxis], 1, shed)
        self._total = program.add_constraints("total loss", 0, np.inf, (1, self._lost))
        return balances

    def _add_stores(self, balances: Ints) -> None:
        """output = least release + draw + passed inflow - charge, where

        passed inflow + stored inflow <= the inflow beyond the least release, and passed inflow + draw <=
        power
        """
        program = self._program
        limits = self._limits
        fixed = self._stores.fixed
        traced = self._trace.stores[self._at]
        is_in = traced["is_available"]
        inflow_mw = limits[INFLOW] * np.where(fixed["loses_inflow"], is_in, 1)
        spare_mw, drawn_mw = (np.maximum(0, sign * (inflow_mw - traced["released_mw"])) for sign in (1, -1))
        power_mw = (limits[POWER] - self._released_mw) * is_in
        self._draws_mwh = drawn_mw * self._stores.step_hours  # for the least release
        self._soc_bounds_mwh = self._soc_bounds()
        fed = np.flatnonzero(spare_mw.any(axis=0))
        draw = program.add_variables("draw", 0, np.minimum(power_mw, np.maximum(0, limits[DRAW] - drawn_mw)))
        charge = program.add_variables("charge", 0, np.minimum(limits[CHARGE] * is_in, limits[FILL]))
        soc = program.add_variables("state of charge", *self._soc_bounds_mwh)
        self._passed = passed = program.add_variables("passed inflow", 0, spare_mw[:, fed])
        stored = program.add_variables("stored inflow", 0, spare_mw[:, fed])
        self._storage = storage = StorageBlock(program, charge, draw, soc, stored, fed)
        self._energy_balances = storage.balance_energy(
            -self._draws_mwh,
            kept_fraction=fixed["kept_fraction"],
            charge_mwh_per_mw=fixed["gain_mwh_per_mw"],
            inflow_mwh_per_mw=fixed["inflow_efficiency"] * self._stores.step_hours,
            draw_mwh_per_mw=fixed["drain_mwh_per_mw"] * fixed["drains"],
            may_spill=True,
        )
        program.add_constraints("inflow", 0, spare_mw[:, fed], (1, passed), (1, stored))
        program.add_constraints("discharge", 0, power_mw[:, fed], (1, passed), (1, draw[:, fed]))
        storage.limit_filling(limits[FILL])
        program.add_terms(balances, 1, draw)
        program.add_terms(balances, -1, charge)
        program.add_terms(balances[:, fed], 1, passed)
        for index in np.flatnonzero(fixed["is_called"]).tolist():
            self._limit_debt(index)
            self._limit_calls(index, power_mw[:, index])

    def _soc_bounds(self) -> tuple[Floats, Floats]:
        """The next step's limits are met before it begins.

        A store that is short of its duties stays no shorter.
        """
        fixed = self._stores.fixed
        tops_mwh = self._limits[TOP].copy()
        floors_mwh = self._limits[FLOOR]
        tops_mwh[:-1] = np.minimum(tops_mwh[:-1], tops_mwh[1:] / np.maximum(fixed["kept_fraction"], 1e-9))
        owed_mwh = np.maximum(floors_mwh, np.vstack([floors_mwh[1:], floors_mwh[-1:]]))
        if self._window.stop == self._stores.steps:
            owed_mwh[-1, fixed["payback_steps"] >= 0] = 0.0
        held_mwh = np.minimum(floors_mwh, self._trace.stores["soc_mwh"][self._at])
        is_end = np.isin(self._window, (self._window.stop - 1, self._stores.last_steps[self._weather]))
        held_mwh[np.ix_(~is_end, can_borrow(self._stores))] = 0.0
        return np.minimum(np.where(fixed["is_called"], owed_mwh, held_mwh), tops_mwh), tops_mwh

    def _add_binaries(self, name: str) -> Ints:
        self._binaries.append(self._program.add_variables(name, 0, np.ones(len(self._window))))
        return self._binaries[-1]

    def _limit_runs(self, binaries: Ints, most: int) -> None:
        """In any most + 1 steps in a row, their sum <= most"""
        if most < binaries.size:
            runs = np.lib.stride_tricks.sliding_window_view(binaries, most + 1)
            limits = self._program.add_constraints("steps in a row", 0, np.full(len(runs), most))
            self._program.add_terms(limits[:, np.newaxis], 1, runs)

    def _limit_debt(self, index: int) -> None:
        """soc >= floor x owes"""
        fixed = self._stores.fixed[index]
        if 0 <= fixed["payback_steps"] < len(self._window) and fixed["drains"]:
            owes = self._add_binaries("owes")
            terms = (1, self._storage.soc[:, index]), (-self._limits[FLOOR, :, index], owes)
            self._program.add_constraints("debt", np.zeros(owes.size), np.inf, *terms)
            self._limit_runs(owes, fixed["payback_steps"])

    def _limit_calls(self, index: int, power_mw: Floats) -> None:
        """draw <= power x is_on, and starts[t] >= is_on[t] - is_on[t - 1], and the sum of starts <= most
        calls

        With r steps of rest, is_on[t - r] + the starts in the r steps up to t <= 1.
        """
        program = self._program
        fixed = self._stores.fixed[index]
        steps = len(self._window)
        if fixed["most_call_steps"] >= steps and np.isinf(fixed["max_calls"]):
            return
        is_on = self._add_binaries("is on")
        starts = program.add_variables("starts", 0, np.ones(steps))
        zeros = np.zeros(steps)
        program.add_constraints("call", -np.inf, zeros, (1, self._storage.draw[:, index]), (-power_mw, is_on))
        starting = program.add_constraints("start", zeros, np.inf, (1, starts), (-1, is_on))
        program.add_terms(starting[1:], 1, is_on[:-1])
        self._limit_runs(is_on, fixed["most_call_steps"])
        rest = int(fixed["rest_steps"])
        resting = program.add_constraints("rest", zeros, 1)
        for lag in range(min(rest, steps)):
            program.add_terms(resting[lag:], 1, starts[: steps - lag])
        program.add_terms(resting[rest:], 1, is_on[: max(0, steps - rest)])
        self._call_limits[index] = program.add_constraints("calls", 0, np.inf, (1, starts))

    def fill(self, plan: Plan) -> bool:
        """Put the best operation in the plan. False, if steps outside the window could make it better."""
        fixed = self._stores.fixed
        first = self._window.start
        real = (fixed["initial_mwh"], np.zeros(fixed.size))
        ideal = real
        if first:
            real = (self._trace.stores["soc_mwh"][first - 1], self._trace.stores["calls"][first - 1])
            ideal = (fullest_mwh(self._stores, self._weather, range(first - 1, first))[0], ideal[1])
        least_mwh, most_mwh = (each[-1] for each in self._soc_bounds_mwh)
        has_later = self._window.stop < self._stores.steps
        borrows = can_borrow(self._stores) & has_later & (least_mwh > 0)
        self._start_from(*ideal)
        self._program.bound_variables(self._storage.soc[-1], least_mwh * ~borrows, most_mwh)
        lost_mw = self._required(self._minimise(self._lost, 1.0))[self._lost]
        if lost_mw.max() > _SLACK_MW:
            lost_mw = self._latest(lost_mw.sum())
        self._program.bound_variables(self._lost, 0.0, lost_mw.clip(0) + _SLACK_MW)
        self._start_from(*real)
        self._program.bound_variables(self._storage.soc[-1], least_mwh, most_mwh)
        values = self._minimise(self._storage.soc, -1.0)
        if values is None and (first or borrows.any()):
            return False
        values = self._required(values)
        plan.is_planned[self._at] = True
        plan.has_loss[self._at] = lost_mw > LOSS_TOLERANCE_MW
        plan.soc_mwh[self._at] = np.minimum(values[self._storage.soc], self._limits[TOP])
        plan.output_mw[self._at] = (
            self._released_mw + values[self._storage.draw] - values[self._storage.charge]
        )
        plan.output_mw[self._at, self._storage.fed] += values[self._passed]
        return True

    def _latest(self, total_mw: float) -> Floats:
        """By step, the losses with this total that come latest.

        A store with an end level could put a loss off by shedding load later to refill. So no step may lose
        more than it would with no store, unless the total needs that.
        """
        steps = len(self._window)
        tops_mw = [np.full(steps, np.inf)]
        if self._stores.fixed["is_refilled"].any():
            tops_mw.insert(0, self._trace.bare_shortfall_mw[self._at] + _SLACK_MW)
        # Rounding can put the least total out of reach.
        for top_mw, slack_mw in product(tops_mw, (_SLACK_MW, 10 * _SLACK_MW)):
            self._program.bound_variables(self._lost, 0.0, top_mw)
            self._program.bound_constraints(self._total, 0.0, total_mw + slack_mw)
            if (values := self._minimise(self._lost, np.arange(steps, 0, -1.0))) is not None:
                break
        self._program.bound_constraints(self._total, 0.0, np.inf)
        return self._required(values)[self._lost]

    def _start_from(self, soc_mwh: Floats, calls: Floats) -> None:
        fixed = self._stores.fixed
        held_mwh = np.minimum(soc_mwh * fixed["kept_fraction"], self._limits[TOP, 0]) - self._draws_mwh[0]
        self._program.bound_constraints(self._energy_balances[0], -np.inf, held_mwh)
        for index, limit in self._call_limits.items():
            self._program.bound_constraints(limit, 0.0, max(0.0, fixed[index]["max_calls"] - calls[index]))

    def _minimise(self, variables: Ints, costs: ArrayLike) -> Floats | None:
        """None if it is infeasible."""
        self._program.minimise(variables, costs)
        found = self._program.solve(_TIME_LIMIT_SECONDS)
        if not (found.is_optimal or found.is_infeasible):
            raise self._failure(found.verdict)
        return found.values if found.is_optimal else None

    def _required(self, values: Floats | None) -> Floats:
        if values is None:
            raise self._failure("Infeasible")
        return values

    def _failure(self, cause: str) -> SolverError:
        return SolverError(f"foresight found no best operation for {self._program.subject}: {cause}.")
