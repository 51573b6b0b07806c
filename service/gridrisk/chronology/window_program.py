"""The best operation of the stores through some steps, as a program in HiGHS.

It is linear unless demand response has limits on its calls or a deadline. Three goals are met in turn: the
least unserved energy, then losses as late as they can be, then stores as full as they can be.
"""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.chronology.records import Trace
from gridrisk.chronology.runs import Chronology
from gridrisk.chronology.storage import Plan
from gridrisk.chronology.stores import CHARGE, DRAW, FILL, FLOOR, INFLOW, POWER, TOP, Stores, limits_through
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.montecarlo import programs
from gridrisk.network.curtailment.highs import Network, equation_bounds, flow_equations
from gridrisk.work import SolverError

_TIME_LIMIT_SECONDS = 600.0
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


class _Matrix:
    """Collects a program in blocks, each an array of numbered columns or rows."""

    def __init__(self) -> None:
        self._bounds: dict[str, list[Floats]] = {"columns": [], "rows": []}
        self._entries: list[list[Any]] = []

    def _number(self, kind: str, low: ArrayLike, high: ArrayLike) -> Ints:
        bounds = np.array(np.broadcast_arrays(low, high), np.float64)
        first = sum(each.shape[1] for each in self._bounds[kind])
        self._bounds[kind].append(bounds.reshape(2, -1))
        return first + np.arange(bounds[0].size).reshape(bounds.shape[1:])

    def columns(self, low: ArrayLike, high: ArrayLike) -> Ints:
        return self._number("columns", low, high)

    def rows(self, low: ArrayLike, high: ArrayLike, *terms: tuple[ArrayLike, Ints]) -> Ints:
        """With some of their terms, each a coefficient and columns."""
        rows = self._number("rows", low, high)
        for coefficients, columns in terms:
            self.add(rows, coefficients, columns)
        return rows

    def add(self, rows: Ints, coefficients: ArrayLike, columns: Ints) -> None:
        self._entries.append([each.ravel() for each in np.broadcast_arrays(coefficients, rows, columns)])

    def add_by_step(self, rows: Ints, matrix: Any, columns: Ints) -> None:
        entries = sparse.coo_array(matrix)
        self.add(rows[:, entries.row], entries.data, columns[:, entries.col])

    def load(self, highs: Any) -> None:
        columns, rows = (np.concatenate(self._bounds[kind], axis=1) for kind in ("columns", "rows"))
        values, *at = (np.concatenate(each) for each in zip(*self._entries, strict=True))
        matrix = sparse.csr_array((values.astype(np.float64), at), shape=(rows.shape[1], columns.shape[1]))
        highs.addVars(columns.shape[1], *columns)
        highs.addRows(rows.shape[1], *rows, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)


class WindowProgram:
    """The trace is of some operation that was possible. It gives the state before the window."""

    def __init__(self, chronology: Chronology, weather: int, trace: Trace, window: range) -> None:
        self._stores = chronology.stores
        self._weather = weather
        self._trace = trace
        self._window = window
        self._at = slice(window.start, window.stop)
        self._matrix = _Matrix()
        self._binaries: list[Ints] = []
        self._call_rows: dict[int, Ints] = {}
        matrix = self._matrix
        load_mw = trace.load_mw[self._at]
        nodes = (
            self._stores.fixed["bus"]
            if chronology.balancing.network
            else np.zeros(self._stores.fixed.size, np.int64)
        )
        self._limits = limits_through(self._stores, weather, window)
        traced = trace.stores[self._at]
        self._limits[FLOOR] += traced["floor_mwh"]
        self._released_mw = np.minimum(traced["released_mw"], self._limits[POWER]) * traced["is_available"]
        available_mw = trace.available_mw[self._at].copy()
        np.add.at(available_mw.T, nodes, self._released_mw.T)

        # Each node's own supply is the slack of its balance.
        shed = matrix.columns(0, load_mw)
        balances = matrix.rows(load_mw - available_mw, load_mw, (1, shed))
        self._lost = matrix.columns(0, np.full(len(window), np.inf))
        matrix.add(matrix.rows(np.zeros(len(window)), 0, (-1, self._lost))[:, np.newaxis], 1, shed)
        self._total = matrix.rows(0, np.inf, (1, self._lost))
        if chronology.balancing.network:
            self._add_network(chronology.balancing.network, balances)
        self._add_stores(balances[:, nodes])
        self._highs = programs.new_highs(**_OPTIONS)
        matrix.load(self._highs)
        for columns in self._binaries:
            self._highs.changeColsIntegrality(columns.size, columns, np.ones(columns.size, np.uint8))

    def _add_network(self, network: Network, balances: Ints) -> None:
        matrix = self._matrix
        limits_mw = self._trace.limits_mw[self._at]
        flows = matrix.columns(*np.nan_to_num(limits_mw, posinf=np.inf, neginf=-np.inf).swapaxes(0, 1))
        leaving, by_flows, by_angles = flow_equations(network)
        matrix.add_by_step(balances, -leaving, flows)
        low, high = equation_bounds(network, ~np.isnan(limits_mw[:, 0, : network.strengths_mw.size]))
        binding = np.flatnonzero(np.isfinite(low).any(axis=0))
        equations = matrix.rows(low[:, binding], high[:, binding])
        matrix.add_by_step(equations, sparse.csr_array(by_flows)[binding], flows)
        if network.strengths_mw.any():
            angles = matrix.columns(-np.inf, np.full(balances.shape, np.inf))
            matrix.add_by_step(equations, sparse.csr_array(by_angles)[binding], angles)

    def _add_stores(self, balances: Ints) -> None:
        matrix = self._matrix
        limits = self._limits
        fixed = self._stores.fixed
        traced = self._trace.stores[self._at]
        is_in = traced["is_available"]
        hours = self._stores.step_hours
        inflow_mw = limits[INFLOW] * np.where(fixed["loses_inflow"], is_in, 1)
        spare_mw, drawn_mw = (np.maximum(0, sign * (inflow_mw - traced["released_mw"])) for sign in (1, -1))
        power_mw = (limits[POWER] - self._released_mw) * is_in
        self._given = matrix.columns(0, np.minimum(power_mw, np.maximum(0, limits[DRAW] - drawn_mw)))
        self._taken = matrix.columns(0, np.minimum(limits[CHARGE] * is_in, limits[FILL]))
        least_mwh, most_mwh = self._level_bounds()
        self._stored = matrix.columns(least_mwh, most_mwh)
        self._end_bounds_mwh = (least_mwh[-1], most_mwh[-1])
        matrix.add(balances, 1, self._given)
        matrix.add(balances, -1, self._taken)
        # A level may be lower than this, which is spill.
        self._draws_mwh = drawn_mw * hours
        terms = (
            (1, self._stored),
            (fixed["drain_mwh_per_mw"] * fixed["drains"], self._given),
            (-fixed["gain_mwh_per_mw"], self._taken),
        )
        self._levels = matrix.rows(-np.inf, -self._draws_mwh, *terms)
        matrix.add(self._levels[1:], -fixed["kept_fraction"], self._stored[:-1])

        self._fed = fed = np.flatnonzero(spare_mw.any(axis=0))
        self._passed, filled = (matrix.columns(0, spare_mw[:, fed]) for _ in range(2))
        matrix.add(balances[:, fed], 1, self._passed)
        matrix.add(self._levels[:, fed], -fixed["inflow_efficiency"][fed] * hours, filled)
        matrix.rows(0, spare_mw[:, fed], (1, self._passed), (1, filled))
        matrix.rows(0, power_mw[:, fed], (1, self._passed), (1, self._given[:, fed]))
        matrix.rows(0, limits[FILL][:, fed], (1, filled), (1, self._taken[:, fed]))
        for index in np.flatnonzero(fixed["is_called"]).tolist():
            self._add_calls(index, power_mw[:, index])

    def _level_bounds(self) -> tuple[Floats, Floats]:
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

    def _add_calls(self, index: int, power_mw: Floats) -> None:
        matrix = self._matrix
        fixed = self._stores.fixed[index]
        steps = len(self._window)

        def at_most(count: int, of: Ints, span: int) -> None:
            """In any `span` steps in a row."""
            if span <= steps:
                runs = np.lib.stride_tricks.sliding_window_view(of, span)
                matrix.add(matrix.rows(0, np.full(len(runs), count))[:, np.newaxis], 1, runs)

        if 0 <= fixed["payback_steps"] < steps and fixed["drains"]:
            self._binaries.append(owes := matrix.columns(0, np.ones(steps)))
            matrix.rows(
                np.zeros(steps), np.inf, (1, self._stored[:, index]), (-self._limits[FLOOR, :, index], owes)
            )
            at_most(fixed["payback_steps"], owes, fixed["payback_steps"] + 1)
        if fixed["most_call_steps"] < steps or np.isfinite(fixed["max_calls"]):
            self._binaries.append(is_on := matrix.columns(0, np.ones(steps)))
            starts = matrix.columns(0, np.ones(steps))
            matrix.rows(-np.inf, np.zeros(steps), (1, self._given[:, index]), (-power_mw, is_on))
            matrix.add(matrix.rows(np.zeros(steps), np.inf, (1, starts), (-1, is_on))[1:], 1, is_on[:-1])
            at_most(fixed["most_call_steps"], is_on, fixed["most_call_steps"] + 1)
            rest = int(fixed["rest_steps"])
            resting = matrix.rows(0, np.ones(steps))
            for lag in range(min(rest, steps)):
                matrix.add(resting[lag:], 1, starts[: steps - lag])
            matrix.add(resting[rest:], 1, is_on[: max(0, steps - rest)])
            self._call_rows[index] = matrix.rows(0, np.inf, (1, starts))

    def fill(self, plan: Plan) -> bool:
        """Put the best operation in the plan. False, if steps outside the window could make it better."""
        fixed = self._stores.fixed
        first = self._window.start
        real = (fixed["initial_mwh"], np.zeros(fixed.size))
        ideal = real
        if first:
            real = (self._trace.stores["soc_mwh"][first - 1], self._trace.stores["calls"][first - 1])
            ideal = (fullest_mwh(self._stores, self._weather, range(first - 1, first))[0], ideal[1])
        least_mwh, most_mwh = self._end_bounds_mwh
        has_later = self._window.stop < self._stores.steps
        borrows = can_borrow(self._stores) & has_later & (least_mwh > 0)
        self._start_from(*ideal)
        self._highs.changeColsBounds(fixed.size, self._stored[-1], least_mwh * ~borrows, most_mwh)
        lost_mw = self._required(self._minimise(self._lost, 1.0))[self._lost]
        if lost_mw.max() > _SLACK_MW:
            lost_mw = self._latest(lost_mw.sum())
        self._highs.changeColsBounds(
            lost_mw.size, self._lost, np.zeros(lost_mw.size), lost_mw.clip(0) + _SLACK_MW
        )
        self._start_from(*real)
        self._highs.changeColsBounds(fixed.size, self._stored[-1], least_mwh, most_mwh)
        values = self._minimise(self._stored.ravel(), -1.0)
        if values is None and (first or borrows.any()):
            return False
        values = self._required(values)
        plan.is_planned[self._at] = True
        plan.has_loss[self._at] = lost_mw > LOSS_TOLERANCE_MW
        plan.soc_mwh[self._at] = np.minimum(values[self._stored], self._limits[TOP])
        plan.output_mw[self._at] = self._released_mw + values[self._given] - values[self._taken]
        plan.output_mw[self._at, self._fed] += values[self._passed]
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
            self._highs.changeColsBounds(steps, self._lost, np.zeros(steps), top_mw)
            self._highs.changeRowBounds(int(self._total), 0.0, total_mw + slack_mw)
            if (values := self._minimise(self._lost, np.arange(steps, 0, -1.0))) is not None:
                break
        self._highs.changeRowBounds(int(self._total), 0.0, np.inf)
        return self._required(values)[self._lost]

    def _start_from(self, soc_mwh: Floats, calls: Floats) -> None:
        fixed = self._stores.fixed
        held_mwh = np.minimum(soc_mwh * fixed["kept_fraction"], self._limits[TOP, 0]) - self._draws_mwh[0]
        self._highs.changeRowsBounds(fixed.size, self._levels[0], np.full(fixed.size, -np.inf), held_mwh)
        for index, row in self._call_rows.items():
            self._highs.changeRowBounds(int(row), 0.0, max(0.0, fixed[index]["max_calls"] - calls[index]))

    def _minimise(self, columns: Ints, costs: ArrayLike) -> Floats | None:
        """None if it is infeasible."""
        highs = self._highs
        every = np.zeros(self._highs.getNumCol())
        every[columns] = costs
        highs.changeColsCost(every.size, np.arange(every.size), every)
        for _ in range(2):
            status = programs.run(highs, _TIME_LIMIT_SECONDS, has_integers=bool(self._binaries))
            if status == programs.STATUS.kOptimal:
                return np.array(highs.getSolution().col_value)
            if status == programs.STATUS.kInfeasible:
                return None
            highs.clearSolver()
        raise self._failure(highs.modelStatusToString(status))

    def _required(self, values: Floats | None) -> Floats:
        if values is None:
            raise self._failure("Infeasible")
        return values

    def _failure(self, cause: str) -> SolverError:
        steps = f"{self._window.start} to {self._window.stop - 1}"
        return SolverError(f"foresight found no best operation for steps {steps}: {cause}.")
