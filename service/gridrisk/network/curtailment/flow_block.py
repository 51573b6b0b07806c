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

    Limits have the least and the most before those axes, and are NaN for a branch that is out.
    """

    def __init__(self, program: Program, network: Network, balances: Ints, limits_mw: Floats) -> None:
        """What leaves a bus is taken from its balance."""
        self._program = program
        is_ever_in = ~np.isnan(np.atleast_2d(limits_mw[0])).all(axis=0)
        self._lines = np.flatnonzero(network.strengths_mw * is_ever_in[: network.strengths_mw.size])
        self._driven_mw = -(network.strengths_mw * network.shifts)[self._lines]
        self.flows = program.add_variables("flow", *np.where(np.isnan(limits_mw), 0.0, limits_mw))
        for buses, sign in zip(network.grid.ends.T, (-1, 1), strict=True):
            program.add_terms(balances[..., buses], sign, self.flows[..., : buses.size])
        self._ohms_law = self._add_ohms_law(network, balances, limits_mw)
        self._add_interfaces(network.grid.signs)

    def _add_ohms_law(self, network: Network, balances: Ints, limits_mw: Floats) -> Ints:
        """flow = strength x (angle at its from bus - angle at its to bus - shift), on each line in service"""
        flows = self.flows[..., self._lines]
        equations = self._program.add_constraints("Ohm's law", *self._ohms_bounds(limits_mw), (1, flows))
        if self._lines.size:
            angles = self._program.add_variables("angle", np.full(balances.shape, -np.inf), np.inf)
            mw_per_angle = network.strengths_mw[self._lines] / _ANGLES_PER_RADIAN
            for buses, sign in zip(network.grid.ends[self._lines].T, (-1, 1), strict=True):
                self._program.add_terms(equations, sign * mw_per_angle, angles[..., buses])
        return equations

    def _add_interfaces(self, signs: Floats) -> None:
        """flow = the signed sum of its branches' flows"""
        flows = self.flows[..., signs.shape[1] :]
        sums = self._program.add_constraints("interface", np.zeros(flows.shape), 0, (1, flows))
        interfaces, branches = np.nonzero(signs)
        self._program.add_terms(
            sums[..., interfaces], -signs[interfaces, branches], self.flows[..., branches]
        )

    def set_limits(self, limits_mw: Floats) -> None:
        self._program.bound_variables(self.flows, *np.where(np.isnan(limits_mw), 0.0, limits_mw))
        self._program.bound_constraints(self._ohms_law, *self._ohms_bounds(limits_mw))

    def _ohms_bounds(self, limits_mw: Floats) -> tuple[Floats, Floats]:
        slack = np.where(np.isnan(limits_mw[0][..., self._lines]), np.inf, 0.0)
        return self._driven_mw - slack, self._driven_mw + slack
