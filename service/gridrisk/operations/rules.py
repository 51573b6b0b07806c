"""What a check holds a schedule to, and the order in which its arrays hold the system's parts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from gridrisk import v1
from gridrisk.arrays import Flags, Floats, Ints
from gridrisk.dispatch.criterion import Criterion
from gridrisk.dispatch.stores import ScheduledStores
from gridrisk.model.branches import Branch, Interface
from gridrisk.network.contingency import Contingency

LOW, HIGH = range(2)  # the sides of a limit
SIGNS = np.array([-1.0, 1.0])  # by side: the direction in which a limit is passed


class Parts:
    """Set points are those of the units, farms, stores and links. Each is also an injection, a link's at its
    to_bus, and the links' other ends follow. Rows are what has a rating: lines, links and interfaces."""

    def __init__(self, criterion: Criterion) -> None:
        system = criterion.system
        is_link = np.array([each.reactance_pu is None for each in system.branches], np.bool_)
        self.row_branches: Ints = np.argsort(is_link, kind="stable")
        self.lines = int(np.count_nonzero(~is_link))
        branches = [system.branches[at] for at in self.row_branches]
        links = branches[self.lines :]
        self.rows: list[Branch | Interface] = [*branches, *system.interfaces]
        self.link_rows = slice(self.lines, len(branches))
        groups: dict[int, list[Any]] = {
            v1.COMPONENT_KIND_UNIT: criterion.units,
            v1.COMPONENT_KIND_FARM: criterion.farms,
            v1.COMPONENT_KIND_STORE: criterion.stores,
            v1.COMPONENT_KIND_BRANCH: links,
        }
        edges = accumulate(map(len, groups.values()), initial=0)
        self.units, self.farms, self.stores, self.links = (slice(*ends) for ends in pairwise(edges))
        self.resources = [
            v1.Component(kind=v1.ComponentKind.ValueType(kind), name=each.name)
            for kind, group in groups.items()
            for each in group
        ]
        plants = [each.bus for each in (*criterion.units, *criterion.farms)] + [
            each.bus for each in criterion.stores
        ]
        ends = [each.to_bus for each in links] + [each.from_bus for each in links]
        self.buses: Ints = np.array(plants + ends, np.int64)  # by injection
        signs = sparse.dok_array((len(system.interfaces), len(branches)))
        for at, interface in enumerate(system.interfaces):
            for branch, sign in interface.signs.items():
                signs[at, branch] = sign
        self.interface_signs: Any = signs.tocsr()[:, self.row_branches]  # by interface and row

    def element(self, row: int) -> v1.Component:
        kind = v1.COMPONENT_KIND_BRANCH if row < self.link_rows.stop else v1.COMPONENT_KIND_INTERFACE
        return v1.Component(kind=kind, name=self.rows[row].name)

    def injections(self, set_points: Floats) -> Floats:
        """Along the last axis."""
        return np.concatenate([set_points, -set_points[..., self.links]], axis=-1)

    def by_set_point(self, by_injection: Floats) -> Floats:
        """A gradient, along the last axis."""
        gradient = by_injection[..., : self.links.stop].copy()
        gradient[..., self.links] -= by_injection[..., self.links.stop :]
        return gradient


@dataclass(frozen=True)
class Rules:
    criterion: Criterion
    parts: Parts
    contingencies: list[Contingency]  # the first loses nothing
    is_committed: Flags  # by dispatchable generator: whether the caller says how many units are on
    is_row_monitored: Flags
    is_bus_monitored: Flags
    # By contingency, or None for any, and then by row: the flow up to which an overload is accepted.
    accepted_mw: Mapping[int | None, Mapping[int, float]]
    max_lost_load_mw: float | None
    max_loss_fraction: float
    max_shortfall_mw: float | None
    corrective_minutes: float | None
    restores_normal_ratings: bool
    is_ac: bool
    max_voltage_change_pu: float
    near_limit_fraction: float

    @cached_property
    def stores(self) -> ScheduledStores:
        return ScheduledStores.of(self.criterion)

    @cached_property
    def ramps_mw_per_minute(self) -> Floats:
        """Of one unit, by dispatchable generator."""
        return np.array([each.ramp_mw_per_hour / 60 for each in self.criterion.units])

    @cached_property
    def participations(self) -> Floats:
        """Of one unit, by step and dispatchable generator."""
        given = np.array([each.participation for each in self.criterion.units], np.float64)
        return np.where(np.isnan(given), self.criterion.unit_limits_mw[HIGH], given)

    @cached_property
    def units_in_service(self) -> Ints:
        """By step and generator, dispatchable ones first. One whose capacity has fallen to zero is out."""
        criterion = self.criterion
        steps = criterion.system.horizon.steps
        counts = [each.units_in_service(steps) for each in (*criterion.units, *criterion.farms)]
        in_service = np.array(counts, np.int64).reshape(-1, steps).T.copy()
        is_condenser = np.array([not each.unit_mw for each in criterion.units], np.bool_)
        in_service[:, self.parts.units] *= is_condenser | (criterion.unit_limits_mw[HIGH] > 0)
        return in_service

    @cached_property
    def _ratings_mw(self) -> Floats:
        """By (normal, emergency), side and row."""
        ratings = [(each.limits_mw, each.emergency_limits_mw) for each in self.parts.rows]
        return np.reshape(ratings, (-1, 2, 2)).transpose(1, 2, 0)

    @cached_property
    def _rating_profiles(self) -> list[tuple[int, int, Floats]]:
        return [
            (side, row, profile.values[0])
            for row, each in enumerate(self.parts.rows)
            for side, profile in enumerate(each.limit_profiles)
            if profile
        ]

    @cached_property
    def _closable_rows(self) -> list[int]:
        closable = {name for each in self.contingencies for name in each.closed}
        return [row for row, each in enumerate(self.parts.rows[: self.parts.lines]) if each.name in closable]

    def ratings_mw(self, steps: Ints, *, is_emergency: bool = False) -> Floats:
        """By side, step and row."""
        ratings_mw = np.repeat(self._ratings_mw[int(is_emergency), :, np.newaxis], steps.size, axis=1)
        for side, row, factors in self._rating_profiles:
            ratings_mw[side, :, row] *= factors[steps]
        return ratings_mw

    def flow_limits_mw(self, steps: Ints, *, is_after: bool, is_emergency: bool) -> Floats:
        """The same, where they are watched. A link keeps its flow through a contingency."""
        branches = slice(self.parts.link_rows.stop)
        is_watched = np.tile(self.is_row_monitored, (steps.size, 1))
        is_watched[:, branches] &= ~self.criterion.is_open[steps][:, self.parts.row_branches]
        is_watched[:, self.parts.link_rows] &= not is_after
        is_watched[:, self._closable_rows] = is_after
        no_limits = np.inf * SIGNS[:, np.newaxis, np.newaxis]
        return np.where(is_watched, self.ratings_mw(steps, is_emergency=is_emergency), no_limits)

    def widened_to_accepted(self, limit_mw: float, contingency: int, row: int, side: int) -> float:
        accepted_mw = (self.accepted_mw.get(key, {}).get(row, -np.inf) for key in (None, contingency))
        return float(SIGNS[side] * max(SIGNS[side] * limit_mw, *accepted_mw))

    def with_accepted(self, limits_mw: Floats, contingency: int) -> Floats:
        """The same for limits by side first and row last."""
        limits_mw = limits_mw.copy()
        for key in (None, contingency):
            for row, up_to_mw in self.accepted_mw.get(key, {}).items():
                limits_mw[LOW, ..., row] = np.minimum(limits_mw[LOW, ..., row], -up_to_mw)
                limits_mw[HIGH, ..., row] = np.maximum(limits_mw[HIGH, ..., row], up_to_mw)
        return limits_mw
