"""One step as a part of a program: its variables, and the limits that have been found for them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.dispatch.operation import Moment
from gridrisk.dispatch.scan import Worst

_MOST_NEW_LIMITS = 200  # in one round; the worst often mend the rest


@dataclass(frozen=True)
class Limits:
    """Rows gradient . variables <= bound, each for one element. See Variables."""

    gradients: Floats
    bounds_mw: Floats
    elements: Ints
    contingencies: Ints
    signs: Floats  # 1 for an upper limit, and -1 for a lower

    @classmethod
    def joined(cls, parts: "Sequence[Limits]") -> "Limits":
        columns = zip(*(vars(each).values() for each in parts), strict=True)
        return parts[0] if len(parts) == 1 else cls(*map(np.concatenate, columns))

    def only(self, is_kept: Flags) -> "Limits":
        return Limits(*(column[is_kept] for column in vars(self).values()))

    def marks(self) -> list[tuple[float, ...]]:
        """What tells each from the others."""
        columns = (self.elements, self.contingencies, self.signs, self.bounds_mw.round(5))
        return list(zip(*(each.tolist() for each in columns), strict=True))


@dataclass(frozen=True)
class Variables:
    """The set points, then each island's shortfall, which is zero unless the units cannot balance it."""

    moment: Moment  # any with the same configuration of units

    @cached_property
    def set_points(self) -> int:
        places = self.moment.operation.layout.set_points
        return int(places.stop - places.start)

    @cached_property
    def balance(self) -> Floats:
        """What each variable gives to each island."""
        grid = self.moment.operation.grid
        links = self.moment.operation.network.links
        units_on = self.moment.step.units_on
        ones = np.eye(self.moment.step.island_weights.size)
        in_island = ones[:, grid.bus_island]
        return np.hstack(
            [
                in_island[:, grid.unit_bus] * units_on,
                in_island[:, links.to_bus] - in_island[:, links.from_bus],
                in_island[:, self.moment.operation.stores.bus],
                ones,
            ]
        )

    def gradients(self, entries: Ints) -> Floats:
        """Of some entries of the state, in ascending order, by entry and variable."""
        operation = self.moment.operation
        layout = operation.layout
        by_bus = operation.network.ptdf.of_rows(entries[entries < layout.lines.stop])
        gradients = np.zeros((entries.size, self.balance.shape[1]))
        gradients[: len(by_bus), : self.set_points] = np.hstack(
            [
                by_bus[:, operation.grid.unit_bus] * self.moment.step.units_on,
                by_bus[:, operation.network.links.to_bus] - by_bus[:, operation.network.links.from_bus],
                by_bus[:, operation.stores.bus],
            ]
        )
        own = np.arange(len(by_bus), entries.searchsorted(layout.set_points.stop))
        gradients[own, entries[own] - layout.set_points.start] = 1.0
        gradients[:, self.set_points :] = self.moment.response[entries]
        return gradients


@dataclass
class Stage:
    moment: Moment
    variables: Variables
    limits: list[Limits] = field(default_factory=list)

    def copy(self) -> "Stage":
        """Limits found for some scenarios still hold when more are added, so they are kept."""
        return replace(self, limits=list(self.limits))

    def move_to(self, moment: Moment) -> None:
        """Each limit moves by what the change of loads and farms does to its element after its
        contingency."""
        if self.limits:
            limits = Limits.joined(self.limits)
            nothing = np.zeros(self.variables.set_points)
            change = moment.state(nothing, is_balanced=False) - self.moment.state(nothing, is_balanced=False)
            shifts_mw = moment.gradients(
                limits.elements, limits.contingencies, np.arange(change.size), change.reshape(-1, 1)
            )[:, 0]
            self.limits = [replace(limits, bounds_mw=limits.bounds_mw - limits.signs * shifts_mw)]
        self.moment = moment

    def new_limits(self, worst: Worst, solution: Floats) -> Limits | None:
        """Those that a solution breaks. They join the stage's own."""
        broken = np.flatnonzero(worst.contingency >= 0)
        if not broken.size:
            return None
        elements = broken[np.argsort(-worst.excess_mw[broken], kind="stable")[:_MOST_NEW_LIMITS]]
        contingencies = worst.contingency[elements]
        is_high = worst.value_mw[elements] > self.moment.step.high_mw[np.minimum(contingencies, 1), elements]
        entries = self.moment.entries_behind(elements, contingencies)
        gradients = self.moment.gradients(elements, contingencies, entries, self.variables.gradients(entries))
        signs = np.where(is_high, 1.0, -1.0)
        gradients *= signs[:, np.newaxis]
        found = Limits(
            gradients, gradients @ solution - worst.excess_mw[elements], elements, contingencies, signs
        )
        # The solver's own tolerance can leave a limit that it already has slightly broken.
        seen = {key for each in self.limits for key in each.marks()}
        is_new = np.array([key not in seen for key in found.marks()])
        if not is_new.any():
            return None
        self.limits.append(found.only(is_new))
        return self.limits[-1]

    def lmps(self, balance_duals: Floats, limit_duals: Floats) -> Floats:
        """By bus: what a MW more of load costs, through its island's balance and each limit that binds."""
        operation = self.moment.operation
        lmps = balance_duals[operation.grid.bus_island]
        if not (is_binding := limit_duals != 0).any():
            return lmps
        limits = Limits.joined(self.limits).only(is_binding)
        layout = operation.layout
        entries = self.moment.entries_behind(limits.elements, limits.contingencies)
        gradients = self.moment.gradients(
            limits.elements, limits.contingencies, entries, np.eye(entries.size)
        )
        costs = np.zeros(layout.size)
        costs[entries] = -(limit_duals[is_binding] * limits.signs) @ gradients
        return np.asarray(
            lmps + costs[layout.loads] - operation.network.ptdf.weighted_rows(costs[layout.lines])
        )
