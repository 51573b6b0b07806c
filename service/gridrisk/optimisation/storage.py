"""Stores and reservoirs in a program. Arrays are by step and store."""

from dataclasses import dataclass

import numpy as np

from gridrisk.arrays import Floats, Ints
from gridrisk.optimisation.program import Program


@dataclass(frozen=True)
class StorageBlock:
    """The caller bounds these variables, and ties what is charged and drawn to its buses."""

    program: Program
    charge: Ints
    draw: Ints
    soc: Ints  # the state of charge at the step's end
    stored_inflow: Ints  # only of the stores that are fed
    fed: Ints

    def limit_filling(self, most_mw: Floats) -> None:
        """0 <= charge + stored inflow <= most"""
        terms = (1, self.charge[:, self.fed]), (1, self.stored_inflow)
        self.program.add_constraints("filling", 0.0, most_mw[:, self.fed], *terms)

    def balance_energy(
        self,
        added_mwh: Floats,
        *,
        kept_fraction: Floats,
        charge_mwh_per_mw: Floats,
        inflow_mwh_per_mw: Floats,
        draw_mwh_per_mw: Floats,
        may_spill: bool,
    ) -> Ints:
        """soc[t] = kept x soc[t - 1] + a x charge + b x stored inflow - c x draw + added, less any spill.

        What is added in the first step includes what was kept from before it.
        """
        balances = self.program.add_constraints(
            "energy balance",
            -np.inf if may_spill else added_mwh,
            added_mwh,
            (1, self.soc),
            (-charge_mwh_per_mw, self.charge),
            (draw_mwh_per_mw, self.draw),
        )
        self.program.add_terms(balances[:, self.fed], -inflow_mwh_per_mw[self.fed], self.stored_inflow)
        self.program.add_terms(balances[1:], -kept_fraction, self.soc[:-1])
        return balances
