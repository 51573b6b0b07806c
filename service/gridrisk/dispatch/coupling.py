"""The constraints that join a program's steps: ramps, and the energy that stores carry."""

from collections.abc import Iterator

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Ints
from gridrisk.dispatch.layout import Layout
from gridrisk.dispatch.over_time import Ramps
from gridrisk.dispatch.stores import ScheduledStores
from gridrisk.optimisation.priced import PricedProgram
from gridrisk.optimisation.storage import StorageBlock

# Per MWh of charging, in the program's unit of cost. It settles ties against charging and discharging at
# once.
_WEAR_COST = 1e-6
_TOLERANCE_MW = 1e-6  # clear of the solver's


class Coupling:
    """If elastic, ramps and energy limits may be passed, by the variables in `slacks`."""

    def __init__(
        self, program: PricedProgram, stores: ScheduledStores, outputs: Ints, *, elastic: bool
    ) -> None:
        """The outputs are by step and store."""
        self._program = program
        self._stores = stores
        self._is_elastic = elastic
        self.slacks = np.zeros(0, np.int64)
        self._ramp_limits = np.zeros((0, 0), np.int64)
        self._ramping = np.zeros(0, np.int64)
        self._outputs = outputs
        self._storage = StorageBlock(
            program,
            charge=program.add_variables("charge", 0.0, -stores.limits_mw[0]),
            stored_inflow=program.add_variables("stored inflow", 0.0, stores.inflow_mw),
            draw=program.add_variables("draw", 0.0, stores.draw_mw),
            soc=program.add_variables("state of charge", np.full(self._outputs.shape, -np.inf), np.inf),
            fed=np.arange(stores.bus.size),
        )
        self._power_limits = self._discharge()
        self._storage.limit_filling(stores.fill_mw)
        self._least_releases = self._release()
        self._soc_limits = self._carry_energy()
        self._has_binaries = np.zeros(stores.bus.size, np.bool_)

    def _add_limit(self, name: str, bounds: Floats, coefficients: Ints | int, variables: Ints) -> Ints:
        """least <= coefficient x variable + slack up - slack down <= most"""
        limits = self._program.add_constraints(name, bounds[0], bounds[1], (coefficients, variables))
        if self._is_elastic:
            slacks = self._program.add_variables(f"{name} slack", np.zeros(bounds.shape), np.inf)
            self._program.add_terms(limits, [[[1]], [[-1]]], slacks)
            self.slacks = np.append(self.slacks, slacks)
        return limits

    def limit_ramps(self, ramps: Ramps, outputs: Ints, units_on: Ints) -> Ints:
        """least change <= units on[t] x output[t] - units on[t - 1] x output[t - 1] <= most change

        Both arrays are by step and dispatchable generator.
        """
        outputs = outputs[:, ramps.units]
        units_on = units_on[:, ramps.units]
        changes_mw = ramps.changes_mw.copy()
        changes_mw[:, 0] += ramps.initial_mw
        self._ramping = ramps.units
        self._ramp_limits = self._add_limit("ramp", changes_mw, units_on, outputs)
        self._program.add_terms(self._ramp_limits[1:], -units_on[:-1], outputs[:-1])
        return self._ramp_limits

    def _discharge(self) -> Ints:
        """0 <= discharge = output + charge <= power, and discharge = inflow - stored inflow + draw - spill"""
        stores = self._stores
        discharge = (1, self._outputs), (1, self._storage.charge)
        limits = self._program.add_constraints("discharge", 0.0, stores.limits_mw[1], *discharge)
        unspilled_mw = np.where(stores.spills, -np.inf, stores.inflow_mw)
        sources = (1, self._storage.stored_inflow), (-1, self._storage.draw)
        self._program.add_constraints("outflow", unspilled_mw, stores.inflow_mw, *discharge, *sources)
        return limits

    def _release(self) -> Ints:
        """inflow - stored inflow + draw >= least release"""
        stores = self._stores
        least_mw = np.where(stores.release_mw > 0, stores.release_mw - stores.inflow_mw, -np.inf)
        terms = (1, self._storage.draw), (-1, self._storage.stored_inflow)
        return self._program.add_constraints("release", least_mw, np.inf, *terms)

    def _carry_energy(self) -> Ints:
        """Gives the limits on the state of charge."""
        stores = self._stores
        self._storage.balance_energy(
            np.outer(np.arange(len(self._outputs)) == 0, stores.initial_mwh),
            kept_fraction=stores.kept_fraction,
            charge_mwh_per_mw=stores.step_hours * stores.charge_efficiency,
            inflow_mwh_per_mw=stores.step_hours * stores.inflow_efficiency,
            draw_mwh_per_mw=stores.step_hours / stores.discharge_efficiency,
            may_spill=False,
        )
        return self._add_limit("state of charge", stores.levels_mwh, 1, self._storage.soc)

    def add_wear(self) -> None:
        self._program.set_costs(self._storage.charge, _WEAR_COST * self._program.cost_unit)

    def forbid_waste(self, values: Floats) -> bool:
        """A linear program can be rid of energy by charging and discharging at once, which no set point can
        say. A store that did gets a binary for each step. False if none did.

            charge <= most charge x is_charging, and discharge <= power x (1 - is_charging)
        """
        stores = self._stores
        outputs_mw, charges_mw = values[self._outputs], values[self._storage.charge]
        does_both = np.minimum(charges_mw, outputs_mw + charges_mw) > _TOLERANCE_MW
        is_wasteful = does_both.any(axis=0) & ~self._has_binaries
        if is_wasteful.any():
            is_wasteful &= (stores.excess_mwh(stores.follow(outputs_mw)) > _TOLERANCE_MW).any(axis=0)
        if not is_wasteful.any():
            return False
        self._has_binaries |= is_wasteful
        outputs = self._outputs[:, is_wasteful]
        charges = self._storage.charge[:, is_wasteful]
        least_mw, most_mw = stores.limits_mw[:, :, is_wasteful]
        is_charging = self._program.add_binaries("is charging", outputs.shape)
        add = self._program.add_constraints
        add("only charge", -np.inf, np.zeros(outputs.shape), (1, charges), (least_mw, is_charging))
        add("only discharge", -np.inf, most_mw, (1, outputs), (1, charges), (most_mw, is_charging))
        return True

    def binding(
        self, layout: Layout, duals: Floats, reduced_costs: Floats
    ) -> Iterator[tuple[int, int, "v1.LimitKind.ValueType", bool]]:
        """Each limit with a dual: its step, its element, what it limits, and whether from above."""
        stores = self._stores
        for step, at in np.argwhere(duals[self._ramp_limits]).tolist():
            element = layout.units.start + int(self._ramping[at])
            yield step, element, v1.LIMIT_KIND_RAMP, bool(duals[self._ramp_limits[step, at]] < 0)
        for step, at in np.argwhere(duals[self._least_releases]).tolist():
            yield step, layout.stores.start + at, v1.LIMIT_KIND_RELEASE, False
        for step, at in np.argwhere(duals[self._soc_limits]).tolist():
            is_upper = bool(duals[self._soc_limits[step, at]] < 0)
            yield step, layout.stores.start + at, stores.limit_of(step, at, is_upper=is_upper), is_upper
        for step, at in np.argwhere(duals[self._power_limits] < 0).tolist():
            yield step, layout.stores.start + at, v1.LIMIT_KIND_POWER, True
        for step, at in np.argwhere(reduced_costs[self._storage.charge] < 0).tolist():
            yield step, layout.stores.start + at, v1.LIMIT_KIND_POWER, False
