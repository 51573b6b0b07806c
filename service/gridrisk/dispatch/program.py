"""The dispatch of one step, or of all the steps together, as a program to which limits are added as found."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridrisk import v1
from gridrisk.arrays import Floats, Ints
from gridrisk.dispatch.coupling import Coupling
from gridrisk.dispatch.over_time import Ramps
from gridrisk.dispatch.stages import Limits, Stage
from gridrisk.optimisation.priced import PricedProgram
from gridrisk.optimisation.program import Solution

# A later goal may give up this much of an earlier one, which keeps its program clearly feasible.
_GIVE_MW = 1e-7
_LEAST_DUAL = 1e-6  # a smaller one is rounding


class Conflict(NamedTuple):
    """A limit that keeps the program from being met."""

    step: int
    element: int
    limit: "v1.LimitKind.ValueType"
    is_upper: bool
    contingency: int = 0


class DispatchProgram:
    """If elastic, every limit may be passed, and goals are met in turn: ramps and energy, balance, least
    violation, and then least cost."""

    def __init__(self, stages: Sequence[Stage], *, elastic: bool) -> None:
        self._stages = stages
        self._is_elastic = elastic
        self._operation = operation = stages[0].moment.operation
        self._program = program = PricedProgram(self.subject)
        self._count = stages[0].variables.set_points
        # By (least, most), stage and set point.
        limits_mw = [(each.moment.step.low_mw[0], each.moment.step.high_mw[0]) for each in stages]
        self._limits_mw = np.array(limits_mw)[:, :, operation.layout.set_points].swapaxes(0, 1)
        reach = np.full((len(stages), len(stages[0].variables.balance)), np.inf if elastic else 0.0)
        self._variables = program.add_variables(
            "set point or shortfall",
            np.hstack([self._limits_mw[0], -reach]),
            np.hstack([self._limits_mw[1], reach]),
        )
        self._balances = self._balance_islands()
        self._limits = [np.zeros(0, np.int64)] * len(stages)
        self._slacks: list[dict[int, int]] = [{} for _ in stages]  # by element
        self._slack_cost = 0.0
        self._total_violation = program.add_constraints("total violation", -np.inf, [np.inf] * elastic)
        self._coupling = None
        if operation.criterion.is_coupled:
            units, _, stores = operation.layout.split(self._variables[:, : self._count])
            self._coupling = Coupling(program, operation.stores, stores, elastic=elastic)
            self._coupling.limit_ramps(Ramps.of(operation.criterion), units, operation.criterion.units_on)
        self.conflicts: set[Conflict] = set()
        for at, stage in enumerate(stages):
            for each in stage.limits:
                self.add_limits(at, each)

    def _balance_islands(self) -> Ints:
        """In each stage and island: outputs + imports + shortfall = load - the farms' forecast"""
        net_loads_mw = [each.moment.shortfalls_mw(np.zeros(self._count)) for each in self._stages]
        balances = self._program.add_constraints("island balance", net_loads_mw, net_loads_mw)
        gains = [each.variables.balance for each in self._stages]
        self._program.add_terms(balances[..., np.newaxis], gains, self._variables[:, np.newaxis])
        return balances

    @property
    def subject(self) -> str:
        first = self._operation.criterion.system.horizon.name_of(self._stages[0].moment.index)
        return "the dispatch" + f" of {first}" * (len(self._stages) == 1)

    @property
    def is_convex(self) -> bool:
        return not self._program.binaries.size

    def add_limits(self, at: int, limits: Limits) -> None:
        """To one of the stages: gradient . variables - the element's slack <= bound"""
        added = self._program.add_constraints("security limit", -np.inf, limits.bounds_mw)
        self._program.add_terms(added[:, np.newaxis], limits.gradients, self._variables[at])
        self._limits[at] = np.append(self._limits[at], added)
        if self._is_elastic:
            slacks = self._slacks[at]
            elements = list(set(limits.elements.tolist()) - slacks.keys())
            new = self._program.add_variables("violation", np.zeros(len(elements)), np.inf)
            slacks.update(zip(elements, new.tolist(), strict=True))
            self._program.add_terms(self._total_violation, 1, new)
            self._program.add_terms(added, -1, np.array([slacks[each] for each in limits.elements.tolist()]))
            self._program.set_costs(new, self._slack_cost)

    @property
    def can_move(self) -> bool:
        """Segments are cut around one step's solution."""
        return not self._program.segments

    def follow(self) -> None:
        """The one stage has moved to another step of the same configuration."""
        [stage] = self._stages
        net_load_mw = stage.moment.shortfalls_mw(np.zeros(self._count))
        bounds_mw = stage.limits[0].bounds_mw if stage.limits else np.zeros(0)
        self._program.bound_constraints(
            np.append(self._balances, self._limits[0]),
            np.append(net_load_mw, np.full(bounds_mw.size, -np.inf)),
            np.append(net_load_mw, bounds_mw),
        )
        self._program.subject = self.subject

    def allowed_excess_mw(self, at: int) -> Floats:
        """How far the last solution lets each of a stage's elements pass its limits."""
        allowed_mw = np.zeros(len(self._operation.layout.elements))
        slacks = self._slacks[at]
        allowed_mw[list(slacks)] = self._found.values[list(slacks.values())]
        return allowed_mw

    def settle_what_plants_can_do(self) -> None:
        """Pass ramps and energy limits as little as can be. Then find the least sum of |shortfall|."""
        if self._coupling:
            self._hold_to_least(self._coupling.slacks)
        shortfalls = self._variables[:, self._count :].ravel()
        sizes = self._program.add_variables("|shortfall|", np.zeros(shortfalls.size), np.inf)
        zeros = np.zeros((2, sizes.size))
        self._program.add_constraints(
            "size of shortfall", -np.inf, zeros, (-1, sizes), ([[1], [-1]], shortfalls)
        )
        self._hold_to_least(sizes)

    def _hold_to_least(self, variables: Ints) -> None:
        self._program.minimise(variables, 1.0)
        self.solve()
        least_mw = self._found.values[variables].sum()
        self._note_conflicts(least_mw)
        most_mw = least_mw + _GIVE_MW if least_mw > _GIVE_MW else 0.0
        self._program.add_constraints("earlier goal", -np.inf, most_mw, (1, variables))

    def minimise_violation(self) -> None:
        """The sum over elements of the furthest that each passes a limit."""
        self._slack_cost = 1.0
        slacks = [slack for each in self._slacks for slack in each.values()]
        self._program.minimise(np.array(slacks, np.int64), self._slack_cost)

    def hold_to_violation(self) -> None:
        least_mw = sum(self.allowed_excess_mw(at).sum() for at in range(len(self._stages)))
        self._note_conflicts(least_mw)
        self._program.bound_constraints(self._total_violation, -np.inf, least_mw * (1 + 1e-9) + _GIVE_MW)
        self._slack_cost = 0.0

    def minimise_cost(self) -> None:
        """The sum over running units of a x output + b x output^2, or of a cost curve."""
        costs = [each.cost for each in self._operation.criterion.units]
        outputs = self._variables[:, : len(costs)]
        limits_mw = self._limits_mw[:, :, : len(costs)]
        units_on = np.array([each.moment.step.units_on for each in self._stages])
        linear = units_on * [each.per_mwh for each in costs]
        squares = units_on * [each.per_mw2h for each in costs]
        curved = [at for at, each in enumerate(costs) if each.curve]
        lines = [costs[at].segments() for at in curved]
        marginal_costs = [
            (np.abs(linear) + 2 * squares * limits_mw[1]).ravel(),
            *(slopes for slopes, _ in lines),
        ]
        self._program.minimise(outputs, linear, like=np.concatenate(marginal_costs))
        if curved:
            self._program.add_curves(outputs[:, curved], units_on[:, curved], lines)
        if self._coupling:
            self._coupling.add_wear()
        if (is_used := squares != 0).any():
            size = np.inf if self._is_elastic else self._count * len(outputs)
            self._program.add_squares(outputs[is_used], squares[is_used], limits_mw[:, is_used], size=size)

    def solve(self) -> Floats | None:
        """The variables by stage, or None if the limits cannot be met."""
        while found := self._program.solve_for_prices(may_fail=not self._is_elastic):
            self._found: Solution = found
            if not (self._coupling and self._coupling.forbid_waste(found.values)):
                return found.values[self._variables]
        return None

    def lmps(self, at: int) -> Floats:
        duals = self._found.duals
        return self._stages[at].lmps(duals[self._balances[at]], duals[self._limits[at]])

    def _note_conflicts(self, least_mw: float) -> None:
        """If a goal stays above zero, the limits with duals are a proof of that: they cannot all be met."""
        if least_mw <= self._operation.criterion.tolerance_mw:
            return
        layout = self._operation.layout
        duals, bounds = (
            np.where(np.abs(each) > _LEAST_DUAL, each, 0.0)
            for each in (self._found.duals, self._found.reduced_costs)
        )
        self.conflicts.update(
            Conflict(*each)
            for each in (self._coupling.binding(layout, duals, bounds) if self._coupling else ())
        )
        for at, stage in enumerate(self._stages):
            step = stage.moment.index
            is_binding = duals[self._limits[at]] != 0
            for first, kind, own in (
                (layout.islands.start, v1.LIMIT_KIND_BALANCE, duals[self._balances[at]]),
                (layout.units.start, v1.LIMIT_KIND_POWER, bounds[self._variables[at, : self._count]]),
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
