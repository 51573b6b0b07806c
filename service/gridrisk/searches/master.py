"""The master program of a cutting-plane search (Kelley, 1960; Birge and Louveaux, 1988).

Unserved energy is convex in what is built, or nearly so. So each trial gives a plane that lies below it, for
each group of years and each standard, and the cheapest mix that the planes allow bounds the least cost.
"""

import enum
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.arrays import Floats
from gridrisk.montecarlo import programs
from gridrisk.work import SolverError

_TIME_LIMIT_SECONDS = 5.0


class Lowering(enum.IntEnum):
    """Where risk is not convex, a plane can pass above another trial, and may be lowered to meet it."""

    NONE = 0
    TO_NEARER = 1  # if that trial is nearer than its own to the last
    TO_ALL = 2


class Solution(NamedTuple):
    built_mw: Floats
    bound: float  # on the cost
    prices: Floats  # by standard: the shadow price of its whole limit


@dataclass
class Master:
    """Risks are shares of their limits, so that those of a standard's groups must sum to at most 1."""

    costs: Floats
    most_mw: Floats
    steps_mw: Floats  # 0 for any size
    points_mw: list[Floats] = field(default_factory=list)
    figures: list[Floats] = field(default_factory=list)

    def add(self, point_mw: Floats, figures: Floats) -> None:
        """Its figures are by standard, group and (risk, each candidate's marginal EUE)."""
        self.points_mw.append(point_mw)
        self.figures.append(figures)

    def mean_prices(self, allowed: float) -> Floats:
        """By standard, as all are tightened from 1 to `allowed`. A price can jump on the way."""
        loose, tight = (self.solve(each, Lowering.TO_ALL, is_whole=False) for each in (1.0, allowed))
        if not loose:
            return np.zeros(len(self.figures[0]))
        if not tight or tight.bound <= loose.bound:
            return loose.prices
        rise = (tight.bound - loose.bound) / (1 - allowed)
        return tight.prices * float(rise / tight.prices.sum())

    def solve(self, allowed: float, lowering: Lowering, *, is_whole: bool = True) -> Solution | None:
        """None if the planes allow no mix."""
        points_mw = np.array(self.points_mw)
        figures = np.array(self.figures)
        risks, marginals = figures[..., 0], figures[..., 1:]
        distances = np.abs(points_mw - points_mw[-1]).sum(axis=1)
        heights = np.full_like(risks, np.inf)
        for at, (point_mw, risk) in enumerate(zip(points_mw, risks, strict=True)):
            is_met = (np.arange(distances.size) == at, distances >= distances[at], distances >= 0)[lowering]
            heights[is_met] = np.minimum(heights[is_met], risk + marginals[is_met] @ point_mw)
        standards, groups = risks.shape[1:]
        count = self.costs.size
        scales_mw = np.where(self.steps_mw > 0, self.steps_mw, 1.0)
        unit = float(self.costs.max()) or 1.0
        used = np.flatnonzero(heights > 0)
        slacks = sparse.eye_array(standards * groups, format="csr")
        matrix = sparse.block_array(
            [
                [None, sparse.kron(sparse.eye_array(standards), np.ones((1, groups)))],
                [
                    sparse.csr_array(marginals.reshape(-1, count)[used] * scales_mw),
                    slacks[used % (standards * groups)],
                ],
            ],
            format="csr",
        )
        highs = programs.new_highs(small_matrix_value=1e-12, mip_rel_gap=1e-6)
        highest = np.append(self.most_mw / scales_mw, np.full(standards * groups, np.inf))
        highs.addVars(highest.size, np.zeros(highest.size), highest)
        highs.changeColsCost(count, np.arange(count), self.costs * scales_mw / unit)
        lows = np.append(np.zeros(standards), heights.ravel()[used])
        tops = np.append(np.full(standards, allowed), np.full(used.size, np.inf))
        highs.addRows(lows.size, lows, tops, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        whole = np.flatnonzero(self.steps_mw * is_whole)
        highs.changeColsIntegrality(whole.size, whole, np.ones(whole.size, np.uint8))
        status = programs.run(highs, _TIME_LIMIT_SECONDS, has_integers=bool(whole.size))
        info = highs.getInfo()
        solution = highs.getSolution()
        if status == programs.STATUS.kInfeasible:
            return None
        if status != programs.STATUS.kOptimal and not (whole.size and solution.value_valid):
            raise SolverError(f"the choice of a mix failed: {highs.modelStatusToString(status)}.")
        sizes = np.array(solution.col_value[:count])
        sizes[whole] = sizes[whole].round()
        bound = info.mip_dual_bound if whole.size else info.objective_function_value
        return Solution(
            np.clip(sizes * scales_mw, 0, self.most_mw) + 0.0,
            unit * bound,
            unit * np.abs(solution.row_dual[:standards]),
        )
