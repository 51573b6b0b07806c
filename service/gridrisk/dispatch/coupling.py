"""The rows that join a program's steps: ramps, and the energy that stores carry."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Ints
from gridrisk.dispatch.operation import Operation
from gridrisk.dispatch.over_time import Ramps
from gridrisk.dispatch.solver import Numbers, Solver

# Per MWh of charging. It settles ties against charging and discharging at once.
_WEAR_COST = 1e-6
_TOLERANCE_MW = 1e-6


class Coupling:
    """If elastic, ramps and energy limits may be passed, by the columns in `slacks`."""

    def __init__(self, solver: Solver, operation: Operation, set_points: Ints, *, elastic: bool) -> None:
        """The set points' columns are by step."""
        self._solver = solver
        self._operation = operation
        self._is_elastic = elastic
        self.slacks = np.zeros(0, np.int64)
        self._ramps = Ramps.of(operation.criterion)
        self._outputs = set_points[:, operation.layout.stores.start - operation.layout.units.start :]
        self._ramp_rows = self._add_ramps(set_points[:, self._ramps.units])
        self._charges = solver.add_columns(0.0, -operation.stores.limits_mw[0])
        self._power_rows, self._release_rows, self._level_rows = self._add_stores()
        self._is_switched = np.zeros(operation.stores.bus.size, np.bool_)

    def _add(
        self, lower: Numbers, upper: Numbers, *terms: tuple[Numbers, Ints], is_limit: bool = False
    ) -> Ints:
        """Rows in the shape of the terms, each of which is a factor and some columns."""
        shape = terms[0][1].shape
        parts = list(terms)
        if is_limit and self._is_elastic:
            slacks = self._solver.add_columns(np.zeros((2, *shape)), np.inf)
            self.slacks = np.append(self.slacks, slacks)
            parts += [(1.0, slacks[0]), (-1.0, slacks[1])]
        lower, upper, *factors = (
            np.broadcast_to(np.asarray(each, np.float64), shape).ravel()
            for each in (lower, upper, *(factor for factor, _ in parts))
        )
        columns = np.column_stack([each.ravel() for _, each in parts])
        return self._solver.add_rows(lower, upper, columns, np.column_stack(factors)).reshape(shape)

    def _add_ramps(self, outputs: Ints) -> Ints:
        units_on = self._operation.criterion.units_on[:, self._ramps.units]
        changes_mw = self._ramps.changes_mw.copy()
        before = np.roll(units_on, 1, axis=0)
        changes_mw[:, 0] += self._ramps.initial_mw
        before[0] = 0
        return self._add(
            *changes_mw, (units_on, outputs), (-before, np.roll(outputs, 1, axis=0)), is_limit=True
        )

    def _add_stores(self) -> tuple[Ints, Ints, Ints]:
        """Discharge is output plus charge. It comes from the inflow that is not stored, and from drawing."""
        stores = self._operation.stores
        outputs = self._outputs
        charges = self._charges
        hours = self._operation.stores.step_hours
        fills, draws = (self._solver.add_columns(0.0, most) for most in (stores.inflow_mw, stores.draw_mw))
        levels = self._solver.add_columns(np.full(outputs.shape, -np.inf), np.inf)
        power_rows = self._add(0.0, stores.limits_mw[1], (1, outputs), (1, charges))
        unspilled_mw = np.where(stores.spills, -np.inf, stores.inflow_mw)
        self._add(unspilled_mw, stores.inflow_mw, (1, outputs), (1, charges), (1, fills), (-1, draws))
        self._add(-np.inf, stores.fill_mw, (1, fills), (1, charges))
        least_mw = np.where(stores.release_mw > 0, stores.release_mw - stores.inflow_mw, -np.inf)
        release_rows = self._add(least_mw, np.inf, (1, draws), (-1, fills))
        is_first = np.arange(len(outputs))[:, np.newaxis] == 0
        self._add(
            is_first * stores.initial_mwh,
            is_first * stores.initial_mwh,
            (1, levels),
            (~is_first * -stores.kept_fraction, np.roll(levels, 1, axis=0)),
            (-hours * stores.charge_efficiency, charges),
            (-hours * stores.inflow_efficiency, fills),
            (hours / stores.discharge_efficiency, draws),
        )
        return power_rows, release_rows, self._add(*stores.levels_mwh, (1, levels), is_limit=True)

    def add_wear(self) -> None:
        self._solver.set_costs(self._charges, _WEAR_COST)

    def forbid_waste(self) -> bool:
        """A linear program can be rid of energy by charging and discharging at once, which no set point can
        say. A store that did gets a switch for each step. False if none did."""
        stores = self._operation.stores
        outputs_mw, charges_mw = self._solver.values[self._outputs], self._solver.values[self._charges]
        is_wasteful: Any = (np.minimum(charges_mw, outputs_mw + charges_mw) > _TOLERANCE_MW).any(axis=0)
        if not (is_wasteful := is_wasteful & ~self._is_switched).any():
            return False
        is_wasteful &= (stores.excess_mwh(stores.follow(outputs_mw)) > _TOLERANCE_MW).any(axis=0)
        if not is_wasteful.any():
            return False
        self._is_switched |= is_wasteful
        outputs, charges = self._outputs[:, is_wasteful], self._charges[:, is_wasteful]
        least_mw, most_mw = stores.limits_mw[:, :, is_wasteful]
        is_charging = self._solver.add_switches(outputs.size).reshape(outputs.shape)
        self._add(-np.inf, 0.0, (1, charges), (least_mw, is_charging))
        self._add(-np.inf, most_mw, (1, outputs), (1, charges), (most_mw, is_charging))
        return True

    def binding(self, duals: Floats) -> Iterator[tuple[int, int, "v1.LimitKind.ValueType", bool]]:
        """Each row with a dual: its step, its element, what it limits, and whether from above."""
        layout, stores = self._operation.layout, self._operation.stores
        for step, at in np.argwhere(duals[self._ramp_rows]).tolist():
            element = layout.units.start + int(self._ramps.units[at])
            yield step, element, v1.LIMIT_KIND_RAMP, bool(duals[self._ramp_rows[step, at]] < 0)
        for step, at in np.argwhere(duals[self._release_rows]).tolist():
            yield step, layout.stores.start + at, v1.LIMIT_KIND_RELEASE, False
        for step, at in np.argwhere(duals[self._level_rows]).tolist():
            is_upper = bool(duals[self._level_rows[step, at]] < 0)
            yield step, layout.stores.start + at, stores.limit_of(step, at, is_upper=is_upper), is_upper
        for step, at in np.argwhere(duals[self._power_rows] < 0).tolist():
            yield step, layout.stores.start + at, v1.LIMIT_KIND_POWER, True
        for step, at in np.argwhere(self._solver.column_duals()[self._charges] < -_TOLERANCE_MW).tolist():
            yield step, layout.stores.start + at, v1.LIMIT_KIND_POWER, False
