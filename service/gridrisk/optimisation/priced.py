"""A program that has duals to give as prices, although it may have binaries and curved costs."""

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.optimisation.program import Program, Solution
from gridrisk.optimisation.segments import Segments
from gridrisk.work import SolverError

_TIME_LIMIT_SECONDS = 120.0  # for one solve
# Past this size the active-set solver can run for seconds, and it cannot be interrupted.
_MOST_QP_VARIABLES = 150
_MOST_ROUNDS = 300  # of cutting segments finer


class PricedProgram(Program):
    def __init__(self, subject: str, *, integer_seconds: float | None = None) -> None:
        """With a time for choosing the binaries, the best choice that is found by then is taken."""
        super().__init__(subject, presolve="choose" if integer_seconds else "off", mip_rel_gap=1e-7)
        self.binaries = np.zeros(0, np.int64)
        self.segments: Segments | None = None  # set once they stand in for the squares
        self._squared: tuple[Ints, Floats, Floats] | None = None  # while HiGHS holds the squares
        self._are_fixed = False
        self._integer_seconds = integer_seconds
        self.is_proven = True  # that the last choice of binaries is the best

    def add_binaries(self, name: str, shape: tuple[int, ...]) -> Ints:
        self._use_segments()
        added = self.add_variables(name, np.zeros(shape), 1.0)
        self.binaries = np.append(self.binaries, added)
        self._are_fixed = False
        return added

    def add_curves(self, variables: Ints, weights: Floats, lines: list[tuple[Floats, Floats]]) -> None:
        """Add weight x cost to the objective, where cost >= slope x value + intercept on each line of a
        curve.

        The variables are by step and curve. A curve's lines are its slopes and its intercepts.
        """
        curves = np.repeat(np.arange(len(lines)), [slopes.size for slopes, _ in lines])
        slopes, intercepts = np.concatenate(lines, axis=1) / self.cost_unit
        costs = self.add_variables("curve's cost", np.full(variables.shape, -np.inf), np.inf)
        most = np.tile(-intercepts, (len(variables), 1))
        self.add_constraints(
            "curve's line", -np.inf, most, (-1, costs[:, curves]), (slopes, variables[:, curves])
        )
        self.set_costs(costs, weights * self.cost_unit)

    def add_squares(self, variables: Ints, squares: Floats, limits: Floats, *, size: float) -> None:
        """Add square x value^2 to the objective, for ascending variables within limits by (least, most).

        In a program of a large size they become segments.
        """
        if size > _MOST_QP_VARIABLES or self.binaries.size:
            self.segments = Segments(self, variables, squares, limits)
        else:
            self._squared = variables, squares, limits
            self.set_squares(variables, squares)

    def solve_for_prices(self, *, may_fail: bool) -> Solution | None:
        """None if the constraints cannot be met.

        A program that may not fail only looks for the nearest miss. Its integer programs are the slowest,
        so its binaries stay as they are for as long as they allow any solution.
        """
        for _ in range(_MOST_ROUNDS):
            are_kept = self._are_fixed and not may_fail
            is_integer = self.binaries.size and not are_kept
            found = self._solve_with_binaries() if is_integer else self.solve(_TIME_LIMIT_SECONDS)
            if found.is_optimal:
                if not (self.segments and self.segments.refine(found)):
                    return found
            elif self._squared:
                # The active-set solver can cycle, and can be wrong about infeasibility.
                self._use_segments()
            elif found.is_infeasible and are_kept:
                self._are_fixed = False
            elif found.is_infeasible and may_fail:
                return None
            else:
                break
        raise SolverError(f"HiGHS could not solve {self.subject}: {found.verdict}.")

    def _solve_with_binaries(self) -> Solution:
        """The integer program fixes them, and the linear one then gives the duals."""
        self.bound_variables(self.binaries, 0.0, 1.0)
        self.set_integers(self.binaries)
        found = self.solve(self._integer_seconds or _TIME_LIMIT_SECONDS)
        self.set_integers(self.binaries[:0])
        self.is_proven = found.is_optimal
        if not (found.is_optimal or (self._integer_seconds and found.has_values)):
            return found
        chosen = found.values[self.binaries].round()
        self.bound_variables(self.binaries, chosen, chosen)
        self._are_fixed = True
        return self.solve(_TIME_LIMIT_SECONDS)

    def _use_segments(self) -> None:
        if self._squared:
            self.set_squares(np.zeros(0, np.int64), np.zeros(0))
            self.segments = Segments(self, *self._squared)
            self._squared = None
