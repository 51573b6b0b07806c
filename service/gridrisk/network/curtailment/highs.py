"""The evaluator's last stage: the whole linear program in HiGHS, warm-started from its last solve."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import highspy
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridrisk import solver_calls
from gridrisk.arrays import Floats
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.montecarlo.pool import stop_if_cancelled
from gridrisk.network.curtailment import arrays
from gridrisk.network.curtailment.arrays import HIGH, LOW, RENEWABLE, SHED, SHIFT, Grid, Work
from gridrisk.network.curtailment.evaluate import new_work
from gridrisk.work import SolverError

_TIME_LIMIT_SECONDS = 60.0
_SECONDS_BETWEEN_CANCELS = 0.1


@dataclass(frozen=True)
class Network:
    """A grid, with what the full program needs besides."""

    grid: Grid
    strengths_mw: Floats  # by branch, per radian; 0 for a link
    shifts: Floats  # in radians
    branch_names: tuple[str, ...]


class Evaluator:
    """Runs a kernel over items, and fetches from HiGHS what the kernel cannot settle. For one thread."""

    def __init__(self, network: Network, most_lost: int) -> None:
        self._network = network
        self.work = new_work(network.grid, most_lost)

    def run(self, kernel: Callable[[Work, int, int], int], items: int) -> None:
        """kernel(work, first, end) gives how far it got. It stops short at an item that needs HiGHS,
        having kept nothing of that item."""
        done, stride = 0, 16
        while done < items:
            stop_if_cancelled()
            started, end = time.monotonic(), min(items, done + stride)
            reached = kernel(self.work, done, end)
            if reached == end:
                pace = _SECONDS_BETWEEN_CANCELS / max(time.monotonic() - started, 1e-6)
                stride = max(1, int(stride * min(pace, 30)))
            else:
                self._fetch(is_same_item=reached == done)
            done = reached

    def _fetch(self, *, is_same_item: bool) -> None:
        status = self.work.status[0]
        kept = self.work.answers[: status["answers"] if is_same_item else 0]
        self.work = self.work._replace(answers=np.vstack([kept, self._program.solve(self.work)]))
        status["answers"] = len(self.work.answers)

    @cached_property
    def _program(self) -> "_Program":
        return _Program(self._network)


class _Program:
    """Columns: variables, flows, angles, and each load's curtailment above and below pro rata.
    Rows: balances at buses, Ohm's law on branches, those two departures, and the total curtailment."""

    def __init__(self, network: Network) -> None:
        self._network, grid = network, network.grid
        (buses, branches), variables = grid.by_bus.shape, grid.variables
        self._shed = shed = np.flatnonzero(variables["kind"] == SHED)
        ends = (grid.ends.T.ravel(), np.tile(np.arange(branches), 2))
        leaving = sparse.csr_array((np.repeat([1.0, -1.0], branches), ends), shape=(buses, branches))
        at_bus = (variables["bus"], np.arange(variables.size))
        feeding = sparse.csr_array(
            (1.0 * (variables["kind"] != SHIFT), at_bus), shape=(buses, variables.size)
        )
        picking, ones = sparse.eye_array(variables.size, format="csr")[shed], sparse.eye_array(shed.size)
        ohm = -sparse.diags_array(network.strengths_mw / 100) @ leaving.T  # angles in hundredths
        matrix = sparse.block_array(
            [
                [feeding, -leaving, None, None],
                [None, sparse.eye_array(branches), ohm, None],
                [picking, None, None, sparse.hstack([-ones, ones])],
                [sparse.csr_array(picking.sum(axis=0)[np.newaxis]), None, None, None],
            ],
            format="csr",
        )
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        options: dict[str, Any] = {
            "output_flag": False,
            "parallel": "off",
            "primal_feasibility_tolerance": 1e-9,
            "dual_feasibility_tolerance": 1e-9,
        }
        for option, value in options.items():
            self._highs.setOptionValue(option, value)
        rows, self._columns = matrix.shape
        low = np.zeros(self._columns)
        low[variables.size + branches : variables.size + branches + buses] = -np.inf
        self._highs.addVars(self._columns, low, np.full(self._columns, np.inf))
        self._highs.addRows(
            rows, np.zeros(rows), np.zeros(rows), matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )

    def solve(self, work: Work) -> Floats:
        """The state in the work, as a row of its answers."""
        network, shed, status = self._network, self._shed, work.status[0]
        grid, capacities = network.grid, work.values["capacity"]
        (buses, branches), count = grid.by_bus.shape, capacities.size
        is_in = np.ones(branches, np.bool_)
        is_in[work.out[: status["out"]]] = False
        low, high = (np.where(is_in, grid.limits[side], 0.0) for side in (LOW, HIGH))
        self._highs.changeColsBounds(
            count + branches,
            np.arange(count + branches),
            np.append(0 * capacities, low),
            np.append(capacities, high),
        )
        loads_mw = np.bincount(grid.variables["bus"][shed], capacities[shed], buses)
        slack = np.where(is_in & (network.strengths_mw != 0), 0.0, np.inf)
        driven = -network.strengths_mw * network.shifts
        self._bound_rows(0, np.append(loads_mw, driven - slack), np.append(loads_mw, driven + slack))
        self._bound_rows(
            buses + branches, np.append(0 * capacities[shed], 0), np.append(0 * capacities[shed], np.inf)
        )

        values, prices = self._minimise(shed, 1.0, is_in)
        total_mw, worth = values[shed].sum(), np.abs(prices[count : count + branches]) * is_in
        is_loss = total_mw > LOSS_TOLERANCE_MW
        renewables = np.flatnonzero(grid.variables["kind"] == RENEWABLE)
        self._bound_rows(buses + branches + shed.size, np.zeros(1), np.array([total_mw + 1e-9]))
        if status["goal"] == arrays.SPILL:
            values, _ = self._minimise(renewables, -1.0, is_in)
        elif status["goal"] == arrays.SPLIT and is_loss:
            joined = sparse.coo_array((np.ones(is_in.sum()), grid.ends[is_in].T), shape=(buses, buses))
            island = connected_components(joined, directed=False)[1][grid.variables["bus"][shed]]
            share = np.bincount(island, values[shed]) / np.maximum(
                np.bincount(island, capacities[shed]), 1e-300
            )
            self._bound_rows(
                buses + branches, capacities[shed] * share[island], capacities[shed] * share[island]
            )
            departures = np.arange(self._columns - 2 * shed.size, self._columns)
            values, _ = self._minimise(departures, np.tile(grid.variables["weight"][shed], 2), is_in)
        by_bus = np.bincount(grid.variables["bus"][shed], np.maximum(values[shed], 0.0), buses)
        spill_mw = (capacities[renewables] - values[renewables]).sum()
        return np.concatenate([[status["key"], total_mw * is_loss, spill_mw], by_bus, worth])

    def _bound_rows(self, first: int, low: Floats, high: Floats) -> None:
        self._highs.changeRowsBounds(low.size, np.arange(first, first + low.size), low, high)

    def _minimise(self, columns: Any, costs: Any, is_in: Any) -> tuple[Floats, Floats]:
        every = np.zeros(self._columns)
        every[columns] = costs
        self._highs.changeColsCost(self._columns, np.arange(self._columns), every)
        for _ in range(2):
            stop_if_cancelled()
            self._highs.setOptionValue("time_limit", self._highs.getRunTime() + _TIME_LIMIT_SECONDS)
            solver_calls.count(solver_calls.HIGHS)
            self._highs.run()
            if (status := self._highs.getModelStatus()) == highspy.HighsModelStatus.kOptimal:
                solution = self._highs.getSolution()
                return np.array(solution.col_value), np.array(solution.col_dual)
            self._highs.clearSolver()
        out = ", ".join(self._network.branch_names[index] for index in np.flatnonzero(~is_in)[:5]) or "none"
        cause = self._highs.modelStatusToString(status)
        if status == highspy.HighsModelStatus.kInfeasible:
            cause = "phase shifts or least flows break a limit whatever is shed"
        raise SolverError(f"a state has no least curtailment (branches out: {out}): {cause}.")
