"""The dispatch of one step, or of all the steps together, as a program to which limits are added as found."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Ints
from gridrisk.dispatch.coupling import Coupling
from gridrisk.dispatch.solver import Solver
from gridrisk.dispatch.stages import Limits, Stage

# A later goal may give up this much of an earlier one, which keeps its program clearly feasible.
_GIVE_MW = 1e-7
_LEAST_DUAL = 1e-6


class Conflict(NamedTuple):
    """A limit that keeps the program from being met."""

    step: int
    element: int
    limit: "v1.LimitKind.ValueType"
    is_upper: bool
    contingency: int = 0


class Program:
    """Columns are each stage's variables, then helpers as they are needed. If elastic, every limit may be
    passed, and goals are met in turn: ramps and energy, balance, least violation, and then least cost."""

    def __init__(self, stages: Sequence[Stage], *, elastic: bool) -> None:
        self._stages = stages
        self._is_elastic = elastic
        self._operation = operation = stages[0].moment.operation
        self._solver = solver = Solver(self.subject)
        self._count = count = stages[0].variables.set_points
        # By (least, most), stage and set point.
        limits_mw = [(each.moment.step.low_mw[0], each.moment.step.high_mw[0]) for each in stages]
        self._limits_mw = np.array(limits_mw)[:, :, operation.layout.set_points].swapaxes(0, 1)
        reach = np.full((len(stages), len(stages[0].variables.balance)), np.inf if elastic else 0.0)
        self._columns = solver.add_columns(
            np.hstack([self._limits_mw[0], -reach]), np.hstack([self._limits_mw[1], reach])
        )
        net_loads_mw = [each.moment.shortfalls_mw(np.zeros(count)) for each in stages]
        self._balance_rows = np.array(
            [
                solver.add_rows(mw, mw, columns, each.variables.balance)
                for each, mw, columns in zip(stages, net_loads_mw, self._columns, strict=True)
            ]
        )
        self._limit_rows = [np.zeros(0, np.int64)] * len(stages)
        self._slacks: list[dict[int, int]] = [{} for _ in stages]  # columns by element
        self._slack_cost = 0.0
        # The total violation, in a program that allows any.
        self._budget_row = solver.add_rows(
            -np.inf, np.inf, np.zeros(0, np.int64), np.zeros((int(elastic), 0))
        )
        self._coupling = None
        if operation.criterion.is_coupled:
            self._coupling = Coupling(solver, operation, self._columns[:, :count], elastic=elastic)
        self.conflicts: set[Conflict] = set()
        for at, stage in enumerate(stages):
            for each in stage.limits:
                self.add_limits(at, each)

    @property
    def subject(self) -> str:
        first = self._operation.criterion.system.horizon.name_of(self._stages[0].moment.index)
        return "the dispatch" + f" of {first}" * (len(self._stages) == 1)

    @property
    def is_convex(self) -> bool:
        return not self._solver.switches.size

    def add_limits(self, at: int, limits: Limits) -> None:
        """To one of the stages."""
        columns = self._columns[at]
        values = limits.gradients
        if self._is_elastic:
            slacks = self._slacks[at]
            for element in set(limits.elements.tolist()) - slacks.keys():
                slacks[element] = self._solver.add_slack(self._slack_cost, self._budget_row[0])
            own = [slacks[element] for element in limits.elements.tolist()]
            columns = np.column_stack([own, np.broadcast_to(columns, values.shape)])
            values = np.insert(values, 0, -1.0, axis=1)
        rows = self._solver.add_rows(-np.inf, limits.bounds_mw, columns, values)
        self._limit_rows[at] = np.append(self._limit_rows[at], rows)

    @property
    def can_move(self) -> bool:
        """Segments are cut around one step's solution."""
        return not self._solver.has_segments

    def follow(self) -> None:
        """The one stage has moved to another step of the same configuration."""
        [stage] = self._stages
        net_load_mw = stage.moment.shortfalls_mw(np.zeros(self._count))
        bounds_mw = stage.limits[0].bounds_mw if stage.limits else np.zeros(0)
        self._solver.bound_rows(
            np.append(self._balance_rows, self._limit_rows[0]),
            np.append(net_load_mw, np.full(bounds_mw.size, -np.inf)),
            np.append(net_load_mw, bounds_mw),
        )
        self._solver.subject = self.subject

    def allowed_excess_mw(self, at: int) -> Floats:
        """How far the last solution lets each of a stage's elements pass its limits."""
        allowed_mw = np.zeros(len(self._operation.layout.elements))
        slacks = self._slacks[at]
        allowed_mw[list(slacks)] = self._solver.values[list(slacks.values())]
        return allowed_mw

    def settle_what_plants_can_do(self) -> None:
        """Pass ramps and energy limits as little as can be. Then find the least total imbalance."""
        if self._coupling:
            self._hold_to_least(self._coupling.slacks)
        shortfalls = self._columns[:, self._count :].ravel()
        sizes = self._solver.add_columns(np.zeros(shortfalls.size), np.inf)
        for sign in (1.0, -1.0):
            self._solver.add_rows(
                -np.inf, 0.0, np.column_stack([sizes, shortfalls]), np.tile([-1.0, sign], (sizes.size, 1))
            )
        self._hold_to_least(sizes)

    def _hold_to_least(self, columns: Ints) -> None:
        self._solver.set_costs(columns, 1.0)
        self.solve()
        least_mw = self._solver.values[columns].sum()
        self._note_conflicts(least_mw)
        most_mw = least_mw + _GIVE_MW if least_mw > _GIVE_MW else 0.0
        self._solver.add_rows(-np.inf, most_mw, columns, np.ones((1, columns.size)))
        self._solver.set_costs(columns, 0.0)

    def minimise_violation(self) -> None:
        """Minimise the sum over elements of the furthest that each passes a limit."""
        self._price_slacks(1.0)

    def hold_to_violation(self) -> None:
        least_mw = sum(self.allowed_excess_mw(at).sum() for at in range(len(self._stages)))
        self._note_conflicts(least_mw)
        self._solver.bound_rows(
            self._budget_row, np.full(1, -np.inf), np.full(1, least_mw * (1 + 1e-9) + _GIVE_MW)
        )
        self._price_slacks(0.0)

    def _price_slacks(self, cost: float) -> None:
        self._slack_cost = cost
        self._solver.set_costs(
            np.array([at for each in self._slacks for at in each.values()], np.int64), cost
        )

    def minimise_cost(self) -> None:
        solver = self._solver
        units = self._operation.criterion.units
        outputs = self._columns[:, : len(units)]
        units_on = np.array([each.moment.step.units_on for each in self._stages])
        solver.set_costs(outputs, units_on * [each.cost.per_mwh for each in units])
        if curved := [at for at, each in enumerate(units) if each.cost.curve]:
            lines = [units[at].cost.segments() for at in curved]
            owners = np.repeat(np.arange(len(curved)), [slopes.size for slopes, _ in lines])
            slopes, intercepts = np.tile(np.concatenate(lines, axis=1), len(outputs))
            costs = solver.add_columns(np.full((len(outputs), len(curved)), -np.inf), np.inf)
            solver.set_costs(costs, units_on[:, curved])
            columns = np.column_stack([costs[:, owners].ravel(), outputs[:, curved][:, owners].ravel()])
            solver.add_rows(-np.inf, -intercepts, columns, np.column_stack([-np.ones(slopes.size), slopes]))
        if self._coupling:
            self._coupling.add_wear()
        squares = units_on * [each.cost.per_mw2h for each in units]
        if (is_used := squares != 0).any():
            size = np.inf if self._is_elastic else self._count * len(outputs)
            solver.set_squares(
                outputs[is_used], squares[is_used], self._limits_mw[:, :, : len(units)][:, is_used], size=size
            )

    def solve(self) -> Floats | None:
        """The variables by stage, or None if the limits cannot be met."""
        while self._solver.solve(may_fail=not self._is_elastic):
            if not (self._coupling and self._coupling.forbid_waste()):
                return self._solver.values[self._columns]
        return None

    def lmps(self, at: int) -> Floats:
        duals = self._solver.row_duals
        return self._stages[at].lmps(duals[self._balance_rows[at]], duals[self._limit_rows[at]])

    def _note_conflicts(self, least_mw: float) -> None:
        """If a goal stays above zero, the limits with duals are a proof of that: they cannot all be met."""
        if least_mw <= self._operation.criterion.tolerance_mw:
            return
        layout = self._operation.layout
        duals, bounds = (
            np.where(np.abs(each) > _LEAST_DUAL, each, 0.0)
            for each in (self._solver.row_duals, self._solver.column_duals())
        )
        self.conflicts.update(
            Conflict(*each) for each in (self._coupling.binding(duals) if self._coupling else ())
        )
        for at, stage in enumerate(self._stages):
            step = stage.moment.index
            is_binding = duals[self._limit_rows[at]] != 0
            for first, kind, own in (
                (layout.islands.start, v1.LIMIT_KIND_BALANCE, duals[self._balance_rows[at]]),
                (layout.units.start, v1.LIMIT_KIND_POWER, bounds[self._columns[at, : self._count]]),
            ):
                self.conflicts.update(
                    Conflict(step, first + index, kind, bool(own[index] < 0))
                    for index in np.flatnonzero(own).tolist()
                )
            if is_binding.any():
                limits = Limits.joined(stage.limits).only(is_binding)
                self.conflicts.update(
                    Conflict(step, int(element), layout.limit_of(element), bool(sign > 0), int(contingency))
                    for element, sign, contingency in zip(
                        limits.elements, limits.signs, limits.contingencies, strict=True
                    )
                )
