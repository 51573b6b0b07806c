"""The whole network, and its equations as a block of a program."""

from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.network.curtailment.arrays import CurtailmentGrid
from gridrisk.network.zones.flow import Flow
from gridrisk.optimisation.program import Program

_ANGLES_PER_RADIAN = 100  # so that their coefficients are near those of the flows


@dataclass(frozen=True)
class Network:
    """A grid, with what the full program needs besides."""

    grid: CurtailmentGrid
    flow: Flow  # with no nodes, unless it is of zones
    strengths_mw: Floats  # by branch, per radian; 0 for a link
    shifts: Floats  # in radians
    branch_names: tuple[str, ...]


class FlowBlock:
    """The DC network in a program. Its arrays end in an axis of rows, and may start with one of steps.

        flow = strength x (angle at its from bus - angle at its to bus - shift), on each line in service
        flow = the signed sum of its branches' flows, on each interface

    Limits have the least and the most before those axes, and are NaN for a branch that is out.
    """

    def __init__(self, program: Program, network: Network, balances: Ints, limits_mw: Floats) -> None:
        """What leaves a bus is taken from its balance."""
        self._program = program
        ends, signs = network.grid.ends, network.grid.signs
        is_ever_in = ~np.isnan(np.atleast_2d(limits_mw[0])).all(axis=0)
        lines = np.flatnonzero(network.strengths_mw * is_ever_in[: len(ends)])
        self._rows = np.append(lines, len(ends) + np.arange(len(signs)))  # those that have an equation
        self._driven_mw = np.pad(-(network.strengths_mw * network.shifts)[lines], (0, len(signs)))
        self.flows = flows = program.add_variables("flow", *np.where(np.isnan(limits_mw), 0.0, limits_mw))
        bounds = self._equation_bounds(limits_mw)
        self._equations = program.add_constraints("flow equation", *bounds, (1, flows[..., self._rows]))
        interfaces, branches = np.nonzero(signs)
        sums = self._equations[..., lines.size + interfaces]
        program.add_terms(sums, -signs[interfaces, branches], flows[..., branches])
        for buses, sign in zip(ends.T, (-1, 1), strict=True):
            program.add_terms(balances[..., buses], sign, flows[..., : len(ends)])
        if network.strengths_mw.any():
            angles = program.add_variables("angle", np.full(balances.shape, -np.inf), np.inf)
            mw_per_angle = network.strengths_mw[lines] / _ANGLES_PER_RADIAN
            for buses, sign in zip(ends[lines].T, (-1, 1), strict=True):
                program.add_terms(self._equations[..., : lines.size], sign * mw_per_angle, angles[..., buses])

    def set_limits(self, limits_mw: Floats) -> None:
        self._program.bound_variables(self.flows, *np.where(np.isnan(limits_mw), 0.0, limits_mw))
        self._program.bound_constraints(self._equations, *self._equation_bounds(limits_mw))

    def _equation_bounds(self, limits_mw: Floats) -> tuple[Floats, Floats]:
        slack = np.where(np.isnan(limits_mw[0][..., self._rows]), np.inf, 0.0)
        return self._driven_mw - slack, self._driven_mw + slack
