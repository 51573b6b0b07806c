"""Builds a program from named blocks of variables and constraints, and solves it. It alone talks to HiGHS.

A block is an array of numbers, in whatever shape suits its indices. A program may grow and change between
solves, and each starts from the last one's basis.
"""

from functools import cached_property
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from gridrisk import solver_calls
from gridrisk.arrays import Floats, Ints
from gridrisk.montecarlo.pool import is_cancelled, stop_if_cancelled
from gridrisk.work import SolverError

Term = tuple[ArrayLike, Ints]  # coefficients, and the variables that they multiply

_STATUS = highspy.HighsModelStatus
# Programs run side by side on the server's threads. HiGHS would give each a pool as large as the host.
_OPTIONS: dict[str, Any] = {"output_flag": False, "parallel": "off", "threads": 1}
# HiGHS's tolerances are absolute. They suit costs of about this size, and others are scaled to it.
_USUAL_COST = 32.0
_MOST_UNSCALED_RATIO = 64.0  # to either side
# Scaling takes no cost outside these, where penalties or tie-breakers are the most of them.
_LEAST_SCALED_COST = 0.1
_MOST_SCALED_COST = 1e5
# A smaller linear program ends soon anyway, and a call to Python at each pivot would slow it.
_LEAST_INTERRUPTED_TERMS = 20_000


class Solution:
    """Arrays are by the numbers that the blocks hold. Costs and duals are in the caller's own unit."""

    def __init__(self, highs: Any, cost_unit: float, has_integers: bool) -> None:
        status = highs.getModelStatus()
        self.is_optimal: bool = status == _STATUS.kOptimal
        self.is_infeasible: bool = status == _STATUS.kInfeasible
        self.verdict: str = highs.modelStatusToString(status)
        self._found: Any = highs.getSolution()
        self._cost_unit = cost_unit
        # An integer program that runs out of time may still have found values.
        self.has_values: bool = self.is_optimal or (has_integers and self._found.value_valid)
        bound = highs.getInfo().mip_dual_bound if has_integers else highs.getObjectiveValue()
        self.cost_bound: float = cost_unit * bound

    @cached_property
    def values(self) -> Floats:
        return np.array(self._found.col_value)

    @cached_property
    def duals(self) -> Floats:
        return np.asarray(np.multiply(self._found.row_dual, self._cost_unit))

    @cached_property
    def reduced_costs(self) -> Floats:
        return np.asarray(np.multiply(self._found.col_dual, self._cost_unit))


class _Blocks:
    """Numbers the variables, or the constraints, and holds their bounds until HiGHS is told."""

    def __init__(self) -> None:
        self.count = 0
        self.sizes: dict[str, int] = {}
        self._new: list[Floats] = []

    def add(self, name: str, lower: ArrayLike, upper: ArrayLike) -> Ints:
        shape = np.broadcast(lower, upper).shape
        bounds = np.empty((2, *shape))
        bounds[0] = lower
        bounds[1] = upper
        numbers = np.arange(self.count, self.count + bounds[0].size)
        self._new.append(bounds.reshape(2, -1))
        self.count += numbers.size
        self.sizes[name] = self.sizes.get(name, 0) + numbers.size
        return numbers.reshape(shape)

    def take_new(self) -> Floats:
        new = np.concatenate([np.zeros((2, 0)), *self._new], axis=1)
        self._new.clear()
        return new


class Program:
    def __init__(self, subject: str, **options: Any) -> None:
        """The subject is for messages. The options are HiGHS's."""
        self.subject = subject
        self.cost_unit = 1.0  # what HiGHS takes as 1
        self._variables = _Blocks()
        self._constraints = _Blocks()
        self._new_terms: list[Floats] = []
        self._is_told = True
        self._has_integers = self._has_squares = False
        self._highs: Any = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in {**_OPTIONS, **options}.items():
            self._highs.setOptionValue(option, value)

    def __repr__(self) -> str:
        return f"<{self.subject}: variables {self._variables.sizes}, constraints {self._constraints.sizes}>"

    def add_variables(self, name: str, lower: ArrayLike, upper: ArrayLike) -> Ints:
        """In the shape of the bounds."""
        self._is_told = False
        return self._variables.add(name, lower, upper)

    def add_constraints(self, name: str, lower: ArrayLike, upper: ArrayLike, *terms: Term) -> Ints:
        """lower <= the sum of the terms <= upper, in the shape of the bounds."""
        self._is_told = False
        constraints = self._constraints.add(name, lower, upper)
        for coefficients, variables in terms:
            self.add_terms(constraints, coefficients, variables)
        return constraints

    def add_terms(self, constraints: Ints, coefficients: ArrayLike, variables: Ints) -> None:
        """The three broadcast, so a constraint with an axis of length 1 sums along it.

        A constraint may have each variable once. Once the program has been solved or changed, one of the two
        must be newer than that.
        """
        terms = np.empty((3, *np.broadcast(constraints, coefficients, variables).shape))
        terms[0] = constraints
        terms[1] = variables
        terms[2] = coefficients
        self._new_terms.append(terms.reshape(3, -1))

    def bound_variables(self, variables: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        self._change(self._highs.changeColsBounds, variables, lower, upper)

    def bound_constraints(self, constraints: Ints, lower: ArrayLike, upper: ArrayLike) -> None:
        self._change(self._highs.changeRowsBounds, constraints, lower, upper)

    def set_integers(self, variables: Ints) -> None:
        """These, and no others, must be whole."""
        self._tell_highs()
        is_whole = np.zeros(self._variables.count, np.uint8)
        is_whole[variables] = 1
        self._highs.changeColsIntegrality(is_whole.size, np.arange(is_whole.size), is_whole)
        self._has_integers = variables.size > 0

    def minimise(self, variables: Ints, costs: ArrayLike, *, like: ArrayLike | None = None) -> None:
        """A new objective. If more will be added to it, `like` gives some of its marginal costs."""
        self.cost_unit = _unit_for(costs if like is None else like)
        every = np.zeros(self._variables.count)
        every[variables] = costs
        self.set_costs(np.arange(every.size), every)

    def set_costs(self, variables: Ints, costs: ArrayLike) -> None:
        """Of some variables, within the present objective."""
        self._change(self._highs.changeColsCost, variables, np.divide(costs, self.cost_unit))

    def set_squares(self, variables: Ints, squares: Floats) -> None:
        """The objective's terms square x value^2. The variables must ascend."""
        self._tell_highs()
        count = self._variables.count
        starts = np.searchsorted(variables, np.arange(count + 1))
        diagonal = 2 * squares / self.cost_unit
        self._highs.passHessian(
            count, variables.size, highspy.HessianFormat.kTriangular, starts, variables, diagonal
        )
        self._has_squares = variables.size > 0
        # The active-set solver can cycle, and cannot be interrupted.
        self._highs.setOptionValue("qp_iteration_limit", 200 + 20 * count)
        self._highs.setOptionValue("qp_regularization_value", 1e-10)

    def allow_gap(self, cost: float) -> None:
        """An integer solve may then stop with values that are so near its bound."""
        self._highs.setOptionValue("mip_abs_gap", cost / self.cost_unit)

    def forget_basis(self) -> None:
        self._highs.clearSolver()

    def solve(self, seconds: float) -> Solution:
        """For at most so long, or until the task is cancelled. After a failure it starts afresh, once."""
        self._tell_highs()
        is_settled = self._run(seconds) in (_STATUS.kOptimal, _STATUS.kInfeasible, _STATUS.kTimeLimit)
        if not (is_settled or self._has_squares):
            self.forget_basis()
            self._run(seconds)
        return Solution(self._highs, self.cost_unit, self._has_integers)

    def _run(self, seconds: float) -> Any:
        highs = self._highs
        stop_if_cancelled()
        solver_calls.count(solver_calls.HIGHS)
        # The simplex method's clock runs on from solve to solve. The integer solver's starts anew.
        highs.setOptionValue("time_limit", seconds + (0.0 if self._has_integers else highs.getRunTime()))
        callback = highs.cbMipInterrupt if self._has_integers else highs.cbSimplexInterrupt
        if is_long := self._has_integers or highs.getNumNz() >= _LEAST_INTERRUPTED_TERMS:
            callback.subscribe(lambda event: event.interrupt(is_cancelled()))
        if highs.run() == highspy.HighsStatus.kError and highs.getModelStatus() == _STATUS.kNotset:
            # Another library has made this thread's pool, and HiGHS refuses to run with any other size.
            highs.setOptionValue("threads", 0)
            highs.run()
        if is_long:
            callback.clear()
        stop_if_cancelled()
        return highs.getModelStatus()

    def _change(self, change: Any, numbers: Ints, *values: Any) -> None:
        self._tell_highs()
        zeros = np.zeros(numbers.shape)
        self._check(change(numbers.size, numbers.ravel(), *((zeros + each).ravel() for each in values)))

    def _tell_highs(self) -> None:
        """Of all that is new, in one go. New variables bring their terms in old constraints."""
        if self._is_told:
            return
        terms = np.concatenate([np.zeros((3, 0)), *self._new_terms], axis=1)
        rows, columns, values = terms[:, terms[2] != 0]
        rows -= self._highs.getNumRow()
        is_old = rows < 0
        lower, upper = self._variables.take_new()
        if lower.size:
            own = columns[is_old] - self._highs.getNumCol()
            matrix = _compressed(lower.size, own, rows[is_old] + self._highs.getNumRow(), values[is_old])
            self._check(self._highs.addCols(lower.size, np.zeros(lower.size), lower, upper, *matrix))
        lower, upper = self._constraints.take_new()
        if lower.size:
            matrix = _compressed(lower.size, rows[~is_old], columns[~is_old], values[~is_old])
            self._check(self._highs.addRows(lower.size, lower, upper, *matrix))
        self._new_terms.clear()
        self._is_told = True

    def _check(self, status: Any) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError(f"{self.subject} has numbers too large for HiGHS.")


def _compressed(count: int, owners: Floats, others: Floats, values: Floats) -> tuple[int, Ints, Ints, Floats]:
    order = owners.argsort(kind="stable")
    return order.size, owners[order].searchsorted(np.arange(count)), others[order].astype(int), values[order]


def _unit_for(costs: ArrayLike) -> float:
    """A power of two, which scales without rounding. It goes by the median."""
    sizes = np.sort(np.abs(costs), axis=None)
    sizes = sizes[sizes > 0]
    if not sizes.size:
        return 1.0
    ratio = sizes[sizes.size // 2] / _USUAL_COST
    ratio = min(ratio, max(1.0, sizes[0] / _LEAST_SCALED_COST))
    ratio = max(ratio, min(1.0, sizes[-1] / _MOST_SCALED_COST))
    return 1.0 if 1 / _MOST_UNSCALED_RATIO <= ratio <= _MOST_UNSCALED_RATIO else 2.0 ** round(np.log2(ratio))
