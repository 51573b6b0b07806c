"""A linear or quadratic program in HiGHS that grows between solves."""

from typing import Any

import highspy
import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.dispatch.segments import Segments
from gridrisk.montecarlo import programs
from gridrisk.montecarlo.programs import STATUS
from gridrisk.work import SolverError

# One for all, or one for each.
Numbers = float | Floats | Ints

_TIME_LIMIT_SECONDS = 120.0
# Past this size the active-set solver can run for seconds, and it cannot be interrupted.
_MOST_QP_VARIABLES = 150
_MOST_ROUNDS = 300


class Solver:
    def __init__(self, subject: str) -> None:
        self.subject = subject  # for messages
        self._highs = programs.new_highs(presolve="off", mip_rel_gap=1e-7)
        self._squared: tuple[Ints, Floats, Floats, Floats] | None = None  # while HiGHS holds the squares
        self._segments: Segments | None = None  # set once they stand in for the squares
        self.switches = np.zeros(0, np.int32)  # columns that are 0 or 1
        self._are_set = False
        self.values = self.row_duals = np.zeros(0)

    @property
    def has_segments(self) -> bool:
        return self._segments is not None

    def column_duals(self) -> Floats:
        return np.array(self._highs.getSolution().col_dual)

    def add_columns(self, lower: Numbers, upper: Numbers) -> Ints:
        """Their numbers, in the shape of the bounds."""
        lower, upper = np.broadcast_arrays(np.asarray(lower, np.float64), np.asarray(upper, np.float64))
        first = self._highs.getNumCol()
        self._highs.addVars(lower.size, lower.flatten(), upper.flatten())
        return np.arange(first, first + lower.size).reshape(lower.shape)

    def add_rows(self, lower: Numbers, upper: Numbers, columns: Ints, values: Floats) -> Ints:
        """Values are by row and term, and so are columns unless all rows have the same ones."""
        first = self._highs.getNumRow()
        count = len(values)
        rows, terms = np.nonzero(np.abs(values) > 1e-9)
        status = self._highs.addRows(
            count,
            lower + np.zeros(count),
            upper + np.zeros(count),
            rows.size,
            rows.searchsorted(np.arange(count)).astype(np.int32),
            (columns[terms] if columns.ndim == 1 else columns[rows, terms]).astype(np.int32),
            values[rows, terms],
        )
        self._check(status)
        return np.arange(first, first + count)

    def add_slack(self, cost: float, row: int) -> int:
        """A column that counts in a row."""
        self._highs.addCol(cost, 0.0, np.inf, 1, np.array([row], np.int32), np.ones(1))
        return int(self._highs.getNumCol() - 1)

    def add_switches(self, count: int) -> Ints:
        self._use_segments()
        added = self.add_columns(np.zeros(count), 1.0)
        self.switches = np.append(self.switches, added).astype(np.int32)
        self._are_set = False
        return added

    def bound_rows(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._check(self._highs.changeRowsBounds(rows.size, rows.astype(np.int32), lower, upper))

    def set_costs(self, columns: Ints, costs: Numbers) -> None:
        every = costs + np.zeros(columns.shape)
        self._highs.changeColsCost(columns.size, columns.ravel().astype(np.int32), every.ravel())

    def set_squares(self, columns: Ints, squares: Floats, limits: Floats, *, size: float) -> None:
        """Add square x value^2 to the cost of some columns, in ascending order, which have these limits.

        Above a size, they become segments.
        """
        if size > _MOST_QP_VARIABLES or self.switches.size:
            self._segments = Segments(self._highs, columns, squares, *limits)
        else:
            self._squared = columns, squares, limits[0], limits[1]
            self._pass_hessian(columns, squares)

    def solve(self, *, may_fail: bool) -> bool:
        """False if the limits cannot be met.

        A program that may not fail only looks for the nearest miss. Its integer programs are the slowest,
        so its switches stay as they are for as long as they allow any solution.
        """
        for _ in range(_MOST_ROUNDS):
            is_kept = self._are_set and not may_fail
            status = self._set_switches() if self.switches.size and not is_kept else STATUS.kOptimal
            if status == STATUS.kOptimal:
                status = self._run()
                if status != STATUS.kOptimal and self._squared:
                    # The active-set solver can cycle, and can be wrong about infeasibility.
                    self._use_segments()
                    continue
                if status not in (STATUS.kOptimal, STATUS.kInfeasible):
                    self._highs.clearSolver()
                    status = self._run()
            if status == STATUS.kInfeasible and is_kept:
                self._are_set = False
                continue
            if status == STATUS.kInfeasible and may_fail:
                return False
            if status != STATUS.kOptimal:
                break
            solution = self._highs.getSolution()
            self.values = np.array(solution.col_value)
            self.row_duals = np.array(solution.row_dual)
            if not (self._segments and self._segments.refine(self.values, self.row_duals)):
                return True
        raise SolverError(f"HiGHS could not solve {self.subject}: {self._highs.modelStatusToString(status)}.")

    def _run(self, *, has_integers: bool = False) -> Any:
        return programs.run(self._highs, _TIME_LIMIT_SECONDS, has_integers=has_integers)

    def _set_switches(self) -> Any:
        """Solve the integer program and fix the switches, so that the linear one then gives duals."""
        switches = self.switches
        kinds = highspy.HighsVarType
        self._highs.changeColsBounds(switches.size, switches, np.zeros(switches.size), np.ones(switches.size))
        self._highs.changeColsIntegrality(switches.size, switches, np.full(switches.size, kinds.kInteger))
        if (status := self._run(has_integers=True)) == STATUS.kOptimal:
            chosen = np.round(self._highs.getSolution().col_value)[switches]
            self._highs.changeColsBounds(switches.size, switches, chosen, chosen)
            self._are_set = True
        self._highs.changeColsIntegrality(switches.size, switches, np.full(switches.size, kinds.kContinuous))
        return status

    def _pass_hessian(self, columns: Ints, squares: Floats) -> None:
        count = self._highs.getNumCol()
        starts = np.searchsorted(columns, np.arange(count + 1)).astype(np.int32)
        self._highs.passHessian(
            count,
            columns.size,
            highspy.HessianFormat.kTriangular,
            starts,
            columns.astype(np.int32),
            2 * squares,
        )
        self._highs.setOptionValue("qp_iteration_limit", 200 + 20 * count)
        self._highs.setOptionValue("qp_regularization_value", 1e-10)

    def _use_segments(self) -> None:
        if self._squared:
            self._pass_hessian(np.zeros(0, np.int64), np.zeros(0))
            self._segments = Segments(self._highs, *self._squared)
            self._squared = None

    def _check(self, status: Any) -> None:
        if status == highspy.HighsStatus.kError:
            raise SolverError(f"{self.subject} has numbers too large for HiGHS.")
