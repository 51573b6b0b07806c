"""The master program of a cutting-plane search (Kelley, 1960; Birge and Louveaux, 1988).

Unserved energy is convex in what is built, or nearly so. So each trial gives a plane that lies below it, for
each group of years and each standard, and the cheapest mix that the planes allow bounds the least cost.
"""

import enum
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gridrisk.arrays import Floats
from gridrisk.optimisation.program import Program
from gridrisk.work import SolverError

_TIME_LIMIT_SECONDS = 5.0  # for one solve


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
        risks, marginal_eue = figures[..., 0], figures[..., 1:]
        distances = np.abs(points_mw - points_mw[-1]).sum(axis=1)
        heights = np.full_like(risks, np.inf)
        for at, (point_mw, risk) in enumerate(zip(points_mw, risks, strict=True)):
            is_met = (np.arange(distances.size) == at, distances >= distances[at], distances >= 0)[lowering]
            heights[is_met] = np.minimum(heights[is_met], risk + marginal_eue[is_met] @ point_mw)
        return self._cheapest(marginal_eue, heights, allowed, is_whole)

    def _cheapest(
        self, marginal_eue: Floats, heights: Floats, allowed: float, is_whole: bool
    ) -> Solution | None:
        """Minimise costs . built, where for each standard and each of its groups

        the sum of the groups' risks <= allowed, and risk >= height - marginal EUE . built on each plane
        """
        program = Program("the choice of a mix", small_matrix_value=1e-12, mip_rel_gap=1e-6)
        scales_mw = np.where(self.steps_mw > 0, self.steps_mw, 1.0)
        built = program.add_variables("built", 0.0, self.most_mw / scales_mw)
        risks = program.add_variables("risk", np.zeros(heights.shape[1:]), np.inf)
        standards = program.add_constraints("standard", np.zeros(len(risks)), allowed)
        program.add_terms(standards[:, np.newaxis], 1, risks)
        is_used = heights > 0
        own_risks = np.broadcast_to(risks, heights.shape)[is_used]
        planes = program.add_constraints("plane", heights[is_used], np.inf, (1, own_risks))
        program.add_terms(planes[:, np.newaxis], marginal_eue[is_used] * scales_mw, built)
        program.minimise(built, self.costs * scales_mw)
        whole = np.flatnonzero(self.steps_mw * is_whole)
        program.set_integers(built[whole])
        found = program.solve(_TIME_LIMIT_SECONDS)
        if found.is_infeasible:
            return None
        if not found.has_values:
            raise SolverError(f"the choice of a mix failed: {found.verdict}.")
        sizes = found.values[built]
        sizes[whole] = sizes[whole].round()
        built_mw = np.clip(sizes * scales_mw, 0, self.most_mw) + 0.0
        return Solution(built_mw, found.cost_bound, np.abs(found.duals[standards]))
