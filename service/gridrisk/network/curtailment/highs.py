"""The evaluator's last stage: the whole linear program in HiGHS, warm-started from its last solve."""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse

from gridrisk.arrays import Flags, Floats
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.montecarlo import programs
from gridrisk.montecarlo.pool import paced, stop_if_cancelled
from gridrisk.network.curtailment import arrays
from gridrisk.network.curtailment.arrays import HIGH, LOW, RENEWABLE, SHED, SHIFT, CurtailmentGrid, Work
from gridrisk.network.curtailment.evaluate import CallbackError, new_work
from gridrisk.network.curtailment.projection import least_squares_split
from gridrisk.network.curtailment.simplex import ZERO_PRICE
from gridrisk.network.zones.flow import Flow
from gridrisk.work import SolverError

_TIME_LIMIT_SECONDS = 60.0
_PAUSE_WORK = 3e9  # evaluations x (buses + rows) squared, which take well under a second
# For each bus, at a first and a second try. A least total is only as exact as the balances that it sums, so
# a second goal that is held to it exactly can seem infeasible.
_SLACKS_MW = (1e-10, 1e-8)
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double)


@dataclass(frozen=True)
class Network:
    """A grid, with what the full program needs besides."""

    grid: CurtailmentGrid
    flow: Flow  # with no nodes, unless it is of zones
    strengths_mw: Floats  # by branch, per radian; 0 for a link
    shifts: Floats  # in radians
    branch_names: tuple[str, ...]


def flow_equations(network: Network) -> tuple[Any, Any, Any]:
    """Sparse matrices: what leaves each bus, by row; and each row's own equation, by row and by angle."""
    grid = network.grid
    buses = grid.island_of.size
    limits = grid.limits.shape[1]
    branches = len(grid.ends)
    ends = (grid.ends.T.ravel(), np.tile(np.arange(branches), 2))
    leaving = sparse.csr_array((np.repeat([1.0, -1.0], branches), ends), shape=(buses, limits))
    at = np.nonzero(grid.signs)
    sums = sparse.csr_array((grid.signs[at], (branches + at[0], at[1])), shape=(limits, limits))
    strengths_mw = np.pad(network.strengths_mw, (0, limits - branches))
    # Angles are in hundredths.
    return leaving, sparse.eye_array(limits) - sums, -sparse.diags_array(strengths_mw / 100) @ leaving.T


def equation_bounds(network: Network, is_in: Flags) -> tuple[Floats, Floats]:
    """The least and the most of each row's equation, given the branches in service, which are the last
    axis."""
    slack = np.where(is_in & (network.strengths_mw != 0), 0.0, np.inf)
    driven = -network.strengths_mw * network.shifts
    sums = np.zeros((*is_in.shape[:-1], len(network.grid.signs)))
    return np.concatenate([driven - slack, sums], axis=-1), np.concatenate([driven + slack, sums], axis=-1)


class Evaluator:
    """Lends kernels a Work, through which they call HiGHS for what they cannot settle. For one thread."""

    def __init__(self, network: Network, most_lost: int) -> None:
        self.work = work = new_work(network.grid, network.flow, most_lost)
        self._failures = failures = list[BaseException]()
        program = cache(partial(_Program, network))
        stride = max(4, int(_PAUSE_WORK / (1 + sum(network.grid.ptdf.shape)) ** 2))

        def pause() -> float:
            """A year on a large grid is one long call of a kernel, which must still be cancelled."""
            stop_if_cancelled()
            work.status["until_pause"] = stride
            return 0.0

        # It must not refer to self, or the solver's memory would wait for the collector.
        def guarded(function: Callable[[], float]) -> float:
            try:
                return function()
            except BaseException as failure:
                failures.append(failure)
                return -1.0

        self._callbacks = {
            name: _CALLBACK(partial(guarded, function))
            for name, function in (("highs_at", lambda: program().solve(work)), ("pause_at", pause))
        }
        for name, callback in self._callbacks.items():
            # ctypes.cast would make a cycle, too.
            work.status[name] = ctypes.c_void_p.from_buffer(callback).value
        work.status["until_pause"] = stride

    def __enter__(self) -> Work:
        return self.work

    def __exit__(self, kind: object, *_: object) -> None:
        if kind is CallbackError:
            raise self._failures.pop() from None

    def run(self, kernel: Callable[[Work, int, int], None], items: int) -> None:
        """Call kernel(work, first, end) over all items."""
        with self as work:
            for first, end in paced(0, items):
                kernel(work, first, end)


class _Program:
    """Columns: variables, flows, angles, and each load's curtailment above and below a proposed split.
    Rows: balances at buses, Ohm's law on branches or an interface's sum, those two departures, and the total
    curtailment."""

    def __init__(self, network: Network) -> None:
        self._network = network
        buses, limits = network.grid.ptdf.shape
        variables = network.grid.variables
        self._shed = shed = np.flatnonzero(variables["kind"] == SHED)
        at_bus = (variables["bus"], np.arange(variables.size))
        feeding = sparse.csr_array(
            (1.0 * (variables["kind"] != SHIFT), at_bus), shape=(buses, variables.size)
        )
        picking = sparse.eye_array(variables.size, format="csr")[shed]
        ones = sparse.eye_array(shed.size)
        leaving, by_flows, by_angles = flow_equations(network)
        matrix = sparse.block_array(
            [
                [feeding, -leaving, None, None],
                [None, by_flows, by_angles, None],
                [picking, None, None, sparse.hstack([-ones, ones])],
                [sparse.csr_array(picking.sum(axis=0)[np.newaxis]), None, None, None],
            ],
            format="csr",
        )
        self._highs = programs.new_highs(primal_feasibility_tolerance=1e-9, dual_feasibility_tolerance=1e-9)
        rows, self._columns = matrix.shape
        low = np.zeros(self._columns)
        low[variables.size + limits : variables.size + limits + buses] = -np.inf
        self._highs.addVars(self._columns, low, np.full(self._columns, np.inf))
        self._highs.addRows(
            rows, np.zeros(rows), np.zeros(rows), matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )

    def solve(self, work: Work) -> float:
        """Settle the state in the work, and give its curtailment."""
        shed = self._shed
        status = work.status[0]
        grid = self._network.grid
        capacities = work.values["capacity"]
        buses, limits = grid.ptdf.shape
        count = capacities.size
        is_open = np.ones(limits, np.bool_)
        is_open[work.out[: status["out"]]] = False
        is_in = is_open[: len(grid.ends)]
        factors = work.factors[grid.limit_series] if grid.limit_series.size else 1.0
        low, high = np.where(is_open, grid.limits[[LOW, HIGH]] * factors, 0.0)
        self._highs.changeColsBounds(
            count + limits,
            np.arange(count + limits),
            np.append(0 * capacities, low),
            np.append(capacities, high),
        )
        loads_mw = np.bincount(grid.variables["bus"][shed], capacities[shed], buses)
        low, high = equation_bounds(self._network, is_in)
        self._bound_rows(0, np.append(loads_mw, low), np.append(loads_mw, high))
        self._bound_rows(buses + limits, 0 * capacities[shed], 0 * capacities[shed])

        values, reduced_costs = self._minimise(shed, 1.0, is_in, np.inf)
        total_mw = float(values[shed].sum())
        prices = -reduced_costs[count : count + limits] * is_open
        is_loss = total_mw > LOSS_TOLERANCE_MW
        if status["goal"] == arrays.PRICES:
            work.answer[:buses] = self._highs.getSolution().row_dual[:buses]
        renewables = np.flatnonzero(grid.variables["kind"] == RENEWABLE)
        if status["goal"] == arrays.SPILL:
            values, _ = self._minimise(renewables, -1.0, is_in, total_mw)
        elif status["goal"] == arrays.SPLIT and is_loss:
            # The least curtailments are those that leave in place all that has a price.
            is_tied = np.abs(reduced_costs[: count + limits]) <= ZERO_PRICE
            held = np.flatnonzero(~is_tied)
            self._highs.changeColsBounds(held.size, held, values[held], values[held])
            measure = partial(self._distance_to, is_in)
            least_squares_split(values[shed], is_tied[shed], capacities[shed], measure)
            values = np.array(self._highs.getSolution().col_value)
        if status["goal"] == arrays.SPLIT:
            work.answer[:buses] = np.bincount(
                grid.variables["bus"][shed], np.maximum(values[shed], 0.0), buses
            )
        if status["goal"] in (arrays.SPLIT, arrays.PRICES):
            work.answer[buses:] = np.where(np.abs(prices) > ZERO_PRICE, prices, 0.0)
        work.flows[1] = values[count : count + limits]
        status["spill_mw"] = (capacities[renewables] - values[renewables]).sum()
        return total_mw if is_loss else 0.0

    def _distance_to(self, is_in: Flags, split_mw: Floats) -> tuple[float, Floats]:
        """The MW from a split to the nearest that the network allows, and the gradient of that."""
        first_row = sum(self._network.grid.ptdf.shape)
        self._bound_rows(first_row, split_mw, split_mw)
        departures = np.arange(self._columns - 2 * split_mw.size, self._columns)
        values, _ = self._minimise(departures, 1.0, is_in, np.inf)
        return float(values[departures].sum()), np.array(self._highs.getSolution().row_dual[first_row:-1])

    def _bound_rows(self, first: int, low: Floats, high: Floats) -> None:
        self._highs.changeRowsBounds(low.size, np.arange(first, first + low.size), low, high)

    def _minimise(self, columns: Any, costs: Any, is_in: Any, most_shed_mw: float) -> tuple[Floats, Floats]:
        every = np.zeros(self._columns)
        every[columns] = costs
        self._highs.changeColsCost(self._columns, np.arange(self._columns), every)
        for slack_mw in _SLACKS_MW:
            most_mw = most_shed_mw + slack_mw * self._network.grid.island_of.size
            self._highs.changeRowBounds(self._highs.getNumRow() - 1, 0.0, most_mw)
            if (status := programs.run(self._highs, _TIME_LIMIT_SECONDS)) == programs.STATUS.kOptimal:
                solution = self._highs.getSolution()
                return np.array(solution.col_value), np.array(solution.col_dual)
            self._highs.clearSolver()
        out = ", ".join(self._network.branch_names[index] for index in np.flatnonzero(~is_in)[:5]) or "none"
        cause = self._highs.modelStatusToString(status)
        if status == programs.STATUS.kInfeasible:
            cause = "phase shifts or least flows break a limit whatever is shed"
        raise SolverError(f"a state has no least curtailment (branches out: {out}): {cause}.")
