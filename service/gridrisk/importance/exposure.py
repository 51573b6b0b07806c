"""The margin of any cut in every condition, with the mean and variance of what outages take from it.

A cut gives each bus a price: the MW of load that a MW of supply there saves. For a set of buses behind full
branches the prices are 1 inside and 0 outside. On the DC network they may be fractions. Each row, which is a
branch or an interface, has a price too: the MW of load that a MW more of its limit saves. Then

    margin = sum over buses of price x (supply - load) + sum over rows of |row price| x limit
    load lost >= sum over units of price x MW out - margin

Each supply, load and limit is some MW times a series, whose value in a condition is its factor.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gridrisk.arrays import Floats, Ints
from gridrisk.importance.members import Members
from gridrisk.model.outages import OutageModel
from gridrisk.model.stores import Store
from gridrisk.network.by_bus.setting import Setting
from gridrisk.network.curtailment.arrays import HIGH, LOW, SHED

_USUAL_MODELLED_OUTPUT = 0.25  # of capacity, for a farm whose random output has no forecast here
_MOST_VALUES_AT_ONCE = 2_000_000
_MOST_DENSE_VALUES = 50_000  # up to which a dense matrix is the quicker
_NOISE_DEVIATIONS = 10  # how far a forecast error can go


@dataclass(frozen=True)
class Forecasts:
    """The outlook's random profiles. Load comes last, and its error is normal."""

    profiles: tuple[str, ...]
    values: Floats  # by profile and step
    errors: Floats  # by sample, profile and step; none for load
    load_variances: Floats  # by step

    @cached_property
    def variances(self) -> Floats:
        return np.vstack([self.errors.var(axis=0), self.load_variances])


@dataclass(frozen=True, eq=False)
class Cut:
    prices: Floats  # by bus
    row_prices: Floats  # by row; below zero for a backward flow
    offset_mw: float  # what phase shifts add to the margin
    forced: tuple[int, ...]  # members
    net_mw: Floats  # by series: the margin is these times a condition's factors
    weights: Floats  # by member: its bus's price, or 0 if a forced member takes it out anyway


class Margin(NamedTuple):
    """A cut's margin, and the moments of the MW that its tilted members have out."""

    cut: Cut
    spare_mw: Floats  # by scenario and step: the margin with the forced members out, less mean_mw
    mean_mw: Floats  # by condition, up to Exposure.period
    variance: Floats  # likewise; it takes outages as rare
    range_mw: Floats  # likewise: a bound on how far past their mean they can go
    widest: int  # the condition with the most variance


class Exposure:
    """A system, as a proposal is built for it. Conditions are numbered scenario x steps + step."""

    def __init__(
        self,
        setting: Setting,
        stores: Sequence[Store] = (),
        outages: Mapping[tuple[str, range], OutageModel] | None = None,
        forecasts: Forecasts | None = None,
    ) -> None:
        """`outages` replace the Setting's own."""
        model = setting.model
        self.setting = setting
        self.stores = stores
        self.forecasts = forecasts
        self.steps = model.steps
        self.buses = model.layout.area_of.size
        self.weather_years = len(model.values) // model.steps
        self.scenario_chances = setting.conditions.probabilities.reshape(-1, model.steps).sum(axis=1)
        self.members = Members(setting, stores, outages or {})
        self._set_series()

    def _set_series(self) -> None:
        """Supply and load are by series and bus. A factor is one of `values`, by weather year and step, times
        one of `scales`, by combination of forecast errors."""
        conditions = self.setting.conditions
        grid = self.setting.model.grid
        kind, bus, series, mw = np.array(conditions.parts, np.float64).reshape(-1, 4).T
        at = (series.astype(int), bus.astype(int))
        shape = (len(conditions.series), self.buses)
        self.supply_mw: Any = sparse.csr_array((mw * (kind != SHED), at), shape=shape)
        self.load_mw: Any = sparse.csr_array((mw * (kind == SHED), at), shape=shape)
        if math.prod(shape) <= _MOST_DENSE_VALUES:
            self.supply_mw = self.supply_mw.toarray()
            self.load_mw = self.load_mw.toarray()
        self.values = conditions.values
        self.scales = conditions.scales
        names = [each.modelled_profile for each in conditions.series]
        if self.forecasts:
            # By profile and series.
            self._follows = np.equal.outer(np.array(self.forecasts.profiles, object), np.array(names, object))
            self.values = self.values * (1 + (self.forecasts.values - 1).T @ self._follows)
        else:
            is_farm = [bool(each.modelled_profile and each.group) for each in conditions.series]
            self.scales = self.scales * np.where(is_farm, _USUAL_MODELLED_OUTPUT, 1.0)
        self.highest = self.values.max(axis=0) * self.scales.max(axis=0)
        most_mw = float(self.load_mw.sum(axis=1) @ self.highest)
        # By (backward, forward) and row.
        self.limits_mw = np.minimum(grid.limits[[LOW, HIGH]] * [[-1], [1]], 2 * most_mw)
        has_series = grid.limit_series.size > 0
        self.limit_series = grid.limit_series if has_series else np.zeros(self.limits_mw.shape, int)

    def cut(
        self,
        prices: Floats,
        row_prices: Floats | None = None,
        forced: Sequence[int] = (),
        offset_mw: float = 0,
    ) -> Cut:
        """Without row prices, it is a set of buses with all that its branches could bring in."""
        row_prices = self._rises(prices) if row_prices is None else row_prices
        # Supply that would do harm is not used, and load that is dearer than that is shed.
        bus_weights = np.append(prices.clip(0), 0.0)
        net_mw = self.supply_mw @ bus_weights[:-1] - self.load_mw @ np.minimum(prices, 1)
        weights = bus_weights[self.members.bus]
        row_prices = row_prices.copy()
        taken = set[int]()
        for member in forced:
            # What two of them share is taken once.
            parts = [each for each in self.members.taken_by[member] if each[3] not in taken]
            for branch, bus, series, component, mw in parts:
                taken.add(component)
                if branch >= 0:
                    row_prices[branch] = 0.0
                else:
                    net_mw[series] -= mw * bus_weights[bus]
                    weights[self.members.component == component] = 0.0
        rows = np.flatnonzero(row_prices)
        at = (row_prices[rows] > 0).astype(np.int64), rows
        imports_mw = np.abs(row_prices[rows]) * self.limits_mw[at]
        net_mw += np.bincount(self.limit_series[at], imports_mw, net_mw.size)
        net_mw[0] += offset_mw  # series 0 is flat
        return Cut(prices, row_prices, offset_mw, tuple(sorted(forced)), net_mw, weights)

    def _rises(self, prices: Floats) -> Floats:
        """By row: how much dearer the far end of a branch is."""
        ends = self.setting.model.grid.ends
        rises = np.zeros(self.limits_mw.shape[1])
        rises[: len(ends)] = prices[ends[:, 1]] - prices[ends[:, 0]]
        return rises

    @cached_property
    def mean_limits_mw(self) -> Floats:
        return np.asarray(self.limits_mw * self.values.mean(axis=0)[self.limit_series])

    @cached_property
    def _exchanges(self) -> Floats:
        """By interface and row: a price moved to it from its branches, which leaves a cut valid."""
        signs = self.setting.model.grid.signs
        return np.hstack([-signs, np.eye(len(signs))])

    def behind_interfaces(self, cut: Cut) -> Cut:
        """The same buses, with interfaces in place of their branches wherever they let less in."""
        row_prices = cut.row_prices.copy()
        touched = self._exchanges[self._exchanges[:, row_prices != 0].any(axis=1)]
        rows = touched.any(axis=0)
        backward_mw, forward_mw = self.mean_limits_mw[:, rows]
        exchanges = np.vstack([np.zeros_like(row_prices), touched, -touched])[:, rows]
        for _ in touched:
            tried = row_prices[rows] + exchanges
            row_prices[rows] = tried[np.argmin(tried.clip(0) @ forward_mw + (-tried).clip(0) @ backward_mw)]
        return cut if np.array_equal(row_prices, cut.row_prices) else self.cut(cut.prices, row_prices)

    def most_lost_mw(self, cut: Cut) -> Floats:
        """By member: the most that forcing it out would take from a cut's margin."""
        taken = self.members.taken
        at = (cut.row_prices > 0).astype(np.int64), np.arange(cut.row_prices.size)
        imports_mw = np.abs(cut.row_prices) * self.limits_mw[at] * self.highest[self.limit_series[at]]
        # Prices that come from impedances hold for one topology only.
        of_interfaces = cut.row_prices[len(self.setting.model.grid.ends) :] @ self._exchanges
        imports_mw *= np.array_equal(cut.row_prices - of_interfaces, self._rises(cut.prices))
        prices = np.append(cut.prices.clip(0), 0.0)[taken["bus"]]
        lost_mw = np.append(imports_mw, 0.0)[taken["branch"]]
        lost_mw += taken["mw"] * self.highest[taken["series"]] * prices
        return np.bincount(taken["member"], lost_mw, self.members.units.size).astype(np.float64)

    def factors(self, conditions: Ints) -> Floats:
        """By condition and series."""
        combinations, rows = np.divmod(conditions, len(self.values))
        return np.asarray(self.values[rows] * self.scales[combinations])

    @cached_property
    def _kinds(self) -> tuple[Ints, Ints, list[Any]]:
        """A kind is the outage states that share a series and a rate series. Gives those two by kind; and by
        kind and member, the sums of p x MW, of p x MW^2 and of MW over its units and states."""
        members = self.members
        member = members.member_of_state
        series = members.series[member]
        pairs = members.rate_of_state * self.highest.size + series
        _, firsts, kind = np.unique(pairs, return_index=True, return_inverse=True)
        lost_mw = members.mw[member] * members.states["lost_fraction"]
        counts = members.units[member] * members.states["probability"]
        sums = [
            sparse.csr_array((each, (kind, member)), shape=(firsts.size, members.units.size))
            for each in (counts * lost_mw, counts * lost_mw**2, members.units[member] * lost_mw)
        ]
        return series[firsts], members.rate_of_state[firsts], sums

    @cached_property
    def period(self) -> int:
        """The distribution of what is out repeats after so many conditions: 1, years x steps, or all."""
        series, rate_series, _ = self._kinds
        if np.ptp(self.scales[:, series], axis=0).any():
            return len(self.values) * len(self.scales)
        varies = self.forecasts or (rate_series >= 0).any() or np.ptp(self.values[:, series], axis=0).any()
        return len(self.values) if varies else 1

    def outage_moments(self, weights: Floats, conditions: Ints) -> Floats:
        """The mean, variance and most of the MW out, by cut and condition. Weights are by cut and member."""
        series, rate_series, (of_means, of_squares, of_most) = self._kinds
        means_mw = (of_means @ weights.T).T
        squares = (of_squares @ weights.T**2).T
        most_mw = (of_most @ weights.T).T
        found = np.empty((3, len(weights), conditions.size))
        size = 1 + _MOST_VALUES_AT_ONCE // (1 + series.size)
        for first in range(0, conditions.size, size):
            some = conditions[first : first + size]
            part = found[:, :, first : first + size]
            combinations, rows = np.divmod(some, len(self.values))
            sizes = self.values[rows[:, np.newaxis], series] * self.scales[:, series][combinations]
            expected = sizes * self.members.rate_factors(rows, rate_series)
            part[0] = means_mw @ expected.T
            part[1] = squares @ (expected * sizes).T
            part[2] = most_mw @ (sizes * (expected > 0)).T
        return found

    def margins(self, cuts: Sequence[Cut]) -> Iterator[Margin]:
        """For each cut in turn. A family is neighbours that differ by a constant, and is worked out once."""
        alike = groupby(cuts, lambda cut: (cut.net_mw[1:].tobytes(), cut.weights.tobytes()))
        families = [list(each) for _, each in alike]
        size = 1 + _MOST_VALUES_AT_ONCE // (len(self.values) * len(self.scales) + self.members.units.size)
        for first in range(0, len(families), size):
            some = families[first : first + size]
            net_mw = np.array([each[0].net_mw for each in some])[:, np.newaxis] * self.scales
            margins_mw = net_mw.reshape(-1, net_mw.shape[2]) @ self.values.T
            margins_mw = margins_mw.reshape(len(some), -1, self.period)
            weights = np.array([each[0].weights for each in some])
            moments = self.outage_moments(weights, np.arange(self.period))
            for family, margin_mw, mean_mw, variance, most_mw in zip(some, margins_mw, *moments, strict=True):
                range_mw = (most_mw - mean_mw).clip(0)
                if self.forecasts:
                    noise = (self.forecast_mw(family[0]) ** 2 * self.forecasts.variances).sum(axis=0)
                    variance += noise
                    range_mw += _NOISE_DEVIATIONS * np.sqrt(noise)
                spare_mw = (margin_mw - mean_mw).reshape(-1, self.steps)
                for cut in family:
                    more_mw = cut.net_mw[0] - family[0].net_mw[0]
                    own_mw = spare_mw + more_mw if more_mw else spare_mw
                    yield Margin(cut, own_mw, mean_mw, variance, range_mw, int(variance.argmax()))

    def forecast_mw(self, cut: Cut) -> Floats:
        """By random profile and step: what it multiplies in a cut's margin."""
        return np.asarray((self._follows * cut.net_mw) @ self.setting.conditions.values.T)
