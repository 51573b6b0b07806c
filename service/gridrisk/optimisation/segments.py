"""Quadratic costs in a linear program, as straight segments that are cut finer around the solution."""

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.optimisation.program import Program, Solution

_ACCURACY_MW = 1e-3  # of an output, against its best answer to its price
_TOUCHING_MW = 1e-6  # the solver's rounding
_CUTS = np.linspace(0, 1, 7)  # each round makes a segment six


class Segments:
    """Gives some variables the costs square x value^2, between their limits.

    value = lower limit + the sum of its segments, each of which costs square x (its start + its end)
    """

    def __init__(self, program: Program, variables: Ints, squares: Floats, limits_mw: Floats) -> None:
        self._program = program
        self._variables = variables
        self._squares = squares
        self._limits_mw = limits_mw
        self._sums = program.add_constraints("sum of segments", limits_mw[0], limits_mw[0], (1, variables))
        # By segment.
        self._owners, self._segments = np.zeros((2, 0), np.int64)
        self._from_mw, self._to_mw = np.zeros((2, 0))
        self._add(np.arange(variables.size), *limits_mw)

    def refine(self, found: Solution) -> bool:
        """Cut the segments beside each output that is not yet its best answer to its price.

        False if there were none to cut.
        """
        output_mw = found.values[self._variables]
        best_mw = (-found.duals[self._sums] / (2 * self._squares)).clip(*self._limits_mw)
        is_off = (np.abs(best_mw - output_mw) > _ACCURACY_MW)[self._owners]
        at_mw = output_mw[self._owners]
        is_beside = (self._from_mw - _TOUCHING_MW <= at_mw) & (at_mw <= self._to_mw + _TOUCHING_MW)
        cut = np.flatnonzero(is_off & is_beside & (self._to_mw - self._from_mw > _ACCURACY_MW))
        if not cut.size:
            return False
        edges_mw = self._from_mw[cut, np.newaxis] + np.outer(self._to_mw[cut] - self._from_mw[cut], _CUTS)
        owners = self._owners[cut]
        self._to_mw[cut] = edges_mw[:, 1]
        self._program.bound_variables(self._segments[cut], 0.0, edges_mw[:, 1] - edges_mw[:, 0])
        self._program.set_costs(
            self._segments[cut], self._squares[owners] * (edges_mw[:, 0] + edges_mw[:, 1])
        )
        self._add(owners.repeat(_CUTS.size - 2), edges_mw[:, 1:-1].ravel(), edges_mw[:, 2:].ravel())
        return True

    def _add(self, owners: Ints, from_mw: Floats, to_mw: Floats) -> None:
        added = self._program.add_variables("segment", 0.0, to_mw - from_mw)
        self._program.add_terms(self._sums[owners], -1, added)
        self._program.set_costs(added, self._squares[owners] * (from_mw + to_mw))
        self._segments = np.append(self._segments, added)
        self._owners = np.append(self._owners, owners)
        self._from_mw = np.append(self._from_mw, from_mw)
        self._to_mw = np.append(self._to_mw, to_mw)
