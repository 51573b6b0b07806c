"""The evaluator's last stage: the whole linear program in HiGHS, warm-started from its last solve."""

import ctypes
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.model.system import LOSS_TOLERANCE_MW
from gridrisk.montecarlo.pool import paced, stop_if_cancelled
from gridrisk.network.curtailment import arrays
from gridrisk.network.curtailment.arrays import HIGH, LOW, RENEWABLE, SHED, SHIFT, Work
from gridrisk.network.curtailment.evaluate import CallbackError, new_work
from gridrisk.network.curtailment.flow_block import FlowBlock, Network
from gridrisk.network.curtailment.projection import least_squares_split
from gridrisk.network.curtailment.simplex import ZERO_PRICE
from gridrisk.optimisation.program import Program, Solution
from gridrisk.work import SolverError

_TIME_LIMIT_SECONDS = 60.0
_PAUSE_WORK = 3e9  # evaluations x (buses + rows) squared, which take well under a second
# For each bus, at a first and a second try. A least total is only as exact as the balances that it sums, so
# a second goal that is held to it exactly can seem infeasible.
_SLACKS_MW = (1e-10, 1e-8)
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double)


class Evaluator:
    """Lends kernels a Work, through which they call HiGHS for what they cannot settle. For one thread."""

    def __init__(self, network: Network, most_lost: int) -> None:
        self.work = work = new_work(network.grid, network.flow, most_lost)
        self._failures = failures = list[BaseException]()
        program = cache(partial(_CurtailmentProgram, network))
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


class _CurtailmentProgram:
    """Minimise the load shed, where at each bus supply + shed - what leaves = load."""

    def __init__(self, network: Network) -> None:
        self._network = network
        grid = network.grid
        kinds = grid.variables["kind"]
        self._program = program = Program(
            "a state's curtailment", primal_feasibility_tolerance=1e-9, dual_feasibility_tolerance=1e-9
        )
        # They come first, so that they have the grid's own numbers.
        self._variables = program.add_variables("supply or shed", np.zeros(kinds.size), np.inf)
        self._shed = self._variables[kinds == SHED]
        self._balances = program.add_constraints("bus balance", np.zeros(grid.island_of.size), 0)
        program.add_terms(self._balances[grid.variables["bus"]], kinds != SHIFT, self._variables)
        self._flows = FlowBlock(program, network, self._balances, grid.limits[[LOW, HIGH]])
        # shed - departure above + departure below = a split that is tried
        self._departures = program.add_variables("departure", np.zeros((2, self._shed.size)), np.inf)
        terms = (1, self._shed), ([[-1], [1]], self._departures)
        self._split = program.add_constraints("split", np.zeros(self._shed.size), 0, *terms)
        self._total = program.add_constraints("total shed", 0, np.inf, (1, self._shed))

    def solve(self, work: Work) -> float:
        """Settle the state in the work, and give its curtailment."""
        grid = self._network.grid
        status = work.status[0]
        capacities = work.values["capacity"]
        buses = grid.island_of.size
        shed_buses = grid.variables["bus"][self._shed]
        self._out = work.out[: status["out"]]
        factors = work.factors[grid.limit_series] if grid.limit_series.size else 1.0
        limits_mw = grid.limits[[LOW, HIGH]] * factors
        limits_mw[:, self._out] = np.nan
        loads_mw = np.bincount(shed_buses, capacities[self._shed], buses)
        self._program.bound_variables(self._variables, 0.0, capacities)
        self._program.bound_constraints(self._balances, loads_mw, loads_mw)
        self._program.bound_constraints(self._split, 0.0, 0.0)
        self._flows.set_limits(limits_mw)

        least = self._minimise(self._shed, 1.0)
        total_mw = float(least.values[self._shed].sum())
        is_loss = total_mw > LOSS_TOLERANCE_MW
        renewables = self._variables[grid.variables["kind"] == RENEWABLE]
        if status["goal"] == arrays.SPILL:
            self._minimise(renewables, -1.0, total_mw)
        elif status["goal"] == arrays.SPLIT and is_loss:
            self._share_out(least, capacities[self._shed])
        values = self._last.values
        if status["goal"] == arrays.SPLIT:
            work.answer[:buses] = np.bincount(shed_buses, np.maximum(values[self._shed], 0.0), buses)
        elif status["goal"] == arrays.PRICES:
            work.answer[:buses] = least.duals[self._balances]
        if status["goal"] in (arrays.SPLIT, arrays.PRICES):
            prices = -least.reduced_costs[self._flows.flows]
            prices[self._out] = 0.0
            work.answer[buses:] = np.where(np.abs(prices) > ZERO_PRICE, prices, 0.0)
        work.flows[1] = values[self._flows.flows]
        status["spill_mw"] = (capacities[renewables] - values[renewables]).sum()
        return total_mw if is_loss else 0.0

    def _share_out(self, least: Solution, loads_mw: Floats) -> None:
        """The least curtailments are those that leave in place all that has a price."""
        is_tied = np.abs(least.reduced_costs) <= ZERO_PRICE
        held = np.append(self._variables, self._flows.flows)
        held = held[~is_tied[held]]
        self._program.bound_variables(held, least.values[held], least.values[held])
        least_squares_split(least.values[self._shed], is_tied[self._shed], loads_mw, self._distance_to)

    def _distance_to(self, split_mw: Floats) -> tuple[float, Floats]:
        """The MW from a split to the nearest that the network allows, and the gradient of that."""
        self._program.bound_constraints(self._split, split_mw, split_mw)
        found = self._minimise(self._departures, 1.0)
        return float(found.values[self._departures].sum()), found.duals[self._split]

    def _minimise(self, variables: Ints, cost: float, most_shed_mw: float = np.inf) -> Solution:
        self._program.minimise(variables, cost)
        for slack_mw in _SLACKS_MW:
            self._program.bound_constraints(self._total, 0.0, most_shed_mw + slack_mw * self._balances.size)
            self._last: Solution = self._program.solve(_TIME_LIMIT_SECONDS)
            if self._last.is_optimal:
                return self._last
            self._program.forget_basis()
        out = ", ".join(self._network.branch_names[index] for index in np.sort(self._out)[:5]) or "none"
        cause = self._last.verdict
        if self._last.is_infeasible:
            cause = "phase shifts or least flows break a limit whatever is shed"
        raise SolverError(f"a state has no least curtailment (branches out: {out}): {cause}.")
