"""Quadratic costs in a linear program, as straight segments that are cut finer around the solution."""

from typing import Any

import numpy as np

from gridrisk.arrays import Floats, Ints

_ACCURACY_MW = 1e-3
_CUTS = np.linspace(0, 1, 7)


class Segments:
    """Gives some columns of a HiGHS model the costs square x value^2, between their limits.

    Each such column equals its lower limit plus its segments, which fill from the cheapest.
    """

    def __init__(self, highs: Any, columns: Ints, squares: Floats, low_mw: Floats, high_mw: Floats) -> None:
        self._highs = highs
        self._columns = columns
        self._squares = squares
        self._low_mw, self._high_mw = low_mw, high_mw
        count = columns.size
        self._rows = highs.getNumRow() + np.arange(count)
        highs.addRows(
            count,
            low_mw,
            low_mw,
            count,
            np.arange(count, dtype=np.int32),
            columns.astype(np.int32),
            np.ones(count),
        )
        # By segment.
        self._owner, self._own_column = np.zeros((2, 0), np.int64)
        self._from_mw, self._to_mw = np.zeros((2, 0))
        self._add(np.arange(count), low_mw, high_mw)

    def refine(self, values: Floats, row_prices: Floats) -> bool:
        """Cut the segments beside each output that is not yet its best answer to its price.

        False if there were none to cut.
        """
        output_mw = values[self._columns]
        best_mw = np.clip(-row_prices[self._rows] / (2 * self._squares), self._low_mw, self._high_mw)
        is_off = (np.abs(best_mw - output_mw) > _ACCURACY_MW)[self._owner]
        at_mw = output_mw[self._owner]
        is_beside = (self._from_mw - 1e-6 <= at_mw) & (at_mw <= self._to_mw + 1e-6)
        cut = np.flatnonzero(is_off & is_beside & (self._to_mw - self._from_mw > _ACCURACY_MW))
        if not cut.size:
            return False
        edges_mw = self._from_mw[cut, np.newaxis] + np.outer(self._to_mw[cut] - self._from_mw[cut], _CUTS)
        owners = self._owner[cut]
        columns = self._own_column[cut].astype(np.int32)
        self._to_mw[cut] = edges_mw[:, 1]
        self._highs.changeColsBounds(cut.size, columns, np.zeros(cut.size), edges_mw[:, 1] - edges_mw[:, 0])
        self._highs.changeColsCost(
            cut.size, columns, self._squares[owners] * (edges_mw[:, 0] + edges_mw[:, 1])
        )
        self._add(owners.repeat(_CUTS.size - 2), edges_mw[:, 1:-1].ravel(), edges_mw[:, 2:].ravel())
        return True

    def _add(self, owners: Ints, from_mw: Floats, to_mw: Floats) -> None:
        count = owners.size
        starts = np.arange(owners.size, dtype=np.int32)
        self._own_column = np.append(self._own_column, self._highs.getNumCol() + starts)
        self._owner = np.append(self._owner, owners)
        self._from_mw, self._to_mw = np.append(self._from_mw, from_mw), np.append(self._to_mw, to_mw)
        slopes = self._squares[owners] * (from_mw + to_mw)
        rows = self._rows[owners].astype(np.int32)
        self._highs.addCols(
            count, slopes, np.zeros(count), to_mw - from_mw, count, starts, rows, -np.ones(count)
        )
